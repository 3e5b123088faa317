"""The central future of each rate, on made-up histories whose right future is known."""

import re
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.processes import fertility, migration, mortality
from jaxpop.processes.history import Covariates, History, Series
from jaxpop.processes.random.deviations import MigrationShocks
from jaxpop.processes.random.innovations import BUMPS
from jaxpop.processes.random.step_sizes import Volatility
from jaxpop.processes.settings import checked
from jaxpop.solvers.grid import Grid

SETTINGS, COVARIATES = jp.ForecastSettings(), Covariates(np.array(0.0), np.array(0.0))
future_fertility = eqx.filter_jit(fertility.future_fertility)
future_migration = eqx.filter_jit(migration.future_migration)


def series(level, noise=1e-6):
    return Series(np.full(10, np.log(level)), np.zeros(10), np.full(10, noise), 10)


def children(past, years, uncounted=0.0, pull=1.0):
    past = fertility.PastFertility.of(past, uncounted, np.zeros(0))
    return np.exp(future_fertility(past, COVARIATES, np.array(pull), years, SETTINGS))


@given(st.floats(0.7, 7.0))
def test_fertility_between_two_censuses_ends_near_replacement_and_never_moves_fast(level):
    course = np.append(level, children(series(level), 200, uncounted=1.0))
    assert 1.2 < course[-1] < 2.3
    assert (np.diff(course) * (course[-1] - level) > -1e-3).all()
    # Three in four of the UN's 104 countries that had over five children in 1950 have fallen
    # faster than this for five years on end (World Population Prospects 2019).
    assert np.abs(np.diff(course)).max() <= 0.115


@given(st.floats(0.7, 7.0))
def test_fertility_that_never_moved_or_that_nothing_pulls_stays(level):
    np.testing.assert_allclose(children(series(level), 200), level, rtol=1e-6)
    np.testing.assert_allclose(
        children(series(level), 200, uncounted=1.0, pull=0.0), level, rtol=1e-6
    )


def test_one_odd_year_moves_a_nation_but_not_a_village():
    def next_year(births):
        past = series(1.7, 1 / births)._replace(residual=np.append(np.zeros(9), 0.1))
        return np.log(children(past, 200)[0] / 1.7)

    assert next_year(1e6) > 0.1
    assert 0 < next_year(30) < next_year(1e6) / 4


def history(rates, people=1000.0):
    people, nothing = np.full(rates.shape, people), np.zeros(rates.shape)
    grid, level = Grid(("total",), rates.shape[-1], 1.0, 1.0), series(1.7)
    return History(grid, people, rates, rates, nothing, nothing, level, level, 10, 1.0)


def course(rates, with_inflow, people=1000.0):
    past = history(rates, people)
    future = migration.PastMigration.of(past, 10)
    return future_migration(future, COVARIATES, past.grid, 40, SETTINGS, with_inflow)


@given(st.integers(0, 1000), st.sampled_from([0.01, 0.5]))
def test_migration_that_never_changed_keeps_each_cohort_change_ratio(seed, size):
    profile = np.random.default_rng(seed).normal(0, size, (1, 80))
    rate, inflow, *_ = map(np.asarray, course(np.tile(profile, (10, 1, 1)), True))
    # The solution of P' = rate·P + inflow, from the size whose mean over the year is 1,000.
    before = 1000 * profile / np.expm1(profile)
    after = before * np.exp(rate) + inflow * np.expm1(rate) / rate
    np.testing.assert_allclose(after / before, np.exp(profile)[None].repeat(40, 0), atol=1e-5)
    assert inflow.min() >= 0


def test_the_order_of_the_years_between_two_counts_does_not_matter():
    rates = np.random.default_rng(0).normal(0.005, 0.01, (10, 1, 101))
    settings = jp.ForecastSettings(
        earlier_swing_effect=0.0, detail_persistence=0.0, cohort_persistence=0.0
    )

    def future(order, counted):
        past = history(rates[order], 1e7)._replace(counted=counted)
        own = migration.PastMigration.of(past, 10)
        return future_migration(own, COVARIATES, past.grid, 40, settings, False).net

    forward, swapped = np.arange(10), np.r_[0:5, 9:4:-1]
    np.testing.assert_allclose(future(forward, 2), future(swapped, 2), atol=1e-9)
    assert np.abs(future(forward, 10) - future(swapped, 10)).max() > 1e-3


def test_a_short_history_of_the_same_swings_has_larger_steps():
    def step(years):
        rates = np.resize([0.02, 0.0], years)[:, None, None] * np.ones((1, 101))
        past = history(rates, 1e7)
        return Volatility.of(past, True).steps(past.grid, SETTINGS).level[0, 24]

    assert step(4) > 1.4 * step(10)


def test_chance_in_a_village_is_not_taken_for_a_pattern():
    rates = np.random.default_rng(0).normal(0, 0.1, (10, 1, 80))
    future = np.asarray(course(rates, False, people=10.0).rate)
    assert future.std() < 0.4 * rates.mean(axis=0).std()


