"""Lexis surfaces: age against time, in which a cohort is a diagonal."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxpop.errors import InputError
from jaxpop.fitting.result import Fit
from jaxpop.report.plot import style, tables

_RESIDUAL_LIMIT = 4.0


def lexis(result: Any, *, sex: str | None = None, ax: Axes | None = None) -> Axes:
    """People per year of age, by age and year.

    Args:
        result: a `Solution`, `Data`, `Fit` (its fitted values), `Forecast` or tidy table.
        sex: "female" or "male"; by default both together.
        ax: where to draw; by default in a new figure.
    """
    table = tables.population_table(result)
    table = tables.both_sexes(table, ["value"]) if sex is None else tables.of_sex(table, sex)
    table = tables.by_age(table)
    if table.empty:
        raise InputError("A Lexis surface needs counts by age, in the same groups for each sex.")
    ax, by_size = style.axes(ax), tables.is_by_size(result)
    _surface(ax, table, tables.density(table), style.density_label(by_size), cmap="viridis", vmin=0)
    ax.set_ylabel(style.age_label(by_size))
    return ax


def residuals(
    fit: Fit, kind: str = "population", *, sex: str | None = None, ax: Axes | None = None
) -> Axes:
    """Observed less fitted counts by age and year, in standard deviations of the noise.

    A good fit looks like static. A diagonal is a cohort, and an upright stripe a year, that the
    model misses. Counts with no ages are drawn as bars.

    Args:
        fit: the fit.
        kind: the counts: "population", "deaths", "births", "net_migration" and so on.
        sex: "female" or "male"; by default their sum over √2, which has the same spread.
        ax: where to draw; by default in a new figure.
    """
    table = tables.without_empty_top(tables.fit_table(fit, kind))
    if sex is not None:
        table = tables.of_sex(table, sex)
    elif {"female", "male"} <= set(table["sex"]):
        share = np.where(table["sex"] == "total", 1, np.sqrt(0.5))
        table = tables.both_sexes(table.assign(residual=table["residual"] * share), ["residual"])
        if table.empty:
            raise InputError('The sexes have different groups. Give sex="female" or sex="male".')
    values, label = tables.column(table, "residual"), "Observed − fitted, in SD"
    return signed(table, values, _RESIDUAL_LIMIT, label, ax, tables.is_by_size(fit))


def signed(
    table: pd.DataFrame,
    values: np.ndarray,
    limit: float,
    label: str,
    ax: Axes | None,
    by_size: bool = False,
) -> Axes:
    """Values of either sign, red above zero: a surface up to `limit`, or bars without ages."""
    ax = style.axes(ax)
    if tables.by_age(table).empty:
        start, end = _periods(table)
        colours = np.where(values > 0, style.VERMILION, style.BLUE)
        ax.bar((start + end) / 2, values, 0.8 * (end - start), color=colours)
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        reach = 1.05 * np.nanmax(np.abs(values), initial=limit)
        ax.set(ylabel=label, ylim=(-reach, reach))
        style.year_axis(ax)
        style.readable(ax.yaxis)
        return ax
    extend = "both" if (np.abs(values) > limit).any() else "neither"
    _surface(ax, table, values, label, extend, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.set_ylabel(style.age_label(by_size))
    return ax


def _periods(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The years that each row covers. A population reaches halfway to its neighbours."""
    year = tables.column(table, "year")
    if "year_end" in table:
        return year, tables.column(table, "year_end")
    known = tables.dates(table)
    half = np.diff(known) / 2 if len(known) > 1 else np.array([0.5])
    edges = np.concatenate(
        [known[:1] - half[0], known[:-1] + np.diff(known) / 2, known[-1:] + half[-1]]
    )
    index = np.searchsorted(known, year)
    return edges[index], edges[index + 1]


def _surface(
    ax: Axes,
    table: pd.DataFrame,
    values: np.ndarray,
    label: str,
    extend: str = "neither",
    **paint: Any,
) -> None:
    """Paint each row's rectangle on the mesh that all the rows' edges make."""
    age, age_end = tables.column(table, "age"), tables.drawn_ends(table)
    # A total among rows by age covers the whole column.
    age_end = np.where((age == 0) & np.isinf(table["age_end"]), age_end.max(), age_end)
    years, across = np.unique(np.round(_periods(table), 9), return_inverse=True)
    ages, up = np.unique(np.round([age, age_end], 9), return_inverse=True)
    mesh = np.full((len(ages) - 1, len(years) - 1), np.nan)
    for (left, right), (low, high), value in zip(
        across.reshape(2, -1).T, up.reshape(2, -1).T, values, strict=True
    ):
        mesh[low:high, left:right] = value
    ax.grid(False)
    ax.set_facecolor("#9AA5B1")
    image = ax.pcolormesh(years, ages, np.ma.masked_invalid(mesh), rasterized=True, **paint)
    style.year_axis(ax)
    bar = ax.figure.colorbar(image, ax=ax, extend=extend, pad=0.03, fraction=0.06)
    bar.outline.set_visible(False)  # pyright: ignore[reportCallIssue]
    bar.set_label(label, **style.LITERAL)
    style.readable(bar.ax.yaxis)
