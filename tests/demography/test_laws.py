import jax
import numpy as np
import pytest
from scipy.integrate import cumulative_simpson

import jaxpop as jp

HAZARD = 5e-5 * np.exp(0.09 * (np.arange(100) + 0.5)) + 0.01 * (np.arange(100) == 0)
SURVIVORS = np.exp(-np.r_[0, np.cumsum(HAZARD)])
call = jax.jit(lambda law, age, time: law(age, time))


@pytest.fixture(scope="module")
def finite():
    return jp.mortality.FiniteAge.from_survivors(SURVIVORS, 117)


def test_the_three_pieces_follow_the_life_table_and_join_up(finite):
    age = np.arange(100) + 0.5
    quadratic = np.polyval(np.polyfit(age[80:], HAZARD[80:], 2), age[80:])
    np.testing.assert_allclose(call(finite, age, 0), np.r_[HAZARD[:80], quadratic])
    joins = np.asarray(call(finite, np.add.outer([80, 100], [-1e-6, 0, 1e-6]), 0))
    np.testing.assert_allclose(joins[:, 0], joins[:, 2], rtol=1e-6)
    assert np.diff(joins[1])[0] == pytest.approx(np.diff(joins[1])[1], rel=1e-5)


def test_nobody_passes_the_maximum_age_and_gradients_stay_finite(finite):
    def oldest(law):
        people = jp.solve(jp.Model(mortality=law), jp.Population(np.r_[[1] * 117, [0] * 5], 0), 5)
        return people.population[-1, 0, 100:].sum(), people.population[-1, 0, 117:]

    gradient, beyond = jax.jit(jax.grad(oldest, has_aux=True))(finite)
    assert not np.any(beyond)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    assert gradient.maximum_age > 0


def test_the_solver_is_second_order_up_to_the_maximum_age():
    # A short tail, with survival like (10 − a)^3, leaves far more near the pole than humans do.
    law = jp.mortality.FiniteAge([0.1, 0.1], [0.6, 0.1, 0], 10.0, tail_from=5)
    age = np.linspace(0, 10, 10 * 512 + 1)
    alive = np.exp(-cumulative_simpson(call(law, age[:-1], 0), x=age[:-1], initial=0))
    np.testing.assert_allclose(alive[-512:] / alive[2560], (2 - age[-513:-1] / 5) ** 3, atol=1e-7)
    younger = cumulative_simpson(np.append(alive, 0), x=age, initial=0)

    errors = []
    for cells in (8, 16):
        stationary = np.append(np.diff(younger[:: 512 // cells]), 0)
        start = jp.Population(stationary, 0, 1 / cells)
        later = jp.solve(jp.Model(mortality=law, births=1), start, 3, every=3).population
        error = np.abs(np.asarray(later)[-1, 0] - stationary) * cells
        errors.append([error.max(), error[9 * cells :].max()])
    np.testing.assert_allclose(np.log2(np.divide(*errors)), 2, atol=0.15)


@pytest.mark.parametrize(
    ("linear_in", "expected"),
    [
        ("age", [0, 0.04, 0.15, 0.45, 0.3, 0]),
        ("time", [0, 0.1, 0.3, 0.6, 0.6, 0]),
        ("both", [0, 0.04, 0.225, 0.45, 0.3, 0]),
    ],
)
def test_fertility_is_linear_where_it_is_asked_to_be(linear_in, expected):
    law = jp.fertility.Interpolated([[0.1, 0.2], [0.3, 0.6]], [20, 30], 40, [2000, 2001], linear_in)
    age = np.array([19, 22, 30, 30, 37.5, 41])
    time = np.array([2000, 1990, 2000.75, 2001.5, 2020, 2000])
    np.testing.assert_allclose(call(law, age, time), expected)


def test_trends_are_the_least_squares_lines_of_each_group():
    time = np.array([1970, 1980, 1990, 2000])
    values = np.array([[0.02, 0, 0.1], [0.012, 0, 0.13], [0.009, 0, 0.12], [0.007, 0, 0.15]])
    age, later = np.array([0.5, 3, 50]), 2030
    linear = np.maximum(np.polyfit(time, values, 1).T @ [later, 1], 0)
    growing = np.exp(np.polyfit(time, np.log(values[:, ::2]), 1).T @ [later, 1])
    for form, expected in (("linear", linear), ("exponential", np.insert(growing, 1, 0))):
        trend = jax.jit(lambda v, form=form: jp.Trend.through(v, time, [0, 1, 5], form=form))
        np.testing.assert_allclose(call(trend(values), age, later), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jp.mortality.FiniteAge.from_survivors(SURVIVORS, 99), "above tail_from"),
        (lambda: jp.mortality.FiniteAge.from_survivors(SURVIVORS[:86], 117), "0 to 100"),
        (lambda: jp.mortality.FiniteAge.from_survivors(SURVIVORS[::-1], 117), "cannot grow"),
        (lambda: jp.fertility.Interpolated([0.1], [20]), "finite age_end"),
        (lambda: jp.Trend.through([[0.1]], [2000]), "two or more dates"),
        (lambda: jp.Trend.through([[0.1], [0]], [2000, 2010]), "form='linear'"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(jp.InputError, match=message):
        build()
