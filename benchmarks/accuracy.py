"""The study in docs/accuracy.md: forecasts of 14 populations, against cohort-change ratios.

    python benchmarks/accuracy.py --data DIR

DIR holds `world/hmd/CODE/{Population,Deaths_1x1,Births}.txt` from the Human Mortality Database,
and for the United States `us/deaths/USA.{Population,Deaths_1x1}.txt` and
`us/births/USAbirthsRR.txt`. Any further country in `world/hmd` counts as held out.
It prints the tables as Markdown, and exits with 1 if a target is missed.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxpop as jp
from jaxpop.forecasting.backtest.scores import LEVELS, score

# The settings of the forecast were chosen on these. The others were set aside beforehand.
TUNING = ("CAN", "DNK", "ESP", "ISL", "JPN", "POL", "PRT", "TWN", "USA")
HORIZONS = (5, 10)
FIRST_ORIGIN, ORIGINS_APART, WINDOW = 1980, 5, 10
BASELINES = ("ratios_1", "ratios_5", "ratios_10", "frozen")
CASE = ["method", "horizon", "population", "origin"]


def populations(folder: Path) -> dict[str, jp.Data]:
    files = {
        country.name: [country / f"{name}.txt" for name in ("Population", "Deaths_1x1", "Births")]
        for country in folder.glob("world/hmd/*/")
    }
    if (us := folder / "us").is_dir():
        names = "deaths/USA.Population", "deaths/USA.Deaths_1x1", "births/USAbirthsRR"
        files["USA"] = [us / f"{name}.txt" for name in names]
    if not files:
        sys.exit(f"{folder} has neither world/hmd nor us. See --help.")
    found = {code: jp.read(*paths) for code, paths in files.items()}
    return dict(sorted((found | {"DNK": jp.datasets.denmark()}).items()))


def origins_of(data: jp.Data) -> list[int]:
    first, last = data.population["year"].agg(["min", "max"]).astype(int)
    years = range(FIRST_ORIGIN, last - min(HORIZONS) + 1, ORIGINS_APART)
    return [year for year in years if year - WINDOW >= first]


def run(data: dict[str, jp.Data], draws: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every forecast at the horizons of the study: the age groups below 100, and the totals."""
    cells, totals = [], []
    for code, counts in data.items():
        origins = origins_of(counts)
        result = jp.backtest(counts, max(HORIZONS), origins=origins, window=WINDOW, draws=draws)
        print(code, result, *result.notes, file=sys.stderr, flush=True)
        cells.append(
            result.to_frame().query("horizon in @HORIZONS and age < 100").assign(population=code)
        )
        totals.append(result.totals.query("horizon in @HORIZONS").assign(population=code))
    return pd.concat(cells, ignore_index=True), pd.concat(totals, ignore_index=True)


def with_hindsight(rows: pd.DataFrame, peers: list[str]) -> pd.DataFrame:
    """`rows` and the method "hindsight": `ratios_1`, given the very errors that it is scored on."""
    ratios = rows.query("method == 'ratios_1'").assign(method="hindsight")
    errors = ((ratios["value"] + 0.5) / (ratios["observed"] + 0.5)).map(np.log).abs()
    for level in LEVELS:
        size = errors.groupby([ratios[key] for key in peers]).transform("quantile", level / 100)
        ratios[f"lower_{level}"] = ratios["value"] * np.exp(-size)
        ratios[f"upper_{level}"] = ratios["value"] * np.exp(size)
    return pd.concat([rows, ratios], ignore_index=True)


def means(scores: Any, *keys: str) -> Any:
    return scores.groupby(["method", *keys, "horizon"]).mean()


