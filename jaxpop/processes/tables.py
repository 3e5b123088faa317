"""Laws for future years: tables, and other laws varied by a table."""

from typing import Any, ClassVar, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.rates.law import (
    BySex,
    Law,
    Values,
    Wrapper,
    as_floats,
    call,
)
from jaxpop.rates.table import SignedTable, Table
from jaxpop.solvers.grid import Grid

Tabulated: TypeAlias = Float[Array, "year sex cell"]


class Calendar(eqx.Module):
    """The future years, and cells that a cohort crosses in one of them."""

    year: Float[Array, " year"]
    grid: Grid = eqx.field(static=True)

    @classmethod
    def of(cls, origin: float, years: int, grid: Grid) -> "Calendar":
        return cls(as_floats(origin + np.arange(years)), grid)

    def by_age(self, values: Tabulated, *, signed: bool = False) -> Any:
        """A table of `values`, or a pair if they have two sexes."""
        ages = np.arange(self.grid.cells) * self.grid.width
        return self._tables(SignedTable if signed else Table, values, ages)

    def by_cohort(self, values: Tabulated) -> Any:
        """Groups from half-age to half-age, in which the solver finds one cohort for a year."""
        ages = np.maximum(np.arange(self.grid.cells) - 0.5, 0) * self.grid.width
        return self._tables(SignedTable, values, ages)

    def by_year(self, values: Float[Array, " year"]) -> Table:
        return Table(values[:, None], year=self.year)

    def _tables(self, kind: type[Table], values: Tabulated, ages: np.ndarray) -> Any:
        tables = [kind(values[:, sex], ages, year=self.year) for sex in range(values.shape[1])]
        return BySex(*tables) if len(tables) == 2 else tables[0]


class Continued(Law):
    """The law `past` until the date `origin`, and then `future`. Its attributes are `past`'s."""

    past: Any
    future: Any
    origin: Array

    def __call__(self, age: Values, time: Values) -> Array:
        return jnp.where(time < self.origin, self.past(age, time), self.future(age, time))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "past":
            raise AttributeError(name)
        return getattr(self.past, name)


class Varied(Wrapper):
    law: Any
    by: Any
    added: bool = eqx.field(static=True)

    _inner: ClassVar[tuple[str, ...]] = ("law", "by")

    def _value(self, age: Values, time: Values, total: Values) -> Array:
        before, by = call(self.law, age, time, total), call(self.by, age, time, total)
        return before + by if self.added else before * by


def vary(law: Any, by: Any, *, added: bool = False) -> Any:
    """The per-person `law` times the law `by`, or plus it. Either may be a pair."""
    if law is None:
        return by if added else None
    return Varied(law, by, added)
