"""Rounds of: linearise, re-estimate the variances, test for convergence, go downhill.

The variances are estimated from the same normal equations that give the step, which is why this
is not a call to a general least-squares library.
"""

from collections.abc import Callable
from functools import cache, partial
from numbers import Integral
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import SLIGHT
from jaxpop._runtime.compiler import jit_with_options
from jaxpop.errors import InputError
from jaxpop.fitting.objective.problem import Linearisation, Problem, Variances, Vector
from jaxpop.fitting.objective.variances import effective_parameters, first_variances, invert, update
from jaxpop.fitting.optimisers import descent
from jaxpop.fitting.optimisers.first_order import run_optax
from jaxpop.fitting.optimisers.penalised import fit_penalised
from jaxpop.fitting.optimisers.state import (
    CLOSE,
    CORRECTIONS,
    NEAR,
    OUT_OF_STEPS,
    SMOOTHING_ROUNDS,
    State,
    status_of,
    steadying,
)

_SMALL_MODEL = 20
# A compiled round holds the Jacobian several times over.
_MOST_SLOPES = 120_000_000
_FIRST_STEPS = 300
# An unpenalised fit goes on to this squared distance for each parameter, or to rounding.
_EXACT, _OBJECTIVE_ROUNDING = 1e-7, 1e-13
# Fitted scales take turns with the other parameters, and the variances must follow them.
_ROUNDS_WITH_SCALES = 40


@cache
def _adam(steps: int) -> Any:
    import optax  # Few fits need it, and it is slow to import.

    return optax.adam(optax.cosine_decay_schedule(0.05, steps))


class Method(NamedTuple):
    """How to optimise. It is static.

    `first` is an optax optimiser that takes `first_steps` before the rounds. If it is `alone`,
    one round then measures where it stopped.
    """

    name: str
    first: Any = None
    estimate_variances: bool = True
    first_steps: int = _FIRST_STEPS
    alone: bool = False

    @classmethod
    def choose(cls, optimizer: Any, problem: Problem, steps: int | None = None) -> "Method":
        alone = steps is not None
        if alone and (isinstance(steps, bool) or not isinstance(steps, Integral) or steps < 1):
            raise InputError(f"optimizer_steps is a whole number above zero; got {steps!r}.")
        steps = _FIRST_STEPS if steps is None else int(steps)
        if optimizer is None:
            small = problem.transform.size <= _SMALL_MODEL and not problem.priors
            optimizer = "optax" if small or alone else "gauss-newton"
        if optimizer == "optax":
            optimizer = _adam(steps)
        if hasattr(optimizer, "init") and hasattr(optimizer, "update"):
            return cls("optax", optimizer, not alone, steps, alone)
        if optimizer != "gauss-newton":
            raise InputError(
                f"optimizer is 'optax', 'gauss-newton' or an optax optimiser; got {optimizer!r}."
            )
        if alone:
            raise InputError("optimizer_steps is for optax. Limit Gauss–Newton with max_steps.")
        return cls(optimizer)

    def runs_in_python(self, problem: Problem) -> bool:
        is_plain = self == Method("gauss-newton") and not problem.has_scales
        return is_plain and bool(problem.priors) and problem.transform.size > 0

    @property
    def rounds(self) -> "Method":
        """Without what only `begin` uses, so that every optax optimiser shares one `advance`."""
        return self._replace(first=None, first_steps=0)

    @property
    def first_name(self) -> str:
        return "Adam" if self.first is _adam(self.first_steps) else "your optimiser"


def optimise(
    problem: Problem, method: Method, max_steps: int, variances: Variances | None = None
) -> State:
    """Run a fit to its end as one pure function, for `jit` and `vmap`. It never raises."""
    first, limit = begin(problem, method, variances), 0 if method.alone else max_steps
    last = jax.lax.while_loop(
        lambda state: _is_going(state, limit),
        lambda state: advance(problem, state, method.rounds, jnp.asarray(limit)),
        first._replace(history=None),
    )
    return last._replace(history=first.history)


def optimise_with_progress(
    problem: Problem,
    method: Method,
    max_steps: int,
    progress: Callable[[int], None] | None,
    row_order: np.ndarray | None = None,
) -> State:
    """The same fit, returning to Python after every round, where it can be interrupted."""
    if method.runs_in_python(problem):
        return fit_penalised(problem, max_steps, progress, row_order)
    first, max_steps = jit_with_options(begin)(problem, method), 0 if method.alone else max_steps
    state, limit = first._replace(history=None), jnp.array(max_steps)
    while int(state.status) == OUT_OF_STEPS and (steps := int(state.steps)) <= max_steps:
        if progress is not None:
            progress(steps)
        state = jit_with_options(advance)(problem, state, method.rounds, limit)
    return state._replace(history=first.history)


def _is_going(state: State, max_steps: int) -> Array:
    return (state.status == OUT_OF_STEPS) & (state.steps <= max_steps)


