"""Mortality by itself: life expectancy at 65 against plain Lee–Carter, on countries left out.

    python benchmarks/mortality.py --data DIR

Both are given deaths and exposures at ages 0 to 99. Lee–Carter has up to 20 or 30 years.
"""

import warnings

import numpy as np
import pandas as pd
from left_out import conclude, learn_without, parser_of, show

import jaxpop as jp
from jaxpop.solvers.schedules import years_left

from world import is_left_out, registers  # isort: skip

AGE, OLDEST, YEARS, HORIZONS = 65, 100, 20, (10, 20)
MOST, COVERAGE = 0.8, (0.72, 0.90)


def lee_carter(rates: np.ndarray, ahead: int) -> np.ndarray:
    """One sex's rates by year and age, by the singular value decomposition and a drift."""
    logs = np.log(rates)
    index, size, pattern = np.linalg.svd(logs - logs.mean(axis=0), full_matrices=False)
    index = index[:, 0] * size[0]
    later = index[-1] + ahead * (index[-1] - index[0]) / (len(index) - 1)
    return np.exp(logs.mean(axis=0) + later * pattern[0])


def left(rates: np.ndarray) -> np.ndarray:
    """Life expectancy at 65. All sides close their tables alike, with the rate of age 99."""
    return np.asarray(years_left(rates[..., AGE:OLDEST], 1.0))


def scores(data: jp.Data, draws: int) -> list[dict[str, float]]:
    deaths, exposure = (
        x.query(f"age < {OLDEST} and sex != 'total'") for x in (data.deaths, data.population)
    )
    counts, people = (x.pivot_table("value", "year", ["sex", "age"]) for x in (deaths, exposure))
    people = (people + people.shift(-1)) / 2
    rates, found = (counts.clip(lower=0.5) / people.clip(lower=0.5)).dropna(), []
    first, last = int(rates.index[0]), int(rates.index[-1])

    def between(start: int, end: int) -> np.ndarray:
        return rates.loc[start : end - 1].to_numpy().reshape(-1, 2, OLDEST).swapaxes(0, 1)

    for origin in range(1980, last - HORIZONS[0] + 2, 5):
        if origin - YEARS < first:
            continue
        law = jp.mortality.Spline.over(origin - YEARS, origin)
        past = deaths.query(f"{origin - YEARS} <= year < {origin}")
        fit = jp.fit_law(jp.BySex(law, law), past, exposure=exposure)
        future = jp.forecast(fit, origin + HORIZONS[-1] - 1, draws=draws)
        for ahead in (ahead for ahead in HORIZONS if origin + ahead - 1 <= last):
            truth = left(between(origin + ahead - 1, origin + ahead)[:, 0])
            lower, upper = np.quantile(left(future.draws[:, ahead - 1]), (0.1, 0.9), axis=0)
            central = future.to_frame()["value"].to_numpy().reshape(future.draws.shape[1:])
            rivals = {
                f"Lee–Carter, {n}": np.array(
                    [lee_carter(x, ahead) for x in between(origin - n, origin)]
                )
                for n in (20, 30)
            }
            errors = {
                n: left(x) - truth for n, x in ({"jaxpop": central[ahead - 1]} | rivals).items()
            }
            held = np.mean((lower <= truth) & (truth <= upper))
            row = {"ahead": ahead, "held": held, "bias": errors["jaxpop"].mean()}
            found.append(row | {name: np.abs(x).mean() for name, x in errors.items()})
    return found


def main() -> None:
    options, found = parser_of(__doc__).parse_args(), []
    learn_without(options)
    warnings.simplefilter("ignore", jp.FitWarning)
    for code, data in registers(options.data).items():
        if is_left_out(code):
            found += scores(data, options.draws)
    rows, missed = {}, []
    for ahead, own in pd.DataFrame(found).groupby("ahead"):
        mean = own.mean()
        errors = mean.drop(["ahead", "held", "bias"])
        ratio = errors["jaxpop"] / errors.drop("jaxpop").min()
        rows[f"{ahead} years"] = {
            "forecasts": str(len(own)),
            **{name: f"{error:.2f}" for name, error in errors.items()},
            "÷ best": f"{ratio:.2f}",
            "bias": f"{mean['bias']:+.2f}",
            "in 80%": f"{mean['held']:.0%}",
        }
        missed += [f"the error at {ahead} years"] * bool(ratio > MOST)
        missed += [f"the coverage at {ahead} years"] * (
            not COVERAGE[0] <= mean["held"] <= COVERAGE[1]
        )
    show("The mean absolute error of life expectancy at 65, in years", rows)
    conclude(missed)


if __name__ == "__main__":
    main()
