"""The central future of mortality: each age's own decline, fading to the usual one."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.forecasting.history import History, cohort_ages
from jaxpop.forecasting.settings import ForecastSettings
from jaxpop.priors import DampedTrend
from jaxpop.rates.basis import backend
from jaxpop.solvers.grid import Cohorts

# The ages at which the usual decline is that of infants, of adults, and none.
_AGES = (0.0, 30.0, 75.0, 100.0)
# From this age, deaths outweigh moves in what a cohort loses.
_OLD = 60
# Moves per person per year among the old, which add to the noise of their deaths.
_OLD_MOVES = 0.01


def usual_trend(ages: np.ndarray, settings: ForecastSettings) -> Float[Array, " cell"]:
    """The yearly change in the log of the death rate that human populations tend to."""
    young, adult = (np.interp(ages, _AGES, weights) for weights in ((1, 0, 0, 0), (0, 1, 1, 0)))
    return -(settings.young_decline * young + settings.adult_decline * adult)  # pyright: ignore[reportReturnType]


def future_mortality(
    last: Cohorts, slope: Cohorts, ages: np.ndarray, years: int, settings: ForecastSettings
) -> Float[Array, "year sex cell"]:
    """Death rates, from their logs in the `last` year and the `slope` that leads to the next."""
    trend = DampedTrend(damping=settings.mortality_damping, drift=usual_trend(ages, settings))
    first = jnp.stack([last, last + slope])
    later = trend.future(first, jnp.zeros((years - 1, *last.shape)))
    return jnp.exp(jnp.concatenate([first[1:], later]))


def pace_of_decline(history: History, settings: ForecastSettings) -> float:
    """How fast old cohorts' losses fell, over the usual decline, shrunk towards 1 by its error.

    It is for counts without deaths, where the fitted trend is only the prior's.
    """
    years, ages = len(history.hazard), cohort_ages(history.grid)
    if history.counted < 3:
        return 1.0
    hazard = without_bumps(history.hazard[-1])
    since = np.arange(years) - (years - 1) / 2
    expected = since[:, None, None] * usual_trend(ages, settings) * hazard * (ages >= _OLD)
    lost = history.hazard - history.net - history.residual
    lost, weighted = lost - lost.mean(axis=0), expected * history.people / (hazard + _OLD_MOVES)
    if not (information := (weighted * expected).sum()) > 0:
        return 1.0
    pace = (weighted * lost).sum() / information
    # The errors of one year go together, as in an epidemic, so take the larger of two variances.
    scores = weighted * (lost - pace * expected)
    by_year = (scores.sum(axis=(1, 2)) ** 2).sum() * years / (history.counted - 2)
    variance = max(by_year, (scores**2).sum()) / information**2 + 1e-12
    prior = settings.decline_spread**2
    return float(np.clip((pace * prior + variance) / (prior + variance), 0, 2))


def with_steady_decline(history: History, pace: float, settings: ForecastSettings) -> History:
    """`history` with mortality falling at `pace`, and all else that cohorts lost as migration.

    Without deaths, a fit can give mortality any bump or trend and cancel it with migration.
    Carried forward by different rules, the two would no longer cancel.
    """
    ago = np.arange(len(history.hazard))[::-1, None, None]
    trend = pace * usual_trend(cohort_ages(history.grid), settings)
    hazard = without_bumps(history.hazard[-1]) * np.exp(-ago * trend)
    moved = hazard - history.hazard
    return history._replace(hazard=hazard, net=history.net + moved, surface=history.surface + moved)


def without_bumps(hazard: Cohorts | np.ndarray) -> Cohorts:
    """After infancy, no age has a higher death rate than an older one."""
    xp = backend(hazard)
    older = np.triu(np.ones((hazard.shape[1],) * 2, dtype=bool))
    older[0, 1:] = False
    return xp.where(older[None], hazard[:, None, :], np.inf).min(axis=2)
