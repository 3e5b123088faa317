"""Counts cannot part deaths from moves, so errors in them must not be read as mortality."""

from dataclasses import replace

import numpy as np
import pytest

import jaxpop as jp

DENMARK = jp.datasets.denmark().between(2000, 2010)


def death_rates(result, age):
    return result.rates().query(f"rate == 'mortality' and age == {age}")["value"].to_numpy()


def counted_rate(data, age):
    people = data.population.query(f"age == {age} and year < year.max()")
    return data.deaths.query(f"age == {age}")["value"].sum() / people["value"].sum()


@pytest.mark.parametrize("has_births", [False, True])
def test_infants_who_are_registered_late_are_not_taken_to_have_died(has_births):
    table = DENMARK.population
    late = 0.08 * (table["age"] == 0) * ((table["year"] - 2000) / 10) ** 0.5
    data = replace(DENMARK, population=table.assign(value=table["value"] * (1 - late)), deaths=None)
    result = jp.fit(data if has_births else replace(data, births=None))
    # Less than a tenth of those who are missed.
    assert death_rates(result, 0) == pytest.approx(counted_rate(DENMARK, 0), abs=late.max() / 10)


@pytest.fixture(scope="module")
def spain(outside_data):
    path = outside_data / "world/eurostat/demo_pjan_ES_1975-2024_sdmx.csv"
    return jp.fit(jp.read(path).between(1994, 2024))


def test_thirty_years_of_spains_counts_give_the_death_rates_of_its_registers(spain, outside_data):
    folder = outside_data / "world/hmd/ESP"
    counted = jp.read(folder / "Population.txt", folder / "Deaths_1x1.txt").between(1994, 2019)
    for age, error in ((0, 0.3), (70, 0.15), (90, 0.15), (99, 0.15)):
        fitted = death_rates(spain, age).reshape(-1, 2)[:25]
        # Most of the old are women, whose rates are the lower.
        people = counted.population.query(f"age == {age} and year < 2019")["value"].to_numpy()
        mean = np.average(fitted.ravel(), weights=people)
        assert mean == pytest.approx(counted_rate(counted, age), rel=error)


def test_centenarians_do_not_multiply_in_any_draw(spain):
    future = jp.forecast(spain, 2100, draws=300)
    people = np.asarray(future.draws).sum(axis=2)
    # Those of 100 and over were of 99 and over a year before, less at least a few deaths.
    assert (people[:, 1:, 100] < people[:, :-1, 99:].sum(axis=2)).all()
    assert np.isfinite(future.indicator_draws["median_age"]).all()


def test_the_death_rates_of_the_oldest_are_surer_than_those_of_the_old(denmark_fit):
    """In large nations since 1960, log rates at 95 have strayed 0.6 as far as those at 65."""
    table = jp.life_tables(jp.forecast(denmark_fit, 2040, draws=200), year=2039)
    width = np.log(table["mx_upper_80"] / table["mx_lower_80"]).groupby(table["age"]).mean()
    assert width[95] / width[65] == pytest.approx(0.6, abs=0.2)
