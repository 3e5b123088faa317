"""The normal equations of a penalised fit, in NumPy and LAPACK.

Only the model's derivatives are compiled, as one small program. The algebra is not, so it costs
nothing to compile, and can skip the zeros that it finds: a parameter moves no earlier count, and
no count of a cohort that it never meets.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxpop._numerics import ROUNDING
from jaxpop._runtime.batching import compiled, in_threads
from jaxpop._runtime.compiler import QUICK_COMPILE
from jaxpop.fitting.objective.cholesky import Cholesky
from jaxpop.fitting.objective.problem import Problem, Variances
from jaxpop.fitting.objective.variances import Sums, first_variances, from_sums

# Derivatives go through the solver this many at a time, which stay in cache.
_DIRECTIONS = 32
# Products take this many rows at a time.
_ROWS = 384
_LEAST_BLOCK = 64


class Values(NamedTuple):
    """What the model gives at one vector. The rows of all sources are joined."""

    predicted: Float[Array, " row"]
    scales: Float[Array, " row"]
    """What turns a difference in counts into a residual."""
    residuals: Float[Array, " row"]
    deviance: Float[Array, " source"]
    penalised: Float[Array, " term"]
    log_likelihood: Float[Array, ""]
    usual: Variances


def _along(where: tuple[Array, Array], problem: Problem) -> tuple[Values, Array, Array, Array]:
    """At a vector, along a run of parameters: the slopes of residuals, scores and priors' terms."""
    vector, first = where

    def both(vector: Array) -> tuple[tuple[Array, ...], Array]:
        return problem.predict(problem.at(vector)), problem.penalised(vector)

    directions = jax.nn.one_hot(first + np.arange(_DIRECTIONS), len(vector), dtype=vector.dtype)
    slopes = jax.vmap(lambda one: jax.jvp(both, (vector,), (one,)), out_axes=(None, 0))
    (predicted, penalised), (derivatives, terms) = slopes(directions)
    rows = []
    for family, observed, weight, mean, slope in zip(
        problem.families, problem.observed, problem.weights, predicted, derivatives, strict=True
    ):
        scale = jnp.sqrt(weight / family.variance(observed, mean))
        residual = (mean - observed) * scale
        # Rounding J is harmless, where rounding its products, or the score, would not be.
        rounded = (slope * scale[None, :]).astype(jnp.float32)
        rows.append((mean, scale, residual, rounded, slope @ (residual * scale)))
    *joined, jacobian, scores = zip(*rows, strict=True)
    deviance = problem.deviance(predicted)
    likelihood = problem.log_likelihood(predicted, deviance)
    values = [*map(jnp.concatenate, joined), deviance, penalised, likelihood]
    values.append(first_variances(problem))
    return Values(*values), jacobian, jnp.stack(scores), terms  # pyright: ignore[reportReturnType]


