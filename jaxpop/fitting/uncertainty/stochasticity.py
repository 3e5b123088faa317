"""How far demographic stochasticity alone would move a fit's estimates.

Wide age groups leave too few bands of cohorts to show how cohorts vary, so a sandwich estimate
from the residuals is too small. The model itself gives a floor: each birth, death and move is a
Poisson event, which changes its own count and every later count of its cohort.
"""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jaxpop._numerics import TINY
from jaxpop.fitting.objective.problem import Problem
from jaxpop.fitting.optimisers.state import State
from jaxpop.fitting.setup import Setup
from jaxpop.observation.operators import time_weights
from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import membership
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.solution import Solution

_SEXES_OF_BIRTHS = ("female", "male")


def has_few_cohorts(setup: Setup, problem: Problem) -> bool:
    """Whether people are counted in wide groups, and no term with a prior stands for chance."""
    counts = setup.tables["population"]
    is_wide = np.median(counts.age_end - counts.age) > 1.5 * max(setup.grid.width, 1)
    is_by_age = setup.parameters.growth is None and not setup.states
    return bool(is_wide and is_by_age and counts.value.max() > 1 and not problem.priors)


def variance_from_chance(
    setup: Setup, problem: Problem, state: State, root: Float[np.ndarray, "parameter direction"]
) -> Float[np.ndarray, " parameter"]:
    """The variance of each estimate, where `root·rootᵀ` is their covariance by the curvature."""
    influence = {}
    for at, (family, observed) in enumerate(zip(problem.families, problem.observed, strict=True)):
        scale = np.sqrt(problem.weights[at] / family.variance(observed, state.predicted[at]))
        scores = state.jacobian[at] * scale[None, :] / state.variances.sources[at]
        influence[family.source] = scores.T @ root @ root.T
    solution = problem.predict.solve(setup.parameters)  # pyright: ignore[reportFunctionMemberAccess]
    return np.nan_to_num(_summed_over_events(setup.tables, influence, solution, setup.grid))


def _summed_over_events(
    tables: Mapping[str, Rows],
    influence: Mapping[str, Float[np.ndarray, "row parameter"]],
    solution: Solution,
    grid: Grid,
) -> Float[np.ndarray, " parameter"]:
    """`Σ events·effect²`, where one more in a count moves the estimates by its `influence`."""
    people, time = np.asarray(solution.population), float(solution.time[0])
    steps, size = len(people) - 1, influence["population"].shape[1]

    def on_grid(source: str, grid: Grid = grid) -> Float[np.ndarray, "time sex cell parameter"]:
        """The influence of one more person or event in each cell, through its own count."""
        shape = steps + (source == "population"), len(grid.sexes), grid.cells, size
        if source not in tables:
            return np.zeros(shape)
        rows = tables[source]
        when = time_weights(np.column_stack([rows.year, rows.year_end]), grid, time, steps)
        where = membership(rows, grid)
        parts = [where[at > 0].T @ (at[:, None] * influence[source])[at > 0] for at in when.T]
        return np.reshape(parts, shape)

    deaths, counted, of_death = np.asarray(solution.deaths), *map(on_grid, ("population", "deaths"))
    dying = np.clip(2 * deaths / (people[:-1] + people[1:] + TINY), 0, 1)[..., None]
    # The influence of one more person through all later counts, worked backwards along cohorts.
    person = counted.copy()
    for step in reversed(range(steps)):
        person[step] += (1 - dying[step]) * _older(person[step + 1]) + dying[step] * of_death[step]
    # After an event in a cell, its cohort ends the step in that cell or the next.
    later = (person[1:] + _older(person[1:])) / 2

    net, arrivals = on_grid("net_migration") + later, np.asarray(solution.immigration)
    departures = np.asarray(solution.emigration)
    others = np.abs(np.asarray(solution.net_migration) - arrivals + departures)
    events = [
        (deaths, of_death - later),
        (arrivals, on_grid("immigration") + net),
        (departures, on_grid("emigration") - net),
        (others, net),
    ]
    variance = sum(np.tensordot(count, effect**2, 3) for count, effect in events)

    # A given series of births is an input, with no chance in it.
    mothers, births = np.asarray(solution.births_by_mother), np.asarray(solution.births)
    shares = births / (births.sum(axis=1, keepdims=True) + TINY)
    by_sex = grid._replace(sexes=grid.sexes if len(grid.sexes) == 2 else _SEXES_OF_BIRTHS)
    of_birth = on_grid("births", by_sex) + person[1:, :, :1]
    shares = shares if len(grid.sexes) == 2 else np.full((steps, 2), 0.5)
    return variance + np.tensordot(shares[:, :, None] * mothers[:, None, :], of_birth**2, 3)


def _older(values: np.ndarray) -> np.ndarray:
    """What holds one cell further up. The open cell is its own successor."""
    return np.concatenate([values[..., 1:, :], values[..., -1:, :]], axis=-2)
