"""Jacobians, products and inverses, in the forms that XLA runs fastest on a CPU."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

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
    # Otherwise XLA folds an earlier transpose into the product, and takes a kernel that is slower.
    rows = jax.lax.optimization_barrier(rows)
    return rows @ rows.T


def positive_inverse(matrix: Float[Array, "row row"]) -> Float[Array, "row row"]:
    """The inverse of a positive definite matrix: `L⁻ᵀL⁻¹`, from its Cholesky factor `L`."""
    factor = jnp.linalg.cholesky(matrix, symmetrize_input=False)
    return gram(solve_triangular(factor, jnp.eye(len(factor)), lower=True).T)
