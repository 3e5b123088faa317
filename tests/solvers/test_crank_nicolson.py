import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solvers.manufactured import cells, deaths_until, imbalance, model_for, orders

import jaxpop as jp


def solve(model, start, to, **options):
    return jp.solve(model, start, to, method="crank-nicolson", **options)


def test_second_order_with_every_rate_varying_in_age_and_time():
    model = model_for(lambda age, time: 0.8, ageing_speed=0.8)
    population, deaths = [], []
    for width in (0.2, 0.1):
        solution = solve(model, cells(0.0, width), to=4)
        solution = jax.device_get(solution)
        error = solution.population[-1] - np.asarray(cells(4.0, width).counts)
        population.append(np.abs(error[0, :-1]).max() / width)
        deaths.append(abs(solution.deaths[:, 0, :-1].sum() - deaths_until(4)))
    assert orders(population) == pytest.approx(2, abs=0.15)
    assert orders(deaths) == pytest.approx(2, abs=0.15)


def test_second_order_with_a_crude_rate_and_crowding():
    model = jp.Model(mortality=jp.Crowding(0.1, 1e-3), births=jp.CrudeRate(0.4))
    starts = (jp.Population(np.full(5, 10.0), 0, width) for width in (0.02, 0.01))
    logistic = 300 / (1 + 5 * np.exp(-0.3 * 6))
    errors = [abs(solve(model, start, 6, every=6).total[-1] - logistic) for start in starts]
    assert orders(errors) == pytest.approx(2, abs=0.1)


def two_sexes(level, scale, total):
    return jp.Model(
        mortality=jp.BySex(jp.mortality.Gompertz(level, 0.08), 0.02),
        fertility=jp.fertility.Beta(total, 30.0, 5.5),
        migration=jp.migration.Gaussian(scale, 30.0, 12.0),
        immigration=jp.migration.RogersCastro(500.0),
        emigration=0.01,
    )


@settings(max_examples=20)
@given(st.floats(0, 1e-2), st.floats(-3000, 3000), st.floats(0, 8), st.integers(0, 99))
def test_accounts_balance(level, scale, total, seed):
    start = jp.Population(np.random.default_rng(seed).uniform(0, 1e3, (2, 60)), 0)
    solution = solve(two_sexes(level, scale, total), start, to=20)
    assert imbalance(solution) < 1e-11
    np.testing.assert_allclose(solution.births_by_mother.sum(1), solution.births.sum(1), atol=1e-8)


def test_gradients_agree_with_finite_differences():
    start = jp.Population(np.linspace([900, 950], [50, 20], 60).T, 0)

    def children(logs):
        return solve(two_sexes(*jax.numpy.exp(logs)), start, to=10).population[-1, :, :15].sum()

    point, shifts = np.log([1e-3, 40.0, 1.9]), 1e-4 * np.eye(3)
    values = jax.jit(jax.vmap(children))(point + np.concatenate([shifts, -shifts]))
    np.testing.assert_allclose(
        jax.jit(jax.grad(children))(point), (values[:3] - values[3:]) / 2e-4, rtol=1e-6
    )


def test_a_jump_ripples_where_characteristics_carry_it_whole():
    boom = np.where((np.arange(61) >= 10) & (np.arange(61) < 20), 100.0, 0.0)
    start = jp.Population(boom, 0)
    np.testing.assert_array_equal(
        jp.solve(jp.Model(), start, 20).population[-1, 0], np.roll(boom, 20)
    )
    rippled = solve(jp.Model(), start, 20).population[-1, 0]
    assert rippled.sum() == pytest.approx(1000)
    assert rippled.min() < -10
    assert rippled.max() > 110


def test_one_closed_cell_drains_into_the_open_one_without_implicit_promotion():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        solution = solve(jp.Model(fertility=0.0), jp.Population([9, 1], 0), to=1)
    assert solution.population[-1, 0] == pytest.approx([3, 7])
