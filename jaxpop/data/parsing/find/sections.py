"""Labels that hold for the rows below them, made into columns that label every row."""

import re
from collections import Counter

import numpy as np

from jaxpop.data.parsing.find.body import is_joined
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.numbers import is_number
from jaxpop.data.parsing.text import counted, key, quoted, quotes
from jaxpop.data.parsing.words.age_sequence import may_be_ages, read_ages
from jaxpop.data.parsing.words.ages import UNKNOWN, parse_age
from jaxpop.data.parsing.words.headings import facets_in, split_heading
from jaxpop.data.parsing.words.vocabulary import INDICES, TOTAL, TOTAL_WORDS, parse_sex, role_of

SECTION = "section"
"""The column of section headings that are neither years, sexes nor ages."""

_MOST_LABELS = 5000


def _kind(text: str) -> str:
    """What a label is: a year, a sex, an age, a total, a statistic, or something else."""
    if key(text) in TOTAL_WORDS or not text or (len(text) > 2 and parse_sex(text) == TOTAL):
        return "total"
    heading = split_heading(text)
    if heading.measure in INDICES:
        return "statistic"
    # A spreadsheet may have made a date of 5-9.
    if (age := parse_age(text)) and age.end and age.end - age.start in (4, 5):
        return "age"
    if heading.year and not (heading.rest or heading.sex or heading.age):
        return "year"
    if (age := parse_age(text)) or is_number(text):
        whole = age and (age == UNKNOWN or not re.search(r"\d", text)) and not heading.age
        return "total" if whole else "age"
    if heading.sex and not (heading.age or heading.year or heading.rest):
        return "sex"
    return "total" if heading.total and not (heading.rest or heading.age) else SECTION


def _carried(name: str, headings: dict[int, str], before: str, rows: int) -> Column:
    """The column in which each heading holds from its row to the next heading."""
    index = np.searchsorted(list(headings), np.arange(rows), side="right")
    return Column.listing(name, [before, *headings.values()], index)


