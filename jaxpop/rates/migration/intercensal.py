"""Net migration between counts that are years apart."""

from collections.abc import Mapping
from typing import Annotated, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop.rates.basis import backend, combine, cubic, group_reached
from jaxpop.rates.law import Floats, Law, Penalty, Values, as_tuple, given, real
from jaxpop.rates.migration.surface import mobility

_KNOTS = (0, 4, 8, 12, 15, 17, 19, 21, 23, 26, 30, 35, 41, 48, 55, 62, 70, 78, 87, 100)
_MOST_PERIODS = 7


def splines(age: Values) -> Any:
    """The rate at `age` for a unit of each coefficient, along a new last axis."""
    return cubic(age, _KNOTS) * backend(age).expand_dims(mobility(age), -1)


class Intercensal(Law):
    """A net rate per person, with one age profile for each period. Use `Intercensal.between`.

    The rate is `scale·mobility(a)` times a spline in age. `fit` gives the two sexes' profiles the
    prior that was learned from the world's migration.

    A campus or a retirement town also has a lasting `detail` in the age groups that start at
    `edges`, in units of `detail_scale`.
    """

    profiles: Annotated[Floats, "period spline"] = real()
    scale: Floats = given()
    starts: Annotated[Floats, "period"] = given()
    detail: Annotated[Floats, "edge"] = real(None)
    detail_scale: Annotated[Floats, "edge"] = given(None)
    edges: tuple[float, ...] = eqx.field(static=True, default=(), converter=as_tuple)

    @classmethod
    def between(cls, dates: Any, scale: float) -> "Intercensal":
        """For counts at `dates`, and rates of about `scale` among young adults."""
        dates = np.unique(dates)
        # With many counts, periods are joined from the end, which matters most to a forecast.
        starts = dates[:-1][::-1][:_MOST_PERIODS]
        if len(dates) - 1 > _MOST_PERIODS:
            earlier = np.linspace(0, len(dates) - 3, _MOST_PERIODS - 1)[::-1]
            starts = dates[[-2, *earlier.round().astype(int)]]
        return cls(np.zeros((len(starts), len(_KNOTS) + 2)), scale, starts[::-1])

    def __call__(self, age: Values, time: Values) -> Array:
        period = jnp.searchsorted(self.starts[1:], jnp.asarray(time), "right", method="compare_all")
        rate = self.scale * combine(splines(age), self.profiles[period])
        if self.detail is None:
            return rate
        return rate + (self.detail * self.detail_scale)[group_reached(age, self.edges)]

    def ends_with_data(self) -> bool:
        return True

    def penalties(self) -> Mapping[str, Penalty]:
        own = {} if self.detail is None else {"detail": Penalty(self.detail, 1.0)}
        slope = Penalty(jnp.diff(self.profiles), 0.5)
        return own | {"size": Penalty(self.profiles, 1.0), "slope": slope}
