"""Every feature, with one population, with places fitted apart, and with places fitted jointly."""

import pickle

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from places import county

import jaxpop as jp
from jaxpop.cli import main

NAMES, END, DRAWS = ("Campus", "Coast"), 2020, 25
FLAGS = {"one": "--place Coast", "apart": "--by place", "joint": "--by place --joint"}


@pytest.fixture(scope="module", params=FLAGS)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def fitted(kind, tables, joint):
    places = {name: data for name, data in county.places(tables).items() if name in NAMES}
    if kind == "joint":
        return joint
    return jp.fit(places["Coast"]) if kind == "one" else jp.fit_places(places)


@pytest.fixture(scope="module")
def plain(fitted):
    return jp.forecast(fitted, END, draws=DRAWS)


def coast(result):
    return result if isinstance(result, jp.Forecast | jp.Fit) else result["Coast"]


def last(result, name):
    return coast(result).indicators().query("indicator == @name")["value"].iloc[-1]


def with_gradients(kind, result):
    """What has a model, and the function that picks the Coast from its people."""
    if kind == "joint":
        return result, lambda people: people[county.NAMES.index("Coast")].sum()
    return coast(result), lambda people: people.sum()


def test_a_forecast_has_one_table_and_survives_a_pickle(kind, plain):
    table = plain.to_frame()
    assert ("place" in table) == (kind != "one")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(plain)).to_frame(), table)


def test_settings_change_it(fitted, plain):
    lively = jp.ForecastSettings(elderly_decline=0.05, local_pattern_reversion=1.0)
    changed = jp.forecast(fitted, END, draws=0, settings=lively)
    assert last(changed, "life_expectancy") > last(plain, "life_expectancy") + 0.1
    assert last(changed, "net_migration") != pytest.approx(last(plain, "net_migration"), rel=0.005)


def test_a_control_is_met_in_every_draw(fitted, plain):
    wanted = 1.1 * last(plain, "total")
    control = pd.DataFrame({"place": ["Coast"], "year": [END], "value": [wanted]})
    held = coast(jp.forecast(fitted, END, draws=3, control=control))
    np.testing.assert_allclose(held.indicator_draws["total"][:, -1], wanted, rtol=1e-6)
    assert held.indicator_draws["control_migration"].sum() > 0


def test_a_scenario_for_the_place_reaches_its_life_table(kind, fitted, plain):
    scenario = jp.Scenario(jp.Change("mortality", scale=2.0, place="Coast"))
    changed = jp.forecast(fitted, END, draws=0, scenario=scenario)
    before, after = (jp.life_tables(x, year=2015, draws=0) for x in (plain, changed))
    ratio = (after["mx"] / before["mx"])[after["age"] == 70]
    own = ratio if kind == "one" else ratio[after["place"] == "Coast"]
    np.testing.assert_allclose(own, 2.0, rtol=1e-3)
    if kind == "joint":
        share = plain["Coast"].solution.deaths[5, :, 70] / plain.total.solution.deaths[5, :, 70]
        np.testing.assert_allclose(ratio[after["place"] == "total"], 1 + share, rtol=0.02)


def test_the_central_path_is_the_forecast_and_has_gradients(kind, fitted, plain):
    fit, pick = with_gradients(kind, fitted)

    def people(model):
        return pick(fit.central_path(model, END).population[-1])

    assert people(fit.model) == pytest.approx(last(plain, "total"), rel=1e-9)
    table = jp.sensitivity(people, fit.model)
    assert (table.filter(like="mortality", axis=0)["gradient"] < 0).any()
    if kind == "joint":

        def nudged(step):
            fertility = fit.model.places.fertility.at[county.NAMES.index("Coast")].add(step)
            return people(eqx.tree_at(lambda model: model.places.fertility, fit.model, fertility))

        slope = table.loc[f"places.fertility[{county.NAMES.index('Coast')}]", "gradient"]
        assert slope == pytest.approx(float(nudged(1e-4) - nudged(-1e-4)) / 2e-4, rel=1e-4)
        assert slope > 0


