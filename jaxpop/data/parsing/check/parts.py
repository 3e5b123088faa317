"""Rows that share a date, sex and age: parts are added up, and duplicates are refused."""

import numpy as np
import pandas as pd

from jaxpop.data.parsing.advice import Advice, wanting
from jaxpop.data.parsing.check.audit import Audit
from jaxpop.data.parsing.check.cells import Cells
from jaxpop.data.parsing.find.sections import SECTION
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.label.choosing import are_halves, as_sexes, check_hidden_axes
from jaxpop.data.parsing.label.layout import Layout
from jaxpop.data.parsing.numbers import is_number
from jaxpop.data.parsing.text import counted, quoted, quotes, some
from jaxpop.data.parsing.words.dates import When, parse_month
from jaxpop.data.parsing.words.vocabulary import BREAKDOWNS, is_annotation, is_total, words_in
from jaxpop.errors import InputError

_NEARLY_HALF = 0.49


def _keys(cells: Cells, columns: list[Column]) -> np.ndarray:
    """A number for each cell, the same where the labels and these columns are."""
    keys = cells.slots()
    for column in columns:
        keys = pd.factorize(keys * len(column.labels) + column.codes[cells.row])[0]
    return keys


def _is_total(column: Column, rows: np.ndarray) -> np.ndarray:
    codes, used = pd.factorize(column.codes[rows])
    texts = (column.texts[code] for code in used)
    return np.array([t == column.whole if column.whole else is_total(t) for t in texts])[codes]


def combine(grid: Grid, layout: Layout, cells: Cells, audit: Audit | None) -> None:
    """Leave one cell for each date, sex and age group. Rates come with no `audit`."""
    parts = list(layout.parts) if audit else []
    while (pair := _first_duplicates(cells, parts)) is not None:
        first, second = (int(cells.row[at]) for at in pair)
        columns = [c for c in (*layout.places, *layout.others, *layout.parts) if c not in parts]
        differing = [column for column in columns if column.text(first) != column.text(second)]
        if any(_keep_total(grid, layout, cells, column, audit) for column in differing):
            continue
        if not _drop_restated(grid, layout, cells, parts, differing):
            raise _duplicates(grid, layout, cells, pair, differing)
    if (month := layout.labels.get("month")) in parts and month is not None:
        _cut_to_months(grid, cells, month)
    while parts and audit:
        _add_up(cells, parts.pop(), parts, audit)


def _keep_total(
    grid: Grid, layout: Layout, cells: Cells, column: Column, audit: Audit | None
) -> bool:
    """Keep a column's total, if it has one for everybody and its parts are no sexes or ages."""
    totals, slots = _is_total(column, cells.row), cells.slots()
    if column in layout.places or totals.all() or not np.isin(slots, slots[totals]).all():
        return False
    whole, rest = column.take(cells.row[totals]).in_order(), column.take(cells.row[~totals])
    sums = dict.fromkeys(rest.in_order(), 0.0) | rest.sums(cells.value[~totals])
    total = float(np.nansum(cells.value[totals]))
    if audit and not set(words_in(column.name)) & BREAKDOWNS:
        alone = {"where": {grid.reference(column): whole[0]}}
        check_hidden_axes(grid, sums, total, {"age", "sex"} - layout.labels.keys(), alone)
    adds = audit and np.isclose(sum(sums.values()), total, rtol=1e-3)
    cells.keep(totals)
    left = quotes(sums, 4) + ", which add up to it" * bool(adds)
    cells.note(f"Kept the rows for the total in {column.shown}, and left out {left}.")
    return True


def _drop_restated(
    grid: Grid, layout: Layout, cells: Cells, parts: list[Column], differing: list[Column]
) -> bool:
    """Another block or column may give a group again, as part of another grouping of the ages."""
    if any(column.position or column.name != SECTION for column in differing):
        return False
    _, first, index = np.unique(_keys(cells, parts), return_index=True, return_inverse=True)
    block = np.searchsorted(sorted(grid.breaks), grid.rows[cells.row])
    block = block * len(layout.origin.labels) + layout.origin.codes[cells.row]
    again = first[index] != np.arange(len(index))
    earlier = first[index[again]]
    same = np.array_equal(cells.value[again], cells.value[earlier], equal_nan=True)
    if not same or (block[again] == block[earlier]).any():
        return False
    cells.note(f"Checked and dropped {counted(int(again.sum()), 'number')} given twice.")
    cells.keep(~again)
    return True


