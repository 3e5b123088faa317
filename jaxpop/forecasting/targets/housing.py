"""Households, and the migrants that new dwellings draw. docs/planning.md has the equation."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxpop._numerics import NEGLIGIBLE, TINY
from jaxpop.errors import InputError
from jaxpop.fitting.components import Accounts
from jaxpop.forecasting.answers.derived import in_force, rates_in_groups
from jaxpop.forecasting.targets.migration import MOST_LOST
from jaxpop.forecasting.targets.tables import Assumed
from jaxpop.forecasting.targets.years import years_ahead
from jaxpop.observation.rows import SAME_DATE, Rows
from jaxpop.priors import learned
from jaxpop.rates.migration.surface import mobility
from jaxpop.solvers.grid import Grid

NAMES = ("dwellings", "completions", "households", "headship")
INDICATORS = ("households", "dwellings_needed")

# In England's census of 2011, this share of dwellings had usual residents.
_OCCUPIED = 0.957
# A stock moves the standard headship by at most this factor. The rest is vacancy or crowding.
_MOST_SCALED = 1.2
# No place has more households than this to a dwelling, or fewer than that.
_FULLEST, _EMPTIEST = 2.0, 0.1
# A stock that changes by more than this factor in a year is more likely a slip.
_BOLD = 1.25
# Occupancy returns towards what it was so many years before the last count.
_NORMAL_AGO = 5


class Response(NamedTuple):
    """How population follows dwellings. `fits/priors/housing.py` learns it.

    Attributes:
        follows: the share of a year's growth in dwellings, beyond the trend's need, that is filled.
        returns: the share of the gap to the normal occupancy that closes in a year.
        from_neighbours: the share of those who come that the other places give up.
        follows_noise: the standard deviation of `follows` in a place.
        own_noise: that of a lasting yearly drift in its occupancy.
        shared_noise: that of one which all places have.
    """

    follows: Any
    returns: Any
    from_neighbours: Any
    follows_noise: Any
    own_noise: Any
    shared_noise: Any


class Housing(NamedTuple):
    """What turns people into households, and dwellings into migrants.

    Attributes:
        headship: households per person at each date, for all places or for each.
        scale: on that, which sets it to the base year.
        occupancy: households per dwelling in the base year.
        stock: the log of the dwellings at each date.
        is_planned: 1 in a year for which they are given.
        normal: the log of the occupancy towards which a place returns.
        arrivals: the ages of those who move into growing places.
    """

    headship: Float[Any, "year+1 #place sex cell"]
    scale: Float[Any, " place"]
    occupancy: Float[Any, " place"]
    stock: Float[Any, "year+1 place"]
    is_planned: Float[Any, "year place"]
    normal: Float[Any, " place"]
    arrivals: Float[Any, " cell"]
    mobility: Float[Any, " cell"]
    response: Response

    @classmethod
    def of(
        cls,
        assumed: Assumed,
        past: Accounts,
        names: Sequence[str | None],
        grid: Grid,
        years: int,
        notes: list[str],
    ) -> "Housing":
        """`names` are the places, or None alone for one population."""
        origin, coefficients = past.dates[-1], learned.housing()
        dates, ages = origin + np.arange(years + 1), np.arange(grid.cells)
        for name in NAMES[:3]:
            if name in assumed and None in assumed[name].tables and None not in names:
                if len(assumed[name].tables) == 1:
                    raise InputError(
                        f"{assumed[name].source}: for places, {name} need a place column."
                    )
                notes.append(f"{assumed[name].source}: the rows of the total are not used.")
        headship, is_standard = _headship(assumed, names, grid, dates)
        counted = (past.people * headship[:1]).sum(axis=(2, 3)) + NEGLIGIBLE
        then, now = counted[-min(_NORMAL_AGO + 1, len(counted))], counted[-1]
        scale, occupancy = np.ones(len(names)), np.full(len(names), np.nan)
        stock, is_planned = np.zeros((years + 1, len(names))), np.zeros((years, len(names)))
        normal = np.zeros(len(names))
        for at, name in enumerate(names):
            whom = f" in {name}" * (name is not None)
            given, built, households = (_totals(assumed, x, name) for x in NAMES[:3])
            if households is not None:
                near = np.abs(households.year - origin).argmin()
                scale[at] = households.value[near] / np.interp(
                    households.year[near], past.dates, counted[:, at]
                )
                if not 0.5 < scale[at] < 2:
                    raise InputError(
                        f"{assumed['households'].source} has {households.value[near]:,.0f} "
                        f"households{whom}, and headship gives {now[at]:,.0f}. Check its --units."
                    )
            if given is None and built is None:
                continue
            base = now[at] * scale[at] / _OCCUPIED
            if given is not None:
                base = _base_stock(given, origin, now[at], assumed["dwellings"].source, whom)
                if is_standard[at] and households is None:
                    scale[at] = np.clip(_OCCUPIED * base / now[at], 1 / _MOST_SCALED, _MOST_SCALED)
            occupancy[at] = now[at] * scale[at] / base
            source = assumed["dwellings" if built is None else "completions"].source
            own, is_planned[:, at] = _planned(given, built, base, dates, source, whom, notes)
            stock[:, at], normal[at] = np.log(own), math.log(occupancy[at])
            before = past.dates[-min(_NORMAL_AGO + 1, len(counted))]
            if given is not None and given.year[0] < before + 1:
                normal[at] = math.log(
                    then[at] * scale[at] / np.interp(before, given.year, given.value)
                )
        occupancy[np.isnan(occupancy)] = _OCCUPIED
        response = Response(*(np.asarray(coefficients[name]) for name in Response._fields))
        if len(names) == 1:
            response = response._replace(from_neighbours=np.zeros(()))
        if any(assumed[name].fixed for name in NAMES[:2] if name in assumed):
            response = Response(np.ones(()), *[np.zeros(())] * 5)
        arrivals = np.array(coefficients["arrivals"])
        arrivals = np.pad(arrivals, (0, grid.cells))[ages]
        return cls(
            *(headship, scale, occupancy, stock, is_planned, normal),
            *(arrivals / arrivals.sum(), mobility(grid.ages()), response),
        )

    def households(self, people: Array, date: Any) -> Float[Array, "*date place"]:
        """Of the `people` by place who need dwellings, at the date with this number."""
        return (people * jnp.asarray(self.headship)[date]).sum(axis=(-2, -1)) * jnp.broadcast_to(
            self.scale, people.shape[:-2]
        )

    def migrants(self, before: Array, after: Array, ahead: Array, noise: Array) -> Array:
        """Those whom a year's dwellings add to the people `after` it, or take from them.

        `noise` has three normal numbers for each place. The last is the same in all.
        """
        follows, returns, from_neighbours, *spreads = self.response
        first, last = (
            self.households(x, ahead + n) + NEGLIGIBLE for n, x in enumerate((before, after))
        )
        stock, noise = jnp.asarray(self.stock), noise * jnp.stack(spreads)[None]
        unmet = stock[ahead + 1] - stock[ahead] - jnp.log(last / first)
        crowded = jnp.log(first) - stock[ahead] - self.normal
        change = (follows + noise[:, 0]) * unmet - returns * crowded + noise[:, 1] + noise[:, 2]
        gain = last * jnp.expm1(change * jnp.asarray(self.is_planned)[ahead])
        leavers = after * self.mobility[None, None]
        ages = jnp.where(gain[:, None, None] > 0, self.arrivals[None, None], leavers)
        own = ages * (gain / (self.households(ages, ahead + 1) + TINY))[:, None, None]
        others = after / (after.sum(axis=0, keepdims=True) + TINY)
        moved = own - from_neighbours * own.sum(axis=0, keepdims=True) * others
        return jnp.maximum(moved, -MOST_LOST * after)


def _headship(
    assumed: Assumed, names: Sequence[str | None], grid: Grid, dates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By date, and for all places or each; and whether each has the standard one."""
    standard = np.array(learned.housing()["headship"])
    standard = standard[np.minimum(np.arange(grid.cells), len(standard) - 1)]
    standard = np.broadcast_to(standard, (len(dates), len(grid.sexes), grid.cells))
    tables = assumed["headship"].tables if "headship" in assumed else {}

    def of(table: pd.DataFrame | None) -> np.ndarray:
        if table is None:
            return standard
        rows, source = Rows.of(table), assumed["headship"].source
        if not 0 < rows.value.max() <= 1:
            raise InputError(
                f"{source}: headship is households per person, up to 1; got {rows.value.max():g}. "
                "For percentages, give --units percent."
            )
        years, rates = rates_in_groups(rows, source, grid.sexes, np.arange(grid.cells + 1.0))
        return rates[in_force(years, dates)]

    own = [tables.get(name, tables.get(None)) for name in names]
    each = own if set(tables) - {None} else own[:1]
    return np.stack(list(map(of, each)), axis=1), np.array([table is None for table in own])


