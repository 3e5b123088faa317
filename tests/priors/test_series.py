"""A user's own law that holds a time series."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import jaxpop as jp
from jaxpop.priors import Autoregression, DampedTrend, RandomWalk, TimeSeries

YEARS = 40


class Level(jp.Law):
    level: TimeSeries

    def __call__(self, age, time):
        return self.level(time) + 0 * age


class Improving(jp.Law):
    index: TimeSeries
    slope: object = jp.positive(0.1)

    def __call__(self, age, time):
        return jnp.exp(self.index(time) + self.slope * (age - 70))

    def guess(self, crude):
        return {"index": np.log(crude.mean(65, 75))}


def observed(series, noise):
    """Four noisy values a year."""
    values = series[:, None] + np.random.default_rng(0).normal(0, noise, (len(series), 4))
    year, age = (index.ravel() * 1.0 for index in np.indices(values.shape))
    columns = {"year": year, "sex": "total", "age": age, "age_end": age + 1}
    return pd.DataFrame(columns | {"value": values.ravel()})


def test_a_series_holds_its_ends_and_is_extended():
    series = TimeSeries([1.0, 2.0, 4.0], 2000, RandomWalk(drift=1.0, scale=0.5))
    times = np.array([1990, 2000, 2000.99, 2001, 2002.5, 2003, 2004, 2050])
    np.testing.assert_array_equal(series(times), [1, 1, 1, 2, 4, 4, 4, 4])
    paths = jax.vmap(lambda row: series.extended(row)(times))(jnp.array([[0.0, 0], [2, -2]]))
    np.testing.assert_array_equal(paths, [[1, 1, 1, 2, 4, 5, 6, 6], [1, 1, 1, 2, 4, 6, 6, 6]])


def test_over_covers_the_calendar_years_between_two_dates():
    assert TimeSeries.over(2000, 2010, RandomWalk()).values.shape == (10,)
    series = TimeSeries.over(2000.5, 2010.5, RandomWalk(), value=[1, 2])
    assert (series.origin, series.values.shape) == (2000, (11, 2))
    assert series.extended(np.zeros(3))(2013.5).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TimeSeries.over(2010, 2000, RandomWalk()), "later"),
        (lambda: TimeSeries.over(2000, 2010, RandomWalk), "prior"),
        (lambda: TimeSeries(1.0, 2000, RandomWalk()), "one or more years"),
        (lambda: TimeSeries([1.0], 2000, RandomWalk()).extended(np.zeros((3, 9))), "vmap"),
    ],
)
def test_a_bad_series_is_refused(make, message):
    with pytest.raises(jp.InputError, match=message):
        make()


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e4])
def test_a_random_walk_is_found_in_any_units(unit):
    walk = unit * np.random.default_rng(1).normal(-0.5, 1, YEARS).cumsum()
    result = jp.fit_law(Level(TimeSeries.over(0, YEARS, RandomWalk())), observed(walk, unit / 50))
    assert result.converged
    assert not result.notes
    prior, changes = result.law.level.prior, np.diff(walk)
    assert float(prior.drift) == pytest.approx(changes.mean(), rel=0.01)
    # The drift takes one degree of freedom, and the flat prior of the scale another.
    assert float(prior.scale) == pytest.approx(changes.std(ddof=2), rel=0.01)
    error = result.parameters.standard_error["level.prior.drift"]
    assert error == pytest.approx(float(prior.scale) / np.sqrt(YEARS - 1), rel=0.01)


def test_the_scale_of_a_straight_line_neither_vanishes_nor_loses_its_error():
    table = observed(0.3 * np.arange(YEARS), 1.0)
    result = jp.fit_law(Level(TimeSeries.over(0, YEARS, RandomWalk())), table)
    scale, error = result.parameters.loc["level.prior.scale"]
    assert result.converged
    assert 0.01 < scale < 0.3
    assert error < scale


@pytest.mark.parametrize("kind", [Autoregression, DampedTrend])
def test_a_fit_maximises_the_log_density(kind):
    series = np.asarray(
        kind(0.7, scale=1.0).future([0.0], np.random.default_rng(2).normal(size=40))
    )
    result = jp.fit_law(Level(TimeSeries.over(0, YEARS, kind())), observed(series, 0.01))
    assert result.converged

    @jax.jit
    def loss(at):
        prior = kind(at[0], at[2] if kind is Autoregression else 0.0, jnp.exp(at[1]))
        own = sum(jax.scipy.stats.norm.logpdf(p[0], 0, p[1]) for p in prior.penalties().values())
        return -prior.log_density(series) - own

    best = minimize(loss, [0.5, 0.0, 0.0], method="Nelder-Mead").x
    found = result.parameters.estimate.iloc[YEARS:]
    assert found.iloc[0] == pytest.approx(best[0], abs=0.02)
    assert found.iloc[-1] == pytest.approx(np.exp(best[1]), rel=0.03)


def test_an_explosive_series_gets_a_stationary_coefficient():
    table = observed(1.1 ** np.arange(YEARS), 0.01)
    result = jp.fit_law(Level(TimeSeries.over(0, YEARS, Autoregression())), table)
    assert result.converged
    assert 0.9 < result.law.level.prior.coefficient < 1


def test_a_law_with_a_series_is_started_fitted_saved_and_loaded(tmp_path):
    data = jp.datasets.denmark().between(2000, 2010)
    law = Improving(TimeSeries.over(2000, 2010, RandomWalk(), value=np.nan))
    result = jp.fit(jp.Model(mortality=law, births=data.births), data)
    assert result.converged
    assert not result.inseparable
    assert -0.04 < result.model.mortality.index.prior.drift < -0.01
    assert "mortality.index.prior.drift" in result.summary()
    result.save(tmp_path)
    before, after = (
        fit.model.mortality.index.extended(np.ones(3))
        for fit in (result, jp.load(tmp_path, laws=[Improving]))
    )
    np.testing.assert_array_equal(before.values, after.values)
