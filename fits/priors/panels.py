"""The yearly counts of places, from which the patterns of towns are learned.

The data folder holds `places/NAME/population.csv.gz` for Norway's municipalities, Florida's
counties, Sweden's counties and Iceland's regions.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from schedules import BASIS, hazards, person_years
from scipy.interpolate import PchipInterpolator
from world import Choice

COUNTRIES = ("norway", "florida", "sweden", "iceland")


class Place(NamedTuple):
    """A place's counts by year, sex and single age up to 100+."""

    name: str
    dates: np.ndarray
    people: np.ndarray
    is_single: bool


def yearly_places(choice: Choice) -> Iterator[Place]:
    """Every place that `choice` allows. Five-year groups are cut smoothly into single ages."""
    for country in (name for name in COUNTRIES if name not in choice.leave_out):
        table = pd.read_csv(choice.data / "places" / country / "population.csv.gz")
        table = table[table["year"] < choice.until]
        is_single = table["age"].nunique() > 50
        fresh = _fresh(sorted(table["place"].unique())) if country == "norway" else []
        for name, rows in table.groupby("place"):
            if choice.allows(str(name)) and not ("scored" in choice.leave_out and name in fresh):
                yield Place(f"{country}/{name}", *by_single_age(rows), is_single)


def by_single_age(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The dates of a tidy table, and its counts by date, sex and age up to 100+."""
    table = table.assign(age=np.minimum(table["age"], 100))
    wide = table.pivot_table("value", "year", ["sex", "age"], "sum").sort_index(axis=1).fillna(0)
    ages, dates = np.unique(table["age"]).astype(int), wide.index.to_numpy(dtype=float)
    counts = wide.to_numpy(dtype=float).reshape(len(dates), 2, -1)
    # The open group is spread as a typical life table's survivors are.
    lived = person_years(hazards(np.zeros(BASIS.shape[1])))[ages[-1] :]
    younger = np.cumsum(counts, axis=-1) - counts
    closed = np.diff(PchipInterpolator(ages, younger, axis=-1)(np.arange(ages[-1] + 1)))
    return dates, np.concatenate([closed, counts[..., -1:] * lived / lived.sum()], axis=-1)


def _fresh(norway: list[str]) -> list[str]:
    """Municipalities that are left out whatever their hash."""
    return list(np.random.default_rng(0).permutation(norway))[52:68]
