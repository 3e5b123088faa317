"""Running futures through the solver: the central one, and random ones in batches.

The same code serves one population and the places of a joint fit, whose arrays have one more axis.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._fields import is_traced
from jaxpop._numerics import TINY
from jaxpop._runtime.batching import in_chunks, in_threads
from jaxpop._runtime.compiler import QUICK_COMPILE, jit_with_options, settings_for
from jaxpop.demography.by_year import measure
from jaxpop.forecasting.scenarios import Scenario
from jaxpop.forecasting.targets.adjustments import Adjustments
from jaxpop.forecasting.targets.housing import INDICATORS, Housing
from jaxpop.forecasting.targets.migration import Control
from jaxpop.processes.state import Future
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution

# Draws go through the solver this many at a time, so any number of them compiles one program.
WIDTH = 25
# Their random numbers are made this many draws at a time, while the program compiles or runs.
_BATCH = 250


class Imposed(NamedTuple):
    """What the user lays on a future, in the order in which it acts.

    Attributes:
        start: gives the scenario its dates and cells.
        fixed: the rates that a draw takes from the central future.
    """

    adjustments: Adjustments | None = None
    start: Population | None = None
    scenario: Scenario | None = None
    fixed: Adjustments | None = None
    housing: Housing | None = None
    control: Control | None = None

    def rates(self, model: Any) -> Any:
        model = model if self.adjustments is None else self.adjustments.apply(model)
        if self.scenario is not None and self.start is not None:
            model = self.scenario.apply(model, self.start)
        return model if self.fixed is None else self.fixed.apply(model)


class Path(NamedTuple):
    """`added` are a control's migrants, and `missed` how far it fell short. Draws have neither."""

    people: Float[Array, "time *place sex age"]
    indicators: dict[str, Float[Array, "time *place"]]
    added: Float[Array, "time *place sex age"] | None = None
    missed: Float[Array, " time"] | None = None


class Run(NamedTuple):
    """A future's rates, and its solution with the flows of the last date too."""

    model: Any
    solution: Solution
    path: Path


def central_path(state: Future, imposed: Imposed) -> Run:
    return _run(state, imposed.rates(state.central(state.fitted)), state.people, imposed, None)


def central_run(state: Future, imposed: Imposed) -> Run:
    """`central_path`, compiled. It holds no array twice, as many places' would take gigabytes."""
    settings, given = settings_for(state.years * state.people.size), jax.tree.leaves(state)
    run = jit_with_options(_without_copies, settings)(state, imposed)
    model, solution, path = jax.tree.map(lambda x: given[x.at] if isinstance(x, _Leaf) else x, run)
    if solution.immigration is None:
        none = np.broadcast_to(0.0, solution.deaths.shape)
        solution = replace(solution, immigration=none, emigration=none)
    return Run(model, solution, path._replace(people=np.asarray(solution.population)[:-1]))


@dataclass(frozen=True)
class _Leaf:
    """Stands for the leaf of the state with this number."""

    at: int


def _without_copies(state: Future, imposed: Imposed) -> Run:
    model, solution, path = central_path(state, imposed)
    if solution.places and not model.local:  # All their moves are net migration.
        solution = replace(solution, immigration=None, emigration=None)
    given = {id(x): _Leaf(at) for at, x in enumerate(jax.tree.leaves(state)) if is_traced(x)}
    model = jax.tree.map(lambda x: given.get(id(x), x), model)
    return Run(model, solution, path._replace(people=None))


def random_path(innovations: Any, state: Future, imposed: Imposed) -> Path:
    """One whole future. It is a pure function, which `vmap` maps over draws."""
    model, people = imposed.rates(state.draw(innovations)), state.drawn_start(innovations)
    chance = innovations if model.growth is None else None
    return Path(*_run(state, model, people, imposed, chance).path[:2])


