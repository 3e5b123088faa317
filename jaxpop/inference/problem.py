"""A fit as a function of one vector: its objective, and its Gauss–Newton approximation."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.inference.dense import gram, with_slopes
from jaxpop.inference.likelihood import Family
from jaxpop.rates.law import Penalty
from jaxpop.rates.parameters import Packing

Vector: TypeAlias = Float[Array, " parameter"]
Matrix: TypeAlias = Float[Array, "parameter parameter"]


class Variances(NamedTuple):
    """What weighs the parts of the objective: a dispersion a source, and a variance a prior."""

    sources: Float[Array, " source"]
    priors: Float[Array, " prior"]


class Linear(NamedTuple):
    """The residuals `r` near a point, where `J` is their Jacobian, before weighing by variances."""

    deviance: Float[Array, " source"]
    squares: Float[Array, " source"]
    """`rᵀr` for each source."""
    score: Float[Array, "source parameter"]
    """`Jᵀr`"""
    information: Float[Array, "source parameter parameter"]
    """`JᵀJ`"""
    penalised: Float[Array, " term"]
    penalised_slopes: Float[Array, "parameter term"]
    residuals: tuple[Float[Array, " row"], ...]
    """`r` for each source."""
    slopes: tuple[Float[Array, "parameter row"], ...]
    """`Jᵀ`"""
    scales: tuple[Float[Array, " row"], ...]
    """What turns a difference in counts into `r`."""


def priors_of(tree: Any) -> dict[str, Penalty]:
    """Every penalty in `tree`, by dotted name. The two sexes' terms of one name are joined."""
    found: dict[str, Penalty] = {}

    def visit(node: Any, prefix: tuple[str, ...]) -> None:
        for name, penalty in getattr(node, "penalties", dict)().items():
            key, values = ".".join((*prefix, name)), jnp.ravel(penalty.values)
            if key in found:
                values = jnp.concatenate([found[key].values, values])
            if values.size:
                found[key] = penalty._replace(values=values)
        children = jax.tree.leaves_with_path(
            node, is_leaf=lambda child: child is not node and hasattr(child, "penalties")
        )
        for path, child in children:
            if child is not node and hasattr(child, "penalties"):
                names = jax.tree_util.keystr(path, simple=True, separator=".").split(".")
                visit(child, (*prefix, *(n for n in names if n not in ("female", "male"))))

    visit(tree, ())
    return found


class Prior(NamedTuple):
    name: str
    terms: int
    scale: float
    adaptive: bool


