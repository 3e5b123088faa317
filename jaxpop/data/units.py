"""Units: counts to persons, and rates to events per person per year. Wrong ones are caught."""

import numpy as np
import pandas as pd

from jaxpop.data import mortality
from jaxpop.data.dataset import SOURCES
from jaxpop.data.grid import Grid
from jaxpop.data.source import Options
from jaxpop.data.text import figure, key, quoted
from jaxpop.errors import InputError

_COUNTS = {"persons": 1.0, "thousands": 1e3, "millions": 1e6}
_RATES = {"per-person": 1.0, "percent": 100.0, "per-1000": 1e3, "per-100000": 1e5}
_PERIOD = ["year", "sex"]


def choose(grid: Grid, kind: str, measure: str, given: str | None) -> str | None:
    """The units of a table: the user's, or else the stated ones. None if nobody says."""
    if measure == "survivors":
        return "survivors"
    names = [*_COUNTS, *_RATES, "probability"]
    fitting = [*_COUNTS] if kind in SOURCES else [*_RATES, *["probability"] * (kind == "mortality")]
    if given is not None:
        units = next((name for name in names if key(name) == key(str(given))), None)
        if units is None:
            raise InputError(f"--units takes one of {', '.join(names)}, not {quoted(given)}.")
        if units in fitting:
            if measure != "probability" or units in ("probability", "per-person"):
                return "probability" if measure == "probability" else units
            return f"probability {units}"
        grid.notes.append(f"--units {units} is not for {kind}, so did not apply.")
    stated = grid.stated.units if grid.stated.units in fitting and measure != "tfr" else None
    if stated not in (None, "persons"):
        grid.notes.append(
            f"The values are {'in ' * (stated in _COUNTS)}{stated.replace('-', ' ')}."
        )
    if measure == "probability":
        return f"probability {stated}" if stated else "probability"
    return "percent" if measure == "pattern" else stated


def scaled(values: np.ndarray, units: str | None) -> np.ndarray:
    """Values in persons, or per person."""
    units = units and units.split()[-1]
    if units in ("thousands", "millions"):
        # So that 526.128 thousand is 526128, not 526128.0000000001.
        return np.round(values * _COUNTS[units], 6)
    return values / _RATES.get(units or "", 1.0)


def convert(
    grid: Grid,
    table: pd.DataFrame,
    kind: str,
    units: str | None,
    options: Options,
    notes: list[str],
) -> pd.DataFrame:
    """Check that the values can be what `kind` says, and put rates in their final form."""
    if kind == "mortality":
        return _mortality(grid, table, units, notes)
    if kind == "fertility":
        return _fertility(grid, table, units, options, notes)
    if kind == "sex_ratio":
        return _sex_ratio(grid, table, notes)
    if kind != "population" and units is None and _like_rates(table):
        notes.append(f"Warning: these look like rates, not counts of {kind.replace('_', ' ')}.")
    return table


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


def _cell(table: pd.DataFrame, at: int) -> str:
    row = table.iloc[at]
    return f"{figure(row['value'])} at age {row['age']:g} in {row['year']:g}"


def _last_rows(table: pd.DataFrame) -> np.ndarray:
    return ~table.duplicated(_PERIOD, keep="last").to_numpy()


