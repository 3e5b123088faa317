"""Partial pooling of the places' migration and mortality, by expectation and maximisation.

A place's mean cohort changes are a spline in age, less its extra deaths, plus detail and chance.
Its coefficients have a prior that all places share: a mean that depends on size, and a covariance
whose leading patterns are the kinds of place. Places meet only in that prior. So each round
eliminates every place's block of the normal equations on its own, under `vmap` and across
processes, and then updates the prior from their sums. The cost is linear in the places.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import block_diag

from jaxpop._runtime.batching import in_chunks, stack
from jaxpop._runtime.compiler import QUICK_COMPILE
from jaxpop.fitting.joint.changes import Changes, Noise, mobile_ages
from jaxpop.priors.learned import patterns
from jaxpop.rates.migration.intercensal import splines

ROUNDS = 12
_WIDTH = 16
# Leaving school and starting to study fall on single ages, which no spline resolves.
_SINGLE_AGES, _SINGLE_SIZE = np.arange(16, 25), 0.6
# Each place has a scale of its own, which makes the prior Student's t with this freedom.
_FREEDOM = 6.0
# The patterns learned from other countries' towns count for this many places.
_PRIOR_PLACES = 30.0
# First guesses: a town's net rate, its log death rates, and the detail beside its pattern.
_NET_RATE, _MORTALITY, _DETAIL = 0.01, 0.08, 0.001
# Swings in the level last about two years, so its mean is as sure as that of half as many.
_YEARS_PER_SWING = 2.0


class Shared(NamedTuple):
    """The prior of every place.

    Attributes:
        design: from the coefficients to the cohort changes: migration, mortality, then swings.
        covariance: of the coefficients of migration, at a scale of 1.
        precision: its inverse.
        detail: the variance of what no spline explains, at a scale of 1.
        mortality: the variance of a place's log death rates.
    """

    design: Float[np.ndarray, "cell coefficient"]
    covariance: Any
    precision: Any
    detail: Any
    mortality: Any


class Block(NamedTuple):
    """One place's evidence, and its own part of the prior."""

    mean: Any
    variance: Any
    swings: Any
    deaths: Any
    death_ratio: Any
    expected: Any
    scale: Any


class Pooled(NamedTuple):
    """Each place's posterior.

    Attributes:
        net: its lasting net migration beyond the whole's, smooth in age.
        detail: what adds to that at single ages.
        root: a square root of the covariance of `net`, along its largest directions.
        mortality: the log of its death rates over the whole's, and their standard errors.
        own_weight: how much of the prior variance of `net` its own counts removed.
        kinds: the leading patterns of migration, and each place's score on them.
    """

    net: Float[np.ndarray, "place sex cell"]
    detail: Float[np.ndarray, "place sex cell"]
    root: Float[np.ndarray, "place direction sex cell"]
    mortality: Float[np.ndarray, "place sex"]
    mortality_error: Float[np.ndarray, "place sex"]
    own_weight: Float[np.ndarray, " place"]
    kinds: Float[np.ndarray, "kind sex cell"]
    scores: Float[np.ndarray, "place kind"]


def _inverse(matrix: Float[Array, "row row"]) -> Float[Array, "row row"]:
    """By sweeping. Batched LAPACK calls from several threads can wait for each other for ever."""

    def sweep(at: Array, matrix: Array) -> Array:
        unit, pivot = jax.nn.one_hot(at, len(matrix), dtype=matrix.dtype), matrix[at, at]
        column = matrix[at] - unit
        return matrix - jnp.outer(column, column) / pivot - 2 * jnp.outer(unit, unit)

    scale = jax.lax.rsqrt(jnp.diag(matrix))
    scales = jnp.outer(scale, scale)
    return -scales * jax.lax.fori_loop(0, len(matrix), sweep, matrix * scales)


def eliminate(block: Block, shared: Shared) -> tuple[Array, Array]:
    """The posterior mean and covariance of one place's coefficients."""
    own = jnp.append(1 / shared.mortality + block.deaths, 1 / block.swings)
    prior = jax.scipy.linalg.block_diag(shared.precision / block.scale, jnp.diag(own))
    pull = shared.precision @ block.expected / block.scale
    pull = jnp.concatenate([pull, block.deaths * block.death_ratio, jnp.zeros(1)])
    weighted = shared.design.T / (block.variance + block.scale * shared.detail)[None, :]
    covariance = _inverse(weighted @ shared.design + prior)
    return covariance @ (weighted @ block.mean + pull), covariance


