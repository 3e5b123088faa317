"""The random numbers of one future."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.processes.series import EXTRA_YEARS

BUMPS = 12
"""The number of bells from which a smooth random curve in age is made."""
FREEDOM = 6
"""The degrees of freedom of the steps that rates take: about what ten years of history hold."""
LEVEL = 1
"""Where the step in the level of migration stands among a year's steps."""
STEPS = 4 + 4 * BUMPS
"""The normal numbers in one year's steps."""
_STARTS = 2**22


class Innovations(NamedTuple):
    """Standard normal numbers. They are an input, so a future is a pure function of arrays.

    Attributes:
        parameters: for the fitted parameters.
        scales: for the size of the steps in fertility, migration, its profile, and mortality.
        lasting: for errors that hold in every year.
        steps: for each year's change in the rates.
        series: for each year of the model's own time series.
        chance: for each year's deaths and moves in each cell and, in the last place, its births.
    """

    parameters: Float[Any, "*draw parameter"]
    scales: Float[Any, "*draw 4 freedom"]
    lasting: Float[Any, "*draw 3+bumps"]
    steps: Float[Any, "*draw year 4+4*bumps"]
    series: Float[Any, "*draw year+extra width"]
    chance: Float[Any, "... 2 sex age+1"]


def draw_innovations(
    seed: int, numbers: range, parameters: int, series: int, years: int, cells: tuple[int, ...]
) -> Innovations:
    """The innovations of the draws with these `numbers`, along a first axis.

    Each draw has a stream of its own, read year by year. So it does not depend on how many draws
    there are, and a longer forecast begins as a shorter one does.
    """
    once = np.cumsum([parameters, 4 * FREEDOM, 3 + BUMPS, EXTRA_YEARS * series])
    count, each_year = len(numbers), np.cumsum([STEPS, series])
    shape = (*cells[:-2], 2, cells[-2], cells[-1] + 1)
    normal = np.empty((count, once[-1] + years * (each_year[-1] + np.prod(shape))))
    for row, number in zip(normal, numbers, strict=True):
        np.random.default_rng([seed, number]).standard_normal(out=row)
    for_parameters, scales, lasting, early, yearly = np.split(normal, once, axis=1)
    steps, later, chance = np.split(yearly.reshape(count, years, -1), each_year, axis=2)
    return Innovations(
        for_parameters,
        scales.reshape(count, 4, FREEDOM),
        lasting,
        steps,
        np.concatenate([early.reshape(count, EXTRA_YEARS, series), later], axis=1),
        chance.reshape(count, years, *shape),
    )


def place_innovations(key: Array, places: int, years: int, table: Any) -> Innovations:
    """Those of each place's own processes, along a first axis. Each year has a key of its own."""
    keys = jax.vmap(lambda year: jax.random.fold_in(key, year))(jnp.arange(1, years + 1))
    steps = jax.vmap(lambda key: normals(key, (places, STEPS), table))(keys)
    scales = normals(jax.random.fold_in(key, 0), (places, 4, FREEDOM), table)
    lasting = jnp.zeros((places, 3 + BUMPS))
    return Innovations(None, scales, lasting, steps.swapaxes(0, 1), None, None)


def normals(key: Array, shape: tuple[int, ...], table: Any = None) -> Array:
    """Single precision is ample for noise. With a `noise_table`, they are a run of its numbers."""
    if table is None:
        return jax.random.normal(key, shape, jnp.float32).astype(float)
    start = jax.random.bits(key, (), jnp.uint32) % _STARTS
    return jax.lax.dynamic_slice_in_dim(table, start, math.prod(shape)).reshape(shape).astype(float)


def noise_table(seed: int, size: int) -> Float[np.ndarray, " number"]:
    """Normal numbers, from which `normals` takes up to `size` at once (Salimans and others, 2017).

    Drawing afresh for each place and cell would take a third of the time. A cell has independent
    numbers in two years or draws unless they start at the very same place.
    """
    return np.random.default_rng(seed).standard_normal(size + _STARTS, np.float32)
