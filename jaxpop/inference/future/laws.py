"""Laws for future years: tables, and other laws varied by a table."""

from typing import Annotated, Any, TypeAlias

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxpop.rates.law import BySex, DensityDependent, Floats, Law, Values, as_floats, evaluate, real
from jaxpop.rates.table import Table
from jaxpop.solvers.grid import Grid

Tabulated: TypeAlias = Float[Array, "year sex cell"]


class SignedTable(Table):
    """A `Table` of values of either sign."""

    values: Annotated[Floats, "*period group"] = real()

    __init__ = Table.__init__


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


class _Varied(eqx.Module):
    law: Any
    by: Any
    added: bool = eqx.field(static=True)

    def value(self, age: Values, time: Values, total: Values) -> Array:
        before, by = evaluate(self.law, ("total",), age, time, total)[0], self.by(age, time)
        return before + by if self.added else before * by


class Varied(_Varied, Law):
    def __call__(self, age: Values, time: Values) -> Array:
        return self.value(age, time, np.nan)


class VariedWithDensity(_Varied, DensityDependent):
    def __call__(self, age: Values, time: Values, total: Values) -> Array:
        return self.value(age, time, total)


def vary(law: Any, by: Any, *, added: bool = False) -> Any:
    """The per-person `law` times the law `by`, or plus it. Either may be a pair."""
    if law is None:
        return by if added else None
    if isinstance(law, BySex) or isinstance(by, BySex):
        pairs = ([getattr(one, sex, one) for one in (law, by)] for sex in ("female", "male"))
        return BySex(*(vary(*pair, added=added) for pair in pairs))
    return (VariedWithDensity if isinstance(law, DensityDependent) else Varied)(law, by, added)
