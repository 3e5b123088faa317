"""The simple forecasts that a backtest is measured against."""

import math
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxpop._numerics import ROUNDING
from jaxpop.fitting.result import Fit, optimum
from jaxpop.forecasting.backtest.hamilton_perry import projected
from jaxpop.forecasting.backtest.origins import WHOLE_YEAR
from jaxpop.observation.rows import Rows, sexes_in
from jaxpop.observation.ungrouping import data_grid, regroup, ungrouped
from jaxpop.rates.law import as_floats
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.population import Population
from jaxpop.solvers.solve import integrate

Past: TypeAlias = dict[int, Float[np.ndarray, "origin 2 cell"]]
"""Earlier forecasts and their outcomes, by the years ahead."""

_YEARS_OF_ERRORS = 30


class CohortRatios:
    """Cohort-change ratios with a child–woman ratio (Hamilton and Perry, 1962).

    Counts in wider groups are first spread over single ages. Counts that are several years apart
    give steps of that length, and the years between are interpolated.

    Args:
        counts: the population up to the origin, which is its last date.
    """

    def __init__(self, counts: Rows) -> None:
        dates = np.unique(counts.year)
        offsets = np.round(dates - dates[-1])
        usable = (np.abs(dates - dates[-1] - offsets) < WHOLE_YEAR) & (offsets >= -_YEARS_OF_ERRORS)
        cells = data_grid(counts, (), sexes_in(counts))
        self.grid = Grid(cells.sexes, round((cells.cells - 1) * cells.width) + 1, 1.0, 1.0)
        self.people = {
            int(offset): regroup(ungrouped(counts.at(date), cells), cells, self.grid)
            for date, offset in zip(dates[usable], offsets[usable], strict=True)
        }

    def project(
        self, window: int, horizon: int, origin: int = 0
    ) -> Float[np.ndarray, "horizon+1 sex age"] | None:
        """From `origin`, with ratios pooled over the `window` years before it, if there are any."""
        earlier = [year for year in self.people if year < origin]
        if not earlier or (gap := origin - max(earlier)) >= self.grid.cells - 1:
            return None
        ends = range(origin, origin - max(window - gap, 0) - 1, -1)
        ends = [end for end in ends if end in self.people and end - gap in self.people]
        before, after = (np.sum([self.people[end - x] for end in ends], axis=0) for x in (gap, 0))
        return projected(before[None], after[None], self.people[origin][None], 1, gap, horizon)[
            :, 0
        ]

    def past(self, window: int, horizon: int) -> Past:
        """The forecasts from every earlier origin whose outcomes are known at this one."""
        found: dict[int, list[Any]] = {}
        for origin in self.people:
            path = self.project(window, horizon, origin)
            for ahead in range(1, horizon + 1):
                if path is not None and origin + ahead in self.people:
                    pair = path[ahead].ravel(), self.people[origin + ahead].ravel()
                    found.setdefault(ahead, []).append(pair)
        return {ahead: np.array(pairs) for ahead, pairs in found.items()}


def empirical_bounds(
    value: Float[np.ndarray, " group"],
    ahead: int,
    past: Past,
    shares: Float[np.ndarray, "group cell"],
    bands: Float[np.ndarray, " group"],
) -> dict[str, np.ndarray]:
    """Intervals from the sizes of a method's past errors in logs, pooled within `bands`.

    If the past is too short for `ahead` years, errors grow in proportion from the nearest horizon.
    """
    if not past:
        return {}
    nearest = min(past, key=lambda years: abs(years - ahead))
    logs = np.log(past[nearest].reshape(-1, shares.shape[1]) @ shares.T + 0.5)
    errors = np.abs(logs[0::2] - logs[1::2]) * ahead / nearest
    labels, band = np.unique(bands, return_inverse=True)
    sizes = np.array([np.quantile(errors[:, bands == label], (0.8, 0.95)) for label in labels])
    bounds = {}
    for level, size in zip((80, 95), sizes[band].T, strict=True):
        bounds[f"lower_{level}"] = np.maximum((value + 0.5) * np.exp(-size) - 0.5, 0)
        bounds[f"upper_{level}"] = (value + 0.5) * np.exp(size) - 0.5
    return bounds


def frozen_rates(
    result: Fit, start: Population, horizon: int
) -> Float[np.ndarray, "horizon+1 sex age"]:
    """The last fitted year's rates, repeated."""
    steps = math.ceil(1 / optimum(result).setup.grid.step - ROUNDING)
    grid = Grid(start.sexes, len(start.age), start.width, 1 / steps)
    people, last_year = [np.asarray(start.counts)], as_floats(start.time - 1)
    for _ in range(horizon):
        year = integrate(result.model, as_floats(people[-1]), last_year, grid, 1, steps)
        people.append(np.asarray(year.population)[-1])
    return np.stack(people)
