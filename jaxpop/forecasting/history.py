"""The last years of a fit, one year of age and time at a go, corrected to the counts.

A fitted surface is smooth, and the counts are not. What a cohort gained beyond the fit is kept
as a residual, so that a forecast can use the part of it that recurs.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import exprel

from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.fitting.optimum import Optimum
from jaxpop.observation.heaping import heaping_by_date
from jaxpop.observation.rows import SAME_DATE, SPARSE_FROM
from jaxpop.observation.ungrouping import is_human, rake
from jaxpop.rates.law import BySex, evaluate
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.schedules import years_left

Yearly: TypeAlias = Float[np.ndarray, " year"]
ByCohort: TypeAlias = Float[np.ndarray, "year sex cell"]

RECENT_YEARS = 10
"""The years over which migration is averaged."""
_MOST_YEARS = 20
# Earlier years are the steps of a made-up calendar.
_FIRST_YEAR = 1700


class Series(NamedTuple):
    """The logarithm of a rate's level in each year."""

    fitted: Yearly
    residual: Yearly
    """What the counts add to `fitted`; zero where there are none."""
    noise: Yearly
    """The Poisson variance of a year's count, on the same scale."""
    counted: int
    """How many separate counts there are in these years."""


class Stage(NamedTuple):
    """Life expectancy less 70, in decades; and the date less 2000, in quarter centuries."""

    health: Any
    era: Any


