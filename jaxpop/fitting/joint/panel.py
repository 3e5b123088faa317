"""The counts of many places in one layout, and their sum."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxpop.checks.counts import require_one_unit, without_blips
from jaxpop.checks.sums import sums_among
from jaxpop.data.dataset import Data
from jaxpop.data.limits import MAX_AGE
from jaxpop.data.parsing.text import quoted, some
from jaxpop.demography.cohorts import along_cohorts
from jaxpop.errors import InputError
from jaxpop.fitting.places import Places
from jaxpop.observation.rows import SAME_DATE, Rows, sexes_in
from jaxpop.observation.ungrouping import data_grid, is_human, membership, ungrouped
from jaxpop.solvers.grid import Grid

_KEYS = ["year", "year_end", "sex", "age", "age_end"]
# A place that lacks the counts of more ages than these, at one date, has no usable count then.
_OLD, _MOST_MISSING = 85, 0.2
_SAME_SUM = 1e-3


class Panel(NamedTuple):
    """The population of each place at each date, in the layout that most of them have.

    Attributes:
        counts: NaN at a date that a place lacks. Every place has the first and the last.
        is_counted: False where a place has no row of its own, and its count is an estimate.
        left_out: for each other place, why it is not here.
        sums: the names that are sums of places, and those places.
        warnings: for some places, which of their rows were set aside, and why.
    """

    names: tuple[str, ...]
    dates: Float[np.ndarray, " date"]
    groups: Rows
    counts: Float[np.ndarray, "place date group"]
    is_counted: Bool[np.ndarray, "place date group"]
    left_out: dict[str, str]
    sums: dict[str, list[str]]
    warnings: dict[str, str]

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
        grid, found, doubts = grid_of(groups), {}, {}
        for name, rows in tables.items():
            try:
                rows, doubts[name] = without_blips(rows)
                require_one_unit(rows)
                found[name] = _in_layout(rows, dates, groups, grid)
            except InputError as error:
                left_out[name] = str(error)
        _require_two(found, left_out)
        counts, is_counted = (np.array(part) for part in zip(*found.values(), strict=True))
        whole = counts[:, ~np.isnan(counts).any(axis=(0, 2))].reshape(len(counts), -1)
        sums = sums_among(list(found), whole)
        names = [name for name in found if name not in sums]
        _require_two(dict.fromkeys(names), left_out)
        notes += _notes_on_sums(sums, dict(zip(found, counts[:, -1].sum(axis=1), strict=True)))
        kept = [name not in sums for name in found]
        counts, is_counted = counts[kept], is_counted[kept]
        for name, own, known in zip(names, counts[:, -1], is_counted[:, -1], strict=True):
            if (added := own.sum() - tables[name].at(dates[-1]).value.sum()) >= 0.5:
                doubts[name].append(
                    f"It has no count of {(~known).sum()} age groups in {dates[-1]:g}, which are "
                    f"estimated at {added:,.0f} people. If nobody is there, write 0."
                )
        warnings = {name: " ".join(doubts[name]) for name in names if doubts[name]}
        return cls(tuple(names), dates, groups, counts, is_counted, left_out, sums, warnings)

    def filled(self) -> Float[np.ndarray, "place date group"]:
        """`counts`, with each cohort interpolated across the dates that a place lacks."""
        counts = self.counts.copy()
        for own in counts:
            if not (known := ~np.isnan(own[:, 0])).all():
                grid = grid_of(self.groups)
                people = np.array(
                    [ungrouped(self.groups._replace(value=x), grid) for x in own[known]]
                )
                people = along_cohorts(people, self.dates[known], self.dates[~known])
                own[~known] = people.reshape(len(people), -1) @ membership(self.groups, grid).T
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


def _notes_on_sums(sums: dict[str, list[str]], people: dict[str, float]) -> list[str]:
    if not sums:
        return []
    are = "is a sum" if len(sums) == 1 else "are sums"
    notes = [
        f"{some(map(quoted, sums))} {are} of other places, so nobody is counted twice. To forecast "
        "such sums, give the fit's fitted_groups.csv to --groups, or use JointFit.groups."
    ]
    for name, parts in sums.items():
        if abs((summed := sum(people[part] for part in parts)) / people[name] - 1) > _SAME_SUM:
            notes.append(
                f"{quoted(name)} has {people[name]:,.0f} people, and its places {summed:,.0f}."
            )
    return notes


def _require_two(usable: Mapping[str, object], left_out: Mapping[str, str]) -> None:
    if len(usable) < 2:
        why = "".join(f" {name}: {message}" for name, message in list(left_out.items())[:1])
        raise InputError(f"A joint fit needs two usable places or more; got {len(usable)}.{why}")


def _layout(rows: Rows) -> tuple[tuple, ...]:
    return tuple(tuple(column.tolist()) for column in rows[2:5])


def _in_layout(
    rows: Rows, dates: np.ndarray, groups: Rows, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """The counts by date and group, and whether each is a row of the place's or a sum of them."""
    if (
        rows.size == len(dates) * groups.size
        and all(
            np.array_equal(own, np.tile(wanted, len(dates)))
            for own, wanted in zip(rows[2:5], groups[2:5], strict=True)
        )
        and np.allclose(rows.year, np.repeat(dates, groups.size), rtol=0, atol=SAME_DATE)
    ):
        counts = rows.value.reshape(len(dates), -1)
        is_counted = np.ones(counts.shape, bool)
    else:
        counts = np.array([_regrouped(rows.at(date), groups, grid) for date in dates])
        is_counted = np.array([_is_nested(rows.at(date), groups) for date in dates])
    for at in (0, -1):
        if not counts[at].sum() > 0:
            raise InputError(f"It has no whole count in {dates[at]:g}, as the other places do.")
    return counts, is_counted


def _is_nested(rows: Rows, groups: Rows) -> Bool[np.ndarray, " group"]:
    """Whether some of `rows` make up each of `groups` exactly."""
    inside = (rows.age >= groups.age[:, None]) & (rows.age_end <= groups.age_end[:, None])
    inside &= rows.sex == groups.sex[:, None]
    widths = [np.minimum(x.age_end, MAX_AGE) - x.age for x in (rows, groups)]
    return np.isclose(inside @ widths[0], widths[1])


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
