"""A source, parsed once, from which the tidy table of any place can be taken."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxpop.data import axes, context, files, header, publishers, units
from jaxpop.data.ages import ALL
from jaxpop.data.audit import Audit
from jaxpop.data.cells import (
    Cells,
    check_periods,
    check_size,
    in_order,
    keep_ageless_years,
    settle_ages,
    when_name,
)
from jaxpop.data.dataset import SOURCES
from jaxpop.data.dates import ALL_YEARS
from jaxpop.data.grid import Grid
from jaxpop.data.layout import detect, kind_in_columns
from jaxpop.data.names import SEXES, TOTAL
from jaxpop.data.numbers import INVALID, decimal_mark, parse_numbers
from jaxpop.data.parts import combine
from jaxpop.data.publishers import dhs
from jaxpop.data.source import Options, Source
from jaxpop.data.text import clean, counted, quoted, some
from jaxpop.data.totals import reconcile
from jaxpop.errors import InputError

_LARGEST = 1e15


def open_table(source: Source, name: str) -> Grid:
    """The cells of a source below their header."""
    known = [clean(column) for column in (source.options.get("columns") or {}).values()]
    if isinstance(source.table, pd.DataFrame):
        return header.from_frame(source.table, name, known)

    def choose(sheets: list[Grid]) -> Grid:
        tables = [sheet for sheet in sheets if dhs.is_age_table(sheet)]
        tables = tables or [sheet for sheet in sheets if header.header_score(sheet, known) > 1]
        if len(tables) != 1:
            shown = some((sheet.name.partition(", sheet ")[2] for sheet in tables or sheets), 30)
            raise InputError(f"{name} has the sheets {shown}. Choose one with --sheet.")
        return tables[0]

    return header.with_header(files.load(Path(source.table), name, source.options, choose), known)


class Parsed:
    """The columns' roles are found, and every distinct label and number is parsed."""

    def __init__(
        self, grid: Grid, options: Options, kind: str | None, by: str | None = None
    ) -> None:
        self.grid, self.options, name = grid, options, grid.name
        suggested = kind or kind_in_columns(grid)
        publishers.adapt(grid, suggested, options)
        stated = grid.stated
        self.kind = kind or stated.kind or suggested or context.kind_in_name(name) or "population"
        if stated.kind not in (None, self.kind) and (stated.kind, kind) != (
            "immigration",
            "net_migration",
        ):
            raise grid.error(
                f"this is a table of {stated.kind}, not of {self.kind.replace('_', ' ')}."
            )
        if not len(grid.rows):
            raise grid.error(f"found no rows of {self.kind.replace('_', ' ')}.")
        self.layout = layout = detect(grid, self.kind, options, by)
        context.gather(grid, layout, self.kind, set(options))
        self.units = units.choose(grid, self.kind, layout.measure, options.get("units"))
        self.periods = axes.periods(grid, layout, self.kind, options)
        self.sexes = axes.sexes(grid, layout, options)
        self.ages = axes.ages(grid, layout)
        columns = [column for column, _ in layout.values]
        given = options.get("decimal") or stated.decimal
        large = self.kind in SOURCES or self.units == "per-100000"
        mark = (
            decimal_mark(grid, columns, large)
            if given is None
            else ","
            if given in (",", "comma")
            else "."
        )
        if mark == ",":
            grid.notes.append("The decimal mark is a comma.")
        self.numbers = [parse_numbers(column.labels, mark) for column in columns]

    def table(self, rows: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
        """The tidy table that these rows make, and notes on it."""
        grid, kind = self.grid, self.kind
        cells, grand = self._cells(rows)
        check_size(grid, cells)
        # A probability of dying shows by itself whether its group is open: it is then 1.
        closed = kind in ("births", "fertility") or "probability" in (self.units or "")
        open_last = self.options.get("last_age", "closed" if closed else "open")
        keep_ageless_years(cells)
        settle_ages(cells, open_last == "open")
        if not np.isfinite(cells.value).any():
            raise grid.error(f"every value in {self._value_names()} is missing.")
        check_size(grid, cells)
        strict = self.options.get("totals") != "ignore"
        audit = Audit(grid, cells.value, strict) if kind in SOURCES else None
        combine(grid, self.layout, cells, audit)
        check_periods(grid, cells)
        if (missing := np.isnan(cells.value) & (cells.sex <= TOTAL)).any():
            cells.notes.append(
                f"Left out {counted(int(missing.sum()), 'missing or suppressed cell')}, first in "
                f"row {grid.rows[cells.row[missing].min()]}."
            )
        values = reconcile(grid, cells, kind, audit)
        if audit:
            self._check_grand_total(grand, values, cells, audit)
            cells.notes += audit.report()
        table = self._frame(cells, values)
        table = units.convert(grid, table, kind, self.units, self.options, cells.notes)
        notes = [self._summary(cells, values), *grid.notes, *cells.notes]
        return table, [f"{grid.name}: {note}" for note in notes]

    def _cells(self, rows: np.ndarray) -> tuple[Cells, Cells | None]:
        """The cells of these rows, and apart from them any totals over all the years."""
        grid, values = self.grid, self.layout.values
        pairs = zip(values, self.numbers, strict=True)
        value = np.column_stack([numbers[column.codes[rows]] for (column, _), numbers in pairs])
        labels = [axis.of(rows) for axis in (self.periods, self.sexes, self.ages)]
        usable = np.ones(value.shape, bool)
        # A spreadsheet's row of sums may have added up the ages too.
        wanted = (
            ~np.isnan(value) & np.array([w != ALL_YEARS for w in self.periods.items])[labels[0]]
        )
        for axis, index in zip((self.periods, self.sexes, self.ages), labels, strict=True):
            wrong = axis.complaints[index]
            if (serious := wrong & wanted).any():
                row, column = np.argwhere(serious)[0]
                raise grid.error(
                    str(axis.items[index[row, column]]),
                    None if axis.rows is None else int(rows[row]),
                )
            usable &= ~wrong
        self._check_values(rows, value)
        period, sex = labels[0][usable], labels[1][usable]
        sex = np.array([0 if isinstance(item, str) else item for item in self.sexes.items])[sex]
        row = np.broadcast_to(rows[:, None], value.shape)[usable]
        whens, period = in_order(self.periods.items, period)
        # The age of a skipped row still shows where its neighbour ends.
        aged = ~self.ages.complaints[labels[2]]
        groups, group = in_order(self.ages.items, labels[2][aged])
        group = group[usable[aged]]
        cells = Cells(whens, groups, period, sex, group, value[usable], row)
        if not usable.all():
            skipped = rows[~usable.all(axis=1)]
            cells.notes.append(
                f"Skipped {counted(len(skipped), 'row')} with no count, first row "
                f"{grid.rows[skipped[0]]}."
            )
        grand = None
        if aside := [at for at, when in enumerate(whens) if when.form in ("all", "before")]:
            for at in aside:
                if whens[at].form == "all":
                    grand = Cells(**vars(cells))
                    grand.keep(period == at)
                    cells.notes.append(
                        f"Skipped the total over the years in row {grid.rows[grand.row[0]]}."
                    )
                else:
                    cells.notes.append(
                        f"Warning: the territory changed in {whens[at].start:g}. Kept the count "
                        "for the new one; a fit across that date takes the change for migration."
                    )
            cells.keep(~np.isin(period, aside))
            cells.periods, cells.period = in_order(whens, cells.period)
            cells.groups, cells.group = in_order(groups, cells.group)
        if not len(cells.value):
            raise grid.error(f"no row has a year and a value in {self._value_names()}.")
        return cells, grand

    def _check_values(self, rows: np.ndarray, value: np.ndarray) -> None:
        signed = self.kind == "net_migration"
        wrong = (np.abs(value) > _LARGEST) | (np.zeros_like(value, bool) if signed else value < 0)
        if wrong.any():
            row, at = np.argwhere(wrong)[0]
            column, number = self.layout.values[at][0], value[row, at]
            cause = (
                "is not a number. Correct it, or leave the cell empty if the value is unknown"
                if number == INVALID
                else "is too large to be real"
                if abs(number) > _LARGEST
                else f"is negative, which {self.kind.replace('_', ' ')} cannot be"
            )
            message = (
                f"{quoted(column.text(rows[row]))} in the column {quoted(column.name)} {cause}."
            )
            raise self.grid.error(message, int(rows[row]))

    def _check_grand_total(
        self, grand: Cells | None, values: np.ndarray, cells: Cells, audit: Audit
    ) -> None:
        """A total over the years means little, and may count subtotals too, so it only warns."""
        if grand is None:
            return
        audit.strict = False
        everyone = np.array([group == ALL for group in grand.groups])[grand.group]
        for at in np.flatnonzero(everyone & (grand.sex <= TOTAL))[:3]:
            sex = slice(None) if grand.sex[at] == TOTAL else grand.sex[at]
            audit.compare(
                grand.value[at : at + 1],
                np.array([np.nansum(values[:, sex])]),
                len(cells.value),
                lambda _, at=at: (int(grand.row[at]), "the total over the years"),
                complete=not np.isnan(cells.value).any(),
            )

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
            "value": units.scaled(values[period, sex, group], self.units),
        }
        if self.kind != "population":
            columns["year_end"] = np.array([when.end for when in cells.periods])[period]
        return pd.DataFrame(columns)

    def _value_names(self) -> str:
        names = [quoted(column.name) for column, _ in self.layout.values]
        return ", ".join(names) if len(names) <= 4 else f"{names[0]} to {names[-1]}"

    def _summary(self, cells: Cells, values: np.ndarray) -> str:
        known = ~np.isnan(values)
        whens = [cells.periods[at] for at in np.flatnonzero(known.any(axis=(1, 2)))]
        groups = [cells.groups[at] for at in np.flatnonzero(known.any(axis=(0, 1)))]
        sexes = [SEXES[at] for at in np.flatnonzero(known.any(axis=(0, 2)))]
        sexes = ["per woman"] if self.kind == "fertility" else sexes
        facets = (("when", "year"), ("sex", "sex"), ("age", "age"))
        wide = [name for facet, name in facets if self.layout.across(facet)]
        shape = f"wide by {' and '.join(wide)}" if wide else "long"
        dates = (
            when_name(whens[0]) if len(whens) == 1 else f"{whens[0].start:g} to {whens[-1].start:g}"
        )
        ages = "no ages" if groups == [ALL] else f"ages {groups[0]} to {groups[-1]}"
        return (
            f"{self.grid.stated.publisher or 'Table'}, {shape}. Read {self.kind.replace('_', ' ')} "
            f"from {self._value_names()}: {dates}; {', '.join(sexes)}; {ages}."
        )
