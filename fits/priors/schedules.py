"""Tables of rates and counts, turned into the coefficients and single ages that jaxpop works in."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from jaxpop.rates.basis import cubic
from jaxpop.rates.mortality import Spline
from jaxpop.rates.mortality.classic import typical_hazard

AGES = np.arange(101) + 0.5
ABRIDGED = np.array([0, 1, *range(5, 101, 5)])
_SPLINE = Spline.over(0, 10)
BASIS = np.column_stack([cubic(AGES, _SPLINE.knots), AGES < 1])
"""From a spline's `shape` and `infant` to the log of its hazard over the typical one."""
TREND_BASIS = cubic(AGES, _SPLINE.trend_knots)


def hazards(coefficients: np.ndarray) -> np.ndarray:
    return typical_hazard(AGES) * np.exp(coefficients @ BASIS.T)


def person_years(hazard: np.ndarray) -> np.ndarray:
    """The life table's `L` by single age, along the last axis."""
    dying = -np.expm1(-hazard)
    dying[..., -1] = 1
    return np.exp(hazard - np.cumsum(hazard, axis=-1)) * dying / hazard


def spline_coefficients(rates: np.ndarray) -> np.ndarray:
    """Those whose life table has these abridged death rates, as nearly as is smooth."""
    groups = 1.0 * (np.searchsorted(ABRIDGED, AGES)[:, None] - 1 == np.arange(len(ABRIDGED)))
    design = (groups / groups.sum(axis=0)).T @ BASIS
    slope = np.diff(np.eye(BASIS.shape[1])[:-1], axis=0)
    solver = np.linalg.solve(design.T @ design + 0.01 * slope.T @ slope, design.T)
    coefficients = np.zeros((*rates.shape[:-1], BASIS.shape[1]))
    for _ in range(6):
        hazard = hazards(coefficients)
        lived = person_years(hazard) + 1e-200
        missed = np.log(np.maximum(rates, 1e-6) * (lived @ groups) / ((lived * hazard) @ groups))
        coefficients = (coefficients @ design.T + missed) @ solver.T
    return coefficients


def at_life_expectancy(rates: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Abridged `rates`, raised or lowered most in youth until they give each of `wanted`."""
    loading, shift = np.linspace(1, 0.1, len(ABRIDGED)), np.zeros(wanted.shape)
    group = np.searchsorted(ABRIDGED, AGES) - 1
    for _ in range(15):
        moved = rates * np.exp(shift[..., None] * loading)
        shift += (person_years(moved[..., group]).sum(axis=-1) - wanted) / 20
    return rates * np.exp(shift[..., None] * loading)


def single_ages(groups: np.ndarray) -> np.ndarray:
    """Five-year groups up to 100+, along the last axis, cut smoothly into single ages."""
    younger = np.cumsum(groups, axis=-1) - groups
    curve = PchipInterpolator(np.arange(0, 101, 5), younger, axis=-1)(np.arange(101))
    return np.concatenate([np.diff(curve), groups[..., -1:]], axis=-1)


def fertility_moments(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The total, mean age and spread of rates at 15–19 to 45–49, with Sheppard's correction."""
    middles, shares = np.arange(17.5, 50, 5), rates / rates.sum(axis=-1, keepdims=True)
    mean = shares @ middles
    return 5 * rates.sum(axis=-1), mean, np.sqrt(shares @ middles**2 - mean**2 - 25 / 12)
