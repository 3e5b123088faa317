"""The indicators of a solution, year by year."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpop.demography import indicators
from jaxpop.rates.law import evaluate
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Grid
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


def measure(model: Model, grid: Grid, solution: Solution) -> dict[str, Float[Array, " year"]]:
    """Each indicator that the model has, for every date of a yearly `solution` but the last.

    Rates and flows belong to the year that starts at that date.
    """
    stocks = of_population(solution, model.growth is None)
    found = {name: values[:-1] for name, values in stocks.items()}
    found["births"] = solution.births.sum(axis=1)
    found["deaths"] = solution.deaths.sum(axis=(1, 2))
    found["net_migration"] = solution.net_migration.sum(axis=(1, 2))
    if model.growth is None:
        people = (solution.population[:-1] + solution.population[1:]) / 2
        # Just short of the middle, so that a year from 1 July takes the rates of its own label.
        dates = solution.time[:-1] + 0.5 - 1e-9
        found |= jax.vmap(lambda *year: period_indicators(model, grid, *year))(dates, people)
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
        together = jnp.average(hazard, axis=0, weights=people + 1e-9)
        found["life_expectancy"] = years_left(together, grid.step)
        if len(grid.sexes) == 2:
            for sex, row in zip(grid.sexes, hazard, strict=True):
                found[f"life_expectancy_{sex}"] = years_left(row, grid.step)
    return found
