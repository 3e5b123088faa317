"""Comparing a table's totals with the sums of their parts."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxpop._numerics import ROUNDING
from jaxpop.data.parsing.advice import Advice
from jaxpop.data.parsing.check.cells import Cells
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.text import counted, figure
from jaxpop.data.parsing.words.ages import ALL, gaps_in
from jaxpop.data.parsing.words.vocabulary import TOTAL

_SERIOUS = 0.01
"""A total further than this share from its parts is an error; a nearer one gets a warning."""


@dataclass
class Audit:
    """Compares totals with the sums of their parts, allowing for rounding."""

    grid: Grid
    values: np.ndarray
    strict: bool
    checked: int = 0
    differing: int = 0
    worst: tuple[float, str] = (0.0, "")

    @functools.cached_property
    def unit(self) -> float:
        """What the numbers were rounded to."""
        values = self.values[np.isfinite(self.values)][:100_000]
        for unit in (1000, 100, 10, 1, 0.1, 0.01, 0.001) if len(values) >= 30 else (1, 0.1, 0.01):
            if (np.abs(values / unit - np.round(values / unit)) < 1e-4).all():
                return unit
        return 1e-4

    def compare(
        self,
        totals: np.ndarray,
        sums: np.ndarray,
        terms: int,
        locate: Callable[[int], tuple[int, str]],
        complete: bool = True,
    ) -> None:
        """Check each total. `locate` gives the row of the total at a flat index, and its name.

        Parts that are not `complete` may fall short.
        """
        totals, sums = totals.ravel(), sums.ravel()
        gaps = sums - totals
        self.checked += int(np.isfinite(gaps).sum())
        gaps = np.nan_to_num(gaps, nan=0.0)
        short_is_fine = not complete or self.grid.stated.hides_rows
        gaps = np.maximum(gaps, 0) if short_is_fine else np.abs(gaps)
        off = gaps > ROUNDING * np.abs(totals)
        if not off.any() or not (off := off & (gaps > self.unit * math.sqrt(terms))).any():
            return
        self.differing += int(off.sum())
        serious = off & (gaps > np.maximum(_SERIOUS * np.abs(totals), 10 * min(self.unit, 1)))
        at = int(np.argmax(np.where(serious if serious.any() else off, gaps, 0)))
        row, name = locate(at)
        words = f"{name} is {figure(totals[at])}, but its parts add up to {figure(sums[at])}"
        if serious.any() and self.strict:
            ignore = Advice("it is the total that is wrong", risky=True, totals="ignore")
            raise self.grid.error(f"{words}. Correct or remove the row that is wrong.", row, ignore)
        self.worst = max(self.worst, (float(gaps[at]), f"row {self.grid.rows[row]}: {words}"))

    def compare_years(self, grand: Cells, values: np.ndarray, cells: Cells) -> None:
        """A total over the years means little, and may count subtotals too, so it only warns."""
        self.strict, complete = False, not np.isnan(cells.value).any()
        everyone = np.array([group == ALL for group in grand.groups])[grand.group]
        for at in np.flatnonzero(everyone & (grand.sex <= TOTAL))[:3]:
            parts = np.nansum(values if grand.sex[at] == TOTAL else values[:, grand.sex[at]])
            where = int(grand.row[at]), "the total over the years"
            self.compare(grand.value[at], parts, len(cells.value), lambda _, w=where: w, complete)

    def report(self) -> list[str]:
        """What was found."""
        totals = counted(self.checked, "total")
        if self.differing:
            differ = f"{self.differing:,} of {totals} did not match the parts, which were used"
            return [f"Warning: {differ}. The furthest is in {self.worst[1]}."]
        return [f"Checked {totals} against the parts."] * bool(self.checked)


def is_accounted_for(cells: Cells, kind: str, audit: Audit | None) -> bool:
    """Whether nobody can have been lost or counted twice.

    The ages must have no gap, and the totals must agree with their parts. Where the user lets
    totals differ, most must still agree, or else it is a part that is missing.
    """
    if audit and audit.differing > (0 if audit.strict else max(audit.checked / 4, 1)):
        return False
    gaps = gaps_in(cells.groups)
    if kind in ("births", "fertility"):
        return all(gap.start == 0 or gap.end == math.inf for gap in gaps)
    totalled = audit is None or (ALL in cells.groups and audit.checked and not audit.differing)
    return not gaps and bool(totalled or not cells.assumed_open)
