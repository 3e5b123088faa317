"""Several tables as one: joined in time and by sex, or multiplied into fertility rates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpop._numerics import SLIGHT
from jaxpop.data.parsing.text import some
from jaxpop.errors import InputError


class Named(NamedTuple):
    """A tidy table, and the name of its source."""

    name: str
    table: pd.DataFrame


def join(tables: list[Named], notes: list[str]) -> pd.DataFrame:
    """Where two tables cover the same time and sex, the later one wins."""
    joined = tables[0].table
    for name, later in tables[1:]:
        beaten = np.zeros(len(joined), bool)
        start, end = _spans(joined)
        for sex in later["sex"].unique():
            new_start, new_end = _spans(later.loc[later["sex"] == sex])
            following = np.searchsorted(new_end, start + 1e-7)
            overlaps = np.append(new_start, np.inf)[following] < end - 1e-7
            beaten |= overlaps & (joined["sex"].isin([sex, "total"]).to_numpy() | (sex == "total"))
        if beaten.any():
            years = [f"{year:g}" for year in np.unique(start[beaten])]
            shown = some(years) if len(years) <= 3 else f"{years[0]} to {years[-1]}"
            notes.append(f"{name}: Overlaps an earlier table in {shown}. This later one wins.")
        joined = pd.concat([joined.loc[~beaten], later])
    if len(tables) == 1:
        return joined
    return joined.sort_values(["year", "sex", "age"], ignore_index=True)


def _spans(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    start = table["year"].to_numpy()
    return start, table["year_end"].to_numpy() if "year_end" in table else start + SLIGHT


def join_fertility(tables: list[Named], notes: list[str]) -> pd.DataFrame:
    """Rates by age, given as such or as total fertility rates and an age pattern."""
    factors = [table.attrs.pop("factor", "rates") for _, table in tables]
    doubtful = "pattern" if "level" in factors else "rates"
    factors = [doubtful if factor == "pattern or rates" else factor for factor in factors]
    levels, patterns, rates = (
        [table for table, factor in zip(tables, factors, strict=True) if factor == wanted]
        for wanted in ("level", "pattern", "rates")
    )
    if levels and not patterns:
        raise InputError(
            f"{levels[0].name} has total fertility rates, with no ages. Give a percentage age "
            "pattern as a second fertility file."
        )
    if patterns and not levels:
        raise InputError(
            f"{patterns[0].name} has a percentage age pattern, not rates. Give the total fertility "
            "rate as a second fertility file."
        )
    if levels:
        notes.append(f"{levels[0].name}: Shared out by age as in {patterns[0].name}.")
        product = _product(join(levels, notes), join(patterns, notes))
        earlier = factors[: factors.index("level")].count("rates")
        rates.insert(earlier, Named(levels[0].name, product))
    return join(rates, notes)


def _product(levels: pd.DataFrame, patterns: pd.DataFrame) -> pd.DataFrame:
    """rate = TFR × share / width of the group. Each factor holds until its next value."""
    shapes = [shape for _, shape in patterns.groupby("year")]
    level_starts, shape_starts = levels["year"].to_numpy(), np.unique(patterns["year"])
    starts = np.union1d(level_starts, shape_starts[shape_starts >= level_starts[0]])
    tables = []
    for start, following in zip(starts, [*starts[1:], np.inf], strict=True):
        level = levels.iloc[np.searchsorted(level_starts, start, side="right") - 1]
        shape = shapes[max(np.searchsorted(shape_starts, start, side="right") - 1, 0)]
        ends = [end for end in (level["year_end"], shape["year_end"].iloc[0]) if end > start]
        share = shape["value"] / shape["value"].sum()
        shape = shape.drop(columns="standard_error", errors="ignore")
        rate = level["value"] * share / (shape["age_end"] - shape["age"])
        tables.append(shape.assign(year=start, value=rate, year_end=min(following, ends[0])))
    return pd.concat(tables, ignore_index=True)
