"""How laws and priors declare their fields: as parameters, or as inputs that are never fitted."""

import math
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jaxtyping import Array

Values: TypeAlias = Array | np.ndarray | float
"""Ages, times or rates: anything that broadcasts."""

Floats: TypeAlias = Any
"""A field that is given as a number, a list or an array, and is kept as a JAX array."""

UNSET = math.nan
"""A parameter left at this value takes its starting value from the data."""


def as_floats(value: Any) -> Array:
    is_one = (
        isinstance(value, Array) and value.dtype == np.float64 and not jax.typeof(value).weak_type
    )
    if is_one:
        return value
    is_plain = type(value) is np.ndarray or isinstance(value, int | float | np.number)
    if is_plain and np.asarray(value).dtype.kind in "biuf" and not is_transformed():
        return jax.device_put(np.array(value, float))  # `jnp.asarray` compiles for each shape.
    return jnp.asarray(value, dtype=float)


def as_optional_floats(value: Any) -> Array | None:
    return None if value is None else as_floats(value)


def as_tuple(values: Any) -> tuple[float, ...]:
    return tuple(float(value) for value in values)


def real(default: float | None = UNSET) -> Any:
    """Declare a parameter of either sign. Without a default, `fit` starts it from the data."""
    return eqx.field(default=default, converter=as_optional_floats)


def positive(default: float | None = UNSET) -> Any:
    """Declare a parameter that `fit` keeps above zero by working on its logarithm."""
    return eqx.field(default=default, converter=as_optional_floats, metadata={"role": "positive"})


def given(default: float | None = UNSET) -> Any:
    """Declare an array that is an input, such as a date: it is traced but never fitted."""
    return eqx.field(default=default, converter=as_optional_floats, metadata={"role": "given"})


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)  # pyright: ignore[reportAttributeAccessIssue]


def is_transformed() -> bool:
    """Whether we are under `jit` or the like. Arguments cannot tell: they may all be concrete."""
    here = get_opaque_trace_state()
    with jax.core.eval_context():  # pyright: ignore[reportAttributeAccessIssue]
        return here != get_opaque_trace_state()
