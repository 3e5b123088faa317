"""Totals and subtotals: checked against their parts, then dropped. Unknowns are shared out."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxpop._numerics import ROUNDING
from jaxpop.data.parsing.advice import skipping
from jaxpop.data.parsing.check.audit import Audit
from jaxpop.data.parsing.check.cells import Cells, describe, when_name
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.text import figure, some
from jaxpop.data.parsing.words.ages import ALL, UNKNOWN, Age
from jaxpop.data.parsing.words.vocabulary import FEMALE, MALE, OTHER, SEXES, TOTAL


class _Nesting(NamedTuple):
    finest: np.ndarray
    """Which groups have a value and hold no other group that has."""
    wholes: list[tuple[int, np.ndarray, str]]
    """Each group that holds others, those others, and whether they are `all` of it, all but
    `missing` cells, or leave `gaps`."""
    crossing: tuple[int, int] | None
    astride: tuple[int, ...] = ()
    """Groups such as 5-13 or 16+, which start or end inside the groups of a whole run of ages."""


@functools.lru_cache(maxsize=256)
def _nesting(groups: tuple[Age, ...], state: bytes) -> _Nesting:
    """How the groups lie in one another. A group's state is 0 absent, 1 missing or 2 known."""
    start, end = np.array(groups, float).T
    states = np.frombuffer(state, np.int8)
    known, missing = (states == 2) & (start >= 0), (states == 1) & (start >= 0)
    holds = (start[:, None] <= start) & (end <= end[:, None]) & ~np.eye(len(groups), dtype=bool)
    astride: tuple[int, ...] = ()
    if (run := _longest_run(start, end, known | missing)) is not None:
        edges = np.append(start[run], end[run[-1]])
        off = known & ~(np.isin(start, edges) & np.isin(end, edges))
        crosses = (start[:, None] < start) & (start < end[:, None]) & (end[:, None] < end) & known
        # One group that lies within another is more likely a mistake than another grouping.
        if (crosses & known[:, None])[off].any() or (crosses & known[:, None])[:, off].any():
            astride, known = tuple(np.flatnonzero(off).tolist()), known & ~off
    # "85+" beside "65+", with nothing in between, is only a part of it.
    for outer, inner in pairwise(np.flatnonzero(known & np.isinf(end) & (start > 0))[-2:].tolist()):
        if np.flatnonzero(holds[outer] & (known | missing)).tolist() == [inner]:
            astride, known[inner] = (*astride, inner), False
    finest = known & ~(holds & known).any(axis=1)
    order = np.flatnonzero(finest)
    for at in np.flatnonzero(start[order[1:]] < end[order[:-1]] - ROUNDING)[:1]:
        return _Nesting(finest, [], (int(order[at]), int(order[at + 1])))
    wholes = []
    for whole in np.flatnonzero(known & ~finest).tolist():
        parts = np.flatnonzero(holds[whole] & finest)
        overlaps = (start < end[whole]) & (end > start[whole])
        for other in np.flatnonzero(finest & ~holds[whole] & overlaps)[:1]:
            return _Nesting(finest, [], (whole, int(other)))
        tiled = np.allclose([start[whole], *end[parts]], [*start[parts], end[whole]])
        cover = "all" if tiled else "missing" if (holds[whole] & missing).any() else "gaps"
        wholes.append((whole, parts, cover))
    return _Nesting(finest, wholes, None, astride)


def _longest_run(start: np.ndarray, end: np.ndarray, present: np.ndarray) -> list[int] | None:
    """The most groups, three at least, that run end to end over all the ages."""
    runs: dict[float, list[int]] = {start[present].min(initial=math.inf): []}
    for group in np.flatnonzero(present).tolist():
        before = runs.get(start[group])
        if before is not None and len(before) >= len(runs.get(end[group], [])):
            runs[end[group]] = [*before, group]
    run = runs.get(end[present].max(initial=0), [])
    return run if len(run) > 2 else None


@dataclass
class _Block:
    """The periods that have the same cells. Arrays are by period, sex and age group."""

    cells: Cells
    periods: list[int]
    values: np.ndarray
    rows: np.ndarray
    state: np.ndarray
    finest: np.ndarray = field(init=False)

    def locate(self, period: int, sex: int, group: int) -> tuple[int, str]:
        when = self.cells.periods[self.periods[period]]
        return int(self.rows[period, sex, group]), describe(when, sex, self.cells.groups[group])


