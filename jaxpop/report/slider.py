"""The pyramid that follows a slider, as SVG paths for each date."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from jaxpop.report import words
from jaxpop.report.plot import pyramids, style, tables

_HALF_WIDTH, _HEIGHT = 500, 1000
_MOST_DATES = 110


def slider(observed: pd.DataFrame, future: pd.DataFrame | None) -> dict[str, Any] | None:
    """The frames and axes for the counts and then a forecast; None if there are no ages.

    The outline is the last counts beside a forecast, and otherwise the first.
    """
    past = [table for _, table in tables.by_age(observed).groupby("year")]
    if not past:
        return None
    ahead = [] if future is None else [t for _, t in tables.by_age(future).groupby("year")][1:]
    outline = past[-1 if ahead else 0]
    stride = math.ceil(len(past + ahead) / _MOST_DATES)
    past, ahead = (dates[::-1][::stride][::-1] for dates in (past, ahead))
    everything = pd.concat(past + ahead)
    mirrored, (reach, top) = pyramids.is_mirrored(everything), pyramids.extent(past + ahead)
    left = -reach if mirrored else 0.0

    def path(sides: list[Any], inner: str | None, outer: str) -> dict[str, str]:
        found: dict[str, str] = {}
        for sex, factor, side in sides:
            across = 2 * _HALF_WIDTH / (reach - left) * factor
            low = 0 * side["age"] if inner is None else tables.density(side, inner)
            ages = tables.column(side, "age"), tables.drawn_ends(side)
            shape = _shape(
                across * low,
                across * tables.density(side, outer),
                *(_HEIGHT * a / top for a in ages),
            )
            found[sex] = found.get(sex, "") + shape
        return found

    def frame(table: pd.DataFrame, kind: str) -> dict[str, Any]:
        totals, sides = tables.complete_totals(table), pyramids.sides(table, mirrored)
        return {
            "year": style.year_label(tables.dates(table)[0]),
            "note": f"{kind}, {words.count(totals.iloc[0])}" if len(totals) else f"{kind} in part",
            "bars": path(sides, None, "value"),
            "range": path(sides, "lower_80", "upper_80") if "lower_80" in table else {},
        }

    ticks = [
        t
        for t in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(left, reach)
        if left <= t <= reach
    ]
    labels = style.Readable(unsigned=True).format_ticks(ticks)
    return {
        "frames": [frame(t, "counted") for t in past] + [frame(t, "forecast") for t in ahead],
        "outline": "".join(path(pyramids.sides(outline, mirrored), None, "value").values()),
        "outline_year": style.year_label(tables.dates(outline)[0]),
        "sexes": tables.sexes(everything),
        "view": f"{-_HALF_WIDTH if mirrored else 0} {-_HEIGHT} {2 * _HALF_WIDTH} {_HEIGHT}",
        "across": [
            (round(100 * (t - left) / (reach - left), 2), text)
            for t, text in zip(ticks, labels, strict=True)
        ],
        "up": [
            (round(100 * t / top, 2), text)
            for t, text in pyramids.age_ticks(everything, top).items()
        ],
    }


def _shape(inner: np.ndarray, outer: np.ndarray, start: np.ndarray, end: np.ndarray) -> str:
    """A path up the outer ends of the bars and back down their inner ends."""
    inner, outer, start, end = (
        np.nan_to_num(part).round().astype(int).tolist() for part in (inner, outer, start, end)
    )
    pieces = []
    for run in np.split(np.arange(len(start)), np.flatnonzero(np.greater(start[1:], end[:-1])) + 1):
        run = run.tolist()
        pieces.append(f"M{inner[run[0]]} {-start[run[0]]}")
        pieces += [f"H{outer[i]}v{start[i] - end[i]}" for i in run]
        if any(inner):
            pieces += [f"H{inner[i]}v{end[i] - start[i]}" for i in run[::-1]]
        else:
            pieces.append("H0")
    return "".join(pieces)
