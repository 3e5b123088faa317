"""The short report of a backtest."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxpop import __version__
from jaxpop.forecasting.backtest.places import PlacesBacktest
from jaxpop.forecasting.backtest.scores import Backtest
from jaxpop.report import words
from jaxpop.report.answer import Table
from jaxpop.report.panels import panel
from jaxpop.report.plot import style

_COLUMNS = {
    "error": "Error by age",
    "total_error": "Error of the total",
    "mape": "Error of totals",
    "bias": "Bias",
    "coverage_80": "Groups in 80% range",
    "total_coverage_80": "Totals in 80% range",
}


def content(result: Backtest | PlacesBacktest, title: str | None) -> dict[str, Any]:
    scores: Any = result.by_horizon()
    last = scores[scores["horizon"] == (horizon := scores["horizon"].max())].set_index("method")
    own, rivals = last.loc["jaxpop"], last.drop("jaxpop")["error"].dropna()
    ahead = f"{horizon} year{'s' * int(horizon > 1)} ahead"
    lead = f"Looking {ahead}, the forecast's error was {words.percent(own['error'])}"
    errors = scores.pivot(index="horizon", columns="method", values="error")
    if len(rivals):
        lead += f", against {words.percent(rivals.min())} for the best simple method"
    shown = errors[["jaxpop", *rivals.sort_values().index[:2]]]
    panels, sentences = [panel("Error by sex and age", _draw, shown)], []
    if np.isfinite(own["coverage_80"]):
        held = scores[scores["method"] == "jaxpop"].set_index("horizon")
        held = held[["coverage_80", "total_coverage_80"]].set_axis(["Age groups", "Totals"], axis=1)
        panels.append(panel("Outcomes inside the 80% range", _draw, held, 0.8))
        groups, totals = map(words.percent, held.iloc[-1])
        sentences.append(
            f"The 80% ranges held {groups} of the age groups, and {totals} of the totals."
        )
    tables = {f"Each method, {ahead}": _table(last)}
    if isinstance(result, PlacesBacktest):
        parts, key, cases = result.by_size(), "size", result.cases
    else:
        parts, key, cases = result.by_age(), "age", result.totals
        parts["age"] = [f"{age:g} to {age + 9:g}" for age in parts["age"]]
    parts = parts.query(f"method == 'jaxpop' and horizon == {horizon}").set_index(key)
    tables[f"The forecast by {key}"] = _table(parts)
    if isinstance(result, PlacesBacktest):
        parts = result.by_growth().query(f"method == 'jaxpop' and horizon == {horizon}")
        tables["The forecast by past growth a year"] = _table(parts.set_index("growth"))
    if len(result.indicators):
        others: Any = result.by_indicator()
        others = others[
            others["horizon"] == others.groupby("indicator")["horizon"].transform("max")
        ]
        others = others.pivot(index="indicator", columns="method", values="mean_absolute_error")
        rows = [
            (words.own_title(n), [(words.amount(x), "") for x in row])
            for n, row in others.iterrows()
        ]
        tables["Mean absolute error of other figures"] = Table(list(others), rows)
    return {
        "title": title or "How past forecasts turned out",
        "lead": f"{lead}.",
        "origins": ", ".join(map(style.year_label, np.unique(cases["origin"]))),
        "sentences": sentences,
        "panels": panels,
        "tables": tables,
        "notes": result.notes,
        "version": __version__,
    }


def _table(scores: pd.DataFrame) -> Table:
    known: Any = scores.filter(list(_COLUMNS)).dropna(axis=1, how="all")
    rows = [(str(name), [(words.percent(x), "") for x in row]) for name, row in known.iterrows()]
    return Table([_COLUMNS[name] for name in known], rows)


def _draw(shares: pd.DataFrame, aim: float | None = None, *, ax: Axes) -> None:
    ax, entries = style.axes(ax), []
    for at, (name, values) in enumerate(shares.items()):
        (line,) = ax.plot(values.dropna(), marker="o", markersize=3, **style.line_style(at))
        entries.append((line, str(name)))
    if aim is not None:
        ax.axhline(aim, color=style.GREY, linewidth=0.8)
    ax.set(xlabel="Years ahead", ylim=(0, None if aim is None else 1.03))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend_above(ax, entries)
