"""Which pictures go into each part of the report."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxpop.events.record import Event
from jaxpop.fitting.result import Fit
from jaxpop.forecasting.answers.comparison import label
from jaxpop.forecasting.result import Forecast
from jaxpop.report import plot, words
from jaxpop.report.figures import Course, shared_derived, supported
from jaxpop.report.history import derived_history
from jaxpop.report.method import title
from jaxpop.report.panels import Panel, panel
from jaxpop.report.plot import style, tables
from jaxpop.report.plot.events import with_marks
from jaxpop.report.plot.fans import draw_comparison, draw_fan

_TITLES = {
    "total": "Population",
    "old_age_dependency_ratio": "Old-age dependency",
    "median_age": "Median age",
    "median_size": "Median size",
    "births": "Births",
    "deaths": "Deaths",
    "net_migration": "Net migration",
    "total_fertility": "Total fertility",
    "life_expectancy": "Life expectancy",
}
_PYRAMID_HEIGHT = 3.8
_LONGEST_NAME = 40


def trends(
    fit: Fit, history: dict[str, pd.Series], future: Course | None, events: Sequence[Event]
) -> list[Panel]:
    """Each indicator over the fitted years, and on through the forecast if there is one."""
    panels, history = [], supported(history, fit)
    for name, heading in _TITLES.items():
        paths = {"Forecast": future.paths[name]} if future and name in future.paths else {}
        past = history.get(name)
        lines = [table["value"] for table in paths.values()] + ([] if past is None else [past])
        if any(np.nan_to_num(line.to_numpy(dtype=float)).any() for line in lines):
            marked = with_marks(draw_fan, name, events)
            panels.append(panel(heading, marked, paths, name, past, height=2.7))
    return panels


def derived(fit: Fit, forecast: Forecast, course: Course) -> list[Panel]:
    """The user's own indicators, after what the same rates give in the fitted years."""
    return [
        panel(
            words.own_title(name),
            draw_fan,
            {"Forecast": course.derived[name]},
            words.own_title(name),
            derived_history(fit, forecast.derived[name]) if name in forecast.derived else None,
            height=2.7,
        )
        for name in course.derived
    ]


def comparison(table: pd.DataFrame) -> list[Panel]:
    headings = {name: words.own_title(label(name)) for name in table["indicator"]}
    return [
        panel(
            f"{heading}, against the projection",
            draw_comparison,
            tables.rows(table, table["indicator"] == name),
            heading,
            height=2.9,
        )
        for name, heading in headings.items()
    ]


def scenarios(courses: Mapping[str, Course]) -> list[Panel]:
    """The scenarios together. A long name loses its middle, unless that is what sets it apart."""
    half = _LONGEST_NAME // 2
    short = {
        name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}": course
        for name, course in courses.items()
    }
    courses = short if len(short) == len(courses) else courses
    lines = [
        (_TITLES[name], name, {key: course.paths[name] for key, course in courses.items()})
        for name in ("total", "old_age_dependency_ratio")
        if all(course.has(name) for course in courses.values())
    ]
    for name in shared_derived(courses):
        heading = words.own_title(name)
        lines.append((heading, heading, {key: one.derived[name] for key, one in courses.items()}))
    height = 3 + 0.16 * len(courses)
    return [
        panel(f"{heading}, by scenario", draw_fan, paths, name, None, height=height)
        for heading, name, paths in lines
    ]


def rates(fit: Fit) -> list[Panel]:
    table = fit.rates()
    present = tables.rows(table, table["value"] != 0)["rate"].unique()
    return [panel(f"{title(rate)} by age", plot.rates, fit, rate) for rate in present]


def quality(fit: Fit) -> list[Panel]:
    """The observed beside the fitted: pyramids at two dates, and each source's totals."""
    dates = tables.dates(tables.by_age(fit.to_frame()))
    panels = [
        panel(
            f"Observed and fitted ages, {style.year_label(date)}",
            plot.pyramid,
            fit,
            date,
            height=_PYRAMID_HEIGHT,
        )
        for date in (dates[[(len(dates) - 1) // 2, -1]] if len(dates) > 1 else dates)
    ]
    return panels + [
        panel(f"{title(kind)}: observed and fitted", plot.totals, fit, kind, height=2.7)
        for kind in fit._fitted
    ]


def residuals(fit: Fit) -> list[Panel]:
    """A surface for each sex of each source by age, and for the population in any case."""
    panels = []
    for kind in fit._fitted:
        table = fit.to_frame(kind)
        if kind == "population" or len(tables.by_age(table)):
            for sex in tables.sexes(table):
                heading = f"{title(kind)} residuals" + ("" if sex == "total" else f", {sex}")
                panels.append(panel(heading, plot.residuals, fit, kind, sex=sex))
    return panels
