"""Reading the tables that tie places together: the moves between them, and their groups."""

import math
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from jaxpop._numerics import SLIGHT
from jaxpop.data.names import find_place, matching
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.interpret.ages import ages
from jaxpop.data.parsing.interpret.axis import Axis
from jaxpop.data.parsing.interpret.sexes import sexes
from jaxpop.data.parsing.label.layout import Layout
from jaxpop.data.parsing.load.files import load
from jaxpop.data.parsing.numbers import INVALID, decimal_mark, parse_numbers
from jaxpop.data.parsing.text import clean, counted, key, quoted, some
from jaxpop.data.parsing.words.vocabulary import SEXES, TOTAL
from jaxpop.data.pipeline import open_table
from jaxpop.data.source import Source, Table
from jaxpop.errors import InputError

_LAYOUT = "place,to,year,sex,age,age_end,value; sex and the ages may be left out"
_PAIR = ["place", "to", "year"]


def as_source(table: Table | Source) -> Source:
    return table if isinstance(table, Source) else Source(table)


def places_in(source: Source, by: str) -> set[str]:
    """The names in the column `by`, if the table has one."""
    grid = open_table(source, source.name)
    try:
        return set(grid.require(by, "--by").distinct()) - {""}
    except InputError:
        return set()


def required_column(grid: Grid, layout: str, *names: str) -> Column:
    if (column := grid.find(*names)) is None:
        raise grid.error(f'found no column "{names[0]}" among {grid.names()}. Use {layout}.')
    return column


def _texts(column: Column) -> np.ndarray:
    return np.array(column.texts, dtype=object)[column.codes]


def numbers_in(grid: Grid, column: Column, what: str, blanks: bool = False) -> np.ndarray:
    values = parse_numbers(column.labels, decimal_mark(grid, column, True, False))[column.codes]
    is_bad = (~(values >= 0) | (values == INVALID)) & (column.filled() | (not blanks))
    for at in np.flatnonzero(is_bad).tolist():
        raise grid.error(f"{quoted(column.text(at))} in {column.shown} is no {what}.", at)
    return values


def _read_along(grid: Grid, axis: Axis) -> list:
    at = axis.of(np.arange(len(grid.rows)))
    for row in np.flatnonzero(axis.complaints[at]).tolist():
        raise grid.error(str(axis.items[at[row]]), row)
    return [axis.items[index] for index in at]


def _people(grid: Grid, value: Column) -> pd.DataFrame:
    """Sexes, ages and counts. A bare age runs up to the next in the table, and the last is open."""
    labels = {role: column for role in ("sex", "age", "age_end") if (column := grid.find(role))}
    for column in filter(None, map(labels.get, ("sex", "age"))):
        column.fill(~column.filled(), "total")
    layout, counts = Layout(value, value, labels, []), numbers_in(grid, value, "count of people")
    sex = np.array(_read_along(grid, sexes(grid, layout, counts)))
    groups = _read_along(grid, ages(grid, layout, "immigration", Axis([], None), counts))
    age, end = np.array([group[:2] for group in groups], float).T
    for at in np.flatnonzero((sex > TOTAL) | (age < 0)).tolist():
        raise grid.error("its sex or age is unknown.", at)
    following = np.append(np.unique(age), np.inf)[np.searchsorted(np.unique(age), age) + 1]
    people = {"sex": np.array(SEXES, object)[sex], "age": age, "value": counts}
    return pd.DataFrame(people | {"age_end": np.where(np.isnan(end), following, end)})


