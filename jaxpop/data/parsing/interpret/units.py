"""Units: counts to persons, and rates to events per person per year. Wrong ones are caught."""

import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.advice import Advice
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.interpret import estimates, mortality
from jaxpop.data.parsing.label.layout import Layout
from jaxpop.data.parsing.text import clean, figure, key, quoted
from jaxpop.data.parsing.words.multipliers import find_denominator, find_multiplier
from jaxpop.data.parsing.words.vocabulary import words_in
from jaxpop.data.source import Options
from jaxpop.errors import InputError

_COUNTS = {"persons": 1.0, "hundreds": 1e2, "thousands": 1e3, "millions": 1e6}
_RATES = {"perperson": 1.0, "percent": 100.0}
_PERIOD = ["year", "sex"]
_POWERS_OF_TEN = ("unitmult", "powercode", "powercodecode", "scalarid")
_UNIT_NAMES = re.compile(
    r"units?$|unitmult|uom|multipl|scal(e|ar)|powercode|magnitude|.*einheit|enhe[dt]|section"
)


class Units(NamedTuple):
    """What the numbers are: counts times a multiplier, or rates per some people."""

    multiplier: float = 1.0
    per: float = 1.0
    measure: str = ""
    """`probability` or `survivors`, where death rates are to be made from these."""
    said: bool = False
    """Whether the table or the user says so."""

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Values in persons, or per person."""
        # So that 526.128 thousand is 526128, not 526128.0000000001.
        scaled = values * self.multiplier
        return (np.round(scaled, 6) if self.multiplier > 1 else scaled) / self.per


def choose(grid: Grid, layout: Layout, kind: str) -> tuple[Units, np.ndarray | None]:
    """The user's units, or else the stated ones; and each row's factor, where rows differ."""
    measure = layout.measure if layout.measure in ("probability", "survivors") else ""
    if (given := grid.options.get("units")) is not None:
        units = _given(clean(given), kind)
        if units is not None:
            return units._replace(measure=units.measure or measure), None
        grid.note(f"--units {given} is not for {kind}, so did not apply.")
    if kind not in SOURCES:
        per = 100.0 if layout.measure == "pattern" else grid.stated.per
        per = None if layout.measure in ("tfr", "survivors", "life_expectancy") else per
        if per and layout.measure != "pattern":
            grid.note(f"The values are per {per:.0f}.")
        return Units(1.0, per or 1.0, measure, bool(per or measure)), None
    factors = next((f for f in map(_multipliers, layout.others) if f is not None), None)
    multiplier = grid.stated.multiplier if factors is None else float(factors.min())
    if multiplier and multiplier != 1:
        name = {size: n for n, size in _COUNTS.items()}.get(multiplier, f"{multiplier:,.0f}s")
        grid.note(f"The values are in {name}; --units sets another multiplier.")
    if factors is None or factors.max() == multiplier:
        return Units(multiplier or 1.0, said=bool(multiplier)), None
    grid.note("The multiplier differs from row to row, and each row's own was used.")
    return Units(multiplier or 1.0, said=True), factors / factors.min()


def _given(text: str, kind: str) -> Units | None:
    """The units that an option names, or None if they are for another kind of table."""
    counts, word = kind in SOURCES, key(text)
    if word in _COUNTS:
        return Units(_COUNTS[word], said=True) if counts else None
    if word == "probability":
        return Units(measure=word, said=True) if kind == "mortality" else None
    per = re.fullmatch(r"(?i)per[-_ ]?(.+)", text)
    try:
        size = _RATES.get(word) or float(re.sub("[,_]", "", per[1] if per else text))
    except ValueError:
        size = math.nan
    if not 0 < size < 1e15:
        raise InputError(
            f"--units takes a multiplier such as 10000, one of {', '.join(_COUNTS)}, per-person, "
            f"percent, per-1000 or per any other number, or probability; not {quoted(text)}."
        )
    if per:
        return None if counts else Units(per=size, said=True)
    return Units(size, said=True)


def _multipliers(column: Column) -> np.ndarray | None:
    """Each row's multiplier, if this is a column of them."""
    name = key(column.name)
    if len(column.labels) > 100 or not any(map(_UNIT_NAMES.match, [name, *words_in(column.name)])):
        return None

    def size(text: str) -> float:
        if name in _POWERS_OF_TEN and re.fullmatch(r"\d", text):
            return 10.0 ** int(text)
        if re.fullmatch(r"1(,?0)+", text):
            return float(text.replace(",", ""))
        return 1.0 if find_denominator(text) else (find_multiplier(text) or [1.0])[0]

    sizes = np.array([size(text) for text in column.texts])
    return sizes[column.codes] if (sizes[np.sort(column.used)] != 1).any() else None


