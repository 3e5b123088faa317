"""Empirical net migration by age: how cohorts changed between counts, beyond usual mortality."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d

from jaxpop._numerics import TINY
from jaxpop.demography.cohorts import cohort_change, older
from jaxpop.observation.operators import sex_weights
from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import ungrouped
from jaxpop.rates.migration.surface import mobility
from jaxpop.rates.mortality.classic import typical_hazard
from jaxpop.solvers.grid import Grid

_MOST_DATES = 21
# From this age, what cohorts lose sets the level of mortality.
_OLD = 75
# Where counts are too few to show their own noise: moves per person per year, and the error in a
# cohort's change from one census to the next.
_TURNOVER, _CENSUS_ERROR = 0.1, 0.05


class CohortChange(NamedTuple):
    """Means over the years, for the cohort that ends a year at each single age.

    Attributes:
        rate: net migration that no table counts, per person per year.
        variance: the sampling variance of `rate`.
        people: the size of the cohort.
        is_count: 1 if the values count people, and so have Poisson noise; 0 if they are shares.
    """

    rate: Float[np.ndarray, "sex age"]
    variance: Float[np.ndarray, "sex age"]
    people: Float[np.ndarray, "sex age"]
    is_count: float

    @property
    def age(self) -> Float[np.ndarray, " age"]:
        return np.arange(float(self.rate.shape[1]))


def net_migration(tables: Mapping[str, Rows], grid: Grid) -> CohortChange | None:
    """On a `grid` of single ages; or None if no cohort can be followed between two counts."""
    population = tables["population"]
    dates, is_count = np.unique(population.year)[-_MOST_DATES:], float(population.value.max() > 1)
    counts = [ungrouped(population.at(date), grid) for date in dates]
    gaps = np.diff(dates)
    usable = np.flatnonzero((gaps.round() >= 1) & (gaps < grid.cells // 2))
    if not len(usable):
        return None
    rates = [_log_ratios(counts[i], counts[i + 1], gaps[i], is_count) for i in usable]
    rate, mean = np.average(rates, axis=0, weights=gaps[usable]), np.mean(counts, axis=0)
    people = cohort_change(mean, mean, is_count)[1]
    if len(rates) > 2:
        variance = gaussian_filter1d(np.var(rates, axis=0, ddof=1), 1.0) / len(rates)
    else:
        years = gaps[usable].sum()
        variance = _TURNOVER * is_count / people / years + (_CENSUS_ERROR / max(years, 10)) ** 2

    ages = np.arange(float(grid.cells))
    hazard, old = np.minimum(typical_hazard(ages), 0.7), people * (ages >= _OLD)
    level = np.clip(-(rate * old).sum(axis=1) / (old @ hazard), 0.3, 3)
    rate = rate + level[:, None] * hazard
    for flow, sign in (("immigration", 1), ("emigration", -1)):
        if flow in tables and tables[flow].size:
            rate = rate - sign * _per_person(tables[flow], grid, people)
    rate[:, 0] = rate[:, 1]  # Counts alone cannot tell infant migrants from births.
    return CohortChange(rate, variance, people, is_count)


def _log_ratios(before: np.ndarray, after: np.ndarray, years: float, is_count: float) -> np.ndarray:
    """The log of each cohort-change ratio, shared among the birthdays that the cohort passed."""
    moved = round(years)
    # Each cohort that joins the open group brings its own half person.
    before, after = (cohort_change(x, x, is_count)[1] for x in (before, after))
    ratios = cohort_change(older(before, moved), after, 0.0)[0][:, moved:] / years
    passed = np.ones(moved)
    shared = [np.convolve(row, passed) / np.convolve(np.ones_like(row), passed) for row in ratios]
    return np.pad(shared, ((0, 0), (1, 0)))


def _per_person(rows: Rows, grid: Grid, people: np.ndarray) -> np.ndarray:
    """The yearly rate of a counted flow, with the usual pattern by age within each group."""
    yearly = rows.value / (rows.year_end - rows.year)
    pooled, count = rows._replace(year=0 * yearly, year_end=0 * yearly, value=yearly).summed()
    ages = grid.ages()
    in_age = (ages >= pooled.age[:, None]) & (ages < pooled.age_end[:, None])
    inside = sex_weights(pooled.sex, grid.sexes)[:, :, None] * in_age[:, None, :]
    exposed = np.tensordot(inside, people * mobility(ages), 2) + TINY
    level = np.tensordot(pooled.value / count / exposed, inside, 1)
    rate = mobility(ages) * level / np.maximum(inside.sum(axis=0), 1)
    # A cohort spends half of its year at the age before the one that it reaches.
    return (rate + np.column_stack([rate[:, :1], rate[:, :-1]])) / 2
