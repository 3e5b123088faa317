"""Jacobians, products and inverses, in the forms that XLA runs fastest on a CPU."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

# Below this many rows, working by halves saves less than it costs to compile.
_HALVE_FROM = 128
# Derivatives go through the solver this many at a time, which stay in cache.
_DIRECTIONS = 32


def with_jacobian(
    function: Callable[[Array], Any], vector: Float[Array, " parameter"]
) -> tuple[Any, Any]:
    """`function(vector)`, and its derivative by each parameter along a new first axis."""
    size = len(vector)

    def along(directions: Array) -> tuple[Any, Any]:
        derivative = jax.vmap(lambda one: jax.jvp(function, (vector,), (one,)), out_axes=(None, 0))
        return derivative(directions)

    batches = math.ceil(size / _DIRECTIONS)
    if batches <= 1:
        return along(jnp.eye(size))
    width = math.ceil(size / batches)
    values, jacobian = jax.lax.map(along, jnp.eye(batches * width, size).reshape(-1, width, size))
    return (
        jax.tree.map(lambda value: value[0], values),
        jax.tree.map(lambda slope: slope.reshape(batches * width, -1)[:size], jacobian),
    )


def gram(rows: Float[Array, "row column"]) -> Float[Array, "row row"]:
    """`rows @ rows.T`, with one of the two equal corners left out of the work."""
    # Otherwise XLA folds an earlier transpose into the product, and takes a kernel that is slower.
    rows = jax.lax.optimization_barrier(rows)
    if len(rows) < _HALVE_FROM:
        return rows @ rows.T
    half = len(rows) // 2
    left, corner = rows @ rows[:half].T, rows[half:] @ rows[half:].T
    return jnp.concatenate([left, jnp.concatenate([left[half:].T, corner])], axis=1)


def positive_inverse(matrix: Float[Array, "row row"]) -> Float[Array, "row row"]:
    """The inverse of a positive definite matrix: `L⁻ᵀL⁻¹`, from its Cholesky factor `L`."""
    factor = jnp.linalg.cholesky(matrix, symmetrize_input=False)
    return gram(_lower_inverse(factor).T)


def _lower_inverse(lower: Float[Array, "row row"]) -> Float[Array, "row row"]:
    """By halves, since one triangular solve would do most of its work on zeros."""

    def solve(block: Array) -> Array:
        return solve_triangular(block, jnp.eye(len(block)), lower=True)

    if len(lower) < _HALVE_FROM:
        return solve(lower)
    half = len(lower) // 2
    first, last = solve(lower[:half, :half]), solve(lower[half:, half:])
    corner = -last @ lower[half:, :half] @ first
    return jnp.block([[first, jnp.zeros_like(corner.T)], [corner, last]])
