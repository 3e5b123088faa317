"""The study of nations in docs/accuracy.md: those left out of learning, against ratios.

    python benchmarks/accuracy.py --data DIR

docs/learning.md says what DIR holds. It prints the tables as Markdown, and exits with 1 if a target
is missed.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from left_out import conclude, learn_without, parser_of, show
from world import is_left_out, registers

import jaxpop as jp
from jaxpop.forecasting.backtest.scores import LEVELS, score

HORIZONS = (5, 10)
FIRST_ORIGIN, ORIGINS_APART, WINDOW = 1980, 5, 10
BASELINES = ("ratios_1", "ratios_5", "ratios_10", "frozen")
CASE = ["method", "horizon", "population", "origin"]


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
    errors = means(kinds["ages"])["relative_error"].unstack()
    best = errors.loc[list(BASELINES[:-1])].mean(axis=1).idxmin()
    missed = []

    rows = {}
    for horizon, column in errors.items():
        ratio = column["jaxpop"] / column[list(BASELINES[:-1])].min()
        row = {"forecasts": str(len(kinds["ages"].xs(("jaxpop", horizon))))}
        row |= {method: f"{column[method]:.2%}" for method in ("jaxpop", *BASELINES)}
        rows[f"{horizon} years"] = row | {"÷ best ratios": f"{ratio:.2f}"}
        missed += [f"the error at {horizon} years"] * bool(ratio > 0.85)
    show("Mean relative error", rows)

    by_population, rows = means(kinds["ages"], "population"), {}
    for (code, horizon), own in by_population.loc["jaxpop"].iterrows():
        other = by_population.loc[(best, code, horizon), "relative_error"]
        gain = 1 - own["relative_error"] / other
        rows.setdefault(code, {}).update(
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
        table = means(scores)
        for horizon, own in table.loc["jaxpop"].iterrows():
            name = f"{kind}, {horizon} years"
            coverage[name] = {f"{level}%": f"{own[f'coverage_{level}']:.1%}" for level in LEVELS}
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


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--only", nargs="+", metavar="CODE", help="these populations alone")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep every forecast here, as CSV")
    arguments = parser.parse_args()
    learn_without(arguments)
    data = {code: one for code, one in registers(arguments.data).items() if is_left_out(code)}
    if unknown := set(arguments.only or ()) - set(data):
        parser.error(f"{min(unknown)} is not one of {', '.join(data)}")
    cells, totals = run({code: data[code] for code in arguments.only or data}, arguments.draws)
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
        cells.to_csv(arguments.out / "cells.csv", index=False)
        totals.to_csv(arguments.out / "totals.csv", index=False)
    conclude(report(cells, totals))


if __name__ == "__main__":
    main()
