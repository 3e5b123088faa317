"""Events by the age reached during the year, which is a year of birth and not an age."""

import re

import numpy as np

from jaxpop.data.parsing.check.cells import Cells
from jaxpop.data.parsing.label.layout import Layout
from jaxpop.data.parsing.text import key, some


def choose_definition(layout: Layout, cells: Cells) -> set[float]:
    """Keep completed years in each period that has them. Gives the periods left by age reached."""
    named = (c for c in layout.others if key(c.name) in ("agedef", "agedefinition"))
    if (column := next(named, None)) is None:
        return set()
    reached = column.test(lambda text: re.search(r"(?i)reach", text))[cells.row]
    aged = np.array([group.is_group for group in cells.groups])[cells.group]
    known, periods = ~np.isnan(cells.value), len(cells.periods)

    def has(which: np.ndarray) -> np.ndarray:
        return np.bincount(cells.period[which], minlength=periods) > 0

    by_age = has(known & reached & aged)
    only = has(known & reached) & ~has(known & ~reached & (aged | ~by_age[cells.period]))
    starts = {cells.periods[at].start for at in np.flatnonzero(only & by_age)}
    if (known & reached & ~only[cells.period]).any():
        cells.note(f"Kept completed years of age. --where {column.name}=... picks the other.")
    cells.keep(reached == only[cells.period])
    if starts:
        cells.note(
            f"Warning: {some(f'{start:g}' for start in sorted(starts))} only by age reached during "
            "the year. Took half of each such age as one completed year younger."
        )
    return starts


def to_completed_years(cells: Cells, values: np.ndarray, starts: set[float]) -> None:
    """Those who reach age x in a year are x − 1 for half of it. Totals stay as they are."""
    start, end = np.array(cells.groups, float).T
    for period in (at for at, when in enumerate(cells.periods) if when.start in starts):
        for by_age in values[period]:
            groups = np.flatnonzero(~np.isnan(by_age))
            lower, upper = groups[:-1], groups[1:]
            moved = by_age[upper] / (2 * (end - start)[upper]) * (end[lower] == start[upper])
            by_age[upper] -= moved
            by_age[lower] += moved
