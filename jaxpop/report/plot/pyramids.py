"""Population pyramids."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from jaxpop._numerics import ROUNDING
from jaxpop.errors import InputError
from jaxpop.report.plot import style, tables

_SIZE = (5.6, 4.6)
_OUTLINES = ("-", "--", ":", "-.")

Layer = tuple[str, pd.DataFrame]


def pyramid(
    result: Any, year: float | Sequence[float] | None = None, *, ax: Axes | None = None
) -> Axes:
    """People by age, males to the left. The first pyramid is filled and the others are outlines.

    Bars are people per year of age, so their area is the count whatever the groups. An open
    group such as 85+ is spread up to age 100, or over five years if that is more.

    Args:
        result: a `Population`, `Solution`, `Data`, `Fit`, `Forecast` or tidy table, or a mapping
            of names to them. A fit is drawn over its counts, and a forecast with its intervals.
        year: the date or dates. By default the last, with the first as an outline.
        ax: where to draw; by default in a new figure.
    """
    layers = _layers(result, year)
    ax = style.axes(ax, _SIZE)
    everything = pd.concat([table for _, table in layers])
    _draw(ax, layers, is_mirrored(everything))
    _frame(ax, [table for _, table in layers], tables.is_by_size(result))
    return ax


def animate(result: Any, *, interval: float = 150, ax: Axes | None = None) -> FuncAnimation:
    """The pyramid of `result` date by date, `interval` milliseconds apart, over the first one.

    Show it in a notebook with `HTML(animation.to_jshtml())`, or call `animation.save("a.gif")`.
    """
    table = _with_ages(result)
    years, drawn = tables.dates(table), []
    ax = style.axes(ax, _SIZE)
    _frame(ax, [tables.at(table, year) for year in years], tables.is_by_size(result))

    def show(year: float) -> list[Any]:
        for artist in drawn:
            artist.remove()
        layers = [(style.year_label(date), tables.at(table, date)) for date in (year, years[0])]
        drawn[:] = _draw(ax, layers, is_mirrored(table))
        return drawn

    show(years[0])
    figure: Any = ax.figure
    return FuncAnimation(figure, show, frames=list(years), interval=interval)


def _with_ages(result: Any) -> pd.DataFrame:
    table = tables.by_age(tables.population_table(result))
    if table.empty:
        raise InputError("A pyramid needs counts by age, and these are totals over all ages.")
    return table


def _layers(result: Any, year: float | Sequence[float] | None) -> list[Layer]:
    named = isinstance(result, Mapping)
    layers = []
    for name, one in result.items() if named else [("", result)]:
        table = _with_ages(one)
        known, is_fit = tables.dates(table), "observed" in table
        default = known[-1:] if named or is_fit else np.unique(known[[0, -1]])[::-1]
        years = default if year is None else np.ravel(np.asarray(year, dtype=float))
        for date in years:
            now = tables.at(table, date)
            when = style.year_label(tables.dates(now)[0])
            if named:
                layers.append((f"{name}, {when}" if len(years) > 1 else str(name), now))
            elif is_fit:
                counted = now.assign(value=now["observed"])
                layers += [(f"Observed, {when}", counted), (f"Fitted, {when}", now)]
            else:
                layers.append((when, now))
    if not layers:
        raise InputError("A pyramid needs at least one result and one year; got none.")
    return layers


def is_mirrored(table: pd.DataFrame) -> bool:
    return len(tables.sexes(table)) > 1


def sides(table: pd.DataFrame, mirrored: bool) -> list[tuple[str, float, tables.Columns]]:
    """Each sex with the factor that places it. Among mirrored sexes, a total is halved."""
    factors = {"female": [1.0], "male": [-1.0], "total": [-0.5, 0.5]}
    columns = {str(name): np.asarray(values) for name, values in table.items()}
    order = np.argsort(columns["age"], kind="stable")
    return [
        (sex, factor, {n: x[order[columns["sex"][order] == sex]] for n, x in columns.items()})
        for sex in tables.sexes(table)
        for factor in (factors[sex] if mirrored else [1.0])
    ]


def staircase(table: tables.Columns, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a staircase of (people per year of age, age), broken at missing groups."""
    start, end = tables.column(table, "age"), tables.drawn_ends(table)
    gaps = 2 * (np.flatnonzero(start[1:] > end[:-1] + ROUNDING) + 1)
    people, age = np.repeat(tables.density(table, name), 2), np.stack([start, end], 1).ravel()
    return np.insert(people, gaps, np.nan), np.insert(age, gaps, np.nan)


