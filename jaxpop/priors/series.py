"""A term of a law that has a value for each year."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxpop._display import Compact
from jaxpop._fields import Floats, Values, as_floats, given, real
from jaxpop.errors import InputError
from jaxpop.priors.penalty import Penalty, constraint
from jaxpop.priors.processes import Process


class TimeSeries(Compact):
    """A term with a value for each year, and one prior that both smooths and forecasts it.

    A law holds it as a field, and calls it with a time. It must run to the end of the data,
    since its future starts from its last value. Use `TimeSeries.over`.

    Args:
        values: the parameters, with the year as their first axis.
        origin: the date at which the first year starts.
        prior: a `RandomWalk`, a `DampedTrend` or an `Autoregression`.
        centred: whether a fit holds the mean of the values at zero. That identifies a series
            whose law has a level of its own.
    """

    values: Annotated[Floats, "year ..."] = real()
    origin: Floats = given()
    prior: Process = eqx.field(default=None)
    centred: bool = eqx.field(static=True, default=False)

    def __check_init__(self) -> None:
        if not isinstance(self.prior, Process):
            raise InputError(
                f"The prior of a series is one such as priors.RandomWalk(); got {self.prior!r}."
            )
        if self.values.ndim == 0 or len(self.values) == 0 or self.origin.ndim:
            raise InputError(
                "A series needs a value for each of one or more years, and one origin; got the "
                f"shapes {self.values.shape} and {self.origin.shape}. Use TimeSeries.over."
            )

    @classmethod
    def over(
        cls, start: float, end: float, prior: Process, *, value: Any = 0.0, centred: bool = False
    ) -> Self:
        """A series for the calendar years between the dates `start` and `end`.

        Every year starts at `value`, which is an array for several series side by side. Where it
        is NaN, a fit takes it from the law's `guess`.
        """
        if not -math.inf < start < end < math.inf:
            raise InputError(f"A series runs from a date to a later one; got {start} and {end}.")
        shape = (math.ceil(end) - math.floor(start), *jnp.shape(as_floats(value)))
        return cls(jnp.broadcast_to(as_floats(value), shape), math.floor(start), prior, centred)

    def __call__(self, time: Values) -> Array:
        """The value in the year of `time`. The first holds before the series, the last after."""
        year = jnp.clip(jnp.floor(time - self.origin), 0, len(self.values) - 1)
        return self.values[year.astype(int)]

    def penalties(self) -> Mapping[str, Penalty]:
        found = {"innovations": self.prior.penalty(self.values)}
        return found | ({"mean": constraint(self.values.mean(axis=0))} if self.centred else {})

    def extended(self, innovations: Float[ArrayLike, "ahead ..."]) -> Self:
        """The series with a further year for each row of standard normal `innovations`."""
        future = self.prior.future(self.values, innovations)
        if future.shape[1:] != self.values.shape[1:]:
            raise InputError(
                f"A series of shape {self.values.shape} cannot go on with years of shape "
                f"{future.shape[1:]}. For many paths, use jax.vmap."
            )
        return eqx.tree_at(lambda one: one.values, self, jnp.concatenate([self.values, future]))
