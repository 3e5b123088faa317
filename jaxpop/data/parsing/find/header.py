"""Which rows at the top are the header, and the name that they give each column."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import groupby, pairwise

from jaxpop.data.parsing.find.names import Row, column_names, counts_columns, is_label
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.numbers import is_missing, is_number
from jaxpop.data.parsing.text import key
from jaxpop.data.parsing.words.ages import parse_age
from jaxpop.data.parsing.words.dates import YEAR, is_serial
from jaxpop.data.parsing.words.headings import split_heading
from jaxpop.data.parsing.words.vocabulary import role_of, roles_hinted

_SEARCHED_ROWS = 120
_SEARCHED_COLUMNS = 300
_MOST_LEVELS = 8
# A row with this share of the usual number of cells is as wide as the table.
_FULL = 0.6


class Top:
    """The first rows of raw cells, and the shape of the table that they hold."""

    def __init__(self, grid: Grid, known: Collection[str]) -> None:
        """`known` holds the column names that the user gave."""
        columns = grid.columns[:_SEARCHED_COLUMNS]
        height = min(len(grid.rows), _SEARCHED_ROWS)
        self.rows = [[column.text(row) for column in columns] for row in range(height)]
        self.known = {key(name) for name in known if len(name) > 2}
        self.spaced = grid.separator == " "
        figured = [row for row in self.rows if _width(row) > 1 and any(map(is_number, row))]
        widths = Counter(map(_width, figured))
        self.width = max(widths, key=lambda width: (widths[width], width), default=2)
        body = [row for row in figured if _width(row) >= _FULL * self.width]
        body = [row for row in body if _width(row) == self.width] if self.spaced else body
        self.left = min((_first(row) for row in figured), default=0)
        body = body[(len(body) + 1) // 3 :]
        self.numeric = [
            at
            for at in range(self.left + 1, len(columns))
            if 2 * sum(_is_figure(row[at]) for row in body) > sum(bool(row[at]) for row in body)
        ]
        """The columns of figures, but for the first, which holds labels whatever it looks like."""
        used = {at for row in body for at, cell in enumerate(row) if cell}
        self.stubs = sorted({self.left, *used} - set(self.numeric))
        self.numeric = self.numeric or list(range(self.left + 1, len(columns)))

    def header(self) -> list[int]:
        """The rows of the header, or none."""
        anchor = self._anchor()
        if self.spaced and anchor is not None:
            return [anchor]
        above: list[int] = []
        for at, row in enumerate(self.rows):
            if _width(row) and at > (-1 if anchor is None else anchor) and self._is_data(at, above):
                break
            above += [at] * bool(_width(row))
        levels = self._levels(above)
        # The labels' own names may stand in a row beneath the headings of the figures.
        beneath = levels and levels[-1] + 1 in above
        below = [cell for cell in self.rows[levels[-1] + 1] if cell] if beneath else []
        named = [self.rows[at][c] for at in levels for c in self.stubs if self.rows[at][c]]
        free = below and all(map(role_of, named))
        return [*levels, levels[-1] + 1] if free and all(map(role_of, below)) else levels

    def score(self) -> int:
        """How much of the header is in known words."""
        return sum(self._understood(self.rows[at]) for at in self.header())

    def _understood(self, row: Row) -> int:
        headings = [split_heading(cell) for cell in row if cell and not self._names_role(cell)]
        plain = {h[:5] for h in headings if not h.rest and (h.measure or h.is_labelled)}
        return sum(map(self._names_role, row)) + len(plain)

    def _names_role(self, cell: str) -> bool:
        return bool(cell and (role_of(cell) or key(cell) in self.known or "\\" in cell))

    def _anchor(self) -> int | None:
        """The first row that names columns, in known words if any does. Above it is no data."""
        passed, unknown = 0, None
        for at, row in enumerate(self.rows):
            first, width = row[_first(row)], _width(row)
            fits = width >= max(2, _FULL * self.width) and not (self.spaced and width != self.width)
            if not fits or first.endswith(":"):
                continue
            figures = [row[c] for c in self.numeric if is_number(row[c])]
            wordy = not figures or self._like_headings(row)
            named = any(map(self._names_role, row)) and not is_label(first)
            if named and (wordy or self._names_role(first)) and (width > 2 or self.width == 2):
                return at
            if not passed and not figures and width >= self.width > 2 and unknown is None:
                unknown = None if is_label(first) or self.spaced else at
            passed += not wordy and width >= self.width
            if passed > 2:
                break
        return unknown

    def _like_headings(self, row: Row) -> bool:
        """Whether the figures in a row are years or a run of ages, or are few among words."""
        cells = [row[at] for at in self.numeric if row[at]]
        figures = [cell for cell in cells if _is_figure(cell)]
        if 2 * len(figures) < len(cells) or _are_years(figures):
            return True
        ages = [parse_age(cell) for cell in cells]
        starts = [age.start for age in ages if age and age.is_group]
        starts = [start for start, _ in groupby(starts)]
        regular = all(b - a in (1, 4, 5, 10) or b == starts[0] < a for a, b in pairwise(starts))
        return len(starts) > 2 and regular and all(parse_age(cell) for cell in figures)

    def _is_data(self, at: int, above: list[int]) -> bool:
        row = self.rows[at]
        if _width(row) < 2:
            return False
        stubs = [row[c] for c in self.stubs if row[c]]
        levels = self._levels(above)
        complete = bool(levels) and self._is_complete(levels)
        repeated = levels and all(row[c] in ("", self.rows[levels[-1]][c]) for c in self.stubs)
        labelled = any(map(is_label, stubs)) and not repeated
        figures = [row[c] for c in self.numeric if _is_figure(row[c])]
        if not figures:
            return complete and labelled and not any(map(self._names_role, row))
        if levels and self._numbers_columns(at):
            return False
        if self.spaced:
            return bool(levels) and _width(row) == self.width
        # Each block of a table may have the header again, but for the name of its sex.
        again = sum(all(other[c] == row[c] for c in self.numeric) for other in self.rows) > 1
        if again and not complete and self._like_headings(row):
            return False
        if labelled and (levels or _width(row) >= self.width):
            return True
        if not self._like_headings(row):
            return bool(levels) and (complete or not row[_first(row)].endswith(":"))
        if repeated or not levels or any(map(roles_hinted, stubs)):
            return False
        cycle = list(dict.fromkeys(figures))
        cyclic = len(cycle) < len(figures) > 3 and figures == cycle * (len(figures) // len(cycle))
        # Counts near 2,000 look like years, but then so do those in the next row.
        following = next((r for r in self.rows[at + 1 :] if _width(r) > 1), None)
        beneath = [following[c] for c in self.numeric if following and is_number(following[c])]
        if _are_years(figures) and 2 * sum(map(_is_year, beneath)) > len(beneath) and not cyclic:
            return True
        ordered = len(cycle) > 1 and cycle in (sorted(cycle), sorted(cycle, reverse=True))
        years = _are_years(figures) and ordered and bool(beneath)
        return complete and not (years and self._understood(self.rows[levels[-1]]) < 2)

    def _numbers_columns(self, at: int) -> bool:
        """Whether a row only numbers the columns, as printed tables do beneath their header."""
        following = self.rows[at + 1] if at + 1 < len(self.rows) else [""]
        row = self.rows[at]
        return counts_columns(row) and _width(row) > 3 and following[_first(following)] != "2"

    def _is_complete(self, levels: list[int]) -> bool:
        """Whether these rows give each column of figures a name of its own."""
        rows = [self.rows[at] for at in levels]
        names = column_names(rows, self.stubs)
        own = [names[at] for at in self.numeric if any(row[at] for row in rows)]
        return len(set(own)) == len(self.numeric)

    def _levels(self, above: list[int]) -> list[int]:
        """Of the rows above the data, those that head columns. The rest are titles or sections."""
        heads = [at for at in above if any(self.rows[at][c] for c in self.numeric)]
        # A lone cell beneath a whole header is the heading of the first section.
        while len(heads) > 1 and _width(self.rows[heads[-1]]) == 1:
            if not self._is_complete(heads[-_MOST_LEVELS:-1]):
                break
            heads.pop()
        levels = heads[-1:]
        for at in reversed([at for at in above if levels and at < levels[0]][-_MOST_LEVELS:]):
            if self.spaced or not self._belongs(at, levels):
                break
            levels.insert(0, at)
        wide = any(_width(self.rows[at]) > 1 or self._understood(self.rows[at]) for at in levels)
        return levels if wide or self.width == 2 else []

    def _belongs(self, at: int, levels: list[int]) -> bool:
        row, below = self.rows[at], [self.rows[level] for level in levels]
        spans = [c for c in self.numeric if row[c]]
        adjacent = levels[0] - at == 1
        unnamed = [c for c in self.stubs if not any(level[c] for level in below)]
        if not spans:
            # The name of a column of labels may stand by itself in a row above the others.
            panels = sum(is_label(row[c]) for c in self.stubs) > 1
            return adjacent and (panels or any(self._names_role(row[c]) for c in unnamed))
        lower = [cell for level in below for cell in level if cell]
        numbered = len(levels) == 1 and self._numbers_columns(levels[0])
        meaningful = any(map(self._understood, below)) and not numbered
        if not self._is_complete(levels) or (not meaningful and (unnamed or len(lower) < 3)):
            return (levels[0] - at <= 3 and not row[_first(row)].endswith(":")) or len(spans) > 1
        if not adjacent or row[_first(row)].endswith(":"):
            return False
        if any(row[c] for c in unnamed):
            return len(row[_first(row)].split()) < 7
        first = row[self.left]
        headed = not first or first == below[0][self.left] or self._names_role(first)
        if len(spans) == 1 and spans[0] == self.numeric[0]:
            return not meaningful and _width(row) >= self.width
        # A row may say in known words what the one below says in another way.
        twin = _width(row) == _width(below[0]) and self._understood(row) >= _FULL * _width(row)
        return headed or (not meaningful and _width(row) >= self.width) or twin


def _width(row: Row) -> int:
    return sum(map(bool, row))


def _first(row: Row) -> int:
    return next((at for at, cell in enumerate(row) if cell), 0)


def _is_figure(cell: str) -> bool:
    return is_number(cell) or (is_missing(cell) and cell not in ("", "x", "S", "<1", "<5"))


def _is_year(cell: str) -> bool:
    return bool(re.fullmatch(rf"{YEAR}(\.\d\d?|.*\D)?", cell)) or is_serial(cell)


def _are_years(figures: list[str]) -> bool:
    return bool(figures) and all(map(_is_year, figures))
