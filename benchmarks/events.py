"""The study of exceptional years in docs/accuracy.md: pandemics, rebases, waves and mergers.

    python benchmarks/events.py --data DIR [PART ...]

The nations are those that `fits/priors/events.py` leaves out. DIR also needs `world/recent/`.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from left_out import conclude, show
from world import is_left_out, registers

import jaxpop as jp

Found = Iterator[tuple[str, float, bool]]
"""What was measured, the figure, and whether it meets its target."""
END = 2018


def told(data: Any, *rows: tuple) -> Any:
    return jp.declare(data, events=pd.DataFrame(rows, columns=["event", "year", "year_end"]))


def unaware(data: jp.Data) -> jp.Data:
    return told(data, ("ordinary", 1700, 2100))


def path(data: jp.Data, years: int, name: str = "total", *model: jp.Model) -> np.ndarray:
    fit = jp.fit(*model, data)
    table = jp.forecast(fit, fit.latest.time + years, draws=0).indicators()
    return table.loc[table["indicator"] == name, "value"].to_numpy()


def times(table: Any, factor: Any, where: str) -> pd.DataFrame:
    return table.assign(value=table["value"] * np.where(table.eval(where), factor, 1))


def lee_carter(data: jp.Data) -> jp.Model:
    law = jp.mortality.LeeCarter.over(*data.population["year"].agg(["min", "max"]))
    return replace(jp.default_model(data), mortality=jp.BySex(law, law))


@cache
def nations(folder: Path) -> dict[str, jp.Data]:
    return {code: data for code, data in registers(folder).items() if is_left_out(code)}


def decades(folder: Path) -> Iterator[jp.Data]:
    for data in nations(folder).values():
        end = min(int(data.population["year"].max()), END)
        yield data.between(end - 10, end)


def united_states(folder: Path) -> Found:
    us = folder / "us"
    data = jp.read(
        [us / f"population/nc-est{year}-agesex-res.csv" for year in (2020, 2024)],
        [us / "deaths/USA.Deaths_1x1.txt", us / "deaths/wonder_ucd_2021-2023_age5_year_month.xls"],
        us / "births/USAbirthsRR.txt",
    ).between(2014, 2024)
    men, deaths = (path(data, 1, name)[0] for name in ("life_expectancy_male", "deaths"))
    yield "the US from 2024: men's life expectancy", men, 75.3 <= men <= 77.5
    yield "and millions of deaths", deaths / 1e6, 2.95e6 <= deaths <= 3.2e6


def shocks(folder: Path) -> Found:
    for label, model in (("the default model", jp.default_model), ("Lee–Carter", lee_carter)):
        moved = []
        for data in decades(folder):
            end, laws = data.population["year"].max(), model(data)
            before = path(data, 15, "life_expectancy", laws)[[3, 15]]
            for years in (1, 2):
                deaths = times(data.deaths, 1.2, f"age >= 60 and year >= {end - years}")
                people = data.population.copy()
                for row in (
                    deaths.assign(value=deaths["value"] - data.deaths["value"])
                    .query("value > 0")
                    .groupby("year")
                ):
                    people["value"] -= _missing(people, *row)
                struck = replace(
                    data, deaths=deaths, population=people.assign(value=people["value"].clip(0))
                )
                moved.append(
                    np.abs(path(struck, 15, "life_expectancy", laws)[[3, 15]] - before).max()
                )
        yield f"a fifth more deaths, {label}: mean move in life expectancy", np.mean(moved), True
        yield f"a fifth more deaths, {label}: largest move", max(moved), max(moved) < 0.3


def _missing(people: pd.DataFrame, year: Any, deaths: pd.DataFrame) -> np.ndarray:
    """Those who are missing from each later count. Half of the dead had had their birthday."""
    dead, since = deaths.set_index(["sex", "age"])["value"], people["year"] - year
    ages = (pd.MultiIndex.from_arrays([people["sex"], people["age"] - since + n]) for n in (0, 1))
    return sum(dead.reindex(age).fillna(0).to_numpy() for age in ages) / 2 * (since > 0).to_numpy()


def pandemic(folder: Path) -> Found:
    """Fits to 1 July 2021, with that year's person-years as the count."""
    kinds = "exposure", "deaths", "births"
    tables = [
        dict(list(pd.read_csv(folder / f"world/recent/{x}.csv.gz").groupby("place"))) for x in kinds
    ]
    errors, held = {"jaxpop": [], "with no exceptional years": [], "Lee–Carter with none": []}, []
    for code in tables[0]:
        people, deaths, births = (x[code].drop(columns="place") for x in tables)
        if people["year"].max() < 2021 or (last := deaths["year"].max()) < 2022:
            continue
        counted = deaths.loc[deaths["year"] == last, "value"].sum()
        data = jp.read(people.assign(year=people["year"] + 0.5), deaths, births).between(2011, 2021)
        fits = jp.fit(data), jp.fit(unaware(data)), jp.fit(lee_carter(data), unaware(data))
        for found, fit in zip(errors.values(), fits, strict=True):
            future = jp.forecast(fit, last, draws=300 * (fit is fits[0]))
            found.append(
                abs(
                    future.indicators().query("indicator == 'deaths'")["value"][-2:].mean()
                    / counted
                    - 1
                )
            )
            if len(future.draws):
                draws = future.indicator_draws["deaths"][:, -2:].mean(axis=1)
                held.append(np.mean(draws < counted))
    ours, *others = (100 * np.mean(found) for found in errors.values())
    yield f"{len(held)} fits to 2021: error of the last year's deaths, %", ours, ours < min(others)
    for name, error in zip(list(errors)[1:], others, strict=True):
        yield f"the same {name}", error, True
    for level in (80, 95):
        yield (
            f"outcomes in the {level}% interval",
            np.sum(np.abs(np.array(held) - 0.5) < level / 200),
            True,
        )


