"""Rounds of: linearise, re-estimate the variances, test for convergence, go downhill.

The variances are estimated from the same normal equations that give the step, which is why this
is not a call to a general least-squares library.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from jaxpop.errors import InputError
from jaxpop.inference import descent
from jaxpop.inference.compiling import quickly
from jaxpop.inference.problem import Linear, Matrix, Problem, Variances, Vector
from jaxpop.inference.variances import effective_parameters, first_variances, invert, update

STATUSES = ("converged", "out_of_steps", "stalled", "not_finite")
CONVERGED, OUT_OF_STEPS, STALLED, NOT_FINITE = range(4)

_SMALL_MODEL = 20
_FIRST_STEPS = 300
_ADAM = optax.adam(optax.cosine_decay_schedule(0.05, _FIRST_STEPS))
_SMOOTHING_ROUNDS = 10
_CORRECTIONS = 3


class Method(NamedTuple):
    """How to optimise. It is static: `first` is an optax optimiser to run before the rounds."""

    name: str
    first: Any = None
    estimate_variances: bool = True

    @classmethod
    def choose(cls, optimizer: Any, problem: Problem) -> "Method":
        if optimizer is None:
            small = problem.packing.size <= _SMALL_MODEL and not problem.priors
            optimizer = "optax" if small else "gauss-newton"
        if isinstance(optimizer, optax.GradientTransformation):
            return cls("optax", optimizer)
        if optimizer not in ("optax", "gauss-newton"):
            raise InputError(
                f"optimizer is 'optax', 'gauss-newton' or an optax optimiser; got {optimizer!r}."
            )
        return cls(optimizer, _ADAM if optimizer == "optax" else None)


class State(NamedTuple):
    """Where a fit stands. Once it has stopped, every field describes `vector`."""

    vector: Vector
    variances: Variances
    status: Array
    """An index into `STATUSES`. A fit that is still going is `OUT_OF_STEPS`."""
    steps: Array
    damping: Array
    objective: Array
    log_likelihood: Array
    precision: Matrix
    effective_parameters: Float[Array, ""]
    predicted: tuple[Array, ...]
    residuals: tuple[Array, ...]
    slopes: tuple[Array, ...]
    before: tuple[Vector, Array]
    """Where the last round started, and each source's score there."""


def optimise(
    problem: Problem, method: Method, max_steps: int, variances: Variances | None = None
) -> State:
    """Run a fit to its end as one pure function, for `jit` and `vmap`. It never raises."""
    return jax.lax.while_loop(
        lambda state: _is_going(state, max_steps),
        lambda state: advance(problem, state, method._replace(first=None), jnp.asarray(max_steps)),
        begin(problem, method, variances),
    )


def optimise_with_progress(
    problem: Problem, method: Method, max_steps: int, progress: Callable[[int], None] | None
) -> State:
    """The same fit, returning to Python after every round, where it can be interrupted."""
    state = quickly(begin)(problem, method)
    rounds, limit = method._replace(first=None), jnp.array(max_steps)
    while int(state.status) == OUT_OF_STEPS and (steps := int(state.steps)) <= max_steps:
        if progress is not None:
            progress(steps)
        state = quickly(advance)(problem, state, rounds, limit)
    return state


def _is_going(state: State, max_steps: int) -> Array:
    return (state.status == OUT_OF_STEPS) & (state.steps <= max_steps)


@eqx.filter_jit
def begin(problem: Problem, method: Method, variances: Variances | None = None) -> State:
    vector = problem.packing.pack(problem.unknowns)
    if variances is None:
        variances = first_variances(problem)
    if method.first is not None and len(vector):
        vector = _run_first(problem, vector, variances, method.first)
    return State(
        vector=vector,
        variances=variances,
        status=jnp.array(OUT_OF_STEPS, dtype=int),
        steps=jnp.zeros((), dtype=int),
        damping=jnp.array(1e-6, dtype=float),
        objective=jnp.zeros(()),
        log_likelihood=jnp.zeros(()),
        precision=jnp.zeros((len(vector), len(vector))),
        effective_parameters=jnp.zeros(()),
        predicted=tuple(jnp.zeros_like(observed) for observed in problem.observed),
        residuals=tuple(jnp.zeros_like(observed) for observed in problem.observed),
        slopes=tuple(jnp.zeros((len(vector), len(observed))) for observed in problem.observed),
        before=(vector, jnp.zeros((len(problem.observed), len(vector)))),
    )


