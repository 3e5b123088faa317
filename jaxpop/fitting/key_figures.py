"""A fit in a demographer's terms: life expectancy, total fertility and net migration."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.demography.by_year import LABELS, period_indicators
from jaxpop.fitting.optimum import Optimum
from jaxpop.fitting.setup import Parameters, Setup
from jaxpop.observation.periods import straddles
from jaxpop.observation.rows import SAME_DATE
from jaxpop.rates.parameters import Transform
from jaxpop.solvers.grid import Grid, rates_at

QUARTERS = np.arange(1, 8, 2) / 8
"""The middles of a year's quarters. A year's rate is the mean of the rates at these moments."""
_SOURCES = "deaths", "births"


class Figure(NamedTuple):
    estimate: float
    standard_error: float


def yearly_rates(setup: Setup) -> dict[str, Float[np.ndarray, " year"]]:
    """Life expectancy and total fertility in each fitted year, by the keys of `LABELS`."""
    work = jit_with_options(_yearly_rates, RUN_ONCE)
    years = (fitted_years(setup, source) for source in _SOURCES)
    return jax.device_get(work(setup.parameters, setup.grid, *years))


def key_figures(inside: Optimum) -> dict[str, Figure]:
    """Those of the last fitted year, and its net migrants, with errors by the delta method."""
    setup, solution = inside.setup, inside.solution
    years = (fitted_years(setup, source)[-1:] for source in _SOURCES)
    moved = np.asarray(solution.net_migration)[-max(round(1 / setup.grid.step), 1) :]
    middle = float(np.mean(np.asarray(solution.time)[-len(moved) - 1 :]))
    last = inside.people_at(middle), np.asarray(middle), *years
    arguments = inside.problem.transform, setup.parameters, setup.grid, *last
    gradients = jax.device_get(jit_with_options(_gradients, RUN_ONCE)(*arguments))
    values = {name: x[-1] for name, x in yearly_rates(setup).items()}
    values["net_migration"] = moved.sum() / (len(moved) * setup.grid.step)
    errors = {name: np.sqrt(abs(g @ inside.covariance @ g)) for name, g in gradients.items()}
    return {n: Figure(float(values[n]), float(errors[n])) for n in LABELS if n in values}


def fitted_years(setup: Setup, source: str) -> Float[np.ndarray, " year"]:
    """When each fitted year of the rate behind `source` begins.

    The years run from count to count, unless `source` has other periods. They are then the
    calendar years in which the counts fall.
    """
    counts = setup.tables["population"]
    years = max(math.ceil(counts.year.max() - setup.time - SAME_DATE), 1)
    starts = counts.year.max() - np.arange(years, 0, -1)
    is_apart = straddles(setup.tables.get(source, counts), counts)
    return np.floor(starts + SAME_DATE) if is_apart else starts


def _yearly_rates(
    parameters: Parameters, grid: Grid, of_deaths: Array, of_births: Array
) -> dict[str, Array]:
    def means(years: Array, model: Parameters) -> dict[str, Array]:
        at = partial(period_indicators, model, grid, people=parameters.start.people)
        found = jax.vmap(jax.vmap(at))(years[:, None] + QUARTERS[None, :])
        return {name: values.mean(axis=1) for name, values in found.items()}

    found = means(of_deaths, replace(parameters, fertility=None))
    found |= means(of_births, replace(parameters, mortality=None))
    return {name: values for name, values in found.items() if f"{name}_female" not in found}


def _gradients(
    transform: Transform, fitted: Parameters, grid: Grid, people: Array, time: Array, *years: Array
) -> dict[str, Array]:
    """Migrants are rates times the fitted `people`, whose own error is far smaller."""

    def figures(vector: Array) -> dict[str, Array]:
        parameters = transform.unpack(vector, fitted)
        found = {name: x[0] for name, x in _yearly_rates(parameters, grid, *years).items()}
        rates = rates_at(parameters, grid, grid.ages(), time, people.sum())
        terms = zip(rates[1:], (1.0, people, 1.0, -people), strict=True)
        moved = (jnp.sum(rate * by) for rate, by in terms if rate is not None)
        return found | {"net_migration": sum(moved, jnp.zeros(()))}

    return jax.jacrev(figures)(transform.pack(fitted))
