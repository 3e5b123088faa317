"""How a census miscounts: its coverage, missed children, and ages that are heaped or misstated."""

from collections.abc import Mapping
from typing import Annotated

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import ungrouped
from jaxpop.rates.basis import cubic
from jaxpop.rates.law import Floats, Penalty, real
from jaxpop.solvers.grid import Grid

# Post-enumeration surveys mostly find net errors within 5% of all people, and up to about 15% of
# young children (United Nations, 2010, "Post Enumeration Surveys"; O'Hare, 2015).
_COVERAGE, _SEX_GAP, _MISSED_CHILDREN, _CHILDREN = 0.025, 0.015, 0.05, 0.08
# The missed children are the youngest: their share falls by e in this many years of age.
_CHILD_YEARS = 3.0
# Heaping grows with age. These are ages, and first guesses of a digit's effect there, in logs.
_HEAPING_AGES, _HEAPING = (5.0, 30.0, 60.0), np.array([0.05, 0.15, 0.25])
# Ages are misstated in much the same way at every census of one people.
_KNOTS, _MISSTATED = tuple(range(0, 101, 5)), 0.03
# Coverage also differs by stage of life, in a way that changes from one census to the next.
_STAGES, _BY_STAGE = (0, 15, 30, 45, 60, 75, 100), 0.04
# The old overstate their ages, which makes too many of them (Coale and Kisker, 1986).
_OVERSTATED_FROM, _OVERSTATED_AT, _OVERSTATED = 55.0, 85.0, 0.25


class CensusErrors(eqx.Module):
    """The log of counted over true people, in parts.

    Attributes:
        coverage: of all ages, for each census and sex.
        by_stage: a broad curve in age about that.
        children: what adds to that at birth, and fades within a few years of age.
        digits: the preference for each last digit of age, among children, adults and the old.
        misstated: a smooth curve in age, the same at every census.
        overstated: the excess at 85, which grows from 55 on.
    """

    coverage: Annotated[Floats, "census sex"] = real()
    by_stage: Annotated[Floats, "census sex stage"] = real()
    children: Annotated[Floats, "census"] = real()
    digits: Annotated[Floats, "census 3 10"] = real()
    misstated: Annotated[Floats, "sex spline"] = real()
    overstated: Annotated[Floats, "census"] = real()

    @classmethod
    def none(cls, censuses: int, sexes: int) -> "CensusErrors":
        each, digits = np.zeros(censuses), np.zeros((censuses, len(_HEAPING), 10))
        coverage, by_stage = (
            np.zeros((censuses, sexes)),
            np.zeros((censuses, sexes, len(_STAGES) + 2)),
        )
        return cls(coverage, by_stage, each, digits, np.zeros((sexes, len(_KNOTS) + 2)), each)

    def factors(self, grid: Grid) -> Float[Array, "census sex cell"]:
        """Counted over true people."""
        ages = grid.ages()
        old = np.maximum(ages - _OVERSTATED_FROM, 0) / (_OVERSTATED_AT - _OVERSTATED_FROM)
        by_age = self.children[:, None] * np.exp(-ages / _CHILD_YEARS)
        by_age += self.overstated[:, None] * old**2
        logs = self.coverage[:, :, None] + by_age[:, None, :]
        logs += self.by_stage @ cubic(ages, _STAGES).T
        logs += (self.misstated @ cubic(ages, _KNOTS).T)[None]
        return jnp.exp(logs) * self._heaping(ages)[:, None, :]

    def _heaping(self, ages: np.ndarray) -> Float[Array, "census cell"]:
        """It moves people to nearby ages, so each ten years of age keep their total."""
        stage = np.stack([np.interp(ages, _HEAPING_AGES, one) for one in np.eye(len(_HEAPING))])
        liking = jnp.exp((self.digits[:, :, ages.astype(int) % 10] * stage[None]).sum(axis=1))
        near = np.clip(5.5 - np.abs(np.subtract.outer(ages, ages)), 0, 1)
        return liking / (liking @ (near / near.sum(axis=0)))

    def penalties(self) -> Mapping[str, Penalty]:
        both = self.coverage.mean(axis=1, keepdims=True)
        return {
            "coverage": Penalty(both, _COVERAGE, adaptive=False),
            "sex_gap": Penalty(self.coverage - both, _SEX_GAP, adaptive=False),
            "by_stage": Penalty(self.by_stage, _BY_STAGE, adaptive=False),
            "children": Penalty(self.children + _MISSED_CHILDREN, _CHILDREN, adaptive=False),
            "heaping": Penalty(self.digits / _HEAPING[None, :, None], 1.0),
            "misstated": Penalty(self.misstated, _MISSTATED),
            "overstated": Penalty(self.overstated[0], _OVERSTATED, adaptive=False),
            "overstated_change": Penalty(
                jnp.diff(self.overstated), _OVERSTATED / 2, adaptive=False
            ),
        }


def graduated(rows: Rows, grid: Grid) -> Float[np.ndarray, "sex cell"]:
    """A smooth curve through the counts of one date, in ten-year groups centred on the heaps."""
    edges = np.array([0.0, *range(5, 86, 10)])
    edges = edges[edges <= max(rows.age.max(), 5)]
    group = np.searchsorted(edges, grid.ages(), side="right") - 1
    sums = np.array([np.bincount(group, row, len(edges)) for row in ungrouped(rows, grid)])
    sexes, date = len(grid.sexes), np.zeros(sums.size)
    ages = np.tile(edges, sexes), np.tile(np.append(edges[1:], np.inf), sexes)
    return ungrouped(Rows(date, date, np.repeat(grid.sexes, len(edges)), *ages, sums.ravel()), grid)
