"""The rounds of a penalised Gauss–Newton fit, run from Python on `NormalEquations`.

They are those of `rounds.py`, which compiles them whole. That suits a small model under `vmap`,
but for hundreds of parameters it takes longer to compile and to run.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxpop._numerics import SLIGHT
from jaxpop._runtime.threads import blas_threads_for
from jaxpop.fitting.objective.cholesky import RIDGE, Cholesky
from jaxpop.fitting.objective.normal_equations import NormalEquations
from jaxpop.fitting.objective.problem import Problem, Variances, packed
from jaxpop.fitting.optimisers.descent import LEAST_DAMPING, MOST_DAMPING, STUCK, damping_factor
from jaxpop.fitting.optimisers.state import (
    CORRECTIONS,
    NEAR,
    OUT_OF_STEPS,
    SMOOTHING_ROUNDS,
    State,
    status_of,
    steadying,
)

# Smoothness needs only to be roughly right: an update that changes it by this share is the last.
_SETTLED = 0.02
# The updates in a round. Far from the minimum, more would only follow a poor approximation.
_UPDATES_FAR, _UPDATES_NEAR = 2, 8
# An update is stretched by up to this factor where it converges slowly.
_MOST_STRETCH = 4.0
# A correction that gains less than this, in log density, is the last.
_SMALL_GAIN = 1e-3


def fit_penalised(
    problem: Problem,
    max_steps: int,
    progress: Callable[[int], None] | None = None,
    row_order: np.ndarray | None = None,
) -> State:
    vector = np.asarray(packed(problem))
    with np.errstate(all="ignore"):
        return _rounds(NormalEquations(problem, vector, row_order), vector, max_steps, progress)


def _rounds(equations: NormalEquations, vector: np.ndarray, max_steps: int, progress: Any) -> State:
    problem, steps, damping, is_held, spent = equations.problem, 0, SLIGHT, False, np.nan
    variances: Any = None
    parts = []
    while True:
        if progress is not None:
            progress(steps)
        values = equations.linearise(vector)
        variances, settled = variances or values.usual, True
        squares = np.bincount(problem.prior_of_term, values.penalised**2, len(problem.priors))
        parts.append(np.concatenate([values.deviance, squares, [0.0]]))
        if not is_held:
            most = _UPDATES_NEAR if steps else _UPDATES_FAR
            with blas_threads_for(len(vector), lapack=True):
                variances, settled, spent = _settle(equations, variances, most)
        value, gradient = equations.objective(values, variances), equations.gradient(variances)
        steadied = equations.precision(variances)
        steadied.flat[:: len(vector) + 1] += steadying(problem.transform.is_positive)
        # The squared distance to the minimum, in standard errors.
        distance = gradient @ Cholesky.of(steadied).solve(gradient)
        is_late = steps + 1 >= SMOOTHING_ROUNDS
        # Variances that settle within a standard error or so of the minimum would do so there too.
        is_held = is_late or (settled and (is_held or distance < len(vector)))

        status = status_of(value, distance, NEAR, settled, False)
        if status != OUT_OF_STEPS or steps >= max_steps:
            break
        step, damping = _downhill(equations, variances, value, gradient, steadied, damping)
        if (status := status_of(value, distance, NEAR, settled, not step.any())) != OUT_OF_STEPS:
            break
        vector, steps = vector + step, steps + 1

    def by_source(rows: np.ndarray) -> Any:
        return tuple(np.split(rows, equations.ends[:-1]))

    fields: dict[str, Any] = {"status": status, "steps": steps + 1, "damping": damping}
    fields |= {"objective": value, "log_likelihood": values.log_likelihood, "vector": vector}
    fields |= {
        "precision": equations.precision(variances),
        "effective_parameters": spent,
        "parts": [parts[0], parts[-1]],
    }
    return State(
        **{name: np.asarray(value) for name, value in fields.items()},  # pyright: ignore[reportArgumentType]
        variances=variances,
        predicted=by_source(values.predicted),
        residuals=by_source(values.residuals),
        jacobian=tuple(part.T for part in by_source(equations.jacobian)),
        before=None,
        smoothing=np.sqrt(variances.priors),
    )


def _settle(
    equations: NormalEquations, variances: Variances, most: int
) -> tuple[Variances, bool, float]:
    """The variances, whether they have stopped changing, and the effective parameters."""
    logs, count = np.log(np.concatenate(variances)), len(variances.sources)
    taken, before, spent = np.zeros_like(logs), np.zeros_like(logs), np.nan
    for done in range(1, most + 1):
        updated, spent = equations.updated(variances)
        change = np.log(np.concatenate(updated)) - logs
        if not np.abs(change).max() > _SETTLED:
            return variances, True, spent
        if done == most:
            return updated, False, spent
        # The secant method, for each variance alone, once the changes are small.
        stretch = np.nan_to_num(taken / (before - change), nan=1.0)
        stretch = np.where(np.abs(before) < 1, np.clip(stretch, 1, _MOST_STRETCH), 1)
        taken, before = stretch * change, change
        logs = logs + taken
        variances = Variances(*np.split(np.exp(logs), [count]))  # pyright: ignore[reportArgumentType]
    return variances, False, spent


def _downhill(
    equations: NormalEquations,
    variances: Variances,
    value: float,
    gradient: np.ndarray,
    precision: np.ndarray,
    damping: float,
) -> tuple[np.ndarray, float]:
    """As `descent.levenberg_marquardt`. The step is zero if none goes down."""
    while damping < MOST_DAMPING:
        factor = Cholesky.of(precision, max(damping, RIDGE))
        best = step = -factor.solve(gradient)
        lowest, promised = np.inf, -(gradient + precision @ step / 2) @ step
        for left in range(CORRECTIONS, -1, -1):
            there = equations.probe(step)
            reached = np.nan_to_num(
                equations.objective(there, variances), nan=np.inf, posinf=np.inf
            )
            is_last = not left or not abs(lowest - reached) > _SMALL_GAIN
            best, lowest = (step, reached) if reached < lowest else (best, lowest)
            if is_last:
                break
            step = -factor.solve(gradient + equations.bend(step, there, variances))
        gain = np.nan_to_num((value - lowest) / promised, nan=-1.0)
        damping = max(damping * float(damping_factor(gain)), LEAST_DAMPING)
        if gain > 0:
            return best, min(damping, STUCK)
    return np.zeros_like(gradient), STUCK
