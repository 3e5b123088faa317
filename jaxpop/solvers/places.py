"""One year for many places at once, which exchange people within the step.

Each place takes the step along the characteristics, under the rates of the total and its own
deviations. Migrants go through a pool (van Imhoff and others, 1997), which holds the places' net
migration at each age and sex to that of the total.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import NEGLIGIBLE, TINY
from jaxpop.rates.fertility import Beta
from jaxpop.rates.law import BySex, evaluate
from jaxpop.rates.model import Model
from jaxpop.rates.places import ByPlace, Deviations, Moves, PlacesModel, localised
from jaxpop.rates.table import SignedTable
from jaxpop.solvers.characteristics import grow_older, step
from jaxpop.solvers.grid import Cohorts, Grid
from jaxpop.solvers.renewal import fertility_of, given_births
from jaxpop.solvers.schedules import mean_survival
from jaxpop.solvers.solution import Flows
from jaxpop.solvers.steering import steered
from jaxpop.solvers.survival import exp

# No place gives up more of a cohort in a year, so that its deaths never leave it short.
_MOST_LEAVING = 0.95
# The pool balances in proportion to each place's fixed inflow, plus this share of its cohort.
_LEAST_ARRIVING = 0.007


def step_places(
    model: PlacesModel, grid: Grid, people: ByPlace, time: Array
) -> tuple[ByPlace, Flows]:
    def one_place(own: Model, people: Cohorts) -> tuple[Cohorts, Flows]:
        return steered(step, own, grid, people, time)

    return each_place(
        one_place, model, grid, people, time, _net_migrants(model, grid, people, time)
    )


def each_place(
    function: Callable[[Model, Cohorts], Any],
    model: PlacesModel,
    grid: Grid,
    people: ByPlace,
    time: Array,
    migrants: ByPlace | None = None,
) -> Any:
    """`function(model, people)` of each place, under its own rates in the year from `time`."""
    total = people.sum(axis=0)

    def one_place(number: Array, own: Deviations, people: Cohorts, migrants: Any) -> Any:
        rates = closed_place(model.whole, own, grid, total, time)
        if migrants is not None:
            rates = replace(rates, migration=by_cohort(migrants, counts=True))
        for change in model.local:
            rates = change(rates, number)
        return function(rates, people)

    own = log_factors(model, grid, people, time)[0]
    return jax.vmap(one_place)(jnp.arange(len(people)), own, people, migrants)


def closed_place(whole: Model, own: Deviations, grid: Grid, total: Cohorts, time: Array) -> Model:
    """One place's mortality and fertility, as factors on those of all the `total` people."""
    fertility = _fertility_by_age(whole, grid, total, time)
    return Model(
        mortality=localised(whole.mortality, jnp.exp(own.mortality), total.sum()),
        fertility=localised(fertility, jnp.exp(own.fertility)[None], total.sum()),
        sex_ratio=whole.sex_ratio,
    )


def vital_rates(whole: Model, grid: Grid, people: Array, years: Array) -> tuple[Array, Array]:
    """In each year: the total's death rates by cohort, and its fertility by age."""

    def one_year(total: Cohorts, time: Array) -> tuple[Array, Array]:
        when = time + 0.5, total.sum()
        fertility = _fertility_by_age(whole, grid, total, time)
        hazard = evaluate(whole.mortality, grid.sexes, np.maximum(grid.ages(0.0), 1 / 3), *when)
        return hazard, evaluate(fertility, ("female",), grid.ages(), *when)[0]

    return jax.vmap(one_year)(people, years)


def by_cohort(values: Cohorts, *, counts: bool = False) -> Any:
    """A law under which each cohort has its own rate all year, or gains its own count."""
    cells = values.shape[1]
    if counts:
        # Newborns gain for half a year. The open cell gains beside the cohort that will join it.
        values = values * np.r_[2, np.ones(cells - 2), 2 / 3][None, :]
    tables = [SignedTable(row, np.maximum(np.arange(cells) - 0.5, 0)) for row in values]
    return BySex(*tables) if len(tables) == 2 else tables[0]


def moves_between(moves: Moves, people: Array, deaths: Array) -> Float[Array, "year place place"]:
    """Each year's moves by route, among the `people` who start it and have these `deaths` in it."""
    return jax.lax.map(
        lambda cohorts: moves.between(jax.vmap(grow_older)(cohorts)), people - deaths / 2
    )


