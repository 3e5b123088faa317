"""How often do 95% parameter intervals, estimate ± 1.96 standard errors, hold the truth?

    python benchmarks/coverage.py [--refits 200] [--seed 0] [CASE ...]

A town of about 70,000 is simulated for ten years under known rates, and fitted by `jaxpop.fit`.
The exit status is 1 if a case covers less than 90% or more than 99% over all its parameters.
"""

import argparse
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxpop as jp
from jaxpop.fitting.result import optimum

FIRST, YEARS, AGES = 2000, 10, 101
LEVEL, SLOPE = 6e-5, 0.092
SCALE, PEAK, SPREAD = 12.0, 27.0, 9.0
MODEL = jp.Model(
    mortality=jp.mortality.Gompertz(LEVEL, SLOPE),
    fertility=jp.fertility.Beta(1.8, 30.0, 5.5),
    migration=jp.migration.Gaussian(SCALE, PEAK, SPREAD),
)
TRUTH = {
    "mortality.level": LEVEL,
    "mortality.slope": SLOPE,
    "fertility.total": 1.8,
    "fertility.mean_age": 30.0,
    "fertility.spread": 5.5,
    "migration.scale": SCALE,
    "migration.peak": PEAK,
    "migration.spread": SPREAD,
}
_ALIVE = np.exp(-LEVEL / SLOPE * np.expm1(SLOPE * (np.arange(AGES) + 0.5)))
START = jp.Population(np.round(450 * np.stack([_ALIVE, _ALIVE])), FIRST)


class Counts(NamedTuple):
    """Arrays by (year, sex, age). Births have one sex, both together, and the mother's age."""

    population: np.ndarray
    deaths: np.ndarray
    births: np.ndarray


@cache
def expected() -> Counts:
    solution = jp.solve(MODEL, START, FIRST + YEARS)
    parts = solution.population, solution.deaths, solution.births_by_mother[:, None]
    return Counts(*map(np.asarray, parts))


def miscounted(counts: Counts, random: np.random.Generator) -> Counts:
    return Counts(*(random.poisson(part).astype(float) for part in counts))


def lives(random: np.random.Generator) -> Counts:
    """Exact counts of individuals who are born, arrive and die in continuous time.

    Nothing here uses the solver. Girls born in these ten years are too young to be mothers.
    """
    sex, age = (np.repeat(i.ravel(), np.asarray(START.counts, int).ravel()) for i in _CELLS)
    age = age + random.random(len(age))
    arriving = random.normal(PEAK, SPREAD, random.poisson(SCALE * SPREAD * _ROOT_TAU * YEARS))
    arriving = arriving[arriving > 0]
    entry = np.append(np.zeros(len(age)), random.uniform(0, YEARS, len(arriving)))
    sex = np.append(sex, random.integers(2, size=len(arriving)))
    born = entry - np.append(age, arriving)
    died = born + _age_at_death(entry - born, random)

    # Every woman has a whole life's births; those count that fall while she lives in the town.
    mother = np.repeat(np.flatnonzero(sex == 0), random.poisson(1.8, np.sum(sex == 0)))
    mean, variance = (30.0 - 10) / 46, (5.5 / 46) ** 2
    shape = (mean * (1 - mean) / variance - 1) * np.array([mean, 1 - mean])
    when = born[mother] + 10 + 46 * random.beta(*shape, len(mother))
    here = (when > entry[mother]) & (when < np.minimum(died[mother], YEARS))
    when, mother = when[here], mother[here]
    births = _tally(when, np.zeros(len(when)), when - born[mother])[:, :1]

    sex = np.append(sex, random.random(len(when)) < 1.05 / 2.05)
    died = np.append(died, when + _age_at_death(np.zeros(len(when)), random))
    born, entry = np.append(born, when), np.append(entry, when)
    present = [(entry <= time) & (time < died) for time in range(YEARS + 1)]
    population = [_tally(0, sex[at], time - born[at])[0] for time, at in enumerate(present)]
    dead = died < YEARS
    return Counts(np.stack(population), _tally(died[dead], sex[dead], (died - born)[dead]), births)


_CELLS, _ROOT_TAU = np.indices((2, AGES)), np.sqrt(2 * np.pi)


def _age_at_death(age: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return np.log(np.exp(SLOPE * age) + SLOPE / LEVEL * random.exponential(size=len(age))) / SLOPE


def _tally(time: Any, sex: np.ndarray, age: np.ndarray) -> np.ndarray:
    cell = (np.floor(time) * 2 + sex) * AGES + np.minimum(np.floor(age), AGES - 1)
    return np.bincount(cell.astype(int), minlength=YEARS * 2 * AGES).reshape(YEARS, 2, AGES) * 1.0


def as_data(counts: Counts, width: int = 1) -> jp.Data:
    starts, tables = np.arange(0, AGES, width), {}
    for name, values in counts._asdict().items():
        values = np.add.reduceat(values, starts, axis=-1)
        year, sex, group = (index.ravel() for index in np.indices(values.shape))
        table = {
            "year": FIRST + year * 1.0,
            "sex": np.array(["total"] if name == "births" else ["female", "male"])[sex],
            "age": starts[group] * 1.0,
            "age_end": np.append(starts[1:], np.inf)[group],
            "value": values.ravel(),
        }
        table |= {} if name == "population" else {"year_end": table["year"] + 1}
        tables[name] = pd.DataFrame(table)
    tables["births"] = tables["births"].query("15 <= age < 50")
    return jp.Data(**tables)


class Case(NamedTuple):
    simulate: Callable[[np.random.Generator], Counts]
    start: Any = None
    width: int = 1


def _noise(random: np.random.Generator) -> Counts:
    return miscounted(expected(), random)


CASES = {
    "noise, true start given": Case(_noise, START),
    "noise": Case(_noise),
    "noise, start estimated": Case(_noise, "estimate"),
    "individuals": Case(lives),
    "individuals and noise": Case(lambda random: miscounted(lives(random), random)),
    "individuals, five-year groups": Case(lives, width=5),
}


def coverage(case: Case, refits: int, seed: int = 0) -> pd.DataFrame:
    """The share of refits that cover each parameter, and the same for the curvature alone.

    A refit that does not converge counts as a miss.
    """
    truth, hits = pd.Series(TRUTH), []
    for index in range(refits):
        data = as_data(case.simulate(np.random.default_rng([seed, index])), case.width)
        result = jp.fit(MODEL, data, start=case.start, optimizer="gauss-newton")
        table = result.parameters
        scale = np.where(optimum(result).problem.transform.is_positive, table["estimate"], 1)
        table["curvature"] = np.sqrt(np.diag(optimum(result).covariance)) * scale
        table = table.loc[truth.index]
        reach = 1.96 * table[["standard_error", "curvature"]]
        hits.append(reach.ge((table["estimate"] - truth).abs(), axis=0) & result.converged)
    return sum(hit.astype(float) for hit in hits) / refits


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="; ".join(CASES))
    parser.add_argument("--refits", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no case is called {min(unknown)!r}")
    print("| data | covered | worst parameter | best parameter | by the curvature alone |")
    print("|---|---|---|---|---|")
    missed = False
    for name in options.cases or CASES:
        shares = coverage(CASES[name], options.refits, options.seed)
        own, plain = shares["standard_error"], shares["curvature"]
        print(
            f"| {name} | {own.mean():.1%} | {own.min():.1%} ({own.idxmin()}) | {own.max():.1%} "
            f"| {plain.mean():.1%} (worst {plain.min():.1%}) |",
            flush=True,
        )
        missed |= not 0.9 <= own.mean() <= 0.99
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
