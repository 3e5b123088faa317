"""From the rows of a table to the years of a forecast."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxpop.data.parsing.text import some
from jaxpop.errors import InputError
from jaxpop.forecasting.targets.tables import Assumption
from jaxpop.observation.rows import SAME_DATE, Rows

# An earlier year than this stands for no year at all.
_UNDATED = 200


def years_ahead(table: pd.DataFrame, origin: float, is_count: bool = False) -> Rows:
    """A row for each year of each period. `year` is 0 for the twelve months from `origin`."""
    rows = Rows.of(table)
    ahead = np.floor(rows.year + SAME_DATE) - math.floor(origin + SAME_DATE)
    ahead = np.where((rows.year < _UNDATED) & (origin > _UNDATED), 0, ahead)
    length = np.maximum(np.round(rows.year_end - rows.year), 1).astype(int)
    each = np.repeat(np.arange(rows.size), length)
    ahead = ahead[each] + np.arange(len(each)) - (np.cumsum(length) - length)[each]
    value = (rows.value / length if is_count else rows.value)[each]
    return Rows(ahead, ahead, rows.sex[each], rows.age[each], rows.age_end[each], value)


def in_future(
    assumption: Assumption, origin: float, notes: list[str], first: int = 0, is_count: bool = False
) -> dict[str | None, Rows]:
    """Each table's rows from the year `first` on. Earlier ones get a note."""
    tables = {place: years_ahead(x, origin, is_count) for place, x in assumption.tables.items()}
    found = {place: rows.where(rows.year >= first) for place, rows in tables.items()}
    if not (found := {place: rows for place, rows in found.items() if rows.size}):
        raise InputError(
            f"{assumption.source} has no figure for a year after the last counts, of {origin:g}."
        )
    if past := {year for rows in tables.values() for year in rows.year[rows.year < first]}:
        years = some(f"{math.floor(origin + SAME_DATE) + year:g}" for year in sorted(past))
        notes.append(
            f"{assumption.source}: the figures for {years} are not used. The counts end in "
            f"{origin:g}."
        )
    return found


def line(rows: Rows, values: Callable[[Rows], Any], last: Any, years: int) -> np.ndarray:
    """Straight from `last`, a year before the first, through the `values` of each year given."""
    given = np.append(-1, np.unique(rows.year))
    weights = [np.interp(np.arange(years), given, alone) for alone in np.eye(len(given))]
    points = [last, *(values(rows.at(year)) for year in given[1:])]
    return np.tensordot(np.transpose(weights), np.array(points), 1)