def convert(
    grid: Grid, table: pd.DataFrame, kind: str, units: Units, options: Options, notes: list[str]
) -> pd.DataFrame:
    """Check that the values can be what `kind` says, and put rates in their final form."""
    if kind in estimates.INDICATORS:
        return estimates.checked(grid, table, kind, units.said, notes)
    if kind == "mortality":
        return _mortality(grid, table, units, notes)
    if kind == "fertility":
        return _fertility(grid, table, units, options.get("last_age") == "open", notes)
    if kind == "sex_ratio":
        return _sex_ratio(grid, table, notes)
    if units.said:
        return table
    if _like_percentages(table):
        raise grid.error("the values add up to 100, so are percentages, not counts (--units).")
    assumed = grid.stated.kind_assumed
    like = "fertility" if kind == "population" and _like_fertility(table, assumed) else "mortality"
    if like == "fertility" or (assumed and _like_rates(table)):
        advice = [Advice("they are", kind=like)] * assumed
        raise grid.ask(f"these look like {like} rates, not people (--units).", *advice)
    if kind != "population" and _like_rates(table):
        notes.append(f"Warning: these look like rates, not counts of {kind.replace('_', ' ')}.")
    return table


def _like_fertility(table: pd.DataFrame, any_size: bool) -> bool:
    """Whether there are fractions, and only at the ages of mothers."""
    if (values := table["value"].to_numpy()).max() >= (400 if any_size else 1):
        return False
    ages = np.unique(table["age"].to_numpy())
    return len(ages) > 2 and ages[1] >= 12 and ages[-1] <= 55 and (values % 1 > 0).mean() > 0.5


def _like_percentages(table: pd.DataFrame) -> bool:
    values = table["value"].to_numpy()
    if len(values) < 8 or values.max() > 100 or (values % 1 > 0).mean() < 0.5:
        return False
    sums = (np.asarray(table.groupby(keys)["value"].sum()) for keys in (["year"], _PERIOD))
    return any(np.allclose(own, 100, atol=0.5) for own in sums)


def _like_rates(table: pd.DataFrame) -> bool:
    sizes = np.abs(table["value"].to_numpy())
    sizes = sizes[sizes > 0]
    return len(sizes) >= 7 and sizes.max() < 12 and bool(np.quantile(sizes, 0.6) < 0.2)


def check_scale(tables: dict[str, pd.DataFrame], notes: list[str]) -> None:
    """Catch deaths or births that are rates, or in other units than the population."""

    def typical(table: pd.DataFrame) -> float:
        """The median over the dates of the total, per year for a flow."""
        values, years = table["value"].to_numpy(), table["year"].to_numpy()
        if "year_end" in table:
            values = values / (table["year_end"].to_numpy() - years)
        return float(np.median(np.bincount(np.unique(years, return_inverse=True)[1], values)))

    for kind in ("deaths", "births"):
        if kind not in tables or not (people := typical(tables["population"])):
            continue
        events = typical(tables[kind])
        if not events or 2e-4 < events / people < 1:
            continue
        sizes = f"about {figure(events)} {kind} a year in a population of {figure(people)}"
        if events < people and _like_rates(tables[kind]):
            raise InputError(f"The {kind} are rates, not counts: there are {sizes}. Give counts.")
        notes.append(f"Warning: there are {sizes}. If one table is in thousands, give --units.")


def _per(people: int) -> Advice:
    return Advice(f"the rates are per {people:,}", units=f"per-{people}")


def _largest(table: pd.DataFrame) -> str:
    row = table.iloc[int(table["value"].to_numpy().argmax())]
    return f"{figure(row['value'])} at age {row['age']:g} in {row['year']:g}"


def _last_rows(table: pd.DataFrame) -> np.ndarray:
    return ~table.duplicated(_PERIOD, keep="last").to_numpy()


