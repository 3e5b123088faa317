"""The rows below the header that are data: not footnotes, empty rows or headers given again."""

import re

import numpy as np
import pandas as pd

from jaxpop.data.parsing.advice import Advice
from jaxpop.data.parsing.find.names import is_label
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.numbers import is_missing, is_number
from jaxpop.data.parsing.text import counted, quoted
from jaxpop.data.parsing.words.ages import parse_age
from jaxpop.data.parsing.words.dates import parse_when
from jaxpop.data.parsing.words.vocabulary import role_of

_MOST_FOOTNOTES = 5000
_FOOTNOTE = re.compile(
    r"(?i)(sources?|notes?|footnotes?|quelle|fuente|kilde|copyright|last updated?)\b ?[:.\w ]"
    r"|([*©†]+ ?|# )[a-z]|\(?\w\) \w|---$|```"
)


def trim(grid: Grid, body: np.ndarray) -> np.ndarray:
    """Keep the `body` less its empty rows and columns and its footnotes; count each row's cells."""
    count = np.zeros(len(grid.rows), np.int16)
    for column in grid.columns:
        count += column.filled()
    keep = body & (count > 0)
    grid.breaks += grid.rows[body & ~keep].tolist()
    _set_footnotes_aside(grid, keep)
    if not keep.any():
        raise grid.error("the table has a header but no rows of data.")
    grid.keep(keep)
    grid.columns = [column for column in grid.columns if column.name or column.filled().any()]
    return count[keep]


def _set_footnotes_aside(grid: Grid, keep: np.ndarray) -> None:
    """Footnotes follow the last row of figures. Unquoted commas may have cut them into cells."""
    rows = np.flatnonzero(keep)[-_MOST_FOOTNOTES:].tolist()
    named = sum(bool(column.name) for column in grid.columns)
    notes: list[tuple[int, list[str]]] = []
    sure = 0
    for row in reversed(rows):
        cells = [text for column in grid.columns if (text := column.text(row))] or [""]
        figures = sum(is_number(cell) or is_missing(cell) for cell in cells[1:])
        plain = _is_footnote(cells, figures, named)
        # Anything else is a footnote only if it has few figures, and a sure one stands above it.
        if not plain and figures and (len(cells) >= 0.5 * named and ":" not in cells[0]):
            break
        notes.append((row, cells))
        parted = row > 0 and not keep[row - 1] and row != rows[0] and not figures
        follows = plain and sure == len(notes) - 1
        if follows or ((parted or (plain and len(cells) == 1)) and not _has_labels(notes[sure:])):
            sure = len(notes)
    for row, cells in reversed(notes[:sure]):
        grid.footnotes.append(" ".join(cells))
        keep[row] = False
    if grid.footnotes:
        lines = counted(len(grid.footnotes), "line")
        grid.note(f"Skipped {lines} below the table, starting {quoted(grid.footnotes[0])}.")


def _has_labels(lines: list[tuple[int, list[str]]]) -> bool:
    """Whether any of these is a row of data, perhaps cut short."""
    return any(len(cells) > 1 and is_label(cells[0]) and is_label(cells[-1]) for _, cells in lines)


def _is_footnote(cells: list[str], figures: int, named: int) -> bool:
    first = cells[0]
    if len(cells) == 1:
        return not (parse_age(first) or parse_when(first) or is_joined(first))
    prose = len(first.split()) > 3 and not figures and not parse_age(first)
    numbered = len(first) < 5 and not figures and len(cells[1].split()) > 2
    # A place may be called "Fuente Obejuna", so a full row of figures needs a colon as well.
    full = len(cells) >= named and is_number(cells[-1]) and ":" not in first
    marked = bool(_FOOTNOTE.match(first)) and not full
    return prose or (numbered and not parse_age(cells[1])) or marked


def is_joined(text: str) -> bool:
    """Whether a lone cell is really a row of data, with the wrong separator or a stray quote."""
    cut = re.search(r"\d[,;|]\S.*\d$|^\d+ \S+ .*\d$|[,;|]\d+[,;|]", text)
    return bool(cut) and len(re.findall(r"[^\W\d_]{3,}", text)) < 5 and not parse_when(text)


def stack_side_by_side(grid: Grid) -> None:
    """Print saves space by carrying a table on to the right, under the same headings again."""
    names = [column.name for column in grid.columns]
    if not role_of(names[0]) or names[0] not in names[1:]:
        return
    width = names.index(names[0], 1)
    panels = len(names) // width
    if width < 2 or names != names[:width] * panels:
        return

    def joined(columns: list[Column]) -> Column:
        cells = np.concatenate([c.labels.astype(object)[c.codes] for c in columns])
        whole = Column.of(columns[0].name, pd.Series(cells, dtype=object))
        whole.position = columns[0].position
        return whole

    grid.columns = [joined(grid.columns[at::width]) for at in range(width)]
    grid.rows = np.tile(grid.rows, panels)
    grid.note(f"Read {panels} panels that stand side by side as one table.")


def check_overflow(grid: Grid) -> None:
    """Refuse rows whose cells have slid sideways, as an unquoted "1,234" makes them."""
    if grid.separator is None or not any(column.name for column in grid.columns):
        return
    for column in reversed(grid.columns):
        if column.name:
            break
        figures = column.test(is_number)
        if figures.any() or grid.separator == " ":
            row = int(np.argmax(figures if figures.any() else column.filled()))
            raise grid.error(
                f"there are more cells than the header names ({quoted(column.text(row))} is left "
                "over). A number or name that holds the separator needs quotes around it. A column "
                "that only lacks a heading can be given one (--column).",
                row,
                # Cells that have slid fill the column in some rows only.
                *[Advice("it is not needed", columns={"skip": column.letter})] * int(figures.all()),
            )
    if grid.separator == " " and not (filled := grid.columns[-1].filled()).all():
        raise grid.error("there are fewer cells than the header names.", int(np.argmin(filled)))
