"""The rates of moving between places, from counts of moves."""

from typing import Any

import numpy as np
import pandas as pd

from jaxpop._numerics import NEGLIGIBLE, TINY
from jaxpop.checks.counts import DEVIATIONS
from jaxpop.data.between_places import as_source, read_moves
from jaxpop.data.parsing.text import quoted
from jaxpop.data.source import Source, Table
from jaxpop.errors import InputError
from jaxpop.fitting.joint.panel import Panel
from jaxpop.observation.operators import sex_weights
from jaxpop.rates.migration.surface import mobility
from jaxpop.rates.places import Moves
from jaxpop.solvers.grid import Grid

# A cell's own rate and the common pattern weigh alike when it expects this many moves.
_PRIOR_MOVES = 5.0
_MOST_LEAVING = 0.8
_ROUNDS = 30
_LEAST_OVERLAP = 0.25
# A place's yearly share of movers is doubted at this many times the median of all places and years.
_UNUSUAL = 5.0


def checked_moves(table: Table | Source, panel: Panel, notes: list[str]) -> pd.DataFrame:
    """The moves among the places, once each year's are known to fit the people at both ends."""
    moves, name = read_moves(table, panel.names, notes), as_source(table).name
    totals = dict(zip(panel.names, panel.filled().sum(axis=2), strict=True))
    for end, verb in (("place", "leave"), ("to", "move to")):
        sums: Any = moves.groupby([end, "year", "year_end"], as_index=False)[["value"]].sum()
        place, year, year_end, value = (sums[column].to_numpy() for column in sums)
        dates = year if end == "place" else year_end
        people = np.array(
            [np.interp(t, panel.dates, totals[p]) for p, t in zip(place, dates, strict=True)]
        )
        yearly = value / (year_end - year)
        shares = (yearly - DEVIATIONS * np.sqrt(yearly)) / np.maximum(people, 1)
        at = shares.argmax()
        text = (
            f"{yearly[at]:,.0f} people a year {verb} {quoted(place[at])} in {year[at]:g}, which "
            f"has {people[at]:,.0f}. Check the units, and give year_end if a period is longer."
        )
        if shares[at] > _MOST_LEAVING:
            raise InputError(f"{name}: {text}")
        if shares[at] > max(
            _UNUSUAL * np.median(yearly / np.maximum(people, 1)), _MOST_LEAVING / 4
        ):
            notes.append(f"{name}: Warning: {text}")
    return moves


def fit_moves(
    table: pd.DataFrame, names: tuple[str, ...], years: np.ndarray, cohorts: np.ndarray, grid: Grid
) -> Moves:
    """Rates whose flows match the mean moves by route, and by age at each end.

    `cohorts` are the people who can move in each of `years`, by place, sex and cell.
    """
    periods = np.unique(table[["year", "year_end"]].to_numpy(), axis=0)
    overlap = np.minimum(periods[:, 1:], years + 1) - np.maximum(periods[:, :1], years)
    overlap = np.maximum(overlap, 0)
    if not (is_recent := overlap.sum(axis=1) > _LEAST_OVERLAP).any():
        raise InputError(
            f"The moves are of {table['year'].min():g} to {table['year'].max():g}, and none is in "
            f"the last years of the counts, {years[0]:g} to {years[-1] + 1:g}."
        )
    people = np.average(cohorts, axis=0, weights=overlap[is_recent].sum(axis=0))
    table, counted = (
        table.loc[table["year"].isin(list(periods[is_recent, 0]))],
        np.diff(periods)[is_recent].sum(),
    )
    origin, destination = (
        pd.Index(names).get_indexer(table[end].to_numpy()) for end in ("place", "to")
    )
    value, places = table["value"].to_numpy() / counted, len(names)
    by_route = np.bincount(origin * places + destination, value, places**2).reshape(places, -1)

    group = table.groupby(["sex", "age", "age_end"], sort=False).ngroup().to_numpy()
    keys = table.drop_duplicates(["sex", "age", "age_end"])
    # A cohort spends half of its year at the age before the one that it reaches.
    edges = keys[["age", "age_end"]].to_numpy()[:, :, None] + 0.5 - np.arange(grid.cells)
    in_age = np.diff(np.clip(edges, 0, 1), axis=1)
    sexes = keys["sex"].to_numpy().astype(str)
    in_sex = np.ones((len(keys), 1)) if grid.sexes == ("total",) else sex_weights(sexes, grid.sexes)
    spread = in_sex[:, :, None] * in_age * (people.sum(axis=0) * mobility(grid.ages(0.0)))
    spread /= spread.sum(axis=(1, 2), keepdims=True) + TINY

    def by_age(end: np.ndarray) -> np.ndarray:
        sums = np.bincount(end * len(keys) + group, value, places * len(keys))
        return np.tensordot(sums.reshape(places, -1), spread, 1)

    pattern = by_age(origin).sum(axis=0) / (people.sum(axis=0) + NEGLIGIBLE)

    def smoothed(counts: np.ndarray) -> np.ndarray:
        total = counts.sum(axis=(1, 2), keepdims=True)
        usual = people * pattern
        usual *= total / (usual.sum(axis=(1, 2), keepdims=True) + TINY)
        weight = usual * counted / (usual * counted + _PRIOR_MOVES)
        counts = weight * counts + (1 - weight) * usual
        return counts * total / (counts.sum(axis=(1, 2), keepdims=True) + TINY)

    leaving = np.minimum(smoothed(by_age(origin)) / (people + NEGLIGIBLE), _MOST_LEAVING)
    leavers, arrivals = (
        x.reshape(places, -1) for x in (leaving * people, smoothed(by_age(destination)))
    )
    # Iterative proportional fitting, to the arrivals by age and to the routes in turn.
    routes, attraction = by_route, 1.0 * (arrivals > 0)
    for _ in range(_ROUNDS):
        attraction = arrivals / (routes.T @ (leavers / (routes @ attraction + TINY)) + TINY)
        attraction /= attraction.max(axis=0) + TINY
        routes = by_route / ((leavers / (routes @ attraction + TINY)) @ attraction.T + TINY)
        routes /= routes.max(axis=1, keepdims=True) + TINY
    return Moves(leaving, routes, attraction.reshape(people.shape))  # pyright: ignore[reportArgumentType]
