"""Checks on the function of a model that a user wants to study."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpop.errors import InputError

Output: TypeAlias = Callable[[Any], Any]


def require_function(output: Output) -> None:
    if not callable(output):
        raise InputError(
            f"output is a function of the model, and comes first; got {type(output).__name__}."
        )


def numbers(output: Output, model: Any) -> Array:
    result = output(model)
    try:
        return jnp.asarray(result, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"output must return numbers; got {type(result).__name__}.") from None


def number(output: Output, model: Any) -> Float[Array, ""]:
    result = numbers(output, model)
    if result.size != 1:
        raise InputError(
            f"output must return one number; got shape {result.shape}. For the last date, add [-1]."
        )
    return result.reshape(())
