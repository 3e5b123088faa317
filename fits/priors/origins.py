"""Default fits at thousands of past origins, each with what came of it.

    python fits/priors/origins.py --data DIR [--fits DIR]

It takes about twenty minutes of one core. The scripts that learn do the same where a fit is not yet
in `--fits`, so empty that folder once the default model changes.
"""

import math
import pickle
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from panels import by_single_age
from world import STEP, Choice, registers

import jaxpop as jp
from jaxpop.fitting.joint.panel import Panel
from jaxpop.processes.extrapolation import is_confounded
from jaxpop.processes.history import RECENT_YEARS, History
from jaxpop.rates.law import evaluate
from jaxpop.rates.mortality.shocks import ordinary
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.schedules import years_left

GRID = Grid(("female", "male"), 101, 1.0, 1.0)
FIRST_ORIGIN = 1970
# Places turn together, so every origin is used. France's early estimates know its next census.
PANELS = {
    "norway": range(2016, 2022),
    "florida": range(2010, 2015),
    "sweden": range(1979, 2012),
    "iceland": range(2008, 2014),
    "australia": range(1981, 1999),
    "california": (2014,),
    "colorado": range(2000, 2010),
    "england": range(2001, 2008),
    "france": (1990, 1999, *range(2012, 2018)),
    "japan": range(1970, 2011, 5),
    "sweden_municipalities": (2015,),
    "upper_austria": (2017,),
}
# Each shape of a joint fit takes a minute or two to compile for learning, so these alone serve.
_JOINT = ("norway", "florida", "sweden", "iceland", "colorado", "england")
# A panel gives at most so many joint fits, and about so many fits of a place alone.
_MOST_JOINT, _ALONE, _FEW_ALONE = 6, {"norway": 240, "florida": 130, "sweden": 80}, 48
_REGISTERS_APART, _OPEN_AGE = 3, 85


class Fitted(NamedTuple):
    """What a forecast reads of a fit.

    Attributes:
        last: the log of the death rates in the last year.
        slope: their yearly change.
        schedule: fertility by age, adding up to 1.
    """

    history: History
    is_confounded: bool
    people: np.ndarray
    last: np.ndarray
    slope: np.ndarray
    schedule: np.ndarray

    @classmethod
    def of(cls, fit: jp.Fit) -> "Fitted":
        logs, shape = jax.device_get(_last_rates(fit.model, np.asarray(fit.latest.time)))
        slope, people = logs[:, 1] - logs[:, 0], np.asarray(fit.latest.counts)
        rates = logs[:, 0] - 2 * slope, slope, shape / shape.sum()
        return cls(fit._history, is_confounded(fit.model, fit._history), people, *rates)


@jax.jit
def _last_rates(model: jp.Model, date: Any) -> tuple[Any, Any]:
    ages, later = GRID.ages(), date + np.array([[1.5], [2.5]])
    hazard = evaluate(ordinary(model.mortality), GRID.sexes, ages[None], later)
    return jax.numpy.log(hazard), evaluate(model.fertility, ("female",), ages, date - 0.5)[0]


class Origin(NamedTuple):
    """A fit, and the outcomes at every fifth year after it. Zeros are unknown.

    Attributes:
        group: the group in which each age is scored.
    """

    name: str
    fitted: Fitted
    group: np.ndarray
    people: np.ndarray
    lifespans: np.ndarray


def _fitted(path: Path, data: Callable[[], jp.Data]) -> Iterator[Fitted]:
    """Nothing if the fit fails."""
    if not path.exists():
        try:
            with warnings.catch_warnings(action="ignore"):
                fit = jp.fit(data())
            found = [Fitted.of(fit)] if fit.converged and fit._history.grid == GRID else []
        except jp.InputError:
            found = []
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps(list(map(tuple, found))))
        path.with_suffix(".part").replace(path)
    yield from map(Fitted._make, pickle.loads(path.read_bytes()))


def at_every_fifth(
    dates: np.ndarray, values: np.ndarray, origin: float, horizons: int, until: float
) -> np.ndarray:
    wanted = origin + STEP * np.arange(1, horizons + 1)[:, None]
    return np.tensordot((np.abs(wanted - dates) < 0.1) & (dates < until), values, 1)


def _counted_in(table: pd.DataFrame, dates: Any) -> pd.DataFrame:
    return table[table["year"].isin(dates)].reset_index(drop=True)


def from_the_un(tables: dict[str, pd.DataFrame], origin: float, has_rates: bool) -> jp.Data:
    first = origin - RECENT_YEARS
    if not has_rates:
        return jp.Data(_counted_in(tables["population"], [first, origin]))
    rates = {}
    for schedule, level in (("mortality", "life_expectancy"), ("fertility", "total_fertility")):
        name = schedule if first in set(tables[schedule]["year"]) else level
        rates[name] = _counted_in(tables[name], [first, first + STEP])
    return jp.Data(_counted_in(tables["population"], [first, first + STEP, origin]), **rates)


