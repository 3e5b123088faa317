"""Rates looked up in a table of age groups and periods."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxpop.errors import InputError
from jaxpop.rates.basis import backend
from jaxpop.rates.law import (
    BySex,
    EmpiricalRates,
    Floats,
    Law,
    Values,
    as_floats,
    as_tuple,
    given,
    positive,
    real,
)

# Up to this many, comparing with each is quicker to compile and to run than bisection.
_FEW_PERIODS = 256


class Table(Law):
    """A rate that is constant within each age group and period.

    Args:
        values: one value for each age group, or one row of them for each period.
        age: where each group starts; single years from 0 if left out.
        age_end: where the last group ends. The rate is zero outside the groups.
        year: when each period starts. The first row holds before, and the last from then on.
    """

    values: Annotated[Floats, "*period group"] = positive()
    year: Annotated[Floats, "period"] = given(None)
    edges: tuple[float, ...] = eqx.field(static=True, default=())

    def __init__(
        self, values: Any, age: Any = None, age_end: float = math.inf, year: Any = None
    ) -> None:
        self.values = as_floats(values)
        self.year = None if year is None else as_floats(year)
        groups = self.values.shape[-1] if self.values.ndim else 0
        self.edges = (*as_tuple(range(groups) if age is None else age), float(age_end))
        expected = (*(() if self.year is None else self.year.shape), len(self.edges) - 1)
        if self.values.shape != expected:
            raise InputError(
                f"A table of these ages and years needs values of shape {expected}; "
                f"got {self.values.shape}."
            )
        if not (np.diff(self.edges) > 0).all():
            raise InputError(f"The ages of a table must increase; got {self.edges}.")

    def __call__(self, age: Values, time: Values) -> Array:
        xp, groups = backend(age), len(self.edges) - 1
        group = xp.searchsorted(np.array(self.edges), age, side="right") - 1
        inside = (group >= 0) & (group < groups)
        group = xp.clip(group, 0, groups - 1)
        when = () if self.year is None else (_period(self.year, time),)
        is_by_row = all(period.shape[-1:] in ((), (1,)) for period in when)
        if not (is_by_row and (shifts := _shifts(group, groups)) is not None):
            return jnp.where(inside, self.values[*when, group], 0.0)
        # XLA copies whole rows far faster than it gathers single values.
        rows = self.values[*(period.reshape(period.shape[:-1]) for period in when)]
        rows = jnp.expand_dims(rows, range(group.ndim - rows.ndim))
        if shifts.any():
            older = jnp.concatenate([rows[..., 1:], rows[..., -1:]], axis=-1)
            rows = jnp.where(shifts, older, rows)
        return jnp.where(inside, rows, 0.0)

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        return {"values": np.maximum(self._group_means(crude), 1e-8)}

    def _group_means(self, crude: EmpiricalRates) -> np.ndarray:
        groups = zip(self.edges[:-1], self.edges[1:], strict=True)
        return np.array([crude.mean(lower, upper) for lower, upper in groups])

    @classmethod
    def from_frame(cls, frame: Any) -> "Self | BySex":
        """The rates in a tidy table, as one law or one for each sex."""
        columns = {name: np.asarray(frame[name]) for name in frame}
        sexes = set(columns["sex"])
        if {"female", "male"} <= sexes:
            return BySex(*(cls._from_rows(columns, sex) for sex in ("female", "male")))
        return cls._from_rows(columns, "total" if "total" in sexes else sexes.pop())

    @classmethod
    def _from_rows(cls, columns: Mapping[str, np.ndarray], sex: str) -> Self:
        rows = columns["sex"] == sex
        year, age, age_end, value = (
            columns[name][rows].astype(float) for name in ("year", "age", "age_end", "value")
        )
        # Groups may differ between years, so the table has every edge that any year has.
        years, edges = np.unique(year), np.unique(np.concatenate([age, age_end]))
        values = np.full((len(years), len(edges) - 1), np.nan)
        first, last = np.searchsorted(edges, age), np.searchsorted(edges, age_end)
        for period, lower, upper, rate in zip(
            np.searchsorted(years, year), first, last, value, strict=True
        ):
            values[period, lower:upper] = rate
        for period, row in zip(years, values, strict=True):
            known = np.flatnonzero(~np.isnan(row))
            if len(known) <= known[-1] - known[0]:
                gap = known[np.argmax(np.diff(known) > 1)] + 1
                raise InputError(f"There is no value at age {edges[gap]:g} for {sex}, {period:g}.")
        return cls(np.nan_to_num(values), edges[:-1], edges[-1], years)


class SignedTable(Table):
    """A `Table` of values of either sign."""

    values: Annotated[Floats, "*period group"] = real()

    __init__ = Table.__init__


def _period(starts: Array, time: Values) -> Array:
    """The last period that has started, or else the first."""
    time, later = jnp.asarray(time), starts[1:]
    if len(starts) > _FEW_PERIODS:
        return jnp.searchsorted(later, time, "right", method="scan_unrolled")
    # An unsigned index spares JAX the test for negative ones.
    return (jnp.expand_dims(later, range(time.ndim)) <= time[..., None]).sum(
        axis=-1, dtype=jnp.uint32
    )


def _shifts(group: Any, groups: int) -> np.ndarray | None:
    """If each row of ages has every group in turn: whether it starts from the second."""
    if not isinstance(group, np.ndarray) or group.shape[-1:] != (groups,):
        return None
    shifts = group[..., :1] > 0
    return shifts if (group == np.minimum(np.arange(groups) + shifts, groups - 1)).all() else None
