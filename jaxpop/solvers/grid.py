"""The cells of age and the step in time, and a model's rates on them."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Array, Float

from jaxpop.rates.law import BySex, Values, evaluate
from jaxpop.rates.model import Model

Cohorts: TypeAlias = Float[Array, "sex age"]


class Grid(NamedTuple):
    """`cells` cells of `width` years of age, the last open, and a `step` in years."""

    sexes: tuple[str, ...]
    cells: int
    width: float
    step: float

    def ages(self, fraction: float | np.ndarray = 0.5) -> np.ndarray:
        """The age `fraction` of the way through each cell.

        Whatever the width, the open cell `A+` has the rates of age `A + ½`.
        """
        ages = (np.arange(self.cells) + fraction) * self.width
        ages[..., -1] = (self.cells - 1) * self.width + 0.5
        return ages

    @property
    def spans(self) -> np.ndarray:
        """The years of age from which each cell takes migrants: `A` to `A + 1` if it is open."""
        return np.append(np.full(self.cells - 1, self.width), 1.0)


class Rates(NamedTuple):
    """Rates by sex and cell, or None. Migrants are people per cell per year."""

    hazard: Array | None
    migration: Array | None
    migration_rate: Array | None
    immigration: Array | None
    emigration: Array | None


def total_of(counts: Array) -> Float[Array, ""]:
    """The sum, as a product with ones, which XLA runs faster on a CPU."""
    return counts.ravel() @ np.ones(counts.size)


def rates_at(model: Model, grid: Grid, age: np.ndarray, time: Values, total: Values) -> Rates:
    """The model's rates, but for fertility. The last axis of `age` runs over the cells."""

    def per_person(law: Any) -> Array | None:
        return None if law is None else evaluate(law, grid.sexes, age, time, total)

    def per_cell(law: Any) -> Array | None:
        density = per_person(law)
        if density is None:
            return None
        share = 1.0 if isinstance(law, BySex) else 1 / len(grid.sexes)
        return density * np.broadcast_to(share * grid.spans, density.shape)

    return Rates(
        hazard=per_person(model.mortality),
        migration=per_cell(model.migration),
        migration_rate=per_person(model.migration_rate),
        immigration=per_cell(model.immigration),
        emigration=per_person(model.emigration),
    )
