from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.forecasting.backtest.baselines import CohortRatios, empirical_bounds
from jaxpop.forecasting.backtest.origins import choose_origins, until
from jaxpop.forecasting.backtest.scores import score
from jaxpop.observation.rows import Rows

FORECASTS = ["value", "lower_80", "upper_80", "lower_95", "upper_95"]


@pytest.fixture(scope="module")
def denmark():
    return jp.datasets.denmark()


@pytest.fixture(scope="module")
def study(denmark):
    return jp.backtest(denmark, 10, origins=[1985, 1990, 1995, 2000, 2005], draws=200)


def test_the_small_study_beats_every_baseline_with_intervals_that_hold(study):
    scores = study.by_horizon().groupby("method").mean()
    assert len(scores) == 5
    assert scores["relative_error"].idxmin() == "jaxpop"
    assert scores["interval_score_80"].idxmin() == "jaxpop"
    # Five forecasts of one country cannot pin coverage down as benchmarks/accuracy.py does.
    assert 0.65 < scores["coverage_80"]["jaxpop"] < 0.95
    assert scores["coverage_95"]["jaxpop"] > 0.85
    assert "5 origins, 1985 to 2005" in study.summary()
    assert list(study.by_age()["age"].unique()) == list(range(0, 100, 10))


def test_nothing_after_the_origin_is_used(denmark, study):
    def corrupt(name, table):
        later = table["year" if name == "population" else "year_end"] > 1995
        factor = np.random.default_rng(0).uniform(2, 9, len(table))
        return table.assign(value=table["value"] * np.where(later, factor, 1))

    corrupted = replace(denmark, **{n: corrupt(n, table) for n, table in denmark.tables().items()})
    blind = jp.backtest(corrupted, 10, origins=[1995], draws=200)
    for own, every in (blind.to_frame(), study.to_frame()), (blind.totals, study.totals):
        clean = every.query("origin == 1995")
        np.testing.assert_array_equal(own[FORECASTS], clean[FORECASTS])
        assert (own["observed"].to_numpy() > clean["observed"].to_numpy()).all()


def test_a_year_of_flows_that_straddles_the_origin_is_left_out(denmark):
    july = denmark.population.assign(year=denmark.population["year"] + 0.5)
    known = until(replace(denmark, population=july), 1995.5)
    assert known.population["year"].max() == 1995.5
    assert known.births["year_end"].max() == known.deaths["year_end"].max() == 1995


def test_the_ratios_are_those_of_a_spreadsheet(denmark, study):
    people = denmark.population.set_index(["sex", "year", "age"])["value"]
    men, women = people["male"], people["female"]
    cells = study.to_frame().query("method == 'ratios_1' and origin == 2000 and sex == 'male'")
    value = cells.set_index(["horizon", "age"])["value"]
    assert value[2, 22] == pytest.approx(
        men[2000, 20] * men[2000, 21] / men[1999, 20] * men[2000, 22] / men[1999, 21]
    )
    mothers = sum(women[2000, a - 1] * women[2000, a] / women[1999, a - 1] for a in range(15, 45))
    assert value[1, 0] == pytest.approx(men[2000, 0] / women[2000].loc[15:44].sum() * mothers)


@given(st.floats(-0.03, 0.03), st.sampled_from([1, 5, 10]), st.sampled_from([1, 5, 10]))
def test_ratios_are_exact_for_a_stable_population(growth, gap, window):
    age, years = np.arange(101.0), np.arange(2000.0, 2021, gap)
    shape = np.exp(-((age / 80) ** 4) - growth * age) * 1e4
    year = np.repeat(years, 101)
    value = np.tile(shape, len(years)) * np.exp(growth * (year - 2020))
    ages = (np.tile(edge, len(years)) for edge in (age, np.append(age[1:], np.inf)))
    path = CohortRatios(Rows(year, year, np.full(len(year), "female"), *ages, value)).project(
        window, 20
    )
    np.testing.assert_allclose(path[20, 0], shape * np.exp(20 * growth), rtol=1e-9)


def test_a_baseline_s_intervals_are_quantiles_of_its_past_errors():
    past = {2: 1e9 * np.array([[[np.exp(error)], [1]] for error in np.arange(101) / 1e3])}
    bounds = empirical_bounds(np.array([1e9]), 4, past, np.ones((1, 1)), np.zeros(1))
    assert bounds["upper_80"] == pytest.approx(1e9 * np.exp(2 * 0.08))
    assert bounds["lower_95"] == pytest.approx(1e9 * np.exp(-2 * 0.095))


def test_scores_worked_by_hand():
    rows = pd.DataFrame(
        [(1, 30, 33, 29, 35, 20, 40), (1, 40, 36, 34, 38, 30, 41)],
        columns=["case", "observed", *FORECASTS],
    )
    assert score(rows, ["case"]).loc[1].to_dict() == pytest.approx(
        {
            "relative_error": 5 / 50,
            "coverage_80": 0.5,
            "coverage_95": 1.0,
            "interval_score_80": (6 + 4 + 10 * 2) / 70,
            "interval_score_95": (20 + 11) / 70,
            "error": 7 / 70,
        }
    )


def test_default_origins_suit_the_length_of_the_data(denmark):
    assert choose_origins(denmark, 10, 10) == [1983, 1988, 1993, 1998, 2003]
    assert choose_origins(denmark.between(1995, 2012), 5, 10) == [2005, 2006, 2007]
    assert choose_origins(denmark.between(2000, 2010), 5, 10) == [2005]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "horizon is a whole number"),
        ({"horizon": 50}, "too short to look 50 years ahead"),
        ({"origins": [2013]}, "2013 cannot be an origin"),
        ({"origins": []}, "origins is empty"),
        ({"model": jp.Model()}, "function from data"),
    ],
)
def test_bad_arguments_are_named(denmark, arguments, message):
    with pytest.raises(jp.InputError, match=message):
        jp.backtest(denmark, **arguments)
