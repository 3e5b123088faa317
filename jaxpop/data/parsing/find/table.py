"""From raw cells to a table with named columns, as detected or as the user's options say."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxpop.data.parsing.advice import Advice
from jaxpop.data.parsing.find import blanks, body, sections
from jaxpop.data.parsing.find.header import Top
from jaxpop.data.parsing.find.names import column_names
from jaxpop.data.parsing.grid import Column, Grid, position_of
from jaxpop.data.parsing.load.workbooks import from_rows
from jaxpop.data.parsing.numbers import is_number, is_numeric
from jaxpop.data.parsing.text import clean, counted, quoted
from jaxpop.data.parsing.words.headings import LEVELS, levels_of, split_heading
from jaxpop.data.parsing.words.vocabulary import ROLES, SEXES, role_of
from jaxpop.data.source import Options
from jaxpop.errors import InputError

SKIP = "skip"
COLUMN_ROLES = (*dict.fromkeys(ROLES.values()), "value")
"""What `--column` can say that a column is. Anything else there is a heading for it."""


def _known(grid: Grid) -> list[str]:
    return [clean(column) for column in (grid.options.get("columns") or {}).values()]


def header_score(raw: Grid) -> int:
    """How much of the header of raw cells is in known words."""
    return Top(raw, _known(raw)).score()


def from_frame(frame: pd.DataFrame, name: str, options: Options) -> Grid:
    """The cells of a DataFrame. Its index counts as columns, and rows are numbered from 0."""
    levels = [label if isinstance(label, tuple) else (label,) for label in frame.columns]
    parts = [[clean(p) for p in label if not str(p).startswith("Unnamed: ")] for label in levels]
    names = [LEVELS.join(filter(None, own)) for own in parts]
    index = [
        (clean(level or ""), frame.index.get_level_values(at).to_series())
        for at, level in enumerate(frame.index.names)
    ]
    plain = isinstance(frame.index, pd.RangeIndex) and not index[0][0]
    numbered = list(frame.columns) == list(range(frame.shape[1])) and not index[0][0]
    titled = "" in names[1:] and not any(map(role_of, [*names, index[0][0]]))
    try:
        if numbered or titled or "header" in options or "range" in options:
            cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
            return from_rows(name, cells if numbered else [names, *cells])
        columns = [Column.of(n, cells) for n, (_, cells) in zip(names, frame.items(), strict=True)]
        for at, column in enumerate(columns):
            column.position = at + 1
        leading = [] if plain else [Column.of(*level) for level in index]
    except TypeError:
        raise InputError(f"{name}: a cell holds a list or the like, not a number.") from None
    return Grid(name, [*leading, *columns], np.arange(len(frame)))


def find(grid: Grid) -> Grid:
    """Name the columns of raw cells, and set titles and footnotes aside."""
    meanings = {clean(old): clean(new) for old, new in (grid.options.get("labels") or {}).items()}
    _translate(grid, {old: new for old, new in meanings.items() if new != SKIP})
    rows = np.ones(len(grid.rows), bool)
    if not any(column.name for column in grid.columns):
        for at, column in enumerate(grid.columns):
            column.position = at + 1
        rows = _name_columns(grid)
    _rename(grid, grid.options.get("columns") or {})
    count = body.trim(grid, rows)
    body.check_overflow(grid)
    width = len(grid.columns)
    body.stack_side_by_side(grid)
    if len(grid.columns) < width:
        count = body.trim(grid, np.ones(len(grid.rows), bool))
    sections.from_lone_cells(grid, count)
    return grid


def unnest(grid: Grid) -> None:
    """Give every row all its labels, and leave out those that the user skips."""
    blanks.fill_blanks(grid)
    sections.from_mixed_labels(grid)
    meanings = grid.options.get("labels") or {}
    skipped = {clean(old) for old, new in meanings.items() if new == SKIP}
    if not (skipped := {old for old in skipped if not is_number(old)}):
        return
    grid.columns = [c for c in grid.columns if not skipped & {c.name, *levels_of(c.name)}]
    for column in grid.columns:
        if column.labels.dtype == object and (rows := column.test(skipped.__contains__)).any():
            grid.keep(~rows)
            grid.note(f"Left out {counted(int(rows.sum()), 'row')}, as --label says.")


def _translate(grid: Grid, meanings: Mapping[str, str]) -> None:
    """Put the user's meanings in place of whole cells, and of whole words within cells."""
    meanings = {old: new for old, new in meanings.items() if not is_number(old)}
    if not meanings:
        return
    words = sorted((old for old in meanings if re.search(r"\w", old)), key=len, reverse=True)
    within = re.compile(rf"(?<![^\W_])(?:{'|'.join(map(re.escape, words)) or '(?!)'})(?![^\W_])")

    def translated(label: object) -> object:
        text = clean(label)
        new = meanings[text] if text in meanings else within.sub(lambda m: meanings[m[0]], text)
        return label if new == text else new

    for column in grid.columns:
        column.name = str(translated(column.name))
        if column.labels.dtype == object:
            column.set(column.codes, np.array(list(map(translated, column.labels)), object))


