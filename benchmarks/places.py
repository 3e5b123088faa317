"""The study of places in docs/accuracy.md: counties and towns that were left out of the tuning.

    python benchmarks/places.py --data DIR [--fits DIR]

docs/learning.md says what DIR holds. It prints the tables as Markdown, and exits with 1 if a
target is missed.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from left_out import conclude, learn_without, parser_of, show
from panels import HORIZONS, Case, places
from world import EXAMPLES

import jaxpop as jp
from jaxpop.fitting.result import optimum
from jaxpop.forecasting.backtest.baselines import CohortRatios
from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import membership

RATIOS = {f"ratios_{years}": years for years in (1, 5, 10)}
MOST_COST_OF_GROUPS = 1.095


def scores(case: Case, fit: jp.Fit, draws: int) -> Iterator[dict[str, Any]]:
    """Σ|forecast − outcome| ÷ Σ outcome for each method, and the coverage of 80% intervals."""
    future = jp.forecast(fit, int(fit.latest.time) + max(HORIZONS), draws=draws)
    ratios = CohortRatios(Rows.of(case.known.population))
    paths = {name: ratios.project(years, max(HORIZONS)) for name, years in RATIOS.items()}
    for ahead in HORIZONS:
        if not (rows := Rows.of(case.outcome(ahead))).size:
            continue
        shares = membership(rows, optimum(fit).setup.grid)
        values = {"jaxpop": shares @ np.asarray(future.solution.population[ahead]).ravel()}
        values |= {n: membership(rows, ratios.grid) @ p[ahead].ravel() for n, p in paths.items()}
        found = {n: np.abs(v - rows.value).sum() / rows.value.sum() for n, v in values.items()}
        drawn = future.draws[:, ahead].reshape(draws, -1) @ shares.T
        for name, paths_drawn, outcome in (
            ("groups", drawn, rows.value),
            ("totals", drawn.sum(axis=1), rows.value.sum()),
        ):
            lower, upper = np.quantile(paths_drawn, (0.1, 0.9), axis=0)
            found[name] = np.mean((lower <= outcome) & (outcome <= upper))
        yield {"panel": case.panel, "name": case.name, "horizon": ahead} | found


def row(cases: pd.DataFrame) -> tuple[dict[str, str], float]:
    """The cells of a table's row, and jaxpop's error over the best ratios'."""
    mean = cases.mean(numeric_only=True)
    ratio = mean["jaxpop"] / mean[list(RATIOS)].min()
    cells = {"places": str(len(cases))} | {n: f"{mean[n]:.1%}" for n in ("jaxpop", *RATIOS)}
    cells["÷ best"] = f"{ratio:.2f}"
    return cells | {f"{n} in 80%": f"{mean[n]:.0%}" for n in ("groups", "totals")}, ratio


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--fits", type=Path, metavar="DIR", help="keep the fits for the next run")
    options = parser.parse_args()
    learn_without(options)
    found, florida = [], {}
    for case in places(options.data):
        if case.tunes and case.panel != "florida-2009":
            continue
        fit = case.fit(options.fits)
        if case.panel == "florida-2009" and fit.latest.total > 10_000:
            florida[case.name] = fit.relative_error
        found += [] if case.tunes else scores(case, fit, options.draws)
    table, rows, missed = pd.DataFrame(found), {}, []
    named = table[(table["panel"] == "florida-2009") & table["name"].isin(EXAMPLES)]
    for (label, horizon), cases in (
        *table.groupby(["panel", "horizon"]),
        *named.groupby(["name", "horizon"]),
    ):
        rows[f"{label}, {horizon} years"], ratio = row(cases)
        missed += [f"{label} at {horizon} years"] * bool(ratio > 1)
    show("Mean error of the places left out", rows)

    worst = max(florida, key=florida.__getitem__)
    print(f"\nThe worst fit of {len(florida)} Florida counties: {worst}, {florida[worst]:.2%}.")
    missed += [f"the fit of {worst}"] * (florida[worst] > 0.02)
    errors = table[table["horizon"] == HORIZONS[0]].groupby("panel")["jaxpop"].mean()
    cost = errors["norway-2016-grouped"] / errors["norway-2016-single"]
    print(f"From five-year groups, Norway's error is {cost:.3f} times that from single ages.")
    missed += ["the cost of five-year groups"] * bool(cost > MOST_COST_OF_GROUPS)
    conclude(missed)


if __name__ == "__main__":
    main()
