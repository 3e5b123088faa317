"""Roots of functions of one number, with derivatives from the implicit function theorem."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._fields import is_traced
from jaxpop._numerics import SLIGHT
from jaxpop.errors import InputError
from jaxpop.rates.law import as_floats

_HALVINGS = 72


def falling_root(function: Callable[[Array], Array], lower: Any, upper: Any) -> Array:
    """Where a decreasing function crosses zero.

    The search reads signs alone and takes a fixed number of halvings, so it tolerates overflow
    far from the root and costs the same for every member of a batch.
    """

    def search(function: Callable[[Array], Array], _: Array) -> Array:
        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            above = function(middle) > 0
            return jnp.where(above, middle, bracket[0]), jnp.where(above, bracket[1], middle)

        return jax.lax.fori_loop(0, _HALVINGS, halve, (lower, upper))[1]

    lower, upper = (jax.lax.stop_gradient(as_floats(end)) for end in (lower, upper))
    return jax.lax.custom_root(function, upper, search, _divide)


def solve_for(
    function: Callable[[Array], Any],
    target: Any,
    between: tuple[float, float],
    *,
    samples: int = 100,
) -> Float[Array, " root"]:
    """Every value in the range `between` at which `function` equals `target`, in order.

    `function` maps one number to one number and is written in JAX. It is sampled at `samples`
    points and at each turning point between two of them, so a close pair of roots is found, and
    so is a target that is only touched. Two turning points between the same samples can hide
    roots. A jump across the target is not a root.

    The roots can be differentiated with respect to `target` and whatever `function` closes over.
    Their number is not known in advance, so `jit` and `vmap` do not apply.
    """
    from scipy.optimize import brentq

    lower, upper = between
    if not (-math.inf < lower < upper < math.inf and samples >= 2):
        raise InputError(
            f"between is a finite, increasing range and samples at least 2; got {between} "
            f"and {samples}."
        )

    def miss(value: Array) -> Array:
        result = as_floats(function(value)) - target
        if result.ndim:
            raise InputError(f"The function must return one number; got shape {result.shape}.")
        return result

    measure = jax.jit(lambda value: jnp.stack(jax.jvp(miss, (value,), (jnp.ones_like(value),))))

    def probe(value: float) -> np.ndarray:
        return np.asarray(jax.lax.stop_gradient(measure(np.float64(value))))

    def crossings(points: np.ndarray, values: np.ndarray, order: int) -> list[float]:
        found = []
        for ends, (left, right) in zip(pairwise(points), pairwise(values), strict=True):
            if np.sign(left) * np.sign(right) < 0:
                root: Any = brentq(lambda x: probe(x)[order], *ends, xtol=precision, disp=False)
                # A kink is a turning point, but a jump or a pole is not a root.
                if order or abs(probe(root)[0]) <= SLIGHT * max(abs(left), abs(right)):
                    found.append(root)
        return found

    points, precision = np.linspace(lower, upper, samples), 1e-15 * (upper - lower)
    values, slopes = np.array([probe(point) for point in points]).T
    if not np.isfinite(values).any():
        raise InputError(f"The function has no finite value from {lower:g} to {upper:g}.")
    for turn in set(crossings(points, slopes, 1)) - set(points):
        place, value = np.searchsorted(points, turn), probe(turn)[0]
        touches = abs(value) <= 1e-10 * np.abs(values[place - 1 : place + 1]).max()
        points = np.insert(points, place, turn)
        values = np.insert(values, place, 0.0 if touches else value)
    roots = as_floats(np.union1d(points[values == 0], crossings(points, values, 0)))
    if not is_traced(measure(np.float64(lower))):
        return roots
    return jax.vmap(lambda root: jax.lax.custom_root(miss, root, lambda _, x: x, _divide))(roots)


def _divide(linear: Callable[[Array], Array], value: Array) -> Array:
    return value / linear(jnp.ones_like(value))
