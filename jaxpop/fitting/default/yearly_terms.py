"""Laws whose yearly terms have the periods of the data that identify them.

A term that straddles two periods is seen only through their mean, which leaves a sawtooth free.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import jax
import numpy as np

from jaxpop.data.dataset import Data
from jaxpop.observation.periods import year_begins
from jaxpop.observation.rows import SAME_DATE, Rows, span_of
from jaxpop.rates.law import as_floats
from jaxpop.rates.migration.surface import Surface
from jaxpop.rates.parameters import leaves

AnyLaw = TypeVar("AnyLaw")

_SOURCES = {
    "mortality": ("deaths", "mortality", "life_expectancy"),
    "fertility": ("births", "fertility", "total_fertility"),
    "immigration": ("immigration",),
    "emigration": ("emigration",),
}
_TERMS, _MONTHS = {"mortality": "shocks", "fertility": "total"}, 0.8
_DATES = ("origin", "start", "end")


def in_years_of(
    rate: str,
    data: Data,
    over: Callable[[float, float], AnyLaw],
    span: tuple[float, float] | None = None,
) -> AnyLaw:
    """`over(start, end)`, with years that begin when those of the events of `rate` do.

    Where its events are not counted, the years run from one count of the population to the next.
    The months between the last events and the last count keep the term of the year before.
    """
    tables = (getattr(data, source) for source in (*_SOURCES.get(rate, ()), "population"))
    rows = Rows.of(next(x for x in tables if x is not None and len(x)))
    (start, end), begins = span or span_of(data), year_begins(rows)
    law = over(*(round(date - begins, 9) for date in (start, end)))
    terms = getattr(law, _TERMS.get(rate, ""), None)
    if terms is not None and max(start, end - _MONTHS) < rows.year_end.max() < end - SAME_DATE:
        law = replace(law, **{_TERMS[rate]: np.asarray(terms)[: max(len(terms) - 1, 1)]})  # pyright: ignore
    values, structure = jax.tree.flatten(law)
    for leaf in leaves(law):
        if leaf.name.rpartition(".")[2] in _DATES:
            values[leaf.position] = as_floats(np.asarray(leaf.value) + begins)
    return structure.unflatten(values)


def gross_flow(rate: str, data: Data, groups: int | None = None) -> Surface:
    """A positive surface for "immigration" or "emigration"."""
    return in_years_of(
        rate,
        data,
        lambda start, end: Surface.over(math.floor(start), math.ceil(end), log=True, groups=groups),
    )
