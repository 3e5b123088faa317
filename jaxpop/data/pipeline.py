"""A source taken through the stages of `parsing`, once, for the tidy table of any place."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jaxpop._extras import holds_parquet, read_parquet
from jaxpop.data import publishers
from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.advice import Advice, Refusal, meaning, wanting
from jaxpop.data.parsing.check.age_reached import choose_definition, to_completed_years
from jaxpop.data.parsing.check.audit import Audit, is_accounted_for
from jaxpop.data.parsing.check.bare_ages import settle_ages
from jaxpop.data.parsing.check.cells import (
    Cells,
    check_periods,
    check_size,
    in_order,
    keep_ageless_years,
    set_aside,
    when_name,
)
from jaxpop.data.parsing.check.parts import combine
from jaxpop.data.parsing.check.totals import reconcile
from jaxpop.data.parsing.find.table import find, from_frame, header_score, unnest
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.interpret import estimates, units
from jaxpop.data.parsing.interpret.ages import ages
from jaxpop.data.parsing.interpret.periods import periods
from jaxpop.data.parsing.interpret.sexes import sexes
from jaxpop.data.parsing.label import titles
from jaxpop.data.parsing.label.kinds import WITHIN, kind_in_columns
from jaxpop.data.parsing.label.layout import detect
from jaxpop.data.parsing.load.files import load
from jaxpop.data.parsing.numbers import INVALID, decimal_mark, parse_numbers
from jaxpop.data.parsing.text import counted, quoted, quotes
from jaxpop.data.parsing.words.ages import ALL
from jaxpop.data.parsing.words.dates import ALL_YEARS
from jaxpop.data.parsing.words.vocabulary import SEXES, TOTAL
from jaxpop.data.source import Options, Source

Use = tuple[str | None, str | None]
"""The kind of table that is wanted, and the column that splits it into places."""
Noted = tuple[pd.DataFrame, list[str]]

_LARGEST = 1e15


def open_table(source: Source, name: str, use: Use | None = None) -> Grid:
    """Load a source, and find its table. Advice on that is tried on the `use` of it, if given."""
    with _Trials(source, name, use).advising():
        grid = _table_in(_loaded(source, name, source.options), name, source.options)
    grid.source = source
    return grid


def _loaded(source: Source, name: str, options: Options) -> list[Grid]:
    if isinstance(source.table, pd.DataFrame):
        return [from_frame(source.table, name, options)]
    if holds_parquet(path := Path(source.table)):
        return [from_frame(read_parquet(path), name, options)]
    return load(path, name, options)


def _table_in(sheets: list[Grid], name: str, options: Options) -> Grid:
    for sheet in sheets:
        sheet.options = options
    if len(sheets) > 1:
        tables = [sheet for sheet in sheets if publishers.is_main_sheet(sheet)]
        tables = tables or [sheet for sheet in sheets if sheet.stated.publisher]
        tables = tables or [sheet for sheet in sheets if header_score(sheet) > 1]
        if len(tables) != 1:
            names = [sheet.sheet for sheet in tables or sheets]
            cause = f"{name} has the sheets {quotes(names, 30)}. Choose one (--sheet)."
            raise Refusal(cause, [wanting(names, option="sheet")])
        sheets = tables
    return find(sheets[0])


class _Trials:
    """Reads a source again with other options, to see which advice works."""

    def __init__(self, source: Source | None, name: str, use: Use | None, **stated: bool) -> None:
        self.source, self.name, self.use, self.stated = source, name, use, stated
        self.loaded: tuple[object, list[Grid]] = (None, [])
        # Many places of one file may need the same advice.
        self.parsed: dict[str, Parsed] = {}

    @contextmanager
    def advising(self, place: str | None = None) -> Iterator[None]:
        """Add to a refusal the advice with which the table, or that `place` in it, reads."""
        try:
            yield
        except Refusal as refusal:
            if self.source is None:
                raise
            raise refusal.advised(partial(self._read, self.source, place)) from None

    def _read(self, source: Source, place: str | None, advice: Advice) -> None:
        options = advice.added_to(source.options)
        if repr(options) not in self.parsed:
            if self.loaded[0] != (cells := (options.get("sheet"), options.get("header"))):
                self.loaded = cells, _loaded(source, self.name, options)
            grid = _table_in([sheet.copy() for sheet in self.loaded[1]], self.name, options)
            if self.use is None:
                return
            grid.stated = replace(grid.stated, **self.stated)
            kind, by = options.get("kind", self.use[0]), self.use[1]
            self.parsed[repr(options)] = Parsed(grid, options, kind, by)
        parsed, rows = self.parsed[repr(options)], None
        if parsed.by:
            column = parsed.layout.places[0]
            rows = np.flatnonzero(column.test((place or column.text(0)).__eq__))
        parsed.checked(rows, advice.risky)


class Parsed:
    """A table with its axes labelled, and every distinct label and number interpreted."""

    def __init__(
        self, grid: Grid, options: Options, kind: str | None, by: str | None = None
    ) -> None:
        self.grid, self.by, grid.options = grid, by, options
        source = grid.source and Source(grid.source.table, **options)
        name = grid.name.partition(", sheet ")[0]
        stated = {"estimates": grid.stated.estimates, "timeless": grid.stated.timeless}
        self._trials = _Trials(source, name, (kind, by), **stated)
        with self._trials.advising():
            self._interpret(kind)

    def _interpret(self, kind: str | None) -> None:
        grid = self.grid
        self.kind = kind = _settle_kind(grid, kind)
        self.errors = estimates.StandardErrors.take(grid) if grid.stated.estimates else None
        unnest(grid)
        self.layout = layout = detect(grid, kind, self.by)
        grid.stated.exact_ages = "age_end" in layout.labels
        titles.gather(grid, layout, kind)
        titles.check_kind(grid, layout, kind)
        self.units, factors = units.choose(grid, layout, kind)
        self.numbers = self._numbers() if factors is None else self._numbers() * factors
        self.sexes = sexes(grid, layout, self.numbers)
        self.periods = periods(grid, layout, kind)
        self.ages = ages(grid, layout, kind, self.periods, self.numbers)

    def _numbers(self) -> np.ndarray:
        grid, column = self.grid, self.layout.value
        counts = self.kind in SOURCES
        large = counts or self.units.per > 1000 or self.units.measure == "survivors"
        self.mark = mark = decimal_mark(grid, column, large, counts and self.units.multiplier == 1)
        if mark == ",":
            grid.note("The decimal mark is a comma.")
        return parse_numbers(column.labels, mark)[column.codes]

    def table(self, rows: np.ndarray | None = None) -> Noted:
        """Check the totals of some rows, or of all. Gives their tidy table, and notes on it."""
        place = self.layout.places[0].text(rows[0]) if self.by and rows is not None else None
        with self._trials.advising(place):
            return self.checked(rows)

    def checked(self, rows: np.ndarray | None, risky: bool = False) -> Noted:
        """The same with no advice. After `risky` options, every number must be accounted for."""
        grid, kind = self.grid, self.kind
        cells = self._cells(np.arange(len(grid.rows)) if rows is None else rows)
        grand = set_aside(grid, cells)
        if not len(cells.value):
            raise grid.error(f"no row has a year and a value in {self._value_names()}.")
        check_size(grid, cells)
        # A probability of dying shows by itself whether its group is open: it is then 1.
        closed = kind in ("births", "fertility") or self.units.measure == "probability"
        open_last = grid.options.get("last_age", "closed" if closed else "open")
        reached = choose_definition(self.layout, cells)
        keep_ageless_years(cells)
        settle_ages(cells, open_last == "open")
        if not np.isfinite(cells.value).any():
            raise grid.error(f"every value in {self._value_names()} is missing.")
        check_size(grid, cells)
        strict = grid.options.get("totals") != "ignore"
        audit = Audit(grid, cells.value, strict) if kind in SOURCES else None
        combine(grid, self.layout, cells, audit)
        check_periods(grid, cells)
        if (missing := np.isnan(cells.value) & (cells.sex <= TOTAL)).any():
            count = counted(int(missing.sum()), "missing or suppressed cell")
            cells.note(f"Left out {count}, first in row {grid.rows[cells.row[missing].min()]}.")
        values = reconcile(grid, cells, kind, audit, self.layout.labels.get("age"))
        if risky and not is_accounted_for(cells, kind, audit):
            raise grid.error("some people may be lost, or counted twice.")
        if audit and grand:
            audit.compare_years(grand, values, cells)
        cells.notes += audit.report() if audit else []
        to_completed_years(cells, values, reached)
        table = self._frame(cells, values)
        if self.errors is not None and self.errors.columns:
            # As a share of its value, an error follows that value into other units.
            shares = self.errors.shares(grid, cells, self.mark)
            table["standard_error"] = shares[np.nonzero(~np.isnan(values))]
        table = units.convert(grid, table, kind, self.units, grid.options, cells.notes)
        if "standard_error" in table:
            table = table.assign(standard_error=table["standard_error"] * table["value"])
        notes = [self._summary(cells, values), *grid.notes, *cells.notes]
        return table, [f"{grid.name}: {note}" for note in notes]

    def _cells(self, rows: np.ndarray) -> Cells:
        """The cells of these rows, unless a label or a number that is wanted is at fault."""
        grid, value = self.grid, self.numbers[rows]
        labels = [axis.of(rows) for axis in (self.periods, self.sexes, self.ages)]
        usable = np.ones(len(rows), bool)
        # A spreadsheet's row of sums may have added up the ages too.
        dated = np.array([when != ALL_YEARS for when in self.periods.items])[labels[0]]
        wanted = ~np.isnan(value) & dated
        for axis, index in zip((self.periods, self.sexes, self.ages), labels, strict=True):
            wrong = axis.complaints[index]
            if (serious := wrong & wanted).any():
                at = int(np.argmax(serious))
                row = None if axis.codes is None else int(rows[at])
                raise grid.error(str(axis.items[index[at]]), row, *axis.advice)
            usable &= ~wrong
        self._check_values(rows, value)
        period, sex, row = labels[0][usable], labels[1][usable], rows[usable]
        sex = np.array([0 if isinstance(item, str) else item for item in self.sexes.items])[sex]
        whens, period = in_order(self.periods.items, period)
        # The age of a skipped row still shows where its neighbour ends.
        aged = ~self.ages.complaints[labels[2]]
        groups, group = in_order(self.ages.items, labels[2][aged])
        group = group[usable[aged]]
        cells = Cells(whens, groups, period, sex, group, value[usable], row)
        if not usable.all():
            empty = np.unique(grid.rows[rows[~usable]])
            cells.note(f"Skipped {counted(len(empty), 'row')} with no count, first row {empty[0]}.")
        return cells

    def _check_values(self, rows: np.ndarray, value: np.ndarray) -> None:
        wrong = (np.abs(value) > _LARGEST) | ((value < 0) & (self.kind != "net_migration"))
        for at in np.flatnonzero(wrong)[:1]:
            row, advice = int(rows[at]), []
            text, column = self.layout.value.text(row), self.layout.origin.text(row)
            cause = f"is negative, which {self.kind.replace('_', ' ')} cannot be"
            if abs(value[at]) > _LARGEST:
                cause = "is not a number" if value[at] == INVALID else "is too large to be real"
                # A cell with digits is more likely a number that is mistyped.
                advice = [] if any(map(str.isdigit, text)) else [meaning({text: "missing"})]
            raise self.grid.error(f"{quoted(text)} in the column {column} {cause}.", row, *advice)

    def _frame(self, cells: Cells, values: np.ndarray) -> pd.DataFrame:
        period, sex, group = np.nonzero(~np.isnan(values))
        if not len(period):
            raise self.grid.error("no row has a value together with a known sex and age.")
        start, end = np.array(cells.groups, float).T
        columns = {
            "year": np.array([when.start for when in cells.periods])[period],
            "sex": np.array(SEXES, object)[sex],
            "age": start[group],
            "age_end": end[group],
            "value": self.units.scaled(values[period, sex, group]),
        }
        if self.kind != "population":
            columns["year_end"] = np.array([when.end for when in cells.periods])[period]
        return pd.DataFrame(columns, copy=False)

    def _value_names(self) -> str:
        return self.grid.understood["values"].removeprefix("in ")

    def _summary(self, cells: Cells, values: np.ndarray) -> str:
        known = ~np.isnan(values)
        whens = [cells.periods[at] for at in np.flatnonzero(known.any(axis=(1, 2)))]
        groups = [cells.groups[at] for at in np.flatnonzero(known.any(axis=(0, 1)))]
        shown = [SEXES[at] for at in np.flatnonzero(known.any(axis=(0, 2)))]
        shown = ["per woman"] if "fertility" in self.kind else shown
        shape = f"wide by {' and '.join(wide)}" if (wide := self.layout.wide) else "long"
        dates = f"{whens[0].start:g} to {whens[-1].start:g}" if whens[1:] else when_name(whens[0])
        span = "no ages" if groups == [ALL] else f"ages {groups[0]} to {groups[-1]}"
        return (
            f"{self.grid.stated.publisher or 'Table'}, {shape}. Read {self.kind.replace('_', ' ')} "
            f"from {self._value_names()}: {dates}; {', '.join(shown)}; {span}."
        )


def _settle_kind(grid: Grid, asked: str | None) -> str:
    """Apply the publisher's conventions, and give the kind: as asked, or as the table says."""
    named = kind_in_columns(grid)
    publishers.adapt(grid, asked or (None if named == "population" else named))
    stated = grid.stated.kind
    kind = asked or stated or named or titles.kind_in_title(grid)
    grid.stated.kind_assumed, kind = kind is None, kind or "population"
    grid.stated.estimates |= kind in estimates.INDICATORS
    if stated not in (None, kind) and (stated, asked) not in WITHIN:
        raise grid.error(f"this is a table of {stated}, not of {kind.replace('_', ' ')}.")
    return kind
