"""Partial pooling of the places' deviations, by Fisher scoring and empirical Bayes.

The places' parameters have one prior: a mean that depends on size, and a covariance whose leading
patterns are the kinds of place. Places meet only in that prior, which expectation–maximisation
learns from their posteriors. So the cost is linear in the places.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import block_diag

from jaxpop._numerics import ROUNDING, TINY
from jaxpop._runtime.batching import in_threads
from jaxpop.fitting.joint.likelihood import Likelihood
from jaxpop.fitting.optimisers.state import NEAR, OUT_OF_STEPS, status_of
from jaxpop.priors.learned import patterns
from jaxpop.rates.places import SINGLE_AGES, migration_basis

Vectors: TypeAlias = Float[np.ndarray, "place parameter"]
Matrices: TypeAlias = Float[np.ndarray, "place parameter parameter"]

# A place has its own scale for each rate, which makes the prior Student's t with this freedom.
_FREEDOM = 6.0
# The shape of the first guess counts for this many places, and its size for that many.
_PRIOR_PLACES, _PRIOR_SIZES = 30.0, 4.0
# First guesses at standard deviations: of the smooth and the single-age part of net migration,
# and of the logs of mortality and fertility. The sexes' mortality has this correlation.
_SMOOTH, _SINGLE, _MORTALITY, _FERTILITY, _SEXES_ALIKE = 0.01, 0.006, 0.08, 0.1, 0.5
# The prior has settled once an update moves the mean place by this squared distance, in errors.
_SETTLED, _MOST_UPDATES = 0.02, 8
_DIRECTIONS, _KINDS = 6, 3
_MOST_HALVINGS = 8
# A core inverts the matrices of so many places at a time.
_BATCH = 64
# So many times the first guess at the covariance hardly holds a place at all.
_VAGUE = 1000.0


class Prior(NamedTuple):
    """Normal, with each place's own `mean`, and the shared `covariance` times its `scale`.

    Migration, mortality and fertility are independent, and each has one scale in a place. The
    place's `overdispersion` divides its log likelihood.
    """

    mean: Vectors
    covariance: Float[np.ndarray, "parameter parameter"]
    scale: Vectors
    overdispersion: Float[np.ndarray, " place"]

    @classmethod
    def first(cls, places: int, sexes: int) -> "Prior":
        """Migration has the patterns that were learned from other countries' towns."""
        towns = patterns()["towns"]
        joined = np.kron(np.eye(2) if sexes == 2 else [[0.5, 0.5]], np.eye(len(towns) // 2))
        covariance = block_diag(
            _SMOOTH**2 * joined @ towns @ joined.T,
            _SINGLE**2 * np.eye(len(SINGLE_AGES)),
            _MORTALITY**2 * (_SEXES_ALIKE + (1 - _SEXES_ALIKE) * np.eye(sexes)),
            _FERTILITY**2,
        )
        ones = np.ones((places, len(covariance := np.asarray(covariance))))
        return cls(0 * ones, covariance, ones, np.ones(places))

    def pull(self, vectors: Any) -> Vectors:
        """The gradient of `cost`."""
        return (vectors - self.mean) @ np.linalg.inv(self.covariance) / self.scale

    def cost(self, vectors: Vectors | Array) -> Float[np.ndarray, " place"]:
        return (self.pull(vectors) * (vectors - self.mean)).sum(axis=1) / 2


class Pooled(NamedTuple):
    """Each place's posterior.

    Attributes:
        vector: its mode, as for `Deviations.of`, with the standard errors in `error`.
        net: its mean net migration per person, beyond the total's.
        root: a square root of the covariance of its migration, along the largest directions.
        own_weight: how much of the prior variance of its migration its own counts removed.
        kinds: the leading patterns of migration, and each place's score on them.
        status: an index into `STATUSES`.
    """

    vector: Vectors
    error: Vectors
    net: Float[np.ndarray, " place"]
    root: Float[np.ndarray, "place direction sex cell"]
    own_weight: Float[np.ndarray, " place"]
    kinds: Float[np.ndarray, "kind sex cell"]
    scores: Float[np.ndarray, "place kind"]
    status: np.ndarray


class _Posterior(NamedTuple):
    """Under the quadratic approximation to the likelihood.

    Attributes:
        distance: the squared length of the step to the `mode`, in standard errors.
    """

    mode: Vectors
    covariance: Matrices
    distance: Float[np.ndarray, " place"]

    @classmethod
    def of(
        cls, prior: Prior, at: Vectors, gradient: Vectors, information: Matrices
    ) -> "_Posterior":
        shared, covariance = np.linalg.inv(prior.covariance), np.empty_like(information)

        def invert(some: slice) -> None:
            covariance[some] = np.linalg.inv(
                information[some] + shared / prior.scale[some, :, None]
            )

        list(in_threads(invert, (slice(x, x + _BATCH) for x in range(0, len(at), _BATCH))))
        gradient = gradient + prior.pull(at)
        step = -np.einsum("pij,pj->pi", covariance, gradient)
        return cls(at + step, covariance, -(step * gradient).sum(axis=1))


def pool(
    likelihood: Likelihood, max_steps: int, progress: Callable[[int], None]
) -> tuple[Pooled, Prior]:
    people = likelihood.counts.start.mean(axis=1)
    prior, settled, stuck = Prior.first(*people.shape[:2]), False, False
    vectors, steps, vague = prior.mean, 0, np.linalg.inv(prior.covariance * _VAGUE)
    here = likelihood.at(vectors)
    while True:
        progress(steps)
        if steps and not settled:
            prior = prior._replace(overdispersion=likelihood.overdispersion(here, vague))
        cost, gradient, information = ((x.T / prior.overdispersion).T for x in here[:3])
        information = _bounded(cost, gradient, information, vague)
        posterior = _Posterior.of(prior, vectors, gradient, information)
        for _ in range(0 if settled else _MOST_UPDATES):
            before, prior = posterior.mode, _likeliest(prior, posterior, people)
            posterior = _Posterior.of(prior, vectors, gradient, information)
            change = posterior.mode - before
            moved = np.einsum("pi,pij,pj", change, information, change, optimize=True) / len(change)
            if moved < _SETTLED:
                settled = posterior.distance.mean() < 1
                break
        status = status_of(cost.sum(), posterior.distance.max(), NEAR, settled, stuck)
        if status != OUT_OF_STEPS or steps >= max_steps:
            return _pooled(vectors, posterior.covariance, prior, people, status), prior
        # Each place halves its own step until that goes downhill.
        step, lowest = posterior.mode - vectors, cost + prior.cost(vectors)
        for halvings in range(_MOST_HALVINGS + 1):
            here = likelihood.at(vectors + step)
            is_worse = ~(
                here.cost / prior.overdispersion + prior.cost(vectors + step) <= lowest + NEAR / 100
            )
            if not is_worse.any() or halvings == _MOST_HALVINGS:
                break
            step[is_worse] *= (halvings < _MOST_HALVINGS - 1) / 2
        stuck = not step[posterior.distance > NEAR].any()
        vectors, steps = vectors + step, steps + 1


def _bounded(cost: Any, gradient: Vectors, information: Matrices, vague: np.ndarray) -> Matrices:
    """With more curvature along the gradient, where the expansion promises a deviance below zero.

    The information is only nearly each place's own. After a long gap between counts it may be
    blind to a part of the gradient, and the prior's variance would then grow without end.
    """
    step = np.linalg.solve(information + vague, gradient[..., None])[..., 0]
    lacking = 1 / (2 * cost + NEAR) - 1 / ((step * gradient).sum(axis=1) + TINY)
    return information + np.einsum("p,pi,pj->pij", np.maximum(lacking, 0), gradient, gradient)


def _likeliest(prior: Prior, posterior: _Posterior, people: np.ndarray) -> Prior:
    """The maximisation step, for each rate: a ridge regression on log size, and its scatter."""
    (places, sexes, _), logs = people.shape, np.log(people.sum(axis=(1, 2)))
    covariates = np.column_stack([np.ones(places), (logs - logs.mean()) / (logs.std() + 0.5)])
    found = Prior.first(places, sexes)._replace(overdispersion=prior.overdispersion)
    for rate in (slice(-sexes - 1), slice(-sexes - 1, -1), slice(-1, None)):
        mode, within = posterior.mode[:, rate], posterior.covariance[:, rate, rate]
        weights, guess = 1 / prior.scale[:, rate][:, 0], found.covariance[rate, rate]
        weighted = covariates.T * weights
        mean = covariates @ np.linalg.solve(weighted @ covariates + 2 * np.eye(2), weighted @ mode)
        gap = mode - mean
        scatter = (gap.T * weights) @ gap + np.tensordot(weights, within, 1)
        # The first guess lends its shape, at the size that these places show.
        size = (np.trace(scatter) / np.trace(guess) + _PRIOR_SIZES) / (places + _PRIOR_SIZES)
        covariance = (scatter + _PRIOR_PLACES * size * guess) / (places + _PRIOR_PLACES)
        # A scale is its squares over the freedom that the place's counts leave (MacKay, 1992).
        squares = (np.linalg.solve(covariance, gap.T).T * gap).sum(axis=1)
        left = np.tensordot(within, np.linalg.inv(prior.covariance[rate, rate]), 2) * weights
        scale = (squares + _FREEDOM) / (np.maximum(len(guess) - left, 0) + _FREEDOM)
        # Only their product counts, and it converges faster so (Liu, Rubin and Wu, 1998).
        scale *= np.mean(1 / scale)
        # A wild mode widens its own prior, which would make the next one wilder.
        scale = np.minimum(scale, _VAGUE * np.trace(guess) / np.trace(covariance))
        found.scale[:, rate] = scale[:, None]
        found.mean[:, rate], found.covariance[rate, rate] = mean, covariance
    return found


def _pooled(
    vectors: Vectors, covariance: Matrices, prior: Prior, people: np.ndarray, status: int
) -> Pooled:
    basis = migration_basis(*people.shape[1:])
    size, usual = len(basis), people.sum(axis=0) / people.sum()
    gram, migration = np.tensordot(basis * usual, basis, ((1, 2), (1, 2))), vectors[:, :size]
    metric, within = np.linalg.cholesky(gram + ROUNDING * np.eye(size)), covariance[:, :size, :size]
    before = prior.scale[:, 0] * np.tensordot(prior.covariance[:size, :size], gram, 2)
    gaps = migration - migration.mean(axis=0)
    kinds = _largest(gaps.T @ gaps / len(gaps), metric, min(_KINDS, len(gaps) - 1))
    return Pooled(
        vector=vectors,
        error=np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)),
        net=np.average(np.tensordot(migration, basis, 1), (1, 2), people),
        root=np.tensordot(_largest(within, metric, _DIRECTIONS), basis, 1),
        own_weight=np.clip(1 - np.tensordot(within, gram, 2) / before, 0, 1),
        kinds=np.tensordot(kinds, basis, 1),
        scores=gaps @ metric @ (kinds @ metric).T / (((kinds @ metric) ** 2).sum(axis=1) + TINY),
        status=np.asarray(status),
    )


def _largest(covariance: np.ndarray, metric: np.ndarray, count: int) -> np.ndarray:
    """Rows that are the largest directions of each covariance, in their effect on the people."""
    variances, axes = np.linalg.eigh(metric.T @ covariance @ metric)
    root = axes[..., -count:] * np.sqrt(np.maximum(variances[..., None, -count:], 0))
    # The sign of an eigenvector is arbitrary, and a draw must not depend on it.
    root = root * np.where(root.sum(axis=-2, keepdims=True) < 0, -1, 1)
    return (np.linalg.inv(metric.T) @ root).mT[..., ::-1, :]