class NormalEquations:
    """One problem's Gauss–Newton approximation, which `linearise` moves from point to point.

    `row_order` lists the rows of all sources so that neighbours depend on the same parameters. It
    decides only how much work is skipped.
    """

    def __init__(self, problem: Problem, vector: np.ndarray, row_order: np.ndarray | None) -> None:
        self.problem, self.size = problem, len(vector)
        counts = [len(observed) for observed in problem.observed]
        self.source = np.repeat(np.arange(len(counts)), counts)
        self.ends = np.cumsum(counts)
        order = np.arange(len(self.source)) if row_order is None else row_order
        self._batches = [
            batch
            for own in (order[self.source[order] == source] for source in np.unique(self.source))
            for batch in np.array_split(own, math.ceil(len(own) / _ROWS))
        ]
        self._counts = np.array([np.count_nonzero(weights) for weights in problem.weights], float)
        self._of_term = problem.prior_of_term
        self._along = compiled(_along, (vector, np.array(0)), problem, settings=QUICK_COMPILE)
        self._from_sums: Callable[[Sums], Variances] | None = None
        self.jacobian = np.empty((sum(counts), self.size), np.float32)
        self.information = np.empty((len(counts), self.size, self.size))
        self.score = np.empty((len(counts), self.size))

    def linearise(self, vector: np.ndarray) -> Any:
        def fill(first: int) -> tuple[Any, Any]:
            values, jacobian, score, terms = self._along((vector, np.array(first)))
            part, count = slice(first, first + _DIRECTIONS), min(self.size - first, _DIRECTIONS)
            for end, slopes in zip(self.ends, jacobian, strict=True):
                self.jacobian[end - slopes.shape[1] : end, part] = slopes[:count].T
            self.score[:, part] = score[:, :count]
            return None if first else values, sparse.csr_array(terms[:count])

        found = list(in_threads(fill, range(0, self.size, _DIRECTIONS)))
        self.vector, self.values = vector, found[0][0]
        self.terms: Any = sparse.vstack([terms for _, terms in found], format="csr")
        self._priors = _Priors.of(self.terms, self._of_term, len(self.problem.priors))
        self.information[:] = 0
        products = in_threads(partial(_gram, self.jacobian), self._batches)
        for rows, (used, product) in zip(self._batches, products, strict=True):
            entries = (used[:, None] * self.size + used).ravel()
            np.add.at(self.information[self.source[rows[0]]].ravel(), entries, product.ravel())
        return self.values

    def weights(self, variances: Variances) -> Float[np.ndarray, " term"]:
        return 1 / np.asarray(variances.priors)[self._of_term]

    def objective(self, values: Any, variances: Variances) -> float:
        data = (values.deviance / variances.sources).sum()
        return float(data + values.penalised**2 @ self.weights(variances)) / 2

    def gradient(self, variances: Variances) -> np.ndarray:
        pull = self.values.penalised * self.weights(variances)
        return (1 / variances.sources) @ self.score + self.terms @ pull

    def precision(self, variances: Variances) -> np.ndarray:
        precision, priors = np.tensordot(1 / variances.sources, self.information, 1), self._priors
        np.add.at(precision, (priors.row, priors.column), priors.entries(variances))
        return precision

    def probe(self, step: np.ndarray) -> Any:
        return self._along((self.vector + step, np.array(0)))[0]

    def bend(self, step: np.ndarray, there: Any, variances: Variances) -> np.ndarray:
        """`Jᵀ` times what the approximation missed of the values `there`, after `step`."""
        here = self.values
        missed = there.penalised - here.penalised - step @ self.terms
        bend = self.terms @ (missed * self.weights(variances))
        missed = (there.predicted - here.predicted) * here.scales
        missed = (missed - self.jacobian @ step.astype(np.float32)) / variances.sources[self.source]
        return bend + missed.astype(np.float32) @ self.jacobian

    def updated(self, variances: Variances) -> tuple[Variances, float]:
        """As `variances.update`; and the effective parameters under the `variances` given."""
        factor = Cholesky.of(self.precision(variances), overwrite=True)
        step, here = -factor.solve(self.gradient(variances)), self.values
        lower = factor.into_inverse()
        on_diagonal = np.diagonal(self.information, axis1=1, axis2=2) @ np.diag(lower)
        spent = (2 * np.tensordot(self.information, lower, 2) - on_diagonal) / variances.sources
        squares = np.bincount(self.source, here.residuals**2)
        squares += (2 * self.score + self.information @ step) @ step
        count, terms = len(self.problem.priors), here.penalised + step @ self.terms
        of_priors = np.bincount(self._of_term, terms**2, count)
        sums = Sums(
            squares, self._counts - spent, of_priors, self._priors.freedom(variances, lower)
        )
        if self._from_sums is None:
            self._from_sums = compiled(from_sums, sums, self.problem, settings=QUICK_COMPILE)
        return self._from_sums(sums), float(spent.sum())


class _Priors(NamedTuple):
    """The entries of each prior's `S = T·Tᵀ`, where `T` is the Jacobian of its terms.

    Attributes:
        blocks: sets of parameters that no prior ties to any other.
    """

    prior: Int[np.ndarray, " entry"]
    row: Int[np.ndarray, " entry"]
    column: Int[np.ndarray, " entry"]
    value: Float[np.ndarray, " entry"]
    blocks: list[np.ndarray]

    @classmethod
    def of(cls, terms: Any, prior_of_term: np.ndarray, count: int) -> "_Priors":
        size, each = terms.shape[0], terms.tocoo()
        where = prior_of_term[each.col] * size + each.row, each.col
        stacked = sparse.csr_array((each.data, where), (count * size, terms.shape[1]))
        products = (stacked @ terms.T).tocoo()
        prior, row = np.divmod(products.row, size)
        links = sparse.csr_array((np.ones(len(row)), (row, products.col)), (size, size))
        label = connected_components(links, directed=False)[1]
        # Small sets are inverted together, since a call costs more than their arithmetic.
        block = (np.cumsum(np.bincount(label)) // _LEAST_BLOCK)[label]
        blocks = [np.flatnonzero(block == number) for number in np.unique(block)]
        return cls(prior, row, products.col, products.data, blocks)

    def entries(self, variances: Variances) -> Float[np.ndarray, " entry"]:
        """Their parts in the precision."""
        return self.value / np.asarray(variances.priors)[self.prior]

    def freedom(self, variances: Variances, lower: np.ndarray) -> Float[np.ndarray, " prior"]:
        """`tr(S·(prior covariance − posterior))/variance`. `lower` is the posterior's triangle."""
        entries, size = self.entries(variances), len(lower)
        later, earlier = np.maximum(self.row, self.column), np.minimum(self.row, self.column)
        gained = -lower[later, earlier]
        for own in self.blocks:
            place = np.full(size, -1)
            place[own] = np.arange(len(own))
            inside = np.flatnonzero(place[self.row] >= 0)
            # Parameters with no prior get a negligible one, so that there is an inverse.
            precision = np.diag(ROUNDING / np.diag(lower)[own])
            np.add.at(
                precision, (place[self.row[inside]], place[self.column[inside]]), entries[inside]
            )
            covariance = Cholesky.of(precision, overwrite=True).into_inverse()
            gained[inside] += covariance[place[later[inside]], place[earlier[inside]]]
        return np.bincount(self.prior, entries * gained, len(variances.priors))


def _gram(jacobian: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parameters that move any of these rows, and their part of `JᵀJ`."""
    batch = jacobian[rows]
    used = np.flatnonzero(batch.any(axis=0))
    slopes = batch.take(used, axis=1).astype(float)
    return used, slopes.T @ slopes