def from_repeated_header(grid: Grid, header: int, body: np.ndarray) -> None:
    """Take a header's repeats out of the `body`. Joined files and printed pages have them.

    Where one cell changes, as "Males" to "Females", that cell is left to head its block.
    """
    again, changed = np.flatnonzero(body), np.full(np.count_nonzero(body), -1, np.int16)
    for at, column in enumerate(grid.columns):
        if not len(again):
            return
        name = column.text(header).casefold()
        if len(column.labels) > max(_MOST_LABELS, len(again) // 100):
            differs = column.labels[column.codes[again]] != column.labels[column.codes[header]]
        else:
            differs = column.test(lambda text, name=name: text.casefold() != name)[again]
        free = name != "" and _kind(name) in ("sex", "year", "total")
        stays = ~differs | (free & (changed < 0))
        again, changed = again[stays], np.where(differs[stays], at, changed[stays])
    body[again[changed < 0]] = False
    again, changed = again[changed >= 0], changed[changed >= 0]
    if len(set(changed)) != 1 or sum(bool(c.text(header)) for c in grid.columns) < 2:
        return
    heading = grid.columns[changed[0]]
    if {_kind(heading.text(row)) for row in again.tolist()} <= {"sex", "year", "total"}:
        body[header], blank = True, np.isin(np.arange(len(body)), [header, *again])
        heading.name = "value" if heading is grid.columns[-1] else ""
        for column in set(grid.columns) - {heading}:
            column.fill(blank, "")


def from_lone_cells(grid: Grid, count: np.ndarray) -> None:
    """A row with a single cell heads the rows below, unless it is a label with no values."""
    lone, full = count == 1, count > 1
    if not lone.any() or not full.any():
        return
    found: dict[int, str] = {}
    for column in grid.columns:
        rows = np.flatnonzero(lone & column.filled()).tolist()
        if not rows:
            continue
        texts = (column.text(row) for row in np.flatnonzero(full)[:200].tolist())
        usual = {_kind(text) for text in texts if text} & {"year", "sex", "age"}
        for row in rows:
            text = column.text(row)
            if is_joined(text):
                cause = f"{quoted(text)} is one cell, where other rows have several."
                raise grid.error(f"{cause} Check its separators and quotation marks.", row)
            kind = _kind(text)
            stray = is_number(text) and kind == "age" and column is not grid.columns[0]
            if kind not in usual and (usual or not stray):
                found[row] = text
    if not found:
        return
    found = dict(sorted(found.items()))
    grid.columns[:0] = _section_columns(grid, found)
    grid.breaks = sorted({*grid.breaks, *grid.rows[list(found)].tolist()})
    grid.keep(~np.isin(np.arange(len(grid.rows)), list(found)))
    shown = quotes(dict.fromkeys(found.values()), 3)
    grid.note(f"Skipped {counted(len(found), 'row')} that only head the rows below: {shown}.")


def _section_columns(grid: Grid, found: dict[int, str]) -> list[Column]:
    headings = {row: split_heading(text) for row, text in found.items()}
    totals = {row for row, text in found.items() if _kind(text) == "total"}
    # The heading of the first section may stand above the header, as its title.
    titles = [split_heading(title) for title in reversed(grid.titles)]
    taken = {role_of(column.name) for column in grid.columns}
    taken |= facets_in([split_heading(column.name) for column in grid.columns[-50:]])
    columns, spent = [], set()
    for facet in ("year", "sex", "age"):
        own = {row: label for row, h in headings.items() if (label := getattr(h, facet))}
        if facet == "age":
            own = {row: found[row] for row in own if _kind(found[row]) == "age"}
            others = {row: text for row, text in found.items() if row not in spent | totals}
            if len(read_ages(list(others.values()))) == len(set(others.values())) > 2:
                own, spent = others, spent | set(others)
        if not own or facet in taken:
            continue
        plain = (row for row, h in headings.items() if not (h.rest or h.multiplier))
        spent |= {row for row in plain if row in own and headings[row].measure in ("", "value")}
        titled = next((getattr(h, facet) for h in titles if getattr(h, facet)), "")
        before = titled if facet != "age" and titled not in own.values() else ""
        if facet != "year":
            own, before = own | dict.fromkeys(totals, "Total"), before or "Total"
            spent |= totals
        columns.append(_carried(facet, dict(sorted(own.items())), before, len(grid.rows)))
    if others := {row: text for row, text in found.items() if row not in spent}:
        columns.insert(0, _carried(SECTION, others, "(top)", len(grid.rows)))
    return columns


def from_mixed_labels(grid: Grid) -> None:
    """Part a column such as `Males, 0-4, 5-9, Females, 0-4, ...`, whose headings hold totals."""
    for column in grid.columns[:8]:
        if len(column.labels) > _MOST_LABELS or column.labels.dtype != object:
            continue
        values = column is not grid.columns[0] and split_heading(column.name).is_said
        other = role_of(column.name) in ("place", "age_end", "year_end")
        if values or other or all(map(is_number, column.distinct())):
            continue
        if len({_kind(text) for text in column.texts} - {"total", "statistic"}) > 1:
            _unnest(grid, column)


def _unnest(grid: Grid, column: Column) -> None:
    by_label, rows = np.array([_kind(text) for text in column.texts], object), len(grid.rows)
    # An open group in unknown words ends its run of ages, and heads no section.
    opened = {t for t, age in read_ages(column.in_order()).items() if age.end == np.inf}
    by_label[[text in opened and bool(re.search(r"\d", text)) for text in column.texts]] = "age"
    uses = np.bincount(column.codes, minlength=len(by_label))
    sizes = {kind: int(uses[by_label == kind].sum()) for kind in ("age", "sex", "year")}
    inner = max(sizes, key=sizes.__getitem__)
    held = [text for text in column.in_order() if _kind(text) == inner]
    if len(held) < 2 or sizes[inner] < rows / 4 or (inner == "age" and not may_be_ages(held)):
        return
    kinds, texts = by_label[column.codes], np.array(column.texts, object)[column.codes]
    # Other words head a section only if the inner labels start again straight after them.
    labelled = np.isin(kinds, ("year", "sex", "age"))
    opening = texts[np.argmax(kinds == inner)]
    ahead = np.flatnonzero((kinds == inner) | (kinds == SECTION))
    following = np.append(texts[ahead], "")[np.searchsorted(ahead, np.arange(rows), side="right")]
    restarts = following == opening
    named = (kinds == SECTION) & restarts
    heads = (labelled & (kinds != inner)) | (named if len(set(texts[named])) > 1 else False)
    outer = [kind for kind, _ in reversed(Counter(kinds[heads].tolist()).most_common())]
    if not outer or (outer != [SECTION] and len(set(texts[heads])) < 2 and sizes["sex"] != 1):
        return
    nested = Counter(texts[kinds == inner].tolist())[opening] > 1
    trailing = nested and heads[-1] and (kinds[: np.argmax(heads)] == inner).any()
    totals = (kinds == "total") & (texts != "") & ~np.roll(heads, 1) & np.roll(kinds == inner, -1)
    totals &= restarts
    own = np.where(heads, "Total", texts)
    made = []
    for depth, kind in enumerate(outer):
        mine = heads & (kinds == kind)
        labels = np.where(mine, texts, "Total")
        if nested and not trailing:
            resets = (heads & np.isin(kinds, outer[:depth])) | (totals & (depth == len(outer) - 1))
            labels = labels[np.maximum.accumulate(np.where(mine | resets, np.arange(rows), 0))]
        elif nested:
            closing = np.where(heads, np.arange(rows), rows)
            labels = labels[np.minimum.accumulate(closing[::-1])[::-1]]
        made.append(Column.listing(kind, labels.tolist(), np.arange(rows)))
    rest = Column.listing(inner, own.tolist(), np.arange(rows))
    rest.position = column.position
    grid.replace(column, [*made, rest])
    grid.note(f"Parted the labels in the column {column.shown} into {', '.join([*outer, inner])}.")
