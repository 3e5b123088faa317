"""One row for each number, with what its heading says in columns of labels."""

from collections.abc import Sequence

import numpy as np

from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.label.values import Values
from jaxpop.data.parsing.text import key
from jaxpop.data.parsing.words.headings import FACETS, Heading

BAND = "heading"
"""The column made of the words in headings that are neither years, sexes nor ages."""
MULTIPLIER = "multiplier"
MOST_LABEL_COLUMNS = 60


def facet_columns(headings: Sequence[Heading], index: np.ndarray, band: str) -> dict[str, Column]:
    """A column for each thing that the headings say. Row `i` is under `headings[index[i]]`."""
    texts = {facet: [getattr(h, facet) for h in headings] for facet in FACETS}
    texts[band] = [h.rest for h in headings]
    if len(set(map(key, texts[band]))) < 2:
        del texts[band]
    texts = {name: [text or "Total" for text in own] for name, own in texts.items() if any(own)}
    made = {name: Column.listing(name, own, index) for name, own in texts.items()}
    if any(heading.multiplier for heading in headings):
        sizes = {heading.multiplier for heading in headings} - {0.0}
        # A unit that only the first heading gives holds for the others too.
        usual = sizes.pop() if len(sizes) == 1 and headings[0].multiplier else 1.0
        own = [f"{h.multiplier or (1 if h.measure == 'value' else usual):.0f}" for h in headings]
        made[MULTIPLIER] = Column.listing(MULTIPLIER, own, index)
    return made


def melt(grid: Grid, values: Values) -> tuple[Column, Column, dict[str, Column]]:
    """Give each number a row. Returns the numbers, their columns' names, and their labels."""
    count, height, used = len(values.columns), len(grid.rows), set(values.columns)
    index = np.tile(np.arange(count, dtype=np.min_scalar_type(-count - 1)), height)
    origin = Column("", index, np.array([column.shown for column in values.columns], object))
    made = facet_columns(values.headings, index, BAND)
    grid.columns = [column for column in grid.columns if column not in used][:MOST_LABEL_COLUMNS]
    value = values.columns[0]
    if count > 1:
        starts = np.cumsum([0, *(len(c.labels) for c in values.columns)], dtype=np.int32)
        codes = [c.codes.astype(np.int32) + starts[at] for at, c in enumerate(values.columns)]
        labels = np.concatenate([column.labels for column in values.columns])
        value = Column("", np.column_stack(codes).ravel(), labels)
        for column in grid.columns:
            column.codes = np.repeat(column.codes, count)
        grid.rows = np.repeat(grid.rows, count)
    grid.columns += [*made.values(), value, origin]
    return value, origin, made
