"""The study of censuses in docs/accuracy.md, on the UN's countries that were left out of learning.

    python benchmarks/censuses.py --data DIR [--only PART ...]

docs/learning.md says what DIR holds. It prints the tables as Markdown, and exits with 1 if a target
is missed.
"""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from left_out import conclude, learn_without, parser_of, show
from made_up_censuses import miscounted
from schedules import single_ages
from world import countries, is_left_out

import jaxpop as jp
from jaxpop.forecasting.backtest.baselines import CohortRatios
from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import membership
from jaxpop.solvers.grid import Grid

GRID = Grid(("female", "male"), 101, 1.0, 1.0)


def by_place(folder: Path, name: str, every: bool = False) -> dict[str, pd.DataFrame]:
    table = pd.read_csv(folder / f"{name}.csv.gz").astype({"age": float, "value": float})
    return {
        str(place): rows.drop(columns="place").reset_index(drop=True)
        for place, rows in table.groupby("place")
        if every or is_left_out(str(place))
    }


def error(values: np.ndarray, outcome: Rows) -> float:
    return float(np.abs(values - outcome.value).sum() / outcome.value.sum())


def inside(draws: np.ndarray, truth: Any, level: float = 0.8) -> Any:
    lower, upper = np.quantile(draws, (0.5 - level / 2, 0.5 + level / 2), axis=0)
    return (lower <= truth) & (truth <= upper)


def scores(future: jp.Forecast, counts: pd.DataFrame, ahead: int) -> dict[str, float]:
    outcome = Rows.of(counts).at(future.time[ahead])
    shares = membership(outcome, GRID)
    central = shares @ np.asarray(future.solution.population[ahead]).ravel()
    held = inside(future.draws[:, ahead].reshape(len(future.draws), -1) @ shares.T, outcome.value)
    old = outcome.age >= 70
    return {
        "jaxpop": error(central, outcome),
        "groups": held.mean(),
        "70+": held[old].mean(),
        "totals": float(inside(future.draws[:, ahead].sum(axis=(1, 2)), outcome.value.sum())),
        "bias": np.log(central[old].sum() / outcome.value[old].sum()),
    }


def two_censuses(options: Namespace) -> Iterator[str]:
    learn_without(options)
    folder, found, lifespans = options.data / "world" / "un", [], []
    truth = by_place(folder, "life_expectancy")
    for name, counts in by_place(folder, "population").items():
        for origin, horizons in ((2000.5, (10, 20)), (1990.5, (30,))):
            known = counts[counts["year"].isin([origin - 10, origin])]
            future = jp.forecast(jp.fit(jp.Data(known)), origin + 30, draws=options.draws)
            ratios = CohortRatios(Rows.of(known)).project(10, max(horizons))
            for ahead in horizons:
                outcome = Rows.of(counts).at(origin + ahead)
                rival = error(membership(outcome, GRID) @ ratios[ahead].ravel(), outcome)
                case = {"case": f"{origin - 10:.0f} and {origin:.0f}, {ahead} years"}
                found.append(case | {"ratios": rival} | scores(future, counts, ahead))
            if origin > 2000:
                women = truth[name].query("sex == 'female' and 1995 < year < 2001")["value"].mean()
                own = future.indicators().query("indicator == 'life_expectancy_female'").iloc[0]
                lifespans.append(
                    (own["value"] - women, own["lower_80"] <= women <= own["upper_80"])
                )
    rows = {}
    for case, own in pd.DataFrame(found).groupby("case", sort=False).mean().iterrows():
        ratio = own["jaxpop"] / own["ratios"]
        rows[case] = {name: f"{own[name]:.2%}" for name in ("jaxpop", "ratios")}
        rows[case] |= {"÷ ratios": f"{ratio:.2f}", "bias at 70+": f"{own['bias']:+.1%}"}
        rows[case] |= {f"{name} in 80%": f"{own[name]:.0%}" for name in ("groups", "70+", "totals")}
        yield from [f"the error from {case}"] * bool(ratio > 0.7 and "30 years" not in str(case))
        if not (0.72 <= min(own["groups"], own["70+"]) <= max(own["groups"], own["70+"]) <= 0.88):
            yield f"the coverage from {case}"
    show(f"From two counts, in {len(lifespans)} countries", rows)
    gaps, held = np.array(lifespans).T
    print(
        f"\nWomen's life expectancy in 2000 is off by {np.abs(gaps).mean():.2f} years on average "
        f"(median {np.median(np.abs(gaps)):.2f}, bias {gaps.mean():+.2f}), and its 80% interval "
        f"holds the UN's figure in {held.mean():.0%}."
    )
    yield from ["the error of life expectancy"] * bool(np.abs(gaps).mean() > 3)
    yield from ["the coverage of life expectancy"] * (not 0.7 <= held.mean() <= 0.9)