def reconcile(
    grid: Grid, cells: Cells, kind: str, audit: Audit | None, ages: Column | None
) -> np.ndarray:
    """Values by period, sex and age group that count nobody twice, with NaN elsewhere.

    Rates come with no `audit`: they neither add up nor take a share of the unknown. `ages`
    holds the labels, for messages.
    """
    values, rows = cells.spread(cells.value, math.nan), cells.spread(cells.row, 0)
    state = cells.spread(np.where(np.isnan(cells.value), 1, 2).astype(np.int8), 0)
    if audit and state[:, TOTAL].any() and state[:, :TOTAL].any(axis=(0, 2)).sum() == 1:
        _complete_sexes(cells, values, state)
    alike: dict[bytes, list[int]] = {}
    for at, by_sex in enumerate(state):
        alike.setdefault(by_sex.tobytes(), []).append(at)
    unknown_sex = unknown_age = 0.0
    for periods in alike.values():
        block = _Block(cells, periods, values[periods], rows[periods], state[periods[0]])
        _check_ages(grid, block, kind, audit, ages)
        if audit:
            _check_sexes(block, audit)
        _choose_sexes(block)
        if audit:
            unknown_sex += _share_unknown_sex(block)
            unknown_age += _share_unknown_age(block)
        values[periods] = np.where(block.finest, block.values, np.nan)
    if unknown_sex:
        cells.note(f"Spread {figure(unknown_sex)} of other or unknown sex pro rata.")
    if unknown_age:
        cells.note(f"Spread {figure(unknown_age)} of unknown age pro rata.")
    return values[:, :OTHER]


def _complete_sexes(cells: Cells, values: np.ndarray, state: np.ndarray) -> None:
    """A table of totals and one sex implies the other."""
    given, other = (FEMALE, MALE) if state[:, FEMALE].any() else (MALE, FEMALE)
    rest = values[:, TOTAL] - values[:, given] - np.nan_to_num(values[:, OTHER])
    if np.isfinite(rest).any() and not (rest < 0).any():
        values[:, other] = rest
        state[:, other] = np.where(np.isfinite(rest), 2, state[:, given] > 0)
        cells.note(f"Took {SEXES[other]} as the total less {SEXES[given]}.")


def _check_ages(
    grid: Grid, block: _Block, kind: str, audit: Audit | None, ages: Column | None
) -> None:
    groups = tuple(block.cells.groups)
    block.finest = np.zeros(block.state.shape, bool)

    def overlap(sex: int, inner: Sequence[int], outer: int) -> Exception:
        when, rows = when_name(block.cells.periods[block.periods[0]]), block.rows[0, sex]
        choices = ([ages.text(rows[at]) for at in own] for own in (inner, [outer]) if ages)
        return grid.error(
            f'age group "{groups[inner[0]]}" overlaps "{groups[outer]}" (row '
            f"{grid.rows[rows[outer]]}) for {SEXES[sex]}, {when}. Remove one of the two.",
            int(rows[inner[0]]),
            *map(skipping, choices),
        )

    for sex in np.flatnonzero(block.state.any(axis=1)).tolist():
        block.finest[sex], wholes, crossing, astride = _nesting(groups, block.state[sex].tobytes())
        if astride:
            shown = some(str(groups[at]) for at in astride)
            block.cells.note(f"Left out the ages {shown}, which overlap the groups that were read.")
        if crossing:
            raise overlap(sex, crossing[:1], crossing[1])
        for whole, parts, cover in wholes:
            totals, sums = block.values[:, sex, whole], block.values[:, sex, parts].sum(axis=1)
            everyone = groups[whole] == ALL
            if everyone and UNKNOWN in groups:
                sums = sums + np.nan_to_num(block.values[:, sex, groups.index(UNKNOWN)])
            # Rows of zeros are often left out, and then the rest still add up.
            adds_up = len(parts) > 1 and np.allclose(totals, sums)
            if cover == "gaps" and not everyone and not adds_up:
                raise overlap(sex, parts.tolist(), whole)
            if audit is None or sex == OTHER or (cover != "all" and kind == "net_migration"):
                continue

            def locate(at: int, sex: int = sex, whole: int = whole) -> tuple[int, str]:
                row, name = block.locate(at, sex, whole)
                if groups[whole] == ALL:
                    return row, f"the total for {name}"
                return row, f"{name} overlaps narrower age groups. As their subtotal it"

            complete = cover == "all" or (cover == "gaps" and kind == "births")
            if UNKNOWN in groups and everyone and block.state[sex, groups.index(UNKNOWN)] == 1:
                complete = False
            audit.compare(totals, sums, len(parts) + 1, locate, complete)
            if cover == "gaps" and not grid.stated.hides_rows and (sums < 0.999 * totals).any():
                block.cells.note("Warning: some ages have no row, and the total is not reached.")