def _mortality(grid: Grid, table: pd.DataFrame, units: Units, notes: list[str]) -> pd.DataFrame:
    values, ages, last = table["value"].to_numpy(), table["age"].to_numpy(), _last_rows(table)
    if units.measure == "survivors":
        chances = mortality.from_survivors(table, grid.error)
        table = mortality.from_probabilities(chances, grid.error, notes)
    elif units.measure == "probability":
        if values.max() > 1:
            raise grid.ask(f"{_largest(table)} is no probability, as it is over 1.", _per(1000))
        table = mortality.from_probabilities(table, grid.error, notes)
    elif not units.said:
        young = values[ages < 60]
        if values.max() > 20 or (len(young) and (young.max() > 3 or np.median(young) > 0.25)):
            cause = f"{_largest(table)} is too high for deaths per person per year (--units)."
            raise grid.ask(cause, _per(100_000 if values.max() > 2000 else 1000))
        if values.max() <= 1 and ((values == 1) == last).all() and not last.all():
            raise grid.ask(
                "the last age has 1, as in probabilities of dying (q), not in death rates (m).",
                Advice("they are probabilities", units="probability"),
                Advice("they are rates", units="per-person"),
            )
        wide = (table["age_end"] - table["age"]).to_numpy() == 5
        old, adult = values[wide & (ages == 85)], values[wide & (ages == 30)]
        if values.max() <= 1 and len(old) and len(adult) and old.min() > 0.3 and adult.max() < 0.01:
            notes.append(
                "Warning: the values at old ages are high for death rates. If they are "
                "probabilities of dying within the group, give --units probability."
            )
    closed = _last_rows(table) & np.isfinite(table["age_end"].to_numpy())
    if closed.any() and not grid.stated.estimates:
        return mortality.with_open_group(table, closed, notes)
    return table


def _fertility(
    grid: Grid, table: pd.DataFrame, units: Units, open_last: bool, notes: list[str]
) -> pd.DataFrame:
    """Rates by age, or else one of their two factors, which `attrs["factor"]` names."""
    if "female" in table["sex"].unique():
        if table.loc[table["sex"] == "male", "value"].any():
            raise grid.error(
                "fertility is births of both sexes per woman, but the table has values for males "
                "too. Keep the women's rows (--where), or add up the births of the two sexes."
            )
        table = table.loc[table["sex"] == "female"].reset_index(drop=True)
    table = table.assign(sex="female")
    start, end = table["age"].to_numpy().copy(), table["age_end"].to_numpy().copy()
    values, last = table["value"].to_numpy(), _last_rows(table)
    # A column of ends says exactly which ages are meant.
    exact = grid.stated.exact_ages
    if (start == 0).all() and np.isinf(end).all() and not (exact and values.max() < 0.5):
        if values.max() > 15:
            cause = f"with no ages, {figure(values.max())} should be a total fertility rate."
            raise grid.error(f"{cause} Give rates by the mother's age.")
        table.attrs["factor"] = "level"
        return table
    # "Under 15" and "50+" hold the few births beyond the usual ages, not a rate for all such women.
    width, first = end - start, ~table.duplicated(_PERIOD).to_numpy()
    below, above = first & ~last & (start == 0) & (end >= 10), last & ~first & np.isinf(end)
    below, above = below & (not exact), above & (not exact and not open_last)
    start[below] = (end - np.minimum(np.roll(width, -1), 5))[below]
    end[above] = (start + np.roll(width, 1))[above]
    if (below | above).any():
        notes.append("Took open groups of mothers' ages to be as wide as their neighbours.")
    table = table.assign(age=start, age_end=end)
    sums = np.asarray(table.groupby("year")["value"].sum())
    percentages = not units.said and np.allclose(sums, 100, atol=1)
    if percentages or (units.per == 100 and np.allclose(sums, 1, atol=0.03)):
        table.attrs["factor"] = "pattern"
        return table
    if units.per == 100 and any(key(name) == "pasfr" for name in grid.headings):
        furthest = figure(100 * sums[np.abs(sums - 1).argmax()])
        raise grid.error(f"the percentages by age add up to {furthest}, not 100.")
    if not units.said and values.max() > 1:
        raise grid.ask(f"{_largest(table)} is too high for births per woman per year.", _per(1000))
    if np.allclose(sums, 1, atol=0.002):
        table.attrs["factor"] = "pattern or rates"
    return table


def _sex_ratio(grid: Grid, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if table["value"].between(80, 130).all():
        notes.append("The values are boys per 100 girls.")
        table = table.assign(value=table["value"] / 100)
    if not (plausible := table["value"].between(0.8, 1.3).to_numpy()).all():
        row = table.iloc[int(plausible.argmin())]
        raise grid.error(f"{figure(row['value'])} in {row['year']:g} is no ratio of boys to girls.")
    return table
