"""A user's own observations: any function of the solution, and a likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Array

from jaxpop._display import Compact
from jaxpop._numerics import SLIGHT, TINY
from jaxpop.errors import InputError
from jaxpop.observation.likelihoods import Family
from jaxpop.rates.law import Floats, as_floats, given
from jaxpop.solvers.solution import Solution

_OPTIONS = {"normal": "error", "poisson": None, "binomial": "trials", "negative-binomial": "size"}
# A prediction is kept this far inside its range, where a logarithm would be infinite.
_INSIDE = 1e-12


class Observation(Compact):
    """Something observed that the solution predicts, such as a survey's proportions or an index.

    Args:
        function: from the `Solution` to an array shaped as `values`. If it is an equinox module,
            its parameters are fitted too, as a law's are.
        values: what was observed. NaN is missing.
        likelihood: "normal", "poisson", "binomial", "negative-binomial"; or your own
            `log_likelihood(observed, predicted)`, by element, highest where the two are equal.
        error: the standard errors of "normal" values. Without them, one variance is estimated.
        trials: the sample sizes of "binomial" values, which are proportions.
        size: of "negative-binomial" counts, whose variance is `mean + mean²/size`.
    """

    function: Any
    values: Floats = given()
    weights: Floats = given()
    likelihood: Any = eqx.field(static=True, default="normal")
    size: float | None = eqx.field(static=True, default=None)

    def __init__(
        self,
        function: Callable[[Solution], Any],
        values: Any,
        likelihood: str | Callable[[Array, Array], Array] = "normal",
        *,
        error: Any = None,
        trials: Any = None,
        size: float | None = None,
    ) -> None:
        if not (callable(likelihood) or likelihood in _OPTIONS):
            raise InputError(
                f"likelihood is a function or one of {[*_OPTIONS]}; got {likelihood!r}."
            )
        values, weights = np.asarray(values, float), 1.0
        for name, option in {"error": error, "trials": trials, "size": size}.items():
            is_wanted = isinstance(likelihood, str) and _OPTIONS[likelihood] == name
            if is_wanted != (option is not None) and not (is_wanted and name == "error"):
                verb = "needs" if is_wanted else "takes no"
                raise InputError(f"The likelihood {likelihood} {verb} {name}.")
            if option is not None:
                option = np.broadcast_to(np.asarray(option, float), values.shape)
                if not (option[~np.isnan(values)] > 0).all():
                    raise InputError(f"{name} must be positive wherever a value is observed.")
                option = np.where(np.isnan(values), 1, option)
                weights = {"error": option**-2.0, "trials": option}.get(name, 1.0)
        seen, is_free = values[~np.isnan(values)], callable(likelihood) or likelihood == "normal"
        most = 1 if likelihood == "binomial" else np.inf
        if not (
            seen.size
            and np.isfinite(seen).all()
            and (is_free or 0 <= seen.min() <= seen.max() <= most)
        ):
            kind = "numbers" if is_free else "proportions" if most == 1 else "counts"
            raise InputError(
                f"The values of a likelihood {likelihood} are {kind}, and not all missing."
            )
        # `jit` knows a function by its identity, and the variables that it reads may have changed.
        self.function = function if isinstance(function, eqx.Module) else partial(function)
        self.values = as_floats(np.where(np.isnan(values), seen.mean(), values))
        self.weights = as_floats(np.where(np.isnan(values), 0.0, weights))
        self.likelihood = (
            "least-squares" if likelihood == "normal" and error is None else likelihood
        )
        self.size = None if size is None else float(size)

    def _predict(self, solution: Solution, name: str) -> Array:
        if (predicted := as_floats(self.function(solution))).shape != self.values.shape:
            raise InputError(
                f'The function of "{name}" gives the shape {predicted.shape}, and its values have '
                f"{self.values.shape}. The solution has {len(solution.time)} dates."
            )
        return predicted.ravel()

    def _family(self, name: str) -> Any:
        is_usual = self.likelihood in ("least-squares", "poisson")
        return (
            Family(self.likelihood, name) if is_usual else Stated(self.likelihood, name, self.size)
        )


@dataclass(frozen=True)
class Stated:
    """As a `Family`, for a likelihood with nothing left to estimate."""

    likelihood: Any
    source: str
    size: float | None
    has_dispersion: bool = False

    def log_likelihood(self, observed: Array, mean: Array, dispersion: Any = None) -> Array:
        """Up to a constant."""
        if callable(self.likelihood):
            return as_floats(self.likelihood(observed, mean))
        if self.likelihood == "normal":
            return -((observed - mean) ** 2) / 2
        if self.size is None:
            mean = jnp.clip(mean, _INSIDE, 1 - _INSIDE)
            return xlogy(observed, mean) + xlog1py(1 - observed, -mean)
        mean = jnp.maximum(mean, _INSIDE)
        return xlogy(observed, mean) - (observed + self.size) * jnp.log(mean + self.size)

    def deviance(self, observed: Array, mean: Array) -> Array:
        return 2 * (self.log_likelihood(observed, observed) - self.log_likelihood(observed, mean))

    def variance(self, observed: Array, mean: Array) -> Array:
        """The miss over its score, which is the variance itself in an exponential family."""
        near = SLIGHT * (jnp.abs(observed) + SLIGHT)
        mean = jnp.where(jnp.abs(mean - observed) < near, observed + near, mean)
        if self.likelihood == "binomial":
            return jnp.maximum(mean * (1 - mean), _INSIDE)
        score = jax.grad(lambda mean: self.log_likelihood(observed, mean).sum())(mean)
        return jnp.abs(observed - mean) / (jnp.abs(score) + TINY)

    def usual_dispersion(self, observed: Array) -> Array:
        return jnp.ones(())

    least_dispersion = usual_dispersion
