"""A fit in a demographer's terms: life expectancy, total fertility and net migration."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.demography.by_year import period_indicators
from jaxpop.fitting.objective.problem import Problem
from jaxpop.fitting.optimum import Optimum
from jaxpop.fitting.setup import Parameters, Setup
from jaxpop.solvers.grid import Grid

LABELS = {
    "life_expectancy_female": "life expectancy of women",
    "life_expectancy_male": "life expectancy of men",
    "life_expectancy": "life expectancy",
    "total_fertility": "total fertility",
    "net_migration": "net migration",
}


class Figure(NamedTuple):
    estimate: float
    standard_error: float


def yearly_rates(setup: Setup) -> dict[str, Float[np.ndarray, " year"]]:
    """Life expectancy and total fertility in each fitted year, by the keys of `LABELS`."""
    work = jit_with_options(_yearly_rates, RUN_ONCE)
    return jax.device_get(work(setup.parameters, setup.grid, _middles(setup)))


def key_figures(inside: Optimum) -> dict[str, Figure]:
    """Those of the last fitted year, and its net migrants, with errors by the delta method."""
    work = jit_with_options(_with_gradients, RUN_ONCE)
    gradients, values = jax.device_get(work(inside.problem, _middles(inside.setup)[-1:]))
    errors = {name: np.sqrt(abs(g @ inside.covariance @ g)) for name, g in gradients.items()}
    return {n: Figure(float(values[n]), float(errors[n])) for n in LABELS if n in values}


def _middles(setup: Setup) -> Float[np.ndarray, " year"]:
    """Just short of each middle, so that a year from 1 July takes the rates of its own label."""
    end = setup.tables["population"].year.max()
    return np.maximum(np.arange(end - 0.5, setup.time - 0.5, -1.0)[::-1] - 1e-9, setup.time)


def _yearly_rates(parameters: Parameters, grid: Grid, times: Array) -> dict[str, Array]:
    people = parameters.start.people
    found = jax.vmap(lambda time: period_indicators(parameters, grid, time, people))(times)
    return {name: values for name, values in found.items() if f"{name}_female" not in found}


def _with_gradients(problem: Problem, time: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    predictor = problem.predict
    grid = predictor.grid  # pyright: ignore[reportFunctionMemberAccess]

    def figures(vector: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        parameters = problem.at(vector)
        found = {name: x[0] for name, x in _yearly_rates(parameters, grid, time).items()}
        moved = predictor.solve(parameters).net_migration  # pyright: ignore[reportFunctionMemberAccess]
        last_year = moved[-max(round(1 / grid.step), 1) :]
        found["net_migration"] = jnp.sum(last_year) / (len(last_year) * grid.step)
        return found, found

    return jax.jacrev(figures, has_aux=True)(problem.transform.pack(problem.parameters))
