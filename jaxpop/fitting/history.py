"""The last years of a fit, one year of age and time at a go, corrected to the counts.

A fitted surface is smooth, and the counts are not. What a cohort gained beyond the fit is kept
as a residual, so that a forecast can use the part of it that recurs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import NEGLIGIBLE, ROUNDING
from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.demography.cohorts import along_cohorts, cohort_change, older
from jaxpop.events.detection import lingering
from jaxpop.events.interpolation import mending
from jaxpop.events.record import Event, during
from jaxpop.fitting.components import Accounts, yearly_events
from jaxpop.fitting.optimum import Optimum
from jaxpop.fitting.setup import single_ages
from jaxpop.observation.heaping import heaping_by_date
from jaxpop.observation.rows import SAME_DATE, SPARSE_FROM
from jaxpop.observation.ungrouping import rake, regroup
from jaxpop.processes.history import History, Series, cohort_ages
from jaxpop.rates.law import BySex, evaluate
from jaxpop.rates.model import Model
from jaxpop.rates.mortality.shocks import ordinary
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.schedules import years_left

MOST_YEARS = 20
_OF_DEATHS = {"deaths", "mortality", "life_expectancy"}


def history_of(result: Optimum) -> History:
    setup, model = result.setup, result.setup.parameters.model
    model = replace(model, mortality=ordinary(model.mortality))
    origin, width = setup.tables["population"].year.max(), model.ageing_speed
    cells = max(math.floor((setup.grid.cells - 1) * setup.grid.width / width + ROUNDING), 1) + 1
    grid = Grid(setup.grid.sexes, cells, width, 1.0)
    years = int(np.clip(math.floor(origin - setup.time + SAME_DATE), 1, MOST_YEARS))
    dates = origin + np.arange(-years, 1.0)
    counts = setup.tables["population"]
    is_count = float(counts.value.max() > 1)

    fitted = np.stack([regroup(result.people_at(date), setup.grid, grid) for date in dates])
    ratio = _ratios(result, grid, dates)
    births = _series(result, "births", dates, is_count)
    observed = fitted * ratio
    # What the fit's own growth would have made of each counted cohort.
    carried = (older(observed[:-1]) + NEGLIGIBLE) / (older(fitted[:-1]) + NEGLIGIBLE)
    carried[..., 0] = np.exp(births.residual)[:, None]
    residual = cohort_change(fitted[1:] * carried, observed[1:], is_count)[0]
    before, by_age = older(observed[:-1]), (observed[:-1] + observed[1:]) / 2 + NEGLIGIBLE
    before[..., 0] = observed[1:, :, 0]
    people = cohort_change(before, observed[1:], is_count)[1]
    later = origin + 0.5 + np.arange(_years_estimated(result, origin))
    rates = jit_with_options(_rates, RUN_ONCE)(model, grid, dates[:-1] + 0.5, people, later)
    net, surface, hazard, fertility, lifespan, later = map(np.asarray, rates)
    interpolated = exceptional_years(setup.events, "interpolation", counts.year, dates)
    residual += mending(net + residual, people, interpolated)

    if model.fertility is not None:
        women = (fitted[:-1, 0] + fitted[1:, 0]) / 2 + NEGLIGIBLE
        # Births were fitted to the fitted women, and a forecast starts from the counted ones.
        surplus = _log((fertility * by_age[:, 0]).sum(axis=1)) - _log(
            (fertility * women).sum(axis=1)
        )
        births = births._replace(
            fitted=_log(fertility.sum(axis=1) * width),
            residual=births.residual - surplus * (births.counted > 0),
        )
    level = _log((hazard * people[-1]).sum(axis=(1, 2)))
    deaths = _series(result, "deaths", dates, is_count)._replace(fitted=level)
    counted = int((np.unique(counts.year) > dates[0] + SAME_DATE).sum())
    sources = {*setup.tables, *(getattr(x, "kind", "") for x in setup.parameters.external)}
    return History(
        *(grid, people, net, surface, residual, hazard, births, deaths),
        counted=min(counted, years),
        is_count=is_count,
        life_expectancy=float(lifespan),
        date=origin,
        later_fertility=_log(later),
        is_rough=_is_rough(result),
        has_deaths=bool(sources & _OF_DEATHS),
        exceptional_migration=exceptional_years(setup.events, "migration", counts.year, dates),
        exceptional_fertility=during(setup.events, "fertility", dates[:-1], dates[1:]),
        lingering_deaths=lingering(setup.events, "mortality", origin),
        lingering_wave=lingering(setup.events, "migration", origin),
    )


def accounts_of(result: Optimum) -> Accounts:
    """Of all the whole years up to the last count, as those of one place."""
    setup, counts = result.setup, result.setup.tables["population"]
    origin, grid = counts.year.max(), single_ages(setup.grid)
    dates = origin - np.arange(max(math.floor(origin - setup.time + SAME_DATE), 1), -1.0, -1)
    people = np.stack([regroup(result.people_at(date), setup.grid, grid) for date in dates])
    people *= _ratios(result, grid, dates)
    known, date = np.unique(counts.year, return_inverse=True)
    apart = np.bincount(date, (setup.given or {}).get("population", counts.value) - counts.value)
    rates = setup.parameters.model, grid, dates[:-1] + 0.5, people[1:], np.zeros(0)
    hazard = np.asarray(jit_with_options(_rates, RUN_ONCE)(*rates)[2])
    fitted = np.exp(_series(result, "births", dates, 1.0).fitted)
    events = yearly_events({"": setup.tables}, dates[:-1])
    people, apart = people[:, None], np.interp(dates, known, apart)[:, None]
    return Accounts.of(dates, people, apart, events, fitted[:, None], hazard[:, None])


def exceptional_years(
    events: Sequence[Event], rate: str, counted: np.ndarray, dates: np.ndarray
) -> np.ndarray:
    """Of the years between `dates`. An event is spread over the whole time between two counts."""
    counted = np.unique(counted)
    between = np.clip(np.searchsorted(counted, dates[1:] - 0.5), 1, len(counted) - 1) - 1
    return during(events, rate, counted[:-1], counted[1:])[between]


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
    lifespan = years_left(rate(model.mortality, grid.ages())[-1] + NEGLIGIBLE, grid.step).mean()
    if len(later):
        later = evaluate(model.fertility, ("female",), grid.ages()[None], later[:, None])[0].sum(1)
    return net, surface, rate(model.mortality, ages), fertility, lifespan, later


def _ratios(result: Optimum, grid: Grid, dates: np.ndarray) -> Float[np.ndarray, "date sex cell"]:
    """Counted over fitted people. Between counts it is interpolated along each cohort."""
    setup, counts = result.setup, result.setup.tables["population"]
    if setup.parameters.census is not None:  # What the counts add to the fit is their error.
        return np.ones((len(dates), len(grid.sexes), grid.cells))
    known = np.unique(counts.year)
    known = known[max(np.searchsorted(known, dates[0] + SAME_DATE) - 1, 0) :]
    ratios = []
    for date in known:
        fitted = result.people_at(date)
        counted = rake(fitted, counts.at(date), setup.grid)
        fitted, counted = (regroup(x, setup.grid, grid) + ROUNDING for x in (fitted, counted))
        ratios.append(np.minimum(counted / fitted, 100))
    return along_cohorts(np.array(ratios), known, dates)


def _series(result: Optimum, source: str, dates: np.ndarray, is_count: float) -> Series:
    """The yearly total of births or deaths, as fitted and as counted."""
    solution, starts = result.solution, dates[:-1]
    times, events = np.asarray(solution.time), np.asarray(getattr(solution, source))
    so_far = np.append(0, np.cumsum(events.reshape(len(events), -1).sum(axis=1)))
    fitted = np.diff(np.interp(dates, times, so_far))
    noise = is_count / (fitted + 0.5) + NEGLIGIBLE
    if source not in result.setup.tables:
        given = source == "births" and hasattr(result.setup.parameters.births, "between")
        return Series(_log(fitted), np.zeros(len(starts)), noise, len(starts) * given)
    rows = result.setup.tables[source]
    overlap = np.minimum(rows.year_end, starts[:, None] + 1) - np.maximum(
        rows.year, starts[:, None]
    )
    share = np.maximum(overlap, 0) / (rows.year_end - rows.year)
    counted, expected = share @ rows.value, share @ result.fitted[source]
    residual = _log(counted + is_count / 2) - _log(expected + is_count / 2)
    periods = len(np.unique(rows.year[share.any(axis=0)]))
    return Series(_log(fitted), residual, noise, min(periods, len(starts)))


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, NEGLIGIBLE))