def each_draw(
    function: Callable[..., Any], state: Future, *shared: Any, draws: int, seed: int, width: int
) -> Iterator[Any]:
    """`function(innovations, state, *shared)` in chunks. A draw is set by number and seed."""
    settings = settings_for(draws * state.years * state.people.size, QUICK_COMPILE)
    batches = (range(first, min(first + _BATCH, draws)) for first in range(0, draws, _BATCH))
    for innovations in in_threads(partial(state.innovations, seed), batches, threads=1):
        yield from in_chunks(function, innovations, state, *shared, width=width, settings=settings)


def shown(solution: Solution) -> Solution:
    """Without the extra year, which is there to give the last date its flows."""
    return jax.device_put(jax.tree.map(lambda values: np.asarray(values)[:-1], solution))


def at_risk(indicator: str, solution: Solution) -> Float[np.ndarray, " sex*cell"]:
    """The weight of a person in the mean of places' rates.

    Women count by their fertility, and a sex for its own life table.
    """
    people = np.asarray(solution.population[:2]).sum(axis=1).mean(axis=0)
    weights = np.ones_like(people)
    if indicator == "total_fertility":
        rates = np.sum(solution.births_by_mother[0], axis=0) / (people[0] + TINY)
        weights[0] = rates + np.append(rates[1:], 0)
        weights[1:] = 0
    elif (sex := indicator.removeprefix("life_expectancy_")) in solution.sexes:
        weights[1 - solution.sexes.index(sex)] = 0
    return weights.ravel()


def _run(state: Future, model: Any, people: Array, imposed: Imposed, innovations: Any) -> Run:
    housing, control = imposed.housing, imposed.control

    def residents(people: Array, date: Any) -> Array:
        """By place, without the special populations, who need no dwellings."""
        own = people if state.special is None else jnp.maximum(people - state.special[date], 0)
        return own.reshape(*jnp.shape(date), -1, *own.shape[-2:])

    def adjust(before: Array, year: Solution, ahead: Array) -> tuple[Solution, dict[str, Array]]:
        year = year if innovations is None else state.disturb(year, innovations, ahead)
        kept, own = {}, year.population
        if housing is not None:
            ends = residents(before, ahead), residents(own, ahead + 1)
            noise = jnp.zeros((1, 3)) if innovations is None else state.spare(innovations)
            year = _with_migrants(year, housing.migrants(*ends, ahead, noise).reshape(own.shape))
        if control is not None:
            kept["added"], kept["missed"] = control.migrants(
                year.population, year.net_migration, ahead
            )
            year = _with_migrants(year, kept["added"])
        if year.places:  # Many places' flows and life tables by age need then not be stored.
            kept["found"] = _of_one_year(model, state.grid, before, year)
        return year, kept | {"imposed": (year.population - own).sum(axis=(-2, -1))}

    is_steered = housing is not None or control is not None
    is_yearly = is_steered or innovations or people.ndim > 2
    solution, kept = state.solve(model, people, adjust if is_yearly else None)
    if (moves := solution.transitions) is not None:  # As a place's moves are part of its migration.
        net = solution.net_migration + moves.sum(axis=1) - moves.sum(axis=2)
        solution = replace(solution, net_migration=net)
    found = kept.get("found") or measure(model, state.grid, solution)
    if is_steered:
        found["control_migration"] = kept["imposed"]
    if housing is not None:
        dates = np.arange(state.years)
        households = housing.households(residents(solution.population[:-1], dates), dates)
        for name, values in zip(
            INDICATORS, (households, households / housing.occupancy[None]), strict=True
        ):
            found[name] = values.reshape(found["births"].shape)
    path = Path(solution.population[:-1], found, kept.get("added"), kept.get("missed"))
    return Run(model, solution, path)


def _of_one_year(model: Any, grid: Grid, before: Array, year: Solution) -> dict[str, Array]:
    ends = {
        "time": year.time - np.array([1.0, 0.0]),
        "population": jnp.stack([before, year.population]),
    }
    year = replace(jax.tree.map(lambda values: values[None], year), **ends)
    return {name: values[0] for name, values in measure(model, grid, year).items()}


def _with_migrants(year: Solution, migrants: Array) -> Solution:
    people, moved = year.population + migrants, year.net_migration + migrants
    return replace(year, population=people, total=people.sum(), net_migration=moved)
