"""The excess mortality of exceptional years, which a law keeps apart from its level and trend."""

from collections.abc import Mapping
from typing import Annotated, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._display import Compact
from jaxpop.rates.basis import combine, cubic
from jaxpop.rates.law import Floats, Penalty, Values, given, real

_KNOTS = (0, 15, 30, 45, 55, 65, 75, 90, 110)
# Wide enough for the influenza of 1918, which trebled the deaths of young adults.
_LEVEL, _BY_AGE = 0.5, 0.15
_FIRM_BY_AGE = 0.01


class Shocks(Compact):
    """The log of the death rate over an ordinary year's: a spline in age for each of some years.

    If `firm`, it is nearly flat, since without deaths by age it could stand in for migration.
    """

    values: Annotated[Floats, "year spline"] = real()
    year: Annotated[Floats, "year"] = given()
    firm: bool = eqx.field(static=True, default=False)

    def __call__(self, age: Values, time: Values) -> Array:
        return combine(cubic(age, _KNOTS), self.in_force(time) @ self.values)

    def last_ordinary(self, time: Values) -> Array:
        """`time`; or, in a run of exceptional years, the same day in the year before that run."""
        begins = jnp.diff(self.year, prepend=-jnp.inf) > 1.5
        first = jax.lax.cummax(jnp.where(begins, self.year, -jnp.inf))
        return time + self.in_force(time) @ (first - 1 - self.year)

    def in_force(self, time: Values) -> Float[Array, "... year"]:
        since = jnp.expand_dims(time, -1) - jnp.expand_dims(self.year, range(np.ndim(time)))
        return jnp.where((since >= 0) & (since < 1), 1.0, 0.0)

    def penalties(self) -> Mapping[str, Penalty]:
        by_age = _FIRM_BY_AGE if self.firm else _BY_AGE
        return {
            "level": Penalty(self.values.mean(axis=1), _LEVEL, adaptive=False),
            "by_age": Penalty(jnp.diff(self.values, axis=1), by_age, adaptive=False),
        }


def takes_shocks(law: Any) -> bool:
    return "exceptional" in getattr(law, "__dataclass_fields__", ())


def with_shocks(law: Any, years: Any) -> Any:
    """`law`, with the years that start at these dates as exceptional in each part that can be."""

    def changed(part: Any) -> Any:
        if not takes_shocks(part) or (part.exceptional is None and not len(years)):
            return part
        if len(years) and np.array_equal(getattr(part.exceptional, "year", ()), years):
            return part
        values, firm = np.zeros((len(years), len(_KNOTS) + 2)), getattr(part, "firm", False)
        shocks = Shocks(values, years, firm) if len(years) else None
        return eqx.tree_at(lambda x: x.exceptional, part, shocks, is_leaf=lambda x: x is None)

    return jax.tree.map(changed, law, is_leaf=takes_shocks)


def ordinary(law: Any) -> Any:
    """`law` as it would be without its exceptional years."""
    return with_shocks(law, ())
