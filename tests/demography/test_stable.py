import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import jaxpop as jp

BOTH = ("female", "male")
HUMAN = jp.Model(
    mortality=jp.BySex(*(jp.mortality.Makeham(level, 0.09, 0.003) for level in (4e-5, 7e-5))),
    fertility=jp.fertility.Beta(4.0, 28.0, 6.0),
)


@jax.jit
def window(hazard, fertility):
    model = jp.Model(mortality=hazard, fertility=jp.Table(fertility[None], [20], 40), sex_ratio=1)
    return jp.stable.population(model, open_age=50, width=10)


def offspring(hazard, fertility, rate):
    loss = hazard + rate
    return fertility / 2 * np.exp(-20 * loss) * (-np.expm1(-20 * loss) / loss if loss else 20)


@pytest.fixture(scope="module")
def settled():
    stable = jax.jit(lambda: jp.stable.population(HUMAN, sexes=BOTH, open_age=100))()
    return jax.tree.map(lambda x: np.asarray(x)[()], stable)


@pytest.fixture(scope="module")
def start():
    age = np.arange(101)
    return jp.Population(np.outer([1, 0.9], np.exp(-(((age - 15) / 30) ** 2))), 0)


@settings(max_examples=40)
@given(st.floats(1e-3, 0.2), st.floats(0.11, 2.0))
def test_a_window_of_fertility_matches_the_closed_form(hazard, fertility):
    stable = window(hazard, fertility)
    rate = brentq(lambda r: offspring(hazard, fertility, r) - 1, -1, 1, xtol=1e-15)
    net = offspring(hazard, fertility, 0)
    assert stable.net_reproduction == pytest.approx(net, rel=1e-11)
    assert stable.intrinsic_rate == pytest.approx(rate, abs=1e-13)
    assert stable.generation_time == pytest.approx(np.log(net) / rate)
    assert stable.death_rate == pytest.approx(hazard)
    older = np.exp(-(hazard + rate) * stable.age)
    np.testing.assert_allclose(stable.shares[0], -np.diff(older, append=0), rtol=1e-9)


def test_at_replacement_the_generation_time_is_the_mean_age_of_mothers():
    stable = window(0.01, 1 / offspring(0.01, 1, 0))
    mean = 120 - 20 / np.expm1(0.2)
    assert stable.intrinsic_rate == pytest.approx(0, abs=1e-14)
    assert stable.generation_time == pytest.approx(mean)
    assert stable.mean_age_at_childbearing == pytest.approx(mean)


def test_what_does_not_exist_is_nan():
    assert np.isnan(window(0.01, 0.0).intrinsic_rate)
    collapsing = window(0.01, 0.01)
    assert offspring(0.01, 0.01, float(collapsing.intrinsic_rate)) == pytest.approx(1)
    assert np.isnan(collapsing.shares).all()


def test_constant_rates_grow_at_their_difference_whatever_the_ageing_speed():
    @jax.jit
    def rate(births):
        model = jp.Model(mortality=0.02, fertility=births, migration_rate=0.005, ageing_speed=2)
        return jp.stable.population(model, sexes="unsexed", open_age=10).intrinsic_rate

    assert rate(0.05) == pytest.approx(0.035)
    assert rate(0.001) == pytest.approx(-0.014)


def test_the_rate_has_first_and_second_derivatives():
    def rate(fertility):
        return window(0.01, fertility).intrinsic_rate

    def slope(fertility):
        return jax.jvp(rate, (fertility,), (1.0,))[1]

    first, second = jax.jit(lambda at: jax.jvp(slope, (at,), (1.0,)))(0.2)
    lower, middle, upper = (float(rate(0.2 + nudge)) for nudge in (-1e-4, 0, 1e-4))
    assert first == pytest.approx(5 / float(window(0.01, 0.2).mean_age_at_childbearing))
    assert second == pytest.approx((lower - 2 * middle + upper) / 1e-8, rel=1e-5)


def test_the_solver_tends_to_the_stable_population(settled, start):
    solution = jp.solve(HUMAN, start, 800)
    people, total = np.asarray(solution.population), np.asarray(solution.total)
    assert np.log(total[-1] / total[-2]) == pytest.approx(settled.intrinsic_rate, rel=1e-3)
    np.testing.assert_allclose(people[-1] / total[-1], settled.shares, atol=1e-5)
    assert solution.births[-1].sum() / total[-2:].mean() == pytest.approx(settled.birth_rate, 1e-3)

    # Total reproductive value grows at the intrinsic rate from the very start.
    value = np.asarray(settled.reproductive_value)
    worth = (people[:50, :, :-1] * (value[:, :-1] + value[:, 1:]) / 2).sum(axis=(1, 2))
    np.testing.assert_allclose(np.diff(np.log(worth)), settled.intrinsic_rate, rtol=2e-3)


def test_the_stable_ages_as_a_table(settled):
    frame = settled.to_frame().set_index(["sex", "age", "age_end"])
    assert frame.share.sum() == pytest.approx(1)
    assert frame.reproductive_value["female", 0, 1] == pytest.approx(1)
    assert frame.share["male", 100, np.inf] == settled.shares[1, -1]


def test_momentum_is_where_a_projection_at_replacement_ends(settled, start):
    replacement = eqx.tree_at(lambda m: m.fertility.total, HUMAN, 4 / settled.net_reproduction)
    total = np.asarray(jp.solve(replacement, start, 800).total)
    momentum = jax.jit(jp.stable.momentum)(HUMAN, start)
    assert momentum == pytest.approx(total[-1] / total[0], rel=1e-3)


def test_the_renewal_equation_gives_the_births_of_the_solver(start):
    time, births = jax.jit(jp.stable.renewal, static_argnums=2)(HUMAN, start, 130)
    solution = jax.jit(lambda: jp.solve(HUMAN, start, 130, step=0.125))()
    np.testing.assert_allclose(time, solution.time)
    per_step = (births[1:] + births[:-1]) / 2 * 0.125
    np.testing.assert_allclose(per_step, solution.births.sum(axis=1), rtol=1e-4)


def test_renewal_at_constant_rates_is_exponential():
    model, founders = jp.Model(mortality=0.02, fertility=0.05), jp.Population([30, 20, 50], 0)
    time, births = jax.jit(jp.stable.renewal, static_argnums=2)(model, founders, 20)
    np.testing.assert_allclose(births, 5 * np.exp(0.03 * time), rtol=1e-5)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"births": 100}, "needs fertility"),
        ({"fertility": 0.1, "immigration": 5}, "immigration in people a year"),
        ({"fertility": jp.Saturating(0.1, 100)}, "size of the population"),
    ],
)
def test_models_without_a_stable_population_are_refused(rates, message):
    with pytest.raises(jp.InputError, match=message):
        jp.stable.population(jp.Model(mortality=0.01, **rates))
