"""A population at one moment, on the solver's grid of ages."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._display import Compact
from jaxpop._numerics import ROUNDING
from jaxpop.errors import InputError
from jaxpop.rates.law import as_floats, as_optional_floats
from jaxpop.solvers.limits import require_cells, require_positive

if TYPE_CHECKING:
    import pandas as pd

SEXES = (("female", "male"), ("female",), ("male",), ("total",), ("unsexed",))


class Population(Compact):
    """People in cells of equal width that start at age 0. The last cell is open-ended.

    Args:
        counts: people by age, or one row of them for each sex.
        time: the date, in decimal years.
        width: the width of a cell, in years of age.
        sexes: what the rows are. Two rows are `("female", "male")`. One row is `("unsexed",)`,
            the textbook case in which everyone gives birth and every newborn counts, unless it
            is marked `("female",)`, `("male",)` or `("total",)` for both sexes together.
        places: the names along a further first axis, for the model of a joint fit.
        special: those among `counts` who keep their ages, such as students, in this year and in
            any later ones along a first axis. The last year given holds on.
        states: in place of `places`, the names of states, such as "well" and "ill".
    """

    counts: Float[Array, "*place sex age"]
    time: float = eqx.field(static=True)
    width: float = eqx.field(static=True)
    sexes: tuple[str, ...] = eqx.field(static=True)
    places: tuple[str, ...] = eqx.field(static=True, default=())
    special: Float[Array, "year *place sex age"] | None = None
    states: tuple[str, ...] = eqx.field(static=True, default=())

    def __init__(
        self,
        counts: Any,
        time: float,
        width: float = 1.0,
        sexes: Sequence[str] | None = None,
        places: Sequence[str] = (),
        *,
        special: Any = None,
        states: Sequence[str] = (),
    ) -> None:
        self.special = as_optional_floats(special)
        counts = as_floats(counts)
        self.counts = counts if counts.ndim > 1 else counts.reshape(1, -1)
        self.time, self.width, self.places = float(time), float(width), tuple(places)
        self.states, names = tuple(states), (*places, *states)
        if states and (places or special is not None or len(set(states)) < len(states)):
            raise InputError("States have distinct names, and go with no places or special people.")
        if states and self.counts.ndim == 2:
            self.counts = self.counts[:, None]
        *groups, rows, cells = self.counts.shape
        if sexes is None:
            sexes = ("female", "male") if rows == 2 else ("unsexed",)
        self.sexes = (sexes,) if isinstance(sexes, str) else tuple(sexes)
        if self.sexes not in SEXES:
            raise InputError(f"sexes is one of {SEXES}; got {self.sexes}.")
        if groups != [len(names)] * bool(names) or rows != len(self.sexes) or cells < 2:
            each = f" in each of {len(names)} {'states' if states else 'places'}" * bool(names)
            raise InputError(
                f"counts needs one row for each of {self.sexes}{each} and at least two ages; "
                f"got shape {self.counts.shape}."
            )
        if self.special is not None and self.special.shape[1:] != self.counts.shape:
            raise InputError(
                f"special needs the shape of counts, {self.counts.shape}, after an axis of years; "
                f"got {self.special.shape}."
            )
        require_positive("width", self.width)

    @classmethod
    def from_density(
        cls,
        density: Callable[[Array], Any],
        time: float,
        open_age: float,
        width: float = 1.0,
        sexes: Sequence[str] | None = None,
    ) -> "Population":
        """Integrate `density(age)`, in people per year of age, over each cell below `open_age`.

        The open cell starts empty. For two sexes, `density` returns one row for each.
        """
        require_cells(open_age, width)
        middle = (np.arange(round(open_age / width)) + 0.5) * width
        offset = width / math.sqrt(12)  # Two-point Gauss–Legendre.
        values = sum(as_floats(density(jnp.asarray(middle + side))) for side in (-offset, offset))
        counts = jnp.atleast_2d(values) * np.full((1, len(middle)), width / 2)
        return cls(jnp.pad(counts, ((0, 0), (0, 1))), time, width, sexes)

    @property
    def age(self) -> Float[np.ndarray, " age"]:
        """Where each cell starts."""
        return np.arange(self.counts.shape[-1]) * self.width

    @property
    def total(self) -> Float[Array, ""]:
        return self.counts.sum(axis=(-3, -2, -1) if self.places or self.states else (-2, -1))

    def to_frame(self) -> "pd.DataFrame":
        """The counts as a tidy table."""
        from jaxpop._frames import groups_of, tidy

        return tidy([self.time], self.sexes, self.age, groups_of(self), value=self.counts)

    def regrid(self, width: float) -> "Population":
        """The same people in cells of another width, taking the density as linear in each cell."""
        if math.isclose(width, self.width):
            return self
        special, counts = None, self._in_cells(self.counts, width)
        if self.special is not None:
            special = self._in_cells(self.special, width)
            counts = self._in_cells(self.counts - self.special[0], width) + special[0]
        axes = self.sexes, self.places
        return Population(counts, self.time, width, *axes, special=special, states=self.states)

    def _in_cells(self, values: Array, width: float) -> Array:
        rows = values.reshape(-1, values.shape[-1])
        closed = rows[:, :-1]
        cells = closed.shape[1]
        require_cells(cells * self.width, width)
        edges = (
            np.arange(math.floor(cells * self.width / width + ROUNDING) + 1) * width / self.width
        )
        cell = np.minimum(edges.astype(int), cells - 1)
        part = np.minimum(edges - cell, 1.0)[None, :]
        slope = jnp.gradient(closed, axis=1) if cells > 1 else jnp.zeros_like(closed)
        # A steeper slope would make the density negative at one end of the cell.
        slope = jnp.clip(jnp.asarray(slope), -2 * closed, 2 * closed)
        before = jnp.cumsum(closed, axis=1) - closed
        younger = before[:, cell] + part * (closed[:, cell] + slope[:, cell] * (part - 1) / 2)
        counts = jnp.diff(younger, axis=1, append=rows.sum(axis=1, keepdims=True))
        return jnp.where(counts < 0, 0.0, counts).reshape(*values.shape[:-1], -1)
