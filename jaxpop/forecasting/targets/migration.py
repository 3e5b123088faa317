"""Holding a forecast to given people or net migrants. Migration gives way."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxpop._numerics import NEGLIGIBLE, ROUNDING, TINY
from jaxpop.observation.rows import Rows, for_sexes
from jaxpop.observation.ungrouping import membership
from jaxpop.rates.migration.surface import mobility
from jaxpop.solvers.grid import Grid

Flat = Float[Array, "population sex*cell"]

# A figure that is missed by this share of its people is not met.
MISSED = 1e-6
_MOST_ROUNDS = 200
# A place with figures of its own takes this little of what the whole must gain or lose.
_HELD = 1e-6
# Migrants go to empty cells as if these people were there; and no cell loses more at a time.
_EMPTY, MOST_LOST = 1e-6, 0.9


def on_grid(rows: Rows, grid: Grid) -> Rows:
    """The rows of this population's sexes, with those of its open cell added up."""
    rows, oldest = for_sexes(rows, grid.sexes), (grid.cells - 1) * grid.width
    ends = np.where(rows.age_end > oldest, np.inf, rows.age_end)
    return rows._replace(age=np.minimum(rows.age, oldest), age_end=ends).summed()[0]


class Targets(NamedTuple):
    """Figures for some populations, year by year.

    Attributes:
        groups: which cells each group counts.
        goal: for people, the free path, scaled by what it misses of the next figure.
        share: of the gap to `goal` that closes in the year: 1 at a figure, and 0 after the last.
        is_flow: whether a population's goals are net migrants, and not people.
        reacts: 1 if a flow is met whatever the year's own migration; 0 if `goal` is added to that.
    """

    groups: Float[Any, "group cell"]
    goal: Float[Any, "year population group"]
    share: Float[Any, "year population group"]
    is_flow: Bool[Any, "population 1"]
    reacts: Float[Any, ""]

    @classmethod
    def of(
        cls, people: Mapping[int, Rows], flows: Mapping[int, Rows], free: np.ndarray, grid: Grid
    ) -> "Targets":
        """`free` are the people at the end of each year with no figures, by population and cell.

        `people` are dated by the years from the start. `flows` have rows for every year.
        """
        tables = (*people.values(), *flows.values())
        keys = list({one: None for rows in tables for one in zip(*rows[2:5], strict=True)})
        sex, age, end = map(np.array, zip(*(keys or [("total", 0.0, np.inf)]), strict=True))
        groups = membership(Rows(age, age, sex, age, end, age), grid)
        path, number = free @ groups.T + NEGLIGIBLE, {one: at for at, one in enumerate(keys)}
        goal, share = path.copy(), np.zeros_like(path)

        def numbers(rows: Rows) -> list[int]:
            return [number[one] for one in zip(*rows[2:5], strict=True)]

        for place, rows in people.items():
            years = np.unique(rows.year).astype(int)
            for first, year in zip([0, *years[:-1]], years, strict=True):
                at = numbers(own := rows.at(year))
                goal[first:year, place, at] *= own.value / path[year - 1, place, at]
                share[first:year, place, at] = 1 / np.arange(year - first, 0, -1)[:, None]
        for place, rows in flows.items():
            where = rows.year.astype(int), place, numbers(rows)
            goal[where], share[where] = rows.value, 1
        is_flow = np.isin(np.arange(free.shape[1]), list(flows))[:, None]
        return cls(groups, goal, share, is_flow, np.ones(()))

    def wanted(self, people: Flat, net: Flat, ahead: Array) -> Float[Array, "population group"]:
        now, goal, share = people @ self.groups.T + NEGLIGIBLE, self.goal[ahead], self.share[ahead]
        level = now * (jnp.where(self.is_flow, now, goal) / now) ** share
        return level + jnp.where(self.is_flow, goal - self.reacts * net @ self.groups.T, 0) * share

    def gaps(self, people: Flat, wanted: Array, active: Array) -> Array:
        return jnp.where(active, wanted - people @ self.groups.T, 0.0)

    def factors(self, gaps: Array, weights: Flat) -> Flat:
        """What closes `gaps`, for each unit of `weights`."""
        return gaps / (weights @ self.groups.T + TINY) @ self.groups

    def with_flows(self, migrants: np.ndarray, reacts: bool) -> "Targets":
        """With these `migrants`, by year, population and cell, as the goals of its flows."""
        goal = np.where(self.is_flow, migrants @ self.groups.T, self.goal)
        return self._replace(goal=goal, reacts=np.asarray(float(reacts)))


