"""Against the offices' own projections, from the same base year.

    python benchmarks/offices.py --data DIR

Nothing was learned from the place that is scored. The error is Σ|forecast − outcome| ÷ Σ outcome
by sex and five-year group, averaged over the places.
"""

import warnings
from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import pandas as pd
from left_out import conclude, learn_without, parser_of, show
from origins import read_panel, window_of

import jaxpop as jp

MOST, OPEN_AGE = 0.97, 85
# The base year, the last year counted, the office's file, and the outcomes'.
PANELS = {
    "england": (2012, 2021, "projection_2012", "population_later"),
    "colorado": (2014, 2019, "projection", "population_2019_census_bureau"),
}
# The Census Bureau's projections by their base years. They are scored before the pandemic.
US, US_END = {2008: 2008, 2012: 2012, 2014: 2014, 2017: 2016}, 2019

Scores = Iterator[tuple[str, float, float]]


def grouped(table: pd.DataFrame, year: int) -> pd.Series:
    table = table[table["year"] // 1 == year]
    ages = np.minimum(table["age"] // 5 * 5, OPEN_AGE).astype(int)
    return table.groupby(["place", "sex", ages])["value"].sum()


def error(forecast: pd.Series, outcome: pd.Series) -> float:
    missed = (forecast.loc[outcome.index] - outcome).abs()
    return float((missed.groupby("place").sum() / outcome.groupby("place").sum()).mean())


def joint_forecast(options: Namespace, panel: str, base: int, to: int) -> pd.DataFrame:
    learn_without(options, panel=panel)
    places = {name: window_of(x, base) for name, x in read_panel(options.data, panel).items()}
    return jp.forecast(jp.fit_jointly(places), to, draws=0).to_frame()


def districts(options: Namespace) -> Scores:
    for panel, (base, end, *files) in PANELS.items():
        theirs, outcome = (
            grouped(pd.read_csv(options.data / "places" / panel / f"{x}.csv.gz"), end)
            for x in files
        )
        ours = grouped(joint_forecast(options, panel, base, end), end)
        yield f"{panel.title()}, {base} to {end}", error(ours, outcome), error(theirs, outcome)


def japan(options: Namespace) -> Scores:
    """Totals alone. They include people of unknown age, so ours are scaled to those of the base."""
    files = (
        options.data / f"places/japan/{x}.csv.gz" for x in ("projection_2015_totals", "totals")
    )
    ours, theirs, outcome = (
        table.pivot_table("value", "place", "year", "sum")
        for table in (joint_forecast(options, "japan", 2015, 2020), *map(pd.read_csv, files))
    )
    base, end = 2015.75, 2020.75
    both = ours[end] * outcome[base] / ours[base], theirs[end]
    yield "Japan's totals, 2015 to 2020", *((x / outcome[end] - 1).abs().mean() for x in both)


def united_states(options: Namespace) -> Scores:
    """Our history was revised later, so each cohort is scaled to the office's own base."""
    learn_without(options)
    people, deaths, births = (
        pd.read_csv(options.data / f"world/recent/{name}.csv.gz").query("place == 'USA'")
        for name in ("exposure", "deaths", "births")
    )
    people, outcome = people.assign(year=people["year"] + 0.5), grouped(people, US_END)
    data = jp.read(people, deaths, births)
    for name, base in US.items():
        theirs = pd.read_csv(options.data / f"us/projections/projection_{name}.csv.gz")
        theirs = theirs.assign(place="USA")
        ours = jp.forecast(jp.fit(window_of(data, base)), US_END, draws=0).to_frame()
        first, own = (
            x[x["year"] // 1 == base].set_index(["sex", "age"])["value"] for x in (theirs, ours)
        )
        ours = ours[ours["year"] // 1 == US_END].assign(place="USA")
        cohorts = pd.MultiIndex.from_arrays([ours["sex"], ours["age"] - (US_END - base)])
        scale = (first / own).drop(100, level="age")
        ours["value"] *= scale.reindex(cohorts).fillna(1).to_numpy()
        yield (
            f"United States, {base} to {US_END}",
            *(error(grouped(x, US_END), outcome) for x in (ours, theirs)),
        )


def main() -> None:
    options, rows, ratios = parser_of(__doc__).parse_args(), {}, {}
    warnings.simplefilter("ignore", jp.FitWarning)
    for part in (districts, japan, united_states):
        for name, ours, theirs in part(options):
            rows[name] = {"jaxpop": f"{ours:.2%}", "office": f"{theirs:.2%}"}
            rows[name]["÷ office"] = f"{ours / theirs:.2f}"
            ratios.setdefault(name.partition(",")[0], []).append(ours / theirs)
    show("Against the offices", rows)
    print(
        f"\nMean of the four offices: {(mean := np.mean(list(map(np.mean, ratios.values())))):.2f}"
    )
    conclude(["the mean"] * bool(mean > MOST))


if __name__ == "__main__":
    main()