def _totals(assumed: Assumed, name: str, place: str | None) -> Rows | None:
    if name not in assumed or (table := assumed[name].tables.get(place)) is None:
        return None
    rows = Rows.of(table)
    return rows._replace(sex=np.full(rows.size, "total")).all_ages()


def _base_stock(given: Rows, origin: float, households: float, source: str, whom: str) -> float:
    """The dwellings at the last count. Within a year of the table's ends, its line runs on."""
    hint = "If these are new homes in each year, assume them as completions."
    if households / (near := given.value[np.abs(given.year - origin).argmin()] + TINY) > _FULLEST:
        raise InputError(
            f"{source} has {near:,.0f} dwellings{whom}, which has about {households:,.0f} "
            f"households. {hint}"
        )
    if households / near < _EMPTIEST or not given.value.min() > 0:
        raise InputError(
            f"{source} has {given.value.min():,.0f} to {given.value.max():,.0f} dwellings{whom}, "
            f"which has about {households:,.0f} households. Check its --units."
        )
    if given.year[0] > origin + 1 + SAME_DATE or (given.size == 1 and given.year[0] > origin + 0.5):
        raise InputError(
            f"{source} starts in {given.year[0]:g}{whom}. It needs the dwellings at the last count "
            f"too, in {origin:g}, to show how many are new."
        )
    ends = slice(2) if origin < given.year[0] else slice(-2, None)
    if given.size == 1 or given.year[0] <= origin <= given.year[-1]:
        return float(np.interp(origin, given.year, given.value))
    return float(np.polyval(np.polyfit(given.year[ends] - origin, given.value[ends], 1), 0))


