"""Fits with states, on people who fall ill and die at random, simulated without the solver."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxpop as jp
from jaxpop.cli import main

AGES, YEARS, STATES = 61, 6, ("well", "ill")
TRUTH = {
    "mortality.well.level": 0.01,
    "mortality.ill.level": 0.05,
    "transitions.well.ill.level": 0.03,
    "transitions.ill.well.level": 0.1,
}
MODEL = jp.Model(
    mortality=jp.ByState(well=0.02, ill=0.02), transitions={STATES: 0.01, STATES[::-1]: 0.05}
)


def table(values):
    year, age = np.indices(values.shape).reshape(2, -1)
    ages = {"age": 1.0 * age, "age_end": np.where(age < values.shape[1] - 1, age + 1, np.inf)}
    return pd.DataFrame({"year": 2000.0 + year, "sex": "total", **ages, "value": values.ravel()})


def simulated(seed):
    """Counts by state; and as "total", the deaths of both. Each person has twenty turns a year."""
    random, turns = np.random.default_rng(seed), 20
    rates = np.array([[-0.04, 0.03, 0.01], [0.1, -0.15, 0.05], [0, 0, 0]]) / turns
    chances = (np.eye(3) + rates + rates @ rates / 2)[:2]
    people, deaths = [np.outer([900, 100], np.ones(AGES, int))], np.zeros((YEARS, 1))
    for year in range(YEARS):
        now = people[-1]
        for _ in range(turns):
            fates = sum(random.multinomial(now[at], chances[at]) for at in (0, 1)).T
            now, deaths[year] = fates[:2], deaths[year] + fates[2].sum()
        people.append(np.c_[[0, 0], now[:, :-2], now[:, -2:].sum(axis=1)])
    people = np.array(people, float)
    found = {name: jp.Data(table(people[:, at])) for at, name in enumerate(STATES)}
    deaths = table(deaths).assign(year_end=lambda x: x["year"] + 1)
    return found | {"total": jp.Data(table(people.sum(axis=1)), deaths)}


@pytest.fixture(scope="module")
def fit():
    model = replace(MODEL, mortality=jp.ByState(well=0.01, ill=0.02))
    return jp.fit(model, simulated(0), optimizer="gauss-newton", freeze="mortality.well")


def test_known_transitions_are_recovered_with_intervals_that_cover(fit):
    options = {"optimizer": "gauss-newton", "freeze": "mortality.well"}
    tables = [jp.fit(fit.model, simulated(seed), **options).parameters for seed in range(1, 41)]
    truth = pd.Series(TRUTH)[tables[0].index]
    assert list(truth.filter(like="transitions").index) == list(truth.index[1:])
    z = np.array([(x["estimate"] - truth) / x["standard_error"] for x in tables])
    assert (abs(z[:, 1:]) < 1.96).mean() > 0.88
    assert (abs(z[:, 1:].mean(axis=0)) < 3 * z[:, 1:].std(axis=0) / np.sqrt(len(z))).all()
    assert 0.7 < z[:, 1:].std() < 1.3


def test_a_state_need_not_be_counted_if_a_sum_implies_it(fit):
    data = simulated(0)
    ill = data["ill"].population.query("year in (2000, 2003)")
    options = {"optimizer": "gauss-newton", "freeze": "mortality.well"}
    sparse = jp.fit(fit.model, {STATES: data["total"], "ill": jp.Data(ill)}, **options)
    np.testing.assert_allclose(sparse.start.counts, fit.start.counts, rtol=1e-9)
    assert set(sparse.to_frame()["state"]) == {"total", "ill"}
    np.testing.assert_allclose(sparse.latest.counts.sum(0), fit.latest.counts.sum(0), atol=1e-6)
    gaps = sparse.parameters["estimate"] - pd.Series(TRUTH)[sparse.parameters.index]
    assert (gaps.abs() < 3 * sparse.parameters["standard_error"]).all()


def test_a_total_is_not_counted_beside_its_states(fit):
    assert set(fit.to_frame()["state"]) == set(STATES)
    assert set(fit.to_frame("deaths")["state"]) == {"total"}
    rates = fit.rates().query("state == 'well' and rate == 'to ill' and age == 30")
    np.testing.assert_allclose(rates["value"], fit.model.transitions.well.ill.level, rtol=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [(["total"], "At no date are all of well, ill counted"), (["well"], "At no date")],
)
def test_counts_that_cannot_start_the_states_are_refused(keys, message):
    with pytest.raises(jp.InputError, match=message):
        jp.fit(MODEL, {key: simulated(0)[key] for key in keys})


def test_the_forecast_a_scenario_and_the_report_follow(fit, tmp_path):
    fit.save(tmp_path / "fit")
    (tmp_path / "cure.toml").write_text('[[change]]\nrate="transitions"\nstate="well"\nscale=0')
    out, scenario = tmp_path / "f.csv", f"--scenario={tmp_path / 'cure.toml'}"
    command = "forecast", str(tmp_path / "fit"), "--to=2011", "--draws=20", f"--out={out}"
    with pytest.raises(SystemExit, match="0"):
        main([*command, scenario])
    ill = pd.read_csv(tmp_path / "f_indicators.csv").query(
        "state == 'ill' and indicator == 'total'"
    )
    leaving = fit.model.mortality.ill.level + fit.model.transitions.ill.well.level
    expected = fit.latest.counts[1].sum() * np.exp(-leaving * np.arange(6))
    np.testing.assert_allclose(ill["value"], expected, rtol=1e-3)
    assert ill["lower_80"].iloc[-1] < ill["value"].iloc[-1] < ill["upper_80"].iloc[-1]
    moves = pd.read_csv(tmp_path / "f_moves.csv")
    assert set(zip(moves["state"], moves["to"], strict=True)) == {("ill", "well")}
    page = (tmp_path / "fit" / "report.html").read_text("utf-8")
    assert "The states" in page and "From well to ill" in page


def test_each_states_sensitivity_adds_up_to_that_of_its_parameter(fit):
    def survivors(model):
        return jp.solve(model, fit.latest, 2009).total[-1]

    cells = jp.rate_sensitivity(survivors, fit.model, fit.latest, 2009)
    summed = cells.query("state == 'ill' and rate == 'mortality'")["gradient"].sum()
    whole = jp.sensitivity(survivors, fit.model).loc["mortality.ill.level", "gradient"]
    assert summed == pytest.approx(whole, rel=1e-9)


def test_the_default_model_of_a_cantons_nationalities(tmp_path):
    counts, out = Path(jp.__file__).parent / "data/aargau/population.csv", tmp_path / "f.csv"
    for command in (
        ["fit", f"--population={counts}", "--states=nationality", f"--out={tmp_path / 'fit'}"],
        ["forecast", str(tmp_path / "fit"), "--to=2026", "--draws=0", f"--out={out}"],
    ):
        with pytest.raises(SystemExit, match="0"):
            main(command)
    assert json.loads((tmp_path / "fit" / "summary.json").read_text())["relative_error"] < 0.02
    for name in ("fit/fitted.csv", "fit/fitted_components.csv", "f.csv", "f_indicators.csv"):
        assert set(pd.read_csv(tmp_path / name)["state"]) == {"swiss", "foreign"}
    summed = pd.read_csv(out).groupby(["year", "sex", "age"])["value"].sum()
    np.testing.assert_allclose(summed, pd.read_csv(tmp_path / "f_total.csv")["value"], rtol=1e-9)


def test_levels_of_schooling_need_transitions(outside_data):
    table = pd.read_csv(outside_data / "states" / "education.csv.gz")
    table = table.query("place in ('Albania', 'Kenya') and year > 2005")
    levels = jp.read_places(table, by="education", place="Albania")
    with pytest.raises(jp.InputError, match="has nobody under 15, so it needs transitions"):
        jp.fit_jointly(levels, states=True)
