"""Columns that name the series of each row: `Deaths`, `Male (Person)`, `Population ages 0-4`."""

import re

import numpy as np

from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.label.choosing import check_hidden_axes, choose
from jaxpop.data.parsing.label.melting import facet_columns
from jaxpop.data.parsing.numbers import rough_numbers
from jaxpop.data.parsing.text import counted, key, quotes
from jaxpop.data.parsing.words.heading_rows import read_headings
from jaxpop.data.parsing.words.headings import Heading, facets_in

INDICATORS = ("indicator", "measure", "variable", "series", "kind", "component", "rate", "type")
MOST_SERIES = 3000


def split_series(
    grid: Grid, column: Column, value: Column, kind: str, taken: set[str]
) -> tuple[str, dict[str, Column]] | None:
    """If the column names series, keep those of `kind`. Gives their measure and their labels."""
    if len(column.labels) > MOST_SERIES:
        return None
    names = column.in_order()
    headings = read_headings(names, taken)
    measures = {heading.measure for heading in headings if not heading.rest} - {""}
    sexes = {heading.sex for heading in headings}
    labelled = [h for h in headings if h.age or (h.sex and {"female", "male"} <= sexes)]
    named = {heading.measure for heading in headings}
    counts = "statistic" in named and named & {*SOURCES}
    if not (measures or counts or 2 * len(labelled) > len(headings)):
        return None
    if key(column.name) == "rate" and kind in SOURCES and measures - {"value"}:
        raise grid.error(f"these are rates, not counts of {kind.replace('_', ' ')}.")
    choice = choose(headings, kind)
    if choice is None or (not choice.measure and not labelled and measures - {"statistic", "rate"}):
        percent = kind in SOURCES and re.match(r"(?i)%|per ?cent", names[0])
        if key(column.name) in INDICATORS or len(names) > 1 or percent:
            raise grid.error(f"{column.shown} holds {quotes(names)}, and no {kind}.")
        return None
    # Names that are not understood stay if nothing says that they are something else.
    chosen = choice.plain + choice.banded
    if choice.measure in ("", "value"):
        chosen += [at for at, h in enumerate(headings) if not h.measure and at not in set(chosen)]
    elif choice.plain:
        chosen = choice.plain
    kept = {names[at]: headings[at] for at in sorted(chosen)}
    if left := {n: h for n, h in zip(names, headings, strict=True) if n not in kept}:
        if kind in SOURCES and (missing := {"age", "sex"} - facets_in([*kept.values()]) - taken):
            same = {"", "value", *(heading.measure for heading in kept.values())}
            sums = column.sums(rough_numbers(value))
            unread = {name: sums[name] for name, heading in left.items() if heading.measure in same}
            alone = {"where": {grid.reference(column): next(iter(kept))}}
            check_hidden_axes(grid, unread, sum(sums[name] for name in kept), missing, alone)
        grid.keep(column.test(kept.__contains__))
        others = counted(len(left), "other kind")
        grid.note(f"Left out {others} of row in {column.shown}: {quotes(left, 4)}.")
    if not any(h.is_labelled or h.multiplier for h in kept.values()):
        return choice.measure, {}
    place = {name: at + 1 for at, name in enumerate(kept)}
    index = np.array([place.get(text, 0) for text in column.texts])[column.codes]
    own = [Heading()] * (0 in index) + list(kept.values())
    made = facet_columns(own, index - (0 not in index), "series")
    grid.columns += made.values()
    return choice.measure, made
