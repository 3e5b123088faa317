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
from jaxtyping import Array, Float
from scipy import sparse

from jaxpop._numerics import ROUNDING
from jaxpop._runtime.batching import compiled, in_threads
from jaxpop._runtime.compiler import QUICK_COMPILE
from jaxpop.fitting.objective.cholesky import Cholesky
from jaxpop.fitting.objective.problem import Problem, Variances
from jaxpop.fitting.objective.variances import Sums, first_variances, from_sums

# Derivatives go through the solver this many at a time, which stay in cache.
_DIRECTIONS = 32
# Products take this many rows at a time.
_ROWS = 512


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

    `row_blocks` labels the rows of all sources. Rows with one label should be in order of time, and
    depend on the same parameters. They decide only how much work is skipped.
    """

    def __init__(self, problem: Problem, vector: np.ndarray, row_blocks: np.ndarray | None) -> None:
        self.problem, self.size = problem, len(vector)
        counts = [len(observed) for observed in problem.observed]
        self.source = np.repeat(np.arange(len(counts)), counts)
        self.ends = np.cumsum(counts)
        labels = (
            self.source if row_blocks is None else self.source * (row_blocks.max() + 1) + row_blocks
        )
        self._row_blocks = [np.flatnonzero(labels == label) for label in np.unique(labels)]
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
        self.information[:] = 0
        products = in_threads(partial(_gram, self.jacobian), self._row_blocks)
        for rows, (columns, product) in zip(self._row_blocks, products, strict=True):
            self.information[self.source[rows[0]]][np.ix_(columns, columns)] += product
        return self.values

    def weights(self, variances: Variances) -> Float[np.ndarray, " term"]:
        return 1 / np.asarray(variances.priors)[self._of_term]

    def objective(self, values: Any, variances: Variances) -> float:
        data = (values.deviance / variances.sources).sum()
        return float(data + values.penalised**2 @ self.weights(variances)) / 2

    def gradient(self, variances: Variances) -> np.ndarray:
        pull = self.values.penalised * self.weights(variances)
        return (1 / variances.sources) @ self.score + self.terms @ pull

    def prior_precision(self, variances: Variances) -> Any:
        return (self.terms * self.weights(variances)) @ self.terms.T

    def precision(self, variances: Variances) -> np.ndarray:
        precision = np.tensordot(1 / variances.sources, self.information, 1)
        prior = self.prior_precision(variances).tocoo()
        precision[prior.coords] += prior.data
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
        covariance = Cholesky.of(self.precision(variances)).inverse()
        step, here = -covariance @ self.gradient(variances), self.values
        spent = np.tensordot(self.information, covariance, 2) / variances.sources
        squares = np.bincount(self.source, here.residuals**2)
        squares += (2 * self.score + self.information @ step) @ step
        count, terms = len(self.problem.priors), here.penalised + step @ self.terms
        learned = self._learned(variances, covariance) * self.weights(variances)
        of_priors = (np.bincount(self._of_term, x, count) for x in (terms**2, learned))
        sums = Sums(squares, self._counts - spent, *of_priors)
        if self._from_sums is None:
            self._from_sums = compiled(from_sums, sums, self.problem, settings=QUICK_COMPILE)
        return self._from_sums(sums), float(spent.sum())

    def _learned(self, variances: Variances, covariance: np.ndarray) -> Float[np.ndarray, " term"]:
        """Each term's prior variance less its posterior one, where its prior's scale is chosen."""
        blocks, precision = self.problem.blocks, self.prior_precision(variances)
        is_chosen = np.array([prior.adaptive for prior in self.problem.priors])[self._of_term]
        learned = np.zeros(len(is_chosen))
        for own, terms in zip(blocks.parameters, blocks.terms, strict=True):
            own, terms = own[own < self.size], terms[terms < len(is_chosen)]
            if len(own) and len(terms := terms[is_chosen[terms]]):
                posterior, slopes = covariance[np.ix_(own, own)], self.terms[own][:, terms].T
                # Parameters with no prior get a negligible one, so that there is an inverse.
                prior = precision[own].toarray()[:, own] + np.diag(ROUNDING / np.diag(posterior))
                gained = slopes @ (Cholesky.of(prior).inverse() - posterior)
                learned[terms] = (gained * slopes.toarray()).sum(axis=1)
        return learned


def _gram(jacobian: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parameters that move these rows, and `JᵀJ` for them.

    In the order in which they first do so, each batch of rows fills only a corner of the product.
    """
    batches = np.array_split(rows, math.ceil(len(rows) / _ROWS))
    first = np.full(jacobian.shape[1], len(batches))
    for number, batch in reversed(list(enumerate(batches))):
        first[(jacobian[batch] != 0).any(axis=0)] = number
    order = np.argsort(first, kind="stable")[: np.count_nonzero(first < len(batches))]
    product = np.zeros((len(order), len(order)))
    for number, batch in enumerate(batches):
        count = np.count_nonzero(first <= number)
        slopes = jacobian[batch].take(order[:count], axis=1).astype(float)
        product[:count, :count] += slopes.T @ slopes
    return order, product
