"""Scenarios in words and figures."""

import math
from collections.abc import Callable, Mapping

import pandas as pd

from jaxpop.forecasting.forecast import Forecast
from jaxpop.forecasting.scenarios import Change
from jaxpop.report import words
from jaxpop.report.answer import Table
from jaxpop.report.figures import Course, Figure, shared_derived, speller
from jaxpop.report.plot.style import year_label

BASELINE = "Main forecast"
_MOST_ACROSS = 6
_COLUMNS = {
    "total": "Population",
    "median_age": "Median age",
    "median_size": "Median size",
    "old_age_dependency_ratio": "65+ per 100 aged 15 to 64",
}
_RATES = {
    "mortality": ("Death rates", "per person a year"),
    "fertility": ("Birth rates", "per woman a year"),
    "total_fertility": ("Total fertility", "children per woman"),
    "migration": ("Net migration", "people a year"),
    "migration_rate": ("Net migration", "per person a year"),
    "immigration": ("Immigration", "people a year"),
    "emigration": ("Emigration", "per person a year"),
    "transitions": ("Transitions to other states", "per person a year"),
}


def side_by_side(
    forecasts: Mapping[str, Forecast], courses: Mapping[str, Course], baseline: Forecast | None
) -> Table:
    """Each forecast's last figures, and how far its total lies from that of `baseline`."""
    names = [name for name in _COLUMNS if all(course.has(name) for course in courses.values())]
    derived, rows = shared_derived(courses), []
    for label, course in courses.items():
        cells = [(speller(n)(course.at(n).value), course.at(n).range(speller(n))) for n in names]
        cells[1:1] = _gap(forecasts[label], baseline, "total", words.count)
        for name in derived:
            last = Figure.in_row(course.derived[name])
            cells.append((words.amount(last.value), last.range(words.amount)))
            cells += _gap(forecasts[label], baseline, name, words.amount)
        rows.append((label, cells))
    heads = ["Difference"] * (baseline is not None)
    columns = [_COLUMNS[name] for name in names]
    columns[1:1] = heads
    columns += [x for name in derived for x in (words.own_title(name), *heads)]
    if len(columns) <= max(_MOST_ACROSS, len(rows)):
        return Table(columns, rows)
    turned = zip(columns, *(cells for _, cells in rows), strict=True)
    return Table(list(courses), [(head, cells) for head, *cells in turned])


def _gap(
    forecast: Forecast, baseline: Forecast | None, name: str, spell: Callable[[float], str]
) -> list[tuple[str, str]]:
    """The last difference, if there is a baseline. It has a range if the two share their draws."""
    if baseline is None or forecast is baseline:
        return [("", "")] * (baseline is not None)

    def say(value: float) -> str:
        return words.signed(spell(value))

    central = float(forecast._indicators[name][-1] - baseline._indicators[name][-1])
    if forecast.seed != baseline.seed or not 0 < len(forecast.draws) == len(baseline.draws):
        return [(say(central), "")]
    draws = forecast.indicator_draws[name][:, -1] - baseline.indicator_draws[name][:, -1]
    return [(say(central), Figure.of(central, draws).range(say))]


def describe(forecast: Forecast) -> list[str]:
    """One sentence for each change of the forecast's scenario."""
    changes = () if forecast.scenario is None else forecast.scenario.changes
    return [_sentence(change, float(forecast.time[0])) for change in changes]


def revised(revision: pd.DataFrame) -> str:
    """The causes of a revision in its last year."""
    last = revision.loc[revision["year"] == revision["year"].max()]
    amounts = [words.signed(words.count(x)) for x in (last["value"].sum(), *last["value"])]
    return (
        "Against the earlier fit's forecast, the total for {} is revised by {}: {} from the new "
        "counts, {} from fertility, {} from mortality and {} from migration."
    ).format(year_label(last["year"].iloc[0]), *amounts)


def _sentence(change: Change, start: float) -> str:
    (name, unit), amount = _RATES[change.rate], float(change.amount)
    if change.action == "scale":
        what = f"{words.percent(abs(amount - 1))} {'higher' if amount >= 1 else 'lower'}"
    elif change.action == "shift":
        what = f"{'higher' if amount >= 0 else 'lower'} by {words.significant(abs(amount))} {unit}"
    else:
        what = f"set to {words.significant(amount)} {unit}"
    clauses = [f"{name} {what}"]
    if change.place:
        clauses.append(f"in {', '.join(change.place)}")
    if change.sex is not None:
        clauses.append(f"for {change.sex}s")
    if math.isfinite(change.age_end):
        clauses.append(
            f"from age {change.age:g} to under {change.age_end:g}"
            if change.age
            else f"under age {change.age_end:g}"
        )
    elif change.age:
        clauses.append(f"at ages {change.age:g} and over")
    begin, end = change.dates(start)
    until = f" until {year_label(end)}" if math.isfinite(end) else " on"
    phase = f", reached over {change.phase_in:g} years" if change.phase_in else ""
    return f"{' '.join(clauses)}, from {year_label(begin)}{until}{phase}."