@eqx.filter_jit
def advance(problem: Problem, state: State, method: Method, max_steps: Array) -> State:
    """One round. The round after the last step only measures."""
    linear, predicted = problem.linearise(state.vector)
    variances, settled = state.variances, jnp.array(True)
    if method.estimate_variances:
        variances, settled = _settle(problem, linear, state)

    prior_precision = problem.prior_precision(linear, variances)
    precision = problem.data_precision(linear, variances) + prior_precision
    # A positive parameter that is heading for zero has ever less information in its logarithm.
    # A little more makes its steps finite, and lets it converge once nothing is left to gain.
    steadied = precision + jnp.diag(0.01 * problem.packing.is_positive)
    value = problem.weigh(linear.deviance, linear.penalised, variances)
    point = descent.Point(state.vector, value, problem.gradient(linear, variances), steadied)

    # The squared distance to the minimum, in standard errors.
    covariance = invert(steadied)
    distance = point.gradient @ covariance @ point.gradient
    arrived = distance <= 1e-7 * len(state.vector) + 1e-13 * value
    # Along directions that only priors hold, the last steps crawl and change nothing that matters.
    arrived |= bool(problem.priors) & (state.steps >= _SMOOTHING_ROUNDS) & (distance < 0.05)
    finite = jnp.isfinite(value) & jnp.isfinite(distance)

    def lbfgs() -> tuple[Vector, Array]:
        return descent.lbfgs(partial(problem.objective, variances=variances), point, state.damping)

    def gauss_newton() -> tuple[Vector, Array]:
        probe = partial(problem.probe, state.vector, linear=linear, variances=variances)
        # Beside the Jacobian of a large model, a few more solutions cost nothing.
        if problem.priors:
            return descent.levenberg_marquardt(probe, point, state.damping, _CORRECTIONS)
        # A small model leaves large residuals.
        turn = (1 / variances.sources) @ (linear.score - state.before[1])
        curved = descent.with_secant(point, state.vector - state.before[0], turn)
        return descent.levenberg_marquardt(probe, curved, state.damping, 0)

    moving = finite & ~arrived & (state.steps < max_steps)
    vector, damping = state.vector, state.damping
    if len(vector):
        go = lbfgs if method.name == "optax" else gauss_newton
        vector, damping = jax.lax.cond(moving, go, lambda: (state.vector, state.damping))
    stuck = settled & moving & (vector == state.vector).all() & (damping >= 1e4)
    # At a kink, as where a cohort runs out of emigrants, nothing gets closer than this.
    converged = settled & (arrived | (stuck & (distance < 0.01)))
    status = jnp.select([~finite, converged, stuck], [NOT_FINITE, CONVERGED, STALLED], OUT_OF_STEPS)
    spent = effective_parameters(linear, variances, covariance).sum()
    return State(
        vector,
        variances,
        status.astype(int),
        state.steps + 1,
        damping,
        value,
        problem.log_likelihood(predicted, linear.deviance),
        precision,
        spent,
        predicted,
        linear.residuals,
        linear.slopes,
        (state.vector, linear.score),
    )


def _settle(problem: Problem, linear: Linear, state: State) -> tuple[Variances, Array]:
    """The variances to use now, and whether they have stopped changing."""
    # Smoothness needs only to be roughly right, and it converges slowly.
    repeats, tolerance = (3, 0.05) if problem.priors else (1, 1e-4)

    def estimate() -> Variances:
        return jax.lax.fori_loop(
            0, repeats, lambda _, variances: update(problem, linear, variances), state.variances
        )

    held = bool(problem.priors) & (state.steps >= _SMOOTHING_ROUNDS)
    new = jax.lax.cond(held, lambda: state.variances, estimate)
    change = jnp.abs(jnp.log(jnp.concatenate(new) / jnp.concatenate(state.variances))).max()
    settled = ~(change > tolerance)
    return jax.tree.map(lambda a, b: jnp.where(settled, a, b), state.variances, new), settled


def _run_first(problem: Problem, vector: Vector, variances: Variances, optimizer: Any) -> Vector:
    """Run an optax optimiser in relative units, so that one learning rate suits any model."""
    unit = jnp.where(problem.packing.is_positive, 1.0, jnp.maximum(jnp.abs(vector), 0.1))

    def objective(change: Vector) -> Array:
        return jnp.log(problem.objective(vector + unit * change, variances) + 1e-12)

    return vector + unit * descent.descend(objective, len(vector), optimizer, _FIRST_STEPS)
