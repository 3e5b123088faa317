"""`Fit.central_path` and `Fit.log_density`, and settings that a user overrides."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpop as jp


def moved(model, by):
    """Every free kind of rate moved at once: mortality, its trend, fertility and migration."""

    def parts(model):
        dying, moving = model.mortality.male, model.migration_rate.female
        return dying.shape, dying.trend, model.fertility.total, moving.profile

    steps = (by[0], by[1] / 10, by[2], by[3])
    return eqx.tree_at(parts, model, [a + b for a, b in zip(parts(model), steps, strict=True)])


def test_the_central_path_is_the_forecasts_and_has_gradients(denmark_fit):
    fit = replace(denmark_fit)  # Nothing cached, so all of it is first worked out under jit.

    def total(by):
        return fit.central_path(moved(fit.model, by), to=2020).total[-1]

    value, gradient = jax.jit(jax.value_and_grad(total))(jnp.zeros(4))
    future = jp.forecast(fit, 2020, draws=0).solution
    np.testing.assert_allclose(value, future.total[-1], rtol=1e-12)
    np.testing.assert_allclose(
        fit.central_path(fit.model, 2020).population, future.population, 1e-13
    )
    up, down = jax.jit(jax.vmap(total))(1e-4 * np.vstack([np.eye(4), -np.eye(4)])).reshape(2, 4)
    np.testing.assert_allclose(gradient, (up - down) / 2e-4, rtol=1e-5)
    assert np.sign(gradient).tolist() == [-1, -1, 1, 1]


def test_the_default_fit_is_the_peak_of_its_log_density(denmark_fit):
    density = jax.jit(jax.vmap(lambda by: denmark_fit.log_density(moved(denmark_fit.model, by))))
    peak, *others = density(0.02 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)]))
    assert max(others) < peak


def test_the_log_density_is_the_poisson_one():
    from scipy.stats import poisson

    data = jp.datasets.denmark().between(2005, 2007)
    model = jp.Model(mortality=jp.mortality.Gompertz(), births=data.births)
    with pytest.warns(jp.FitWarning):
        fit = jp.fit(model, jp.Data(data.population, data.deaths), likelihood="poisson")
    other = replace(fit.model, mortality=jp.mortality.Gompertz(4e-5, 0.09))

    def log_likelihood(model):
        solution = jp.solve(model, fit.start, 2007)
        means = [
            np.add.reduceat(x, range(100), -1) for x in (solution.population[1:], solution.deaths)
        ]
        counts = data.population.query("year > 2005").value, data.deaths.value
        return sum(poisson.logpmf(y, m.ravel()).sum() for y, m in zip(counts, means, strict=True))

    expected = log_likelihood(other) - log_likelihood(fit.model)
    assert fit.log_density(other) - fit.log_density(fit.model) == pytest.approx(expected, rel=1e-4)
    with pytest.raises(jp.InputError, match=r"shape of mortality\.slope is \(\) there"):
        fit.log_density(replace(fit.model, mortality=0.01))


def test_a_setting_reaches_the_central_path_and_the_draws(denmark_fit):
    settings = jp.ForecastSettings(fertility_floor=2.5, mortality_noise=0.1)
    usual, own = (jp.forecast(denmark_fit, 2020, draws=50, settings=s) for s in (None, settings))
    assert own.solution.births[-1].sum() > 1.1 * usual.solution.births[-1].sum()
    spreads = [f.indicator_draws["life_expectancy"][:, -1].std() for f in (usual, own)]
    assert spreads[1] > 2 * spreads[0]
    path = denmark_fit.central_path(denmark_fit.model, 2020, settings=settings)
    np.testing.assert_allclose(path.total, own.solution.total, 1e-13)
