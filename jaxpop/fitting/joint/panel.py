"""The counts of many places in one layout, and their sum."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxpop.data.dataset import Data
from jaxpop.errors import InputError
from jaxpop.fitting.places import Places
from jaxpop.observation.rows import SAME_DATE, Rows, sexes_in
from jaxpop.observation.ungrouping import data_grid, is_human, membership, ungrouped
from jaxpop.solvers.grid import Grid

_KEYS = ["year", "year_end", "sex", "age", "age_end"]
# A total that is this near the sum of all the other places is taken to be that sum.
_SAME_SUM = 1e-3
# A place that lacks the counts of more ages than these, at one date, has no usable count then.
_OLD, _MOST_MISSING = 85, 0.2


class Panel(NamedTuple):
    """The population of each place at each date, in the layout that most of them have.

    Attributes:
        counts: NaN at a date that a place lacks. Every place has the first and the last.
        left_out: for each other place, why it is not here.
    """

    names: tuple[str, ...]
    dates: Float[np.ndarray, " date"]
    groups: Rows
    counts: Float[np.ndarray, "place date group"]
    left_out: dict[str, str]

    @classmethod
    def of(cls, places: Places, notes: list[str]) -> "Panel":
        left_out = {name: str(one) for name, one in places.items() if isinstance(one, InputError)}
        for name, one in places.items():
            if not isinstance(one, Data | InputError):
                raise InputError(f"{name} needs data from read_places; got {type(one).__name__}.")
        tables = {name: Rows.of(x.population) for name, x in places.items() if isinstance(x, Data)}
        _require_two(tables, left_out)
        seen = Counter(date for rows in tables.values() for date in np.unique(rows.year).tolist())
        dates = np.array(sorted(date for date, times in seen.items() if 2 * times >= len(tables)))
        if len(dates) < 2:
            raise InputError("A joint fit needs most places counted on the same two dates or more.")
        last = [rows.at(dates[-1]) for rows in tables.values()]
        layouts = Counter(map(_layout, last))
        usual = max(layouts, key=lambda layout: (layouts[layout], len(layout[1])))
        groups = next(rows for rows in last if _layout(rows) == usual)
        grid = grid_of(groups)

        counts = {}
        for name, rows in tables.items():
            try:
                counts[name] = _in_layout(rows, dates, groups, grid)
            except InputError as error:
                left_out[name] = str(error)
        totals = {name: own[[0, -1]].sum(axis=1) for name, own in counts.items()}
        if len(totals) > 2:
            largest = max(totals, key=lambda name: totals[name].sum())
            if np.allclose(2 * totals[largest], sum(totals.values()), rtol=_SAME_SUM / 2, atol=0):
                notes.append(
                    f'"{largest}" is the sum of the other places, so it is not one of them.'
                )
                del counts[largest]
        _require_two(counts, left_out)
        return cls(tuple(counts), dates, groups, np.array(list(counts.values())), left_out)

    def filled(self) -> Float[np.ndarray, "place date group"]:
        """`counts`, with straight lines across the dates that a place lacks."""
        counts = self.counts.copy()
        for own in counts:
            if not (known := ~np.isnan(own[:, 0])).all():
                weights = [np.interp(self.dates, self.dates[known], x) for x in np.eye(known.sum())]
                own[:] = np.transpose(weights) @ own[known]
        return counts

    def table(self, values: Float[np.ndarray, "date group"]) -> pd.DataFrame:
        keys = {name: np.tile(getattr(self.groups, name), len(self.dates)) for name in _KEYS[2:]}
        year = np.repeat(self.dates, self.groups.size)
        return pd.DataFrame({"year": year, **keys, "value": values.ravel()})


def grid_of(groups: Rows) -> Grid:
    grid = data_grid(groups, (), sexes_in(groups), human=None)
    if not (is_human(grid) and grid.width == 1 and len(np.unique(groups.age)) > 3):
        raise InputError("A joint fit needs people counted by age, in groups of whole years.")
    if grid.sexes == ("male",):
        raise InputError("A joint fit needs the women too, whose children fill each place.")
    return grid


def summed_flows(places: Mapping[str, Data], notes: list[str]) -> dict[str, pd.DataFrame]:
    """The whole's deaths, births and net migration, in the years that every place has them."""
    found = {}
    for kind in ("deaths", "births", "net_migration"):
        tables = [table for data in places.values() if (table := getattr(data, kind)) is not None]
        if not tables:
            continue
        table = pd.concat(tables, keys=range(len(tables)), names=["place"]).reset_index("place")
        table = table.loc[table.groupby("year")["place"].transform("nunique") == len(places)]
        if table.empty:
            notes.append(f"Only some places have {kind.replace('_', ' ')}, so the whole has none.")
            continue
        total = table.groupby(_KEYS, as_index=False)[["value"]].sum()
        ends = total.groupby(["year", "sex"])["age_end"].shift()
        if (total["age"] < ends).any() or total["sex"].nunique() == 3:
            # The places' groups differ, so only their totals add up.
            total = table.groupby(_KEYS[:2], as_index=False)[["value"]].sum()
            total = total.assign(sex="total", age=0.0, age_end=np.inf)
        found[kind] = total.loc[:, ["year", "sex", "age", "age_end", "value", "year_end"]]
    unused = {kind for data in places.values() for kind in data.tables() | data.estimates()}
    if unused := sorted(unused - {"population", "deaths", "births", "net_migration"}):
        notes.append(
            f"A joint fit does not use {', '.join(unused).replace('_', ' ')} by place. Give such "
            "tables for the whole, and moves between the places as moves."
        )
    return found


