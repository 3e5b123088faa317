"""Counts of single states and of sums over states, as one table."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxpop._numerics import SLIGHT
from jaxpop.observation.rows import Rows

# Tables that are rounded one by one add up within this share, and this many people.
_ROUNDED = 0.01, 10


class Counts(NamedTuple):
    """`members` is 1 for the states that each of `rows` adds up."""

    rows: Rows
    members: Float[np.ndarray, "row state"]

    @classmethod
    def of(cls, tables: Mapping[tuple[bool, ...], Rows]) -> "Counts":
        """The rows of single states come first."""
        keys = sorted(tables, key=sum)
        rows = Rows(*map(np.concatenate, zip(*map(tables.get, keys), strict=True)))
        return cls(rows, np.repeat(np.array(keys, float), [tables[x].size for x in keys], axis=0))

    def where(self, keep: np.ndarray) -> "Counts":
        return Counts(self.rows.where(keep), self.members[keep])

    def implied(self, states: Float[np.ndarray, " state"]) -> Rows:
        """The sum of these `states`, for each period, sex and age at which the rows tell it."""
        found = self.rows.where(np.zeros(self.rows.size, bool))
        for rows, members in self._alike():
            if (weights := _weights(members, states)) is not None:
                values = self.rows.value[rows] @ weights
                found = found.join(self.rows.where(rows[:, 0])._replace(value=values))
        return found.summed()[0]

    def once(self) -> tuple["Counts", Rows]:
        """Without the sums that other rows imply; and those of them that disagree."""
        is_new, differs = np.ones(self.rows.size, bool), np.zeros(self.rows.size, bool)
        for rows, members in self._alike():
            for at in range(1, len(members)):
                if (weights := _weights(members[:at], members[at])) is not None:
                    parts, given = self.rows.value[rows[:, :at]], self.rows.value[rows[:, at]]
                    is_new[rows[:, at]] = False
                    differs[rows[:, at]] = ~np.isclose(parts @ weights, given, *_ROUNDED)
        return self.where(is_new), self.rows.where(differs)

    def _alike(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The cells that are counted for the same sums: their rows side by side, and those sums."""
        cells: dict[tuple, list[int]] = {}
        for at, cell in enumerate(zip(*self.rows[:5], strict=True)):
            cells.setdefault(cell, []).append(at)
        alike: dict[bytes, list[list[int]]] = {}
        for rows in cells.values():
            alike.setdefault(self.members[rows].tobytes(), []).append(rows)
        return ((np.array(rows), self.members[rows[0]]) for rows in alike.values())


def _weights(members: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """Those with which the rows of `members` add up to `wanted`, if any do."""
    weights = np.linalg.lstsq(members.T, wanted)[0].round(12)
    return weights if np.allclose(weights @ members, wanted, atol=SLIGHT) else None
