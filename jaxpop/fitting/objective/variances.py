"""Choosing dispersions and smoothness from the data.

Each variance is set to a sum of squares over its degrees of freedom, which climbs the marginal
likelihood of the linearised fit (Wood and Fasiolo, 2017, after Fellner and Schall).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import ROUNDING, TINY
from jaxpop.fitting.objective.cholesky import RIDGE
from jaxpop.fitting.objective.linear_algebra import positive_inverse
from jaxpop.fitting.objective.problem import Linearisation, Matrix, Problem, Variances

# A prior's own scale counts for this many terms, so that a variance which the data say nothing
# about stays put rather than drifting to zero or infinity.
_PRIOR_TERMS = 2.0

# Nor may it grow past this many times its scale, or one rate could stand in for another.
_MOST_WIDENING = 10.0

_FEW_BIRTHS, _RECOUNTS = 1000.0, 5.0

# At worst, migrants move in groups of this size, and are miscounted by this share.
_MIGRANT_CLUMPS, _MIGRANT_ERROR = 10.0, 0.01


class Sums(NamedTuple):
    """The sum of squares and the degrees of freedom of each source, and of each prior."""

    squares: Any
    freedom: Any
    prior_squares: Any
    prior_freedom: Any


def first_variances(problem: Problem) -> Variances:
    """The priors' own scales, and the usual noise of each source."""
    pairs = zip(problem.families, problem.observed, strict=True)
    sources = [family.usual_dispersion(observed) for family, observed in pairs]
    return Variances(jnp.stack(sources), jnp.array([p.scale**2 for p in problem.priors], float))


def invert(precision: Matrix) -> Matrix:
    """The inverse, with enough ridge that parameters the data cannot separate do no harm."""
    scale = jax.lax.rsqrt(jnp.diag(precision) + TINY)
    scales, identity = jnp.outer(scale, scale), jnp.eye(len(scale))
    return scales * positive_inverse(precision * scales + RIDGE * identity)


def effective_parameters(
    linear: Linearisation, variances: Variances, covariance: Matrix
) -> Float[Array, " source"]:
    """The degrees of freedom that each source spends on the fit."""
    return jnp.tensordot(linear.information, covariance, axes=2) / variances.sources


def update(problem: Problem, linear: Linearisation, variances: Variances) -> Variances:
    prior_precision = problem.prior_precision(linear, variances)
    covariance = invert(problem.data_precision(linear, variances) + prior_precision)
    counts = jnp.stack([jnp.sum(weights > 0, dtype=float) for weights in problem.weights])
    freedom = counts - effective_parameters(linear, variances, covariance)
    if not problem.priors:
        sources = _dispersions(problem, linear.deviance / jnp.maximum(freedom, 1.0))
        return Variances(jnp.asarray(sources), variances.priors)

    # A penalised fit looks ahead to the minimum of the approximation. Otherwise a poor start
    # would be read as noise, and smoothed away.
    step = -covariance @ problem.gradient(linear, variances)
    squares = linear.squares + 2 * linear.score @ step + linear.information @ step @ step

    def per_prior(terms: Array) -> Array:
        return jax.ops.segment_sum(terms, problem.prior_of_term, len(problem.priors))

    jacobian = linear.penalised_jacobian
    learned = per_prior(_learned(problem, jacobian, prior_precision, covariance))
    terms = per_prior((linear.penalised + step @ jacobian) ** 2)
    return from_sums(Sums(squares, freedom, terms, learned / variances.priors), problem)


def from_sums(sums: Sums, problem: Problem) -> Variances:
    """The variances of a penalised fit."""
    # It can match a short table exactly, and would then take that table to have no noise.
    squares = sums.squares + _PRIOR_TERMS * first_variances(problem).sources
    sources = _trust_births(problem, _dispersions(problem, squares / (sums.freedom + _PRIOR_TERMS)))
    sources = _trust_migrants(problem, sources)
    if problem.families[0].likelihood == "quasi-poisson":
        sources[0] = jnp.maximum(sources[0], problem.least_error**2 * problem.observed[0].mean())

    given = np.array([prior.scale**2 for prior in problem.priors])
    freedom = jnp.maximum(sums.prior_freedom, 0) + _PRIOR_TERMS
    estimate = (sums.prior_squares + _PRIOR_TERMS * given) / freedom
    estimate = jnp.minimum(estimate, _MOST_WIDENING**2 * given)
    adaptive = np.array([prior.adaptive for prior in problem.priors])
    return Variances(jnp.asarray(sources), jnp.where(adaptive, estimate, given))


def _learned(
    problem: Problem, jacobian: Array, prior_precision: Matrix, covariance: Matrix
) -> Array:
    """Each penalised term's prior variance, less its posterior variance."""
    blocks = problem.blocks
    jacobian, posterior = blocks.of_jacobian(jacobian), blocks.of_matrix(covariance)
    # Parameters with no prior get a negligible one here, so that the precision has an inverse.
    variance = jnp.diagonal(posterior, axis1=1, axis2=2)
    vague = jax.vmap(jnp.diag)(ROUNDING / jnp.where(variance > 0, variance, 1.0))
    # Not vmap: on a CPU, two batched LAPACK calls at once can each wait for the other's thread.
    prior = jax.lax.map(invert, blocks.of_matrix(prior_precision) + vague)
    learned = (((prior - posterior) @ jacobian) * jacobian).sum(axis=1)
    return blocks.by_term(learned, len(problem.prior_of_term))


def _dispersions(problem: Problem, estimates: Float[Array, " source"]) -> list[Any]:
    parts = zip(problem.families, problem.observed, estimates, strict=True)
    return [
        jnp.maximum(estimate, family.least_dispersion(observed)) if family.has_dispersion else 1.0
        for family, observed, estimate in parts
    ]


def _trust_births(problem: Problem, dispersions: list[Any]) -> list[Any]:
    """Keep the fit close to the births that were registered.

    Those very births make up the young cohorts, which are then counted again every year. Left
    alone, a yearly level of fertility would follow the errors of those counts and call the births
    noisy. Small numbers of births keep their Poisson noise, so that fertility is still smoothed.
    """
    sources = [family.source for family in problem.families]
    if "births" not in sources or problem.families[0].likelihood != "quasi-poisson":
        return dispersions
    births = sources.index("births")
    chance = jnp.minimum(_FEW_BIRTHS / problem.observed[births].mean(), 1.0)
    ceiling = jnp.maximum(dispersions[0] / _RECOUNTS, chance)
    return [jnp.minimum(d, ceiling) if at == births else d for at, d in enumerate(dispersions)]


def _trust_migrants(problem: Problem, dispersions: list[Any]) -> list[Any]:
    """Keep the fit near the arrivals and departures that were counted.

    A short table weighs little beside the population, and could be set aside whole as noise.
    """
    return [
        jnp.minimum(dispersion, _MIGRANT_CLUMPS + _MIGRANT_ERROR**2 * observed.mean())
        if family in (("quasi-poisson", "immigration"), ("quasi-poisson", "emigration"))
        else dispersion
        for family, observed, dispersion in zip(
            problem.families, problem.observed, dispersions, strict=True
        )
    ]
