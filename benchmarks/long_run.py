"""The long run: nations up to 50 years ahead, and places up to 30, on the longest histories.

python benchmarks/long_run.py --data DIR
"""

import warnings
from argparse import Namespace

import numpy as np
import pandas as pd
from censuses import by_place, inside, scores
from joint_places import against_rival
from left_out import conclude, learn_without, parser_of, show
from origins import from_the_un

import jaxpop as jp

ORIGIN, HORIZONS, COVERAGE = 1970.5, (10, 30, 50), (0.65, 0.92)
PLACES = {
    "France": ("france/population", 1990, 30),
    "Japan": ("japan/population", 1985, 30),
    "Upper Austria": ("upper_austria/population_censuses", 1981, 20),
}
_TABLES = "population", "mortality", "fertility", "life_expectancy", "total_fertility"
_TABLES += ("net_migration",)


def nations(options: Namespace) -> dict[str, dict[str, float]]:
    learn_without(options)
    files, found = {name: by_place(options.data / "world" / "un", name) for name in _TABLES}, []
    for name, counts in files["population"].items():
        tables = {kind: own[name] for kind, own in files.items()}
        fit = jp.fit(from_the_un(tables, ORIGIN, has_rates=True))
        future = jp.forecast(fit, ORIGIN + HORIZONS[-1], draws=options.draws)
        rates = {
            "life_expectancy_female": tables["life_expectancy"].query("sex == 'female'"),
            "total_fertility": tables["total_fertility"],
        }
        for ahead in HORIZONS:
            row = {"ahead": ahead} | scores(future, counts, ahead)
            for rate, table in rates.items():
                truth = table.set_index("year_end").loc[ORIGIN + ahead, "value"]
                row[rate] = inside(future.indicator_draws[rate][:, ahead - 3], truth)
            moved = future.indicator_draws["net_migration"][:, ahead - 5 : ahead].sum(axis=1)
            truth = tables["net_migration"].set_index("year_end").loc[ORIGIN + ahead, "value"]
            found.append(row | {"migration": inside(moved, truth)})
    means = pd.DataFrame(found).groupby("ahead").mean()
    means = means.rename(columns={"jaxpop": "error", "life_expectancy_female": "life expectancy"})
    means = means.rename(columns={"total_fertility": "fertility"}).drop(columns=["70+", "bias"])
    return {f"{len(files['population'])} nations, {n} years": dict(x) for n, x in means.iterrows()}


def places(options: Namespace) -> dict[str, dict[str, float]]:
    found = {}
    for title, (file, origin, ahead) in PLACES.items():
        learn_without(options, panel=file.partition("/")[0])
        counts = jp.read_places(options.data / "places" / f"{file}.csv.gz", by="place")
        cases = jp.backtest_places(counts, ahead, origins=[origin], draws=options.draws).cases
        cases = cases[cases["horizon"] == ahead]
        own = cases[cases["method"] == "jaxpop"].mean(numeric_only=True)
        found[f"{title}, {ahead} years"] = {
            "error": own["error"],
            "groups": own["coverage_80"],
            "totals": own["total_coverage_80"],
            "of the rival's": against_rival(cases)[0],
        }
    return found


def main() -> None:
    options = parser_of(__doc__).parse_args()
    warnings.simplefilter("ignore", jp.FitWarning)
    found = nations(options) | places(options)
    rows = {name: {x: f"{y:.0%}" for x, y in own.items()} for name, own in found.items()}
    show("The error by age, and the shares inside 80% intervals", rows)
    held = {name: own["totals"] for name, own in found.items()}
    conclude([name for name, x in held.items() if np.clip(x, *COVERAGE) != x])


if __name__ == "__main__":
    main()
