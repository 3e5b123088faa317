"""Deaths and exposures, with no population, to cohort life tables and annuities."""

import numpy as np
import pandas as pd
import pytest

import jaxpop as jp

YEARS, AGES = np.arange(2005, 2020), np.arange(60, 100)


def hazard(age, time):
    return 0.01 * np.exp(0.1 * (age - 60) - 0.02 * (time - 2020))


@pytest.fixture(scope="module")
def tables():
    year, age = (x.ravel() for x in np.meshgrid(YEARS, AGES, indexing="ij"))
    keys = pd.DataFrame({"year": year, "sex": "male", "age": age, "age_end": age + 1})
    deaths = np.random.default_rng(0).poisson(1e5 * hazard(age + 0.5, year + 0.5))
    return keys.assign(value=deaths, year_end=year + 1), keys.assign(year=year + 0.5, value=1e5)


@pytest.fixture(scope="module")
def lee_carter(tables):
    law = jp.mortality.LeeCarter.over(2005, 2020, age=AGES)
    return jp.fit_law(law, tables[0], exposure=tables[1])


def test_a_cohorts_annuity_is_that_of_the_trend_that_made_the_deaths(lee_carter):
    found = jp.life_tables(lee_carter, cohort=1955, age=65, interest=0.03, draws=100).iloc[0]
    ages = np.arange(65, 200)
    rates = hazard(np.minimum(ages, 99) + 0.5, 1956 + np.minimum(ages, 110))
    alive = np.exp(rates - rates.cumsum())
    assert found["annuity"] == pytest.approx(alive @ 1.03 ** (65.0 - ages), rel=0.003)
    assert found["annuity_lower_95"] < found["annuity"] < found["annuity_upper_95"]


def test_forecast_rates_start_at_the_youngest_age_and_feed_the_tables(lee_carter):
    future = jp.forecast(lee_carter, 2030, draws=100)
    rates = future.to_frame().query("age < 100")
    assert (rates["year"].min(), rates["year"].max(), rates["age"].min()) == (2020, 2030, 60)
    np.testing.assert_allclose(rates["value"], hazard(rates["age"] + 0.5, rates["year"] + 0.5), 0.1)
    each = jp.life_tables(future, year=2030, age=60, by_draw=True)["ex"]
    np.testing.assert_allclose(each, future.indicator_draws["life_expectancy_male"][:, -1])
    table = jp.life_tables(future, year=2030, levels=[0.99]).iloc[0]
    assert (table["age"], table["lx"]) == (60, 100_000)
    assert table["ex_upper_99"] == pytest.approx(each.quantile(0.995))
    worse = jp.forecast(
        lee_carter, 2030, draws=0, scenario=jp.Scenario(jp.Change("mortality", scale=2))
    )
    np.testing.assert_allclose(worse.to_frame()["value"], 2 * future.to_frame()["value"])


def test_a_saved_law_gives_the_same_tables(lee_carter, tmp_path, run):
    lee_carter.save(tmp_path / "law")
    pd.testing.assert_frame_equal(jp.load("law").parameters, lee_carter.parameters)
    assert run("lifetable law --period 2030 --age 60 --draws 100 --out e.csv")[0] == 0
    wanted = jp.life_tables(lee_carter, year=2030, age=60, draws=100)
    np.testing.assert_allclose(pd.read_csv("e.csv")["ex_upper_80"], wanted["ex_upper_80"])


def test_the_command_goes_from_two_files_to_the_default_future(tables, run):
    tables[0].drop(columns="year_end").to_csv("deaths.csv", index=False)
    tables[1].assign(year=tables[0]["year"]).to_csv("exposure.csv", index=False)
    flags = "--period 2019 --period 2029 --draws 50 --level 0.995 --out t.csv"
    code, _, said = run(f"lifetable deaths.csv --exposure exposure.csv {flags}")
    assert (code, "Left out" in said) == (0, False)
    at_70 = pd.read_csv("t.csv").query("age == 70").set_index("year")
    assert at_70["mx"][2019] == pytest.approx(hazard(70.5, 2019.5), rel=0.01)
    assert at_70["mx_lower_99.5"][2029] < hazard(70.5, 2029.5) < at_70["mx_upper_99.5"][2029]
    assert at_70["mx"][2029] < 0.9 * at_70["mx"][2019]
