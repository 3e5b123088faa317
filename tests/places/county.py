"""A made-up county of eight places, simulated person by person with no help from the solver."""

import numpy as np
import pandas as pd

import jaxpop as jp

NAMES = ["City", "Campus", "Coast", "Ås", "=1+1", "<b>Lund", "Vik", "Hamlet"]
SIZES = np.array([200_000, 30_000, 20_000, 9_000, 6_000, 3_000, 1_500, 250])
FERTILITY = np.array([1.0, 0.7, 1.0, 1.3, 1.0, 1.0, 1.0, 1.0])
MORTALITY = np.array([1.0, 1.0, 1.35, 1.0, 1.0, 1.0, 1.0, 1.0])
YEARS, AGE, SEXES = np.arange(2000, 2021), np.arange(101), ["female", "male"]
HAZARD = np.outer([1, 1.5], 2e-4 + 1.5e-5 * np.exp(0.1 * AGE))
BIRTHS = 0.135 * np.exp(-0.5 * ((AGE - 30) / 5.3) ** 2)


def tidy(values, **keys):
    table = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    if "age" in keys:
        table["age_end"] = np.where(table["age"] == AGE[-1], np.inf, table["age"] + 1)
    return table.assign(value=np.ravel(values))


def chances():
    """Of ending a year in each place, by origin, the age reached, and destination."""
    pull = np.tile(0.03 * SIZES / SIZES.sum(), (len(SIZES), len(AGE), 1))
    pull[:, 19, 1] += 0.15
    pull[1, 23:26, 0] += 0.35
    pull[:, 62:68, 2] += 0.01
    for place in range(len(SIZES)):
        pull[place, :, place] = 0
        pull[place, :, place] = 1 - pull[place].sum(axis=1)
    return pull


def simulate(seed=0):
    """Tables of the population, deaths, births and moves. Thirty earlier years settle it."""
    random, chance, shape = np.random.default_rng(seed), chances(), np.exp(-HAZARD.cumsum(axis=1))
    people, found = random.poisson(SIZES[:, None, None] * shape / shape.sum()), []
    for _ in range(30 + len(YEARS)):
        deaths = random.binomial(people, -np.expm1(-MORTALITY[:, None, None] * HAZARD))
        births = random.poisson(np.outer(FERTILITY * (people[:, 0] @ BIRTHS), [0.488, 0.512]))
        older = np.concatenate([0 * births[..., None], (people - deaths)[..., :-1]], axis=2)
        older[..., -1] += (people - deaths)[..., -1]
        moved = random.multinomial(older, chance[:, None])
        found.append((people, deaths.sum(axis=2), births.sum(axis=1), moved.sum(axis=(1, 2))))
        people = moved.sum(axis=0).transpose(2, 0, 1)
        people[..., 0] = births
    people, deaths, births, moves = (np.array(part[30:]) for part in zip(*found, strict=True))
    keys = {"year": YEARS, "place": NAMES}
    return {
        "population": tidy(people, **keys, sex=SEXES, age=AGE),
        "deaths": tidy(deaths, **keys, sex=SEXES),
        "births": tidy(births, **keys),
        "moves": tidy(moves, **keys, to=NAMES).query("place != to"),
    }


def places(tables, last=2010):
    found = jp.read_places(*(tables[x] for x in ("population", "deaths", "births")), by="place")
    return {name: data.between(last - 10, last) for name, data in found.items()}
