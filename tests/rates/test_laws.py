from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxpop as jp
from jaxpop.fitting.starting_values import started
from jaxpop.rates.basis import cubic
from jaxpop.rates.law import EmpiricalRates
from jaxpop.rates.parameters import Transform

AGE = np.arange(0.005, 100, 0.01)


@pytest.mark.parametrize(
    ("law", "at_50"),
    [
        (jp.mortality.Gompertz(1e-4, 0.1), 1e-4 * np.e**5),
        (jp.mortality.Makeham(1e-4, 0.1, 0.003), 1e-4 * np.e**5 + 0.003),
        (jp.mortality.Siler(1e-4, 0.1, 0.003, 0.2, 0.04), 1e-4 * np.e**5 + 0.003 + 0.2 / np.e**2),
        (jp.mortality.Kannisto(0.01, 0.1), 1 / (1 + 100 / np.e**5)),
        (jp.migration.Gaussian(9.0, 30, 10, decay=0.5, origin=1998), 9 / np.e**3),
    ],
)
def test_laws_have_their_textbook_values(law, at_50):
    assert float(law(50.0, 2000.0)) == pytest.approx(at_50)


def test_heligman_pollard_gives_its_odds_of_dying_over_a_year_of_age():
    law = jp.mortality.HeligmanPollard(0.002, 0.02, 0.1, 0.001, 10, 20, 5e-5, np.log(1.1))
    odds = 0.002 ** (20.02**0.1) + 0.001 + 5e-5 * 1.1**20
    assert 1 - np.exp(-float(law(20.5, 0.0))) == pytest.approx(odds / (1 + odds))


@pytest.mark.parametrize("name", ["Makeham", "Siler", "Kannisto", "HeligmanPollard"])
def test_starting_values_from_data_are_near_the_data(name):
    age = np.arange(90) + 0.5
    rates = 0.02 * np.exp(-age) + 3e-4 + 4e-5 * np.exp(0.095 * age)
    law = started(getattr(jp.mortality, name)(), EmpiricalRates(age, rates, np.full(90, 1e4)))
    np.testing.assert_allclose(law(age[50:], 0.0), rates[50:], rtol=0.25)


def test_beta_fertility_has_its_total_and_moments_and_holds_the_last_year():
    law = jp.fertility.Beta([1.5, 2.5], mean_age=31, spread=5, origin=2000)
    rates = np.asarray(law(AGE, 2040.0))
    assert float(law(AGE, 2000.9).sum()) * 0.01 == pytest.approx(1.5)
    assert rates.sum() * 0.01 == pytest.approx(2.5)
    assert np.average(AGE, weights=rates) == pytest.approx(31)
    assert np.average((AGE - 31) ** 2, weights=rates) == pytest.approx(25)


def test_rogers_castro_adds_up_to_its_total_and_peaks_where_theory_says():
    rates = np.asarray(jp.migration.RogersCastro(-700.0, children=0.0)(AGE, 0.0))
    assert rates.sum() * 0.01 == pytest.approx(-700)
    assert AGE[rates.argmin()] == pytest.approx(20 + np.log(0.4 / 0.1) / 0.4, abs=0.01)


def test_the_spline_basis_is_the_cubic_b_spline():
    np.testing.assert_allclose(cubic(AGE, (0.0, 3.0, 10.0, 50.0)).sum(axis=1), 1)
    even = cubic(AGE, tuple(np.arange(0.0, 101, 20)))
    np.testing.assert_allclose(even[:, 3], stats.irwinhall(4).pdf(AGE / 20), atol=1e-12)


def test_the_last_trend_of_spline_mortality_goes_on():
    trend = np.array([[-0.03], [-0.01]]) * np.ones(jp.mortality.Spline.over(0, 20).trend.shape)
    law = started(jp.mortality.Spline.over(2000, 2020), EmpiricalRates(AGE, AGE / 1e3, AGE))
    law = jax.tree.map(lambda leaf: trend if leaf.shape == trend.shape else leaf, law)
    change = np.log(law(np.array([40.0]), np.array([2000.0, 2010, 2020, 2050])))
    np.testing.assert_allclose(np.diff(change), [-0.3, -0.1, -0.3])


def test_a_table_looks_up_its_group_and_period():
    law = jp.Table([[1, 2], [3, 4]], age=[15, 20], age_end=50, year=[2000, 2005])
    ages = np.array([14.9, 15, 20, 49.9, 50])
    assert law(ages, 1990.0).tolist() == [0, 1, 2, 2, 0]
    assert jax.jit(lambda age: law(age, 2005.0))(ages).tolist() == [0, 3, 4, 4, 0]


@settings(max_examples=20)
@given(vector=st.lists(st.floats(-30, 30), min_size=3, max_size=3))
def test_any_vector_unpacks_to_a_valid_model_and_packs_back(vector):
    model = jp.Model(jp.mortality.Gompertz(1e-4, 0.1), jp.Table([0, 0.1, 0.2]), migration=None)
    transform = Transform.of(model, ["sex_ratio", "fertility.values[2]"])
    assert transform.names == ["mortality.level", "mortality.slope", "fertility.values[1]"]
    changed = transform.unpack(np.array(vector), model)
    assert changed.mortality.level > 0
    assert changed.fertility.values[::2].tolist() == [0, 0.2]
    np.testing.assert_allclose(transform.pack(changed), vector, atol=1e-12)


def test_a_model_prints_its_values_briefly():
    model = jp.Model(jp.mortality.Gompertz(2e-4, 0.07), jp.Table(np.ones(50)))
    assert "Gompertz(level=0.0002, slope=0.07)" in repr(model)
    assert "values=<50 values>" in repr(model)
    assert "migration" not in repr(model)


@pytest.mark.parametrize("time", [1990.0, 2003.5, 2030.0])
def test_detail_bends_a_schedule_of_fertility_and_keeps_its_total(time):
    plain = jp.fertility.Beta(np.full(10, 1.8), 29.0, 5.5, drift=0.1, origin=2000)
    shape = jp.fertility.Beta.over(2000, 2010, detailed=True).detail.shape
    bent = replace(plain, detail=np.random.default_rng(0).normal(0, 0.2, shape))
    age = np.arange(0.005, 70, 0.01)
    assert bent(age, time).sum() * 0.01 == pytest.approx(1.8, rel=1e-4)
    assert np.abs(bent(age, time) - plain(age, time)).max() > 0.005
    unbent = replace(plain, detail=np.zeros(shape))
    np.testing.assert_allclose(unbent(age, time), plain(age, time), rtol=1e-5)


@given(st.integers(0, 1000), st.sampled_from([1, 5, 300]), st.booleans())
def test_a_table_gives_the_value_of_each_group_and_period(seed, periods, by_cohort):
    random = np.random.default_rng(seed)
    values, years = random.uniform(size=(periods, 6)), 2000.0 + np.arange(periods)
    starts = np.maximum(np.arange(6) - 0.5 * by_cohort, 0)
    ages = np.arange(6) + np.array([[2 / 3], [1 / 3]])
    times = np.round(random.uniform(1998, 2002 + periods, (2, 1)) * 2) / 2
    period = np.clip(np.floor(times - 2000), 0, periods - 1).astype(int)
    wanted = values[period, np.searchsorted(starts, ages, "right") - 1]
    table = jp.Table(values, starts, year=years)
    np.testing.assert_array_equal(table(ages, times), wanted)
    np.testing.assert_array_equal(table(ages[0], times[0, 0]), wanted[0])
