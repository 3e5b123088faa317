"""A trend in time for each age group."""

import math
from typing import Annotated, Any, Literal, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop.errors import InputError
from jaxpop.rates.checks import group_starts, require
from jaxpop.rates.law import Floats, Values, Wrapper, as_floats, as_law, call, given, real
from jaxpop.rates.table import Table

Form: TypeAlias = Literal["exponential", "linear"]


class Trend(Wrapper):
    """`law(a, origin)·exp(slope(a)·(t − origin))`, or the line `law + slope·(t − origin)`.

    Args:
        law: the rate at `origin`.
        slope: the change per year in each age group. It is zero outside the groups.
        origin: the date at which the rate is `law`.
        age: where each group starts; single years from 0 if left out.
        age_end: where the last group ends.
        form: "exponential", or "linear", which stops at zero.
    """

    law: Any
    slope: Annotated[Floats, "group"] = real()
    origin: Floats = given()
    edges: tuple[float, ...] = eqx.field(static=True, default=())
    form: Form = eqx.field(static=True, default="exponential")

    def __init__(
        self,
        law: Any,
        slope: Any,
        origin: Any,
        age: Any = None,
        age_end: float = math.inf,
        form: Form = "exponential",
    ) -> None:
        if form not in ("exponential", "linear"):
            raise InputError(f"form is exponential or linear; got {form!r}.")
        self.law, self.origin, self.form = as_law(law), as_floats(origin), form
        self.slope = jnp.atleast_1d(as_floats(slope))
        self.edges = Table(self.slope, age, age_end).edges

    @classmethod
    def through(
        cls,
        values: Any,
        time: Any,
        age: Any = None,
        age_end: float = math.inf,
        form: Form = "exponential",
    ) -> "Trend":
        """The least-squares trend of each group through `values`, one row for each date.

        An exponential trend is fitted to logarithms. A group that is always zero stays zero.
        The rates of the calendar year 2000 have the date 2000.5.
        """
        values, time = as_floats(values), np.asarray(time, dtype=float)
        age = group_starts(age, values)
        if values.shape[:-1] != time.shape or time.ndim != 1 or not np.ptp(time) > 0:
            raise InputError(
                f"A trend needs a row of values for each of two or more dates; got shape "
                f"{values.shape} for the dates {time.tolist()}."
            )
        require(values, age, lambda x: x >= 0, "The rate", "A rate is zero or more.")
        always_zero = (values == 0).all(axis=0)
        if form == "exponential":
            values = jnp.where(always_zero[None], 1.0, values)
            why = "An exponential trend needs positive rates; use form='linear'."
            require(values, age, lambda x: x > 0, "The rate", why)
            values = jnp.log(values)
        origin = time.max()
        slope, level = jnp.asarray(np.linalg.pinv(np.vander(time - origin, 2))) @ values
        if form == "exponential":
            level = jnp.where(always_zero, 0.0, jnp.exp(level))
        return cls(Table(jnp.maximum(level, 0), age, age_end), slope, origin, age, age_end, form)

    def _value(self, age: Values, time: Values, total: Values) -> Array:
        slope = Table(self.slope, self.edges[:-1], self.edges[-1])(age, time)
        level, change = call(self.law, age, self.origin, total), slope * (time - self.origin)
        if self.form == "linear":
            return jnp.maximum(level + change, 0)
        return level * jnp.exp(change)