def _require_two(usable: Mapping[str, object], left_out: Mapping[str, str]) -> None:
    if len(usable) < 2:
        why = "".join(f" {name}: {message}" for name, message in list(left_out.items())[:1])
        raise InputError(f"A joint fit needs two usable places or more; got {len(usable)}.{why}")


def _layout(rows: Rows) -> tuple[tuple, ...]:
    return tuple(tuple(column.tolist()) for column in rows[2:5])


def _in_layout(rows: Rows, dates: np.ndarray, groups: Rows, grid: Grid) -> np.ndarray:
    if (
        rows.size == len(dates) * groups.size
        and all(
            np.array_equal(own, np.tile(wanted, len(dates)))
            for own, wanted in zip(rows[2:5], groups[2:5], strict=True)
        )
        and np.allclose(rows.year, np.repeat(dates, groups.size), rtol=0, atol=SAME_DATE)
    ):
        counts = rows.value.reshape(len(dates), -1)
    else:
        counts = np.array([_regrouped(rows.at(date), groups, grid) for date in dates])
    for at in (0, -1):
        if not counts[at].sum() > 0:
            raise InputError(f"It has no whole count in {dates[at]:g}, as the other places do.")
    return counts


def _regrouped(rows: Rows, groups: Rows, grid: Grid) -> np.ndarray:
    """One date's counts in other groups. Rows that are missing among the oldest are zeros."""
    if rows.size == 0 or sexes_in(rows) != grid.sexes:
        return np.full(groups.size, np.nan)
    oldest = grid.cells - 1.0
    rows = rows._replace(
        age=np.minimum(rows.age, oldest),
        age_end=np.where(rows.age_end > oldest, np.inf, rows.age_end),
    ).summed()[0]
    missing = membership(rows, grid).sum(axis=0).reshape(len(grid.sexes), -1) == 0
    if missing[:, :_OLD].mean() > _MOST_MISSING:
        return np.full(groups.size, np.nan)
    people = np.where(missing & (grid.ages() > _OLD), 0.0, ungrouped(rows, grid))
    return membership(groups, grid) @ people.ravel()
