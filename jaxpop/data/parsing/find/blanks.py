"""Labels that are left blank: below their first row, or beside a total."""

import numpy as np

from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.numbers import is_numeric
from jaxpop.data.parsing.text import key
from jaxpop.data.parsing.words.headings import split_heading
from jaxpop.data.parsing.words.vocabulary import TOTAL_WORDS, role_of, roles_hinted

_MOST_LABELS = 5000
_MOST_BLANKED = 100_000

# A column of labels that is emptier than this gives each label once, for the rows below too.
_SPARSE = 0.6


def fill_blanks(grid: Grid) -> None:
    """Fill the labels that are given once for several rows, and those that a total leaves empty."""
    last = 0
    for at, column in enumerate(grid.columns[:-1]):
        hinted = roles_hinted(column.name) and not split_heading(column.name).is_said
        if hinted or role_of(column.name) or not column.name or not is_numeric(column):
            last = at
        elif at and split_heading(column.name).is_labelled:
            break
    # Numbers under an unknown name are codes only if the values stand further right.
    coded = any(is_numeric(c) and not role_of(c.name) for c in grid.columns[last + 1 :])
    labels = [
        column
        for column in grid.columns[: last + 1]
        if not is_numeric(column)
        or role_of(column.name)
        or (coded and not split_heading(column.name).is_said)
        if role_of(column.name) not in ("age_end", "year_end")
    ]
    if not any("" in column.texts for column in labels if len(column.labels) <= _MOST_BLANKED):
        return
    filled = [column.filled() for column in labels]
    # A row of totals says "Total" in one column of labels, and nothing in those after it.
    totals = np.zeros(len(grid.rows), bool)
    opening = np.zeros(len(grid.rows), bool)
    for at, (column, cells) in enumerate(zip(labels, filled, strict=True)):
        few = len(column.labels) < _MOST_LABELS
        says_total = column.test(lambda text: key(text) in TOTAL_WORDS) if few else cells & False
        alone = ~np.any(filled[at + 1 :], axis=0) if labels[at + 1 :] else np.ones_like(cells)
        whole = ~cells & (totals | opening)
        rest = ~cells & ~whole
        sparse = rest.any() and (cells | whole)[0] and (cells | whole).mean() <= _SPARSE
        if whole.any() and (sparse or not rest.any() or role_of(column.name)) and cells.any():
            column.fill(whole, "Total")
        if sparse and cells.any():
            above = np.maximum.accumulate(np.where(cells | whole, np.arange(len(cells)), 0))
            column.set(column.codes[above], column.labels)
            grid.note(f"Empty cells in the column {column.shown} repeat the label above.")
            opening |= cells
        totals |= says_total & alone & (cells & ~says_total).any()
