"""Choosing one place's rows, or splitting a table by place."""

import numpy as np

from jaxpop.data.names import matchers, nearest
from jaxpop.data.parsing.advice import wanting
from jaxpop.data.parsing.find.sections import SECTION
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.numbers import is_numeric
from jaxpop.data.parsing.text import clean, key, quoted, quotes
from jaxpop.data.parsing.words.vocabulary import TOTAL_WORDS, is_total

_MOST_PLACES = 100_000


def _keep(grid: Grid, columns: list[Column], wanted: str) -> Column | None:
    """Keep the rows of the place, and give the column that names it."""
    for same in matchers(wanted):
        for column in columns:
            if (found := column.test(same)).any():
                names = column.take(found).in_order()
                if len(set(map(key, names))) > 1:
                    raise grid.ask(f"{quoted(wanted)} may be {quotes(names)}.", wanting(names))
                grid.keep(found)
                return column
    return None


def _texts(columns: list[Column]) -> list[Column]:
    few = (column for column in columns if len(column.labels) <= _MOST_PLACES)
    return [column for column in few if column.is_alias or not is_numeric(column)]


def select(grid: Grid, located: list[Column], place: str | None) -> str | None:
    """Keep the rows of `place`, and give its name. With no `place`, there must be just one."""
    if place is None:
        for column in located:
            names = [name for name in column.in_order() if key(name) not in TOTAL_WORDS]
            if len(set(map(key, names))) > 1:
                cause = f"{column.shown} holds {len(names):,} places: {quotes(names)}."
                raise grid.ask(f"{cause} Choose one (--place).", wanting(names))
            totals = column.test(lambda text: key(text) in TOTAL_WORDS)
            grid.leave_out(totals & bool(names), f"Left out the total in {column.shown}.")
        return located[0].text(0) or None
    wanted = clean(place)
    if _keep(grid, located, wanted) or _keep(grid, _texts(grid.columns[:60]), wanted):
        return located[0].text(0)
    names = [name for column in located for name in column.distinct()]
    near = nearest(wanted, names)
    hint = f"Near matches: {quotes(near)}" if near else f"It has {quotes(names)}"
    raise grid.ask(f"there is no place {quoted(wanted)}. {hint}.", wanting(near + names))


def keep_beside(grid: Grid, by: Column | None, place: str) -> None:
    """Keep the rows of `place`, in a table that is split by another column, as by states."""
    others = _texts([column for column in grid.columns if column is not by])
    if not _keep(grid, others, clean(place)):
        raise grid.error(
            f"no other column has {quoted(place)}. --by reads every place of its own column, so "
            "there it cannot go with --place."
        )


def select_among(
    grid: Grid, located: list[Column], others: list[Column], place: str | None
) -> str | None:
    """The same where places may be sections, headings or a column that is not named for them."""
    if located:
        return select(grid, located, place)
    if place is None:
        return None
    if column := _keep(grid, _texts(others), clean(place)):
        return column.text(0)
    totalled = (c for c in _texts(others) if len(c.labels) > 1 and any(map(is_total, c.distinct())))
    if any(totalled) or any(column.name == SECTION for column in others):
        grid.note(f"Warning: no row is for {quoted(place)}, so --place did not apply.")
    return None


def split(column: Column) -> dict[str, np.ndarray]:
    """The rows of each place, in the order of their first rows."""
    column = column.mapped(str)
    order = np.argsort(column.codes, kind="stable")
    sizes = np.bincount(column.codes, minlength=len(column.labels))
    blocks = zip(column.texts, np.split(order, np.cumsum(sizes)[:-1]), strict=True)
    return dict(sorted(((n, rows) for n, rows in blocks if len(rows)), key=lambda pair: pair[1][0]))
