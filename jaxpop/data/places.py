"""Choosing one place's rows, or splitting a table by place."""

import difflib

import numpy as np

from jaxpop.data.ages import TOTAL_WORDS
from jaxpop.data.grid import Column, Grid
from jaxpop.data.layout import Layout
from jaxpop.data.numbers import is_number
from jaxpop.data.text import clean, key, quoted, some


def select(grid: Grid, layout: Layout, place: str | None) -> tuple[np.ndarray, str | None]:
    """The rows of `place` and its name. With no `place`, the table must have just one."""
    rows = np.arange(len(grid.rows))
    if place is None:
        for column in layout.places:
            names = [name for name in column.distinct() if key(name) not in TOTAL_WORDS]
            if len(set(map(key, names))) > 1:
                raise grid.error(
                    f"{quoted(column.name)} holds {len(names):,} places: "
                    f"{some(map(quoted, names))}. Choose one with --place."
                )
            if names and len(column.distinct()) > len(names):
                rows = rows[column.test(lambda text: key(text) not in TOTAL_WORDS)[rows]]
        return rows, (layout.places[0].text(rows[0]) or None) if layout.places else None
    wanted = clean(place)
    texts = [c for c in layout.others if len(c.labels) <= 100_000 and not is_number(c.text(0))]
    for same in (str, key):
        for column in (*layout.places, *texts):
            found = column.test(lambda text, same=same: same(text) == same(wanted) != "")
            if found.any():
                rows = np.flatnonzero(found)
                return rows, (layout.places or [column])[0].text(rows[0])
    if not layout.places:
        return rows, None
    names = [name for column in layout.places for name in column.distinct()]
    near = _near(wanted, names)
    hint = (
        f"Near matches: {some(map(quoted, near))}" if near else f"It has {some(map(quoted, names))}"
    )
    raise grid.error(f"there is no place {quoted(wanted)}. {hint}. Choose one with --place.")


def _near(wanted: str, names: list[str]) -> list[str]:
    by_key = {key(name): name for name in names}
    word = key(wanted)
    within = [
        name for text, name in by_key.items() if word in text or (len(text) > 3 and text in word)
    ]
    initials = [name for name in names if key("".join(filter(str.isupper, name))) == word]
    close = [by_key[text] for text in difflib.get_close_matches(word, by_key, 5, 0.65)]
    return list(dict.fromkeys(initials + within + close))


def split(column: Column) -> dict[str, np.ndarray]:
    """The rows of each place, in the order of their first rows."""
    column = column.mapped(str)
    order = np.argsort(column.codes, kind="stable")
    sizes = np.bincount(column.codes, minlength=len(column.labels))
    blocks = zip(column.texts, np.split(order, np.cumsum(sizes)[:-1]), strict=True)
    return dict(sorted(((n, rows) for n, rows in blocks if len(rows)), key=lambda pair: pair[1][0]))
