"""Running futures through the solver: the central one, and random ones in batches."""

from dataclasses import replace
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._runtime.batching import in_chunks
from jaxpop.demography.by_year import measure
from jaxpop.forecasting.random.innovations import Innovations
from jaxpop.forecasting.scenarios import Scenario
from jaxpop.forecasting.state import ForecastState
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Cohorts
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution
from jaxpop.solvers.solve import integrate

# Draws go through the solver this many at a time, so any number of them compiles one program.
_WIDTH = 25
# Their random numbers are made this many draws at a time.
_BATCH = 1000

Changes: TypeAlias = tuple[Scenario, Population] | None
"""A scenario, and the start on which it is placed."""

Path: TypeAlias = tuple[Float[Array, "time sex age"], dict[str, Float[Array, " time"]]]


def central_path(
    state: ForecastState, model: Model, changes: Changes
) -> tuple[Model, Solution, dict[str, Array]]:
    """The central future of `model`: its rates, its solution and its indicators."""
    model = _changed(state.central(model), changes)
    solution = _integrate(state, model, state.people, state.time, state.years)
    # The extra year is there to give the last date its flows.
    shown = jax.tree.map(lambda values: values[:-1], solution)
    return model, shown, measure(model, state.grid, solution)


def random_path(innovations: Innovations, state: ForecastState, changes: Changes) -> Path:
    """One whole future. A pure function, which `vmap` maps over draws or over places."""
    model, people = _changed(state.draw(innovations), changes), state.people
    if model.growth is None:
        solution = _integrate_with_noise(state, model, people, innovations.chance)
    else:
        solution = _integrate(state, model, people, state.time, state.years)
    return solution.population[:-1], measure(model, state.grid, solution)


def random_paths(
    state: ForecastState, changes: Changes, draws: int, seed: int
) -> tuple[Float[np.ndarray, "draw time sex age"], dict[str, Float[np.ndarray, "draw time"]]]:
    """`draws` futures. Each depends on the seed and its own number alone."""
    people = np.empty((draws, state.years, *state.people.shape))
    measures: dict[str, np.ndarray] = {}
    for first in range(0, draws, _BATCH):
        innovations, done = state.innovations(seed, range(first, min(first + _BATCH, draws))), first
        for chunk, measured in in_chunks(random_path, innovations, state, changes, width=_WIDTH):
            part, done = slice(done, done + len(chunk)), done + len(chunk)
            people[part] = chunk
            for name, values in measured.items():
                measures.setdefault(name, np.empty((draws, state.years)))[part] = values
    return people, measures


def _changed(model: Model, changes: Changes) -> Model:
    return model if changes is None else changes[0].apply(model, changes[1])


def _integrate(
    state: ForecastState, model: Model, people: Cohorts, time: Array, years: int
) -> Solution:
    return integrate(model, people, time, state.grid, years, round(1 / state.grid.step))


def _integrate_with_noise(
    state: ForecastState, model: Model, start: Cohorts, chance: Array
) -> Solution:
    def one_year(people: Cohorts, given: tuple[Array, Array]) -> tuple[Cohorts, Solution]:
        time, normal = given
        year = _integrate(state, model, people, time, 1)
        year = jax.tree.map(lambda values: values[-1], year)
        year = _with_chance(year, state, normal)
        return year.population, year

    _, later = jax.lax.scan(one_year, start, (state.time + np.arange(float(state.years)), chance))
    time = jnp.concatenate([state.time[None], later.time])
    population = jnp.concatenate([start[None], later.population])
    total = jnp.concatenate([start.sum()[None], later.total])
    return replace(later, time=time, population=population, total=total)


def _with_chance(year: Solution, state: ForecastState, normal: Array) -> Solution:
    """A year's outcome with demographic noise: each count of events has a Poisson variance.

    The noise is Gaussian, and is cut at the same distance on both sides so that no count goes
    negative and none is biased. The accounts still balance.
    """
    people, person = year.population, state.person

    def noise(variance: Array, normal: Array, most: Array) -> Array:
        return jnp.clip(jnp.sqrt(variance) * normal, -most, most)

    first_year = np.arange(people.shape[1]) < round(1 / state.grid.step)
    infants = people * first_year[None, :]
    births = noise(
        person * year.births, normal[0, :, -1], jnp.minimum(year.births, infants.sum(axis=1))
    )
    people = people + infants * (births / (infants.sum(axis=1) + 1e-300))[:, None]
    # Deaths are reported as a total, so only the total need stay positive.
    deaths = noise(person * year.deaths, normal[0, :, :-1], people)
    deaths = deaths * jnp.minimum(1, year.deaths.sum() / (jnp.abs(deaths.sum()) + 1e-300))
    people = people - deaths
    moves = jnp.maximum(person * (year.immigration + year.emigration), state.turnover * people)
    migrants = noise(moves, normal[1, :, :-1], people)
    people = jnp.maximum(people + migrants, 0)
    return replace(
        year,
        population=people,
        total=people.sum(),
        births=year.births + births,
        deaths=year.deaths + deaths,
        net_migration=year.net_migration + migrants,
    )