def _draw(ax: Axes, layers: list[Layer], mirrored: bool) -> list[Any]:
    artists: list[Any] = []
    label, first = layers[0]
    entries: list[tuple[Any, str]] = [(Patch(color=style.GREY, alpha=0.4, linewidth=0), label)]
    levels = [level for level in (95, 80) if f"lower_{level}" in first]
    for sex, factor, side in sides(first, mirrored):
        people, age = staircase(side, "value")
        paint = {"color": style.SEX_COLOURS[sex], "linewidth": 0}
        artists.append(
            ax.fill_betweenx(age, factor * people, alpha=0.25 if levels else 0.4, **paint)
        )
        for level in levels:
            low, high = (
                factor * staircase(side, f"{end}_{level}")[0] for end in ("lower", "upper")
            )
            artists.append(ax.fill_betweenx(age, low, high, alpha=0.22, **paint))
        if levels:
            artists += ax.plot(factor * people, age, color=paint["color"], linewidth=1.1)
    if levels:
        entries[0] = (Line2D([], [], color=style.GREY, linewidth=2.5), label)
    for index, (label, table) in enumerate(layers[1:]):
        colour = style.INK if index < len(_OUTLINES) else style.line_style(index)["color"]
        pen = {"color": colour, "linestyle": _OUTLINES[index % len(_OUTLINES)], "linewidth": 0.9}
        for _, factor, side in sides(table, mirrored):
            people, age = staircase(side, "value")
            artists += ax.plot(factor * people, age, **pen)
        entries.append((Line2D([], [], **pen), label))
    if levels:
        entries.append((Patch(color=style.GREY, alpha=0.4, linewidth=0), "80% and 95% ranges"))
    style.legend_above(ax, entries)
    return artists


def extent(parts: list[pd.DataFrame]) -> tuple[float, float]:
    """The people per year of age, and the age, that a picture of all of `parts` must reach."""
    mirrored = is_mirrored(pd.concat(parts))
    reach = max(
        np.nan_to_num(abs(factor) * tables.density(side, name), posinf=0).max()
        for part in parts
        for _, factor, side in sides(part, mirrored)
        for name in {"value", "upper_95"} & set(side)
    )
    return 1.05 * reach or 1.0, max(tables.drawn_ends(part).max() for part in parts)


def age_ticks(table: pd.DataFrame, top: float) -> dict[float, str]:
    """Round ages, and the open group where all dates share one."""
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, top)
    labels = {tick: f"{tick:g}" for tick in ticks if tick <= top}
    open_ages = np.unique(table.loc[np.isinf(table["age_end"]), "age"])
    if len(open_ages) == 1:
        labels = {tick: text for tick, text in labels.items() if tick < open_ages[0] - top / 25}
        labels[open_ages[0]] = f"{open_ages[0]:g}+"
    return labels


def _frame(ax: Axes, parts: list[pd.DataFrame], by_size: bool) -> None:
    """Limits, ticks and labels that hold every one of `parts`."""
    everything, (reach, top) = pd.concat(parts), extent(parts)
    mirrored, ticks = is_mirrored(everything), age_ticks(everything, top)
    ax.set(xlim=(-reach if mirrored else 0, reach), ylim=(0, top))
    ax.set(xlabel=style.density_label(by_size), ylabel=style.age_label(by_size))
    ax.set_yticks(list(ticks), list(ticks.values()))
    style.readable(ax.xaxis, unsigned=True)

    corners = {"male": (0.02, "left"), "female": (0.98, "right")}
    for sex in sorted(corners.keys() & tables.sexes(everything)):
        x, align = corners[sex if mirrored else "female"]
        look: dict[str, Any] = {
            "color": style.SEX_COLOURS[sex],
            "ha": align,
            "va": "top",
            "weight": "bold",
        }
        ax.text(x, 0.93, style.SEX_NAMES[sex], transform=ax.transAxes, **look)
    if mirrored:
        ax.axvline(0, color="white", linewidth=0.8)
