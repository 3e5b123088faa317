"""Reading the tables of events and of boundaries."""

from collections.abc import Collection
from contextlib import suppress
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from jaxpop._numerics import SLIGHT
from jaxpop.data.between_places import numbers_in, required_column
from jaxpop.data.names import find_place, matching, nearest
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.text import key, quoted
from jaxpop.data.pipeline import open_table
from jaxpop.data.source import Source
from jaxpop.errors import InputError
from jaxpop.events.record import KINDS, Event

_MOST_TITLES = 8
_EVENTS = "event,year,year_end,place; the last two may be left out"
_BOUNDARIES = "from,to,year,share; the share may be left out"


class Transfer(NamedTuple):
    """From the count of `year` on, a `share` of the place `origin` is counted in `to`."""

    origin: str
    to: str
    year: float
    share: float
    where: str


def read_events(source: Source, places: Collection[str] | None, own: str | None) -> list[Event]:
    """The events of `places`; or, if that is None, those of all and of the one place `own`."""
    grid = _opened(source, "event")
    kinds, place = required_column(grid, _EVENTS, "event"), grid.find("place")
    years = numbers_in(grid, required_column(grid, _EVENTS, "year"), "year")
    ends, found = _optional(grid, "year_end", "year"), []
    for at, (year, end) in enumerate(zip(years.tolist(), ends.tolist(), strict=True)):
        if (kind := key(kinds.text(at))) not in KINDS:
            hint = f" Did you mean {near[0]}?" if (near := nearest(kind, KINDS)) else ""
            raise grid.error(f"{quoted(kinds.text(at))} is none of {', '.join(KINDS)}.{hint}", at)
        if end < year:
            raise grid.error(
                "year_end is the date at which an event is over, so after its year.", at
            )
        name = "" if place is None else place.text(at)
        if name and places is not None:
            name = _place(grid, at, name, places)
        elif name and own is None:
            raise grid.error(f"it is for {quoted(name)}, but the counts name no place.", at)
        elif name and not (matching(name, [own or ""]) or matching(own or "", [name])):
            continue
        found.append(
            Event(kind, year, year if kind == "rebase" else end if end > year else year + 1, name)
        )
    return list(dict.fromkeys(found))


def read_boundaries(source: Source) -> list[Transfer]:
    """In the order of their years. A share that is left out is NaN."""
    grid = _opened(source, "from")
    origin, to = (required_column(grid, _BOUNDARIES, name) for name in ("from", "to"))
    years = numbers_in(grid, required_column(grid, _BOUNDARIES, "year"), "year")
    shares, found = _optional(grid, "share", "share from 0 to 1"), {}
    for at, (year, share) in enumerate(zip(years.tolist(), shares.tolist(), strict=True)):
        names = origin.text(at), to.text(at)
        if not all(names):
            raise grid.error("it needs a place in both from and to.", at)
        if share > 1 + SLIGHT:
            raise grid.error(f"a share is from 0 to 1; got {share:g}.", at)
        if (*names, year) in found:
            raise grid.error("this row repeats an earlier one's places and year.", at)
        found[*names, year] = Transfer(*names, year, share, _where(grid, at))
    return sorted(found.values(), key=lambda one: one.year)


def _opened(source: Source, column: str) -> Grid:
    """With the row that names `column` as its header. Rows of words and years look like one too."""
    if "header" not in source.options and isinstance(source.table, str | PathLike):
        for row in range(1, _MOST_TITLES):
            options: Any = {**source.options, "header": str(row)}
            with suppress(InputError):
                grid = open_table(Source(source.table, **options), source.name)
                if grid.find(column) is not None:
                    return grid
    return open_table(source, source.name)


def _optional(grid: Grid, name: str, what: str) -> np.ndarray:
    column = grid.find(name)
    return (
        np.full(len(grid.rows), np.nan) if column is None else numbers_in(grid, column, what, True)
    )


def _where(grid: Grid, at: int) -> str:
    return f"{grid.name}, row {grid.rows[at]}"


def _place(grid: Grid, at: int, name: str, places: Collection[str]) -> str:
    try:
        return find_place(name, places, _where(grid, at))
    except InputError:
        if key(name) in ("total", "all"):
            return ""
        raise
