"""Any result as the tidy table that a picture needs."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxpop._numerics import ROUNDING
from jaxpop.data.dataset import Data
from jaxpop.errors import InputError
from jaxpop.fitting.result import Fit, require_fit
from jaxpop.solvers.population import Population

_KEYS = ["year", "sex", "age", "age_end"]
# A group that is open at such an age is taken to be human, and to thin out by about 100.
_HUMAN_OPEN_AGES = (50, 130)

Columns: TypeAlias = pd.DataFrame | dict[str, np.ndarray]


def population_table(result: Any) -> pd.DataFrame:
    """`year, sex, age, age_end, value`, with a fit's `observed` and a forecast's intervals."""
    if isinstance(result, Population):
        table = result.to_frame()
    elif isinstance(result, Data):
        table = result.population
    elif hasattr(result, "to_frame"):
        table = result.to_frame()
    else:
        table = result
    if isinstance(table, pd.DataFrame):
        # A forecast with no draws has empty bounds.
        empty = [name for name in table.filter(regex="^(low|upp)er_") if all(table[name].isna())]
        table = table.rename(columns={"fitted": "value"}).drop(columns=empty)
        for axis in (x for x in ("place", "state") if x in table and len(set(table[x])) > 1):
            raise InputError(
                f"This holds more than one {axis}. Give the rows of one, or their sum."
            )
        if {*_KEYS, "value"} <= set(table.columns) and len(table):
            return without_empty_top(table)
    raise InputError(
        "Give a Population, Solution, Data, Fit or Forecast, or a table with rows and the columns "
        f"year, sex, age, age_end and value; got {type(result).__name__}."
    )


def fit_table(fit: Fit, kind: str) -> pd.DataFrame:
    require_fit(fit, "This picture")
    return fit.to_frame(kind)


def without_empty_top(table: pd.DataFrame) -> pd.DataFrame:
    """`table` less an open group that nobody ever reaches, which would only take up room."""
    top = np.isinf(column(table, "age_end")) & (column(table, "age") > 0)
    counts = np.abs(table.filter(["value", "observed", "fitted", "upper_95"]).to_numpy(dtype=float))
    is_empty = not top.all() and (counts[top] <= ROUNDING * np.nan_to_num(counts).max()).all()
    return rows(table, ~top) if is_empty else table


def is_by_size(result: Any) -> bool:
    """Whether the ages of a fit or a forecast are sizes."""
    return getattr(getattr(result, "model", None), "growth", None) is not None


def rows(table: pd.DataFrame, keep: Any) -> pd.DataFrame:
    return table.loc[np.asarray(keep)]


def column(table: Columns, name: str) -> np.ndarray:
    return np.asarray(table[name], dtype=float)


def dates(table: pd.DataFrame) -> np.ndarray:
    return np.unique(column(table, "year"))


def sexes(table: pd.DataFrame) -> list[str]:
    present = set(table["sex"].unique())
    return [sex for sex in ("female", "male", "total") if sex in present]


def by_age(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that are not a total over all ages."""
    return rows(table, (table["age"] > 0) | np.isfinite(table["age_end"]))


def at(table: pd.DataFrame, year: float) -> pd.DataFrame:
    """The rows of one date. A whole year also stands for the first date within it."""
    known = dates(table)
    found = known[np.abs(known - year) < 0.006]
    found = found if len(found) else known[np.floor(known) == year]
    if not len(found):
        listed = ", ".join(f"{date:g}" for date in known)
        listed = listed if len(known) <= 6 else f"{known[0]:g}, {known[1]:g}, … {known[-1]:g}"
        raise InputError(f"There is no population by age for {year:g}. The dates are {listed}.")
    return rows(table, table["year"] == found[np.argmin(np.abs(found - year))])


def of_sex(table: pd.DataFrame, sex: str) -> pd.DataFrame:
    if sex not in sexes(table):
        raise InputError(f"sex is {' or '.join(sexes(table))} here; got {sex!r}.")
    return rows(table, table["sex"] == sex)


def both_sexes(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """`columns` summed over the sexes, in the groups where both are known."""
    if not {"female", "male"} <= set(table["sex"]):
        return table
    keys = [key for key in ("year", "year_end", "age", "age_end") if key in table]
    parts = rows(table, table["sex"] != "total").groupby(keys)[columns]
    summed = pd.DataFrame(parts.sum(min_count=2)).dropna().reset_index().assign(sex="total")
    return pd.concat([rows(table, table["sex"] == "total"), summed], ignore_index=True)


def drawn_ends(table: Columns) -> np.ndarray:
    """`age_end`, with a finite age to which an open group is drawn."""
    age, end = column(table, "age"), column(table, "age_end")
    widths = (end - age)[np.isfinite(end)]
    width = np.median(widths) if len(widths) else 1.0
    human = (age >= _HUMAN_OPEN_AGES[0]) & (age <= _HUMAN_OPEN_AGES[1])
    return np.where(np.isinf(end), np.where(human, np.maximum(age + 5, 100), age + width), end)


def density(table: Columns, name: str = "value") -> np.ndarray:
    """People per year of age, so that groups of any width can share a picture."""
    return column(table, name) / (drawn_ends(table) - column(table, "age"))


def complete_totals(table: pd.DataFrame) -> pd.Series:
    """The total at each date at which no sex or age is missing."""
    year, age, end, value = (column(table, name) for name in ("year", "age", "age_end", "value"))
    sex, totals = table["sex"].to_numpy(dtype=str), {}
    for date in np.unique(year):
        present, people = set(sex[year == date]), 0.0
        for one in present:
            own = np.flatnonzero((year == date) & (sex == one))
            own = own[np.argsort(age[own])]
            whole = np.allclose(np.append(0, end[own]), np.append(age[own], end.max()))
            people += value[own].sum() if whole else np.nan
        if present in (set(np.unique(sex)) - {"total"}, {"total"}) and np.isfinite(people):
            totals[date] = people
    return pd.Series(totals, dtype=float)
