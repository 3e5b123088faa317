"""Factors on mortality and fertility by year and age, for the whole and for some places."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpop._numerics import ROUNDING
from jaxpop.rates.basis import backend
from jaxpop.rates.law import BySex, Floats, Values, Wrapper, call, evaluate, for_sex, given
from jaxpop.rates.model import Model
from jaxpop.rates.places import PlacesModel
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.places import each_place

Tabulated = Float[Any, "row year sex cell"]

WHOLE, UNNAMED = 0, 1
"""The first two rows: the whole's, and that of every place with no row of its own."""


class Terms(NamedTuple):
    """A rate becomes `factor·rate + added`."""

    factor: Tabulated
    added: Tabulated


class _Adjusted(Wrapper):
    law: Any
    factor: Floats = given()
    added: Floats = given()
    origin: Floats = given()
    row: Any = 0
    width: float = eqx.field(static=True, default=1.0)

    def _value(self, age: Values, time: Values, total: Values) -> Array:
        _, years, cells = self.factor.shape
        year = jnp.clip(jnp.floor(time - self.origin + ROUNDING), 0, years - 1).astype(int)
        xp = backend(age)
        at = self.row, year, xp.minimum(xp.asarray(age) / self.width, cells - 1).astype(int)
        return self.factor[at] * call(self.law, age, time, total) + self.added[at]


class Adjustments(eqx.Module):
    """The `Terms` of each rate, from `origin`. The last year holds on.

    Attributes:
        rows: that of each place.
    """

    terms: dict[str, Terms]
    rows: Int[Any, " place"]
    origin: Any
    width: float = eqx.field(static=True)
    is_local: bool = eqx.field(static=True)

    @classmethod
    def none(
        cls,
        like: dict[str, Tabulated],
        named: Sequence[int],
        places: int,
        origin: float,
        grid: Grid,
    ) -> "Adjustments":
        rows = np.full(places, UNNAMED)
        rows[list(named)] = UNNAMED + 1 + np.arange(len(named))
        terms = {rate: Terms(np.ones_like(x), np.zeros_like(x)) for rate, x in like.items()}
        return cls(terms, rows, np.asarray(origin), grid.width, bool(len(named)))

    def apply(self, model: Any) -> Any:
        if not isinstance(model, PlacesModel):
            return self.of_row(model, WHOLE)
        local = (*model.local, self) if self.is_local else model.local
        return replace(model, whole=self.of_row(model.whole, WHOLE), local=local)

    def __call__(self, model: Model, place: Array) -> Model:
        return self.of_row(model, jnp.asarray(self.rows)[place])

    def of_row(self, model: Model, row: Any) -> Model:
        def adjusted(law: Any, terms: Terms) -> Any:
            each = [
                _Adjusted(own, terms.factor[:, :, at], terms.added[:, :, at], *where)
                for at, sex in enumerate(("female", "male")[: terms.factor.shape[2]])
                for own in [for_sex(law, sex) if terms.factor.shape[2] == 2 else law]
            ]
            return BySex(*each) if len(each) == 2 else each[0]

        where = self.origin, row, self.width
        return replace(
            model, **{x: adjusted(getattr(model, x), own) for x, own in self.terms.items()}
        )


def tabulated(
    model: Any, grid: Grid, people: Array, times: Array, named: Array, rates: tuple[str, ...]
) -> dict[str, Tabulated]:
    """The `rates` in the years from `times`, in the rows that `Adjustments` has."""

    def one_year(people: Array, time: Array) -> dict[str, Array]:
        def of(own: Model, people: Array) -> dict[str, Array]:
            where = grid.ages(), time + 0.5 - ROUNDING, people.sum()
            return {
                x: evaluate(
                    getattr(own, x), grid.sexes if x == "mortality" else ("female",), *where
                )
                for x in rates
            }

        whole = of(model.whole if isinstance(model, PlacesModel) else model, people)
        found = {rate: jnp.stack([values] * 2) for rate, values in whole.items()}
        if not len(named):
            return found
        own = each_place(of, model, grid, people, time)
        return {rate: jnp.concatenate([found[rate], own[rate][named]]) for rate in rates}

    return jax.vmap(one_year, out_axes=1)(people, times)
