from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxpop as jp
from jaxpop.forecasting.scenarios import Change, Scenario

ORDERED = ["lower_95", "lower_80", "value", "upper_80", "upper_95"]


@pytest.fixture(scope="module")
def future(denmark_fit):
    return jp.forecast(denmark_fit, 2020, draws=200)


def indicator(forecast, name):
    return forecast.indicators().query("indicator == @name").set_index("year")


def test_the_table_starts_at_the_last_counts_in_their_own_groups(denmark_fit, future):
    frame = future.to_frame()
    last = denmark_fit.data.population.query("year == 2010").reset_index(drop=True)
    assert list(frame) == [*last, "lower_80", "upper_80", "lower_95", "upper_95"]
    pd.testing.assert_frame_equal(frame.loc[frame["year"] == 2010, list(last)], last)
    assert list(frame["year"].unique()) == list(range(2010, 2021))
    assert (np.diff(frame.loc[frame["year"] > 2010, ORDERED]) > 0).all()


def test_the_central_path_is_the_solution_of_the_future_model(future):
    solution = jp.solve(future.model, future.start, 2020)
    np.testing.assert_allclose(solution.population, future.solution.population, rtol=1e-10)
    exact = jp.indicators.life_expectancy(future.model, 2020.5, sex="male")
    assert indicator(future, "life_expectancy_male")["value"][2020] == pytest.approx(exact)


def test_the_accounts_of_every_draw_balance(future):
    draws = future.indicator_draws
    change = draws["births"] - draws["deaths"] + draws["net_migration"]
    np.testing.assert_allclose(np.diff(draws["total"]), change[:, :-1], atol=1e-6)
    np.testing.assert_allclose(future.draws.sum(axis=(2, 3)), draws["total"])
    assert future.draws.min() >= 0


def test_totals_have_their_own_intervals_which_widen_with_time(future):
    total, summed = indicator(future, "total"), future.to_frame().groupby("year")[ORDERED].sum()
    width = total["upper_80"] - total["lower_80"]
    assert (np.diff(width) > 0).all()
    assert width[2020] < 0.9 * (summed["upper_80"] - summed["lower_80"])[2020]


def test_a_draw_depends_on_the_seed_and_its_number_alone(denmark_fit, future, tmp_path):
    denmark_fit.save(tmp_path)
    again = jp.forecast(jp.load(tmp_path), 2020, draws=60)
    np.testing.assert_allclose(again.draws, future.draws[:60], rtol=1e-9)
    other = jp.forecast(denmark_fit, 2020, draws=60, seed=1)
    assert (other.draws[:, -1, :, 30] != again.draws[:, -1, :, 30]).all()


def test_without_draws_there_is_the_central_path_alone(denmark_fit, future):
    alone = jp.forecast(denmark_fit, 2020, draws=0)
    for table in ("to_frame", "indicators"):
        frame = getattr(alone, table)()
        np.testing.assert_array_equal(frame["value"], getattr(future, table)()["value"])
        assert frame["lower_80"].isna().all()
    assert "80%" in repr(future)
    assert "80%" not in repr(alone) + alone.summary()


def test_a_scenario_shares_the_draws(denmark_fit, future):
    scenario = Scenario(Change("fertility", scale=0.8))
    fewer = jp.forecast(denmark_fit, 2020, draws=200, scenario=scenario)
    difference = fewer.difference(future)
    np.testing.assert_allclose(difference.draws[:, -1, :, 10:], 0, atol=0.01)
    lost, births = indicator(difference, "births").loc[2015], indicator(future, "births").loc[2015]
    assert lost["value"] == pytest.approx(-0.2 * births["value"])
    assert lost["lower_80"] == pytest.approx(-0.2 * births["upper_80"], rel=0.01)
    with pytest.raises(jp.InputError, match="one seed; got 1 and 0"):
        replace(fewer, seed=1).difference(future)


def test_a_fit_that_did_not_converge_warns_or_is_refused(denmark_fit):
    with pytest.warns(jp.ConvergenceWarning, match="out_of_steps") as caught:
        unsure = jp.forecast(replace(denmark_fit, status="out_of_steps"), 2020, draws=0)
    assert caught[0].filename == __file__
    assert "unreliable" in unsure.notes[0]
    with pytest.raises(jp.InputError, match="nothing to forecast"):
        jp.forecast(replace(denmark_fit, status="not_finite"), 2020)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"to": 2010}, "from 2011"),
        ({"to": float("nan")}, "got nan"),
        ({"draws": -1}, "got -1"),
        ({"draws": 10**9}, "GB"),
        ({"seed": 1.5}, "got 1.5"),
        ({"scenario": "epidemic"}, "Scenario.read"),
    ],
)
def test_bad_arguments_are_named(denmark_fit, arguments, message):
    with pytest.raises(jp.InputError, match=message):
        jp.forecast(denmark_fit, **{"to": 2020} | arguments)


def test_a_stationary_herd_keeps_its_law_and_has_poisson_noise():
    """Its counts are exact, so all that is unsure is chance: the closed forms are Poisson's."""
    hazard, births, age = 0.04, 400.0, np.arange(12.0)
    people = -np.diff(np.append(births / hazard * np.exp(-hazard * age), 0))
    ages = {"sex": "total", "age": age, "age_end": np.append(age[1:], np.inf), "value": people}
    counts = pd.concat([pd.DataFrame({"year": year + 0.5} | ages) for year in range(2000, 2006)])
    model = jp.Model(mortality=0.03, births=births)
    future = jp.forecast(jp.fit(model, jp.Data(counts)), 2008, draws=20_000)

    np.testing.assert_array_equal(future.time, [2005.5, 2006.5, 2007.5, 2008.5])
    np.testing.assert_allclose(future.solution.population[-1, 0], people, rtol=1e-3)
    assert future.model.mortality.level == pytest.approx(hazard, rel=1e-3)
    assert future.indicator_draws["births"][:, 0].var() == pytest.approx(births, rel=0.04)
    deaths = future.indicator_draws["deaths"][:, 0]
    assert (deaths.mean(), deaths.var()) == pytest.approx((births, births), rel=0.04)
    # Each year's deaths add their variance, which the later years' survival then thins.
    variance = -np.diff(people[5:9]) @ np.exp(-2 * hazard * np.array([2, 1, 0]))
    assert future.draws[:, 3, 0, 8].var() == pytest.approx(variance, rel=0.04)


def test_a_century_on_life_expectancy_is_less_sure_and_the_forecast_says_what_was_checked(
    denmark_fit,
):
    future = jp.forecast(denmark_fit, 2099, draws=100)
    lower, upper = np.quantile(future.indicator_draws["life_expectancy"], [0.1, 0.9], axis=0)
    assert (upper - lower)[2099 - 2010] > 1.1 * (upper - lower)[2060 - 2010]
    assert "up to 50 years ahead. After 2060" in future.notes[0]
