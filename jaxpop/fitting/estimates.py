"""What an optimum says: standard errors, AIC, and the parameters that cannot be told apart."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.sparse.csgraph import connected_components

from jaxpop._numerics import ROUNDING, TINY
from jaxpop._text import Text, html_table
from jaxpop.checks.misfit import relative_error
from jaxpop.errors import ConvergenceWarning
from jaxpop.fitting.objective.cholesky import Cholesky, squared
from jaxpop.fitting.objective.problem import Problem
from jaxpop.fitting.optimisers.rounds import Method
from jaxpop.fitting.optimisers.state import STATUSES, State

if TYPE_CHECKING:
    import pandas as pd

_FLAT = 1e-10
"""A direction is flat below this eigenvalue of the precision, scaled to a unit diagonal."""

_WHY = {
    "out_of_steps": "it ran out of steps. Allow more steps, or give better starting values.",
    "stalled": "no step improves it, yet it is not at a minimum. Try other starting values.",
    "not_finite": "the model gives values that are not finite. Check the starting values.",
}
_MOST_LISTED = 30


class Stage(NamedTuple):
    """What one optimiser did in a fit. Both losses use the fit's final variances."""

    optimizer: str
    steps: int
    loss_before: float
    loss_after: float

    def __str__(self) -> str:
        return (
            f"{self.optimizer}, {self.steps:,} steps: "
            f"loss {self.loss_before:.7g} to {self.loss_after:.7g}"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates:
    """What every fit reports.

    Attributes:
        status: "converged", "out_of_steps", "stalled" or "not_finite".
        steps: the Gauss–Newton steps, or runs of L-BFGS, that it took; or `optimizer_steps`.
        optimizer: "gauss-newton" or "optax".
        relative_error: ‖observed − fitted‖₂ / ‖observed‖₂; of the population, if there is one.
        aic: −2·log-likelihood + 2·(effective parameters + estimated dispersions).
        effective_parameters: the free parameters, less what penalties and redundancy take away.
        observations: the counts that informed the fit.
        dispersion: for each source, the variance of a count over its mean, or under least
            squares the variance itself.
        smoothing: the standard deviation of each prior, as chosen from the data or given.
        inseparable: groups of parameters that the data cannot tell apart. A group of one has
            no effect on the fit.
        notes: what the user should know about this fit.
        stages: for each optimiser that ran, its name, `steps`, `loss_before` and `loss_after`.
        loss_history: the loss before each step of the optax optimiser, and after the last.
    """

    status: str
    steps: int
    optimizer: str
    relative_error: float
    aic: float
    effective_parameters: float
    observations: int
    dispersion: dict[str, float]
    smoothing: dict[str, float]
    inseparable: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...]
    stages: tuple[Stage, ...] = ()
    loss_history: Float[np.ndarray, " step"] = field(default_factory=lambda: np.zeros(0))
    _names: tuple[str, ...]
    _estimate: Float[np.ndarray, " parameter"]
    _standard_error: Float[np.ndarray, " parameter"]
    _covariance: Float[np.ndarray, "parameter parameter"]

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def parameters(self) -> "pd.DataFrame":
        """The `estimate` and `standard_error` of each free parameter, indexed by name."""
        import pandas as pd

        columns = {"estimate": self._estimate, "standard_error": self._standard_error}
        return pd.DataFrame(columns, index=pd.Index(self._names, name="parameter"))

    @property
    def covariance(self) -> "pd.DataFrame":
        """Of the parameters by name, with the positive ones as logarithms, as in `unconstrained`.

        It is the inverse curvature, which takes the errors of the counts as independent. The
        standard errors of `parameters` may be wider.
        """
        import pandas as pd

        return pd.DataFrame(
            self._covariance, pd.Index(self._names), pd.Index(self._names), copy=True
        )

    @property
    def confounded(self) -> tuple[tuple[str, ...], ...]:
        """Groups of parameters that are not identifiable. `inseparable` is its older name."""
        return self.inseparable

    def summary(self) -> str:
        """The status, errors, estimates and notes as text. Long arrays are left out."""
        rows = self._summary_rows()
        width = max((len(name) for name, *_ in rows), default=0)
        lines = [f"  {name:<{width}}  {value:>12} {error}".rstrip() for name, value, error in rows]
        return Text("\n".join([self._headline(), *lines, *self._remarks()]))

    def _repr_html_(self) -> str:
        return html_table(
            self._headline(), ("", "estimate", "error"), self._summary_rows(), self._remarks()
        )

    def _summary_rows(self, hidden: tuple[str, ...] = ()) -> list[tuple[str, str, str]]:
        """A name, an estimate and an error for each parameter that is not part of a long array."""
        rows = [
            (name, f"{estimate:.6g}", f"± {error:.2g}")
            for name, estimate, error in zip(
                self._names, self._estimate, self._standard_error, strict=True
            )
            if not (self._is_long and "[" in name) and name.split(".")[0] not in hidden
        ]
        rest = len(self._names) - len(rows)
        return rows + [(f"and {rest} coefficients", "", "")] * bool(rest and not hidden)

    def _remarks(self) -> list[str]:
        stages = self.stages if len(self.stages) > 1 else ()
        stages = [f"Stage {at}: {stage}" for at, stage in enumerate(stages, 1)]
        return stages + [f"Note: {note}" for note in self.notes]

    @property
    def _is_long(self) -> bool:
        return len(self._names) > _MOST_LISTED

    def _headline(self) -> str:
        status = "converged" if self.converged else f"DID NOT CONVERGE ({self.status})"
        return (
            f"{status} after {self.steps} steps: relative error {self.relative_error:.3%}, "
            f"AIC {self.aic:.1f}, {self.effective_parameters:.1f} effective parameters"
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._headline()}>"