def rebases(folder: Path) -> Found:
    gaps, warned = [], []
    for data in decades(folder):
        end = data.population["year"].max()
        for factor in (0.98, 1.02):
            wanted = path(replace(data, population=times(data.population, factor, "year > 0")), 25)
            for year in (end, end - 4):
                broken = replace(data, population=times(data.population, factor, f"year >= {year}"))
                gaps.append(
                    100 * abs(path(told(broken, ("rebase", year, None)), 25)[-1] / wanted[-1] - 1)
                )
                warned.append(f"count of {year:g} steps" in " ".join(jp.fit(broken).warnings))
    yield "a declared rebase: mean gap after 25 years, %", np.mean(gaps), True
    yield "a declared rebase: share within 1%", np.mean(np.array(gaps) < 1), True
    yield "a declared rebase: largest gap, %", max(gaps), max(gaps) < 1
    yield (
        f"undeclared, share of {len(warned)} with a warning",
        np.mean(warned),
        np.mean(warned) >= 0.9,
    )


def waves(folder: Path) -> Found:
    moved = []
    for data in decades(folder):
        people, end = data.population, data.population["year"].max()
        size = 0.03 * people.loc[people["year"] == end, "value"].sum()
        before = path(data, 15, "net_migration")
        for first in (end - 2, end - 5):
            # Families: adults around 30, and their children.
            ages = np.exp(-0.5 * ((np.arange(200) - 30) / 11) ** 2) + 0.6 * (np.arange(200) < 16)
            came = 0.0
            for year in (first + 1, first + 2):
                age = (people["age"] - people["year"] + year).astype(int)
                came += size / 2 * ages[age] / ages.sum() * (age >= 0) * (people["year"] >= year)
            swollen = replace(data, population=people.assign(value=people["value"] + came))
            after = path(told(swollen, ("migration", first, first + 2)), 15, "net_migration")
            moved.append(np.abs(after - before)[5:].max() / size)
    yield "a declared wave: largest later change, over its size", max(moved), max(moved) < 0.1


def mergers(folder: Path) -> Found:
    table = pd.read_csv(folder / "places/norway/population.csv.gz").query("year >= 2016")
    table = table[table["place"].str.startswith("50")]
    one, other = table["place"].unique()[-2:]

    def forecast(since: int, **known: Any) -> np.ndarray:
        names = table["place"].mask(
            table["place"].isin([one, other]) & (table["year"] >= since), "New"
        )
        merged = (
            table.assign(place=names).groupby(list(table)[:-1], dropna=False, as_index=False).sum()
        )
        places = jp.declare(jp.read_places(merged, by="place"), **known)
        return np.asarray(jp.forecast(jp.fit_jointly(places), 2050, draws=0)["New"].solution.total)

    rows = pd.DataFrame({"from": [one, other], "to": "New", "year": 2022})
    gap = 100 * np.abs(forecast(2022, boundaries=rows) / forecast(0) - 1).max()
    yield "a declared merger: gap to the merged history's forecast, %", gap, gap < 1


def ordinary(folder: Path) -> Found:
    """Every decade that ends in 1980, 1985 and so on. Some of them hold real breaks."""
    fits, warned, errors = 0, [], []
    for code, data in nations(folder).items():
        first, last = data.population["year"].agg(["min", "max"]).astype(int)
        for end in (x for x in range(1980, min(last, END) + 1, 5) if x - 10 >= first):
            events, fits = jp.fit(data.between(end - 10, end)).events, fits + 1
            warned += [f"{code} {x:g}" for x in events.query("event == 'rebase'")["year"][:1]]
            if len(events) and end + 5 <= last:
                tests = (jp.backtest(x, 5, origins=[end], draws=0) for x in (data, unaware(data)))
                errors.append(
                    [x.by_horizon().query("method == 'jaxpop'")["error"].iloc[-1] for x in tests]
                )
    share = len(warned) / fits
    yield (
        f"share of {fits} fits that warn of a rebase ({', '.join(sorted(set(warned)))})",
        share,
        True,
    )
    ratio = np.divide(*np.mean(errors, axis=0))
    yield f"error of the {len(errors)} with any event, over that with none", ratio, ratio <= 1


def lasting(folder: Path) -> Found:
    """Russia's life expectancy fell by five years from 1991 to 1994, and stayed low."""
    russia = registers(folder)["RUS"]
    for end in (1994, 1996, 1997, 1998):
        data = russia.between(end - 10, end)
        gap = path(data, 1, "life_expectancy")[0] - path(unaware(data), 1, "life_expectancy")[0]
        yield (
            f"Russia to {end}: life expectancy, less that with no exceptional years",
            gap,
            end < 1998 or gap < 1,
        )


PARTS = united_states, shocks, pandemic, rebases, waves, mergers, ordinary, lasting


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("parts", nargs="*", help=", ".join(part.__name__ for part in PARTS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", jp.FitWarning)
    chosen = [part for part in PARTS if part.__name__ in options.parts or not options.parts]
    found = [row for part in chosen for row in part(options.data)]
    show("Exceptional years", {name: {"figure": f"{value:.3g}"} for name, value, _ in found})
    conclude([name for name, _, is_met in found if not is_met])


if __name__ == "__main__":
    main()
