"""A `scan` whose gradient trades time for memory."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import checkpoint  # pyright: ignore[reportPrivateImportUsage]

_FEWEST_FOR_BLOCKS = 256


def checkpointed_scan(
    step: Callable[[Any, Any], Any], state: Any, inputs: Any, length: int
) -> tuple[Any, Any]:
    """`jax.lax.scan`, of which a gradient stores about `2·√steps` states and works out the rest.

    The steps go in blocks. A gradient keeps the state at the start of each block, and runs a
    block again when it gets back to it (Griewank, 1992).
    """

    def run(state: Any, inputs: Any, length: int) -> tuple[Any, Any]:
        return jax.lax.scan(checkpoint(step, prevent_cse=False), state, inputs, length)

    if length < _FEWEST_FOR_BLOCKS:
        return run(state, inputs, length)
    # A block that divides the length leaves no steps over, whose outputs would need joining on.
    root = math.isqrt(length)
    block = min(range(root, root // 4, -1), key=lambda block: length % block)
    count, over = divmod(length, block)
    whole = length - over
    blocks = jax.tree.map(lambda rows: rows[:whole].reshape(count, block, *rows.shape[1:]), inputs)
    run_block = checkpoint(partial(run, length=block), prevent_cse=False)
    state, outputs = jax.lax.scan(run_block, state, blocks, count)
    outputs = jax.tree.map(lambda values: values.reshape(whole, *values.shape[2:]), outputs)
    if not over:
        return state, outputs
    state, rest = run(state, jax.tree.map(lambda rows: rows[whole:], inputs), over)
    return state, jax.tree.map(lambda *parts: jnp.concatenate(parts), outputs, rest)
