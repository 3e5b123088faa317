"""Forecasts are as pinned, so that a change in them is never an accident.

These are the product's own numbers, not evidence that they are right. When a change is meant, run
this file as a script, and give the reason in the commit.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxpop as jp

HERE = Path(__file__).parent
PINS = HERE / "forecasts.json"
BANDS = {"children": "0-14", "young": "15-29", "old": "80+"}
INDICATORS = ["total", "life_expectancy", "total_fertility", "net_migration", *BANDS]


def census_pair():
    people = jp.datasets.denmark().population.query("year in (2000, 2010)")
    age = np.minimum(people["age"] // 5 * 5, 85)
    people = people.assign(age=age, age_end=np.where(age < 85, age + 5, np.inf))
    return jp.Data(people.groupby(["year", "sex", "age", "age_end"], as_index=False).sum())


def joint():
    towns = {name: data.between(2020, 2026) for name, data in jp.datasets.rogaland().items()}
    return jp.fit_jointly(dict(list(towns.items())[:6]))


FITS = {
    "nation": lambda: jp.fit(jp.datasets.denmark().between(2000, 2010)),
    "town": lambda: jp.fit(jp.datasets.rogaland()["1101 Eigersund"].between(2016, 2026)),
    "census pair": lambda: jp.fit(census_pair(), census=True),
    "joint": joint,
}
FITS |= {path.name: lambda path=path: jp.load(path) for path in sorted(HERE.glob("fits/*"))}


def figures(name):
    """Ten years on: the central value of each indicator, and the bounds of a fresh fit's."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.FitWarning)
        fit = FITS[name]()
    draws = 0 if (HERE / "fits" / name).is_dir() else 25
    if isinstance(fit, jp.JointFit):
        futures = jp.forecast_places(fit, fit.whole.latest.time + 10, draws=draws)
        future = futures[fit.places[0]]
    else:
        future = jp.forecast(fit, fit.latest.time + 10, draws=draws)
    last = (
        future.derive(**BANDS).indicators().groupby("indicator").last().filter(INDICATORS, axis=0)
    )
    columns = ["value", "lower_80", "upper_80"][: 3 if draws else 1]
    return {label: [float(f"{x:.7g}") for x in row] for label, row in last[columns].iterrows()}


@pytest.mark.parametrize("name", FITS)
def test_a_forecast_is_as_pinned(name):
    found, pinned = figures(name), json.loads(PINS.read_text("utf-8"))[name]
    assert found.keys() == pinned.keys()
    for label, values in pinned.items():
        # Net migration is a small difference, so it is held to a share of the people.
        least = 1e-6 * pinned["total"][0] * (label == "net_migration")
        np.testing.assert_allclose(found[label], values, rtol=2e-4, atol=least, err_msg=label)


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(figures(name))}" for name in FITS)
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