def _mortality(
    grid: Grid, table: pd.DataFrame, units: str | None, notes: list[str]
) -> pd.DataFrame:
    values, ages, last = table["value"].to_numpy(), table["age"].to_numpy(), _last_rows(table)
    if units == "survivors":
        chances = mortality.from_survivors(table, grid.error)
        table = mortality.from_probabilities(chances, grid.error, notes)
    elif units and units.startswith("probability"):
        if values.max() > 1:
            raise grid.error(
                f"a probability of dying cannot be over 1: {_cell(table, int(values.argmax()))}. "
                "If the column is per 1,000, give --units per-1000."
            )
        table = mortality.from_probabilities(table, grid.error, notes)
    elif units is None:
        young = values[ages < 60]
        if values.max() > 20 or (len(young) and (young.max() > 3 or np.median(young) > 0.25)):
            raise grid.error(
                f"these are too high for deaths per person per year, such as "
                f"{_cell(table, int(values.argmax()))}. If they are rates per 1,000, give --units "
                "per-1000 (or per-100000, or percent). Counts and survival ratios will not do."
            )
        if values.max() <= 1 and ((values == 1) == last).all() and not last.all():
            raise grid.error(
                "these look like probabilities of dying (q), not death rates (m): the last age has "
                "exactly 1. Give --units probability, or --units per-person if they are rates."
            )
        wide = (table["age_end"] - table["age"]).to_numpy() == 5
        old, adult = values[wide & (ages == 85)], values[wide & (ages == 30)]
        if values.max() <= 1 and len(old) and len(adult) and old.min() > 0.3 and adult.max() < 0.01:
            notes.append(
                "Warning: the values at old ages are high for death rates. If they are "
                "probabilities of dying within the group, give --units probability."
            )
    closed = _last_rows(table) & np.isfinite(table["age_end"].to_numpy())
    if closed.any():
        table.loc[closed, "age_end"] = np.inf
        notes.append("The death rate of the last age holds for all older ages.")
    return table


def _fertility(
    grid: Grid, table: pd.DataFrame, units: str | None, options: Options, notes: list[str]
) -> pd.DataFrame:
    """Rates by age, or else one of their two factors, which `attrs["factor"]` names."""
    if "female" in table["sex"].unique():
        if table.loc[table["sex"] == "male", "value"].any():
            raise grid.error(
                "fertility is births of both sexes per woman, but the table has values for males "
                "too. Keep the women's rows with --where, or add up the births of the two sexes."
            )
        table = table.loc[table["sex"] == "female"].reset_index(drop=True)
    table = table.assign(sex="female")
    start, end = table["age"].to_numpy().copy(), table["age_end"].to_numpy().copy()
    values, last = table["value"].to_numpy(), _last_rows(table)
    # A column of ends says exactly which ages are meant.
    exact = grid.has("age_end")
    if (start == 0).all() and np.isinf(end).all() and not (exact and values.max() < 0.5):
        if values.max() > 15:
            raise grid.error(
                f"fertility with no ages must be a total fertility rate, which "
                f"{figure(values.max())} is not. Give rates by the mother's age."
            )
        table.attrs["factor"] = "level"
        return table
    # "Under 15" and "50+" hold the few births beyond the usual ages, not a rate for all such women.
    width, first = end - start, ~table.duplicated(_PERIOD).to_numpy()
    below, above = first & ~last & (start == 0) & (end >= 10), last & ~first & np.isinf(end)
    below, above = below & (not exact), above & (not exact) & (options.get("last_age") != "open")
    start[below] = (end - np.minimum(np.roll(width, -1), 5))[below]
    end[above] = (start + np.roll(width, 1))[above]
    if (below | above).any():
        notes.append("Took open groups of mothers' ages to be as wide as their neighbours.")
    table = table.assign(age=start, age_end=end)
    sums = np.asarray(table.groupby("year")["value"].sum())
    if (units is None and np.allclose(sums, 100, atol=1)) or (
        units == "percent" and np.allclose(sums, 1, atol=0.03)
    ):
        table.attrs["factor"] = "pattern"
        return table
    if units == "percent" and grid.find("pasfr"):
        raise grid.error(
            f"the percentages by age add up to "
            f"{figure(100 * sums[np.abs(sums - 1).argmax()])}, not 100."
        )
    if units is None and values.max() > 1:
        raise grid.error(
            f"these are too high for births per woman per year, such as "
            f"{_cell(table, int(values.argmax()))}. If they are rates per 1,000 women, give "
            "--units per-1000."
        )
    if np.allclose(sums, 1, atol=0.002):
        table.attrs["factor"] = "pattern or rates"
    return table


def _sex_ratio(grid: Grid, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if table["value"].between(80, 130).all():
        notes.append("The values are boys per 100 girls.")
        table = table.assign(value=table["value"] / 100)
    if not (plausible := table["value"].between(0.8, 1.3).to_numpy()).all():
        row = table.iloc[int(plausible.argmin())]
        raise grid.error(
            f"{figure(row['value'])} in {row['year']:g} is no ratio of boys to girls at birth."
        )
    return table
