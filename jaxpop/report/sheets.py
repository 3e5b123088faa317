"""The tables of a forecast's workbook."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from jaxpop.forecasting.answers import derived
from jaxpop.forecasting.answers.comparison import require_comparison, verdicts
from jaxpop.forecasting.intervals import BOUNDS
from jaxpop.forecasting.result import Forecast, shown, with_derived_of
from jaxpop.processes.settings import ForecastSettings
from jaxpop.report import method
from jaxpop.report.assumptions import imposed
from jaxpop.report.plot import tables
from jaxpop.report.scenarios import describe

_BY_AGE = {"Population": "value"} | {name.capitalize().replace("_", " "): name for name in BOUNDS}
_ORDER = ["Summary", "Population", "Components", "Indicators", "Difference", "Comparison"]
_ORDER += ["Assumptions", *list(_BY_AGE)[1:], "By year", "Variants by year", "Variants", "Revision"]
_ORDER += ["Past components", "Past migration"]
CHARTED = ("By year", "Variants by year")
"""The sheets that have a chart of their first place, or of the total."""


def forecast_sheets(
    forecast: Forecast,
    baseline: Forecast | None = None,
    comparison: pd.DataFrame | None = None,
    variants: Mapping[str, Forecast] | None = None,
    revision: pd.DataFrame | None = None,
) -> dict[str, pd.DataFrame]:
    if baseline is not None:
        forecast = with_derived_of(baseline, forecast)
    indicators = _for_readers(forecast.indicators())
    sheets = {
        "Summary": _summary(indicators),
        "Components": _components(indicators),
        "Indicators": indicators,
    }
    people, years = forecast.to_frame(), len(forecast.time)
    keys = people.loc[: len(people) // years - 1, ["sex", "age", "age_end"]]
    for sheet, column in _BY_AGE.items():
        if column == "value" or len(forecast.draws):
            values = people[column].to_numpy().reshape(years, -1).T
            sheets[sheet] = keys.join(pd.DataFrame(values, columns=pd.Index(forecast.time)))
    if baseline is not None:
        sheets["Difference"] = _for_readers(forecast.difference(baseline).indicators())
    if comparison is not None:
        require_comparison(comparison)
        sheets["Comparison"] = comparison
    sheets["Assumptions"] = _assumptions(forecast, comparison, variants or {})
    sheets["By year"] = _by_year("indicator", {"total": forecast})
    if variants:
        sheets["Variants by year"] = _by_year("variant", _with_main(forecast, variants))
        sheets["Variants"] = _for_readers(side_by_side(forecast, variants))
    if revision is not None:
        sheets["Revision"] = revision
    if forecast._fit._is_human:
        past = forecast._past or forecast._fit._accounts
        sheets["Past components"], by_age = past.frame(), past.by_age(forecast.start.sexes)
        sheets["Past migration"] = _in_groups(by_age)
    return {name: sheets[name] for name in _ORDER if name in sheets}


def side_by_side(main: Forecast, variants: Mapping[str, Forecast]) -> pd.DataFrame:
    """The indicators of each, with its `difference` from the main forecast and an 80% interval."""
    found, names = {}, {"value": "difference"} | {x: f"difference_{x}" for x in list(BOUNDS)[:2]}
    for name, one in _with_main(main, variants).items():
        gaps = (
            one.difference(main).indicators().drop(columns=list(BOUNDS)[2:]).rename(columns=names)
        )
        found[name] = one.indicators().merge(gaps, "left", ["year", "indicator"])
    return pd.concat(found, names=["variant"]).reset_index("variant").reset_index(drop=True)


def _with_main(main: Forecast, variants: Mapping[str, Forecast]) -> dict[str, Forecast]:
    return {next(x for x in ("main", "baseline", "(main)") if x not in variants): main, **variants}


def _by_year(key: str, forecasts: Mapping[str, Forecast]) -> pd.DataFrame:
    totals, years = (
        [x._indicators["total"] for x in forecasts.values()],
        next(iter(forecasts.values())).time,
    )
    return pd.DataFrame({key: list(forecasts)}).join(pd.DataFrame(totals, columns=pd.Index(years)))


def _in_groups(by_age: pd.DataFrame) -> pd.DataFrame:
    ends = {"age_end": "max", "value": "sum", "year_end": "max"}
    grouped: Any = by_age.assign(age=by_age["age"] // 5 * 5).groupby(["year", "sex", "age"])
    return grouped.agg(ends).reset_index()


def with_sums(
    places: dict[str, pd.DataFrame], sums: Mapping[str, Mapping[str, pd.DataFrame]]
) -> dict[str, pd.DataFrame]:
    """The sheets of `by_place`, and those of the total and any groups, which start with "Sums".

    Sheets that are for reading, and not for adding up, have the sums at their top instead.
    """
    found = dict(places)
    for name, table in by_place(sums, "group").items():
        if name in ("Assumptions", *CHARTED):
            found[name] = pd.concat(
                [table.rename(columns={"group": places[name].columns[0]}), places[name]]
            )
        else:
            found[f"Sums, {name.lower()}"] = table
    return found


def by_place(
    places: Mapping[str, Mapping[str, pd.DataFrame]], key: str = "place"
) -> dict[str, pd.DataFrame]:
    """Each sheet of all places together, behind the column `key`."""
    joined = {}
    for sheet in _ORDER:
        if own := {str(name): one[sheet] for name, one in places.items() if sheet in one}:
            table = pd.concat(own, names=[key]).reset_index(key)
            years = sorted(name for name in table.columns if not isinstance(name, str))
            joined[sheet] = table[[name for name in table.columns if name not in years] + years]
    return joined


def _for_readers(indicators: pd.DataFrame) -> pd.DataFrame:
    names = shown(list(indicators["indicator"].unique()))
    return tables.rows(indicators, indicators["indicator"].isin(names)).dropna(axis=1, how="all")


def _summary(indicators: pd.DataFrame) -> pd.DataFrame:
    first, last = (indicators.drop_duplicates("indicator", keep=end) for end in ("first", "last"))
    start, end = first["value"].to_numpy(), last["value"].to_numpy()
    columns = {
        "indicator": first["indicator"].to_numpy(),
        "first_year": first["year"].to_numpy(),
        "first_value": start,
        "last_year": last["year"].to_numpy(),
        "last_value": end,
    }
    bounds = {name: last[name].to_numpy() for name in BOUNDS if name in last}
    return pd.DataFrame(columns | bounds | {"change": end - start})


def _components(indicators: pd.DataFrame) -> pd.DataFrame:
    """The central path's accounts. The flows of the last date belong to a year beyond it."""
    values = indicators.pivot(index="year", columns="indicator", values="value")
    total = tables.column(values, "total")
    births, deaths, migrants = (
        tables.column(values, name)[:-1] for name in ("births", "deaths", "net_migration")
    )
    return pd.DataFrame(
        {
            "year": values.index[:-1],
            "population_at_start": total[:-1],
            "births": births,
            "deaths": deaths,
            "natural_change": births - deaths,
            "net_migration": migrants,
            "change": np.diff(total),
            "population_at_end": total[1:],
        }
    )


