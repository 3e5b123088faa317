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
import origins


@pytest.fixture(scope="module")
def counts():
    return county.simulate()["population"]


@pytest.fixture(scope="module")
def city(counts):
    """A fit up to 2010, and the example that it gives."""
    own = counts.query("place == 'City'").drop(columns="place")
    fit = jp.fit(jp.Data(own).between(2000, 2010))
    origin = origins.of_town("City", origins.Fitted.of(fit), own, np.inf)
    return fit, examples.Example.of(origin, jp.ForecastSettings())


def test_training_scores_the_forecast_that_a_fit_gives(city):
    (fit, example), settings = city, jp.ForecastSettings()
    future = jp.forecast(fit, 2015, draws=0)
    central = training.central_rates(example.past, origins.GRID, 10, settings)
    still = jax.tree.map(lambda x: x[0, 0], training.sample([example], np.random.default_rng(0))[1])
    trained = jax.jit(training.paths)(example, central, still, settings)[0][0, :, :18]
    people = np.add.reduceat(np.asarray(future.solution.population[-1]), range(0, 90, 5), axis=1)
    # Training has the usual sex ratio at birth.
    np.testing.assert_allclose(trained.sum(axis=0), people.sum(axis=0), rtol=0.002)


def test_a_few_steps_mend_a_bad_setting(counts, city, tmp_path):
    places = jp.read_places(counts.query("place in ('City', 'Campus', 'Coast')"), by="place")
    fit = origins.joint_fit(places, 2010, tmp_path)
    panels = {"county": [joint_training.example_of(fit, joint_training.Panel.of(places, []))]}
    first = learned.settings() | {"local_pattern_reversion": 0.9}
    found = joint_training.learn(panels, {"county": [city[1]]}, first, steps=4)
    assert found["local_pattern_reversion"] < 0.89
    assert found["young_decline"] == first["young_decline"]