def _check_sexes(block: _Block, audit: Audit) -> None:
    values, groups = block.values, block.cells.groups
    if not block.state[TOTAL].any() or not block.state[:TOTAL].any():
        return
    sums = values[:, FEMALE] + values[:, MALE] + np.nan_to_num(values[:, OTHER])
    withheld = block.state[OTHER] == 1

    def locate(at: int) -> tuple[int, str]:
        row, name = block.locate(at // len(groups), TOTAL, at % len(groups))
        return row, f"the total of the sexes for {name.removeprefix('total, ')}"

    audit.compare(values[:, TOTAL], np.where(withheld, np.nan, sums), 3, locate)
    if withheld.any():
        audit.compare(values[:, TOTAL], np.where(withheld, sums, np.nan), 3, locate, complete=False)
    everyone = groups.index(ALL) if ALL in groups else None
    if everyone is not None and block.finest[TOTAL, everyone] and np.isnan(sums[0, everyone]):
        parts = block.finest | np.array([group == UNKNOWN for group in groups])
        parts[TOTAL] = False
        complete = bool((block.state != 1).all() and block.state[:TOTAL].any(axis=1).all())
        grand = np.nansum(values[:, parts], axis=1)
        total, size = values[:, TOTAL, everyone], len(groups)
        audit.compare(total, grand, parts.sum(), lambda at: locate(at * size + everyone), complete)


def _choose_sexes(block: _Block) -> None:
    """Keep both sexes together only at the ages that are not given by sex."""
    finest, groups = block.finest, block.cells.groups
    by_sex = finest[FEMALE] | finest[MALE]
    if not by_sex.any() or not finest[TOTAL].any():
        return
    # A single open group for each sex, such as all ages or the adults, says less than the ages.
    if [groups[at].end for at in np.flatnonzero(by_sex)] == [math.inf] and finest[TOTAL].sum() > 1:
        finest[[FEMALE, MALE]] = False
        return
    finest[TOTAL] &= ~by_sex
    if finest[TOTAL].any():
        start, end = np.array(groups, float).T
        overlaps = (start[:, None] < end[by_sex]) & (start[by_sex] < end[:, None])
        finest[TOTAL] &= ~overlaps.any(axis=1)


def _share(values: np.ndarray, among: np.ndarray, amounts: np.ndarray) -> None:
    """Add each period's amount to the cells `among`, in proportion to their size."""
    weights = np.abs(values[:, among])
    weights[weights.sum(axis=1) == 0] = 1
    values[:, among] += amounts[:, None] * weights / weights.sum(axis=1, keepdims=True)


def _share_unknown_sex(block: _Block) -> float:
    finest, groups, shared = block.finest, block.cells.groups, 0.0
    others = np.flatnonzero(finest[OTHER] & (block.values[:, OTHER] != 0).any(axis=0))
    start, end = np.array(groups, float).T if len(others) else (np.empty(0), np.empty(0))
    for group in others:
        among = finest & (start < end[group]) & (start[group] < end)
        among[TOTAL:] = False
        if among.any():
            _share(block.values, among, block.values[:, OTHER, group])
            shared += block.values[:, OTHER, group].sum()
    return float(shared)


def _share_unknown_age(block: _Block) -> float:
    groups = block.cells.groups
    if UNKNOWN not in groups:
        return 0.0
    unknown, finest = block.values[:, :, groups.index(UNKNOWN)], block.finest.copy()
    finest[OTHER] = False
    if ALL in groups:
        finest[:, groups.index(ALL)] = False
    shared = np.zeros(len(unknown))
    for sex in (FEMALE, MALE):
        if finest[sex].any():
            amounts = np.nan_to_num(unknown[:, sex])
            _share(block.values, finest & (np.arange(4) == sex)[:, None], amounts)
            shared += amounts
    if not finest.any():
        return 0.0
    # What is left has neither age nor sex.
    beyond = np.maximum(unknown[:, TOTAL] - shared, 0)
    rest = np.where(np.isnan(beyond), np.nan_to_num(unknown[:, OTHER]), beyond)
    _share(block.values, finest, rest)
    return float((shared + rest).sum())
