"""What the rest of the package may know of a fit, beyond what its user sees."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Float

from jaxpop.fitting.objective.problem import Problem, Variances
from jaxpop.fitting.setup import Setup
from jaxpop.rates.law import as_floats
from jaxpop.solvers.solution import Solution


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
            return self.problem.predict.solve(self.setup.parameters)  # pyright: ignore[reportFunctionMemberAccess]

    @property
    def variances(self) -> Variances:
        sources = [self.dispersion[family.source] for family in self.problem.families]
        priors = [self.smoothing[prior.name] ** 2 for prior in self.problem.priors]
        return Variances(as_floats(sources), as_floats(priors))

    def people_at(self, date: float) -> Float[np.ndarray, "sex age"]:
        """The fitted population, interpolated between steps."""
        times, people = np.asarray(self.solution.time), np.asarray(self.solution.population)
        weights = np.maximum(1 - np.abs(times - max(date, times[0])) / self.setup.grid.step, 0)
        return np.tensordot(weights, people, axes=1)


concretely = jax.core.eval_context  # pyright: ignore[reportAttributeAccessIssue]
"""Within it, arrays are computed at once, even under a user's `jit`, and so can be cached."""