def estimates_of(
    problem: Problem,
    state: State,
    method: Method,
    notes: list[str],
    wider: Iterable[Callable[[State, np.ndarray], np.ndarray]] = (),
) -> dict[str, Any]:
    """The fields of `Estimates`. The relative error is that of the first source.

    Each of `wider` gives another estimate of the variances, from the state and a root of the
    covariance. Such estimates are noisy, so they may only widen an error.
    """
    state = jax.device_get(state)
    names, positive = problem.transform.names, problem.transform.is_positive
    root, covariance, groups = _inverse(np.asarray(state.precision))
    estimate = np.where(positive, np.exp(np.where(positive, state.vector, 0)), state.vector)
    variance = np.max([np.diag(covariance), *(other(state, root) for other in wider)], axis=0)
    error = np.sqrt(variance) * np.where(positive, estimate, 1)
    for group in groups:
        error[group] = np.inf
    inseparable = tuple(tuple(names[index] for index in group) for group in groups)

    status = STATUSES[int(state.status)]
    failure = [] if status == "converged" else [f"The fit did not converge: {_WHY[status]}"]
    stages, history = _stages(problem, state, method)
    if len(stages) > 1 and stages[1].loss_after < stages[0].loss_before <= stages[0].loss_after:
        idle = f"L-BFGS did all the work: {stages[0].optimizer} did not lower the loss."
        notes = [*notes, f"{idle} With optimizer_steps, it runs alone."]
    observed = np.asarray(problem.observed[0])
    spent = float(state.effective_parameters)
    dispersions = sum(family.has_dispersion for family in problem.families)
    sources = [family.source for family in problem.families]
    return {
        "status": status,
        "steps": stages[-1].steps,
        "stages": tuple(stages),
        "loss_history": history,
        "optimizer": method.name,
        "relative_error": relative_error(observed, np.asarray(state.predicted[0])),
        "aic": -2 * float(state.log_likelihood) + 2 * (spent + dispersions),
        "effective_parameters": spent,
        "observations": int(np.count_nonzero(np.concatenate(problem.weights))),
        "dispersion": dict(zip(sources, state.variances.sources.tolist(), strict=True)),
        "smoothing": {
            prior.name: float(scale)
            for prior, scale in zip(problem.priors, state.smoothing, strict=True)
        },
        "inseparable": inseparable,
        "notes": (*failure, *notes, *_unfitted(problem), *map(_describe, inseparable)),
        "_names": tuple(names),
        "_estimate": estimate,
        "_standard_error": error,
        "_covariance": covariance,
    }


