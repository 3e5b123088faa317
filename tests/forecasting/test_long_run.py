"""What a referee would check in forecasts to 2099, from the UN's estimates of 2010 to 2020."""

import numpy as np
import pandas as pd
import pytest

import jaxpop as jp


def fitted(folder, place):
    def table(name, last):
        rows = pd.read_csv(folder / f"world/un/{name}.csv.gz", dtype={"age": float})
        rows = rows[(rows["place"] == place) & rows["year"].between(2010, last)]
        return rows.drop(columns="place").reset_index(drop=True)

    rates = {name: table(name, 2019) for name in ("mortality", "fertility")}
    return jp.fit(jp.Data(table("population", 2021), **rates))


def test_migration_does_not_compound_for_ever(outside_data):
    future = jp.forecast(fitted(outside_data, "Qatar"), 2099, draws=200)
    # Qatar's growth of 2010 to 2020, kept up for 79 years, would multiply it by over 30.
    assert np.quantile(future.indicator_draws["total"][:, -1], 0.975) < 10 * future.start.total


def test_a_years_migration_is_no_surer_at_the_end_of_the_century(outside_data):
    drawn = jp.forecast(fitted(outside_data, "Lithuania"), 2099, draws=300).indicator_draws
    rates = drawn["net_migration"][:, [15, 75]] / drawn["total"][:, [15, 75]]
    soon, late = np.ptp(np.quantile(rates, [0.1, 0.9], axis=0), axis=0)
    assert late > 0.7 * soon


def test_a_young_nations_life_expectancy_starts_at_its_own_pace_and_grows_less_sure(outside_data):
    future = jp.forecast(fitted(outside_data, "Nigeria"), 2099, draws=200)
    lives = pd.read_csv(outside_data / "world/un/life_expectancy.csv.gz")
    past = lives.query("place == 'Nigeria'").groupby("year")["value"].mean().diff().iloc[-1] / 5
    ahead = future.indicators().query("indicator == 'life_expectancy'")["value"]
    assert ahead.diff().iloc[1] == pytest.approx(past, rel=0.25)
    lower, upper = np.quantile(future.indicator_draws["life_expectancy"], [0.1, 0.9], axis=0)
    assert (upper - lower)[-1] > (upper - lower)[2060 - 2020]


def test_fertility_keeps_something_of_a_nations_own_level(outside_data):
    def course(place):
        future = jp.forecast(fitted(outside_data, place), 2099, draws=0)
        return future.indicators().query("indicator == 'total_fertility'")["value"].to_numpy()

    korea, spain, israel = map(course, ("Republic of Korea", "Spain", "Israel"))
    assert korea[-1] + 0.02 < spain[-1] < 2.1 < israel[-1]
    # No decade of Israel's since 1990 has lost a tenth.
    assert israel[10] > 0.9 * israel[0]
