"""What the rest of the package may know of a fit, beyond what its user sees."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import TINY
from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.fitting.objective.linear_algebra import with_jacobian
from jaxpop.fitting.objective.problem import Problem, Variances
from jaxpop.fitting.setup import Predictor, Setup
from jaxpop.rates.law import as_floats
from jaxpop.solvers.places import vital_rates
from jaxpop.solvers.solution import Solution

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Optimum:
    """The problem that a fit solved, and where it stopped.

    Attributes:
        setup: with the parameters at their fitted values.
        fitted: the fitted counts of each source.
        covariance: of the packed vector, from the curvature.
    """

    setup: Setup
    fitted: dict[str, np.ndarray]
    covariance: Float[np.ndarray, "parameter parameter"]
    dispersion: dict[str, float]
    smoothing: dict[str, float]

    @cached_property
    def problem(self) -> Problem:
        with concretely():
            return self.setup.problem()

    @cached_property
    def solution(self) -> Solution:
        with concretely():
            solve = jit_with_options(Predictor.solve, RUN_ONCE)
            return solve(self.problem.predict, self.setup.parameters)

    @property
    def variances(self) -> Variances:
        sources = [self.dispersion[family.source] for family in self.problem.families]
        priors = [self.smoothing[prior.name] ** 2 for prior in self.problem.priors]
        return Variances(as_floats(sources), as_floats(priors))

    def people_at(self, date: float) -> Float[np.ndarray, "sex age"]:
        """The fitted population, interpolated between steps."""
        return np.tensordot(self._weights(date), np.asarray(self.solution.population), axes=1)

    def vital_rates(
        self, years: np.ndarray
    ) -> tuple[Float[np.ndarray, "year sex cell"], Float[np.ndarray, "year cell"]]:
        """In the year from each date: each cohort's death rate, and births per woman by age."""
        people = np.array([self.people_at(year) for year in years])
        rates = jit_with_options(vital_rates, RUN_ONCE)
        return jax.device_get(rates(self.setup.parameters.model, self.setup.grid, people, years))

    def log_jacobian_at(self, date: float) -> Float[np.ndarray, "sex age parameter"]:
        """How the log of `people_at(date)` moves with the packed vector."""
        slopes = np.asarray(jit_with_options(_people_jacobian)(self.problem, self._weights(date)))
        people = self.people_at(date)
        return slopes.T.reshape(*people.shape, -1) / (people[..., None] + TINY)

    def _weights(self, date: float) -> Float[np.ndarray, " time"]:
        times = np.asarray(self.solution.time)
        return np.maximum(1 - np.abs(times - max(date, times[0])) / self.setup.grid.step, 0)


def _people_jacobian(problem: Problem, weights: Array) -> Float[Array, "parameter cell"]:
    def people(vector: Array) -> Array:
        solution = problem.predict.solve(problem.at(vector))  # pyright: ignore[reportFunctionMemberAccess]
        return jnp.tensordot(weights, solution.population, 1).ravel()

    return with_jacobian(people, problem.transform.pack(problem.parameters))[1]


concretely = jax.core.eval_context  # pyright: ignore[reportAttributeAccessIssue]
"""Within it, arrays are computed at once, even under a user's `jit`, and so can be cached."""


def kept(compute: Callable[[Any], Value]) -> "cached_property[Value]":
    """A cached property that holds real arrays even if it is first read inside `jit`."""

    @wraps(compute)
    def at_once(owner: Any) -> Value:
        with concretely():
            return compute(owner)

    return cached_property(at_once)