def test_a_wave_of_migration_fades():
    rates = np.zeros((10, 1, 80))
    rates[-1] = 0.02
    rate = np.asarray(course(rates, False, people=1e5).rate[:, 0, 30])
    assert 0.01 < rate[0] < 0.02
    assert (np.diff(rate) < 0).all()
    assert abs(rate[-1]) < 0.002


HAZARD = np.tile(1e-4 * np.exp(0.08 * np.arange(80)), (10, 1, 1))


def test_without_deaths_a_trend_in_mortality_that_migration_cancels_changes_nothing():
    bump = np.zeros_like(HAZARD)
    bump[:, :, 15:25] = np.linspace(0.05, 0, 10)[:, None, None]
    plain, bumpy = (
        mortality.with_steady_decline(history(b)._replace(hazard=HAZARD + b), 1.0, SETTINGS)
        for b in (0 * bump, bump)
    )
    np.testing.assert_allclose(bumpy.surface, plain.surface, atol=1e-12)
    np.testing.assert_allclose(bumpy.hazard, plain.hazard, atol=1e-12)


@pytest.mark.parametrize(("pace", "noise", "found"), [(0, 0, 0), (0.5, 0, 0.5), (0, 0.5, 1)])
def test_the_pace_of_decline_is_the_cohorts_own_unless_noise_hides_it(pace, noise, found):
    past = history(np.random.default_rng(0).normal(0, noise, HAZARD.shape))
    trend = pace * mortality.usual_trend(past.grid, past.covariates, SETTINGS)
    past = past._replace(hazard=HAZARD * np.exp(np.arange(-9, 1)[:, None, None] * trend))
    assert mortality.pace_of_decline(past, SETTINGS) == pytest.approx(found, abs=0.05)


def test_the_wild_rates_of_a_few_centenarians_do_not_set_their_future():
    rates = np.zeros((10, 1, 101))
    rates[:, :, 95:] = np.random.default_rng(0).uniform(0, 1, (10, 1, 1))
    past = history(rates)
    past.people[:, :, 95:] = 0.1
    assert Volatility.of(past, True).steps(past.grid, SETTINGS).profile.max() < 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"migration_damping": 1.2}, "from 0 to 1; got 1.2"),
        ({"pull_up": float("nan")}, "got nan"),
        ({"turnover_size": 0}, "above zero"),
        ({"rebound_effect": 2.5}, "from -1 to 1"),
    ],
)
def test_a_bad_setting_is_named(change, message):
    with pytest.raises(jp.InputError, match=message):
        checked(jp.ForecastSettings(**change))


def test_every_setting_is_documented_and_its_default_allowed():
    assert checked(SETTINGS) == SETTINGS
    docs = Path(__file__).parents[2] / "docs"
    manual = "".join((docs / f"{page}.md").read_text("utf-8") for page in ("forecasting", "places"))
    assert set(vars(SETTINGS)) - set(re.findall("[a-z_]+", manual)) == set()


def test_a_steady_level_lasts_where_life_is_long_and_a_low_one_counts_too():
    def course(level, life):
        past = fertility.PastFertility.of(series(level), 1.0, np.zeros(0))
        covariates = Covariates(np.array((life - 70) / 10), np.array(0.6))
        return np.exp(future_fertility(past, covariates, np.array(1.0), 80, SETTINGS))

    # Israel's fertility stayed from 2.7 to 3.1 through the forty years to 2020.
    assert course(3.0, 83)[10] > 2.7 > 2.1 > course(3.0, 60)[-1]
    assert course(0.9, 83)[-1] < course(1.35, 83)[-1] - 0.1


def test_the_gain_in_life_expectancy_leaves_its_own_pace_by_degrees():
    grid, last = history(HAZARD).grid, np.log(HAZARD[0])
    usual = mortality.usual_trend(grid, COVARIATES, SETTINGS, np.arange(30.0))

    def gains(slope):
        hazard = np.concatenate(
            [HAZARD[:1], mortality.from_own_slope(last, slope, usual, SETTINGS)]
        )
        return np.diff(np.exp(-hazard.cumsum(axis=-1)).sum(axis=(1, 2)))

    share = gains(0 * usual[0]) / gains(usual[0])
    assert share[0] < 0.25 and share[-1] > 0.95
    assert (np.diff(share[:10]) > 0).all()


def test_lasting_gains_add_up_as_numbers_and_losses_compound():
    def growth(rate, years=80):
        none, ones = np.zeros((years, 1, BUMPS)), np.ones((1, 50))
        shocks = MigrationShocks(np.full(years, rate), none, ones, ones, 0 * ones, np.ones(years))
        shocks = shocks.saturating(ones / 50, 1.0)
        return np.exp(sum(shocks(year)[0, 0] for year in range(years)))

    assert growth(0.05) == pytest.approx(1 + 0.05 * 80, rel=1e-3)
    assert growth(-0.05) == pytest.approx(np.exp(-0.05 * 80))
