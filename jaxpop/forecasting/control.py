"""Holding a forecast to given figures, by migration."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxpop._numerics import NEGLIGIBLE, ROUNDING, TINY
from jaxpop.data.between_places import as_source
from jaxpop.data.names import find_place, matching, nearest
from jaxpop.data.parsing.text import key, quoted, some
from jaxpop.data.parsing.words.vocabulary import is_total
from jaxpop.data.pipeline import open_table
from jaxpop.data.reading import read_places, read_table
from jaxpop.data.source import Source, Table
from jaxpop.errors import InputError
from jaxpop.observation.rows import SAME_DATE, Rows, for_sexes
from jaxpop.observation.ungrouping import membership
from jaxpop.rates.migration.surface import mobility
from jaxpop.rates.places import ByPlace
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.solution import Solution

# A figure that is missed by this share of its people is not met.
MISSED = 1e-6
_MOST_ROUNDS = 200
# A place with figures of its own takes this little of what the whole must gain or lose.
_HELD = 1e-6
# Migrants go to empty cells as if these people were there; and no cell loses more at a time.
_EMPTY, _MOST_LOST = 1e-6, 0.9
# How alike, from 0 to 1, a label and a place's name must be for the one to be a slip for the other.
_MISSPELT = 0.8


def read_control(
    source: Source, places: tuple[str, ...], groups: Mapping[str, list[str]]
) -> dict[int | None, pd.DataFrame]:
    """The figures of each place by its number, and under None those of the whole.

    The whole is "total", or one of `groups` that holds every place.
    """
    grid = open_table(source, source.name)
    named = (source.options.get("columns") or {}).get("place")
    column = grid.pick(named) if named else grid.find("place")
    if column is None:
        names = (*places, *groups)
        column = next((c for c in grid.columns if _names_places(c.distinct(), names)), None)
    if column is None:
        return {None: read_table(source)}
    if "place" in source.options:
        found = matching(str(source.options["place"]), places)
        return {places.index(found[0]) if len(found) == 1 else None: read_table(source)}
    tables: dict[int | None, pd.DataFrame] = {}
    wholes = [name for name, members in groups.items() if len(members) == len(places)]
    for name, data in read_places(source, by=grid.reference(column)).items():
        if isinstance(data, InputError):
            raise data
        is_whole = is_total(name) or key(name) == "whole" or matching(name, wholes)
        try:
            is_place = matching(name, places) or not is_whole
            at = places.index(find_place(name, places, source.name)) if is_place else None
        except InputError as error:
            raise InputError(f'{error} Call the whole "total".') from None
        table = pd.concat([tables.get(at, data.population), data.population]).drop_duplicates()
        for year in table["year"][table.duplicated(["year", "sex", "age"])]:
            raise InputError(f"{source.name} has two figures for {quoted(name)} in {year:g}.")
        tables[at] = table
    return tables


def _names_places(texts: list[str], places: tuple[str, ...]) -> bool:
    """Whether some of `texts` are places, however badly they are spelt."""
    words = [text for text in texts[:50] if text[:1].isalpha() or " " in text]
    return any(matching(x, places) or nearest(x, places, _MISSPELT) for x in words)


def dated(
    tables: Mapping[int | None, pd.DataFrame],
    name: str,
    origin: float,
    grid: Grid,
    notes: list[str],
) -> dict[int | None, Rows]:
    """The future rows of each table, with the years after `origin` as their `year`."""
    found, moved, past, oldest = {}, False, set(), grid.cells - 1.0
    for place, table in tables.items():
        rows = for_sexes(Rows.of(table), grid.sexes)
        ahead = np.floor(rows.year + SAME_DATE) - math.floor(origin + SAME_DATE)
        moved |= bool((np.abs(origin + ahead - rows.year) > 0.01)[ahead > 0].any())
        past |= set(np.floor(rows.year[ahead <= 0] + SAME_DATE))
        ends = np.where(rows.age_end > oldest, np.inf, rows.age_end)
        rows = Rows(ahead, ahead, rows.sex, np.minimum(rows.age, oldest), ends, rows.value)
        if (rows := rows.where(ahead > 0)).size:
            found[place] = rows.summed()[0]
    if not found:
        raise InputError(f"{name} has no figure for a year after the last counts, of {origin:g}.")
    if past:
        years = some(f"{year:g}" for year in sorted(past))
        notes.append(f"{name}: the figures for {years} are not used. The counts end in {origin:g}.")
    if moved:
        notes.append(f"{name}: each figure is met on the forecast's own day of its year.")
    return found


class Targets(NamedTuple):
    """Figures for some populations, year by year.

    Attributes:
        groups: which cells each group counts.
        goal: the uncontrolled path, scaled by what it misses of the next figure.
        share: of the gap to `goal` that closes in the year: 1 at a figure, and 0 after the last.
    """

    groups: Float[Array, "group cell"]
    goal: Float[Array, "year population group"]
    share: Float[Array, "year population group"]

    @classmethod
    def of(cls, tables: Mapping[int, Rows], free: np.ndarray, grid: Grid) -> "Targets":
        """`free` are the people at the end of each year with no control, by population and cell."""
        keys = {one: None for rows in tables.values() for one in zip(*rows[2:5], strict=True)}
        keys = list(keys or [("total", 0.0, np.inf)])
        sex, age, end = map(np.array, zip(*keys, strict=True))
        groups = membership(Rows(age, age, sex, age, end, age), grid)
        path, number = free @ groups.T + NEGLIGIBLE, {one: at for at, one in enumerate(keys)}
        goal, share = path.copy(), np.zeros_like(path)
        for place, rows in tables.items():
            years = np.unique(rows.year).astype(int)
            for first, year in zip([0, *years[:-1]], years, strict=True):
                own = rows.at(year)
                at = [number[one] for one in zip(*own[2:5], strict=True)]
                goal[first:year, place, at] *= own.value / path[year - 1, place, at]
                share[first:year, place, at] = 1 / np.arange(year - first, 0, -1)[:, None]
        return cls(*map(jnp.asarray, (groups, goal, share)))

    def wanted(self, people: Array, ahead: Array) -> Array:
        now, share = people @ self.groups.T + NEGLIGIBLE, self.share[ahead]
        return now * (self.goal[ahead] / now) ** share

    def gaps(self, people: Array, wanted: Array, active: Array) -> Array:
        return jnp.where(active, wanted - people @ self.groups.T, 0.0)

    def factors(self, gaps: Array, weights: Array) -> Array:
        """What closes `gaps`, for each unit of `weights`."""
        return gaps / (weights @ self.groups.T + TINY) @ self.groups


class Control(NamedTuple):
    places: Targets
    whole: Targets
    mobility: Float[Array, " sex*cell"]

    @classmethod
    def of(cls, tables: Mapping[int | None, Rows], free: np.ndarray, grid: Grid) -> "Control":
        own = {place: rows for place, rows in tables.items() if place is not None}
        whole = {0: tables[None]} if None in tables else {}
        targets = Targets.of(own, free, grid), Targets.of(whole, free.sum(1, keepdims=True), grid)
        return cls(*targets, jnp.tile(mobility(grid.ages()), len(grid.sexes)))

    def first(self, years: int) -> "Control":
        places, whole = (x._replace(goal=x.goal[:years], share=x.share[:years]) for x in self[:2])
        return self._replace(places=places, whole=whole)

    def met(self, year: Solution, ahead: Array) -> tuple[Solution, dict[str, Array]]:
        """The year with the migrants that its figures need, and their number."""
        people = year.population
        added = self._migrants(people.reshape(-1, *people.shape[-2:]), ahead).reshape(people.shape)
        people, moved = people + added, year.net_migration + added
        year = replace(year, population=people, total=people.sum(), net_migration=moved)
        return year, {"control_migration": added.sum(axis=(-2, -1))}

    def missed(self, people: Array, ahead: Array) -> Array:
        """The largest gap to a figure of this year, as a share of the people that it is for."""
        flat = people.reshape(-1, len(self.mobility))
        sizes = [
            jnp.abs(x.gaps(own, x.goal[ahead], x.share[ahead] == 1))
            / own.sum(axis=1, keepdims=True)
            for x, own in ((self.places, flat), (self.whole, flat.sum(axis=0, keepdims=True)))
        ]
        return jnp.maximum(sizes[0].max(), sizes[1].max())

    def _migrants(self, people: ByPlace, ahead: Array) -> ByPlace:
        """Those who must come or go by the year's end, with the usual ages of migrants."""
        places, whole, start = self.places, self.whole, people.reshape(len(people), -1)
        mobile = self.mobility[None]
        own, total = places.wanted(start, ahead), whole.wanted(start.sum(0, keepdims=True), ahead)
        free = jnp.where(places.share[ahead].any(axis=1, keepdims=True), _HELD, 1.0)

        def raked(flat: Array, least: float) -> Array:
            gaps = whole.gaps(flat.sum(0, keepdims=True), total, whole.share[ahead] > least)
            weights = (flat + _EMPTY) * mobile * free
            change = weights * whole.factors(gaps, weights.sum(axis=0, keepdims=True))
            flat = flat + jnp.maximum(change, -_MOST_LOST * flat)
            gaps, weights = (
                places.gaps(flat, own, places.share[ahead] > least),
                (flat + _EMPTY) * mobile,
            )
            return flat + jnp.maximum(weights * places.factors(gaps, weights), -_MOST_LOST * flat)

        def is_going(state: tuple[Array, Array]) -> Array:
            return (state[1] < _MOST_ROUNDS) & (self.missed(state[0], ahead) > ROUNDING)

        # Figures of this very year come before the way to later ones.
        first = raked(start, 0.0), jnp.array(0)
        flat, _ = jax.lax.while_loop(is_going, lambda x: (raked(x[0], 0.99), x[1] + 1), first)
        return (flat - start).reshape(people.shape)


def figures_of(table: Table | Source, place: str | None) -> dict[int | None, pd.DataFrame]:
    """Those of one population: all the rows, or those of its `place` where there are several."""
    try:
        return {None: read_table(as_source(table))}
    except InputError:
        if place is None or "place" in as_source(table).options:
            raise
    return {None: read_table(as_source(table), place=place)}
