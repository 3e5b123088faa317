"""Whether a fit is as near to its counts as their noise allows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import chdtri

from jaxpop._numerics import TINY
from jaxpop.observation.rows import Rows

# The share by which a smooth model may miss sound counts of any size. Offices revise a population
# by about 2% after a census. Events swing from year to year, and migration is the worst recorded.
_ALLOWANCE = {"population": 0.02, "deaths": 0.15, "births": 0.15}
_MIGRATION_ALLOWANCE = 0.3
# Errors of age that follow no pattern, in a rough census by single ages.
_CENSUS_ALLOWANCE = 0.08
_MOST_STANDARD_ERRORS = 3.0
# How seldom Poisson noise alone may set off a warning.
_FALSE_ALARM = 1e-3


def relative_error(observed: np.ndarray, fitted: np.ndarray) -> float:
    """‖observed − fitted‖₂ / ‖observed‖₂."""
    return float(np.linalg.norm(observed - fitted) / max(np.linalg.norm(observed), TINY))


def misfits(
    tables: Mapping[str, Rows], fitted: Mapping[str, np.ndarray], census: bool = False
) -> list[str]:
    """A warning for each source that is further from the fit than its noise explains.

    The noise is Poisson's and a fixed share. It is not the fit's own dispersion, which grows to
    match whatever the model misses.
    """
    found, is_count = [], float(tables["population"].value.max() > 1)
    for source, rows in tables.items():
        allowance = _ALLOWANCE.get(source, _MIGRATION_ALLOWANCE)
        allowance = _CENSUS_ALLOWANCE if census and source == "population" else allowance
        period = np.unique(rows.year, return_inverse=True)[1]
        # Errors of one sign can hide in the noise of small groups, but not in their totals.
        views = {
            "counts": (rows.value, fitted[source], False),
            "totals": (np.bincount(period, rows.value), np.bincount(period, fitted[source]), True),
        }
        for name, (observed, mean, correlated) in views.items():
            size, chance = np.linalg.norm(observed), is_count * np.abs(observed) + is_count
            if not size:
                continue
            # Satterthwaite's degrees of freedom. Totals of successive years err together.
            freedom = 1.0 if correlated else chance.sum() ** 2 / max(chance @ chance, TINY) or 1.0
            noise = chance.sum() * chdtri(freedom, _FALSE_ALARM) / freedom
            error, bound = np.linalg.norm(observed - mean), np.sqrt(noise + (allowance * size) ** 2)
            if error > bound:
                missed, most = f"{error / size:.1%}", f"{bound / size:.1%}"
                explained = "a little less" if missed == most else f"at most {most}"
                found.append(
                    f"The model misses the {source.replace('_', ' ')} {name} by {missed}, where "
                    f"noise explains {explained}. Either the counts have large errors, or the "
                    "model is too simple for them."
                )
                break
    return found


def missed_estimates(residuals: Mapping[str, Any]) -> list[str]:
    """A warning for each table of estimates that the fit is far from, in their standard errors."""
    sizes = {kind: np.sqrt(np.mean(np.square(values))) for kind, values in residuals.items()}
    return [
        f"The model misses the estimates of {kind.replace('_', ' ')} by {size:.1f} standard "
        "errors. They conflict with the counts or with each other. Check their units and dates."
        for kind, size in sizes.items()
        if size > _MOST_STANDARD_ERRORS
    ]