def _basis(sexes: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The curves of migration in columns, and the learned covariance of their coefficients."""
    ages, learned = np.arange(float(cells)), patterns()["towns"]
    smooth = np.kron(np.eye(sexes), splines(ages) * (ages > 0)[:, None])
    if sexes == 1:
        both = np.kron([[0.5, 0.5]], np.eye(smooth.shape[1]))
        learned = both @ learned @ both.T
    single = np.tile(1.0 * (ages[:, None] == _SINGLE_AGES), (sexes, 1))
    covariance = np.asarray(block_diag(learned, _SINGLE_SIZE**2 * np.eye(len(_SINGLE_AGES))))
    return np.column_stack([smooth, single]), _NET_RATE**2 * covariance


def pool(
    changes: Changes,
    noise: Noise,
    hazard: Float[np.ndarray, "sex cell"],
    deaths: tuple[np.ndarray, np.ndarray],
    progress: Callable[[int], None],
) -> Pooled:
    """`deaths` are each place's by sex, as counted and as the whole's rates would give them."""
    years, places, sexes, cells = changes.rate.shape
    basis, learned = _basis(sexes, cells)
    size, mobile = basis.shape[1], np.tile(mobile_ages(cells), sexes)
    dying = block_diag(*((hazard + np.roll(hazard, 1, axis=1)) / 2 * (np.arange(cells) > 0))).T
    design = np.column_stack([basis, -np.minimum(np.asarray(dying), 1), mobile])
    infants = np.tile(np.arange(cells) == 0, sexes)
    shape = (0.3 + mobile**2 + 10 * infants) * _DETAIL**2
    shared = Shared(design, learned, np.linalg.inv(learned), shape, np.array(_MORTALITY**2))

    exposure = changes.people.sum(axis=0).reshape(places, -1)
    logs = np.log(exposure.sum(axis=1))
    covariates = np.column_stack([np.ones(places), (logs - logs.mean()) / (logs.std() + 0.5)])
    block = Block(
        mean=changes.mean.reshape(places, -1),
        variance=noise.turnover.reshape(places, -1) / exposure,
        swings=noise.swings * min(_YEARS_PER_SWING / years, 1) + 1e-14,
        deaths=(deaths[0] + deaths[1]) / 2,
        death_ratio=np.log((deaths[0] + 0.5) / (deaths[1] + 0.5)),
        expected=np.zeros((places, size)),
        scale=np.ones(places),
    )
    done = 0
    while True:
        progress(done)
        chunks = in_chunks(eliminate, block, shared, width=_WIDTH, settings=QUICK_COMPILE)
        mean, covariance = stack(chunks, places)
        rough = block.mean - mean @ design.T
        kept = np.outer(block.scale, shared.detail)
        kept = kept / (kept + block.variance)
        if done == ROUNDS:
            break
        detail = (kept * rough) ** 2 + kept * block.variance
        block, shared = _maximise(block, shared, mean, covariance, detail, covariates, learned)
        done += 1

    within = covariance[:, :size, :size]
    gram = basis.T @ (basis * exposure.mean(axis=0)[:, None] / exposure.mean(axis=0).sum())
    metric = np.linalg.cholesky(gram + 1e-9 * np.eye(size))
    left = np.tensordot(within, gram, 2) / (block.scale * np.tensordot(shared.covariance, gram, 2))
    kinds, scores = _kinds(mean[:, :size], metric, basis)
    errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)[:, size:-1])
    return Pooled(
        net=(mean[:, :size] @ basis.T).reshape(places, sexes, cells),
        detail=(kept * rough).reshape(places, sexes, cells),
        root=(_largest(within, metric) @ basis.T).reshape(places, -1, sexes, cells),
        mortality=mean[:, size:-1],
        mortality_error=errors,
        own_weight=np.clip(1 - left, 0, 1),
        kinds=kinds.reshape(-1, sexes, cells),
        scores=scores,
    )


def _maximise(
    block: Block,
    shared: Shared,
    mean: np.ndarray,
    covariance: np.ndarray,
    detail: np.ndarray,
    covariates: np.ndarray,
    learned: np.ndarray,
) -> tuple[Block, Shared]:
    """The prior that is likeliest, given each place's posterior."""
    size, weights = len(learned), 1 / block.scale
    weighted = covariates.T * weights
    ridge = 2 * np.eye(len(weighted))
    expected = covariates @ np.linalg.solve(
        weighted @ covariates + ridge, weighted @ mean[:, :size]
    )
    gap, within = mean[:, :size] - expected, covariance[:, :size, :size]
    scatter = (gap.T * weights) @ gap + np.tensordot(weights, within, 1)
    # The learned covariance lends its shape, at the size that these places show.
    like = np.trace(np.linalg.solve(learned, scatter)) / size / len(mean)
    spread = (scatter + _PRIOR_PLACES * like * learned) / (len(mean) + _PRIOR_PLACES)
    precision = np.linalg.inv(spread)

    # A scale is its squares over the freedom that the place's counts leave them (MacKay, 1992).
    squares = ((gap @ precision) * gap).sum(axis=1)
    freedom = np.maximum(size - np.tensordot(within, shared.precision, 2) / block.scale, 0)
    scale = (squares + _FREEDOM) / (freedom + _FREEDOM)
    rough = weights @ detail / len(mean)
    rough = shared.detail * np.mean(rough / shared.detail)
    deaths = mean[:, size:-1] ** 2 + np.diagonal(covariance, axis1=1, axis2=2)[:, size:-1]
    mortality = (deaths.sum() + 4 * _MORTALITY**2) / (deaths.size + 4)
    prior = Shared(shared.design, spread, precision, rough, np.array(mortality))
    return block._replace(expected=expected, scale=scale), prior


def _largest(covariance: np.ndarray, metric: np.ndarray, count: int = 6) -> np.ndarray:
    """Rows that are the largest directions of each covariance, in their effect on the people."""
    variances, axes = np.linalg.eigh(metric.T @ covariance @ metric)
    root = axes[..., -count:] * np.sqrt(np.maximum(variances[..., None, -count:], 0))
    # The sign of an eigenvector is arbitrary, and a draw must not depend on it.
    root = root * np.where(root.sum(axis=-2, keepdims=True) < 0, -1, 1)
    return (np.linalg.inv(metric.T) @ root).mT[..., ::-1, :]


def _kinds(
    coefficients: np.ndarray, metric: np.ndarray, basis: np.ndarray, count: int = 3
) -> tuple[np.ndarray, np.ndarray]:
    gaps = coefficients - coefficients.mean(axis=0)
    kinds = _largest(gaps.T @ gaps / len(gaps), metric, min(count, len(gaps) - 1))
    scores = gaps @ metric @ (kinds @ metric).T / (((kinds @ metric) ** 2).sum(axis=1) + 1e-300)
    return kinds @ basis.T, scores
