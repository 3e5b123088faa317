"""Rates by age, against the data that they were fitted to."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxpop.errors import InputError
from jaxpop.fitting.fit_law import LawFit
from jaxpop.fitting.result import Fit
from jaxpop.report.plot import style, tables

_PER = 1000
_RATES = {
    "mortality": ("deaths", "Deaths per 1,000 a year"),
    "fertility": ("births", "Births per 1,000 women a year"),
    "net_migration": ("net_migration", "Net migrants per 1,000 a year"),
    "immigration": ("immigration", "Immigrants per 1,000 a year"),
    "emigration": ("emigration", "Emigrants per 1,000 a year"),
}


def rates(
    fit: Fit | LawFit,
    rate: str = "mortality",
    year: float | None = None,
    *,
    sex: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A fitted rate by age as a line, and the counted events over person-years as dots.

    Rates of migration stop short of the oldest thousandth of the people.

    Args:
        fit: a `Fit`; or a `LawFit`, which is drawn against its table in that table's units.
        rate: "mortality", "fertility", "net_migration", "immigration" or "emigration".
        year: a calendar year; by default the mean over all the fitted years.
        sex: "female" or "male"; by default each.
        ax: where to draw; by default in a new figure.
    """
    if rate not in _RATES:
        raise InputError(f"rate is one of {', '.join(_RATES)}; got {rate!r}.")
    if isinstance(fit, LawFit):
        table = _in_year(fit.to_frame(), year)
        fitted, observed = (table.assign(value=table[name]) for name in ("fitted", "observed"))
        label = rate.replace("_", " ").capitalize()
    elif isinstance(fit, Fit):
        fitted, observed = _fitted(fit, rate, year), _observed(fit, rate, year)
        label = _RATES[rate][1]
        if rate.endswith("migration"):
            fitted, observed = (_well_peopled(fit, table) for table in (fitted, observed))
    else:
        raise InputError(f"Give a Fit or a LawFit; got {type(fit).__name__}.")
    if sex is not None:
        fitted, observed = tables.of_sex(fitted, sex), tables.rows(observed, observed["sex"] == sex)

    ax = style.axes(ax)
    entries: list[tuple[Any, str]] = []
    logarithmic = rate == "mortality" and bool((fitted["value"] > 0).any())
    for one in tables.sexes(fitted):
        age, value = _by_age(tables.of_sex(fitted, one))
        (line,) = ax.plot(age, value, color=style.SEX_COLOURS[one], linewidth=1.6)
        entries.append(
            (line, f"{style.SEX_NAMES[one]}, fitted" if len(set(fitted["sex"])) > 1 else "Fitted")
        )
    dots: dict[str, Any] = {"marker": "o", "linestyle": "", "markersize": 3, "markeredgewidth": 0}
    for one in tables.sexes(observed):
        ax.plot(
            *_by_age(tables.of_sex(observed, one)), color=style.SEX_COLOURS[one], alpha=0.5, **dots
        )
    if len(observed):
        entries.append((Line2D([], [], color=style.GREY, **dots), "Observed"))

    ax.set(xlabel=style.age_label(tables.is_by_size(fit)), ylabel=label)
    if logarithmic:
        ax.set_yscale("log", nonpositive="mask")
        style.readable_log(ax.yaxis)
    else:
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        style.readable(ax.yaxis)
    fertile = tables.rows(
        fitted, fitted["value"] > 1e-4 * tables.column(fitted, "value").max(initial=0)
    )
    if rate == "fertility" and len(fertile):
        ax.set_xlim(
            0.8 * tables.column(fertile, "age").min(), 1.1 * tables.drawn_ends(fertile).max()
        )
    style.legend_above(ax, entries)
    return ax


def _by_age(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each age group, and its mean over the years."""
    means = pd.DataFrame(table.groupby(["age", "age_end"])[["value"]].mean()).reset_index()
    age, end = tables.column(means, "age"), tables.column(means, "age_end")
    middle = np.where(np.isinf(end), age + 0.5, (age + end) / 2)
    order = np.argsort(middle)
    return middle[order], tables.column(means, "value")[order]


def _well_peopled(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """`table` less the oldest thousandth of the people, among whom one migrant is a huge rate."""
    younger = np.asarray(fit.solution.population).sum(axis=(0, 1)).cumsum()
    oldest = fit.solution.age[np.argmax(younger >= 0.999 * younger[-1])]
    return tables.rows(table, table["age"] <= oldest)


def _in_year(table: pd.DataFrame, year: float | None) -> pd.DataFrame:
    """The rows of the period that holds `year`, or that start within that calendar year."""
    if year is None:
        return table
    start, known = tables.column(table, "year"), tables.dates(table)
    keep = (start >= year) & (start < year + 1)
    if (
        not keep.any()
        and len(known)
        and known[0] <= year < known[-1] + np.diff(known).max(initial=0)
    ):
        keep = start == known[known <= year][-1]
    if not keep.any():
        raise InputError(f"The rates cover {known[0]:g} to {known[-1]:g}; got year={year:g}.")
    return tables.rows(table, keep)


def _fitted(fit: Fit, rate: str, year: float | None) -> pd.DataFrame:
    table = fit.rates()
    if rate not in set(table["rate"]):
        raise InputError(
            f"This fit has the rates {', '.join(table['rate'].unique())}; got {rate!r}."
        )
    table = _in_year(tables.rows(table, table["rate"] == rate), year)
    return table.assign(value=_PER * table["value"])


def _observed(fit: Fit, rate: str, year: float | None) -> pd.DataFrame:
    """Counts by age over the fitted person-years of their own groups and periods."""
    kind = _RATES[rate][0]
    if kind not in fit._fitted:
        return pd.DataFrame({"sex": [], "age": [], "value": []})
    table = tables.by_age(fit.to_frame(kind))
    # The rate of a wide open group belongs to no one age.
    table = tables.rows(
        table, np.isfinite(table["age_end"]) | (table["age"] >= fit.solution.age[-1])
    )
    if year is not None:
        table = tables.rows(table, (table["year"] < year + 1) & (table["year_end"] > year))
    share = 1.0
    if rate == "fertility":
        sexes = fit.solution.sexes
        share = 1 / (1 + float(fit.model.sex_ratio)) if sexes == ("total",) else 1.0
        table = tables.both_sexes(table, ["observed"])
        table = tables.rows(table, table["sex"] == "total")
        table = table.assign(sex="total" if sexes == ("unsexed",) else "female")
    lived = share * _person_years(fit, table)
    return table.assign(value=_PER * table["observed"] / np.where(lived > 0, lived, np.nan))


def _person_years(fit: Fit, table: pd.DataFrame) -> np.ndarray:
    solution = fit.solution
    time, people = np.asarray(solution.time), np.asarray(solution.population)
    edges = np.append(solution.age, solution.age[-1] + solution.width)
    lived = (people[:-1] + people[1:]) / 2 * np.diff(time)[:, None, None]

    def within(points: np.ndarray, start: str, end: str) -> np.ndarray:
        """The share of each interval between `points` that lies in each row's span."""
        ends = (tables.column(table, name)[:, None] for name in (start, end))
        lower, upper = (np.clip((x - points[:-1]) / np.diff(points), 0, 1) for x in ends)
        return upper - lower

    in_years = np.tensordot(within(time, "year", "year_end"), lived, 1)
    by_sex = (in_years * within(edges, "age", "age_end")[:, None]).sum(axis=2)
    counted = table["sex"].to_numpy(dtype=str)[:, None] == np.array(solution.sexes)
    return np.where(counted.any(axis=1), (by_sex * counted).sum(axis=1), by_sex.sum(axis=1))
