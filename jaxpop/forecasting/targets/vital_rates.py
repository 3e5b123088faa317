"""Meeting given levels or schedules of mortality and fertility.

Each year's rates get a factor, which Newton's method finds on the central forecast. The figures
that it meets are those that the forecast reports.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import exprel

from jaxpop._numerics import SLIGHT, TINY
from jaxpop.errors import InputError
from jaxpop.forecasting.targets.adjustments import WHOLE, Adjustments, Tabulated
from jaxpop.forecasting.targets.migration import on_grid
from jaxpop.forecasting.targets.years import line
from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import membership
from jaxpop.solvers.grid import Grid

Schedule = Float[np.ndarray, "*year sex cell"]

RATE_OF = {
    "mortality": "mortality",
    "life_expectancy": "mortality",
    "fertility": "fertility",
    "total_fertility": "fertility",
}
MISSED = 1e-3
"""A figure that is missed by this share is not met."""

_LIMITS = {"life_expectancy": (15.0, 120.0, "years"), "total_fertility": (0.0, 10.0, "children")}
# A figure that is further than this factor from the last fitted one gets a warning.
_BOLD = {"life_expectancy": 1.3, "total_fertility": 2.5}
# A rate below this has no pattern worth keeping, so a given one is added in its place.
_FAINT = 1e-5
_MOST_RUNS, _MOST_SCALINGS, _NEWTON_STEPS = 12, 60, 4


@dataclass(frozen=True)
class Target:
    """One row's rows of one table. `people` are its own at the start, and `last` its rates."""

    name: str
    source: str
    whom: str
    row: int
    rows: Rows
    people: Schedule
    last: Schedule

    @property
    def rate(self) -> str:
        return RATE_OF[self.name]


def lived(hazard: Schedule, years: float) -> Schedule:
    """The life table's person-years in cells that take `years` to cross. The last is open."""
    alive = np.exp(-(np.cumsum(hazard, axis=-1) - hazard) * years)
    return alive * np.concatenate(
        [years * exprel(-years * hazard[..., :-1]), 1 / hazard[..., -1:]], -1
    )


def _level(rate: str, rates: Schedule, weights: Schedule, grid: Grid) -> np.ndarray:
    """Total fertility; or the life expectancy of the sexes, taken together with these weights."""
    if rate == "fertility":
        return rates.sum(axis=(-2, -1)) * grid.step
    return lived((rates * weights).sum(axis=-2) / weights.sum(axis=-2), grid.step).sum(axis=-1)


def _levels(target: Target, grid: Grid, years: int, notes: list[str]) -> dict[str, tuple]:
    """For each indicator that `target` sets: its goal by year, and which sexes it is of."""
    rows, found = target.rows.where(target.rows.age == 0), {}
    if target.rate == "fertility":
        rows = target.rows._replace(sex=np.full(target.rows.size, "total"))
    by_sex = [sex for sex in grid.sexes if sex != "total" and sex in rows.sex]
    for sex in by_sex or ["total"]:
        own, (least, most, unit) = rows.where(rows.sex == sex), _LIMITS[target.name]
        text = f"{target.source}: the {target.name.replace('_', ' ')} of {target.whom}"
        if not own.size or len(np.unique(own.year)) < own.size:
            raise InputError(f"{text} needs one figure a year, at birth and of its sexes.")
        for value in own.value[(own.value <= least) | (own.value > most)]:
            raise InputError(f"{text} is {least:g} to {most:g} {unit}; got {value:g}.")
        mask = np.array([sex in ("total", one) for one in grid.sexes][: len(target.last)])[:, None]
        last = _level(target.rate, target.last, (target.people + SLIGHT) * mask, grid)
        for value in own.value[np.abs(np.log(own.value / last)) > np.log(_BOLD[target.name])][:1]:
            notes.append(f"Warning: {text} is to be {value:g}, and was last {last:.3g}.")
        name = target.name + f"_{sex}" * (sex != "total" and len(grid.sexes) == 2)
        found[name] = line(own, lambda one: one.value[0], last, years), mask
    return found


def _schedule(target: Target, free: Schedule, grid: Grid) -> Schedule:
    """The rates by year and cell. Within a given group they keep the pattern of the `free` ones."""
    rows, is_mortality = target.rows, target.rate == "mortality"
    sexes = grid.sexes if is_mortality else ("female",)
    by_sex = np.isin(rows.sex, sexes)
    rows = rows.where(by_sex if by_sex.any() else rows.sex == "total")
    if not rows.size or ((rows.age == 0) & np.isinf(rows.age_end)).any():
        raise InputError(
            f"{target.source}: the {target.name} of {target.whom} needs rates by age, for its "
            "sexes. For one figure a year, assume life_expectancy or total_fertility."
        )
    cells = grid._replace(sexes=sexes)
    rows = rows if len(sexes) == 2 else rows._replace(sex=np.full(rows.size, sexes[0]))
    # Where no death rate is given, the forecast's own stands.
    given = membership(on_grid(rows, cells), cells).any(axis=0).reshape(free.shape[1:]) | (
        not is_mortality
    )

    def in_cells(own: Rows) -> Schedule:
        rates = free[min(int(own.year[0]), len(free) - 1)] + _FAINT**2
        own = _with_open_cell(own, grid) if is_mortality else on_grid(own, cells)
        shares = membership(own, cells)
        covered = shares.sum(axis=0)
        for _ in range(_MOST_SCALINGS):
            weights = (lived(rates, grid.step) if is_mortality else np.ones_like(rates)).ravel()
            means = shares @ (weights * rates.ravel()) / (shares @ weights + TINY)
            factors = (own.value + _FAINT**2) / (means + TINY) @ shares / (covered + TINY)
            factors = np.where(covered > 0, factors, 1.0).reshape(rates.shape)
            rates = rates * factors
            if np.abs(factors - 1).max() < SLIGHT:
                break
        return rates if is_mortality else rates * (covered > 0).reshape(rates.shape)

    return np.where(given, line(rows, in_cells, target.last, len(free)), free)