def against_the_un(options: Namespace) -> Iterator[str]:
    """Both start from what the UN knew in 2010, and are scored by its revision of 2019.

    No later year was learned from, so every country is scored.
    """
    learn_without(options, 2010)
    folder, found = options.data / "world" / "un", []
    names = "population", "mortality", "fertility", "un_projection"
    *known, projections = (by_place(folder / "as_of_2010", name, every=True) for name in names)
    for name, counts in by_place(folder, "population", every=True).items():
        if name not in projections:  # It did not yet exist.
            continue
        people, mortality, fertility = (table[name].query("year > 2000") for table in known)
        result = jp.fit(jp.Data(people, mortality=mortality, fertility=fertility))
        outcome = Rows.of(counts).at(2020.5)
        theirs = Rows.of(projections[name].sort_values(["year", "sex", "age"])).at(2020.5)
        ours = np.asarray(jp.forecast(result, 2020, draws=0).solution.population[-1]).ravel()
        found.append(
            (error(membership(outcome, GRID) @ ours, outcome), error(theirs.value, outcome))
        )
    rows, resampled = {}, np.random.default_rng(0).choice(found, (4000, len(found)))
    for name, average in (("mean", np.mean), ("median", np.median)):
        ours, theirs = average(found, axis=0)
        low, high = np.quantile(np.divide(*average(resampled, axis=1).T), (0.025, 0.975))
        rows[name] = {
            "jaxpop": f"{ours:.2%}",
            "UN": f"{theirs:.2%}",
            "÷ UN": f"{ours / theirs:.2f}",
            "95%, over countries": f"{low:.2f} to {high:.2f}",
        }
        yield from [f"the {name} against the UN"] * bool(ours / theirs > 0.95)
    show(f"From 2010 to 2020, in {len(found)} countries", rows)


def made_up(options: Namespace) -> Iterator[str]:
    """The UN's counts of 1990 and 2000 in single ages, miscounted in a way that the fit has not."""
    learn_without(options)
    random, found = np.random.default_rng(0), []
    for country in countries(options.data / "world" / "un"):
        if not is_left_out(country.name):
            continue
        truth = single_ages(country.people[np.isin(country.dates, (1990.5, 2000.5))])
        data = jp.Data(miscounted(truth, (1990.5, 2000.5), random))
        for census in (False, True):
            future = jp.forecast(jp.fit(data, census=census), 2001, draws=options.draws)
            own, true = np.asarray(future.start.counts), truth[-1]
            found.append(
                {
                    "census": census,
                    "error by age": np.abs(own - true).sum() / true.sum(),
                    "error under 5": abs(own[:, :5].sum() / true[:, :5].sum() - 1),
                    "ages in 80%": inside(future.draws[:, 0], true)[:, :80].mean(),
                    "total in 80%": inside(future.draws[:, 0].sum(axis=(1, 2)), true.sum()),
                }
            )
    means = pd.DataFrame(found).groupby("census").mean()
    rows = {f"census={flag}": own.map("{:.1%}".format).to_dict() for flag, own in means.iterrows()}
    show("The start of the forecast, against the truth", rows)
    errors = means["error by age"]
    yield from ["the correction of made-up censuses"] * bool(errors[True] > errors[False] / 2)


def examples(options: Namespace) -> Iterator[str]:
    learn_without(options)
    folder = options.data / "world" / "kenya"
    files = {2009: "census2009_age_sex_residence.csv", 2019: "census2019_age_sex_national.csv"}
    sources = [jp.Source(folder / name, year=year) for year, name in files.items()]
    result = jp.fit(jp.read(sources, reference_date="08-24"), census=True)
    future = jp.forecast(result, 2029, draws=options.draws)
    own = future.indicators().query("indicator == 'life_expectancy_female'").iloc[0]
    people = np.asarray(future.solution.population[-1])[:, :86]
    heap = np.abs(2 * people[:, 1:-1] / (people[:, :-2] + people[:, 2:]) - 1).max()
    print(
        f"\nKenya, 2019: women's life expectancy is {own['value']:.1f} (95%: {own['lower_95']:.1f}"
        f" to {own['upper_95']:.1f}). In 2029 no age is over {heap:.1%} from its neighbours' mean."
    )
    if not (own["value"] < 74 and own["lower_95"] < 69 < own["upper_95"] and heap < 0.1):
        yield "Kenya"


PARTS = {part.__name__: part for part in (two_censuses, made_up, examples, against_the_un)}


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jp.FitWarning)
    conclude([missed for name in options.only for missed in PARTS[name](options)])


if __name__ == "__main__":
    main()
