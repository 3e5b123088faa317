"""Basis functions in age and time, from which the smooth laws are built."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.rates.law import Values, as_floats


def backend(age: Values) -> ModuleType:
    """NumPy for a fixed grid of ages, so that work on it is done once, before compiling."""
    return np if isinstance(age, np.ndarray | float | int) else jnp


def cubic(age: Values, knots: tuple[float, ...]) -> Any:
    """The `len(knots) + 2` cubic B-splines at `age`, along a new last axis.

    Age is first stretched so that the knots are evenly spaced. Differences of neighbouring
    coefficients then measure roughness on the scale of the knots (Eilers and Marx, 1996).
    Outside the knots the basis holds its end values.
    """
    xp = backend(age)
    lower, gaps = np.array(knots[:-1]), np.diff(knots)
    position = xp.clip(_against(xp.asarray(age), lower, xp) / _like(gaps, age), 0, 1).sum(-1)
    distance = xp.abs(_against(position, np.arange(-1.0, len(knots) + 1), xp))
    return (xp.maximum(2 - distance, 0) ** 3 - 4 * xp.maximum(1 - distance, 0) ** 3) / 6


def hats(position: Values, count: int) -> Float[Array, "... count"]:
    """Weights that interpolate linearly between `count` points at 0, 1, 2, …, holding the ends."""
    inside = jnp.clip(position, 0, count - 1)
    return jnp.maximum(1 - jnp.abs(_against(inside, np.arange(float(count)), jnp)), 0)


def group_reached(age: Values, edges: tuple[float, ...]) -> Any:
    """The group in which a cohort ends a year, if its members are `age` on average in that year.

    The groups start at `edges`. A cohort that ends the year aged 18 spans the ages 17½ to 18½.
    """
    return backend(age).searchsorted(np.array(edges[1:]) - 0.5, age, side="right")


def yearly(values: Array, origin: Array | None, time: Values) -> Array:
    """`values[k]` in the `k`-th year from `origin`, holding the ends. A scalar holds always."""
    if values.ndim == 0 or origin is None:
        return values
    return values[jnp.clip(jnp.floor(time - origin).astype(int), 0, len(values) - 1)]


def combine(in_age: Any, in_time: Array) -> Array:
    """Sum `in_age * in_time` over their last axes, and broadcast the other axes."""
    rank = max(in_age.ndim, in_time.ndim)
    in_age, in_time = (x.reshape((1,) * (rank - x.ndim) + x.shape) for x in (in_age, in_time))
    if rank > 1 and in_time.shape[-2] == 1 and in_age.shape[:-2] == in_time.shape[:-2]:
        # So age stays the last axis under `vmap`, which XLA needs to vectorise what follows.
        batch = tuple(range(rank - 2))
        axes = ((rank - 1,), (rank - 1,)), (batch, batch)
        return jax.lax.dot_general(in_time, as_floats(in_age), axes)[..., 0, :]
    return jnp.einsum("...k,...k->...", in_age, in_time)


def _like(row: np.ndarray, values: Any) -> np.ndarray:
    return row.reshape((1,) * np.ndim(values) + row.shape)


def _against(values: Any, row: np.ndarray, xp: ModuleType) -> Any:
    return xp.expand_dims(values, -1) - _like(row, values)
