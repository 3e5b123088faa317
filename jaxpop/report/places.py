"""The table of places in a joint fit's report. Bare paths keep hundreds of pictures light."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpop._numerics import ROUNDING
from jaxpop.events.record import Event
from jaxpop.fitting.joint.result import JointFit
from jaxpop.forecasting.intervals import summarise
from jaxpop.forecasting.result import Forecast
from jaxpop.report import words
from jaxpop.report.plot.style import year_label

_SIDE, _GROUP, _OLDEST = 1000, 5, 100
_HEADS = ("Fertility", "Mortality", "Net migration", "Own weight", "Error of fit")
_EVENTS = {"rebase": "rebase", "boundary": "new boundary"}


class Glance(NamedTuple):
    """What the report shows of one place's forecast: its totals, and its last people by age."""

    time: np.ndarray
    total: dict[str, np.ndarray]
    ages: dict[str, np.ndarray]

    @classmethod
    def of(cls, future: Forecast) -> "Glance":
        central = np.asarray(future.solution.population).sum(axis=1)
        starts = np.arange(0, min(central.shape[1] - 1, _OLDEST) + 1, _GROUP)
        last = central[-1], future.draws[:, -1].sum(axis=1)
        ages = summarise(*(np.add.reduceat(people, starts, axis=-1) for people in last))
        totals = future.indicator_draws.get("total", np.empty(0))
        return cls(future.time, summarise(central.sum(axis=1), totals), ages)


def section(fit: JointFit, glances: Mapping[str, Glance] | None) -> dict[str, Any]:
    panel, people = fit._panel, np.asarray(fit.latest.counts)
    first, last = map(year_label, panel.dates[[0, -1]])
    heads = [f"People, {last}", f"Change since {first}"]
    if glances:
        end = year_label(next(iter(glances.values())).time[-1])
        heads += [f"People, {end}", f"Change to {end}"]
    rows, totals, table = [], panel.filled().sum(axis=2), fit.deviations()
    if (counted := fit._evidence.apart.counted) is not None:
        totals = panel._replace(counts=counted).filled().sum(axis=2)
    events: dict[str, list[Event]] = {}
    for one in fit._events:
        events.setdefault(one.place, []).append(one)
    starts = np.arange(0, min(people.shape[2] - 1, _OLDEST) + 1, _GROUP)
    for at, own in enumerate(table.to_dict("records")):
        glance, now = glances[own["place"]] if glances else None, totals[at, -1]
        cells = [(now, f"{now:,.0f}", ""), _change(now / totals[at, 0] - 1)]
        if glance is not None:
            value, low, high = (glance.total[x][-1] for x in ("value", "lower_80", "upper_80"))
            span = words.span(words.count(low), words.count(high)) if math.isfinite(low) else ""
            cells += [(value, words.count(value), span), _change(value / now - 1)]
        cells += [(own[name], f"× {own[name]:.2f}", "") for name in ("fertility", "mortality")]
        cells.append(_change(own["net_migration"]))
        cells += [(own[x], words.percent(own[x]), "") for x in ("own_weight", "relative_error")]
        ages = np.add.reduceat(people[at].sum(axis=0), starts)
        later, future = (glance.time, glance.total) if glance else (None, None)
        groups, aged = (starts, glance.ages) if glance else (None, None)
        marked = [x for x in events.get(own["place"], []) if x.event != "ordinary"]
        rows.append(
            {
                "name": own["place"],
                "cells": [(f"{value:.6g}", text, span) for value, text, span in cells],
                "warning": fit._misfits[own["place"]],
                "total": _chart(
                    panel.dates, totals[at], later, future, marks=[x.year for x in marked]
                ),
                "events": "; ".join(
                    f"{_EVENTS.get(x.event, 'exceptional ' + x.event)} {x.period}" for x in marked
                ),
                "ages": _chart(starts, ages, groups, aged, floor=0),
            }
        )
    rows.sort(key=lambda row: -float(row["cells"][0][0]))
    return {"heads": [*heads, *_HEADS], "rows": rows, "left_out": fit.left_out, "notes": fit.notes}


def _change(share: float) -> tuple[float, str, str]:
    return share, words.signed(words.percent(share)), ""


def _chart(
    x: np.ndarray,
    y: np.ndarray,
    ahead: np.ndarray | None = None,
    future: Mapping[str, np.ndarray] | None = None,
    floor: float | None = None,
    marks: Sequence[float] = (),
) -> dict[str, Any]:
    """The counted line, and any forecast with its 80% band, in a square; and the axes' ends."""
    lines = [y, *(future[name] for name in ("value", "lower_80", "upper_80") if future)]
    values = np.concatenate(lines)
    low, high = np.nanmin(values) if floor is None else floor, np.nanmax(values)
    # A steady place must look steady.
    room = max(0.05 * high - (high - low), 0) / 2 + ROUNDING
    low, high, end = (
        low - room * (floor is None),
        high + room,
        x[-1] if ahead is None else ahead[-1],
    )

    def path(across: np.ndarray, up: np.ndarray) -> str:
        points = np.column_stack([(across - x[0]) / (end - x[0]), (high - up) / (high - low)])
        known = np.isfinite(points).all()
        return "M" + " ".join(f"{a:.0f},{b:.0f}" for a, b in _SIDE * points) if known else ""

    digits = words.digits_to_tell_apart(low, high)
    chart = {"past": path(x, y), "central": "", "band": ""}
    chart["marks"] = "".join(
        path(np.full(2, at), np.array([low, high])) for at in marks if at >= x[0]
    )
    chart |= {"left": math.floor(x[0]), "right": math.floor(end)}
    chart |= {"low": words.count(low, digits), "high": words.count(high, digits)}
    if ahead is not None:
        chart["central"] = path(ahead, lines[1])
        chart["band"] = path(np.append(ahead, ahead[::-1]), np.append(lines[2], lines[3][::-1]))
    return chart
