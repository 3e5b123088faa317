"""A few steps of the scripts that learn the settings, against the forecast that they are for."""

import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from places import county

import jaxpop as jp
from jaxpop.fitting.future import separated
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
    own = counts.query("place == 'City'").drop(columns="place")
    fit, ages = jp.fit(jp.Data(own).between(2000, 2010)), examples.GRID.ages()
    settings = jp.ForecastSettings(own_decline_share=1)
    future = jp.forecast(fit, 2015, draws=0, settings=settings)
    history, pace = separated(fit.model, fit._history, settings)
    schedule = np.asarray(fit.model.fertility(ages, 2009.5))
    example = towns["norway"][0]._replace(
        past=examples.Past.of(history),
        people=np.asarray(fit.latest.counts)[:, : len(ages)],
        last=np.log([getattr(fit.model.mortality, sex)(ages, 2009.5) for sex in county.SEXES]),
        slope=pace * examples.usual_trend(examples.GRID, history.covariates, settings)[0],
        schedule=schedule / schedule.sum(),
    )
    central = training.central_rates(example.past, examples.GRID, 10, settings)
    still = jax.tree.map(lambda x: x[0, 0], training.sample([example], np.random.default_rng(0))[1])
    trained = jax.jit(training.paths)(example, central, still, settings)[0][0, :, :18]
    people = np.add.reduceat(np.asarray(future.solution.population[-1]), range(0, 90, 5), axis=1)
    # Training has the usual sex ratio at birth.
    np.testing.assert_allclose(trained.sum(axis=0), people.sum(axis=0), rtol=0.002)


def test_a_few_steps_mend_a_bad_setting(counts, towns):
    places = jp.read_places(counts.query("place in ('City', 'Campus', 'Coast')"), by="place")
    panels = {"county": list(joint_training.examples(places, (2010,)))}
    first = learned.settings() | {"local_pattern_reversion": 0.9}
    found = joint_training.learn(panels, towns, first, steps=4)
    assert found["local_pattern_reversion"] < 0.89
    assert found["young_decline"] == first["young_decline"]