@eqx.filter_jit
def begin(problem: Problem, method: Method, variances: Variances | None = None) -> State:
    vector = problem.transform.pack(problem.parameters)
    if len(vector) * sum(map(len, problem.observed)) > _MOST_SLOPES:
        raise InputError(
            f"{len(vector):,} parameters would not fit in memory here, with this many counts. "
            "Choose fewer years."
        )
    if variances is None:
        variances = first_variances(problem)
    history = None
    if method.first is not None and len(vector):
        vector, variances, history = run_optax(
            problem, vector, variances, method.first, method.first_steps, method.alone
        )
    return State(
        vector=vector,
        variances=variances,
        status=jnp.array(OUT_OF_STEPS, dtype=int),
        steps=jnp.zeros((), dtype=int),
        damping=jnp.array(SLIGHT, dtype=float),
        objective=jnp.zeros(()),
        log_likelihood=jnp.zeros(()),
        precision=jnp.zeros((len(vector), len(vector))),
        effective_parameters=jnp.zeros(()),
        predicted=tuple(jnp.zeros_like(observed) for observed in problem.observed),
        residuals=tuple(jnp.zeros_like(observed) for observed in problem.observed),
        jacobian=tuple(jnp.zeros((len(vector), len(observed))) for observed in problem.observed),
        before=(vector, jnp.zeros((len(problem.observed), len(vector)))),
        parts=jnp.zeros((2, len(problem.observed) + len(problem.priors) + 1)),
        smoothing=jnp.zeros(len(problem.priors)),
        history=history,
    )


@eqx.filter_jit
def advance(problem: Problem, state: State, method: Method, max_steps: Array) -> State:
    """One round. The round after the last step only measures."""
    linear, predicted = problem.linearise(state.vector)
    variances, settled = state.variances, jnp.array(True)
    if method.estimate_variances:
        variances, settled = _settle(problem, linear, state)
    linear = descent.with_leverage(problem, linear, variances)

    prior_precision = problem.prior_precision(linear, variances)
    precision = problem.data_precision(linear, variances) + prior_precision
    gradient, steady = problem.gradient(linear, variances), problem.transform.is_positive
    if linear.prior_scales is not None:
        # A scale that starts far too small has as little information, but everything to gain.
        steady = steady & ~(linear.prior_scales.jacobian.any(axis=1) & (gradient < 0))
    steadied = precision + jnp.diag(steadying(jnp.asarray(steady, dtype=float)))
    parts = problem.parts(state.vector, linear.deviance)
    value = problem.weigh(linear.deviance, linear.penalised, variances)
    value += problem.normaliser(state.vector, linear.prior_scales)
    point = descent.Point(state.vector, value, gradient, steadied)

    # The squared distance to the minimum, in standard errors.
    covariance = invert(steadied)
    distance = point.gradient @ covariance @ point.gradient
    near = _EXACT * len(state.vector) + _OBJECTIVE_ROUNDING * jnp.abs(value)
    near = jnp.maximum(near, jnp.maximum(NEAR * _is_late(problem, state), CLOSE * method.alone))

    if linear.prior_scales is not None:
        point = descent.scales_in_turn(point, linear.prior_scales, distance)

    def lbfgs() -> tuple[Vector, Array]:
        objective = partial(problem.objective, variances=variances, scales=linear.prior_scales)
        return descent.lbfgs(objective, point, state.damping)

    def gauss_newton() -> tuple[Vector, Array]:
        probe = partial(problem.probe, state.vector, linear=linear, variances=variances)
        # Beside the Jacobian of a large model, a few more solutions cost nothing.
        if problem.priors:
            return descent.levenberg_marquardt(probe, point, state.damping, CORRECTIONS)
        # A small model leaves large residuals.
        turn = (1 / variances.sources) @ (linear.score - state.before[1])
        curved = descent.with_secant(point, state.vector - state.before[0], turn)
        return descent.levenberg_marquardt(probe, curved, state.damping, 0)

    moving = status_of(value, distance, near, True, False) == OUT_OF_STEPS
    moving &= state.steps < max_steps
    vector, damping = state.vector, state.damping
    if len(vector) and not method.alone:
        go = lbfgs if method.name == "optax" else gauss_newton
        vector, damping = jax.lax.cond(moving, go, lambda: (state.vector, state.damping))
    stuck = moving & (vector == state.vector).all() & (damping >= descent.STUCK)
    status = status_of(value, distance, near, settled, stuck)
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
        linear.jacobian,
        (state.vector, linear.score),
        jnp.stack([jnp.where(state.steps == 0, parts, state.parts[0]), parts]),
        _smoothing(problem, linear, variances),
    )


def _smoothing(
    problem: Problem, linear: Linearisation, variances: Variances
) -> Float[Array, " prior"]:
    squares = problem.prior_variances(variances)
    if linear.prior_scales is not None:
        terms = np.array([prior.terms for prior in problem.priors], dtype=float)
        each = jnp.exp(2 * linear.prior_scales.log)
        squares *= jax.ops.segment_sum(each, problem.prior_of_term, len(terms)) / terms
    return jnp.sqrt(squares)


def _is_late(problem: Problem, state: State) -> Array:
    """Whether a penalised fit has had its rounds for choosing the variances."""
    rounds = _ROUNDS_WITH_SCALES if problem.has_scales else SMOOTHING_ROUNDS
    return bool(problem.priors) & (state.steps >= rounds)


def _settle(problem: Problem, linear: Linearisation, state: State) -> tuple[Variances, Array]:
    """The variances to use now, and whether they have stopped changing."""
    # Smoothness needs only to be roughly right, and it converges slowly.
    repeats, tolerance = (3, 0.05) if problem.priors else (1, 1e-4)

    def estimate() -> Variances:
        return jax.lax.fori_loop(
            0, repeats, lambda _, variances: update(problem, linear, variances), state.variances
        )

    new = jax.lax.cond(_is_late(problem, state), lambda: state.variances, estimate)
    change = jnp.abs(jnp.log(jnp.concatenate(new) / jnp.concatenate(state.variances))).max()
    settled = ~(change > tolerance)
    return jax.tree.map(lambda a, b: jnp.where(settled, a, b), state.variances, new), settled