def test_the_fit_is_at_the_top_of_its_density(kind, fitted):
    fit = with_gradients(kind, fitted)[0]
    top = fit.log_density(fit.model)
    for factor in (0.98, 1.02):
        where = (
            (lambda m: m.places.migration)
            if kind == "joint"
            else (lambda m: m.migration_rate.female.profile)
        )
        assert fit.log_density(eqx.tree_at(where, fit.model, factor * where(fit.model))) < top


def test_seek_finds_the_migrants_that_pupils_need(kind, plain):
    future, pick = with_gradients(kind, plain)
    pupils, place = jp.Derived("6-15"), "Coast" if kind == "joint" else None

    def output(model):
        return pick(pupils(jp.solve(model, future.start, END))[-1])

    now = float(coast(plain).derive(pupils=pupils)._indicators["pupils"][-1])
    assert output(future.model) == pytest.approx(now)
    change = jp.Change("migration", shift=10.0, place=place)
    goal = jp.seek(output, future.model, future.start, change, target=1.1 * now)
    assert goal.met and goal.amounts[0] > 0
    by_rate = jp.rate_sensitivity(output, future.model, future.start, END)
    assert by_rate.query("rate == 'fertility'")["elasticity"].sum() == pytest.approx(0.4, abs=0.1)


def test_a_backtest_scores_settings_and_indicators(kind, tables):
    own = {name: x.query("place in @NAMES") for name, x in tables.items() if name != "moves"}
    places = jp.read_places(**own, by="place")
    options = {"origins": [2010], "draws": 0, "indicators": ["deaths", "births"]}
    options["derive"] = {"pupils": "6-15"}

    def scored(**more):
        if kind == "one":
            return jp.backtest(places["Coast"], 5, **options, **more).indicators
        found = jp.backtest_places(places, 5, joint=kind == "joint", **options, **more)
        return found.indicators.query("place == 'Coast'")

    rows = scored().query("method == 'jaxpop' and horizon == 5").set_index("indicator")
    counted = tables["population"].query("place == 'Coast' and year == 2015 and 6 <= age <= 15")
    assert rows.loc["pupils", "observed"] == pytest.approx(counted["value"].sum())
    born = tables["births"].query("place == 'Coast' and year == 2015")["value"].sum()
    assert rows.loc["births", "observed"] == born
    np.testing.assert_allclose(rows["value"], rows["observed"], rtol=0.2)
    other = scored(settings=jp.ForecastSettings(elderly_decline=0.08))
    other = other.query("method == 'jaxpop' and horizon == 5").set_index("indicator")
    assert other.loc["deaths", "value"] < 0.97 * rows.loc["deaths", "value"]


def test_the_commands_take_a_model_a_census_and_a_control(kind, tables, tmp_path, monkeypatch):
    def run(command):
        with pytest.raises(SystemExit) as stopped:
            main(command.split())
        assert not stopped.value.code

    monkeypatch.chdir(tmp_path)
    people = tables["population"].query("place in @NAMES and year in (2000, 2010, 2020)")
    people.to_csv("people.csv", index=False)
    (tmp_path / "model.toml").write_text('[mortality]\nlaw = "gompertz"\n')
    (tmp_path / "control.csv").write_text("place,year,value\nCoast,2015,21000\n")
    flags = f"--population people.csv {FLAGS[kind]} --census --model model.toml"
    run(f"fit {flags} --years 2000:2010 --out fit")
    run("forecast fit --to 2015 --draws 0 --control control.csv --out next.csv")
    table = pd.read_csv("next.csv").query("year == 2015")
    table = table if kind == "one" else table.query("place == 'Coast'")
    assert table["value"].sum() == pytest.approx(21000)
    saved = jp.load(next(tmp_path.glob("fit/**/fit.json")))
    whole = saved.whole if kind == "joint" else saved
    assert "Gompertz" in repr(whole.model.mortality) and "expected" in whole.to_frame()
    run(f"backtest {flags} --origins 2010 --draws 0 --derive old=80+ --out test")
    assert set(pd.read_csv("test/by_indicator.csv")["method"]) == {"jaxpop", "last", "ratios_5"}
