"""One future of all the places, under one future of the whole."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpop.demography.by_year import period_indicators
from jaxpop.fitting.joint.fit import whole_years
from jaxpop.forecasting.joint.control import Control
from jaxpop.forecasting.joint.deviations import Outlook, Settings, Shocks, normals
from jaxpop.forecasting.paths import Changes, changed
from jaxpop.forecasting.scenarios.apply import apply
from jaxpop.forecasting.scenarios.change import Change
from jaxpop.processes.random.innovations import Innovations
from jaxpop.processes.random.stochasticity import DemographicStochasticity
from jaxpop.processes.state import ForecastState
from jaxpop.rates.model import Model
from jaxpop.solvers.characteristics import step
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.places import ByPlace, Moves, WholeYear, mid_year, models_of
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution
from jaxpop.solvers.solve import integrate
from jaxpop.solvers.steering import steered


class Local(NamedTuple):
    """The changes of a scenario that name places: 1 where each applies, and else 0."""

    changes: tuple[Change, ...]
    applies: Float[Array, "place change"]
    start: Population


class Places(NamedTuple):
    """Everything about the places that is the same in every future."""

    people: ByPlace
    outlook: Outlook
    moves: Moves | None
    settings: Settings
    local: Local | None = None
    control: Control | None = None


class Years(NamedTuple):
    """By year and place: the year's events and the people at its end, and its indicators."""

    solution: Solution
    indicators: dict[str, Float[Array, "year place"]]


def run(rates: WholeYear, places: Places, grid: Grid, key: Array | None) -> Years:
    """With no `key`, it is the central future."""
    outlook, settings, local = places.outlook, places.settings, places.local

    def one_year(
        state: tuple[ByPlace, Shocks | None], given: tuple[WholeYear, Array]
    ) -> tuple[Any, Years]:
        (people, shocks), (whole, ahead), chance = state, given, None
        if key is not None and shocks is not None:
            keys = jax.random.split(jax.random.fold_in(key, ahead + 1))
            shocks = outlook.next_shocks(shocks, keys[0], settings)
            chance = normals(keys[1], (len(people), 2, len(grid.sexes), grid.cells + 1))
        own = outlook.at(ahead.astype(float), people, shocks, grid, settings)
        model_of, rows = models_of(whole, own, places.moves, grid, people)

        def one_place(row: Any, before: Array, applies: Any, turnover: Array, chance: Any) -> Years:
            model = model_of(*row)
            if local is not None:
                for change, strength in zip(local.changes, applies, strict=True):
                    model = apply(change, model, local.start, strength)
            after, flows = steered(step, model, grid, before, whole.time)
            year = Solution(whole.time + 1, after, after.sum(), *flows, 1.0, grid.sexes)
            if chance is not None:
                year = DemographicStochasticity(outlook.is_count, turnover).disturb(
                    year, grid, chance
                )
            return Years(year, period_indicators(model, grid, whole.time + 0.5, before + after))

        applies = None if local is None else local.applies
        year, indicators = jax.vmap(one_place)(rows, people, applies, outlook.chance, chance)
        if places.control is not None:
            added = places.control.migrants(year.population, ahead)
            people, moved = year.population + added, year.net_migration + added
            year = replace(year, population=people, total=people.sum((1, 2)), net_migration=moved)
            indicators["control_migration"] = added.sum(axis=(1, 2))
        for flow in ("births", "deaths", "net_migration"):
            indicators[flow] = getattr(year, flow).reshape(len(people), -1).sum(axis=1)
        return (year.population, shocks), Years(year, indicators)

    shocks = None if key is None else outlook.first_shocks(jax.random.fold_in(key, 0))
    return jax.lax.scan(one_year, (places.people, shocks), (rates, jnp.arange(len(rates.time))))[1]


def whole_rates(model: Model, state: ForecastState) -> WholeYear:
    solution = integrate(model, state.people, state.time, state.grid, state.years)
    return whole_years(model, state.grid, solution.time, solution.population)


def central_rates(state: ForecastState, changes: Changes) -> WholeYear:
    return whole_rates(changed(state.central(state.parameters.model), changes), state)


def random_future(
    member: tuple[Array, Innovations],
    seed: Array,
    state: ForecastState,
    changes: Changes,
    places: Places,
    central: Float[Array, "place year value"],
) -> Float[Array, "place year value"]:
    """One draw's `records`, less the central ones. Single precision is ample for that gap."""
    key = jax.random.fold_in(jax.random.key(seed), member[0])
    rates = whole_rates(changed(state.draw(member[1]), changes), state)
    return (records(run(rates, places, state.grid, key), places.people) - central).astype(
        jnp.float32
    )


def records(years: Years, start: ByPlace) -> Float[Array, "place year value"]:
    """The people at the start of each year, and then its indicators in the order of their names."""
    people = jnp.concatenate([start[None], years.solution.population[:-1]])
    values = [years.indicators[name][..., None] for name in sorted(years.indicators)]
    return jnp.concatenate([people.reshape(*people.shape[:2], -1), *values], axis=2).swapaxes(0, 1)


def moves_between(
    rates: WholeYear, moves: Moves, people: Array
) -> Float[Array, "year place place"]:
    return jax.lax.map(lambda year: moves.between(mid_year(*year)), (rates, people))
