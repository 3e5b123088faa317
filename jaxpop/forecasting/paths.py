"""Running futures through the solver: the central one, and random ones in batches."""

from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxpop._runtime.batching import in_chunks
from jaxpop._runtime.compiler import QUICK_COMPILE
from jaxpop.demography.by_year import measure
from jaxpop.forecasting.scenarios import Scenario
from jaxpop.processes.random.innovations import Innovations
from jaxpop.processes.state import ForecastState
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Cohorts
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution
from jaxpop.solvers.solve import integrate

# Draws go through the solver this many at a time, so any number of them compiles one program.
WIDTH = 25
# Their random numbers are made this many draws at a time.
_BATCH = 1000

Changes: TypeAlias = tuple[Scenario, Population] | None
"""A scenario, and the start on which it is placed."""

Path: TypeAlias = tuple[Float[Array, "time sex age"], dict[str, Float[Array, " time"]]]


def central_path(
    state: ForecastState, model: Model, changes: Changes
) -> tuple[Model, Solution, dict[str, Array]]:
    """The central future of `model`: its rates, its solution and its indicators."""
    model = changed(state.central(model), changes)
    solution = _integrate(state, model, state.people, state.time, state.years)
    # The extra year is there to give the last date its flows.
    shown = jax.tree.map(lambda values: values[:-1], solution)
    return model, shown, measure(model, state.grid, solution)


def random_path(innovations: Innovations, state: ForecastState, changes: Changes) -> Path:
    """One whole future. A pure function, which `vmap` maps over draws or over places."""
    model, people = changed(state.draw(innovations), changes), state.drawn_start(innovations)
    if model.growth is None:
        solution = state.stochasticity.integrate(
            model, people, state.time, state.grid, innovations.chance
        )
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
        for chunk, measured in in_chunks(
            random_path, innovations, state, changes, width=WIDTH, settings=QUICK_COMPILE
        ):
            part, done = slice(done, done + len(chunk)), done + len(chunk)
            people[part] = chunk
            for name, values in measured.items():
                measures.setdefault(name, np.empty((draws, state.years)))[part] = values
    return people, measures


def changed(model: Model, changes: Changes) -> Model:
    return model if changes is None else changes[0].apply(model, changes[1])


def _integrate(
    state: ForecastState, model: Model, people: Cohorts, time: Array, years: int
) -> Solution:
    return integrate(model, people, time, state.grid, years, round(1 / state.grid.step))
