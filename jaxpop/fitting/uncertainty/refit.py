"""`refit`: whole fits again, to counts with new noise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpop._runtime.batching import in_chunks, stack, unstack
from jaxpop._runtime.compiler import QUICK_COMPILE
from jaxpop._runtime.threads import one_blas_thread
from jaxpop.errors import InputError
from jaxpop.fitting.estimates import estimates_of
from jaxpop.fitting.fit import wider_variances
from jaxpop.fitting.objective.problem import Problem, Variances, Vector, packed
from jaxpop.fitting.optimisers.rounds import Method, optimise
from jaxpop.fitting.optimisers.state import CONVERGED, STATUSES, State
from jaxpop.fitting.result import Fit, optimum, require_fit
from jaxpop.observation.rows import SAME_DATE

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Refits", "refit"]

_METHOD = Method("gauss-newton")
# Members in one `vmap` wait for the slowest, so it is narrow. A penalised model, or one with more
# parameters than this, fills the cache alone, and `vmap` would run both sides of its branches.
_IN_STEP, _MOST_IN_STEP_PARAMETERS = 4, 20


@dataclass(frozen=True, eq=False, repr=False)
class Refits:
    """What `refit` returns. Each table has a row for each member.

    Attributes:
        estimates: a column for each free parameter; NaN in a member that failed.
        status: how each member ended, in the words of `Fit.status`.
    """

    estimates: "pd.DataFrame"
    status: np.ndarray
    _errors: Callable[[], np.ndarray]

    @cached_property
    def standard_errors(self) -> "pd.DataFrame":
        """What `fit` would report for each. They take a second pass, made when first asked for."""
        return self.estimates * 0 + self._errors()

    @property
    def failed(self) -> np.ndarray:
        return self.status != "converged"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each member: `member`, `status`, and a column for each parameter."""
        frame = self.estimates.rename_axis(columns=None).reset_index()
        frame.insert(1, "status", self.status)
        return frame

    def __repr__(self) -> str:
        return f"<Refits: {len(self.status):,} members, {self.failed.sum():,} failed>"


@one_blas_thread
def refit(
    fit: Fit,
    members: int = 100,
    *,
    noise: float | Literal["bootstrap"] = "bootstrap",
    seed: int = 0,
    max_steps: int = 200,
) -> Refits:
    """Fit the model of `fit` again, `members` times, each to counts with noise of their own.

    Each member starts at the fitted values and chooses its own dispersions and smoothness.

    Args:
        fit: what `fit` returned.
        members: how many refits.
        noise: a number multiplies each observed count by `1 + noise·z`, with `z` standard normal.
            Where the first counts are the start, the start changes with them. "bootstrap" draws
            counts around the fitted ones, with the fit's own variances; counts that the fit took
            as an exact start stay exact. No count but net migration goes below zero.
        seed: the same seed gives the same members, however many there are.
        max_steps: the most Gauss–Newton steps for each.
    """
    import pandas as pd

    _check(fit, members, noise, seed)
    problem, noisy = optimum(fit).problem, Noise.of(fit, noise)
    is_small = problem.transform.size <= _MOST_IN_STEP_PARAMETERS and not problem.priors
    width = _IN_STEP if is_small else 1

    def states(steps: int, vectors: np.ndarray, variances: Variances) -> Iterator[State]:
        each = np.arange(members), vectors, variances
        shared = problem, noisy, optimum(fit).variances, np.asarray(seed), np.asarray(steps)
        return in_chunks(_member, each, *shared, width=width, settings=QUICK_COMPILE)

    first = packed(problem), optimum(fit).variances
    first = jax.tree.map(lambda value: np.broadcast_to(value, (members, *value.shape)), first)
    ends = ((state.vector, state.variances, state.status) for state in states(max_steps, *first))
    vectors, variances, status = stack(ends, members)

    @one_blas_thread
    def errors() -> np.ndarray:
        wider = wider_variances(optimum(fit).setup, problem)
        return np.array(
            [
                estimates_of(problem, state, _METHOD, [], wider)["_standard_error"]
                for chunk in states(0, vectors, variances)
                for state in unstack(chunk)
            ]
        )

    values = np.where((status == CONVERGED)[:, None], vectors, np.nan)
    np.exp(values, out=values, where=problem.transform.is_positive)
    labels = pd.RangeIndex(members, name="member"), fit.parameters.index
    refits = Refits(pd.DataFrame(values, *labels), np.array(STATUSES)[status], errors)
    if jax.process_count() > 1:
        _ = refits.standard_errors  # Later, one process might ask alone and wait for ever.
    return refits


