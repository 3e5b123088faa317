"""The record of the past from which a forecast goes on: cohort changes, and levels of rates."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxpop.demography.cohorts import LINGERS, ordinary_weights
from jaxpop.observation.ungrouping import is_human
from jaxpop.rates.basis import backend
from jaxpop.solvers.grid import Grid

Yearly: TypeAlias = Float[np.ndarray, " year"]
ByCohort: TypeAlias = Float[np.ndarray, "year sex cell"]

RECENT_YEARS = 10
"""The years over which migration is averaged."""
# Earlier years are the steps of a made-up calendar.
FIRST_YEAR = 1700


class Series(NamedTuple):
    """The logarithm of a rate's level in each year."""

    fitted: Yearly
    residual: Yearly
    """What the counts add to `fitted`; zero where there are none."""
    noise: Yearly
    """The Poisson variance of a year's count, on the same scale."""
    counted: int
    """How many separate counts there are in these years."""


class Covariates(NamedTuple):
    """Life expectancy less 70, in decades; and the date less 2000, in quarter centuries."""

    life_expectancy: Any
    date: Any


class History(NamedTuple):
    """The years up to the last count. A cohort has the cell in which it ends the year.

    Attributes:
        grid: cells that a cohort crosses in a year.
        people: the mean size of each cohort in the year.
        net: the fitted net migration per person, under all the model's laws.
        surface: the part of `net` that is `migration_rate`.
        residual: what each cohort gained beyond the fit, per person.
        hazard: the fitted death rate, without the excess of exceptional years.
        counted: how many counts of the population follow the first in these years.
        is_count: 1 if the values count people, and so have Poisson noise; 0 if they are shares.
        life_expectancy: in the last year, as the mean of the sexes'.
        date: that of the last count.
        later_fertility: the log of fitted total fertility in any later years that estimates cover.
        is_rough: whether the counts are censuses that hide or have errors of age, not a register's.
        has_deaths: whether deaths were counted, or their rates estimated.
        exceptional_migration: for each year, whether it was; or empty if none was.
        lingering_deaths: the share of the last year's excess that is expected in each next one.
    """

    grid: Grid
    people: ByCohort
    net: ByCohort
    surface: ByCohort
    residual: ByCohort
    hazard: ByCohort
    fertility: Series
    mortality: Series
    counted: int
    is_count: float
    life_expectancy: float = 70.0
    date: float = 2000.0
    later_fertility: Yearly = np.zeros(0)
    is_rough: bool = True
    has_deaths: bool = True
    exceptional_migration: np.ndarray = np.zeros(0, bool)
    exceptional_fertility: np.ndarray = np.zeros(0, bool)
    lingering_deaths: Yearly = np.zeros(LINGERS)
    lingering_wave: Yearly = np.zeros(LINGERS)

    @property
    def covariates(self) -> Covariates:
        """Within the range that the forecast has learned from."""
        date = self.date if self.date >= FIRST_YEAR else 2000
        decades = (np.clip(self.life_expectancy, 35, 85) - 70) / 10
        return Covariates(np.asarray(decades), np.asarray((np.clip(date, 1970, 2015) - 2000) / 25))

    @property
    def uncounted(self) -> float:
        """The share of the years between the first and the last that have no count."""
        return 1 - max(self.counted - 1, 0) / max(len(self.people) - 1, 1)

    @property
    def is_human(self) -> bool:
        return is_human(self.grid)


def standing_for(exceptional: np.ndarray, years: int) -> Float[np.ndarray, "year year"]:
    """Weights that put ordinary years in the place of `exceptional` ones, in the last `years`."""
    return ordinary_weights(~np.pad(exceptional, (years, 0))[-years:])


def for_years(lingering: Any, years: int) -> Any:
    return backend(lingering).pad(lingering, (0, years))[:years]


def cohort_ages(grid: Grid) -> Float[np.ndarray, " cell"]:
    """The mean age of each cohort over a year. Newborns live half of it."""
    return np.maximum(np.arange(grid.cells), 1 / 3) * grid.width
