"""Past forecasts of places and nations, split into those that tune and those that are left out.

The data folder holds `places/NAME/population.csv.gz` for Norway's municipalities, Florida's
counties, Sweden's counties and Iceland's regions, and the nations of `benchmarks/accuracy.py`.
"""

import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

import jaxpop as jp

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
import accuracy

HORIZONS = (5, 10)
NAMED = ("Alachua", "Leon", "Sumter")
"""Two university counties and a retirement county, which are always left out."""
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
    for country in ("norway", "florida", "sweden", "iceland"):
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
            tunes = name not in (*NAMED, *fresh) and zlib.crc32(name.encode()) % 4 != 1
            yield Case(label, name, jp.Data(given(counts)).between(*years), scored(counts), tunes)

    random, same = np.random.default_rng(0), pd.DataFrame.copy
    norway, florida = (list(random.permutation(list(tables[c]))) for c in ("norway", "florida"))
    sweden, fresh = list(tables["sweden"]), norway[52:68]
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


def nations(folder: Path) -> Iterator[Case]:
    """The tuning nations of the national study, with their deaths and births."""
    for code, data in accuracy.populations(folder).items():
        for origin in accuracy.origins_of(data) if code in accuracy.TUNING else ():
            known = data.between(origin - accuracy.WINDOW, origin)
            yield Case(
                "nations", f"{code}_{origin}", known, data.population.query("age < 99"), True
            )