def _with_open_cell(rows: Rows, grid: Grid) -> Rows:
    """The death rates that reach into the open cell become one: 1 over its life expectancy."""
    oldest = (grid.cells - 1) * grid.width
    found = rows.where(rows.age < oldest)
    for sex in np.unique(rows.sex[rows.age >= oldest]):
        own = rows.where((rows.sex == sex) & (rows.age >= oldest))
        hazard, years = np.maximum(own.value, _FAINT), (own.age_end - own.age)[:-1]
        alive = np.exp(-np.append(0, np.cumsum(hazard[:-1] * years)))
        left = alive @ np.append(years * exprel(-years * hazard[:-1]), 1 / hazard[-1])
        last = own.where(np.arange(own.size) == 0)
        found = found.join(last._replace(age_end=np.array([np.inf]), value=np.array([1 / left])))
    return found


def _step(
    rate: str, rates: Schedule, weights: Schedule, change: np.ndarray, grid: Grid
) -> np.ndarray:
    """The log of the factor on each year's `rates` that moves their level by `change`."""
    level, logs = _level(rate, rates, weights, grid), np.zeros(len(rates))
    goal = np.maximum(level + change, level / 10)
    for _ in range(_NEWTON_STEPS):
        here, near = (
            _level(rate, rates * np.exp(logs + x)[:, None, None], weights, grid)
            for x in (0, SLIGHT)
        )
        logs += np.clip((goal - here) * SLIGHT / (near - here), -1, 1)
    return logs


def meet(
    targets: list[Target],
    adjustments: Adjustments,
    run: Callable[[Adjustments], tuple[Mapping[str, Tabulated], Callable[[str], Any], Any]],
    grid: Grid,
    notes: list[str],
) -> None:
    """Change `adjustments` in place until the central forecast meets the `targets`.

    `run` gives that forecast's rates, a function from an indicator's name to its values, and its
    people. Each is by row and year.
    """
    tables, reported, people = run(adjustments)
    wanted, levels = {}, {}
    for one in targets:
        if one.name == one.rate:
            wanted[one.rate, one.row] = _schedule(one, tables[one.rate][one.row], grid)
        else:
            levels[one.rate, one.row] = one, _levels(one, grid, people.shape[1], notes)
    shares = people.sum(axis=(2, 3)) / people[WHOLE].sum(axis=(1, 2))
    worst = (0.0, targets[0])
    for done in range(_MOST_RUNS):
        steps = {rate: np.ones_like(values) for rate, values in tables.items()}
        gaps, worst = {}, (0.0, targets[0])
        # A level scales the schedule of the same rate, once that has been laid on.
        laid = [key for key in wanted if not done or key not in levels]
        for rate, row in laid:
            (factor, added), now = adjustments.terms[rate], tables[rate][row]
            is_faint = (now < _FAINT) & (rate == "fertility") & (not done) | (factor[row] == 0)
            added[row] = np.where(is_faint, wanted[rate, row], 0)
            steps[rate][row] = np.where(is_faint, 0, wanted[rate, row] / (now + TINY))
        for (rate, row), (one, goals) in levels.items():
            for name, (goal, mask) in goals.items() if (rate, row) not in laid else ():
                gaps[rate, row, name] = goal - reported(name)[row], mask
                worst = max(worst, (np.abs(reported(name)[row] / goal - 1).max(), one), key=_first)
        for (rate, row, name), (gap, mask) in gaps.items():
            if row == WHOLE:
                # The places with figures of their own do their part, and the others the rest.
                own = [
                    (shares[at], x[0])
                    for (_, at, x_name), x in gaps.items()
                    if at and x_name == name
                ]
                rest = 1 - sum(share for share, _ in own)
                gap = (
                    (gap - sum(s * x for s, x in own)) * (rest > MISSED) / np.maximum(rest, MISSED)
                )
            weights = (people[row][:, : len(mask)] + SLIGHT) * mask
            logs = _step(rate, tables[rate][row], weights, gap, grid)
            steps[rate][row] *= np.exp(logs[:, None, None] * mask)
        moved = max(np.abs(np.log(step[step > 0])).max() for step in steps.values())
        if done and max(moved, worst[0]) < 10 * SLIGHT:
            return
        if done == _MOST_RUNS - 1:
            break
        for rate, step in steps.items():
            # A place with figures of its own does not move with the whole.
            own = list({row for name, row in (*wanted, *levels) if name == rate and row != WHOLE})
            if (rate, WHOLE) not in laid:
                step[own] /= step[WHOLE]
            adjustments.terms[rate].factor[...] *= step
            adjustments.terms[rate].added[...] *= np.where(step > 0, step, 1)
        tables, reported, people = run(adjustments)
    if worst[0] > MISSED:
        raise InputError(
            f"{worst[1].source}: the figures of {worst[1].whom} cannot be met. Those of the "
            "places must leave room for the whole's."
        )


def _first(pair: tuple) -> float:
    return pair[0]