def warn_of_unfitted(problem: Problem) -> None:
    for message in _unfitted(problem):
        warnings.warn(message, UserWarning, stacklevel=4)


def warn_unless_converged(result: Estimates) -> None:
    if not result.converged:
        warnings.warn(result.notes[0], ConvergenceWarning, stacklevel=4)


def warn_unless_float64() -> None:
    if jnp.zeros(()).dtype != np.float64:
        message = "Fitting in float32 is unreliable. Set JAX_ENABLE_X64=1."
        warnings.warn(message, RuntimeWarning, stacklevel=4)


def _stages(problem: Problem, state: State, method: Method) -> tuple[list[Stage], np.ndarray]:
    """What each optimiser did, and the loss history of the first."""
    weights = problem.part_weights(state.variances)
    handed_over, last = (state.parts @ weights).tolist()
    name = "L-BFGS" if method.name == "optax" else "Gauss–Newton"
    rounds = Stage(name, int(state.steps) - 1, handed_over, last)
    if state.history is None:
        return [rounds], np.zeros(0)
    history = state.history @ weights
    # Two programs measured the start, and may round differently.
    unmoved = np.isclose(handed_over, history[0], rtol=ROUNDING, atol=0)
    before = handed_over if unmoved else float(history[0])
    first = Stage(method.first_name, method.first_steps, before, handed_over)
    return [first] if method.alone else [first, rounds], history


def _unfitted(problem: Problem) -> list[str]:
    if not problem.transform.plain:
        return []
    return [
        f"Plain Python numbers are not fitted, so these stay as given: "
        f"{', '.join(problem.transform.plain)}. To fit one, declare its field with jaxpop.real() "
        "or jaxpop.positive(), or give it a jnp.array of floats. To keep it fixed without this "
        "warning, declare it with jaxpop.given() or name it in freeze."
    ]


def _inverse(precision: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[list[int]]]:
    """A root of the inverse, the inverse, and the parameters of any flat directions."""
    if len(precision) > _MOST_LISTED:
        with np.errstate(all="ignore"):
            root = Cholesky.of(precision, 0.0).root()
            covariance = squared(root)
        # The trace bounds the largest eigenvalue, and then none need be worked out.
        if np.diag(covariance) @ np.diag(precision) < 1 / _FLAT and np.diag(precision).min() > TINY:
            return root, covariance, []
    root, groups = _root_of_inverse(precision)
    return root, root @ root.T, groups


def _root_of_inverse(precision: np.ndarray) -> tuple[np.ndarray, list[list[int]]]:
    """`R`, where `R·Rᵀ` inverts `precision` but for its flat directions; and their parameters."""
    if not np.isfinite(precision).all():
        return np.full_like(precision, np.nan), []
    diagonal = np.diag(precision)
    scale = np.where(diagonal > TINY, 1 / np.sqrt(np.maximum(diagonal, TINY)), 0.0)
    values, vectors = np.linalg.eigh(precision * np.outer(scale, scale))
    flat = values < _FLAT
    root = scale[:, None] * vectors[:, ~flat] / np.sqrt(values[~flat])
    if not flat.any():
        return root, []
    linked = np.abs(vectors[:, flat] @ vectors[:, flat].T) > 1e-4
    involved = np.flatnonzero(np.diag(linked))
    count, label = connected_components(linked[np.ix_(involved, involved)], directed=False)
    return root, [involved[label == group].tolist() for group in range(count)]


def _describe(group: tuple[str, ...]) -> str:
    if len(group) == 1:
        return f"The data say nothing about {group[0]}."
    names = [*group[:6], f"{len(group) - 6} more"] if len(group) > 7 else list(group)
    return (
        f"The data cannot separate {', '.join(names[:-1])} and {names[-1]}. "
        "Freeze one of them, or add counts that tell them apart."
    )