def _planned(
    given: Rows | None,
    built: Rows | None,
    base: float,
    dates: np.ndarray,
    source: str,
    whom: str,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The dwellings at each date, and whether each year's are given. Completions follow a stock."""
    added, is_planned = np.zeros(len(dates) - 1), np.zeros(len(dates) - 1, bool)
    if given is not None and (later := given.where(given.year > dates[0] + SAME_DATE)).size:
        year, value = np.append(dates[0], later.year), np.append(base, later.value)
        slope = np.diff(value)[-1] / np.diff(year)[-1]
        stock = np.interp(dates, year, value) + slope * np.maximum(dates - year[-1], 0)
        is_planned = dates[:-1] + 0.5 < year[-1] + SAME_DATE
        added = np.diff(stock) * is_planned
    if built is not None:
        rows = years_ahead(pd.DataFrame(built._asdict()), dates[0], is_count=True)
        rows = rows.where(rows.year >= is_planned.sum())
        for gap in rows.year[:-1][np.diff(rows.year) > 1]:
            raise InputError(
                f"{source} has no completions{whom} for {math.floor(dates[0]) + gap + 1:g}. Write "
                "0 if there are none, or give a period's with year_end."
            )
        rows = rows.where(rows.year < len(added))
        added[rows.year.astype(int)], is_planned[rows.year.astype(int)] = rows.value, True
    stock = base + np.append(0, np.cumsum(added))
    if stock.min() <= 0:
        raise InputError(f"{source} demolishes more dwellings{whom} than there are.")
    for at in np.flatnonzero(np.abs(np.diff(np.log(stock))) > math.log(_BOLD))[:1]:
        notes.append(
            f"Warning: {source} takes the dwellings{whom} from {stock[at]:,.0f} to "
            f"{stock[at + 1]:,.0f} in one year, {dates[at]:g}."
        )
    return stock, is_planned
