"""Past forecasts of places, split into those that tune and those that are left out.

The data folder holds `places/NAME/population.csv.gz` for Norway's municipalities, Florida's
counties, Sweden's counties and Iceland's regions.
"""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from schedules import BASIS, hazards, person_years
from scipy.interpolate import PchipInterpolator
from world import Choice, is_left_out

import jaxpop as jp

HORIZONS = (5, 10)
COUNTRIES = ("norway", "florida", "sweden", "iceland")
_OPEN_AGE = 85


class Case(NamedTuple):
    """One forecast: the counts up to its origin, and all counts in the groups that are scored."""

    panel: str
    name: str
    known: jp.Data
    outcomes: pd.DataFrame
    tunes: bool

    def fit(self, kept: Path | None) -> jp.Fit:
        """The default fit, which is read from the folder `kept` if an earlier run left it there."""
        folder = None if kept is None else kept / self.panel / self.name
        if folder is not None and folder.is_dir():
            return jp.load(folder)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jp.FitWarning)
            result = jp.fit(self.known)
        if folder is not None:
            result.save(folder)
        return result

    def outcome(self, ahead: int) -> pd.DataFrame:
        return self.outcomes[self.outcomes["year"] == self.known.population["year"].max() + ahead]


def grouped(table: pd.DataFrame) -> pd.DataFrame:
    """In five-year groups."""
    age = np.minimum(table["age"] // 5 * 5, _OPEN_AGE)
    table = table.assign(age=age, age_end=np.where(age == _OPEN_AGE, np.inf, age + 5))
    return table.groupby(["year", "sex", "age", "age_end"], as_index=False)[["value"]].sum()


def smooth_by_age(table: pd.DataFrame) -> pd.DataFrame:
    """Five-year groups cut into single ages year by year, as some offices' estimates are."""
    age, parts = np.arange(_OPEN_AGE + 1.0), []
    for (year, sex), rows in table.groupby(["year", "sex"]):
        counts = rows["value"].to_numpy()
        younger = PchipInterpolator(age[::5], np.append(0, np.cumsum(counts[:-1])))(age)
        ages = {"age": age, "age_end": np.append(age[1:], np.inf)}
        value = np.append(np.diff(younger), counts[-1]).round()
        parts.append(pd.DataFrame({"year": year, "sex": sex, **ages, "value": value}))
    return pd.concat(parts, ignore_index=True)


def _youth(table: pd.DataFrame) -> float:
    """People in their twenties for each teenager, up to 2016. It picks out university towns."""
    by_decade = table[table["year"] <= 2016].groupby(table["age"] // 10)["value"].sum()
    return by_decade[2] / by_decade[1]


def places(folder: Path) -> Iterator[Case]:
    """Population counts alone. Three places in four tune, by a hash of their names."""
    tables = {}
    for country in COUNTRIES:
        table = pd.read_csv(folder / "places" / country / "population.csv.gz")
        table = table.astype(dict.fromkeys(("year", "age", "value"), float))
        tables[country] = {
            name: rows.drop(columns="place") for name, rows in table.groupby("place")
        }

    def panel(
        label: str, names: list[str], years: tuple[int, int], given: Callable, scored: Callable
    ) -> Iterator[Case]:
        for name in names:
            counts = tables[label.split("-")[0]][name].reset_index(drop=True)
            tunes = not (is_left_out(name) or name in fresh)
            yield Case(label, name, jp.Data(given(counts)).between(*years), scored(counts), tunes)

    random, same = np.random.default_rng(0), pd.DataFrame.copy
    norway, florida = (list(random.permutation(list(tables[c]))) for c in ("norway", "florida"))
    sweden, fresh = list(tables["sweden"]), _fresh(list(tables["norway"]))
    students = sorted(norway[68:], key=lambda name: -_youth(tables["norway"][name]))[:8]
    yield from panel("florida-2009", sorted(florida), (2000, 2009), same, same)
    yield from panel("florida-2009-single", florida[-16:], (2000, 2009), *[smooth_by_age] * 2)
    yield from panel("florida-2014", florida[:16], (2005, 2014), same, same)
    yield from panel("norway-2016-single", norway[:26] + fresh, (2006, 2016), same, grouped)
    yield from panel("norway-2016-grouped", norway[:26] + fresh, (2006, 2016), grouped, grouped)
    yield from panel("norway-2016-students", students, (2006, 2016), grouped, grouped)
    yield from panel("norway-2021-single", norway[36:52], (2011, 2021), same, grouped)
    yield from panel("sweden-1988", sweden[1:16:2], (1978, 1988), same, same)
    yield from panel("sweden-2005", sweden[::2], (1995, 2005), same, same)
    yield from panel("iceland-2008", list(tables["iceland"]), (1998, 2008), same, same)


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
