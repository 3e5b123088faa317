from itertools import pairwise

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import jaxpop as jp

ABRIDGED = (0, 1, *range(5, 105, 5))
TYPICAL = np.r_[0.05, 0.005, 1e-4 * np.exp(0.085 * np.arange(7.5, 105, 5))]


def rates(highest):
    one = st.one_of(st.just(0.0), st.floats(1e-7, highest))
    return st.lists(one, min_size=21, max_size=21).map(lambda closed: np.array([*closed, 0.5]))


@settings(max_examples=60)
@given(rates(50.0))
def test_any_rates_give_a_consistent_table(mx):
    table = jax.tree.map(np.asarray, jp.LifeTable.from_rates(mx, ABRIDGED))
    assert ((table.qx >= 0) & (table.qx <= 1)).all()
    assert ((table.ax[:-1] > 0) & (table.ax[:-1] < np.diff(ABRIDGED))).all()
    assert np.isfinite(table.ex).all()
    assert table.dx.sum() == pytest.approx(100_000)
    np.testing.assert_allclose(table.dx, mx * table.Lx, rtol=1e-9, atol=1e-200)
    np.testing.assert_allclose(table.Tx, np.cumsum(table.Lx[::-1])[::-1], atol=1e-200)


@settings(max_examples=60)
@given(rates(1.0))
def test_rates_come_back_through_probabilities_and_survivors(mx):
    table = jp.LifeTable.from_rates(mx, ABRIDGED)
    by_q = jp.LifeTable.from_probabilities(table.qx, ABRIDGED, open_rate=0.5)
    by_l = jp.LifeTable.from_survivors(table.lx, ABRIDGED, open_rate=0.5)
    np.testing.assert_allclose(by_q.mx, mx, rtol=1e-9)
    np.testing.assert_allclose(by_l.mx, mx, rtol=1e-7, atol=1e-13)


def test_an_abridged_table_from_age_30_matches_gompertz_by_quadrature():
    def alive(age):
        return np.exp(-5e-5 / 0.09 * (np.exp(0.09 * age) - np.exp(0.09 * 30)))

    edges = np.r_[30:105:5, 150]
    lived = np.array([quad(alive, *ends)[0] for ends in pairwise(edges)])
    mx = -np.diff(alive(edges)) / lived
    human, flat = (jp.LifeTable.from_rates(mx, edges[:-1], rule=r) for r in ("human", "constant"))
    assert human.ex[0] == pytest.approx(lived.sum(), abs=0.005)
    assert abs(flat.ex[0] - lived.sum()) > 0.05
    np.testing.assert_allclose(flat.qx[:-1], 1 - np.exp(-5 * mx[:-1]))


def test_young_children_follow_the_published_rules():
    table = jp.LifeTable.from_rates(TYPICAL, ABRIDGED, sex="male")
    np.testing.assert_allclose(
        table.ax[:2], [0.02832 + 3.26021 * 0.05, 1.651 - 2.816 * 0.05], atol=1e-4
    )


def test_abridging_keeps_survivors_and_person_years_in_a_batch():
    full = jp.LifeTable.from_rates(np.outer([1, 2], 1e-4 * np.exp(0.085 * np.arange(104))))
    short = jax.tree.map(np.asarray, full.abridge())
    assert short.age == ABRIDGED
    np.testing.assert_allclose(short.ex, np.asarray(full.ex)[:, ABRIDGED])
    np.testing.assert_allclose(short.Lx.sum(axis=1), full.Tx[:, 0])
    closed = np.diff(ABRIDGED) * short.lx[:, 1:] + (short.ax * short.dx)[:, :-1]
    np.testing.assert_allclose(short.Lx[:, :-1], closed)


def test_the_gradient_matches_finite_differences():
    def expectancy(scale):
        return jp.LifeTable.from_rates(scale * TYPICAL, ABRIDGED).ex[0]

    central = (expectancy(1 + 1e-6) - expectancy(1 - 1e-6)) / 2e-6
    assert jax.jit(jax.grad(expectancy))(1.0) == pytest.approx(float(central), rel=1e-6)


def test_life_expectancy_agrees_with_the_human_mortality_database(outside_data):
    path = outside_data / "us/deaths/USA.fltper_1x1_2015release.txt"
    published = pd.read_csv(path, sep=r"\s+", skiprows=2)
    mx, ex = (published[name].to_numpy().reshape(-1, 111) for name in ("mx", "ex"))
    full = jp.LifeTable.from_rates(mx, sex="female")
    short = full.abridge()
    for table in (full, jp.LifeTable.from_rates(short.mx, short.age, sex="female")):
        np.testing.assert_allclose(table.ex[:, 0], ex[:, 0], atol=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jp.LifeTable.from_rates([0.1, -0.2, 0.3]), "age 1 is -0.2"),
        (lambda: jp.LifeTable.from_rates([0.1, np.nan, 0.3]), "age 1 is nan"),
        (lambda: jp.LifeTable.from_rates([0.1, 0.2, 0.0]), "open group"),
        (lambda: jp.LifeTable.from_rates([0.1, 0.2, 0.3], [0, 5]), "one value for each"),
        (lambda: jp.LifeTable.from_rates([0.1, 0.2, 0.3], [0, 5, 1]), "increasing"),
        (lambda: jp.LifeTable.from_probabilities([0.1, 1.2, 1.0]), "age 1 is 1.2"),
        (lambda: jp.LifeTable.from_survivors([1.0, 0.5, 0.0]), "age 2 is 0"),
        (lambda: jp.LifeTable.from_rates(TYPICAL, ABRIDGED).abridge([0, 18]), "age 18"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(jp.InputError, match=message):
        call()
