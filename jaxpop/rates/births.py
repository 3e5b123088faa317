"""Births that do not come from age-specific fertility: a given series, or a crude rate."""

from collections.abc import Sequence
from typing import Annotated, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._display import Compact
from jaxpop.errors import InputError
from jaxpop.rates.law import Floats, Values, as_floats, as_law, given, is_number


class BirthSeries(Compact):
    """Births per year, constant within each period. They are an input and are never fitted.

    Args:
        values: births per year in each period, or one row of them for each of `sexes`.
        year: when each period starts. The first value holds before, and the last from then on.
        sexes: the sex of the children in each row. A total is split by the sex ratio at birth.
    """

    values: Annotated[Floats, "sex period"] = given()
    year: Annotated[Floats, "period"] = given()
    sexes: tuple[str, ...] = eqx.field(static=True, default=("total",))

    def __init__(self, values: Any, year: Any, sexes: Sequence[str] = ("total",)) -> None:
        self.values = jnp.atleast_2d(as_floats(values))
        self.year = jnp.atleast_1d(as_floats(year))
        self.sexes = tuple(sexes)
        if self.values.shape != (len(self.sexes), len(self.year)):
            raise InputError(
                f"Births for {len(self.year)} periods and the sexes {self.sexes} need values of "
                f"shape {(len(self.sexes), len(self.year))}; got {self.values.shape}."
            )

    def between(self, start: Values, end: Values) -> Float[Array, " sex"]:
        """The births from `start` to `end`."""
        edges = jnp.clip(self.year.at[0].set(-jnp.inf), start, end)
        return self.values @ jnp.diff(jnp.append(edges, end))

    @classmethod
    def from_frame(cls, frame: Any) -> "BirthSeries":
        """The births in a tidy table, summed over mothers' ages. Gaps are interpolated."""
        year, sex, value = (np.asarray(frame[name]) for name in ("year", "sex", "value"))
        year_end = np.asarray(frame["year_end"]) if "year_end" in frame else year + 1
        per_year, present = value / (year_end - year), set(sex)
        if "total" in present:
            sex, present = np.full(len(sex), "total"), {"total"}
        sexes = sorted(present)
        starts = np.unique(np.concatenate([year, year_end]))[:-1]
        rows = []
        for one in sexes:
            covers = (sex == one) & (year <= starts[:, None]) & (starts[:, None] < year_end)
            known = covers.any(axis=1)
            rows.append(np.interp(starts, starts[known], (covers @ per_year)[known]))
        return cls(rows, starts, sexes)


class CrudeRate(Compact):
    """Births as `rate` times the whole population. `rate` is a number or a law."""

    rate: Any = eqx.field(converter=as_law)


def as_births(births: Any) -> BirthSeries | CrudeRate | None:
    """Let a tidy table, or a number of births a year, stand for a series."""
    if births is None or isinstance(births, BirthSeries | CrudeRate):
        return births
    if hasattr(births, "columns"):
        return BirthSeries.from_frame(births)
    if is_number(births):
        return BirthSeries(births, 0.0)
    raise InputError(
        "births is a tidy table, a number a year, a BirthSeries or a CrudeRate; "
        f"got {type(births).__name__}. Age-specific rates go in fertility."
    )
