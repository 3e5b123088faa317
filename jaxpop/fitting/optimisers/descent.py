"""Ways to go downhill on an objective whose variances are held still."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_factor, cho_solve, solve_triangular
from jaxtyping import Array

from jaxpop._numerics import TINY
from jaxpop.fitting.objective.linear_algebra import gram
from jaxpop.fitting.objective.penalties import Scales
from jaxpop.fitting.objective.problem import Linearisation, Matrix, Problem, Variances, Vector
from jaxpop.fitting.objective.variances import invert
from jaxpop.rates.basis import backend

Objective: TypeAlias = Callable[[Vector], Array]
Measured: TypeAlias = Callable[[Vector], tuple[Array, Any]]
"""An objective that also returns whatever it measured on the way."""
Probe: TypeAlias = Callable[[Vector], tuple[Array, Vector]]
"""From a step to the objective there, and what the residuals' curvature adds to the gradient."""

LEAST_DAMPING, STUCK, MOST_DAMPING = 1e-12, 1e4, 1e8
_LBFGS_STEPS, _FLAT = 30, 1e-9
_MOST_MISJUDGED = 50.0
# A log scale with this precision stays within a thousandth of where it is.
_HELD, _OTHERS_SHARE = 1e6, 0.5


class Point(NamedTuple):
    """A vector with the objective's value, gradient and Gauss–Newton Hessian there."""

    vector: Vector
    value: Array
    gradient: Vector
    precision: Matrix


def with_leverage(problem: Problem, linear: Linearisation, variances: Variances) -> Linearisation:
    """`linear` with the leverage of each prior's terms, which a step then holds still."""
    if (scales := linear.prior_scales) is None:
        return linear
    at_fixed_scale = linear.penalised_jacobian + scales.jacobian * linear.penalised[None, :]
    held = linear._replace(penalised_jacobian=at_fixed_scale)
    precision = problem.data_precision(held, variances) + problem.prior_precision(held, variances)
    variance = ((invert(precision) @ at_fixed_scale) * at_fixed_scale).sum(axis=0)
    leverage = variance / problem.prior_variances(variances)[problem.prior_of_term]
    return linear._replace(prior_scales=scales._replace(leverage=jnp.clip(leverage, 0, 1)))


def scales_in_turn(point: Point, scales: Scales, distance: Array) -> Point:
    """`point` with the scales held, if the other parameters are most of the `distance` left.

    Terms that have yet to move from zero would otherwise pull their scale down to meet them.
    """
    held = point.precision + _HELD * gram(scales.jacobian)
    wait = point.gradient @ invert(held) @ point.gradient > _OTHERS_SHARE * distance
    return point._replace(precision=jnp.where(wait, held, point.precision))


def with_secant(point: Point, step: Vector, turn: Vector) -> Point:
    """`point` with the curvature seen along the last `step`, over which the gradient made `turn`.

    Gauss–Newton misjudges the curvature where residuals are large, and then zigzags. This is one
    BFGS update of its matrix (Al-Baali and Fletcher, 1985), skipped if the two differ wildly.
    """
    expected = point.precision @ step
    assumed, seen = step @ expected, step @ turn
    usable = (seen > assumed / _MOST_MISJUDGED) & (seen < assumed * _MOST_MISJUDGED)
    change = jnp.outer(turn, turn) / seen - jnp.outer(expected, expected) / assumed
    return point._replace(precision=point.precision + jnp.where(usable, change, 0.0))


def damping_factor(gain: Any) -> Any:
    """For the next step, after one that made this share of the gain that it promised."""
    return backend(gain).select([gain > 0.75, gain > 0.25, gain > 0], [0.1, 1.0, 3.0], 10.0)


