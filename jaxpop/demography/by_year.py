"""The indicators of a solution, year by year."""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from jaxpop._numerics import ROUNDING
from jaxpop.demography import indicators
from jaxpop.rates.law import evaluate
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.places import each_place, log_factors
from jaxpop.solvers.schedules import years_left
from jaxpop.solvers.solution import Solution

INDICATORS = (
    "total",
    "median_age",
    "median_size",
    "dependency_ratio",
    "young_dependency_ratio",
    "old_age_dependency_ratio",
    "life_expectancy",
    "life_expectancy_female",
    "life_expectancy_male",
    "total_fertility",
    "births",
    "deaths",
    "net_migration",
)
LABELS = {
    "life_expectancy_female": "life expectancy of women",
    "life_expectancy_male": "life expectancy of men",
    "life_expectancy": "life expectancy",
    "total_fertility": "total fertility",
    "net_migration": "net migration",
}
RETIREMENT = 65
# So many life tables give all others between them to a billionth, if they differ up to tenfold.
_NODES, _LEAST_RANGE = 16, 0.1


def measure(model: Any, grid: Grid, solution: Solution) -> dict[str, Float[Array, "year *place"]]:
    """Each indicator that the model has, for every date of a yearly `solution` but the last.

    Rates and flows belong to the year that starts at that date. Places and states have only those.
    """
    found = {
        "births": solution.births.sum(axis=-1),
        "deaths": solution.deaths.sum(axis=(-2, -1)),
        "net_migration": solution.net_migration.sum(axis=(-2, -1)),
    }
    if solution.states:  # Life expectancy and total fertility would need a multistate table.
        return found
    if solution.places:  # By the balancing equation, so that no draw works it out by age.
        growth = jnp.diff(solution.population.sum(axis=(-2, -1)), axis=0)
        found["net_migration"] = growth - found["births"] + found["deaths"]
    else:
        found |= {n: x[:-1] for n, x in of_population(solution, model.growth is None).items()}

    def rates(time: Array, before: Array, after: Array) -> dict[str, Array]:
        def of(model: Model, people: Array) -> dict[str, Array]:
            # Just short of the middle, so that a year from 1 July takes the rates of its own label.
            return period_indicators(model, grid, time + 0.5 - ROUNDING, people)

        if not solution.places:
            return of(model, (before + after) / 2)
        found = each_place(of, model, grid, before, time)
        if len(grid.sexes) == 2 and not model.local and len(before) > _NODES:
            # Under `jit`, the places' own life tables that these replace are never worked out.
            when = time + 0.5 - ROUNDING, before.sum()
            hazard = evaluate(model.whole.mortality, grid.sexes, grid.ages(), *when)
            lives = _by_level(hazard, log_factors(model, grid, before, time)[0].mortality)
            found |= {f"life_expectancy_{sex}": lives[:, at] for at, sex in enumerate(grid.sexes)}
        return found

    if model.growth is None:
        found |= jax.vmap(rates)(
            solution.time[:-1], solution.population[:-1], solution.population[1:]
        )
    return found


def of_population(solution: Solution, by_age: bool) -> dict[str, Float[Array, " time"]]:
    """The total, the median age and, where there are pensioners, the dependency ratios."""
    found = {"total": solution.total, "median_age": indicators.median_age(solution)}
    if not by_age:
        # Programs know it as `median_age`, so it keeps that name too.
        found["median_size"] = found["median_age"]
    if by_age and solution.age[-1] >= RETIREMENT:
        found["dependency_ratio"] = indicators.dependency_ratio(solution)
        found["young_dependency_ratio"] = indicators.dependency_ratio(solution, of="young")
        found["old_age_dependency_ratio"] = indicators.dependency_ratio(solution, of="old")
    return found


def period_indicators(model: Model, grid: Grid, time: Array, people: Array) -> dict[str, Array]:
    """Total fertility and life expectancy under the rates of one moment."""

    def rate(law: Any, sexes: tuple[str, ...]) -> Array:
        return evaluate(law, sexes, grid.ages(), time, people.sum())

    found = {}
    if model.fertility is not None:
        found["total_fertility"] = rate(model.fertility, ("female",)).sum() * grid.step
    if model.mortality is not None:
        hazard = rate(model.mortality, grid.sexes)
        weights = people + ROUNDING
        together = hazard[0] + (hazard[-1] - hazard[0]) * weights[-1] / (weights[0] + weights[-1])
        found["life_expectancy"] = years_left(together, grid.step)
        if len(grid.sexes) == 2:
            names = (f"life_expectancy_{sex}" for sex in grid.sexes)
            found |= dict(zip(names, years_left(hazard, grid.step), strict=True))
    return found


def _by_level(
    hazard: Float[Array, "sex cell"], logs: Float[Array, "place sex"]
) -> Float[Array, "place sex"]:
    """Life expectancy under `hazard·exp(logs)`, by Chebyshev interpolation of its logarithm."""
    lowest, highest = (jax.lax.stop_gradient(x(logs, 0, keepdims=True)) for x in (jnp.min, jnp.max))
    middle, half = (lowest + highest) / 2, (highest - lowest) / 2 + _LEAST_RANGE
    nodes = chebyshev.chebpts1(_NODES)
    lives = years_left(hazard[None] * jnp.exp(middle + half * nodes[:, None])[..., None], 1.0)
    coefficients = np.linalg.inv(np.vander(nodes)) @ jnp.log(lives)
    position = (logs - middle) / half
    return jnp.exp(reduce(lambda value, term: value * position + term[None], coefficients, 0.0))
