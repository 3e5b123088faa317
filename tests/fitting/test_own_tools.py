"""A researcher's own optimiser and covariates."""

from dataclasses import replace

import jax
import numpy as np
import optax
import pandas as pd
import pytest

import jaxpop as jp


def test_an_optimiser_of_ones_own_keeps_a_small_rate_positive():
    vector, constrain = jp.unconstrained(jp.mortality.Gompertz(level=2e-5, slope=0.1), "slope")
    optimiser = optax.adam(0.1)

    def step(carry, _):
        slope = jax.grad(lambda x: (1e4 * constrain(x)(0.0, 0.0) - 0.1) ** 2)(carry[0])
        change, state = optimiser.update(slope, carry[1])
        return (carry[0] + change, state), None

    (vector, _), _ = jax.lax.scan(step, (vector, optimiser.init(vector)), length=300)
    assert (constrain(vector).level, constrain(vector).slope) == pytest.approx(
        (1e-5, 0.1), rel=1e-3
    )


def test_a_covariate_is_recovered_with_the_covariance_of_a_poisson_regression():
    rng, years = np.random.default_rng(0), np.arange(2000, 2020)
    heat, exposure = rng.normal(size=len(years)), 1e5
    table = pd.DataFrame({"year": years, "sex": "total", "age": 60, "age_end": 61})
    deaths = table.assign(
        value=rng.poisson(exposure * 0.01 * np.exp(0.05 * heat)), year_end=years + 1
    )
    people = table.assign(year=years + 0.5, value=exposure)
    fit = jp.fit_law(jp.Covariate(0.02, heat, years), deaths, exposure=people, likelihood="poisson")
    assert fit.law.effect == pytest.approx(0.05, abs=0.02)
    design = np.c_[np.ones(len(years)), heat]
    information = (design.T * fit.to_frame()["fitted"].to_numpy()) @ design
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(information), rtol=1e-3)
    assert list(fit.covariance) == jp.unconstrained(fit.law)[1].names


def test_a_law_under_a_covariate_keeps_its_own_future(tmp_path):
    data = jp.datasets.denmark().between(2005, 2010)
    model, heat = jp.default_model(data), [0.0, 1.0, 0.0]
    rates = {name: getattr(model, name) for name in ("fertility", "migration_rate")}
    law = jp.Covariate(model.mortality, heat, [2005, 2015, 2016], effect=0.2)
    jp.fit(jp.Model(mortality=law, **rates), data, freeze="mortality.effect").save(tmp_path)
    hot, usual = (jp.forecast(x, 2020, draws=0) for x in (jp.load(tmp_path), jp.fit(data)))
    found, plain = (
        x.model.mortality.male(80.5, np.array([2014.5, 2015.5, 2019.5])) for x in (hot, usual)
    )
    np.testing.assert_allclose(found / plain, np.exp([0, 0.2, 0]), rtol=0.02)


def test_migration_under_a_covariate_keeps_its_own_future(denmark_fit):
    state, model = denmark_fit._future(11, None), denmark_fit.model
    law = jp.Covariate(model.migration_rate, [0.0, 1.0, 0.0], [2000, 2015, 2016], effect=np.log(2))
    plain, boom = (
        np.asarray(jp.solve(state.central(x), denmark_fit.latest, 2016).net_migration).sum((1, 2))
        for x in (model, replace(model, migration_rate=law))
    )
    np.testing.assert_allclose(boom[:5], plain[:5], rtol=1e-9)
    assert boom[5] == pytest.approx(2 * plain[5], rel=0.1)
