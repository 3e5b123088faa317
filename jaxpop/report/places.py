"""The places in a joint fit's report: a table of all, a page for each, and an appendix."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxpop.events.record import Event
from jaxpop.fitting.components import Accounts
from jaxpop.fitting.joint.result import JointFit
from jaxpop.forecasting.intervals import summarise
from jaxpop.forecasting.result import Forecast, with_derived_of
from jaxpop.processes.history import RECENT_YEARS
from jaxpop.report import words
from jaxpop.report.answer import ROWS, Table, round_years
from jaxpop.report.assumptions import held_until, imposed
from jaxpop.report.figures import FLOWS, Figure, age_bands, own_indicators, speller
from jaxpop.report.plot.style import year_label
from jaxpop.report.scenarios import describe, revised
from jaxpop.report.sketches import sketch

_GROUP, _OLDEST = 5, 100
_EVENTS = {"rebase": "rebase", "boundary": "new boundary", "interpolation": "interpolated counts"}
_STYLES = 4


class Glance(NamedTuple):
    """What a page shows of the forecast of a place or a district. It keeps none of the draws.

    Attributes:
        ages: the last people, in five-year groups.
        flows: births, deaths and net migration a year.
        variants: the totals under each scenario.
    """

    members: tuple[str, ...]
    time: np.ndarray
    total: dict[str, np.ndarray]
    ages: dict[str, np.ndarray]
    flows: list[float]
    figures: Table
    variants: dict[str, np.ndarray]
    scenarios: Table
    sentences: list[str]
    is_held: bool

    @classmethod
    def of(
        cls, main: Forecast, others: Mapping[str, Forecast], revision: pd.DataFrame | None = None
    ) -> "Glance":
        at, none, own = round_years(main.time), np.empty(0), own_indicators(main)
        people, draws = main._central[at].sum(axis=1), main.draws[:, at].sum(axis=2)
        paths = {
            name: summarise(main._indicators[name], main.indicator_draws.get(name, none))
            for name in ("total", "total_fertility", "life_expectancy", *own)
            if name in main._indicators
        }
        shown = {name: {n: x[at] for n, x in path.items()} for name, path in paths.items()}
        bands = age_bands(np.arange(people.shape[1]))
        bands = {name: summarise(people @ x, draws @ x) for name, x in bands.items()}

        def cells(name: str, path: dict[str, np.ndarray]) -> list[tuple[str, str]]:
            say = words.amount if name in own else speller(name)
            figures = (Figure(*row) for row in np.transpose(list(path.values())).tolist())
            return [(say(figure.value), figure.range(say)) for figure in figures]

        usual = {name: x for name in ROWS if name not in own and (x := (shown | bands).get(name))}
        rows = [(ROWS[name], cells(name, path)) for name, path in usual.items()]
        rows += [(words.own_title(name), cells(name, shown[name])) for name in own]
        others = {name: with_derived_of(main, other) for name, other in others.items()}
        compared = [
            x for x in ("total", *own) if all(x in one._indicators for one in others.values())
        ]
        scenarios = [
            (label, [_beside(other, main, name) for name in compared])
            for label, other in others.items()
        ]
        heads = [words.own_title(ROWS.get(name, name)) for name in compared]
        sentences = [*imposed(main), *describe(main)]
        for label, other in others.items():
            changes = " ".join([*imposed(other, main), *describe(other)])
            sentences.append(f"{label}: {changes or 'It changes only other places.'}")
        return cls(
            main._place.members if main._place else (),
            main.time,
            paths["total"],
            summarise(_grouped(people[-1]), _grouped(draws[:, -1])),
            [main._indicators[name][:-1].mean() for name in FLOWS],
            Table([year_label(main.time[index]) for index in at], rows),
            {label: other._indicators["total"] for label, other in others.items()},
            Table(heads, scenarios),
            sentences + ([] if revision is None else [revised(revision)]),
            held_until(main) is not None,
        )


def _beside(other: Forecast, main: Forecast, name: str) -> tuple[str, str]:
    say = words.count if name == "total" else words.amount
    own, usual = (one._indicators[name][-1] for one in (other, main))
    return say(own), f"({words.signed(say(own - usual))})"


def _grouped(people: np.ndarray) -> np.ndarray:
    starts = np.arange(0, min(people.shape[-1] - 1, _OLDEST) + 1, _GROUP)
    return np.add.reduceat(people, starts, axis=-1)


def section(
    fit: Any, glances: Mapping[str, Glance], districts: Mapping[str, Glance]
) -> dict[str, Any]:
    past, numbers = fit._accounts, {name: at for at, name in enumerate(fit.places)}
    first, last = map(year_label, past.dates[[0, -1]])
    heads = [f"People, {last}", f"Change since {first}"]
    if glances:
        end = year_label(next(iter(glances.values())).time[-1])
        heads += [f"People, {end}", f"Change to {end}"]
    events: dict[str, list[Event]] = {}
    is_joint = isinstance(fit, JointFit)
    for one in fit._events if is_joint else ():
        events.setdefault(one.place, []).extend([one] * (one.event != "ordinary"))
    latest = np.asarray(fit.latest.counts).sum(axis=1)

    def page(name: str, members: list[int], glance: Glance | None) -> dict[str, Any]:
        marked = events.get(name, []) if members == [numbers.get(name)] else []
        return {"name": name} | _page(
            past.summed(members), latest[members].sum(axis=0), glance, marked
        )

    places = [
        page(name, [at], glances.get(name)) | {"warning": fit._misfits[name]}
        for name, at in numbers.items()
    ]
    sums = [
        page(name, [numbers[x] for x in own.members], own) | {"members": own.members}
        for name, own in districts.items()
    ]
    places.sort(key=lambda own: -float(own["cells"][0][0]))
    appendix = [
        (own[fit._axis], [(text, "") for text in _deviations(own)])
        for own in (fit.deviations().to_dict("records") if is_joint else ())
    ]
    names = ["Fertility", "Mortality", "Net migration", "Own weight", "Error of fit"]
    return {
        "heads": heads,
        "pages": [own | {"number": at} for at, own in enumerate([*sums, *places], 1)],
        "appendix": Table(names, appendix),
        "axis": fit._axis,
        "left_out": fit.left_out if is_joint else {},
        "notes": fit.notes,
    }


def _deviations(own: dict[Any, Any]) -> list[str]:
    factors = [f"× {own[name]:.2f}" for name in ("fertility", "mortality")]
    shares = [words.percent(own[name]) for name in ("own_weight", "relative_error")]
    return [*factors, words.signed(words.percent(own["net_migration"])), *shares]


def _page(past: Accounts, latest: np.ndarray, glance: Glance | None, events: list[Event]) -> dict:
    totals, recent = (past.people.sum(axis=(2, 3)) + past.apart)[:, 0], slice(-RECENT_YEARS, None)
    now, starts = totals[-1], _GROUP * np.arange(len(_grouped(latest)))
    cells = [(now, f"{now:,.0f}", ""), _change(now / totals[0] - 1)]
    lines, ages = {"past": (past.dates, totals)}, {"past": (starts, _grouped(latest))}
    migrants = past.migrants[recent].mean(axis=0).sum(axis=(0, 1))
    flows = {
        past.dates[-RECENT_YEARS - 1 :][0]: [
            past.births[recent].mean(),
            past.deaths[recent].mean(),
            migrants.sum(),
        ]
    }
    ends, bands = [past.dates[-1]], [None, None]
    if glance is not None:
        end = Figure(*(float(values[-1]) for values in glance.total.values()))
        cells += [
            (end.value, words.count(end.value), end.range(words.count)),
            _change(end.value / now - 1),
        ]
        lines["central"], ages["central"] = (
            (glance.time, glance.total["value"]),
            (starts, glance.ages["value"]),
        )
        for at, values in enumerate(glance.variants.values()):
            lines[f"variant v{at % _STYLES} n{at}"] = glance.time, values
        bands = [
            (x, y["lower_80"], y["upper_80"])
            for x, y in ((glance.time, glance.total), (starts, glance.ages))
        ]
        flows[glance.time[0]] = glance.flows
        ends.append(glance.time[-1])
    signed = [[a, -b, c, a - b + c] for a, b, c in flows.values()]
    components = [
        (name, [(words.signed(words.count(x)), "") for x in row])
        for name, *row in zip(("Births", "Deaths", "Net migration", "Change"), *signed, strict=True)
    ]
    spans = [f"{year_label(a)} to {year_label(b)}" for a, b in zip(flows, ends, strict=True)]
    return {
        "cells": [(f"{value:.6g}", text, span) for value, text, span in cells],
        "glance": glance,
        "total": sketch(lines, bands[0], [one.year for one in events]),
        "ages": sketch(ages, bands[1], with_zero=True),
        "migrants": sketch({"past": (starts, _grouped(migrants))}, with_zero=True),
        "components": Table(spans, components),
        "events": "; ".join(
            f"{_EVENTS.get(x.event, 'exceptional ' + x.event)} {x.period}" for x in events
        ),
        "warning": "",
        "members": (),
    }


def _change(share: float) -> tuple[float, str, str]:
    return share, words.signed(words.percent(share)), ""