def of_world(choice: Choice, horizons: int) -> Iterator[Origin]:
    """By turns from two censuses, and from three with estimates of the rates."""
    names = "population", "mortality", "fertility", "life_expectancy", "total_fertility"
    files = {x: pd.read_csv(choice.un / f"{x}.csv.gz", dtype={"age": float}) for x in names}
    files = {x: dict(list(table.groupby("place"))) for x, table in files.items()}
    for name in filter(choice.allows, files["population"]):
        tables = {kind: x[name].drop(columns="place") for kind, x in files.items()}
        dates, people = by_single_age(tables["population"])
        lives = tables["life_expectancy"].pivot(index="year_end", columns="sex", values="value")
        usable = (dates >= FIRST_ORIGIN) & (dates + STEP < min(dates[-1] + 1, choice.until))
        for at in np.flatnonzero(usable):
            data = partial(from_the_un, tables, dates[at], bool((at + len(name)) % 2))
            ahead = dates[at], horizons, choice.until
            later = (
                at_every_fifth(dates, people, *ahead),
                at_every_fifth(np.array(lives.index), lives, *ahead),
            )
            for fitted in _fitted(choice.fits / choice.un.name / f"{name}-{dates[at]:.0f}", data):
                yield Origin(name, fitted, np.arange(GRID.cells) // STEP, *later)


def _up_to_100(data: jp.Data, first: float, last: float) -> jp.Data:
    def joined(table: pd.DataFrame) -> pd.DataFrame:
        ages = {"age": table["age"].clip(upper=100)}
        ages["age_end"] = table["age_end"].mask(table["age"] >= 100, np.inf)
        keys = list(table.columns.drop("value"))
        return table.assign(**ages).groupby(keys, as_index=False)[["value"]].sum()

    return jp.Data(**{name: joined(x) for name, x in data.between(first, last).tables().items()})


def of_registers(choice: Choice, horizons: int) -> Iterator[Origin]:
    """Nations with yearly counts, deaths and births."""
    ages = np.where(GRID.ages() < 99, np.arange(GRID.cells), -1)
    for code, data in registers(choice.data).items():
        if not choice.allows(code) or data.deaths is None:
            continue
        dates, people = by_single_age(data.population.query("sex != 'total'"))
        years, deaths = by_single_age(data.deaths.query("sex != 'total'"))
        ends = np.intersect1d(dates[1:], years + 1)
        exposure = (people[1:] + people[:-1])[np.isin(dates[1:], ends)] / 2
        lives = years_left((deaths[np.isin(years + 1, ends)] + 0.01) / (exposure + 0.02), 1.0)
        # As the UN's, each is that of the five years before its date.
        lives = pd.DataFrame(np.asarray(lives)).rolling(STEP).mean().fillna(0).to_numpy()
        first = max(dates[0] + RECENT_YEARS, FIRST_ORIGIN)
        for origin in np.arange(dates[-1] - STEP, first - 1, -_REGISTERS_APART):
            ahead = origin, horizons, choice.until
            if (later := at_every_fifth(dates, people, *ahead))[0].any():
                known = partial(_up_to_100, data, origin - RECENT_YEARS, origin)
                for fitted in _fitted(choice.fits / "registers" / f"{code}-{origin:.0f}", known):
                    yield Origin(code, fitted, ages, later, at_every_fifth(ends, lives, *ahead))


@cache
def read_panel(data: Path, name: str) -> dict[str, jp.Data]:
    places = jp.read_places(data / "places" / name / "population.csv.gz", by="place")
    return {name: x for name, x in places.items() if isinstance(x, jp.Data)}


@cache
def panel_of(data: Path, name: str) -> Panel:
    return Panel.of(read_panel(data, name), [])


def window_of(data: jp.Data, origin: int) -> jp.Data:
    return data.between(max(origin - RECENT_YEARS, int(data.population["year"].min())), origin)


def origins_of(choice: Choice) -> dict[str, list[int]]:
    """Those of each panel that may be learned from."""
    return {
        name: usable
        for name, years in PANELS.items()
        if (usable := [year for year in years if year + STEP < choice.until])
        and (choice.data / "places" / name).is_dir()
        and not choice.withholds(name)
    }


def of_town(name: str, fitted: Fitted, table: pd.DataFrame, until: float) -> Origin:
    later = at_every_fifth(*by_single_age(table), fitted.history.date, 2, until)
    group = np.minimum(np.arange(GRID.cells), _OPEN_AGE) // STEP
    return Origin(name, fitted, group, later, np.zeros((2, 2)))


def _of_a_town(data: jp.Data, origin: int, has_two_counts: bool) -> jp.Data:
    table = window_of(data, origin).population
    return jp.Data(
        _counted_in(table, table["year"].agg(["min", "max"])) if has_two_counts else table
    )


def of_towns(choice: Choice) -> Iterator[Origin]:
    """Some places of each panel, from their counts alone; and one in seven from two of them."""
    for panel, years in origins_of(choice).items():
        places = read_panel(choice.data, panel)
        names = np.random.default_rng(0).permutation(list(places)).tolist()
        for at in range(min(_ALONE.get(panel, _FEW_ALONE), len(names) * len(years) // 2)):
            name, origin = names[at % len(names)], years[(at + at // len(names)) % len(years)]
            data = partial(_of_a_town, places[name], origin, at % 7 == 6)
            path = choice.fits / panel / f"{at}-from-{origin}"
            for fitted in _fitted(path, data) if choice.allows(name) else ():
                yield of_town(panel, fitted, places[name].population, choice.until)


def joint_fit(places: Mapping[str, jp.Data], origin: int, folder: Path) -> jp.JointFit:
    if not (folder / "joint.json").exists():
        with warnings.catch_warnings(action="ignore"):
            jp.fit_jointly({name: window_of(x, origin) for name, x in places.items()}).save(folder)
    return jp.load(folder)


def joint_fits(choice: Choice) -> Iterator[tuple[str, jp.JointFit]]:
    for panel, years in origins_of(choice).items():
        for origin in years[:: math.ceil(len(years) / _MOST_JOINT)] * (panel in _JOINT):
            folder = choice.fits / panel / f"joint-{origin}"
            yield panel, joint_fit(read_panel(choice.data, panel), origin, folder)


def main() -> None:
    choice = Choice.from_arguments(__doc__)
    for found in joint_fits(choice), of_world(choice, 1), of_registers(choice, 1), of_towns(choice):
        print(f"{sum(1 for _ in found):,} fits", flush=True)


if __name__ == "__main__":
    main()
