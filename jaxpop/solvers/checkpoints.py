"""A `scan` whose gradient trades time for memory."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import checkpoint  # pyright: ignore[reportPrivateImportUsage]
from jaxtyping import Array

_FEWEST_FOR_BLOCKS = 256


def sparing_scan(step: Callable[[Any, Array], Any], state: Any, inputs: Array) -> tuple[Any, Any]:
    """`jax.lax.scan`, of which a gradient stores about `2·√steps` states and works out the rest.

    The steps go in blocks. A gradient keeps the state at the start of each block, and runs a
    block again when it gets back to it (Griewank, 1992).
    """

    def run(state: Any, inputs: Array) -> tuple[Any, Any]:
        return jax.lax.scan(checkpoint(step, prevent_cse=False), state, inputs)

    count = len(inputs)
    if count < _FEWEST_FOR_BLOCKS:
        return run(state, inputs)
    # A length that divides the count leaves no steps over, whose outputs would need joining on.
    root = math.isqrt(count)
    length = min(range(root, root // 4, -1), key=lambda length: count % length)
    whole = count - count % length
    blocks = inputs[:whole].reshape(-1, length, *inputs.shape[1:])
    state, outputs = jax.lax.scan(checkpoint(run, prevent_cse=False), state, blocks)
    outputs = jax.tree.map(lambda values: values.reshape(whole, *values.shape[2:]), outputs)
    if whole == count:
        return state, outputs
    state, rest = run(state, inputs[whole:])
    return state, jax.tree.map(lambda *parts: jnp.concatenate(parts), outputs, rest)
