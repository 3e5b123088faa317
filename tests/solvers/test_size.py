import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm
from solvers.manufactured import cells, deaths_until, imbalance, model_for, orders

import jaxpop as jp


def test_growth_of_one_is_the_age_structured_model():
    rates = {
        "mortality": jp.BySex(jp.Crowding(jp.mortality.Gompertz(1e-3, 0.08), 1e-7), 0.02),
        "fertility": jp.fertility.Beta(2.5, 30.0, 5.5),
        "migration": jp.migration.Gaussian(-300.0, 30.0, 12.0, decay=0.02, origin=0),
        "immigration": jp.migration.RogersCastro(500.0),
        "emigration": 0.01,
    }
    start = jp.Population(np.random.default_rng(0).uniform(0, 500, (2, 101)), 0, width=0.5)
    by_age = jp.solve(jp.Model(**rates), start, to=60, every=2)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        by_size = jp.solve(jp.Model(**rates, growth=1.0), start, to=60, every=2)
    assert by_age.shortfall.sum() > 0
    for expected, found in zip(jax.tree.leaves(by_age), jax.tree.leaves(by_size), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-8)


def test_second_order_with_every_rate_varying_in_size_and_time():
    def growth(size, time):
        return (2.2 - 0.07 * size) * (1 + 0.2 * jnp.sin(time))

    model, population, deaths = model_for(growth, 2.0, growth=growth, birth_size=2.0), [], []
    for width in (0.125, 0.0625):
        solution = jp.solve(model, cells(0.0, width, 2.0), to=4)
        solution = jax.device_get(solution)
        error = solution.population[-1] - np.asarray(cells(4.0, width, 2.0).counts)
        population.append(np.abs(error[0, :-1]).sum())
        deaths.append(abs(solution.deaths[:, 0, :-1].sum() - deaths_until(4, 2.0)))
    assert orders(population) == pytest.approx(2, abs=0.1)
    assert orders(deaths) == pytest.approx(2, abs=0.2)


def test_each_sex_carries_a_pulse_at_its_own_pace_without_smearing():
    edges, laws = np.arange(0, 60.1, 0.25), ((0.2, 55.0), (0.1, 40.0))
    pulse = np.append(np.diff(norm.cdf(edges, 10, 1.5)), 0)
    growth = jp.BySex(*(jp.growth.VonBertalanffy(*law) for law in laws))
    start = jp.Population([pulse, pulse], 0, width=0.25)
    solution = jp.solve(jp.Model(mortality=0.1, growth=growth), start, to=4, step=0.01, every=4)
    for found, (rate, limit) in zip(np.asarray(solution.population)[-1], laws, strict=True):
        began = limit - (limit - edges) * np.exp(4 * rate)
        expected = np.diff(norm.cdf(began, 10, 1.5)) * np.exp(-0.4)
        assert np.abs(found[:-1] - expected).max() < 1e-3 * expected.max()


def test_births_from_fertility_give_lotkas_growth_rate():
    def size(age):
        return 30 - 26 * np.exp(-0.3 * age)

    def lotka(r):
        return quad(lambda age: 1e-3 * size(age) ** 2 * np.exp(-(0.25 + r) * age), 0, 200)[0] - 1

    model = jp.Model(
        mortality=0.25,
        fertility=lambda size, time: 1e-3 * size**2,
        growth=jp.growth.VonBertalanffy(0.3, 30.0),
        birth_size=4.0,
    )
    solution = jp.solve(model, jp.Population(np.eye(1, 33, 8), 0), to=40, step=0.1)
    total = jax.device_get(solution).total[::10]
    assert np.log(total[-1] / total[-2]) == pytest.approx(brentq(lotka, 0, 1), rel=1e-3)


@settings(max_examples=25)
@given(st.floats(0, 3), st.floats(0.5, 40), st.floats(-50, 50), st.integers(0, 99))
def test_accounts_balance_and_no_count_is_negative(rate, limit, scale, seed):
    rng = np.random.default_rng(seed)
    counts = rng.uniform(0, 100, 21) * (rng.random(21) > 0.3) * (np.arange(21) >= 2)
    model = jp.Model(
        mortality=0.1,
        births=jp.CrudeRate(0.2),
        migration=jp.migration.Gaussian(scale, 10.0, 4.0),
        immigration=jp.Table([3.0], [0], 20),
        growth=jp.growth.VonBertalanffy(rate, limit),
        birth_size=2.5,
    )
    solution = jax.device_get(jp.solve(model, jp.Population(counts, 0), to=15))
    assert imbalance(solution) < 1e-11
    assert solution.population.min() >= 0
    assert solution.population[:, :, :2].max() == 0
    # Immigrants also arrive at the sizes that the residents have shrunk away from.
    assert solution.immigration.sum() == pytest.approx(3 * (20 - 2.5) * 15)


def test_gradients_in_growth_agree_with_finite_differences():
    start = jp.Population(np.exp(-0.1 * (np.arange(31) - 9) ** 2), 0)

    @jax.jit
    @jax.value_and_grad
    def large(point):
        growth = jp.growth.VonBertalanffy(*point)
        model = jp.Model(mortality=lambda x, t: 2 / (5 + x), growth=growth)
        return jp.solve(model, start, to=5).population[-1, 0, 17:].sum()

    point = np.array([0.21, 27.3])
    differences = [(large(point + h)[0] - large(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(large(point)[1], differences, rtol=1e-5)


START = jp.Population([0, 5, 5, 0], 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jp.Model(birth_size=2), "needs growth"),
        (lambda: jp.Model(growth=1.0, birth_size=-1), "got -1"),
        (lambda: jp.solve(jp.Model(growth=1.0, birth_size=2), START, 1), "5 at size 1"),
        (lambda: jp.solve(jp.Model(growth=1.0, birth_size=3), jp.Population([0, 4], 0), 1), r"1\+"),
        (lambda: jp.solve(jp.Model(growth=1.0), START, 1, method="crank-nicolson"), "along char"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(jp.InputError, match=message):
        call()