class Problem(eqx.Module):
    """Everything a fit needs, as a pytree: `vmap` over it fits many data sets at once.

    The objective is `Σ deviance / (2·dispersion) + Σ penalised² / (2·variance)`.

    Attributes:
        unknowns: the pytree that holds the parameters, at their starting values.
        predict: from `unknowns` to one array of predictions for each source.
        observed: the counts of each source.
        weights: how much each count matters; zero leaves it out.
    """

    unknowns: Any
    predict: Callable[[Any], tuple[Array, ...]]
    observed: tuple[Array, ...]
    weights: tuple[Array, ...]
    packing: Packing
    families: tuple[Family, ...] = eqx.field(static=True)
    priors: tuple[Prior, ...] = eqx.field(static=True)

    @property
    def prior_of_term(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.priors)), [prior.terms for prior in self.priors])

    def at(self, vector: Vector) -> Any:
        return self.packing.unpack(vector, self.unknowns)

    def penalised(self, vector: Vector) -> Float[Array, " term"]:
        found = priors_of(self.at(vector))
        return jnp.concatenate([jnp.zeros(0), *(found[prior.name].values for prior in self.priors)])

    def deviance(self, predicted: tuple[Array, ...]) -> Float[Array, " source"]:
        parts = zip(self.families, self.observed, predicted, self.weights, strict=True)
        return jnp.stack([weight @ family.deviance(y, mean) for family, y, mean, weight in parts])

    def log_likelihood(self, predicted: tuple[Array, ...], deviance: Array) -> Float[Array, ""]:
        total = jnp.zeros(())
        parts = zip(self.families, self.observed, predicted, self.weights, deviance, strict=True)
        for family, observed, mean, weight, misfit in parts:
            # The likelihood takes its own best dispersion, not the unbiased one of the errors.
            best = misfit / jnp.maximum(jnp.sum(weight > 0, dtype=float), 1)
            dispersion = jnp.maximum(best, family.least_dispersion(observed))
            total += weight @ family.log_likelihood(observed, mean, dispersion)
        return total

    def objective(self, vector: Vector, variances: Variances) -> Float[Array, ""]:
        deviance = self.deviance(self.predict(self.at(vector)))
        return self.weigh(deviance, self.penalised(vector), variances)

    def weigh(self, deviance: Array, penalised: Array, variances: Variances) -> Float[Array, ""]:
        penalty = penalised**2 / variances.priors[self.prior_of_term]
        return ((deviance / variances.sources).sum() + penalty.sum()) / 2

    def linearise(self, vector: Vector) -> tuple[Linear, tuple[Array, ...]]:
        """The approximation at `vector`, and the predictions there."""

        (predicted, penalised), (jacobians, penalised_slopes) = with_slopes(
            lambda vector: (self.predict(self.at(vector)), self.penalised(vector)), vector
        )
        squares, scores, informations, rows = [], [], [], []
        for family, observed, weight, mean, jacobian in zip(
            self.families, self.observed, self.weights, predicted, jacobians, strict=True
        ):
            scale = jnp.sqrt(weight / family.variance(observed, mean))
            residual, slopes = (mean - observed) * scale, jacobian * scale[None, :]
            squares.append(residual @ residual)
            scores.append(slopes @ residual)
            informations.append(gram(slopes))
            rows.append((residual, slopes, scale))
        sums = jnp.stack(squares), jnp.stack(scores), jnp.stack(informations)
        residuals, slopes, scales = zip(*rows, strict=True)
        priors = penalised, penalised_slopes
        return Linear(
            self.deviance(predicted), *sums, *priors, residuals, slopes, scales
        ), predicted

    def probe(
        self, vector: Vector, step: Vector, linear: Linear, variances: Variances
    ) -> tuple[Float[Array, ""], Vector]:
        """The objective after `step`; and `Jᵀ` times what `linear` missed of the residuals."""
        predicted, penalised = self.predict(self.at(vector + step)), self.penalised(vector + step)
        missed = penalised - linear.penalised - step @ linear.penalised_slopes
        bend = linear.penalised_slopes @ (missed / variances.priors[self.prior_of_term])
        for source, (mean, slopes) in enumerate(zip(predicted, linear.slopes, strict=True)):
            residuals = (mean - self.observed[source]) * linear.scales[source]
            missed = residuals - linear.residuals[source] - step @ slopes
            bend += slopes @ missed / variances.sources[source]
        return self.weigh(self.deviance(predicted), penalised, variances), bend

    def prior_precision(self, linear: Linear, variances: Variances) -> Matrix:
        weights = jax.lax.rsqrt(variances.priors)[self.prior_of_term]
        return gram(linear.penalised_slopes * weights[None, :])

    def gradient(self, linear: Linear, variances: Variances) -> Vector:
        pull = linear.penalised / variances.priors[self.prior_of_term]
        return (1 / variances.sources) @ linear.score + linear.penalised_slopes @ pull

    def data_precision(self, linear: Linear, variances: Variances) -> Matrix:
        return jnp.tensordot(1 / variances.sources, linear.information, axes=1)


@eqx.filter_jit
def packed(problem: Problem) -> Vector:
    """The parameters that `problem` holds, as its vector."""
    return problem.packing.pack(problem.unknowns)


@eqx.filter_jit
def describe_priors(unknowns: Any) -> tuple[Prior, ...]:
    """It returns no array, so `jit` computes nothing, and remembers the answer for each shape."""
    found = priors_of(unknowns)
    return tuple(Prior(name, p.values.size, p.scale, p.adaptive) for name, p in found.items())
