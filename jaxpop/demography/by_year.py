"""The indicators of a solution, year by year."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpop._numerics import ROUNDING
from jaxpop.demography import indicators
from jaxpop.rates.law import evaluate
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.places import each_place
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
    if not solution.places:
        found |= {n: x[:-1] for n, x in of_population(solution, model.growth is None).items()}

    def rates(time: Array, before: Array, after: Array) -> dict[str, Array]:
        def of(model: Model, people: Array) -> dict[str, Array]:
            # Just short of the middle, so that a year from 1 July takes the rates of its own label.
            return period_indicators(model, grid, time + 0.5 - ROUNDING, people)

        if solution.places:
            return each_place(of, model, grid, before, time)
        return of(model, (before + after) / 2)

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
        together = jnp.average(hazard, axis=0, weights=people + ROUNDING)
        found["life_expectancy"] = years_left(together, grid.step)
        if len(grid.sexes) == 2:
            for sex, row in zip(grid.sexes, hazard, strict=True):
                found[f"life_expectancy_{sex}"] = years_left(row, grid.step)
    return found
