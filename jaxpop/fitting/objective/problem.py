"""A fit as a function of one vector: its objective, and its Gauss–Newton approximation."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.fitting.objective.blocks import Blocks, blocks_of
from jaxpop.fitting.objective.linear_algebra import gram, with_jacobian
from jaxpop.fitting.objective.penalties import Prior, Scales, priors_of
from jaxpop.fitting.objective.penalties import describe_priors as describe_priors
from jaxpop.observation.likelihoods import Family
from jaxpop.rates.basis import backend
from jaxpop.rates.law import as_floats
from jaxpop.rates.parameters import Transform

Vector: TypeAlias = Float[Array, " parameter"]
Matrix: TypeAlias = Float[Array, "parameter parameter"]


class Variances(NamedTuple):
    """What weighs the parts of the objective: a dispersion a source, and a variance a prior."""

    sources: Float[Array, " source"]
    priors: Float[Array, " prior"]


class Linearisation(NamedTuple):
    """The residuals `r` near a point, where `J` is their Jacobian, before weighing by variances."""

    deviance: Float[Array, " source"]
    squares: Float[Array, " source"]
    """`rᵀr` for each source."""
    score: Float[Array, "source parameter"]
    """`Jᵀr`"""
    information: Float[Array, "source parameter parameter"]
    """`JᵀJ`"""
    penalised: Float[Array, " term"]
    penalised_jacobian: Float[Array, "parameter term"]
    residuals: tuple[Float[Array, " row"], ...]
    """`r` for each source."""
    jacobian: tuple[Float[Array, "parameter row"], ...]
    """`Jᵀ`"""
    scales: tuple[Float[Array, " row"], ...]
    """What turns a difference in counts into `r`."""
    prior_scales: Scales | None = None
    """Only where a prior is standardised."""


class Problem(eqx.Module):
    """Everything a fit needs, as a pytree: `vmap` over it fits many data sets at once.

    The objective is `Σ deviance / (2·dispersion) + Σ penalised² / (2·variance) + Σ log s`,
    where `s` is the scale of each term of a standardised prior.

    Attributes:
        parameters: the pytree of what is fitted, at their starting values.
        predict: from `parameters` to one array of predictions for each source.
        observed: the counts of each source.
        weights: how much each count matters; zero leaves it out.
        least_error: the least noise of the first source, as a share of its mean count.
    """

    parameters: Any
    predict: Callable[[Any], tuple[Array, ...]]
    observed: tuple[Array, ...]
    weights: tuple[Array, ...]
    transform: Transform
    families: tuple[Family, ...] = eqx.field(static=True)
    priors: tuple[Prior, ...] = eqx.field(static=True)
    least_error: float = eqx.field(static=True, default=0.0)

    @property
    def prior_of_term(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.priors)), [prior.terms for prior in self.priors])

    @property
    def blocks(self) -> Blocks:
        return blocks_of(self.priors, self.transform.slots)

    @property
    def has_scales(self) -> bool:
        return any(prior.standardised for prior in self.priors)

    def at(self, vector: Vector) -> Any:
        return self.transform.unpack(vector, self.parameters)

    def penalised(self, vector: Vector) -> Float[Array, " term"]:
        found = priors_of(self.at(vector))
        terms = (
            found[p.name].values / found[p.name].scale if p.standardised else found[p.name].values
            for p in self.priors
        )
        return jnp.concatenate([jnp.zeros(0), *terms])

    def log_scales(self, vector: Vector) -> Float[Array, " term"]:
        found = priors_of(self.at(vector)) if self.has_scales else {}
        logs = (
            jnp.log(found[p.name].scale) if p.standardised else jnp.zeros(p.terms)
            for p in self.priors
        )
        return jnp.concatenate([jnp.zeros(0), *logs])

    def prior_variances(self, variances: Variances) -> Float[Array, " prior"]:
        """A standardised prior's is 1, whatever scale a fit has reported for it."""
        standardised = np.array([prior.standardised for prior in self.priors], dtype=bool)
        return backend(variances.priors).where(standardised, 1.0, variances.priors)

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

    def objective(
        self, vector: Vector, variances: Variances, scales: Scales | None = None
    ) -> Float[Array, ""]:
        """Minus the log of the joint density; given `scales`, of the one that a fit maximises."""
        deviance = self.deviance(self.predict(self.at(vector)))
        squares = self.weigh(deviance, self.penalised(vector), variances)
        return squares + self.normaliser(vector, scales)

    def weigh(self, deviance: Array, penalised: Array, variances: Variances) -> Float[Array, ""]:
        penalty = penalised**2 / self.prior_variances(variances)[self.prior_of_term]
        return ((deviance / variances.sources).sum() + penalty.sum()) / 2

    def normaliser(self, vector: Vector, scales: Scales | None) -> Float[Array, ""]:
        logs = self.log_scales(vector)
        return logs.sum() if scales is None else scales.normaliser(logs)

    def parts(self, vector: Vector, deviance: Array | None = None) -> Float[Array, " part"]:
        """The objective before weighing: deviances, each prior's squares, and the normaliser."""
        if deviance is None:
            deviance = self.deviance(self.predict(self.at(vector)))
        of_prior = 1.0 * (self.prior_of_term[:, None] == np.arange(len(self.priors)))
        squares = self.penalised(vector) ** 2 @ of_prior
        return jnp.concatenate([deviance, squares, self.normaliser(vector, None)[None]])

    def part_weights(self, variances: Variances) -> Any:
        """What `parts` are multiplied by. They are NumPy's if `variances` are."""
        xp = backend(variances.sources)
        halves = 0.5 / xp.concatenate([variances.sources, self.prior_variances(variances)])
        return xp.append(halves, 1.0)

    def linearise(self, vector: Vector) -> tuple[Linearisation, tuple[Array, ...]]:
        """The approximation at `vector`, and the predictions there."""

        (predicted, penalised), (derivatives, penalised_jacobian) = with_jacobian(
            lambda vector: (self.predict(self.at(vector)), self.penalised(vector)), vector
        )
        squares, scores, informations, rows = [], [], [], []
        for family, observed, weight, mean, unscaled in zip(
            self.families, self.observed, self.weights, predicted, derivatives, strict=True
        ):
            scale = jnp.sqrt(weight / family.variance(observed, mean))
            residual, jacobian = (mean - observed) * scale, unscaled * scale[None, :]
            squares.append(residual @ residual)
            scores.append(jacobian @ residual)
            informations.append(gram(jacobian))
            rows.append((residual, jacobian, scale))
        sums = jnp.stack(squares), jnp.stack(scores), jnp.stack(informations)
        residuals, jacobian, scales = zip(*rows, strict=True)
        linear = Linearisation(
            self.deviance(predicted),
            *sums,
            penalised,
            penalised_jacobian,
            residuals,
            jacobian,
            scales,
        )
        if self.has_scales:
            logs, log_jacobian = with_jacobian(self.log_scales, vector)
            linear = linear._replace(prior_scales=Scales(logs, log_jacobian, jnp.zeros_like(logs)))
        return linear, predicted

    def probe(
        self, vector: Vector, step: Vector, linear: Linearisation, variances: Variances
    ) -> tuple[Float[Array, ""], Vector]:
        """The objective after `step`; and `Jᵀ` times what `linear` missed of the residuals."""
        predicted, penalised = self.predict(self.at(vector + step)), self.penalised(vector + step)
        missed = penalised - linear.penalised - step @ linear.penalised_jacobian
        term_variances = self.prior_variances(variances)[self.prior_of_term]
        bend = linear.penalised_jacobian @ (missed / term_variances)
        for source, (mean, jacobian) in enumerate(zip(predicted, linear.jacobian, strict=True)):
            residuals = (mean - self.observed[source]) * linear.scales[source]
            missed = residuals - linear.residuals[source] - step @ jacobian
            bend += jacobian @ missed / variances.sources[source]
        squares = self.weigh(self.deviance(predicted), penalised, variances)
        return squares + self.normaliser(vector + step, linear.prior_scales), bend

    def prior_precision(self, linear: Linearisation, variances: Variances) -> Matrix:
        if not (self.priors and self.transform.size):
            return jnp.zeros((self.transform.size,) * 2)
        blocks, of_term = self.blocks, self.prior_variances(variances)[self.prior_of_term]
        precision = blocks.dense(
            blocks.precisions(blocks.of_jacobian(linear.penalised_jacobian), of_term)
        )
        if linear.prior_scales is None:
            return precision
        # The squared terms hold half of the Fisher information of a log scale. This is the rest.
        return precision + gram(linear.prior_scales.pull)

    def gradient(self, linear: Linearisation, variances: Variances) -> Vector:
        pull = linear.penalised / self.prior_variances(variances)[self.prior_of_term]
        gradient = (1 / variances.sources) @ linear.score + linear.penalised_jacobian @ pull
        if linear.prior_scales is None:
            return gradient
        return gradient + linear.prior_scales.pull.sum(axis=1)

    def data_precision(self, linear: Linearisation, variances: Variances) -> Matrix:
        return jnp.tensordot(1 / variances.sources, linear.information, axes=1)


def packed(problem: Problem) -> Vector:
    """The parameters that `problem` holds, as its vector. They cannot be traced."""
    with np.errstate(all="ignore"):
        return as_floats(problem.transform.pack(problem.parameters, np))
