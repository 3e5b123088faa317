"""How far to trust a result: convergence, sensitivity and backtests."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from jaxpop.errors import InputError
from jaxpop.report.plot import style, surfaces, tables

_MOST_BARS = 15
_MARKERS = "os^Dv<"
_METHODS = {
    "ratios_1": "Cohort ratios, 1 year",
    "ratios_5": "Cohort ratios, 5 years",
    "ratios_10": "Cohort ratios, 10 years",
    "frozen": "Frozen rates",
}


def backtest(result: Any, horizon: int | None = None, *, ax: Axes | None = None) -> Axes:
    """The mean relative error of the forecast and of each baseline, by the years ahead.

    Args:
        result: a `Backtest`.
        horizon: if given, the errors this many years ahead are drawn by age instead.
        ax: where to draw; by default in a new figure.
    """
    if not hasattr(result, "by_horizon"):
        raise InputError(f"This picture takes the result of backtest; got {type(result).__name__}.")
    table, across, label = result.by_horizon(), "horizon", "Years ahead"
    if horizon is not None:
        if horizon not in (known := sorted(set(table["horizon"]))):
            raise InputError(f"horizon is one of {', '.join(map(str, known))}; got {horizon!r}.")
        table, across, label = result.by_age(), "age", "Band of ten years, from age"
        table = tables.rows(table, table["horizon"] == horizon)
    ax, entries = style.axes(ax), []
    for index, (method, scores) in enumerate(table.groupby("method", sort=False)):
        scores = scores.sort_values(across)
        weight: dict[str, Any] = {"linewidth": 1.1} if index else {"linewidth": 2.2, "zorder": 3}
        (line,) = ax.plot(scores[across], 100 * scores["relative_error"], **_pen(index), **weight)
        entries.append((line, _METHODS.get(str(method), str(method))))
    ahead = "" if horizon is None else f", {horizon} year{'s' * (horizon != 1)} ahead"
    ax.set(xlabel=label, ylabel=f"Relative error{ahead} (%)", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    style.legend_above(ax, entries)
    return ax


def convergence(steps: Any, errors: Any, *, ax: Axes | None = None) -> Axes:
    """A solver's error against its step on logarithmic axes, with the order that this measures.

    Args:
        steps: the steps, in years.
        errors: the error at each step; or a mapping of names to such errors.
        ax: where to draw; by default in a new figure.
    """
    steps = np.asarray(steps, dtype=float)
    named = errors if isinstance(errors, Mapping) else {"": errors}
    named = {str(name): np.abs(np.asarray(values, dtype=float)) for name, values in named.items()}
    for values in named.values():
        if steps.ndim != 1 or len(set(steps)) < 2 or values.shape != steps.shape:
            raise InputError(
                "Give two or more steps and one error for each; "
                f"got shapes {steps.shape} and {values.shape}."
            )
        if not all((np.isfinite(part) & (part > 0)).all() for part in (steps, values)):
            raise InputError(f"Steps and errors must be above zero; got {steps} and {values}.")
    ax, entries = style.axes(ax), []
    for index, (name, values) in enumerate(named.items()):
        order = np.polyfit(np.log(steps), np.log(values), 1)[0]
        (line,) = ax.loglog(steps, values, **_pen(index))
        entries.append((line, f"{name}: order {order:.2f}" if name else f"Order {order:.2f}"))
    ax.set_xticks(steps, [f"{step:.3g}" for step in steps])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set(xlabel="Step (years)", ylabel="Error")
    style.legend(ax, entries)
    return ax


def sensitivity(table: pd.DataFrame, rate: str | None = None, *, ax: Axes | None = None) -> Axes:
    """What an output depends on.

    Args:
        table: from `sensitivity` or `sobol`, drawn as bars for the 15 parameters that matter
            most; or from `rate_sensitivity`, drawn by age and year.
        rate: for a table from `rate_sensitivity`, which rate to draw, such as "fertility".
        ax: where to draw; by default in a new figure.
    """
    columns = set(table.columns) if isinstance(table, pd.DataFrame) and len(table) else set()
    if {"rate", "elasticity"} <= columns:
        return _by_age_and_year(table, rate, ax)
    if not columns & {"elasticity", "total_order"}:
        raise InputError(
            "Give a table from sensitivity, rate_sensitivity or sobol, with at least one row; "
            f"got {type(table).__name__} with the columns {sorted(map(str, columns))}."
        )
    if rate is not None:
        raise InputError(f"rate goes with a table from rate_sensitivity; got {rate!r}.")
    size = np.abs(tables.column(table, "elasticity" if "elasticity" in columns else "total_order"))
    table = table.iloc[np.argsort(-np.nan_to_num(size), kind="stable")[:_MOST_BARS]]
    ax, place = style.axes(ax, (6.4, 1.4 + 0.3 * len(table))), -np.arange(len(table))
    if "elasticity" in columns:
        values = tables.column(table, "elasticity")
        ax.barh(place, values, 0.65, color=np.where(values > 0, style.VERMILION, style.BLUE))
        ax.set_xlabel("Elasticity: % change in the output for +1%")
    else:
        _sobol_bars(ax, table, place)
    ax.set_yticks(place, [str(name) for name in table.index], **style.LITERAL)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.grid(False, axis="y")
    ax.grid(axis="x", color=style.FAINT, linewidth=0.7)
    style.readable(ax.xaxis)
    return ax


def _sobol_bars(ax: Axes, table: pd.DataFrame, place: np.ndarray) -> None:
    entries = []
    for name, label, offset, colour in (
        ("first_order", "Alone", 0.18, style.SKY),
        ("total_order", "With interactions", -0.18, style.BLUE),
    ):
        entries.append((ax.barh(place + offset, table[name], 0.36, color=colour), label))
        ends = table[f"{name}_lower"], table[f"{name}_upper"]
        ax.hlines(place + offset, *ends, color=style.INK, linewidth=1)
    ax.set_xlabel("Share of the output's variance, with 95% interval")
    style.legend_above(ax, entries)


def _by_age_and_year(table: pd.DataFrame, rate: str | None, ax: Axes | None) -> Axes:
    known = list(table["rate"].unique())
    rate = known[0] if rate is None and len(known) == 1 else rate
    if rate not in known:
        raise InputError(f"rate is one of {', '.join(known)}; got {rate!r}.")
    groups = tables.rows(table, table["rate"] == rate).groupby(["year", "age", "age_end"])
    table = pd.DataFrame(groups[["elasticity"]].sum()).reset_index()
    known_years = tables.dates(table)
    table["year_end"] = table["year"] + (np.diff(known_years).min() if len(known_years) > 1 else 1)
    values = tables.column(table, "elasticity")
    label = f"Elasticity to {str(rate).replace('_', ' ')}"
    return surfaces.signed(table, values, np.nanmax(np.abs(values)) or 1.0, label, ax)


def _pen(index: int) -> dict[str, Any]:
    return style.line_style(index) | {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4}
