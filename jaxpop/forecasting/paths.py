"""Running futures through the solver: the central one, and random ones in batches.

The same code serves one population and the places of a joint fit, whose arrays have one more axis.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float

from jaxpop._runtime.batching import in_chunks
from jaxpop._runtime.compiler import FAST_RUN, QUICK_COMPILE
from jaxpop.demography.by_year import measure
from jaxpop.forecasting.control import Control
from jaxpop.forecasting.scenarios import Scenario
from jaxpop.processes.state import Future
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution

# Draws go through the solver this many at a time, so any number of them compiles one program.
WIDTH = 25
# Their random numbers are made this many draws at a time.
_BATCH = 1000
# From so many cells in all years and draws, faster code repays the seconds of compiling it.
_WORTH_COMPILING = 3e8


class Imposed(NamedTuple):
    """What the user lays on a future. `start` gives a scenario its dates and cells."""

    start: Population | None = None
    scenario: Scenario | None = None
    control: Control | None = None

    def rates(self, model: Any) -> Any:
        if self.scenario is None or self.start is None:
            return model
        return self.scenario.apply(model, self.start)


class Path(NamedTuple):
    people: Float[Array, "time *place sex age"]
    indicators: dict[str, Float[Array, "time *place"]]


def central_path(state: Future, imposed: Imposed) -> tuple[Any, Solution, Path]:
    """The central future: its rates, and its solution with the flows of the last date too."""
    model = imposed.rates(state.central(state.fitted))
    return model, *_run(state, model, state.people, imposed.control, None)


def random_path(innovations: Any, state: Future, imposed: Imposed) -> Path:
    """One whole future. It is a pure function, which `vmap` maps over draws."""
    model, people = imposed.rates(state.draw(innovations)), state.drawn_start(innovations)
    chance = innovations if model.growth is None else None
    return _run(state, model, people, imposed.control, chance)[1]


def each_draw(
    function: Callable[..., Any], state: Future, *shared: Any, draws: int, seed: int, width: int
) -> Iterator[Any]:
    """`function(innovations, state, *shared)` in chunks. A draw is set by number and seed."""
    settings = (
        FAST_RUN if draws * state.years * state.people.size > _WORTH_COMPILING else QUICK_COMPILE
    )
    for first in range(0, draws, _BATCH):
        innovations = state.innovations(seed, range(first, min(first + _BATCH, draws)))
        yield from in_chunks(function, innovations, state, *shared, width=width, settings=settings)


def shown(solution: Solution) -> Solution:
    """Without the extra year, which is there to give the last date its flows."""
    return jax.tree.map(lambda values: values[:-1], solution)


def _run(
    state: Future, model: Any, people: Array, control: Control | None, innovations: Any
) -> tuple[Solution, Path]:
    def adjust(year: Solution, ahead: Array) -> tuple[Solution, dict[str, Array]]:
        year = year if innovations is None else state.disturb(year, innovations, ahead)
        return (year, {}) if control is None else control.met(year, ahead)

    is_plain = innovations is None and control is None
    solution, added = state.solve(model, people, None if is_plain else adjust)
    return solution, Path(solution.population[:-1], measure(model, state.grid, solution) | added)
