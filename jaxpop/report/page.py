"""`write_report`: a fit, its forecast and any scenarios as one HTML file."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from operator import itemgetter, methodcaller
from os import PathLike
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
from pandas.util import hash_pandas_object

from jaxpop._files import staged_file
from jaxpop._numerics import SLIGHT
from jaxpop._runtime.kept import remembered
from jaxpop.errors import InputError
from jaxpop.events.record import Event
from jaxpop.fitting.groups import ByGroup, names_in, whole_of
from jaxpop.fitting.joint.result import JointFit
from jaxpop.fitting.result import Fit, optimum, require_fit
from jaxpop.forecasting.answers import derived
from jaxpop.forecasting.answers.comparison import require_comparison, verdicts
from jaxpop.forecasting.backtest.places import PlacesBacktest
from jaxpop.forecasting.backtest.scores import Backtest
from jaxpop.forecasting.joint.result import PlaceForecasts
from jaxpop.forecasting.result import Forecast, with_derived_of
from jaxpop.report import answer, backtest, census, charts, method, places, words
from jaxpop.report.assumptions import held_until, imposed
from jaxpop.report.figures import Course
from jaxpop.report.history import history
from jaxpop.report.places import Glance
from jaxpop.report.plot import style, tables
from jaxpop.report.scenarios import BASELINE, describe, revised, side_by_side
from jaxpop.report.slider import slider

_MEANINGS = {
    "households": "people outside special populations, times their rates of headship",
    "dwellings_needed": "households, with as many empty dwellings for each as at the start",
}


def write_report(
    fit: Fit | JointFit | Backtest | PlacesBacktest,
    path: str | PathLike[str],
    forecast: Forecast | PlaceForecasts | None = None,
    scenarios: Mapping[str, Forecast | PlaceForecasts] | None = None,
    *,
    comparison: pd.DataFrame | None = None,
    title: str | None = None,
    groups: Mapping[str, Iterable[str]] | None = None,
) -> None:
    """Write a report that needs no other file and no network.

    Args:
        fit: the fit. For a joint one, the report tells of the whole and has a page for each place.
            A backtest gives a short report of its own.
        path: the HTML file. An earlier one is replaced only once the new one is whole.
        forecast: a forecast from `fit`. Without one, the report tells of the fitted years.
        scenarios: other forecasts from `fit` to the same year, by name. Those with the seed and
            the number of draws of `forecast` get a range for their difference from it.
        comparison: what `Forecast.compare` returned, to draw a publisher's projection.
        title: its heading.
        groups: the places in each district, which then has a page too.
    """
    if isinstance(fit, Backtest | PlacesBacktest):
        return _render("backtest.html", backtest.content(fit, title), path)
    glances, districts, others = {}, {}, {} if scenarios is None else scenarios
    if isinstance(futures := forecast, PlaceForecasts):
        if tuple(futures) != names_in(fit):
            raise InputError("A report on many places needs the joint fit that they come from.")
        named = others.items() if isinstance(others, Mapping) else ()
        named = {name: own for name, own in named if isinstance(own, PlaceForecasts)}

        def glance(of: Callable[[PlaceForecasts], Forecast]) -> Glance:
            return Glance.of(of(futures), {name: of(own) for name, own in named.items()})

        glances = {name: glance(itemgetter(name)) for name in futures}
        districts = {n: glance(methodcaller("sum", list(x))) for n, x in (groups or {}).items()}
    if isinstance(others, Mapping):
        others = {n: x.total if isinstance(x, PlaceForecasts) else x for n, x in others.items()}
    main = forecast.total if isinstance(forecast, PlaceForecasts) else forecast
    return write_page(fit, path, main, others, Beside(comparison, title, None, glances, districts))


class Beside(NamedTuple):
    """What a report may have beside the forecasts of the whole. `past` is `about_the_past`."""

    comparison: pd.DataFrame | None = None
    title: str | None = None
    revision: pd.DataFrame | None = None
    places: Mapping[str, Glance] | None = None
    districts: Mapping[str, Glance] | None = None
    past: dict[str, Any] | None = None


def write_page(
    result: Fit | JointFit,
    path: str | PathLike[str],
    forecast: Forecast | None,
    scenarios: Mapping[str, Forecast],
    beside: Beside,
) -> None:
    fit = whole_of(result)
    forecasts = _named(fit, forecast, scenarios)
    content = _facts(fit, forecast, forecasts)
    # The banner has room for few, so those of the whole come before those of single places.
    content["alerts"] = sorted(result.warnings, key=lambda text: text not in fit.warnings)
    content["title"] = beside.title
    content["revision"] = "" if beside.revision is None else revised(beside.revision)
    if isinstance(result, ByGroup):
        content["laws"] = method.laws(fit if isinstance(result, JointFit) else result)
        content["places"] = places.section(result, beside.places or {}, beside.districts or {})
        content["warnings"] = list(dict.fromkeys([*result.warnings, *content["warnings"]]))
    if fit.status != "not_finite":
        content |= _findings(fit, forecast, forecasts, _marked(result))
        content |= beside.past or about_the_past(fit)
    if (comparison := beside.comparison) is not None:
        require_comparison(comparison)
        content["comparison"] = {
            "source": comparison.attrs.get("source", "The projection"),
            "scenario": comparison.attrs.get("scenario"),
            "verdicts": [words.own_title(text[0]) + text[1:] for text in verdicts(comparison)],
            "panels": charts.comparison(comparison),
        }
    _render("report.html", content, path)


def _render(template: str, content: dict[str, Any], path: str | PathLike[str]) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxpop.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template(template).render(content, words=words)
    with staged_file(path) as scratch:
        # A file's name may hold bytes that are no text.
        scratch.write_text(page, "utf-8", errors="replace")


def _named(
    fit: Fit, forecast: Forecast | None, scenarios: Mapping[str, Forecast]
) -> dict[str, Forecast]:
    """The main forecast and then the scenarios, once they are known to belong together."""
    require_fit(fit, "write_report")
    if not isinstance(scenarios, Mapping):
        raise InputError(f"scenarios maps names to forecasts; got {type(scenarios).__name__}.")
    named = {str(name): one for name, one in scenarios.items()}
    if forecast is not None:
        label = BASELINE
        while label in named:
            label += "*"
        named = {label: forecast} | named
    for name, one in named.items():
        if not isinstance(one, Forecast):
            raise InputError(f'"{name}" must be the result of forecast; got {type(one).__name__}.')
        start, latest = one.start, fit.latest
        own, wanted = ([first.time, float(first.total)] for first in (start, latest))
        if not np.allclose(own, wanted, rtol=SLIGHT):
            raise InputError(
                f'"{name}" is not from this fit: it starts with {float(start.total):,.0f} people '
                f"in {start.time:g}, not {float(latest.total):,.0f} in {latest.time:g}."
            )
    if len(ends := sorted({f"{one.time[-1]:g}" for one in named.values()})) > 1:
        raise InputError(f"The forecasts of one report end in one year; got {', '.join(ends)}.")
    if forecast is None:
        return named
    return {name: with_derived_of(forecast, one) for name, one in named.items()}


def _facts(
    fit: Fit, forecast: Forecast | None, forecasts: Mapping[str, Forecast]
) -> dict[str, Any]:
    """What can be said even of a fit whose values are not finite."""
    fitted = tables.dates(fit.to_frame())[[0, -1]]
    return {
        "fit": fit,
        "forecast": forecast,
        "fitted_years": [style.year_label(date) for date in fitted],
        "years": [
            style.year_label(d) for d in (fitted if forecast is None else forecast.time[[0, -1]])
        ],
        "by_size": tables.is_by_size(fit),
        "sexes": optimum(fit).setup.grid.sexes,
        "warnings": method.warnings(fit, forecasts.values()),
        "laws": method.laws(fit),
        "likelihood": optimum(fit).setup.likelihood,
        "parameters": method.parameters(fit),
        "inputs": method.inputs(fit),
        "reading_notes": method.reading_notes(fit),
        "versions": method.versions(),
    }


def about_the_past(result: Fit | JointFit) -> dict[str, Any]:
    """The parts that need no forecast, and so can be drawn while one is being worked out."""
    fit = whole_of(result)
    if fit.status == "not_finite":
        return {}

    def drawn() -> dict[str, Any]:
        return {
            "rates": charts.rates(fit),
            "errors": method.errors(fit),
            "quality": charts.quality(fit),
            "census": census.section(fit),
            "estimates": method.estimates(fit),
            "residuals": charts.residuals(fit),
        }

    tables = (fit.to_frame(kind) for kind in (*fit._fitted, *fit._estimates))
    digest = hashlib.sha256(repr([fit.dispersion, fit.model.growth is None]).encode())
    for table in (*tables, fit.rates()):
        digest.update(hash_pandas_object(table).to_numpy().tobytes())  # pyright: ignore
    return remembered(digest.hexdigest(), drawn)


def _marked(result: Fit | JointFit) -> list[Event]:
    """The events of the total."""
    if isinstance(result, Fit):
        return list(optimum(result).setup.events)
    return [one for one in result._events if not one.place]


def _findings(
    fit: Fit, forecast: Forecast | None, forecasts: Mapping[str, Forecast], events: list[Event]
) -> dict[str, Any]:
    past, ahead = history(fit), forecast is not None
    courses = {name: Course.of_forecast(one, fit) for name, one in forecasts.items()}
    course = next(iter(courses.values())) if ahead else Course.of_fit(fit, past)
    table = tables.population_table(fit)
    observed = table.assign(value=table["observed"])
    held = None if forecast is None else held_until(forecast)
    findings = {
        "size": answer.size_sentences(
            course, _subject(fit, forecast, held), ahead, held is not None
        ),
        "imposed": [] if forecast is None else imposed(forecast),
        "ageing": answer.ageing_sentences(course, ahead),
        "change": answer.change_sentences(course, ahead),
        "cards": answer.cards(course),
        "bars": answer.bars(course),
        "by_year": answer.by_year(course),
        "assumed": [] if forecast is None else describe(forecast),
        "trends": charts.trends(fit, past, course if ahead else None, events),
        "events": bool(events),
        "special": _special(fit),
        "slider": slider(observed, None if forecast is None else tables.population_table(forecast)),
    }
    if forecast is not None and course.derived:
        meanings = _MEANINGS | {name: derived.describe(x) for name, x in forecast.derived.items()}
        findings["derived"] = {
            "meanings": {words.own_title(name): meanings[name] for name in course.derived},
            "panels": charts.derived(fit, forecast, course),
        }
    if len(forecasts) > ahead:
        findings["scenarios"] = {
            "year": style.year_label(next(iter(courses.values())).dates[-1]),
            "table": side_by_side(forecasts, courses, forecast),
            "changes": {
                name: [*imposed(one, forecast), *describe(one)]
                for name, one in forecasts.items()
                if one is not forecast
            },
            "panels": charts.scenarios(courses),
        }
    return findings


def _special(fit: Fit) -> str:
    """How many people are held apart at the last count, if any."""
    setup = optimum(fit).setup
    people = setup.special_at(np.array([fit.latest.time]), setup.grid)
    return "" if people is None else words.count(people.sum())


def _subject(fit: Fit, forecast: Forecast | None, held: float | None) -> str:
    """Whom the counts cover, and what the figures rest on."""
    sexes, the = fit.solution.sexes, "As fitted, the" if forecast is None else "The"
    if held is not None:
        the = f"Held to given figures up to {style.year_label(held)}, the"
    elif forecast is not None and set(forecast._assumed) - {"headship", "households"}:
        the = "On the assumptions given, the"
    return (
        f"{the} {sexes[0]} population" if sexes in (("female",), ("male",)) else f"{the} population"
    )