class Control(NamedTuple):
    places: Targets
    whole: Targets
    mobility: Float[Any, " sex*cell"]

    @classmethod
    def of(
        cls,
        people: Mapping[int | None, Rows],
        flows: Mapping[int | None, Rows],
        free: np.ndarray,
        grid: Grid,
    ) -> "Control":
        own = [{at: x for at, x in given.items() if at is not None} for given in (people, flows)]
        whole = [{0: given[None]} if None in given else {} for given in (people, flows)]
        return cls(
            Targets.of(own[0], own[1], free, grid),
            Targets.of(whole[0], whole[1], free.sum(axis=1, keepdims=True), grid),
            np.tile(mobility(grid.ages()), len(grid.sexes)),
        )

    def first(self, years: int) -> "Control":
        places, whole = (x._replace(goal=x.goal[:years], share=x.share[:years]) for x in self[:2])
        return self._replace(places=places, whole=whole)

    def with_flows(self, migrants: Any, reacts: bool) -> "Control":
        """Net migration is these `migrants` if it `reacts`; or else they are added to it."""
        own = np.reshape(migrants, (len(migrants), -1, len(self.mobility)))[: len(self.whole.goal)]
        whole = self.whole.with_flows(own.sum(axis=1, keepdims=True), reacts)
        return self._replace(places=self.places.with_flows(own, reacts), whole=whole)

    def migrants(self, people: Array, net: Array, ahead: Array) -> tuple[Array, Array]:
        """Those who must come or go by the year's end, with the usual ages of migrants.

        Also the largest gap that is left to a figure, as a share of the people that it is for.
        """
        places, whole, mobile = jax.tree.map(jnp.asarray, self)
        start, net = (values.reshape(-1, len(mobile)) for values in (people, net))
        own = places.wanted(start, net, ahead)
        total = whole.wanted(*(x.sum(axis=0, keepdims=True) for x in (start, net)), ahead)
        free = jnp.where(places.share[ahead].any(axis=1, keepdims=True), _HELD, 1.0)

        def raked(flat: Flat, least: float) -> Flat:
            gaps = whole.gaps(flat.sum(0, keepdims=True), total, whole.share[ahead] > least)
            weights = (flat + _EMPTY) * mobile[None] * free
            change = weights * whole.factors(gaps, weights.sum(axis=0, keepdims=True))
            flat = flat + jnp.maximum(change, -MOST_LOST * flat)
            gaps = places.gaps(flat, own, places.share[ahead] > least)
            weights = (flat + _EMPTY) * mobile[None]
            return flat + jnp.maximum(weights * places.factors(gaps, weights), -MOST_LOST * flat)

        def missed(flat: Flat) -> Array:
            parts = (places, flat, own), (whole, flat.sum(axis=0, keepdims=True), total)
            sizes = (
                jnp.abs(x.gaps(now, wanted, x.share[ahead] == 1)) / now.sum(axis=1, keepdims=True)
                for x, now, wanted in parts
            )
            return jnp.maximum(*(size.max() for size in sizes))

        def is_going(state: tuple[Array, Array]) -> Array:
            return (state[1] < _MOST_ROUNDS) & (missed(state[0]) > ROUNDING)

        # Figures of this very year come before the way to later ones.
        first = raked(start, 0.0), jnp.array(0)
        flat, _ = jax.lax.while_loop(is_going, lambda x: (raked(x[0], 0.99), x[1] + 1), first)
        return (flat - start).reshape(people.shape), missed(flat)