def report(cells: pd.DataFrame, totals: pd.DataFrame) -> list[str]:
    """Print the tables, and return the targets that were missed."""
    cells = with_hindsight(cells.assign(band=cells["age"] // 10 * 10), ["horizon", "band"])
    kinds = {"ages": score(cells, CASE), "totals": score(with_hindsight(totals, ["horizon"]), CASE)}
    kinds = {kind: scores.sort_index() for kind, scores in kinds.items()}
    held_out = {kind: s[~s.index.isin(TUNING, level="population")] for kind, s in kinds.items()}
    errors = means(kinds["ages"])["relative_error"].unstack()
    best = errors.loc[list(BASELINES)].mean(axis=1).idxmin()
    missed = []

    sets = {"all": kinds["ages"], "held out": held_out["ages"]}
    rows = {}
    for (name, scores), least in zip(sets.items(), (0.15, 0.10), strict=True):
        for horizon, column in means(scores)["relative_error"].unstack().items():
            gain = 1 - column["jaxpop"] / column[list(BASELINES)].min()
            row = {"forecasts": str(len(scores.xs(("jaxpop", horizon))))}
            row |= {method: f"{column[method]:.2%}" for method in ("jaxpop", *BASELINES)}
            rows[f"{name}, {horizon} years"] = row | {"gain": f"{gain:.1%}"}
            missed += [f"the gain on {name} at {horizon} years"] * bool(gain < least)
    show("Mean relative error", rows)

    by_population, rows = means(kinds["ages"], "population"), {}
    for (code, horizon), own in by_population.loc["jaxpop"].iterrows():
        other = by_population.loc[(best, code, horizon), "relative_error"]
        gain = 1 - own["relative_error"] / other
        rows.setdefault(code + " (held out)" * (code not in TUNING), {}).update(
            {
                f"jaxpop, {horizon} years": f"{own['relative_error']:.2%}",
                f"gain, {horizon}": f"{gain:.0%}",
                f"in 80%, {horizon}": f"{own['coverage_80']:.0%}",
            }
        )
        missed += [f"{code} at {horizon} years"] * bool(gain < -0.15)
    show(f"By population, against {best}", rows)

    coverage, interval = {}, {}
    for kind, scores in kinds.items():
        table, aside = means(scores), means(held_out[kind])
        for horizon, own in table.loc["jaxpop"].iterrows():
            name = f"{kind}, {horizon} years"
            coverage[name] = {f"{level}%": f"{own[f'coverage_{level}']:.1%}" for level in LEVELS}
            for level in LEVELS if len(aside) else ():
                share = aside.loc[("jaxpop", horizon), f"coverage_{level}"]
                coverage[name][f"{level}%, held out"] = f"{share:.1%}"
            if not (0.72 <= own["coverage_80"] <= 0.88 and own["coverage_95"] >= 0.9):
                missed.append(f"the coverage of {name}")
            for level in LEVELS:
                column = table[f"interval_score_{level}"].xs(horizon, level="horizon")
                column = column[["jaxpop", "ratios_1", "hindsight"]]
                interval[f"{name}, {level}%"] = column.map("{:.4f}".format).to_dict()
                missed += [f"the {level}% score of {name}"] * (column.idxmin() != "jaxpop")
    show("Coverage", coverage)
    show("Interval score", interval)

    by_age, rows = (
        means(score(cells, [*CASE, "band"]), "band").xs(HORIZONS[-1], level="horizon"),
        {},
    )
    for band, own in by_age.loc["jaxpop"].iterrows():
        rows[f"{band:.0f}–{band + 9:.0f}"] = {
            "jaxpop": f"{own['relative_error']:.2%}",
            best: f"{by_age.loc[(best, band), 'relative_error']:.2%}",
        } | {f"in {level}%": f"{own[f'coverage_{level}']:.0%}" for level in LEVELS}
    show(f"By age, {HORIZONS[-1]} years ahead", rows)
    return missed


def show(title: str, rows: dict[str, dict[str, str]]) -> None:
    columns = list(next(iter(rows.values())))
    print(f"\n{title}\n\n| | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for name, row in rows.items():
        print(f"| {name} | {' | '.join(row.get(column, '') for column in columns)} |")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--only", nargs="+", metavar="CODE", help="these populations alone")
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep every forecast here, as CSV")
    arguments = parser.parse_args()
    data = populations(arguments.data)
    if unknown := set(arguments.only or ()) - set(data):
        parser.error(f"{min(unknown)} is not one of {', '.join(data)}")
    cells, totals = run({code: data[code] for code in arguments.only or data}, arguments.draws)
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
        cells.to_csv(arguments.out / "cells.csv", index=False)
        totals.to_csv(arguments.out / "totals.csv", index=False)
    missed = report(cells, totals)
    print(f"\nMissed: {'; '.join(missed)}." if missed else "\nEvery target is met.")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
