"""Reading the tables that a forecast is told to assume."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxpop.data.between_places import as_source
from jaxpop.data.names import find_place, matching
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.label.places import split
from jaxpop.data.parsing.text import key, quoted
from jaxpop.data.parsing.words.dates import ALL_YEARS
from jaxpop.data.parsing.words.vocabulary import is_total
from jaxpop.data.pipeline import Parsed, open_table
from jaxpop.data.reading import read_table
from jaxpop.data.source import Source
from jaxpop.errors import InputError
from jaxpop.forecasting.answers.rate_tables import read_rates

KINDS = {
    "total_fertility": "total_fertility",
    "life_expectancy": "life_expectancy",
    "net_migration": "net_migration",
    "fertility": "fertility",
    "mortality": "mortality",
    "population": "population",
    "dwellings": "population",
    "completions": "net_migration",
    "households": "population",
    "headship": "rates",
}
"""What can be assumed, and the kind of table that each is read as."""

STANDARD = "standard"
"""Stands for a table of headship: the learned one."""

_HEADINGS = {
    "dwellings": ("dwellings", "stock", "homes", "housing units"),
    "completions": ("completions", "completed", "new dwellings", "new homes"),
    "households": ("households",),
}
# How alike, from 0 to 1, a label and a place's name must be for the one to be a slip for the other.
_MISSPELT = 0.8

ByPlace: TypeAlias = dict[str | None, pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Assumption:
    """One of `KINDS`, as it was read.

    Attributes:
        source: the name of its file.
        tables: tidy ones by place, and under None the whole's.
        fixed: whether every draw has the central forecast's figures.
    """

    source: str
    tables: ByPlace
    fixed: bool = False
    notes: tuple[str, ...] = ()


Assumed: TypeAlias = dict[str, Assumption]


def read_assumed(
    assume: Mapping[str, Any],
    fixed: set[str],
    places: tuple[str, ...] | str | None,
    groups: Mapping[str, list[str]] | None = None,
) -> Assumed:
    """`places` are many; or the name, if it has one, of a single population."""
    found: Assumed = {}
    for name, given in assume.items():
        if isinstance(given, Assumption):
            found[name] = given
        elif name == "headship" and isinstance(given, str) and given == STANDARD:
            found[name] = Assumption("the standard pattern", {})
        else:
            for own, source in _parts(name, given).items():
                found[own] = _read(own, source, places, groups or {})
    for name in fixed - {*assume, *found}:
        raise InputError(f"{name} is to be fixed, but it is not assumed.")
    fixed = fixed | {"completions"} if "dwellings" in fixed else fixed
    return {name: replace(one, fixed=one.fixed or name in fixed) for name, one in found.items()}


def for_place(assumed: Assumed, place: str) -> Assumed:
    """What is assumed of one of several places that were fitted one by one."""
    for name, one in assumed.items():
        if None in one.tables and name != "headship":
            what = (
                "A control" if name == "population" else f"{one.source}: {name.replace('_', ' ')}"
            )
            raise InputError(
                f"{what} of the total needs a joint fit, from --joint or fit_jointly. For places "
                "that were fitted one by one, give each its own figures, with a place column."
            )
    return {
        name: replace(one, tables={None: one.tables[place]}) if place in one.tables else one
        for name, one in assumed.items()
        if place in one.tables or name == "headship"
    }


def _parts(name: str, given: Any) -> dict[str, Source]:
    """A table of dwellings may hold completions too, or alone, as its headings say."""
    if isinstance(given, Mapping):
        given = pd.DataFrame({"year": list(given), "value": list(given.values())})
    source = as_source(given)
    columns = source.options.get("columns") or {}
    if name not in _HEADINGS or "value" in columns:
        return {name: source}
    grid = open_table(source, source.name)
    known = {own: grid.find(*headings) for own, headings in _HEADINGS.items()}
    wanted = ("dwellings", "completions") if name == "dwellings" else (name,)

    def of(own: Column) -> Source:
        roles = {"value": grid.reference(own)}
        if others := [grid.reference(x) for x in known.values() if x not in (None, own)]:  # pyright: ignore[reportArgumentType]
            roles["skip"] = ",".join(others)
        options: Any = source.options | {"columns": roles | dict(columns)}
        return Source(source.table, **options)

    found = {x: of(own) for x in wanted if (own := known[x]) is not None and own.filled().any()}
    return found or {name: source}


def _read(
    name: str, source: Source, places: tuple[str, ...] | str | None, groups: Mapping[str, list[str]]
) -> Assumption:
    called = f"The table of {name.replace('_', ' ')}" if source.name == "DataFrame" else source.name
    many = places if isinstance(places, tuple) else ()
    grid = open_table(source, called)
    column = _places_in(grid, source, (*many, *groups))
    if column is None or "place" in source.options or not many:
        labels = [] if column is None or "place" in source.options else column.distinct()
        own = source
        if len(labels) > 1 and isinstance(places, str):
            alike = [label for label in labels if matching(label, [places])]
            own = _of_place(source, alike[0] if len(alike) == 1 else places)
        found = matching(str(source.options.get("place")), many) if column else []
        table, notes = _table(name, own)
        return Assumption(called, {found[0] if len(found) == 1 else None: table}, False, notes)

    tables: ByPlace = {}
    notes = [
        f"{called}: Warning: {x} Call the whole total." for x in grid.notes if "repeat the" in x
    ]
    wholes = [group for group, members in groups.items() if len(members) == len(many)]
    for label, table in _by_place(name, source, grid, column).items():
        is_whole = is_total(label) or key(label) == "whole" or matching(label, wholes)
        try:
            is_place = matching(label, many) or not is_whole
            place = find_place(label, many, called) if is_place else None
        except InputError as error:
            raise InputError(f'{error} Call the whole "total".') from None
        table = pd.concat([tables.get(place, table), table]).drop_duplicates()
        for year in table["year"][table.duplicated(["year", "sex", "age"])]:
            raise InputError(f"{called} has two figures for {quoted(label)} in {year:g}.")
        tables[place] = table
    return Assumption(called, tables, False, tuple(notes))


def _places_in(grid: Grid, source: Source, names: tuple[str, ...]) -> Column | None:
    """The column that is called so, or else one that holds these names, however badly spelt."""

    def names_places(column: Column) -> bool:
        words = [text for text in column.distinct()[:50] if text[:1].isalpha() or " " in text]
        bare = [key(name.lstrip("0123456789")) for name in names]
        return any(
            matching(x, names) or get_close_matches(key(x), bare, 1, _MISSPELT) for x in words
        )

    if named := (source.options.get("columns") or {}).get("place"):
        return grid.pick(named)
    return grid.find("place") or next(filter(names_places, grid.columns), None)


def _of_place(source: Source, place: str) -> Source:
    options: Any = source.options | {"place": place}
    return Source(source.table, **options)


def _table(name: str, source: Source) -> tuple[pd.DataFrame, tuple[str, ...]]:
    if name == "headship":
        table, notes = read_rates(source)
    else:
        notes = (table := read_table(source, KINDS[name])).attrs["notes"]
    return table, tuple(note for note in notes if "Warning" in note)


def _by_place(name: str, source: Source, grid: Grid, column: Column) -> dict[str, pd.DataFrame]:
    """Rows with no place are the whole's. A place whose values are all empty is left out."""
    if name == "headship":
        return {x: _table(name, _of_place(source, x))[0] for x in column.distinct()}
    column.fill(~column.filled(), "total")
    parsed = Parsed(grid, source.options, KINDS[name], grid.reference(column))
    is_dated = np.array([when != ALL_YEARS for when in parsed.periods.items])
    return {
        label: parsed.table(rows)[0]
        for label, rows in split(parsed.layout.places[0]).items()
        if (is_dated[parsed.periods.of(rows)] & ~np.isnan(parsed.numbers[rows])).any()
    }
