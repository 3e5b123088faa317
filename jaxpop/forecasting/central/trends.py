"""The central course of fertility and migration, from their history.

The settings were chosen on nine of the populations in docs/accuracy.md, and hold for all.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxpop.forecasting.history import ByCohort, History, Series, Yearly, cohort_ages
from jaxpop.solvers.grid import Grid

RECENT_YEARS = 10
"""The years over which migration is averaged."""
FADING = 0.8
"""What is left, each year, of a departure from the usual."""

_FERTILITY_STEP = 0.02
_SLOPE_MEMORY, _SLOPE_KEPT = 0.6, 0.8
_LOW, _HIGH = math.log(1.5), math.log(1.9)
_PULL_UP, _PULL_DOWN = 0.08, 0.15
# In a year the pull adds at most this share, or takes at most this many children.
_MOST_RISE, _MOST_FALL = 0.02, 0.06

_SMOOTHING = 4.0
_OLDEST_COUNTED = 70


class Migration(NamedTuple):
    """Future net migration of each cohort, in two parts that add up."""

    rate: ByCohort
    """Per person per year."""
    people: ByCohort
    """People per year."""


def fertility_course(series: Series, years: int) -> Yearly:
    """The log of total fertility in each future year, less that of the last fitted year.

    Its recent slope goes on and fades. Outside 1.5 to 1.9 children it is drawn towards that band.
    """
    levels = fertility_levels(series)
    changes = np.diff(levels)
    weights = _SLOPE_MEMORY ** np.arange(len(changes))[::-1]
    slope = _SLOPE_KEPT * weights @ changes / max(weights.sum(), 1)
    level, course = levels[-1], []
    for year in range(years):
        pull = _PULL_UP * max(_LOW - level, 0) - _PULL_DOWN * max(level - _HIGH, 0)
        level += slope * FADING**year + np.clip(pull, -_MOST_FALL * np.exp(-level), _MOST_RISE)
        course.append(level)
    return np.array(course) - series.fitted[-1]


def fertility_levels(series: Series) -> Yearly:
    """The counted levels, smoothed as far as Poisson noise calls for (a local-level model)."""
    change = np.diff(np.eye(len(series.fitted)), axis=0) / _FERTILITY_STEP
    precision = np.diag(1 / series.noise) + change.T @ change
    return np.linalg.solve(precision, (series.fitted + series.residual) / series.noise)


def migration_course(history: History, years: int, *, as_people: bool) -> Migration:
    """Net migration that fades from its last year to a share of its recent mean.

    The share runs from a half to all of it, by how steady the mean has been. The last year's
    departure from the mean is kept where it is smooth in age, and in its single-age detail only
    as far as such detail has recurred. If `as_people`, ages that gain do so in numbers, whatever
    the size of the cohort; losses are always per person.
    """
    grid, people = history.grid, history.people[-RECENT_YEARS:]
    rates = (history.surface + _per_year(history.residual))[-RECENT_YEARS:]
    usual, ages = people.mean(axis=0), cohort_ages(grid)
    gaining = smooth(rates.mean(axis=0), grid) > 0
    gaining &= as_people & ((ages >= grid.width) & (ages < _OLDEST_COUNTED))[None, :]
    rates = np.where(gaining, rates * people / usual, rates)

    def pooled(values: np.ndarray) -> float:
        return float(np.sum(values * usual**2) / max(len(values), 1)) + 1e-300

    mean, broad = rates.mean(axis=0), smooth(rates, grid)
    steadiness = pooled(broad.mean(axis=0, keepdims=True) ** 2) / pooled(broad**2)
    swing = broad - broad.mean(axis=0)
    detail = rates - mean - swing
    recurring = np.clip(1.4 * pooled(detail[1:] * detail[:-1]) / pooled(detail**2), 0, 1)
    # Chance in small cohorts survives smoothing, and does not go on.
    chance = (1 - recurring) * leakage(grid) * pooled(detail**2) / pooled(swing**2)
    last = max(1 - chance, 0) * FADING * swing[-1] + recurring * detail[-1]
    course = (1 + steadiness) / 2 * mean + FADING ** np.arange(years)[:, None, None] * last
    return Migration(np.where(gaining, 0, course), np.where(gaining, course * usual, 0))


def _per_year(gain: ByCohort) -> ByCohort:
    """Newborns have half a year in which to gain."""
    return np.concatenate([2 * gain[..., :1], gain[..., 1:]], axis=-1)


def smooth(values: np.ndarray, grid: Grid, years: float = _SMOOTHING) -> np.ndarray:
    """A Gaussian average over age. Newborns stand apart: their gain reconciles two sources."""
    return values @ _kernel(grid, years).T


def leakage(grid: Grid) -> float:
    """The variance of white noise after `smooth`, over that of what `smooth` removes."""
    kernel, middle = _kernel(grid, _SMOOTHING), grid.cells // 2
    kept = kernel[middle] @ kernel[middle]
    return float(kept / max(1 - 2 * kernel[middle, middle] + kept, 0.1))


def _kernel(grid: Grid, years: float) -> Float[np.ndarray, "cell cell"]:
    cell = np.arange(grid.cells)
    kernel = np.exp(-0.5 * ((cell[:, None] - cell[None, :]) / years) ** 2)
    kernel[0, 1:] = kernel[1:, 0] = 0
    return kernel / kernel.sum(axis=1, keepdims=True)
