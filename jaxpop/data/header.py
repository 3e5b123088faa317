"""Finding the table among titles, footnotes and empty rows, and naming its columns."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import pairwise

import numpy as np
import pandas as pd

from jaxpop.data.ages import parse_age
from jaxpop.data.dates import parse_when
from jaxpop.data.files import from_rows
from jaxpop.data.grid import Column, Grid
from jaxpop.data.names import FEMALE, MALE, TOTAL, is_percentage, parse_heading, parse_sex, role_of
from jaxpop.data.numbers import is_missing, is_number
from jaxpop.data.text import clean, counted, key, quoted, some
from jaxpop.errors import InputError

_SEARCHED_ROWS = 100
_FOOTNOTE = re.compile(
    r"(?i)(sources?|notes?|footnotes?|quelle|fuente|kilde|copyright|last updated?)\b ?[:.\w ]"
    r"|([*©†]+ ?|# )[a-z]|\(?\w\) \w|---$|```"
)
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|(in )?(years?|persons?|people|number|count|thousands|text|units?|%|-)"
)


def from_frame(frame: pd.DataFrame, name: str, known: Collection[str]) -> Grid:
    """The cells of a DataFrame. Its index counts as columns, and rows are numbered from 0."""
    levels = [label if isinstance(label, tuple) else (label,) for label in frame.columns]
    names = [
        " ".join(clean(part) for part in label if not str(part).startswith("Unnamed: ")).strip()
        for label in levels
    ]
    index = [
        (clean(level or ""), frame.index.get_level_values(at).to_series())
        for at, level in enumerate(frame.index.names)
    ]
    series = [*index, *zip(names, (cells for _, cells in frame.items()), strict=True)]
    try:
        numbered = list(frame.columns) == list(range(frame.shape[1])) and not index[0][0]
        if numbered or (not _score([name for name, _ in series], known) and "" in names):
            cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
            return with_header(from_rows(name, cells if numbered else [names, *cells]), known)
        columns = [Column.of(name, cells) for name, cells in series]
    except TypeError:
        raise InputError(
            f"{name}: a cell holds a list or the like, not a number or text."
        ) from None
    grid = Grid(name, columns, np.arange(len(frame)))
    _trim(grid)
    return grid


def header_score(grid: Grid, known: Collection[str]) -> int:
    """How much the best row of raw cells looks like a header; 0 if none does."""
    return max((_score(row, known) for row in _top(grid)), default=0)


def with_header(grid: Grid, known: Collection[str]) -> Grid:
    """Name the columns of raw cells, and set titles and footnotes aside.

    `known` holds the column names that the user gave.
    """
    top = _top(grid)
    first = last = _header_row(grid, top, known)
    names = top[first]
    has_blanks = grid.separator != " "
    if has_blanks and last + 1 < len(top) and _continues(names, top[last + 1]):
        last += 1
        names = _merged(names, top[last])
    elif has_blanks and first and _continues(top[first - 1], names):
        first -= 1
        names = _merged(top[first], names)
    grid.titles = [" ".join(filter(None, row)) for row in top[:first] if any(row)]
    below = [cell for row in top[last + 1 : last + 2] for cell in row if cell]
    if below and all(_UNIT.fullmatch(cell) for cell in below):
        last += 1
        grid.titles.append(" ".join(f"({cell.strip('()[]')})" for cell in below))
    for column, name in zip(grid.columns, names, strict=True):
        column.name = name
    body = np.arange(len(grid.rows)) > last
    # Files joined end to end repeat their header.
    repeats = body.copy()
    for column in grid.columns:
        repeats &= column.codes == column.codes[first]
    _trim(grid, body & ~repeats)
    _check_overflow(grid)
    return grid


def _top(grid: Grid) -> list[list[str]]:
    rows = range(min(len(grid.rows), _SEARCHED_ROWS))
    return [[column.text(row) for column in grid.columns] for row in rows]


def _score(row: list[str], known: Collection[str]) -> int:
    cells = [cell for cell in row if cell]
    if len(cells) < 2 or cells[0].endswith(":"):
        return 0
    given = {key(name) for name in known}
    named = {cell for cell in cells if role_of(cell) or key(cell) in given or "\\" in cell}
    if is_number(row[0]) and not named:
        return 0
    headings = [parse_heading(cell) for cell in cells if cell not in named]
    headings = [heading for heading in headings if not heading.measure.startswith("?")]
    years = [heading.when.start for heading in headings if heading.when]
    ages = [heading.age.start for heading in headings if heading.age]
    figures = sum(map(is_number, cells))
    by_year = len(set(years)) >= 2 and figures <= len(years) + 1
    by_age = len(ages) >= 3 and sum(a < b for a, b in pairwise(ages)) >= 0.7 * (len(ages) - 1)
    by_age = by_age and figures <= len(ages) + 1 and not years
    by_sex = {FEMALE, MALE} <= {heading.sex for heading in headings}
    measures = {heading.measure for heading in headings} - {""}
    return len(named) + len(measures) + 2 * (by_year + by_age + by_sex)


def _header_row(grid: Grid, top: list[list[str]], known: Collection[str]) -> int:
    widths = [sum(map(bool, row)) for row in top]
    figures = [any(map(is_number, row)) for row in top]
    usual = Counter(w for w, has in zip(widths, figures, strict=True) if has and w > 1)
    width = max(usual, key=lambda width: (usual[width], width), default=2)
    full = 0.6 * width
    best, best_score, wordy = None, 0, None
    for at, row in enumerate(top):
        # Spaces cut a title into words, any of which may be a column's name.
        score = 0 if grid.separator == " " and widths[at] > width else _score(row, known)
        if figures[at] and widths[at] >= full and (best is not None or wordy is not None):
            confirmed = best is not None and (widths[best] >= full or best_score > 1)
            if (confirmed or wordy is not None) and not any(map(role_of, row)):
                # A row of years or ages may still be the header, below a row that names them.
                if score > best_score and best_score < 2 and not row[0]:
                    best = at
                break
        if score > best_score or (score and score == best_score and widths[at] > widths[best or 0]):
            best, best_score = at, score
        if not figures[at] and widths[at] >= max(full, 2):
            wordy = at
    if wordy is not None and (
        best is None or (best < wordy and widths[best] < full and best_score < 2)
    ):
        return wordy
    if best is None:
        shown = next((" ".join(filter(None, row)) for row in top if any(row)), "")
        raise grid.error(
            f"found no header row above two or more columns. It starts {quoted(shown)}. "
            "Add a row of column names, such as year,sex,age,value."
        )
    return best


def _continues(upper: list[str], lower: list[str]) -> bool:
    """Whether two rows are one header, with each upper cell spanning several lower ones."""

    def understood(cell: str) -> bool:
        unknown = parse_heading(cell).measure.startswith("?")
        return bool(role_of(cell) or is_percentage(cell)) or not unknown

    below = [cell for cell in lower if cell]
    if len(below) < 2 or not any(upper[1:]) or (lower[0] and not role_of(lower[0]) and upper[0]):
        return False
    if sum(map(understood, below)) < 0.6 * len(below):
        return False
    if any(map(is_number, below)) and _score(["", *below], ()) < 2:
        return False
    above = [cell for cell in upper if cell]
    repeats = len(set(below)) < len(below)
    fills = any(role_of(a) or a == "Total" for a, b in zip(upper, lower, strict=True) if not b)
    spans = len(set(above)) < len(above) or any(
        b and not a for a, b in zip(upper, lower, strict=True)
    )
    return spans and (repeats or fills or (not lower[0] and bool(upper[0])))


def _merged(upper: list[str], lower: list[str]) -> list[str]:
    names, spanning = [], ""
    for above, below in zip(upper, lower, strict=True):
        spanning = above or spanning
        if not below or role_of(below):
            names.append(below or above)
        else:
            names.append(below if role_of(spanning) else f"{spanning} {below}".strip())
    return names


def _trim(grid: Grid, body: np.ndarray | None = None) -> None:
    """Drop empty rows and columns and footnotes. Headings such as "Females" become a column."""
    filled = [column.filled() for column in grid.columns]
    count = np.zeros(len(grid.rows), np.int16)
    for cells in filled:
        count += cells
    keep = count > 0 if body is None else body & (count > 0)

    def cells_of(row: int) -> list[str]:
        return [text for column in grid.columns if (text := column.text(row))]

    named = sum(bool(column.name) for column in grid.columns)
    # Footnotes follow the last row of figures. Unquoted commas may have cut them into cells.
    for row in np.flatnonzero(keep)[::-1][:5000].tolist():
        cells = cells_of(row) or [""]
        prose = len(cells[0].split()) > 3 and not any(is_number(c) or is_missing(c) for c in cells)
        lone = len(cells) == 1 and not _is_label(cells[0]) and not _is_joined(cells[0])
        # A place may be called "Fuente Obejuna", so a full row of figures needs a colon as well.
        full = len(cells) >= named and is_number(cells[-1]) and ":" not in cells[0]
        marked = _FOOTNOTE.match(cells[0]) and not full
        if not (lone or marked or (prose and not parse_age(cells[0]))):
            break
        grid.footnotes.insert(0, " ".join(cells))
        keep[row] = False
    if grid.footnotes:
        grid.notes.append(
            f"Skipped {counted(len(grid.footnotes), 'line')} below the table, starting "
            f"{quoted(grid.footnotes[0])}."
        )
    lone_rows = np.flatnonzero(keep & (count == 1))
    if 0 < len(lone_rows) <= 5000 and (count[keep] > 1).any():
        _sections(grid, keep, {row: "".join(cells_of(row)) for row in lone_rows.tolist()})
    empty = [c for c, f in zip(grid.columns, filled, strict=False) if not (c.name or f[keep].any())]
    grid.columns = [column for column in grid.columns if column not in empty]
    if not keep.any():
        raise grid.error("the table has a header but no rows of data.")
    grid.keep(keep)


def _is_label(text: str) -> bool:
    return bool(parse_age(text) or parse_when(text))


def _is_sex(text: str) -> bool:
    return parse_sex(text) in (FEMALE, MALE, TOTAL)


def _is_year(text: str) -> bool:
    return bool((when := parse_when(text)) and when.start >= 1000)


def _is_joined(text: str) -> bool:
    """Whether a lone cell is really a row of data, with the wrong separator or a stray quote."""
    return bool(re.search(r"\d[,;|]\S.*\d$|^\d+ \S+ .*\d$|[,;|]\d+[,;|]", text))


def _sections(grid: Grid, keep: np.ndarray, lone: dict[int, str]) -> None:
    """Use rows with a single cell as headings of the rows below, or else skip them."""
    roles = {role_of(column.name) for column in grid.columns}
    across = [parse_heading(column.name) for column in grid.columns]
    for role, parse, stated in (
        ("sex", _is_sex, any(heading.sex in (FEMALE, MALE) for heading in across)),
        ("year", _is_year, any(heading.when for heading in across)),
    ):
        headings = {row: text for row, text in lone.items() if parse(text)}
        if headings and role not in roles and not stated:
            codes = np.searchsorted(list(headings), np.arange(len(keep)), side="right")
            before = "total" if role == "sex" else ""
            grid.columns.insert(
                0, Column(role, codes, np.array([before, *headings.values()], object))
            )
            keep[list(headings)] = False
            lone = {row: text for row, text in lone.items() if row not in headings}
    skipped = {row: text for row, text in lone.items() if not _is_label(text)}
    for row, text in skipped.items():
        if _is_joined(text):
            raise grid.error(
                f"{quoted(text)} is one cell, where other rows have several. Check its separators "
                "and quotation marks.",
                row,
            )
    if skipped:
        keep[list(skipped)] = False
        shown = some(map(quoted, skipped.values()), 3)
        grid.notes.append(f"Skipped {counted(len(skipped), 'row')} with text only: {shown}.")


def _check_overflow(grid: Grid) -> None:
    """Refuse rows whose cells have slid sideways, as an unquoted "1,234" makes them."""
    if grid.separator is None:
        return
    for column in reversed(grid.columns):
        if column.name:
            break
        figures = column.test(is_number)
        if figures.any() or grid.separator == " ":
            row = int(np.argmax(figures if figures.any() else column.filled()))
            raise grid.error(
                f"there are more cells than the header names ({quoted(column.text(row))} is left "
                "over). A number or name that holds the separator needs quotes around it.",
                row,
            )
    if grid.separator == " " and not (filled := grid.columns[-1].filled()).all():
        raise grid.error("there are fewer cells than the header names.", int(np.argmin(filled)))
