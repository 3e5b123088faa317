"""Totals and indicators through time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from jaxpop.errors import InputError
from jaxpop.fitting.result import Fit
from jaxpop.report import words
from jaxpop.report.history import derived_history, history
from jaxpop.report.plot import style, tables

_UNITS = {
    "total": ("People", 1),
    "median_age": ("Median age (years)", 1),
    "median_size": ("Median size", 1),
    "dependency_ratio": ("Under 15 or 65+, per 100 aged 15–64", 100),
    "young_dependency_ratio": ("Under 15, per 100 aged 15–64", 100),
    "old_age_dependency_ratio": ("65+ per 100 aged 15–64", 100),
    "life_expectancy": ("Life expectancy (years)", 1),
    "life_expectancy_female": ("Female life expectancy (years)", 1),
    "life_expectancy_male": ("Male life expectancy (years)", 1),
    "total_fertility": ("Children per woman", 1),
    "births": ("Births a year", 1),
    "deaths": ("Deaths a year", 1),
    "net_migration": ("Net migrants a year", 1),
    "immigration": ("Immigrants a year", 1),
    "emigration": ("Emigrants a year", 1),
}
_SHADES = {80: 0.24, 95: 0.13}


def fan(
    forecast: Any, indicator: str = "total", *, fit: Fit | None = None, ax: Axes | None = None
) -> Axes:
    """An indicator by year, within its 80% and 95% intervals.

    Args:
        forecast: a `Forecast` or the difference of two; or a mapping of names to them, of which
            the first has its intervals drawn and the others are lines.
        indicator: one of those in `Forecast.indicators`, such as "median_age" or "births".
        fit: the fit behind the forecast, to draw the years before it.
        ax: where to draw; by default in a new figure.
    """
    named = forecast if isinstance(forecast, Mapping) else {type(forecast).__name__: forecast}
    if not named:
        raise InputError("A fan chart needs at least one forecast; got none.")
    first = next(iter(named.values()))
    if indicator == "median_age" and "median_size" in getattr(first, "_indicators", ()):
        indicator = "median_size"
    paths = {str(name): _indicator(one, indicator) for name, one in named.items()}
    past, derived = None, getattr(first, "derived", {}).get(indicator)
    if fit is not None:
        past = history(fit).get(indicator) if derived is None else derived_history(fit, derived)
    return draw_fan(paths, indicator, past, ax=ax)


def draw_fan(
    paths: Mapping[str, pd.DataFrame], indicator: str, past: pd.Series | None, *, ax: Axes | None
) -> Axes:
    """`fan` for indicators that have been worked out already. Either part may be empty."""
    label, scale = _UNITS.get(indicator, (words.own_title(indicator), 1))
    ax = style.axes(ax)
    entries: list[tuple[Any, str]] = []
    bands: list[tuple[Any, str]] = []
    if past is not None:
        marker = "o" if len(past) == 1 else ""
        (line,) = ax.plot(past.index, scale * past, color=style.INK, linewidth=1.6, marker=marker)
        entries.append((line, "Fitted"))
    for index, (name, table) in enumerate(paths.items()):
        year, pen = tables.column(table, "year"), style.line_style(index)
        (line,) = ax.plot(year, scale * table["value"], linewidth=1.8, **pen)
        entries.append((line, name))
        for level, shade in _SHADES.items() if index == 0 else ():
            low, high = (
                scale * tables.column(table, f"{end}_{level}") for end in ("lower", "upper")
            )
            if np.isfinite(low).any():
                ax.fill_between(year, low, high, color=pen["color"], alpha=shade, linewidth=0)
                # The inner band lies on the outer one, so it looks as dark as both together.
                seen = sum(other for width, other in _SHADES.items() if width >= level)
                bands.append((Patch(color=pen["color"], alpha=seen, linewidth=0), f"{level}%"))
    _finish(ax, label)
    if paths:
        style.legend_above(ax, entries + bands)
    return ax


def draw_comparison(rows: pd.DataFrame, label: str, *, ax: Axes | None) -> Axes:
    """One indicator of `Forecast.compare`, with dots where the projection is outside the 80%."""
    paths = {"Forecast": rows, "Projection": rows.assign(value=rows["official"])}
    ax = draw_fan(paths, label, None, ax=ax)
    outside = tables.rows(rows, rows["outside"] != "")
    ax.plot(outside["year"], outside["official"], "o", color=style.VERMILION, markersize=3.5)
    if len(rows) == 1:
        for line in ax.lines[:2]:
            line.set_marker("_")
    return ax


def totals(fit: Fit, kind: str = "population", *, ax: Axes | None = None) -> Axes:
    """The observed and fitted counts of one source by year, each summed over the same cells.

    Args:
        fit: the fit.
        kind: the counts: "population", "deaths", "births", "net_migration" and so on.
        ax: where to draw; by default in a new figure.
    """
    table = tables.fit_table(fit, kind)
    years = 1.0 if kind == "population" else table["year_end"] - table["year"]
    yearly = table[["observed", "fitted"]].div(years, axis=0)
    sums = pd.DataFrame(yearly.groupby(table["year"]).sum())
    ax = style.axes(ax)
    fitted = {"color": style.BLUE, "linewidth": 1.8, "marker": "_" if len(sums) == 1 else ""}
    (line,) = ax.plot(sums.index, sums["fitted"], markersize=16, **fitted)
    (dots,) = ax.plot(sums.index, sums["observed"], "o", color=style.INK, markersize=3.5)
    _finish(ax, _UNITS["total" if kind == "population" else kind][0], margin=0.03)
    style.legend_above(ax, [(dots, "Observed"), (line, "Fitted")])
    return ax


def _indicator(forecast: Any, indicator: str) -> pd.DataFrame:
    if not hasattr(forecast, "indicators"):
        raise InputError(
            f"A fan chart takes the result of forecast; got {type(forecast).__name__}."
        )
    table = forecast.indicators()
    if indicator not in (known := list(table["indicator"].unique())):
        raise InputError(f"indicator is one of {', '.join(known)}; got {indicator!r}.")
    return tables.rows(table, table["indicator"] == indicator)


def _finish(ax: Axes, label: str, margin: float = 0.0) -> None:
    ax.margins(x=margin)
    low, high = ax.get_ylim()
    if low < 0 < high:
        ax.axhline(0, color=style.GREY, linewidth=0.8)
    # A level that hardly moves would otherwise fill the picture with its rounding errors.
    elif high - low < (least := 0.004 * abs(high)):
        ax.set_ylim((low + high - least) / 2, (low + high + least) / 2)
    ax.set_ylabel(label, **style.LITERAL)
    style.readable(ax.yaxis)
    style.year_axis(ax)
