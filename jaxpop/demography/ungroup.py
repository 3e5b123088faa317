"""A density of age from counts in groups."""

import math
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import ROUNDING
from jaxpop.errors import InputError
from jaxpop.rates.checks import group_starts, require
from jaxpop.rates.law import as_floats
from jaxpop.solvers.population import Population
from jaxpop.solvers.schedules import sum_before

Shape: TypeAlias = Literal["constant", "linear", "quadratic"]

# A group's density stays at or above zero while its ends are at most this many times its mean.
_HIGHEST_END = {"constant": 1.0, "linear": 2.0, "quadratic": 3.0}


class Density(eqx.Module):
    """People per year of age, as `ungroup` returns it. It is zero outside the groups."""

    means: Float[Array, "*sex group"]
    at_edges: Float[Array, "*sex group+1"]
    edges: tuple[float, ...] = eqx.field(static=True)
    shape: Shape = eqx.field(static=True)

    @eqx.filter_jit
    def __call__(self, age: Any) -> Float[Array, "..."]:
        """The density at `age`."""
        age = as_floats(age)
        group, x = self._locate(age)
        mean, left, right = self._in(group)
        if self.shape == "linear":
            middle = 2 * mean - (left + right) / 2
            mean = middle + jnp.abs(2 * x - 1) * (jnp.where(x < 0.5, left, right) - middle)
        elif self.shape == "quadratic":
            mean = left * (1 - x) + right * x + (6 * mean - 3 * (left + right)) * x * (1 - x)
        inside = (age >= self.edges[0]) & (age <= self.edges[-1])
        return jnp.where(jnp.broadcast_to(inside, mean.shape), mean, 0.0)

    @eqx.filter_jit
    def below(self, age: Any) -> Float[Array, "..."]:
        """The people younger than `age`."""
        group, x = self._locate(as_floats(age))
        mean, left, right = self._in(group)
        if self.shape == "linear":
            middle, early, late = 2 * mean - (left + right) / 2, jnp.minimum(x, 0.5), x - 0.5
            part = middle * x + (left - middle) * early * (1 - early)
            part += (right - middle) * jnp.maximum(late, 0) ** 2
        elif self.shape == "quadratic":
            part = mean * x**2 * (3 - 2 * x) + x * (1 - x) * (left * (1 - x) - right * x)
        else:
            part = mean * x
        width = jnp.broadcast_to(np.diff(self.edges), self.means.shape)
        return sum_before(self.means * width)[..., group] + part * width[..., group]

    def population(
        self, time: float, width: float = 1.0, sexes: Sequence[str] | None = None
    ) -> Population:
        """The exact integrals over cells of `width` years. The open cell is empty."""
        if not width > 0:
            raise InputError(f"width must be positive; got {width:g}.")
        edges = np.arange(math.ceil(self.edges[-1] / width - ROUNDING) + 2) * width
        counts = jnp.diff(self.below(edges), axis=-1)
        return Population(jnp.where(counts < 0, 0.0, counts), time, width, sexes)

    def _locate(self, age: Array) -> tuple[Array, Array]:
        """The group of each age, and how far through it the age lies."""
        edges = jnp.array(self.edges)
        group = jnp.clip(jnp.searchsorted(edges, age, side="right") - 1, 0, len(edges) - 2)
        x = (age - edges[group]) / jnp.diff(edges)[group]
        x = jnp.where(x < 0, 0.0, jnp.where(x > 1, 1.0, x))
        return group, jnp.broadcast_to(x, self.means.shape[:-1] + x.shape)

    def _in(self, group: Array) -> tuple[Array, Array, Array]:
        return self.means[..., group], self.at_edges[..., group], self.at_edges[..., group + 1]


def ungroup(
    counts: Any,
    age: Any,
    age_end: float,
    *,
    shape: Shape = "quadratic",
    ends: tuple[Any, Any] = (None, None),
) -> Density:
    """A density that is never negative and integrates to the count of every group.

    Args:
        counts: people in each group, or one row of them for each sex.
        age: where each group starts.
        age_end: where the last group ends. For an open group, choose a maximum age.
        shape: "constant" in each group; "linear" between the edges and the middles of the groups;
            or a "quadratic" spline. The last two are continuous. The spline's slope is too, but
            for an edge where the density had to be held back to stay at or above zero.
        ends: the density at the first and the last age, or None to leave it free. `(births, 0)`
            agrees with the births per year, and with a maximum age. An end is held to twice
            (linear) or three times (quadratic) the mean of its group.
    """
    counts = as_floats(counts)
    edges = (*group_starts(age, counts), float(age_end))
    if not edges[-2] < edges[-1] < math.inf:
        raise InputError(f"age_end must be a finite age above {edges[-2]:g}; got {age_end:g}.")
    if shape not in _HIGHEST_END:
        raise InputError(f"shape is one of {', '.join(_HIGHEST_END)}; got {shape!r}.")
    if shape == "constant" and any(end is not None for end in ends):
        raise InputError("A constant density has no freedom at its ends. Leave ends out.")
    require(counts, edges, lambda count: count >= 0, "The count", "It is zero or more.")

    width = np.diff(edges)
    means = counts / jnp.broadcast_to(width, counts.shape)
    system, weights = _conditions(width, shape, [end is None for end in ends])
    wanted = means @ weights.T
    for edge, end in zip((0, -1), ends, strict=True):
        if end is not None:
            wanted = wanted.at[..., edge].set(end)
    beside = means[..., np.r_[0, : len(width)]], means[..., np.r_[: len(width), -1]]
    highest = _HIGHEST_END[shape] * jnp.minimum(*beside)
    at_edges = jnp.clip(wanted @ np.linalg.pinv(system).T, 0, highest)
    return Density(means, at_edges, edges, shape)


def _conditions(width: np.ndarray, shape: Shape, free: list[bool]) -> tuple[np.ndarray, np.ndarray]:
    """The equations `system @ at_edges = weights @ means`."""
    groups = len(width)
    system, weights = np.eye(groups + 1), np.zeros((groups + 1, groups))
    for edge in range(1, groups):
        nearness = width[[edge, edge - 1]] / (width[edge - 1] + width[edge])
        weights[edge, edge - 1 : edge + 1] = nearness
        if shape == "quadratic":  # The slopes on both sides agree.
            system[edge, edge - 1 : edge + 2] = nearness[0] / 3, 2 / 3, nearness[1] / 3
    for edge, inner, is_free in zip((0, -1), (1, -2), free, strict=True):
        if is_free:  # The outermost group is a straight line.
            system[edge, inner], weights[edge, edge] = 1, 2
    return system, weights