def _net_migrants(model: PlacesModel, grid: Grid, people: ByPlace, time: Array) -> ByPlace:
    """Each place's arrivals less departures by cohort. They add up to those of the total."""
    total, course, year = people.sum(axis=0), model.course, model.course.year(time)
    after, flows = steered(step, model.whole, grid, total, time)
    closed = closed_place(model.whole, Deviations(jnp.zeros(len(total)), 0.0), grid, total, time)
    survivors, natural = step(closed, grid, total, time)

    newborn = np.eye(1, grid.cells)[None]
    births = log_factors(model, grid, people, time)[1][:, None] * natural.births[None, :]
    cohorts = jax.vmap(grow_older)(people) + births[:, :, None] * newborn
    survival = (survivors / (cohorts.sum(axis=0) + TINY))[None]
    # The children of migrant mothers are born in the places, and must not also arrive there.
    wanted = after[None] - (flows.births - natural.births)[None, :, None] * newborn * survival

    stayers, half_survival = cohorts * survival, jnp.sqrt(survival + NEGLIGIBLE)
    rate = course.rate[year] + (0.0 if course.shocks is None else course.shocks(year))
    rate = (rate + model.places.net(grid.cells)) * (1 - newborn / 2)
    ends, inflow = stayers * exp(rate), 0.0
    if course.inflow is not None and course.share is not None and course.elasticity is not None:
        grown = people.sum(axis=(1, 2)) / total.sum() / course.share + TINY
        inflow = course.inflow[year] * (grown**course.elasticity)[:, None, None] * half_survival
        ends += inflow * mean_survival(-rate)
    if model.moves is not None:
        ends += model.moves.net(cohorts * half_survival) * half_survival

    fewest = (1 - _MOST_LEAVING) * stayers

    def balanced(ends: ByPlace, weights: ByPlace) -> ByPlace:
        gap = (wanted - ends.sum(axis=0)[None]) / (weights.sum(axis=0)[None] + TINY)
        return jnp.maximum(ends + weights * gap, fewest)

    # Where a whole cohort is empty, its immigrants go to the places by their size.
    everyone = NEGLIGIBLE * people.sum(axis=(1, 2), keepdims=True) / total.sum()
    ends = balanced(ends, inflow + _LEAST_ARRIVING * jnp.maximum(ends, 0) + everyone)
    return (balanced(ends, ends - fewest + everyone) - stayers) / half_survival


def log_factors(
    model: PlacesModel, grid: Grid, people: ByPlace, time: Array
) -> tuple[Deviations, Float[Array, " place"]]:
    """The log factors, shifted so that the total keeps its rates; and the shares of births."""
    total, own = people.sum(axis=0), model.places

    def centred(logs: Array, law: Any, sexes: tuple[str, ...], ages: np.ndarray) -> tuple:
        rates = evaluate(law, sexes, ages, time + 0.5, total.sum()).mean(axis=1)[None]
        expected = (people[:, : len(sexes)] * rates).sum(axis=-1) + NEGLIGIBLE
        events = expected * jnp.exp(logs)
        ratio = expected.sum(axis=0, keepdims=True) / events.sum(axis=0, keepdims=True)
        return logs + jnp.log(ratio), events / events.sum(axis=0, keepdims=True)

    logs = own.fertility + model.course.fertility[model.course.year(time)]
    law = _fertility_by_age(model.whole, grid, total, time)
    # A woman spends half of the year at each of two ages.
    mothers = grid.ages(np.array([[0.5], [1.5]]))
    fertility, shares = centred(logs[:, None], law, ("female",), mothers)
    mortality = centred(own.mortality, model.whole.mortality, grid.sexes, grid.ages()[None])[0]
    return Deviations(mortality, fertility[:, 0]), shares[:, 0]


def _fertility_by_age(whole: Model, grid: Grid, total: Cohorts, time: Array) -> Any:
    """The total's law. Births that come with no ages of mothers take a standard schedule."""
    if whole.fertility is not None:
        return whole.fertility
    standard, where = Beta(1.0, 29.5, 5.8), (grid.sexes, grid.ages(), time + 0.5, total.sum())
    if (crude := fertility_of(whole, *where)) is None:
        births = given_births(whole, ("total",), time, time + 1)[0]
    else:
        births = (crude * total).sum()
    per_child = (jnp.asarray(fertility_of(Model(fertility=standard), *where)) * total).sum()
    return replace(standard, total=births / per_child)
