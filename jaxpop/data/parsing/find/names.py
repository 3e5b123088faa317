"""A column's name from the cells above it, in a header of several rows."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise

from jaxpop.data.parsing.numbers import is_number
from jaxpop.data.parsing.words import vocabulary
from jaxpop.data.parsing.words.ages import parse_age
from jaxpop.data.parsing.words.dates import parse_when
from jaxpop.data.parsing.words.headings import LEVELS
from jaxpop.data.parsing.words.vocabulary import role_of, roles_hinted

Row = list[str]


def column_names(levels: Sequence[Row], stubs: Collection[int]) -> list[str]:
    """Each column's cells from the top down, with a cell that spans others repeated over them."""
    width = len(levels[0])
    if len(levels) > 1 and counts_columns(levels[-1]):
        # Headings that are numbers stand beneath one that spans them, not each beneath its own.
        above = [levels[-2][at] for at, cell in enumerate(levels[-1]) if cell]
        own = len(set(above)) > 2 and sum(map(bool, above)) >= 0.75 * len(above)
        levels = levels[:-1] if own else levels
    values = [at for at in range(width) if at not in stubs and any(row[at] for row in levels)]
    # Where tables stand side by side, each one's heading starts above its labels.
    named = (at for at in stubs if at < width and levels[-1][at])
    values = sorted(values + [at for at in named if any(is_label(row[at]) for row in levels[:-1])])
    filled: list[Row] = []
    for depth, row in enumerate(levels):
        lower = levels[depth + 1 :]
        filled.append(_spanned(row, filled, lower, values) if lower else row)
    names = []
    for at in range(width):
        cells = list(dict.fromkeys(row[at] for row in filled if row[at]))
        roles = [cell for cell in cells if role_of(cell)]
        if roles and (at in stubs or roles[-1] == cells[-1] != "x"):
            cells = roles[-1:]
        elif at in stubs:
            cells = [cell for cell in cells if roles_hinted(cell)][-1:] or cells
        names.append(LEVELS.join([cell for cell in cells if cell not in roles] or cells))
    return names


def _spanned(row: Row, upper: list[Row], lower: Sequence[Row], values: list[int]) -> Row:
    """A row of the header, with its merged cells filled in."""
    row, last = list(row), lower[-1]
    # A heading may be centred over its run of columns, with no merged cell to say so.
    repeats = Counter(last[at] for at in values)
    opening = next((last[at] for at in values if last[at] and repeats[last[at]] > 1), None)
    starts = [i for i, at in enumerate(values) if last[at] == opening]
    runs = [values[a:b] for a, b in pairwise([*starts, len(values)])]
    even = len({tuple(last[at] for at in run) for run in runs}) == 1
    if even and all(sum(bool(row[at]) for at in run) == 1 for run in runs):
        for run in runs:
            heading = "".join(row[at] for at in run)
            for at in run:
                row[at] = heading
    for before, at in pairwise(values):
        beneath = any(level[at] for level in lower) and any(level[before] for level in lower)
        if not row[at] and beneath and all(level[at] == level[before] for level in upper):
            row[at] = row[before]
    return row


def counts_columns(row: Row) -> bool:
    """Whether the cells of a row are 1, 2, 3 and so on, but for any letters."""
    cells = [cell.strip("()-") for cell in row if cell and not re.fullmatch(r"[A-ZА-Я]", cell)]
    return len(cells) > 2 and cells == [str(n + 1) for n in range(len(cells))]


def is_label(cell: str) -> bool:
    """Whether a cell is a year, a sex or an age, and so no name of a column."""
    sexed = vocabulary.parse_sex(cell) not in (None, vocabulary.OTHER)
    return bool(is_number(cell) or sexed or parse_age(cell) or parse_when(cell))
