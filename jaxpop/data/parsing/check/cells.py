"""One place's numbers, arranged by period, sex and age group."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from jaxpop._numerics import SLIGHT
from jaxpop.data import limits
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.words.ages import ALL, UNKNOWN, Age
from jaxpop.data.parsing.words.dates import When
from jaxpop.data.parsing.words.vocabulary import SEXES

_ASIDE = {
    "all": "Skipped the total over the years in row {row}.",
    "partial": "Warning: left out {year}, which the table says is only part of a year.",
    "before": "Warning: the territory changed in {year}. Kept the count for the new one; a fit "
    "across that date takes the change for migration.",
}


@dataclass
class Cells:
    """A list of numbers. Each array has one entry for each; labels are indices into the lists."""

    periods: list[When]
    groups: list[Age]
    period: np.ndarray
    sex: np.ndarray
    group: np.ndarray
    value: np.ndarray
    row: np.ndarray
    """The index of the grid's row."""
    notes: list[str] = field(default_factory=list)
    assumed_open: bool = False
    """Whether the last age was taken as open, with nothing to say that it is."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Periods, sexes and age groups."""
        return len(self.periods), len(SEXES), len(self.groups)

    def note(self, text: str) -> None:
        """Say what was found, once."""
        if text not in self.notes:
            self.notes.append(text)

    def slots(self) -> np.ndarray:
        """Where each cell goes in a flattened array of `shape`."""
        return (self.period * len(SEXES) + self.sex) * len(self.groups) + self.group

    def keep(self, which: np.ndarray) -> None:
        """Keep some cells, given as a mask or as indices."""
        self.period, self.sex, self.group = self.period[which], self.sex[which], self.group[which]
        self.value, self.row = self.value[which], self.row[which]

    def spread(self, entries: np.ndarray, empty: float | bool) -> np.ndarray:
        """One entry for each cell, as an array of `shape`."""
        array = np.full(math.prod(self.shape), empty, entries.dtype)
        array[self.slots()] = entries
        return array.reshape(self.shape)

    def describe(self, at: int) -> str:
        """A cell's labels in words."""
        return describe(self.periods[self.period[at]], self.sex[at], self.groups[self.group[at]])


def when_name(when: When) -> str:
    """`2004`, `2004.5` or `2000 to 2005`."""
    if when.form == "period" and not math.isclose(when.end, when.start + 1):
        return f"{when.start:g} to {when.end:g}"
    return f"{when.start:g}"


def describe(when: When, sex: int, group: Age) -> str:
    """`female, age 5-9, 2004`."""
    age = f"age {group}" if str(group)[0].isdigit() else str(group)
    return f"{SEXES[sex]}, {age}, {when_name(when)}"


def check_size(grid: Grid, cells: Cells) -> None:
    """Refuse a mistyped year, or more labels than fit in a grid, before any grid is made."""
    periods, _, groups = cells.shape
    if groups > limits.MAX_AGE_GROUPS or periods * groups > limits.MAX_GRID_CELLS:
        raise grid.error(
            f"{periods:,} dates by {groups:,} age groups is over the limit of "
            f"{limits.MAX_GRID_CELLS:,} cells or {limits.MAX_AGE_GROUPS:,} groups for one place. "
            "Are the columns of years and ages the right ones?"
        )
    sizes = np.bincount(cells.period, minlength=periods)
    for at, (earlier, later) in enumerate(pairwise(cells.periods)):
        gap = later.start - earlier.start
        if gap < 25:
            continue
        stray = at if sizes[: at + 1].sum() < sizes[at + 1 :].sum() else at + 1
        its = np.flatnonzero(cells.period == stray)
        # One row of one age at the edge of a full table. An early total is no such thing.
        lone = stray in (0, periods - 1) and 4 * sizes[stray] < np.median(sizes)
        lone = lone and np.ptp(cells.row[its]) == 0 and cells.groups[cells.group[its[0]]] != ALL
        if lone or gap > limits.MAX_YEAR_GAP:
            cause = f"the year {cells.periods[stray].start:g} lies {gap:g} years from any other."
            raise grid.error(f"{cause} Is it mistyped?", int(cells.row[its[0]]))


def check_periods(grid: Grid, cells: Cells) -> None:
    """Refuse periods that count the same events twice."""
    for at, (earlier, later) in enumerate(pairwise(cells.periods)):
        if later.start < earlier.end - SLIGHT:
            raise grid.error(
                f"the period {later.start:g} to {later.end:g} overlaps {earlier.start:g} to "
                f"{earlier.end:g}. Remove one, or give each row's end in a column year_end.",
                int(cells.row[np.argmax(cells.period == at + 1)]),
            )


def set_aside(grid: Grid, cells: Cells) -> Cells | None:
    """Take out the periods that are no part of the series. Gives any total over all the years."""
    grand, aside = None, [at for at, when in enumerate(cells.periods) if when.form in _ASIDE]
    for at in aside:
        when, row = cells.periods[at], grid.rows[cells.row[cells.period == at][0]]
        cells.note(_ASIDE[when.form].format(year=math.floor(when.start), row=row))
        if when.form == "all":
            grand = Cells(**vars(cells))
            grand.keep(cells.period == at)
    if aside:
        cells.keep(~np.isin(cells.period, aside))
        cells.periods, cells.period = in_order(cells.periods, cells.period)
        cells.groups, cells.group = in_order(cells.groups, cells.group)
    return grand


def keep_ageless_years(cells: Cells) -> None:
    """Where a date has nobody of known age, those of unknown age are its count for all ages."""
    if UNKNOWN not in cells.groups:
        return
    unknown, dates = cells.group == cells.groups.index(UNKNOWN), len(cells.periods)
    aged = np.bincount(cells.period[~unknown & ~np.isnan(cells.value)], minlength=dates) > 0
    counted = np.bincount(cells.period[unknown & (cells.value > 0)], minlength=dates) > 0
    if (ageless := (counted & ~aged)[cells.period]).any():
        cells.group = np.where(ageless, len(cells.groups), cells.group)
        cells.keep(unknown | ~ageless)
        cells.groups, cells.group = in_order([*cells.groups, ALL], cells.group)


def in_order(items: list, index: np.ndarray) -> tuple[list, np.ndarray]:
    """The items that `index` uses, sorted and without repeats, and the index into those."""
    used = np.flatnonzero(np.bincount(index, minlength=len(items))).tolist()
    ordered = sorted({items[at] for at in used}, key=lambda item: (item.start, item.end or 0))
    position = {item: at for at, item in enumerate(ordered)}
    renumber = np.zeros(len(items), int)
    renumber[used] = [position[items[at]] for at in used]
    return ordered, renumber[index]