class History(NamedTuple):
    """The years up to the last count. A cohort has the cell in which it ends the year.

    Attributes:
        grid: cells that a cohort crosses in a year.
        people: the mean size of each cohort in the year.
        net: the fitted net migration per person, under all the model's laws.
        surface: the part of `net` that is `migration_rate`.
        residual: what each cohort gained beyond the fit, per person.
        hazard: the fitted death rate.
        counted: how many counts of the population follow the first in these years.
        person: the size of one person: 1, or 0 if the counts are shares.
        life_expectancy: in the last year, as the mean of the sexes'.
        date: that of the last count.
        later_fertility: the log of fitted total fertility in any later years that estimates cover.
        is_rough: whether the counts are censuses that hide or have errors of age, not a register's.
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
    person: float
    life_expectancy: float = 70.0
    date: float = 2000.0
    later_fertility: Yearly = np.zeros(0)
    is_rough: bool = True

    @property
    def stage(self) -> Stage:
        """Within the range that the forecast has learned from."""
        date = self.date if self.date >= _FIRST_YEAR else 2000
        health = (np.clip(self.life_expectancy, 35, 85) - 70) / 10
        return Stage(np.asarray(health), np.asarray((np.clip(date, 1970, 2015) - 2000) / 25))

    @property
    def unseen(self) -> float:
        """0 if every year was counted, and 1 if only the ends were."""
        return 1 - max(self.counted - 1, 0) / max(len(self.people) - 1, 1)

    @property
    def is_human(self) -> bool:
        return is_human(self.grid)


def cohort_ages(grid: Grid) -> Float[np.ndarray, " cell"]:
    """The mean age of each cohort over a year. Newborns live half of it."""
    return np.maximum(np.arange(grid.cells), 1 / 3) * grid.width


def history_of(result: Optimum) -> History:
    setup, model = result.setup, result.setup.parameters.model
    origin, width = setup.tables["population"].year.max(), model.ageing_speed
    cells = max(math.floor((setup.grid.cells - 1) * setup.grid.width / width + 1e-9), 1) + 1
    grid = Grid(setup.grid.sexes, cells, width, 1.0)
    years = int(np.clip(math.floor(origin - setup.time + SAME_DATE), 1, _MOST_YEARS))
    dates = origin + np.arange(-years, 1.0)
    counts = setup.tables["population"]
    person = float(counts.value.max() > 1)

    fitted = np.stack([regroup(result.people_at(date), setup.grid, grid) for date in dates])
    ratio = _ratios(result, grid, dates)
    births = _series(result, "births", dates, person)
    observed = fitted * ratio
    carried = np.concatenate(
        [
            np.ones_like(ratio[1:, :, :1]) * np.exp(births.residual)[:, None, None],
            ratio[:-1, :, :-1],
        ],
        axis=2,
    )
    # The open cell takes in the cohort below it and keeps its own.
    carried[..., -1] = (observed[:-1, :, -2:].sum(axis=2) + 1e-12) / (
        fitted[:-1, :, -2:].sum(axis=2) + 1e-12
    )
    expected = fitted[1:] * carried
    # Half a person keeps the logarithm of an empty cohort finite.
    least = person / 2 + 1e-9 * observed.mean() + 1e-300
    residual = np.log((observed[1:] + least) / (expected + least))

    by_age = (observed[:-1] + observed[1:]) / 2 + 1e-12
    before = np.concatenate([observed[1:, :, :1], observed[:-1, :, :-1]], axis=2)
    before[..., -1] += observed[:-1, :, -1]
    # The logarithmic mean, which times a cohort's rate of growth is exactly what it gained.
    people = (before + least) * exprel(np.log((observed[1:] + least) / (before + least)))
    later = origin + 0.5 + np.arange(_years_estimated(result, origin))
    rates = jit_with_options(_rates, RUN_ONCE)(model, grid, dates[:-1] + 0.5, people, later)
    net, surface, hazard, fertility, lifespan, later = map(np.asarray, rates)

    if model.fertility is not None:
        women = (fitted[:-1, 0] + fitted[1:, 0]) / 2 + 1e-12
        # Births were fitted to the fitted women, and a forecast starts from the counted ones.
        surplus = _log((fertility * by_age[:, 0]).sum(axis=1)) - _log(
            (fertility * women).sum(axis=1)
        )
        births = births._replace(
            fitted=_log(fertility.sum(axis=1) * width),
            residual=births.residual - surplus * (births.counted > 0),
        )
    level = _log((hazard * people[-1]).sum(axis=(1, 2)))
    deaths = _series(result, "deaths", dates, person)._replace(fitted=level)
    counted = int((np.unique(counts.year) > dates[0] + SAME_DATE).sum())
    series = births, deaths, min(counted, years), person, float(lifespan), origin
    return History(
        grid, people, net, surface, residual, hazard, *series, _log(later), _is_rough(result)
    )


def _is_rough(result: Optimum) -> bool:
    counts = result.setup.tables["population"]
    if result.setup.parameters.census is not None:
        return True
    if np.diff(np.unique(counts.year), append=np.inf).min() < SPARSE_FROM:
        return False
    heaping = heaping_by_date(counts)
    return not heaping or any(one.is_clear for one in heaping)


def _years_estimated(result: Optimum, origin: float) -> int:
    """For how many years after `origin` there are estimates of fertility."""
    tables = (x for x in result.setup.parameters.external if "fertility" in getattr(x, "kind", ""))
    last = max((np.max(x.year + x.year_end) / 2 for x in tables), default=origin)
    return max(math.ceil(last - origin - SAME_DATE), 0)


def _rates(model: Model, grid: Grid, times: Any, people: Any, later: Any) -> tuple[Array, ...]:
    def rate(law: Any, age: np.ndarray, sexes: tuple[str, ...] = grid.sexes) -> Array:
        if law is None:
            return jnp.zeros((len(times), len(sexes), grid.cells))
        total = people.sum(axis=(1, 2))[:, None]
        return evaluate(law, sexes, age[None, :], times[:, None], total).swapaxes(0, 1)

    def per_person(law: Any) -> Array:
        share = 1.0 if isinstance(law, BySex) else 1 / len(grid.sexes)
        return jnp.clip(rate(law, ages) * share * grid.width / people, -1, 1)

    ages = cohort_ages(grid)
    surface = rate(model.migration_rate, ages)
    net = surface + per_person(model.migration) + per_person(model.immigration)
    net -= rate(model.emigration, ages)
    fertility = rate(model.fertility, grid.ages(), ("female",))[:, 0]
    lifespan = years_left(rate(model.mortality, grid.ages())[-1] + 1e-12, grid.step).mean()
    if len(later):
        later = evaluate(model.fertility, ("female",), grid.ages()[None], later[:, None])[0].sum(1)
    return net, surface, rate(model.mortality, ages), fertility, lifespan, later


def regroup(people: np.ndarray, source: Grid, target: Grid) -> Float[np.ndarray, "sex cell"]:
    edges, wanted = (np.arange(grid.cells) * grid.width for grid in (source, target))
    younger = np.cumsum(people, axis=1) - people
    younger = np.stack([np.interp(wanted, edges, row) for row in younger])
    if source == target:  # Differences of sums would lose the oldest cells to rounding.
        return people
    return np.maximum(np.diff(younger, append=people.sum(axis=1, keepdims=True)), 0)


def _ratios(result: Optimum, grid: Grid, dates: np.ndarray) -> Float[np.ndarray, "date sex cell"]:
    """Counted over fitted people. Between counts it is interpolated along each cohort."""
    setup, counts = result.setup, result.setup.tables["population"]
    if setup.parameters.census is not None:  # What the counts add to the fit is their error.
        return np.ones((len(dates), len(grid.sexes), grid.cells))
    known = np.unique(counts.year)
    known = known[max(np.searchsorted(known, dates[0] + SAME_DATE) - 1, 0) :]
    ratios, cell = np.zeros((len(dates), len(grid.sexes), grid.cells)), np.arange(grid.cells)
    for date, alone in zip(known, np.eye(len(known)), strict=True):
        fitted = result.people_at(date)
        counted = rake(fitted, counts.at(date), setup.grid)
        fitted, counted = (regroup(x, setup.grid, grid) + 1e-9 for x in (fitted, counted))
        ratio, weights = np.minimum(counted / fitted, 100), np.interp(dates, known, alone)
        for index in np.flatnonzero(weights):
            then = cell + date - dates[index]
            ratios[index] += weights[index] * np.stack([np.interp(then, cell, x) for x in ratio])
    return ratios


def _series(result: Optimum, source: str, dates: np.ndarray, person: float) -> Series:
    """The yearly total of births or deaths, as fitted and as counted."""
    solution, starts = result.solution, dates[:-1]
    times, events = np.asarray(solution.time), np.asarray(getattr(solution, source))
    so_far = np.append(0, np.cumsum(events.reshape(len(events), -1).sum(axis=1)))
    fitted = np.diff(np.interp(dates, times, so_far))
    noise = person / (fitted + 0.5) + 1e-12
    if source not in result.setup.tables:
        given = source == "births" and hasattr(result.setup.parameters.births, "between")
        return Series(_log(fitted), np.zeros(len(starts)), noise, len(starts) * given)
    rows = result.setup.tables[source]
    overlap = np.minimum(rows.year_end, starts[:, None] + 1) - np.maximum(
        rows.year, starts[:, None]
    )
    share = np.maximum(overlap, 0) / (rows.year_end - rows.year)
    counted, expected = share @ rows.value, share @ result.fitted[source]
    residual = _log(counted + person / 2) - _log(expected + person / 2)
    periods = len(np.unique(rows.year[share.any(axis=0)]))
    return Series(_log(fitted), residual, noise, min(periods, len(starts)))


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, 1e-12))
