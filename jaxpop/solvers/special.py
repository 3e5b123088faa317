"""A step in which special populations keep their ages, as students, prisoners and soldiers do."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpop._numerics import NEGLIGIBLE
from jaxpop.solvers.solution import Flows


class Held(NamedTuple):
    """The special people at each whole year from `origin`. The last year holds on."""

    origin: Array
    people: Float[Array, "year *place sex cell"]

    def at(self, time: Array) -> Float[Array, "*place sex cell"]:
        since = jnp.clip(time - self.origin, 0, last := len(self.people) - 1)
        year, people = jnp.floor(since).astype(int), jnp.asarray(self.people)
        return people[year] + (since - year) * (people[jnp.minimum(year + 1, last)] - people[year])


def holding_apart(
    step: Callable[[Array], tuple[Array, Flows]], people: Array, before: Array, after: Array
) -> tuple[Array, Flows]:
    """Households take the `step`. The others die as they do, and migration replaces them."""
    before = jnp.minimum(before, people)
    households, flows = step(people - before)
    hazard = flows.deaths / ((people - before + households) / 2 + NEGLIGIBLE)
    deaths = jnp.minimum(hazard, 1) * before
    aged = jnp.roll(before.at[..., -1].set(0), 1, axis=-1).at[..., -1].add(before[..., -1])
    return households + after, flows._replace(
        deaths=flows.deaths + deaths, net_migration=flows.net_migration + after - aged + deaths
    )