def _name_columns(grid: Grid) -> np.ndarray:
    """Take names and titles from the top of raw cells, and give the rows below them."""
    inside = _crop(grid)
    top = Top(grid, _known(grid))
    if (given := grid.options.get("header")) is not None:
        levels = _given_rows(grid, str(given))
    else:
        levels = _detected_rows(grid, top, inside)
    start = levels[0] if levels else int(np.argmax(inside))
    for row in reversed(range(max(start - 100, 0), start)):
        cells = [text for column in grid.columns[:50] if (text := column.text(row))]
        # Above another table's figures, the titles are that table's.
        if sum(map(is_number, cells)) > max(len(cells) / 2, 1) and not inside[row]:
            break
        grid.titles[:0] = [" ".join(cells)] * bool(cells)
    rows = inside & (np.arange(len(inside)) > (levels[-1] if levels else -1))
    if not levels:
        grid.understood["header"] = "none"
        return rows
    numbers = grid.rows[[levels[0], levels[-1]]]
    grid.understood["header"] = f"in row {' to '.join(map(str, dict.fromkeys(numbers)))}"
    cells = [[column.text(row) for column in grid.columns] for row in levels]
    for column, name in zip(grid.columns, column_names(cells, top.stubs), strict=True):
        column.name = name
    for row in levels:
        sections.from_repeated_header(grid, row, rows)
    return rows


def _detected_rows(grid: Grid, top: Top, inside: np.ndarray) -> list[int]:
    if not inside[0]:
        # A range may hold its own header, or only data.
        part = grid.copy()
        part.keep(inside)
        if levels := Top(part, _known(grid)).header():
            return [int(np.argmax(inside)) + level for level in levels]
    if levels := top.header():
        return levels
    shown = next((" ".join(filter(None, row)) for row in top.rows if any(row)), "")
    last = {"value": grid.columns[-1].letter}
    raise grid.ask(
        f"found no header row (--header) above two or more columns. It starts {quoted(shown)}.",
        Advice("it has no header, and the values come last", header="none", columns=last),
    )


def _given_rows(grid: Grid, text: str) -> list[int]:
    if text.lower() in ("none", "0"):
        return []
    match = re.fullmatch(r"(\d+)(?:[:,-](\d+))?", text.strip())
    first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
    if not 1 <= first <= last <= len(grid.rows):
        raise grid.error(
            f"--header takes a row such as 3, rows such as 3:4, or none, within the "
            f"{counted(len(grid.rows), 'row')} that there are; not {quoted(text)}."
        )
    return list(range(first - 1, last))


def _crop(grid: Grid) -> np.ndarray:
    """Keep the columns of the user's range, and give its rows."""
    if (text := grid.options.get("range")) is None:
        return np.ones(len(grid.rows), bool)
    corner = r"\$?([A-Z]{0,3})\$?(\d*)"
    match = re.fullmatch(f"{corner}:{corner}", str(text).strip().upper())
    if not match:
        raise grid.error(f"--range takes cells such as A5:F40, 5:40 or B:F, not {quoted(text)}.")
    left, right = position_of(match[1]) or 1, position_of(match[3]) or len(grid.columns)
    rows = (grid.rows >= int(match[2] or 1)) & (grid.rows <= int(match[4] or grid.rows[-1]))
    if not rows.any() or not grid.columns[left - 1 : right]:
        corner = f"{grid.columns[-1].letter}{grid.rows[-1]}"
        raise grid.error(f"--range {text} holds no cell of the table, which is A1:{corner}.")
    # A range of figures alone still needs the labels to its left.
    bare = is_numeric(grid.columns[left - 1].take(rows))
    named = set(map(position_of, _known(grid)))
    grid.columns = [
        column
        for column in grid.columns
        if left <= column.position <= right
        or column.position in named
        or (bare and column.position < left and not is_numeric(column.take(rows)))
    ]
    return rows


def columns_in(grid: Grid, reference: str) -> list[Column]:
    """The columns that a name, a letter, a position, a span `B:F` or a list `B,D` stands for."""
    if column := grid.pick(reference):
        return [column]
    columns = []
    for part in clean(reference).split(","):
        if column := grid.pick(part):
            columns.append(column)
            continue
        ends = [position_of(end.strip()) or 0 for end in part.split(":")]
        columns += [c for c in grid.columns if 0 < ends[0] <= c.position <= ends[-1]]
    return columns


def _rename(grid: Grid, columns: Mapping[str, str]) -> None:
    """Apply what `--column` says other than roles: new headings, and columns to skip."""
    changes = []
    for role, reference in columns.items():
        if (role := clean(role)) in COLUMN_ROLES:
            continue
        heading = split_heading(role)
        if role != SKIP and (heading.rest or not (heading.is_labelled or heading.total)):
            raise InputError(
                f"--column: {quoted(role)} is not a role. The roles are {', '.join(COLUMN_ROLES)}, "
                f'{", ".join(SEXES[:3])} and skip; or give a heading, such as "female 2020".'
            )
        chosen = columns_in(grid, reference) or [grid.require(reference, "--column")]
        changes += [(column, role, len(chosen) > 1) for column in chosen]
    for column, role, several in changes:
        column.name = f"{column.name}{LEVELS}{role}" if several and column.name else role
    skipped = {column for column, role, _ in changes if role == SKIP}
    grid.columns = [column for column in grid.columns if column not in skipped]
    grid.chosen = {column for column, _, _ in changes} - skipped
