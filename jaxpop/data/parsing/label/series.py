"""Columns that name the series of each row: `Deaths`, `Male (Person)`, `Population ages 0-4`."""

import re

import numpy as np

from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.advice import Advice
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.label.choosing import as_sexes, choose, hidden_axis
from jaxpop.data.parsing.label.melting import facet_columns
from jaxpop.data.parsing.numbers import rough_numbers
from jaxpop.data.parsing.text import counted, key, quotes
from jaxpop.data.parsing.words.heading_rows import read_headings
from jaxpop.data.parsing.words.headings import Heading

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
    plain = [heading for heading in headings if not heading.rest]
    measures = {heading.measure for heading in plain} - {""}
    sexes = {heading.sex for heading in headings}
    labelled = [h for h in headings if h.age or (h.sex and {"female", "male"} <= sexes)]
    counts = any(h.measure in SOURCES for h in headings) and any(
        h.measure == "statistic" for h in headings
    )
    if not (measures or counts or 2 * len(labelled) > len(headings)):
        return None
    named = key(column.name) in INDICATORS
    if key(column.name) == "rate" and kind in SOURCES and measures - {"value"}:
        raise grid.error(f"these are rates, not counts of {kind.replace('_', ' ')}.")
    choice = choose(headings, kind)
    if choice is None or (not choice.measure and not labelled and measures - {"statistic", "rate"}):
        if named or len(names) > 1 or (kind in SOURCES and re.match(r"(?i)%|per ?cent", names[0])):
            shown = quotes(names)
            raise grid.error(f"{column.shown} holds {shown}, and no {kind}.")
        return None
    # Names that are not understood stay if nothing says that they are something else.
    chosen = choice.plain + choice.banded
    if choice.measure in ("", "value"):
        chosen += [at for at, h in enumerate(headings) if not h.measure and at not in set(chosen)]
    elif choice.plain:
        chosen = choice.plain
    kept = {names[at]: headings[at] for at in sorted(chosen)}
    if left := {n: h for n, h in zip(names, headings, strict=True) if n not in kept}:
        if kind in SOURCES and not grid.stated.documented:
            _check_left(grid, column, value, kept, left, taken)
        grid.keep(column.test(kept.__contains__))
        shown = quotes(left, 4)
        grid.note(f"Left out {counted(len(left), 'other kind')} of row in {column.shown}: {shown}.")
    if not any(h.is_labelled or h.multiplier for h in kept.values()):
        return choice.measure, {}
    place = {name: at + 1 for at, name in enumerate(kept)}
    index = np.array([place.get(text, 0) for text in column.texts])[column.codes]
    own = list(kept.values())
    made = facet_columns(
        [Heading(), *own] if 0 in index else own, index - (0 not in index), "series"
    )
    grid.columns += made.values()
    return choice.measure, made


def _check_left(
    grid: Grid,
    column: Column,
    value: Column,
    kept: dict[str, Heading],
    left: dict[str, Heading],
    taken: set[str],
) -> None:
    missing = {f for f in ("age", "sex") if not any(getattr(h, f) for h in kept.values())} - taken
    measures = {"", "value", *(heading.measure for heading in kept.values())}
    unread = [name for name, heading in left.items() if heading.measure in measures]
    if missing and unread:
        sums = column.sums(rough_numbers(value))
        total = sum(sums[name] for name in kept)
        if axis := hidden_axis({name: sums[name] for name in unread}, total, missing):
            raise unread_rows(grid, column, unread, axis, next(iter(kept)))


def unread_rows(grid: Grid, column: Column, labels: list[str], axis: str, total: str) -> Exception:
    """The refusal to settle on a total while its parts may be sexes or ages."""
    return grid.ask(
        f"the column {column.shown} holds {quotes(labels)}, which are not understood, "
        f"and may give the {axis}. Give each its meaning (--label).",
        Advice("the total alone will do", where={grid.reference(column): total}),
        *as_sexes(labels),
    )
