"""Running futures through the solver: the central one, and random ones in batches."""

from dataclasses import replace
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.inference.batching import in_chunks
from jaxpop.inference.future.luck import Luck
from jaxpop.inference.future.measures import measure
from jaxpop.inference.future.outlook import Outlook
from jaxpop.inference.scenarios import Scenario
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Cohorts
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution
from jaxpop.solvers.solve import march

# Draws go through the solver this many at a time, so any number of them compiles one program.
_WIDTH = 25
# Their random numbers are made this many draws at a time.
_BATCH = 1000

Changes: TypeAlias = tuple[Scenario, Population] | None
"""A scenario, and the start on which it is placed."""

Path: TypeAlias = tuple[Float[Array, "time sex age"], dict[str, Float[Array, " time"]]]


def central_path(outlook: Outlook, changes: Changes) -> tuple[Model, Solution, dict[str, Array]]:
    """The central future: its rates, its solution and its indicators."""
    model = _changed(outlook.central(), changes)
    solution = _march(outlook, model, outlook.people, outlook.time, outlook.years)
    # The extra year is there to give the last date its flows.
    shown = jax.tree.map(lambda values: values[:-1], solution)
    return model, shown, measure(model, outlook.grid, solution)


def random_path(luck: Luck, outlook: Outlook, changes: Changes) -> Path:
    """One whole future. It is a pure function, which `vmap` maps over luck or over places."""
    model, people = _changed(outlook.draw(luck), changes), outlook.people
    if model.growth is None:
        solution = _march_with_chance(outlook, model, people, luck.chance)
    else:
        solution = _march(outlook, model, people, outlook.time, outlook.years)
    return solution.population[:-1], measure(model, outlook.grid, solution)


def random_paths(
    outlook: Outlook, changes: Changes, draws: int, seed: int
) -> tuple[Float[np.ndarray, "draw time sex age"], dict[str, Float[np.ndarray, "draw time"]]]:
    """`draws` futures. Each depends on the seed and its own number alone."""
    people = np.empty((draws, outlook.years, *outlook.people.shape))
    measures: dict[str, np.ndarray] = {}
    for first in range(0, draws, _BATCH):
        luck, done = outlook.luck(seed, range(first, min(first + _BATCH, draws))), first
        for chunk, measured in in_chunks(random_path, luck, outlook, changes, width=_WIDTH):
            part, done = slice(done, done + len(chunk)), done + len(chunk)
            people[part] = chunk
            for name, values in measured.items():
                measures.setdefault(name, np.empty((draws, outlook.years)))[part] = values
    return people, measures


def _changed(model: Model, changes: Changes) -> Model:
    return model if changes is None else changes[0].apply(model, changes[1])


def _march(outlook: Outlook, model: Model, people: Cohorts, time: Array, years: int) -> Solution:
    return march(model, people, time, outlook.grid, years, round(1 / outlook.grid.step))


def _march_with_chance(outlook: Outlook, model: Model, start: Cohorts, chance: Array) -> Solution:
    def one_year(people: Cohorts, given: tuple[Array, Array]) -> tuple[Cohorts, Solution]:
        time, normal = given
        year = _march(outlook, model, people, time, 1)
        year = jax.tree.map(lambda values: values[-1], year)
        year = _with_chance(year, outlook, normal)
        return year.population, year

    _, later = jax.lax.scan(
        one_year, start, (outlook.time + np.arange(float(outlook.years)), chance)
    )
    time = jnp.concatenate([outlook.time[None], later.time])
    population = jnp.concatenate([start[None], later.population])
    total = jnp.concatenate([start.sum()[None], later.total])
    return replace(later, time=time, population=population, total=total)


def _with_chance(year: Solution, outlook: Outlook, normal: Array) -> Solution:
    """A year's outcome with demographic noise: each count of events has a Poisson variance.

    The noise is Gaussian, and is cut at the same distance on both sides so that no count goes
    negative and none is biased. The accounts still balance.
    """
    people, person = year.population, outlook.person

    def noise(variance: Array, normal: Array, most: Array) -> Array:
        return jnp.clip(jnp.sqrt(variance) * normal, -most, most)

    first_year = np.arange(people.shape[1]) < round(1 / outlook.grid.step)
    infants = people * first_year[None, :]
    births = noise(
        person * year.births, normal[0, :, -1], jnp.minimum(year.births, infants.sum(axis=1))
    )
    people = people + infants * (births / (infants.sum(axis=1) + 1e-300))[:, None]
    # Deaths are reported as a total, so only the total need stay positive.
    deaths = noise(person * year.deaths, normal[0, :, :-1], people)
    deaths = deaths * jnp.minimum(1, year.deaths.sum() / (jnp.abs(deaths.sum()) + 1e-300))
    people = people - deaths
    moves = jnp.maximum(person * (year.immigration + year.emigration), outlook.turnover * people)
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
