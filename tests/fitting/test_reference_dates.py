"""The same people, counted on another day or in fiscal years, have the same rates."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.fitting.key_figures import yearly_rates
from jaxpop.fitting.result import optimum

DENMARK = jp.datasets.denmark()
FIRST, LAST = 2003, 2008


def later(table, share):
    """The table `share` of a year on: each count lies between its own and next year's."""
    values = table.pivot(index="year", columns=["sex", "age", "age_end"], values="value")
    values = ((1 - share) * values + share * values.shift(-1)).dropna()
    moved = values.stack(["sex", "age", "age_end"]).rename("value").reset_index()
    moved["year"] += share
    return moved.assign(year_end=moved["year"] + 1) if "year_end" in table else moved


@cache
def rates(day, fiscal, births=True):
    flows = [later(DENMARK.deaths, fiscal), later(DENMARK.births, fiscal) if births else None]
    fit = jp.fit(jp.Data(later(DENMARK.population, day), *flows).between(FIRST, LAST))
    assert (fit.converged, fit.warnings) == (True, ())
    lives = jp.life_tables(fit, age=0, draws=0).pivot(index="year", columns="sex", values="ex")
    moved = np.asarray(fit.solution.net_migration).sum(axis=(1, 2))
    return lives.to_numpy(), yearly_rates(optimum(fit).setup)["total_fertility"], moved


def between(values, share):
    return (1 - share) * values[:-1] + share * values[1:]


@settings(max_examples=4)
@given(st.integers(1, 11), st.sampled_from([0, 6, 9]))
@example(6, 0)
@example(0, 6)
@example(6, 6)
def test_rates_agree_with_those_of_1_january(month, fiscal_month):
    day, fiscal = month / 12, fiscal_month / 12
    (lives, children, moved), (own_lives, own_children, own_moved) = rates(0, 0), rates(day, fiscal)
    # Where deaths and counts share their years, those are the fitted years. Else the calendar's.
    share = day if day == fiscal else 0
    gaps = np.abs(own_lives[:-1] - between(lives, share))
    assert gaps.mean() < 0.2
    assert gaps.max() < 0.5
    np.testing.assert_allclose(own_children[:-1], between(children, share), rtol=0.02)
    np.testing.assert_allclose(own_moved[:-1], between(moved, day), atol=0.1 * moved.mean())


def test_fertility_from_children_counted_on_1_july_has_no_sawtooth():
    january, july = rates(0, 0, births=False)[1], rates(0.5, 0, births=False)[1]
    np.testing.assert_allclose(july[:-1], between(january, 0.5), rtol=0.01)


def test_immigrants_of_calendar_years_keep_their_years():
    years = np.arange(FIRST, LAST + 1.0)
    arrivals = np.array([50, 50, 65, 50, 50, 50]) * 1000.0
    table = pd.DataFrame({"year": years, "sex": "total", "age": 0.0, "age_end": np.inf})
    table = table.assign(value=arrivals, year_end=years + 1)
    data = jp.Data(later(DENMARK.population, 0.5), DENMARK.deaths, DENMARK.births, table)
    fit = jp.fit(data.between(FIRST, LAST))
    solved = np.asarray(fit.solution.immigration).sum(axis=(1, 2))
    np.testing.assert_allclose(solved, between(arrivals, 0.5), rtol=0.05)


def test_the_united_states_through_the_pandemic(outside_data):
    us = outside_data / "us"
    data = jp.read(
        [us / f"population/nc-est{vintage}-agesex-res.csv" for vintage in (2020, 2024)],
        [us / "deaths/USA.Deaths_1x1.txt", us / "deaths/wonder_ucd_2021-2023_age5_year_month.xls"],
        us / "births/USAbirthsRR.txt",
    )
    table = jp.life_tables(jp.fit(data.between(2014, 2024)), age=0, draws=0)
    lives = table.pivot(index="year", columns="sex", values="ex")
    # The National Center for Health Statistics, 2014 to 2023.
    women = [81.3, 81.1, 81.1, 81.1, 81.2, 81.4, 79.9, 79.3, 80.2, 81.1]
    men = [76.5, 76.3, 76.2, 76.1, 76.2, 76.3, 74.2, 73.5, 74.8, 75.8]
    np.testing.assert_allclose(lives, np.transpose([women, men]), atol=0.6)
    assert (lives["female"] - lives["male"]).between(4, 7).all()


@pytest.mark.parametrize("kept", [(2005, 2006, 2010), (2005, 2009, 2010), (2005, 2010)])
def test_a_register_with_gaps_grows_as_it_does_without_them(kept):
    def growth(years):
        people = DENMARK.population
        fit = jp.fit(jp.Data(people[people["year"].isin(years)].reset_index(drop=True)))
        total = jp.forecast(fit, 2025, draws=0).solution.total
        return float(total[-1] - total[0])

    assert growth(kept) == pytest.approx(growth(range(2005, 2011)), rel=0.2)
