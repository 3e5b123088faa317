"""The future of a law of mortality that was fitted with no population behind it.

It is that of a population with this mortality alone, whose people are the exposures.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxpop._numerics import NEGLIGIBLE
from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.errors import InputError
from jaxpop.fitting.future import root_of
from jaxpop.fitting.history import MOST_YEARS
from jaxpop.fitting.setup import Parameters
from jaxpop.observation.rows import SAME_DATE, Rows
from jaxpop.processes.extrapolation import Extrapolation
from jaxpop.processes.history import History, Series
from jaxpop.processes.random.deviations import RateProcesses
from jaxpop.processes.random.stochasticity import DemographicStochasticity
from jaxpop.processes.series import require_current
from jaxpop.processes.settings import ForecastSettings
from jaxpop.processes.state import ForecastState
from jaxpop.processes.tables import Calendar
from jaxpop.rates.law import as_floats, evaluate
from jaxpop.rates.model import Model
from jaxpop.rates.parameters import Transform
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.schedules import years_left

_OPEN_AGE = 110


class Experience(NamedTuple):
    """Deaths by `rows`, with those that the law expects; or, if not `is_count`, death rates."""

    rows: Rows
    fitted: np.ndarray
    is_count: bool

    @property
    def grid(self) -> Grid:
        return Grid(tuple(np.unique(self.rows.sex).tolist()), _OPEN_AGE + 1, 1.0, 1.0)

    @property
    def youngest(self) -> int:
        return math.ceil(self.rows.age.min() - SAME_DATE)

    @property
    def dates(self) -> np.ndarray:
        """The starts of the whole years up to the end of the data, and that end."""
        end = np.where(self.rows.year_end > self.rows.year, self.rows.year_end, self.rows.year + 1)
        years = max(math.floor(end.max() - self.rows.year.min() + SAME_DATE), 1)
        return end.max() - np.arange(years, -1.0, -1)

    def history(self, law: Any) -> History:
        rows, grid, starts = self.rows, self.grid, self.dates[:-1][-MOST_YEARS:]
        hazard, left = jax.device_get(
            jit_with_options(_hazards, RUN_ONCE)(law, grid, starts + 0.5, self.youngest)
        )
        if not (hazard[..., self.youngest :] > 0).all():
            raise InputError(f"To have a future, the law needs death rates up to age {_OPEN_AGE}.")
        inside = (rows.year < starts[:, None] + 0.5) & (
            starts[:, None] < rows.year_end - 0.5 + SAME_DATE
        )
        counted, expected = (inside @ x + NEGLIGIBLE for x in (rows.value, self.fitted))
        # The level of mortality is that of the last year's deaths, had they met each year's rates.
        last, sex = inside[-1], np.searchsorted(grid.sexes, rows.sex)
        own = hazard[:, sex, np.clip(rows.age, self.youngest, _OPEN_AGE).astype(int)][:, last]
        level = np.log(own / own[-1] @ self.fitted[last] + NEGLIGIBLE)
        years, none = int(inside.any(axis=1).sum()), np.zeros_like(hazard)
        deaths = Series(level, np.log(counted / expected), self.is_count / (expected + 0.5), years)
        births = Series(0 * starts, 0 * starts, np.ones(len(starts)), 0)
        return History(
            *(grid, none + 1, none, none, none, hazard, births, deaths),
            counted=years,
            is_count=float(self.is_count),
            life_expectancy=self.youngest + float(left),
            date=float(self.dates[-1]),
        )


def _hazards(law: Any, grid: Grid, times: Any, youngest: int) -> tuple[Any, Any]:
    """By year, sex and age; and the years left at the `youngest` age, in the last year."""
    hazard = evaluate(law, grid.sexes, grid.ages()[None], times[:, None]).swapaxes(0, 1)
    return hazard, years_left(hazard[-1, :, youngest:], 1.0).mean()


def future_of_law(
    law: Any, past: Experience, covariance: Any, years: int, settings: ForecastSettings
) -> ForecastState:
    """`covariance` is a table by the names of the free parameters."""
    model, history, origin = Model(mortality=law), past.history(law), float(past.dates[-1])
    require_current(model, origin)
    parameters, free = Parameters.of(model), {f"mortality.{name}" for name in covariance}
    transform = Transform.of(parameters, set(Transform.of(parameters).names) - free)
    calendar = Calendar.of(origin, years, past.grid)
    extrapolation = Extrapolation.of(model, history, calendar, settings, None)
    return ForecastState(
        people=as_floats(history.people[-1]),
        time=as_floats(origin),
        parameters=parameters,
        transform=transform,
        root=as_floats(root_of(covariance.to_numpy(), transform.is_positive)),
        extrapolation=extrapolation,
        processes=RateProcesses.of(history, extrapolation),
        stochasticity=DemographicStochasticity(as_floats(0.0), as_floats(history.net[-1])),
        start_root=None,
        grid=past.grid,
        calendar=calendar,
        special=None,
    )
