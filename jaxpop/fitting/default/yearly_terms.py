"""Laws whose yearly terms have the periods of the data that identify them.

A term that straddles two periods is seen only through their mean, which leaves a sawtooth free.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import jax

from jaxpop.data.dataset import Data
from jaxpop.observation.periods import year_begins
from jaxpop.observation.rows import Rows, span_of
from jaxpop.rates.migration.surface import Surface
from jaxpop.rates.parameters import leaves

AnyLaw = TypeVar("AnyLaw")

_SOURCES = {
    "mortality": ("deaths", "mortality", "life_expectancy"),
    "fertility": ("births", "fertility", "total_fertility"),
    "immigration": ("immigration",),
    "emigration": ("emigration",),
}
_DATES = ("origin", "start", "end")


def in_years_of(
    rate: str,
    data: Data,
    over: Callable[[float, float], AnyLaw],
    span: tuple[float, float] | None = None,
) -> AnyLaw:
    """`over(start, end)`, with years that begin when those of the events of `rate` do.

    Where its events are not counted, the years run from one count of the population to the next.
    """
    tables = (getattr(data, source) for source in (*_SOURCES.get(rate, ()), "population"))
    begins = year_begins(Rows.of(next(x for x in tables if x is not None and len(x))))
    law = over(*(round(date - begins, 9) for date in span or span_of(data)))
    values, structure = jax.tree.flatten(law)
    for leaf in leaves(law):
        if leaf.name.rpartition(".")[2] in _DATES:
            values[leaf.position] = leaf.value + begins
    return structure.unflatten(values)


def gross_flow(rate: str, data: Data, groups: int | None = None) -> Surface:
    """A positive surface for "immigration" or "emigration"."""
    return in_years_of(
        rate,
        data,
        lambda start, end: Surface.over(math.floor(start), math.ceil(end), log=True, groups=groups),
    )
