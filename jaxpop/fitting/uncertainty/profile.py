"""`profile`: how much worse the best fit gets as one parameter is moved."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from jaxpop._runtime.threads import one_blas_thread
from jaxpop.errors import InputError
from jaxpop.fitting.objective.problem import Problem, Variances, Vector, packed
from jaxpop.fitting.optimisers.rounds import Method, optimise
from jaxpop.fitting.optimisers.state import CONVERGED
from jaxpop.fitting.result import Fit, optimum, require_fit
from jaxpop.rates.parameters import Transform

__all__ = ["Profile", "profile"]

_REACH = np.linspace(-4, 4, 17)
"""The default values, in standard errors from the estimate."""

_MOST_STEPS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """What `profile` returns.

    Attributes:
        parameter: its name.
        estimate: its fitted value.
    """

    parameter: str
    estimate: float
    _values: Float[np.ndarray, " value"]
    _deviance: Float[np.ndarray, " value"]
    _converged: Bool[np.ndarray, " value"]

    def to_frame(self) -> pd.DataFrame:
        """For each `value`, the `deviance` above that of the fit and whether it `converged`."""
        columns = {"value": self._values, "deviance": self._deviance, "converged": self._converged}
        return pd.DataFrame(columns)

    @property
    def interval(self) -> tuple[float, float]:
        """Where the deviance first reaches 3.84: a 95% interval. NaN on a side where it doesn't."""
        return self._crossing(-1), self._crossing(1)

    def _crossing(self, side: int) -> float:
        usable = self._converged & (side * (self._values - self.estimate) > 0)
        values = np.append(self.estimate, self._values[usable][::side])
        # The root of the deviance is nearly a straight line, so few values are needed.
        roots = np.sqrt(np.maximum(np.append(0.0, self._deviance[usable][::side]), 0))
        limit = NormalDist().inv_cdf(0.975)
        for at in np.flatnonzero(roots >= limit):
            return float(np.interp(limit, roots[at - 1 : at + 1], values[at - 1 : at + 1]))
        return math.nan

    def __repr__(self) -> str:
        lower, upper = self.interval
        return (
            f"<Profile of {self.parameter}: {self.estimate:.6g} (95%: {lower:.6g} to {upper:.6g})>"
        )


@one_blas_thread
def profile(fit: Fit, parameter: str, values: Any = None) -> Profile:
    """Hold `parameter` at each of `values`, and fit all the others again.

    The deviance is twice the rise in the fit's objective, with its dispersions and smoothness
    held. Where errors along cohorts widen the standard error, it is scaled down to match.

    Args:
        fit: what `fit` returned.
        parameter: a name in `fit.parameters`.
        values: by default 17, out to four standard errors on each side; for a positive parameter
            they are evenly spaced in its logarithm, within a factor of 55.
    """
    require_converged(fit, "profile")
    if parameter not in fit.parameters.index:
        known = ", ".join(dict.fromkeys(name.split("[")[0] for name in fit.parameters.index))
        raise InputError(
            f"{parameter!r} is not one free parameter. The fit has: {known}. "
            "Name an element of an array with its index, as in the fit's parameters."
        )
    whole, index = optimum(fit).problem, list(fit.parameters.index).index(parameter)
    positive, estimate = (
        whole.transform.is_positive[index],
        float(fit.parameters["estimate"].to_numpy()[index]),
    )
    best = np.asarray(packed(whole))
    error = fit.parameters["standard_error"].to_numpy()[index] / (estimate if positive else 1)
    if values is None:
        pace = error if np.isfinite(error) else 0.25 * (1 if positive else abs(estimate) or 1)
        points = best[index] + _REACH * (min(pace, 1.0) if positive else pace)
    else:
        points = _points(values, parameter, positive)

    others = replace(
        whole, transform=Transform.of(whole.parameters, (*optimum(fit).setup.freeze, parameter))
    )
    lowest = _hold(whole, others, best, optimum(fit).variances)[1]
    deviance, converged = np.empty(len(points)), np.empty(len(points), dtype=bool)
    below = points < best[index]
    # Walking outwards lets each fit start from its neighbour.
    for side in (np.flatnonzero(below)[::-1], np.flatnonzero(~below)):
        vector = best.copy()
        for at in side:
            vector[index] = points[at]
            held = jax.device_get(_hold(whole, others, vector, optimum(fit).variances))
            deviance[at], converged[at] = 2 * (held[1] - lowest), held[2] == CONVERGED
            if converged[at]:
                vector = np.insert(held[0], index, points[at])
    if np.isfinite(error):
        deviance *= optimum(fit).covariance[index, index] / error**2
    return Profile(parameter, estimate, np.exp(points) if positive else points, deviance, converged)


def require_converged(fit: Fit, verb: str) -> None:
    require_fit(fit, verb)
    if not fit.converged:
        raise InputError(f"{verb} starts from an optimum. {fit.notes[0]}")


def _points(values: Any, parameter: str, positive: bool) -> np.ndarray:
    try:
        points = np.unique(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        points = np.zeros(0)
    if not (points.size and np.isfinite(points).all()):
        raise InputError(f"values are finite numbers; got {values!r}.")
    if positive and points[0] <= 0:
        raise InputError(f"{parameter} is positive; got the value {points[0]:g}.")
    return np.log(points) if positive else points


@eqx.filter_jit
def _hold(
    whole: Problem, others: Problem, vector: Any, variances: Variances
) -> tuple[Vector, Array, Array]:
    """The best fit of the `others`, from the point `vector` of the `whole` problem."""
    problem = replace(others, parameters=whole.at(vector))
    method = Method("gauss-newton", estimate_variances=False)
    state = optimise(problem, method, _MOST_STEPS, variances)
    return state.vector, state.objective, state.status
