"""A law that is multiplied by something measured, such as temperature or unemployment."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop._fields import is_traced
from jaxpop._numerics import ROUNDING
from jaxpop.errors import InputError
from jaxpop.rates.law import Floats, Values, Wrapper, as_floats, as_law, call, given, real


class Covariate(Wrapper):
    """`law(a, t)·exp(effect·x(t))`. In a forecast, `law` keeps its own future.

    Args:
        law: the rate where `x` is zero, so measure `x` from its usual value.
        values: `x` from each date until the next. The first holds before, and the last after, so
            end with the values that you expect.
        time: those dates, in order.
        effect: the change in the log of the rate for one unit of `x`. It is a parameter.
    """

    law: Any
    values: Floats = given()
    time: Floats = given()
    effect: Floats = real()

    def __init__(self, law: Any, values: Any, time: Any, effect: Any = 0.0) -> None:
        self.law, self.effect = as_law(law), as_floats(effect)
        self.values, self.time = (
            as_floats(x if is_traced(x) else np.asarray(x, float)) for x in (values, time)
        )
        if self.values.ndim != 1 or self.values.shape != self.time.shape or not self.time.size:
            raise InputError(
                f"A covariate has one value for each date; got shapes {self.values.shape} and "
                f"{self.time.shape}."
            )
        if not is_traced(self.time) and not (np.diff(self.time) > 0).all():
            raise InputError("The dates of a covariate must rise.")
        for at in () if is_traced(self.values) else np.flatnonzero(~np.isfinite(self.values)):
            raise InputError(f"The covariate has no value for {self.time[at]:g}.")

    def _value(self, age: Values, time: Values, total: Values) -> Array:
        at = jnp.maximum(jnp.searchsorted(self.time, jnp.asarray(time) + ROUNDING) - 1, 0)
        return call(self.law, age, time, total) * jnp.exp(self.effect * self.values[at])