class Noise(eqx.Module):
    """Makes a fit's problem anew with other counts.

    Attributes:
        fitted: the fitted counts of each source.
        level: the relative noise, or None for a bootstrap.
        first: the rows of the population that the start was made from.
        shares: the share of each cell of the start that each of those rows counts.
    """

    fitted: list[Any]
    level: Any
    first: Int[np.ndarray, " row"]
    shares: Float[np.ndarray, "row cell"]

    @classmethod
    def of(cls, fit: Fit, noise: float | Literal["bootstrap"]) -> "Noise":
        fitted = [optimum(fit).fitted[family.source] for family in optimum(fit).problem.families]
        level = None if noise == "bootstrap" else np.asarray(noise, dtype=float)
        return cls(fitted, level, *_start_of(fit))

    def __call__(self, problem: Problem, variances: Variances, seed: Any, member: Any) -> Problem:
        key, observed = jax.random.fold_in(jax.random.key(seed), member), []
        for source, (family, old) in enumerate(
            zip(problem.families, problem.observed, strict=True)
        ):
            z = jax.random.normal(jax.random.fold_in(key, source), old.shape)
            if self.level is None:
                mean = self.fitted[source]
                new = mean + z * jnp.sqrt(variances.sources[source] * family.variance(old, mean))
                new = jnp.where(problem.weights[source] > 0, new, old)
            else:
                new = old * (1 + self.level * z)
            observed.append(new if family.source == "net_migration" else jnp.maximum(new, 0))

        before, after = problem.observed[0][self.first], observed[0][self.first]
        change = jnp.where(before > 0, after / before - 1, 0.0)
        counts = problem.parameters.start.counts
        factor = 1 + change @ self.shares / jnp.maximum(self.shares.sum(axis=0), 1)
        return eqx.tree_at(
            lambda problem: (problem.observed, problem.parameters.start.counts),
            problem,
            (tuple(observed), counts * factor.reshape(counts.shape)),
        )


def _member(
    member: tuple[Array, Vector, Variances],
    problem: Problem,
    noise: Noise,
    fitted: Variances,
    seed: Array,
    steps: Any,
) -> State:
    index, vector, variances = member
    problem = noise(problem, fitted, seed, index)
    problem = eqx.tree_at(lambda problem: problem.parameters, problem, problem.at(vector))
    return optimise(problem, _METHOD, steps, variances)


def _start_of(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    setup = optimum(fit).setup
    rows = setup.tables["population"]
    first = (np.abs(rows.year - setup.time) < SAME_DATE) & setup.start_is_data
    if not first.any():
        return np.zeros(0, dtype=int), np.zeros((0, setup.parameters.start.counts.size))
    return np.flatnonzero(first), setup.shares(first)


def _check(fit: Fit, members: int, noise: Any, seed: int) -> None:
    require_fit(fit, "refit")
    if optimum(fit).setup.own_rows:
        raise InputError(
            "refit cannot add noise to your own observations. Use posterior or profile."
        )
    if fit.status == "not_finite":
        raise InputError(f"There is nothing to refit. {fit.notes[0]}")
    if not (isinstance(members, Integral) and members > 0):
        raise InputError(f"members is a whole number above zero; got {members!r}.")
    if noise != "bootstrap" and not (isinstance(noise, Real) and 0 <= float(noise) < np.inf):
        raise InputError(
            f"noise is 'bootstrap' or a share of each count, like 0.01; got {noise!r}."
        )
    if not (isinstance(seed, Integral) and 0 <= int(seed) < 2**32):
        raise InputError(f"seed is a whole number from 0 to {2**32 - 1}; got {seed!r}.")
