"""A few steps of the scripts that learn the settings, against the forecast that they are for."""

import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from places import county

import jaxpop as jp
from jaxpop.priors import learned

sys.path.append(str(Path(__file__).parents[2] / "fits" / "priors"))
import examples
import forecast as training
import joint as joint_training
from panels import Place, by_single_age


@pytest.fixture(scope="module")
def counts():
    return county.simulate()["population"]


@pytest.fixture(scope="module")
def towns(counts):
    dates, people = by_single_age(counts.query("place == 'City'"))
    trend = examples.usual_trend(
        examples.GRID, examples.Covariates(1.0, 0.0), jp.ForecastSettings()
    )
    found = examples.of_place(
        Place("norway/Cities", dates, people, True), learned.patterns(), trend
    )
    return {"norway": [example for panel, example in found if panel == "norway"]}


def test_training_scores_the_forecast_that_a_fit_gives(counts, towns):
    example, settings = towns["norway"][0], jp.ForecastSettings()
    central = training.central_rates(example.past, examples.GRID, 10, settings)
    still = jax.tree.map(lambda x: x[0, 0], training.sample([example], np.random.default_rng(0))[1])
    trained = jax.jit(training.paths)(example, central, still, settings)[0][0, :, :18]
    origin = 2000 + 25 * round(float(example.past.covariates.date), 2)
    own = counts.query("place == 'City'").drop(columns="place")
    future = jp.forecast(jp.fit(jp.Data(own).between(origin - 10, origin)), origin + 5, draws=0)
    people = np.add.reduceat(
        np.asarray(future.solution.population[-1]), np.arange(0, 90, 5), axis=1
    )
    # Both miss what happened by about 2%.
    assert np.abs(trained - people).sum() < 0.005 * people.sum()


def test_a_few_steps_mend_a_bad_setting(counts, towns):
    places = jp.read_places(counts.query("place in ('City', 'Campus', 'Coast')"), by="place")
    panels = {"county": list(joint_training.examples(places, (2010,)))}
    first = learned.settings() | {"local_pattern_reversion": 0.9}
    found = joint_training.learn(panels, towns, first, steps=4)
    assert found["local_pattern_reversion"] < 0.89
    assert found["young_decline"] == first["young_decline"]