def _assumptions(
    forecast: Forecast, comparison: pd.DataFrame | None, variants: Mapping[str, Forecast]
) -> pd.DataFrame:
    fit, (first, last) = forecast._fit, forecast.time[[0, -1]]
    rows = [("Place", fit.data.place)] if fit.data.place else []
    if forecast._place is not None:
        rows = [
            (forecast._place.axis.capitalize(), forecast._place.name),
            ("Fitted jointly", f"The rows below are of all {fit.data.place}."),
        ]
    rows.append(("Forecast", f"From the counts of {first:g} to {last:g}. 2004.5 is 1 July 2004."))
    rows += [("Imposed", sentence) for sentence in imposed(forecast)]
    for name, one in variants.items():
        rows += [(f"Variant: {name}", text) for text in (*imposed(one, forecast), *describe(one))]
    ranges = f"From {len(forecast.draws):,} draws, with seed {forecast.seed}. Bounds do not add up."
    rows.append(("Intervals", ranges if len(forecast.draws) else "None: there are no draws."))
    rows += [
        (f"Counts: {kind.lower()}", "; ".join(cell for cell, _ in cells))
        for kind, cells in method.inputs(fit).rows
    ]
    rows.append(("Fit", f"{fit.status.replace('_', ' ')}; relative error {fit.relative_error:.2%}"))
    rows += [(f"Law: {rate.lower()}", law) for rate, law in method.laws(fit)]
    rows.append(("Future rates", "Life expectancy, fertility and migration are in Indicators."))
    default, own = ForecastSettings(), forecast._settings
    rows += [
        (f"Setting: {field.name}", f"{getattr(own, field.name):g}")
        for field in (() if own is None else fields(own))
        if getattr(own, field.name) != getattr(default, field.name)
    ]
    if forecast.scenario is not None:
        rows.append(("Scenario", forecast.scenario.name))
        rows += [("Scenario", sentence) for sentence in describe(forecast)]
    rows += [(f"Derived: {name}", derived.describe(one)) for name, one in forecast.derived.items()]
    if comparison is not None:
        source = comparison.attrs.get("source", "a projection")
        rows += [(f"Compared with {source}", sentence) for sentence in verdicts(comparison)]
    rows += [("Warning", warning) for warning in method.warnings(fit, [forecast])]
    rows.append(("Made with", f"jaxpop {method.versions()['jaxpop']}"))
    return pd.DataFrame(rows, columns=pd.Index(["item", "detail"]))
