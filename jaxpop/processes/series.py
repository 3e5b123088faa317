"""The future of the terms that have a time-series prior, wherever in a model they are."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpop.errors import InputError
from jaxpop.priors import TimeSeries

EXTRA_YEARS = 2
"""A series may end up to a year before the last count, and a year from 1 July spans two."""


def series_in(tree: Any) -> list[TimeSeries]:
    return list(filter(_is_series, jax.tree.leaves(tree, is_leaf=_is_series)))


def series_width(tree: Any) -> int:
    """The number of innovations that the series in `tree` take each year."""
    return sum(one.values.size // len(one.values) for one in series_in(tree))


def require_current(tree: Any, date: float) -> None:
    """A series' future starts from its last value, so one that stops early would run short."""
    for one in series_in(tree):
        if (end := float(one.origin) + len(one.values)) < date - 1:
            raise InputError(
                f"A time series of the model ends in {end:g}, and the data in {date:g}. "
                "Build it with TimeSeries.over(start, end, ...) for all the years of the data."
            )


def with_future(tree: Any, innovations: Float[Array, "year width"]) -> Any:
    """`tree` with each series run on by its own prior. Zeros give the central path."""
    nodes, structure = jax.tree.flatten(tree, is_leaf=_is_series)
    for at, node in enumerate(nodes):
        if _is_series(node):
            own, innovations = jnp.split(innovations, [series_width(node)], axis=1)
            nodes[at] = node.extended(own.reshape(len(own), *node.values.shape[1:]))
    return structure.unflatten(nodes)


def _is_series(node: Any) -> bool:
    return isinstance(node, TimeSeries)
