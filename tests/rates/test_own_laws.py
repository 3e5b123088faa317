"""Functions, modules and numbers that users bring, against the same rate as a built-in law."""

import json
from dataclasses import dataclass
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from batches.towns import BIRTHS, compilations, town

import jaxpop as jp
from jaxpop.fitting.saving.codec import decode, encode

START = jp.Population(np.full(21, 100.0), 2000)
LEVEL = 0.01


def survivors(mortality):
    return float(jp.solve(jp.Model(mortality=mortality), START, 2010).total[-1])


@dataclass
class Settings:
    level: float = 0.01

    def __call__(self, age, time):
        return self.level + 0 * age

    def method(self, age, time):
        return self.level


def of_global(age, time):
    return LEVEL + 0 * age


def readers(settings, array):
    yield of_global
    yield settings
    yield settings.method
    yield lambda age, time: settings.level
    yield lambda age, time: jnp.asarray(array)[age.astype(int)]
    yield lambda age, time: jax.nn.relu(settings.level + 0 * age)
    yield lambda age, time: jax.lax.cond(True, lambda: settings.level, lambda: 0.0)
    yield lambda age, time: settings.level * jnp.ones(age.shape[-1])
    yield partial(Settings.method, settings)
    yield jax.tree_util.Partial(of_global)


@pytest.mark.parametrize("kind", range(10))
def test_a_function_is_compiled_again_when_what_it_reads_changes_and_only_then(kind, monkeypatch):
    settings, array = Settings(), np.full(21, 0.01)
    function = list(readers(settings, array))[kind]
    built_before = jp.migration.Scaled(function)
    for mortality in (function, built_before):
        assert survivors(mortality) == pytest.approx(2100 * np.exp(-0.1))
    with compilations() as compiled:
        survivors(settings.method if kind == 2 else function)
    assert compiled == []
    settings.level = array[:] = 0.2
    monkeypatch.setitem(globals(), "LEVEL", 0.2)
    for mortality in (function, built_before):
        assert survivors(mortality) == pytest.approx(2100 * np.exp(-2))


def test_a_function_may_close_over_a_tracer():
    def total(level):
        return jp.solve(jp.Model(lambda age, time: level), START, 2010).total[-1]

    for level in (0.01, 0.2):
        assert jax.jit(jax.grad(total))(level) == pytest.approx(-21000 * np.exp(-10 * level))


def test_a_function_that_draws_random_numbers_still_solves():
    rng = np.random.default_rng(0)
    found = survivors(lambda age, time: rng.uniform(0.01, 0.02))
    assert 2100 * np.exp(-0.2) < found < 2100 * np.exp(-0.1)


def test_fits_forecasts_and_ensembles_follow_a_changed_function():
    settings, data, found = Settings(), town(0.01), []

    def results(emigration):
        model = jp.Model(jp.mortality.Gompertz(0.02, 0.05), births=BIRTHS, emigration=emigration)
        fit = jp.fit(
            model,
            data,
            optimizer="gauss-newton",
            freeze="emigration" * (emigration is not settings) or (),
        )
        runs = jp.ensemble(
            lambda m: jp.solve(m, START, 2005).total[-1], model, {"mortality.slope": [0.05]}
        )
        future = jp.forecast(fit, to=2008, draws=0).to_frame().value.sum()
        return [float(fit.model.mortality.level), runs.values[0], future]

    for settings.level in (0.001, 0.005):
        found.append(results(settings))
        np.testing.assert_allclose(found[-1], results(settings.level), rtol=1e-6)
    assert found[1][0] < 0.9 * found[0][0]


@pytest.mark.parametrize("number", [np.int64(50), np.float32(50), np.array(50), jnp.array(50.0)])
def test_births_are_any_number(number):
    assert jp.solve(jp.Model(births=number), START, 2010).total[-1] == pytest.approx(2600)


def test_births_may_be_traced():
    def total(births):
        return jp.solve(jp.Model(births=births), START, 2010).total[-1]

    assert jax.grad(total)(50.0) == pytest.approx(10)
    np.testing.assert_allclose(jax.vmap(total)(jnp.arange(2)), [2100, 2110])


class Network(eqx.Module):
    net: eqx.nn.MLP

    def __call__(self, age, time):
        logs = jax.vmap(self.net)(jnp.reshape(age / 20, (-1, 1)))
        return 0.03 * jnp.exp(logs).reshape(jnp.shape(age))


def bent(x):
    return x / (1 + x**2)


def network(**options):
    return Network(eqx.nn.MLP(1, 1, 2, 1, key=jax.random.key(0), **options))


@pytest.mark.filterwarnings("ignore::jaxpop.ConvergenceWarning")
def test_a_float32_network_is_fitted_saved_and_forecast(tmp_path):
    model = jp.Model(network(dtype=jnp.float32, activation=jnp.tanh), births=BIRTHS)
    fit = jp.fit(model, town(0.01))
    assert fit.relative_error < 0.04
    fit.save(tmp_path)
    loaded = jp.load(tmp_path, laws=[Network])
    np.testing.assert_array_equal(loaded.solution.population, fit.solution.population)
    futures = [jp.forecast(one, to=2008, draws=8).to_frame() for one in (fit, loaded)]
    assert futures[0].equals(futures[1])
    assert np.isfinite(futures[0].value).all()


@pytest.mark.parametrize("options", [{}, {"activation": jax.nn.gelu, "final_activation": bent}])
def test_activations_are_saved_by_name(options):
    law, arrays, ages = network(**options), {}, np.arange(20.0)
    stored = json.loads(json.dumps(encode(law, arrays, "law")))
    assert (decode(stored, arrays, [Network, bent])(ages, 0) == law(ages, 0)).all()
    if options:
        with pytest.raises(jp.InputError, match=r"function bent.*laws=\[bent\]"):
            decode(stored, arrays, [Network])
    with pytest.raises(jp.InputError, match=r"Cannot save law\.net\.activation"):
        encode(network(activation=lambda x: x), {}, "law")


def test_a_model_cast_to_float32_solves_and_fits():
    model = jp.Model(jp.mortality.Gompertz(0.02, 0.05), births=BIRTHS)
    narrow = jax.tree.map(lambda leaf: leaf.astype("float32"), model)
    totals = [jp.solve(one, START, 2010).total for one in (model, narrow)]
    np.testing.assert_allclose(*totals, rtol=1e-6)
    fits = [jp.fit(one, town(0.01), optimizer="gauss-newton") for one in (model, narrow)]
    np.testing.assert_allclose(fits[0].parameters, fits[1].parameters, rtol=1e-5)


def test_a_start_cast_to_float32_solves():
    narrow = jax.tree.map(
        lambda leaf: leaf.astype("float32") if eqx.is_array(leaf) else leaf, START
    )
    assert float(jp.solve(jp.Model(0.01), narrow, 2010).total[-1]) == pytest.approx(survivors(0.01))


@pytest.mark.filterwarnings("ignore::jaxpop.ConvergenceWarning")
def test_places_take_a_network_and_an_optimiser_that_runs_alone():
    model, data = jp.Model(network(activation=jnp.tanh), births=BIRTHS), town(0.01)
    alone = jp.fit(model, data, optimizer_steps=20)
    place = jp.fit_places({"town": data}, model, optimizer_steps=20)["town"]
    squares = [fit.loss_history * fit.dispersion["population"] for fit in (place, alone)]
    np.testing.assert_allclose(*squares, rtol=1e-9)
    np.testing.assert_allclose(place.solution.total, alone.solution.total, rtol=1e-6)