def read_moves(table: Table | Source, places: Collection[str], notes: list[str]) -> pd.DataFrame:
    """The moves among `places`, with nobody counted twice. Those to or from others get a note."""
    source = as_source(table)
    grid = open_table(source, source.name)
    ends = {
        "place": required_column(grid, _LAYOUT, "place", "from", "origin", "state"),
        "to": required_column(grid, _LAYOUT, "to", "destination"),
    }
    value = required_column(grid, _LAYOUT, "value", "moves", "migrants", "count")
    if (blank := ~value.filled()).any():
        grid.keep(~blank)
        notes.append(f"{grid.name}: Left out {counted(int(blank.sum()), 'row')} with no value.")
    year = numbers_in(grid, required_column(grid, _LAYOUT, "year"), "year")
    given = grid.find("year_end")
    year_end = year + 1 if given is None else numbers_in(grid, given, "year")
    for at in np.flatnonzero(year_end <= year).tolist():
        raise grid.error("year_end is the date at which a period is over, so after its year.", at)
    if given is None and len(gaps := np.diff(np.unique(year))) and gaps.min() > 1:
        notes.append(f"{grid.name}: Warning: with no year_end, took each row as one year's moves.")
    moves = pd.DataFrame({name: _texts(column) for name, column in ends.items()})
    people = _people(grid, value)[["sex", "age", "age_end", "value"]]
    moves = moves.assign(year=year, year_end=year_end).join(people)
    for at in np.flatnonzero(moves.duplicated(list(moves.columns[:-1]))).tolist():
        raise grid.error("this row repeats an earlier one's places, year, sex and age.", at)
    # Totals give way to their parts.
    for is_total in (moves["sex"] == "total", (moves["age"] == 0) & (moves["age_end"] == math.inf)):
        is_total = is_total.loc[moves.index]
        moves = moves.loc[~is_total | is_total.groupby([moves[k] for k in _PAIR]).transform("all")]
    ordered = moves.sort_values([*_PAIR, "sex", "age"])
    previous = ordered.groupby([*_PAIR, "sex"])["age_end"].shift()
    for at in ordered.index[ordered["age"] < previous]:
        raise grid.error("its ages overlap those of another row.", at)

    periods = moves.drop_duplicates(["year", "year_end"]).sort_values("year")
    for at in periods.index[periods["year"] < periods["year_end"].shift() - SLIGHT]:
        raise grid.error("its period overlaps that of another row.", at)
    names = {name: matching(name, places) for name in {*moves["place"], *moves["to"]}}
    known = {name: found[0] for name, found in names.items() if len(found) == 1}
    moves = moves.assign(place=moves["place"].map(known.get), to=moves["to"].map(known.get))
    moves = moves.dropna().query("place != to")
    if moves.empty:
        raise grid.error(f"no row is of moves between two of {some(map(quoted, places))}.")
    if others := sorted(set(names) - set(known)):
        notes.append(
            f"{grid.name}: Warning: moves to and from {some(map(quoted, others))} count as other "
            "migration, since the fit has no such place."
        )
    return moves.reset_index(drop=True)


def read_groups(
    table: Table | Source, places: Collection[str], absent: Collection[str] = ()
) -> dict[str, list[str]]:
    """The places in each group, from two columns. A place may be in several groups, or in none."""
    source = as_source(table)
    if isinstance(source.table, pd.DataFrame):
        rows = [list(source.table.columns), *source.table.to_numpy().tolist()]
    else:
        sheet = load(Path(source.table), source.name, source.options)[0]
        rows = np.array([_texts(column) for column in sheet.columns if column.filled().any()]).T
    rows = [(at, [clean(cell) for cell in row]) for at, row in enumerate(rows, 1)]
    rows = [(at, row) for at, row in rows if any(row)]
    # Titles above the table fill one cell, or come before the header.
    headers = (n for n, (_, row) in enumerate(rows) if {"place", "group"} <= set(map(key, row)))
    filled = (n for n, (_, row) in enumerate(rows) if sum(map(bool, row)) > 1)
    rows = rows[next(headers, next(filled, len(rows))) :]
    names = [key(cell) for cell in rows[0][1]] if rows else []
    if len(rows) < 2 or not (len(names) == 2 or {"place", "group"} <= set(names)):
        raise InputError(f"{source.name}: a table of groups has two columns, place and group.")
    every = [*places, *absent]
    known = [sum(bool(matching(row[side], every)) for _, row in rows) for side in (0, 1)]
    side = names.index("place") if "place" in names else int(known[1] > known[0])
    other = names.index("group") if len(names) > 2 else 1 - side
    groups: dict[str, list[str]] = {}
    spellings: dict[str, str] = {}
    for at, row in rows[not matching(rows[0][1][side], every) :]:
        place = find_place(row[side], every, f"{source.name}, row {at}")
        if not row[other]:
            raise InputError(f"{source.name}, row {at}: {quoted(place)} has no group.")
        group = spellings.setdefault(row[other].casefold().rstrip("."), row[other])
        if place not in (members := groups.setdefault(group, [])):
            members.append(place)
    return groups
