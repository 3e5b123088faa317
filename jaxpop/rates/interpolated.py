"""Fertility by age group and period, joined by straight lines."""

import math
from typing import Any, Literal, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop.errors import InputError
from jaxpop.rates.law import Values, as_floats
from jaxpop.rates.table import Table

Linear: TypeAlias = Literal["age", "time", "both"]


class Interpolated(Table):
    """A `Table` that is linear in age, in time or in both, and otherwise constant as a table is.

    In age the lines join the middles of the groups, and fall to zero at the first and last age.
    In time they join the middles of the periods, the last being as long as the one before, and
    the outermost values hold beyond them. The other arguments are those of `Table`, but the last
    group must end.
    """

    linear_in: Linear = eqx.field(static=True, default="both")

    def __init__(
        self,
        values: Any,
        age: Any = None,
        age_end: float = math.inf,
        year: Any = None,
        linear_in: Linear = "both",
    ) -> None:
        Table.__init__(self, values, age, age_end, year)
        self.linear_in = linear_in
        if linear_in not in ("age", "time", "both"):
            raise InputError(f"linear_in is age, time or both; got {linear_in!r}.")
        if not math.isfinite(age_end):
            raise InputError(f"The last group needs a finite age_end; got {age_end:g}.")

    def __call__(self, age: Values, time: Values) -> Array:
        age, time = jnp.broadcast_arrays(as_floats(age), as_floats(time))
        # A column of zeros on each side stands for the ages outside the table.
        values = jnp.pad(jnp.atleast_2d(self.values), ((0, 0), (1, 1)))
        edges = np.array(self.edges)
        if self.linear_in == "time":
            groups = _step(edges, age, values.shape[1], 0)
        else:
            groups = _line(np.r_[edges[0], (edges[:-1] + edges[1:]) / 2, edges[-1]], age)

        if self.year is None or len(self.year) == 1:
            periods = [(0, 1.0)]
        elif self.linear_in == "age":
            periods = _step(self.year, time, len(values), -1)
        else:
            length = jnp.diff(self.year)
            periods = _line(self.year + jnp.append(length, length[-1]) / 2, time)
        terms = [values[row, column] * u * v for row, u in periods for column, v in groups]
        return as_floats(sum(terms))


def _step(edges: Any, at: Array, count: int, shift: int) -> list[tuple[Any, Any]]:
    return [(jnp.clip(jnp.searchsorted(edges, at, side="right") + shift, 0, count - 1), 1.0)]


def _line(knots: Any, at: Array) -> list[tuple[Any, Any]]:
    """The two knots beside each point, with their weights."""
    knots = as_floats(knots)
    lower = jnp.clip(jnp.searchsorted(knots, at, side="right") - 1, 0, len(knots) - 2)
    part = jnp.clip((at - knots[lower]) / (knots[lower + 1] - knots[lower]), 0, 1)
    return [(lower, 1 - part), (lower + 1, part)]