def levenberg_marquardt(
    probe: Probe, point: Point, damping: Array, corrections: int
) -> tuple[Vector, Array]:
    """One Gauss–Newton step, damped until it goes downhill; and the damping for the next.

    Where two rates nearly cancel, the minimum lies along a narrow, curved valley, which a straight
    step soon leaves. Each correction bends the step back, with the same factorisation (as in
    Transtrum and Sethna, 2012).
    """

    def attempt(carry: tuple[Vector, Array, Array]) -> tuple[Vector, Array, Array]:
        _, damping, _ = carry
        factor, scale = _factorise(point.precision, damping)

        def newton(gradient: Vector) -> Vector:
            return -scale * cho_solve((factor, False), scale * gradient)

        def correct(step: Vector, _: None) -> tuple[Vector, tuple[Vector, Array]]:
            value, bend = probe(step)
            return newton(point.gradient + bend), (step, jnp.nan_to_num(value, nan=jnp.inf))

        straight = newton(point.gradient)
        _, (steps, values) = jax.lax.scan(correct, straight, length=1 + corrections)
        step = steps[values.argmin()]
        promised = -(point.gradient + point.precision @ straight / 2) @ straight
        gain = jnp.nan_to_num((point.value - values.min()) / promised, nan=-1.0)
        return step, jnp.maximum(damping * damping_factor(gain), LEAST_DAMPING), gain > 0

    step, damping, downhill = jax.lax.while_loop(
        lambda carry: ~carry[2] & (carry[1] < MOST_DAMPING),
        attempt,
        (jnp.zeros_like(point.vector), damping, jnp.array(False)),
    )
    return jnp.where(downhill, point.vector + step, point.vector), jnp.minimum(damping, STUCK)


def lbfgs(objective: Objective, point: Point, damping: Array) -> tuple[Vector, Array]:
    """A run of optax's L-BFGS, in coordinates that make the objective nearly round."""
    factor, scale = _factorise(point.precision, damping)

    def vector(coordinates: Vector) -> Vector:
        return point.vector + scale * solve_triangular(factor, coordinates)

    import optax  # Few fits need it, and it is slow to import.

    optimizer = optax.lbfgs(
        linesearch=optax.scale_by_backtracking_linesearch(30, increase_factor=4)
    )
    best = _descend(lambda at: (objective(vector(at)), None), len(scale), optimizer)
    damping = jnp.where(best.any(), damping / 10, damping * 100)
    return vector(best), jnp.clip(damping, LEAST_DAMPING, STUCK)


def optax_step(
    objective: Measured, optimizer: Any, at: Vector, state: Any
) -> tuple[Vector, Any, Array, Vector, Any]:
    """The next point and state; and the value, the gradient and the measurements at `at`."""

    def finite(at: Vector) -> tuple[Array, Any]:
        value, measurements = objective(at)
        return jnp.where(jnp.isfinite(value), value, jnp.inf), measurements

    (value, measurements), gradient = jax.value_and_grad(finite, has_aux=True)(at)
    import optax

    change, state = optax.with_extra_args_support(optimizer).update(
        gradient, state, at, value=value, grad=gradient, value_fn=lambda at: finite(at)[0]
    )
    return at + jnp.asarray(change), state, value, gradient, measurements


def _descend(objective: Measured, size: int, optimizer: Any) -> Vector:
    """The lowest point visited from the origin, until the gradient is flat or is not a number."""

    def one_step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        count, at, state, best, lowest, _ = carry
        following, state, value, gradient, _ = optax_step(objective, optimizer, at, state)
        best, lowest = jnp.where(value < lowest, at, best), jnp.minimum(value, lowest)
        return count + 1, following, state, best, lowest, gradient @ gradient

    origin = jnp.zeros(size)
    first = (0, origin, optimizer.init(origin), origin, jnp.inf, jnp.inf)
    return jax.lax.while_loop(lambda c: (c[0] < _LBFGS_STEPS) & (c[5] > _FLAT), one_step, first)[3]


def _factorise(precision: Matrix, damping: Array | float) -> tuple[Matrix, Vector]:
    """The upper Cholesky factor of the damped precision, scaled to a unit diagonal."""
    scale = jax.lax.rsqrt(jnp.diag(precision) + TINY)
    scaled = precision * jnp.outer(scale, scale) + damping * jnp.eye(len(scale))
    return cho_factor(scaled)[0], scale
