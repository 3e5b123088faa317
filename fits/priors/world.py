"""The UN's estimates and nations' registers, and the choice of those to learn from.

The UN's folder holds tidy tables behind a `place` column: `population`, `mortality`, `fertility`,
`life_expectancy` and `total_fertility`, each as `.csv.gz`, in five-year steps.
"""

import argparse
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from schedules import at_life_expectancy

import jaxpop as jp

STEP = 5
EXAMPLES = ("Kenya", "United Arab Emirates", "Burkina Faso", "Alachua", "Leon", "Sumter")
"""The manual's examples, which nothing is ever learned from."""
# The countries with yearly data that are left out, by their codes and the UN's names.
_YEARLY = {"AUS": "Australia", "CZE": "Czechia", "FIN": "Finland", "NLD": "Netherlands"}
_YEARLY |= {"SWE": "Sweden", "EST": "Estonia", "ISR": "Israel", "SVN": "Slovenia", "UKR": "Ukraine"}
# Their offices' projections are scored.
_WITH_OFFICES = ("USA", "JPN", "Japan", "United States of America")


def is_left_out(name: str) -> bool:
    """Whether the benchmarks score this population: about one in four, by a hash of its name."""
    if name.isupper() or name in _YEARLY.values():
        return name in (*_YEARLY, *_YEARLY.values())
    return name in EXAMPLES or zlib.crc32(name.encode()) % 4 == 1


class Choice(NamedTuple):
    """What a script may learn from."""

    data: Path
    un: Path
    leave_out: tuple[str, ...]
    until: float
    out: Path
    fits: Path

    @classmethod
    def from_arguments(cls, description: str | None) -> "Choice":
        parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        shipped = Path(jp.__file__).parent / "priors" / "learned"
        parser.add_argument("--data", type=Path, required=True, metavar="DIR")
        parser.add_argument("--un", type=Path, metavar="DIR", help="by default, DIR/world/un")
        parser.add_argument(
            "--leave-out", nargs="+", default=(), metavar="NAME", help="names, codes, or 'scored'"
        )
        parser.add_argument("--until", type=int, default=9999, metavar="YEAR", help="the last year")
        parser.add_argument("--out", type=Path, default=shipped, metavar="DIR")
        parser.add_argument(
            "--fits", type=Path, default=Path("learned/fits"), metavar="DIR", help="kept for reuse"
        )
        given = parser.parse_args()
        given.out.mkdir(parents=True, exist_ok=True)
        un = given.un or given.data / "world" / "un"
        return cls(given.data, un, tuple(given.leave_out), given.until + 1, given.out, given.fits)

    def allows(self, name: str) -> bool:
        return not (self.withholds(name) or ("scored" in self.leave_out and is_left_out(name)))

    def withholds(self, name: str) -> bool:
        """By its name, and not by a hash of it."""
        return name in (*EXAMPLES, *self.leave_out, *_WITH_OFFICES * ("scored" in self.leave_out))


class Country(NamedTuple):
    """Counts at `dates`, and rates in the periods between them."""

    name: str
    dates: np.ndarray
    people: np.ndarray
    """By date, sex and five-year group."""
    mortality: np.ndarray
    """By period, sex, and the groups 0, 1–4, 5–9 and so on."""
    fertility: np.ndarray
    """By period, and the groups 15–19 to 45–49."""


def countries(folder: Path, until: float = np.inf) -> Iterator[Country]:
    names = "population", "mortality", "fertility", "life_expectancy", "total_fertility"
    tables = [dict(list(pd.read_csv(folder / f"{n}.csv.gz").groupby("place"))) for n in names]
    for name, people in tables[0].items():
        dates = np.unique(people["year"][people["year"] < until])
        mortality, fertility, lifespan, total = (_array(x[name], dates[:-1]) for x in tables[1:])
        # Early periods that have only a total take the first schedule, scaled to it.
        first = np.isfinite(fertility).all(axis=(1, 2)).argmax()
        fertility[:first] = fertility[first] * total[:first] / total[first]
        first = np.isfinite(mortality).all(axis=(1, 2)).argmax()
        mortality[:first] = at_life_expectancy(mortality[first], lifespan[:first, :, 0])
        yield Country(str(name), dates, _array(people, dates), mortality, fertility[:, 0])


def _array(rows: pd.DataFrame, years: np.ndarray) -> np.ndarray:
    wide = rows.pivot(index="year", columns=["sex", "age"], values="value").sort_index(axis=1)
    return np.array(wide.reindex(years), dtype=float).reshape(len(years), rows["sex"].nunique(), -1)


def registers(folder: Path) -> dict[str, jp.Data]:
    """The nations with yearly counts of people, deaths and births, by code."""
    files = {
        country.name: [country / f"{name}.txt" for name in ("Population", "Deaths_1x1", "Births")]
        for country in folder.glob("world/hmd/*/")
    }
    if (us := folder / "us").is_dir():
        names = "deaths/USA.Population", "deaths/USA.Deaths_1x1", "births/USAbirthsRR"
        files["USA"] = [us / f"{name}.txt" for name in names]
    if not files:
        raise SystemExit(f"{folder} has neither world/hmd nor us. See docs/learning.md.")
    found = {code: jp.read(*paths) for code, paths in files.items()}
    return dict(sorted((found | {"DNK": jp.datasets.denmark()}).items()))