def _first_duplicates(cells: Cells, parts: list[Column]) -> tuple[int, int] | None:
    keys = _keys(cells, parts)
    repeated = np.bincount(keys)[keys] > 1
    if not repeated.any():
        return None
    first, second = np.flatnonzero(keys == keys[np.argmax(repeated)])[:2]
    return int(first), int(second)


def _duplicates(
    grid: Grid, layout: Layout, cells: Cells, pair: tuple[int, int], differing: list[Column]
) -> InputError:
    first, second = (int(cells.row[at]) for at in pair)
    cause, advice = "Remove one of the two.", []
    # Numbers with no heading are more likely values than categories.
    if differing := [c for c in differing if c.name or not is_number(c.text(first))]:
        coded = {c: is_number(c.text(first)) or is_annotation(c.name) for c in differing}
        column = min(differing, key=lambda c: (coded[c], len(c.labels)))
        name, own = grid.reference(column), column.take(cells.row)
        held, sizes = own.in_order(), own.sums(cells.value).values()
        cause = f"They differ in {column.shown}, which holds {quotes(held, 6)}."
        advice = [wanting(held, name)]
        if "sex" not in layout.labels and are_halves(sizes):
            advice += as_sexes(held)
        # One that is as large as the rest together may be a nation beside some of its counties.
        whole = len(held) > 2 and max(sizes) >= _NEARLY_HALF * sum(sizes)
        if column.name in grid.stated.overlapping:
            cause += " These overlap, so cannot be added up."
        elif layout.counts and (not whole or set(words_in(column.name)) & BREAKDOWNS):
            advice += [Advice("none is part of another, and you want their sum", where={name: "*"})]
    elif breaks := [row for row in grid.breaks if grid.rows[first] < row < grid.rows[second]]:
        advice = [Advice("you want only the first of two tables", range=f"1:{max(breaks) - 1}")]
    twice = f"duplicate of row {grid.rows[first]}: both give {cells.describe(pair[0])}."
    return grid.error(f"{twice} {cause}", second, *advice)


def _cut_to_months(grid: Grid, cells: Cells, month: Column) -> None:
    """A year that has only some months is a shorter period."""
    numbers = np.array([parse_month(text) or 0 for text in month.texts])[month.codes[cells.row]]
    present = np.zeros((len(cells.periods), 13), bool)
    present[cells.period, numbers] = True
    for at, when in enumerate(cells.periods):
        months = np.flatnonzero(present[at, 1:]).tolist()
        if len(months) in (0, 12):
            continue
        if months[-1] - months[0] + 1 == len(months):
            start = when.start + months[0] / 12
            cells.periods[at] = When(start, "period", when.start + (months[-1] + 1) / 12)
            cells.note(f"{when.start:g} has {len(months)} of 12 months, so is a shorter period.")
        elif not grid.stated.hides_rows:
            absent = some(str(m + 1) for m in range(12) if m not in months)
            raise grid.error(f"{when.start:g} has no month {absent}. Add it, or drop the year.")


def _add_up(cells: Cells, column: Column, others: list[Column], audit: Audit) -> None:
    """Sum over one column. Its own total is preferred, as it includes suppressed parts."""
    if subtotals := sorted(column.parents - {column.whole}):
        cells.keep(~column.test(subtotals.__contains__)[cells.row])
        cells.note(f"Left out {quotes(subtotals)}, which are sums of others.")
    _, first, index = np.unique(_keys(cells, others), return_index=True, return_inverse=True)
    is_total = _is_total(column, cells.row)
    terms = np.bincount(index[~is_total], minlength=len(first))
    sums = np.bincount(index[~is_total], cells.value[~is_total], len(first))
    sums = np.where(terms > 0, sums, np.nan)
    totals = np.full(len(first), np.nan)
    totals[index[is_total]] = cells.value[is_total]
    first[index[is_total]] = np.flatnonzero(is_total)

    def locate(at: int) -> tuple[int, str]:
        name = f"the total over {quoted(column.name)} for {cells.describe(first[at])}"
        return int(cells.row[first[at]]), name

    audit.compare(totals, sums, int(terms.max()) + 1, locate)
    if terms.max() > 1:
        held = some(column.take(cells.row[~is_total]).distinct(), 4)
        cells.note(f"Added up over {quoted(column.name)} ({quoted(held)[1:-1]}).")
    cells.keep(first)
    cells.value = np.where(np.isnan(totals), sums, totals)
