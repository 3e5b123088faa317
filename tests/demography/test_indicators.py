import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import exp1

import jaxpop as jp
from jaxpop.demography import indicators
from jaxpop.demography.by_year import _by_level
from jaxpop.solvers.schedules import years_left

EVEN = jp.Population(np.array([[1.0], [3.0]]) * np.r_[np.ones(20), 0], 2000, width=5)


def test_a_range_of_ages_may_cut_through_cells():
    assert indicators.total(EVEN) == 80
    assert indicators.total(EVEN, 15, 65) == pytest.approx(40)
    assert indicators.total(EVEN, 18, 67, sex="male") == pytest.approx(49 * 3 / 5)


def test_dependency_ratios_take_any_limits():
    assert indicators.dependency_ratio(EVEN) == pytest.approx(1)
    assert indicators.dependency_ratio(EVEN, (25, 65), of="young") == pytest.approx(25 / 40)
    assert indicators.dependency_ratio(EVEN, (20, 67), of="old") == pytest.approx(33 / 47)


def test_the_median_is_interpolated_and_unknown_in_the_open_group():
    assert indicators.median_age(jp.Population([10, 0, 40, 10], 0, 5)) == pytest.approx(12.5)
    assert np.isnan(indicators.median_age(jp.Population([1, 1, 9], 0)))


def test_a_batch_of_solutions_keeps_its_axes():
    def run(hazard):
        return jp.solve(jp.Model(mortality=hazard), EVEN, 2010)

    hazards = jnp.array([0.01, 0.02])
    batch = jax.jit(jax.vmap(run))(hazards)
    np.testing.assert_allclose(indicators.total(batch), 80 * np.exp(-np.outer(hazards, [0, 5, 10])))
    np.testing.assert_allclose(jax.jit(indicators.median_age)(batch), [[50, 55, 60]] * 2)


def test_life_expectancy_and_its_gradient_match_the_gompertz_closed_form():
    def exact(level, age=0.0):
        x = level * math.exp(0.09 * age) / 0.09
        return math.exp(x) * exp1(x) / 0.09

    def expectancy(level, age=0.0):
        return indicators.life_expectancy(jp.mortality.Gompertz(level, 0.09), age=age)

    value, slope = jax.jit(jax.value_and_grad(expectancy))(5e-5)
    assert value == pytest.approx(exact(5e-5), rel=1e-5)
    assert slope == pytest.approx((exact(5.001e-5) - exact(4.999e-5)) / 2e-8, rel=1e-4)
    assert jax.jit(lambda: expectancy(5e-5, 65.3))() == pytest.approx(exact(5e-5, 65.3), rel=1e-4)


def test_rates_are_read_by_sex_and_at_several_times():
    years = [2000, 2001]
    model = jp.Model(
        mortality=jp.BySex(jp.Table([[0.01], [0.02]], year=years), 0.04),
        fertility=jp.Table([[0.1], [0.05]], [20], 40, years),
    )

    @jax.jit
    def figures(model, time):
        women, men = (indicators.life_expectancy(model, time, sex=s) for s in ("female", "male"))
        return women, men, indicators.total_fertility(model, time)

    np.testing.assert_allclose(figures(model, np.add(years, 0.5)), [[100, 50], [25, 25], [2, 1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: indicators.total(EVEN, 105), "inside the open group 100"),
        (lambda: indicators.total(EVEN, 65, 15), "65 to 15"),
        (lambda: indicators.total(EVEN, sex="women"), "women"),
        (lambda: indicators.life_expectancy(jp.BySex(0.1, 0.2)), "by sex"),
        (lambda: indicators.life_expectancy(jp.Crowding(0.1, 0.1)), "size of the population"),
        (lambda: indicators.total_fertility(jp.Model(mortality=0.1)), "no fertility"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(jp.InputError, match=message):
        call()


@pytest.mark.parametrize("cells", [20, 400])
def test_years_left_end_where_nobody_survives(cells):
    hazard = np.where(np.arange(cells) == 10, np.inf, 0.05)
    assert years_left(hazard, 1.0) == pytest.approx((1 - math.exp(-0.5)) / 0.05, rel=1e-12)
    assert years_left(np.full(cells, 0.05), 0.5) == pytest.approx(20, rel=1e-12)


@pytest.mark.parametrize("ratio", [1, 1.5, 10])
def test_many_places_have_the_life_expectancy_of_their_own_table(ratio):
    hazard = np.array([[3e-5], [6e-5]]) * np.exp(0.095 * np.arange(101))
    logs = np.random.default_rng(0).uniform(-0.5, 0.5, (50, 2)) * math.log(ratio)
    own = hazard * np.exp(logs)[..., None]
    alive = np.exp(own - np.cumsum(own, axis=-1))
    lived = alive * np.where(np.arange(101) < 100, -np.expm1(-own), 1) / own
    np.testing.assert_allclose(_by_level(hazard, logs), lived.sum(axis=-1), rtol=1e-9)
