"""Joint fits and forecasts of a county whose truth is known, in Python and on the command line."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from places import county
from report.test_browser import CHROMIUM, QUIET

import jaxpop as jp
from jaxpop.cli import main
from jaxpop.fitting.joint.pooling import _bounded
from jaxpop.fitting.joint.saving import FORMAT_VERSION

HERE = Path(__file__).parent


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command):
        with pytest.raises(SystemExit) as stopped:
            main(command.split())
        return stopped.value.code, "".join(capsys.readouterr())

    return run


def totals(future):
    return np.asarray(future.solution.total)


def test_each_place_shows_its_own_rates_as_far_as_it_is_large(joint):
    own = joint.deviations().set_index("place")
    assert joint.converged
    assert joint.warnings == ()
    fertility, mortality = (own[x] / own.loc["City", x] for x in ("fertility", "mortality"))
    assert fertility[["Campus", "Ås"]].tolist() == pytest.approx([0.7, 1.3], rel=0.12)
    assert mortality["Coast"] == pytest.approx(1.35, rel=0.08)
    assert own.loc["Hamlet", "own_weight"] < own.loc["Ås", "own_weight"] < own["own_weight"]["City"]
    assert own["kind_1"].abs().idxmax() == "Campus"


def test_the_forecast_finds_what_happened(futures, tables):
    outcome, held = tables["population"].query("year == 2020"), []
    for name, future in futures.items():
        counted = outcome.loc[outcome["place"] == name, "value"].to_numpy()
        last = future.to_frame().query("year == 2020")
        held.append((last["lower_80"] - 0.5 <= counted) & (counted <= last["upper_80"] + 0.5))
        if name in county.NAMES[:3]:
            assert np.abs(last["value"] - counted).sum() < 0.09 * counted.sum()
    assert 0.75 < np.mean(held) < 0.97


def test_every_draw_adds_up_and_keeps_its_accounts(futures, joint):
    total = futures.total
    np.testing.assert_allclose(sum(x.draws for x in futures.values()), total.draws, rtol=1e-9)
    alone = jp.forecast(joint.whole, 2020, draws=0)
    np.testing.assert_allclose(totals(total), totals(alone), rtol=1e-3)
    for future in (total, futures["Vik"]):
        each = future.indicator_draws
        change = each["births"] - each["deaths"] + each["net_migration"]
        np.testing.assert_allclose(np.diff(each["total"]), change[:, :-1], atol=0.05)
    # A village shares the nation's luck, and has much of its own.
    ends = [x.indicator_draws["total"][:, -1] for x in (total, futures["Vik"])]
    assert 0 < np.corrcoef(ends)[0, 1] < 0.9
    assert futures["Vik"].grouped_draws.shape == (60, 11, 202)


def test_counted_moves_go_on(futures, tables):
    found = futures.moves().query("year == 2010").set_index(["place", "to"])["value"]
    counted = tables["moves"].query("2009 <= year <= 2011").groupby(["place", "to"])["value"].mean()
    large = counted[counted > 200]
    np.testing.assert_allclose(found[large.index], large, rtol=0.12)


def test_a_control_is_met_in_every_draw_by_migration(joint, futures):
    wanted = 1.05 * totals(futures.total)[-1], 1.3 * totals(futures["Vik"])[5]
    control = pd.DataFrame({"place": ["total", "vik"], "year": [2020, 2015], "value": wanted})
    held = jp.forecast_places(joint, 2020, draws=5, control=control)
    np.testing.assert_allclose(held.total.indicator_draws["total"][:, -1], wanted[0], rtol=1e-6)
    np.testing.assert_allclose(held["Vik"].indicator_draws["total"][:, 5], wanted[1], rtol=1e-6)
    added = held["Vik"].indicators().query("indicator == 'control_migration' and year < 2015")
    assert added["value"].sum() == pytest.approx(wanted[1] * 0.3 / 1.3, rel=0.2)
    with pytest.raises(jp.InputError, match="units"):
        jp.forecast_places(joint, 2020, draws=0, control=control.assign(value=[300.0, 2000.0]))


def test_a_scenario_changes_the_place_that_it_names(joint, futures):
    def births(forecasts, place):
        return float(forecasts[place].solution.births[0].sum())

    change = jp.Change("fertility", scale=0.5, place="Coast")
    changed = jp.forecast_places(joint, 2020, draws=0, scenario=jp.Scenario([change]))
    assert births(changed, "Coast") == pytest.approx(births(futures, "Coast") / 2, rel=1e-3)
    assert births(changed, "City") == pytest.approx(births(futures, "City"))
    with pytest.raises(jp.InputError, match='no place "Cost"'):
        jp.forecast_places(
            joint, 2020, scenario=jp.Scenario([jp.Change("fertility", scale=2, place="Cost")])
        )


def test_places_that_never_change_stay():
    fit = jp.fit_jointly(jp.read_places(HERE / "steady.csv.gz", by="place"))
    for future in jp.forecast_places(fit, 2030, draws=0).values():
        now, then = (
            future.to_frame().query("year in (2020, 2030)")["value"].to_numpy().reshape(2, -1)
        )
        assert np.abs(then - now).sum() < 0.02 * now.sum()


def test_a_saved_fit_gives_the_same_draws_and_damage_is_named(joint, futures, tmp_path):
    joint.save(tmp_path)
    again = jp.forecast_places(jp.load(tmp_path), 2020, draws=3)
    np.testing.assert_allclose(again["Ås"].draws, futures["Ås"].draws[:3], atol=1e-4)
    header = tmp_path / "joint.json"
    header.write_text(header.read_text("utf-8").replace('_version": 2', '_version": 7'), "utf-8")
    with pytest.raises(jp.InputError, match="version 7"):
        jp.load(tmp_path)


def test_from_files_with_a_bad_place_to_districts(run, tables):
    people = tables["population"].query("year <= 2010")
    broken = people.query("place == 'Vik'").assign(place="Broken", value=-1)
    pd.concat([people, broken]).to_csv("people.csv", index=False)
    tables["deaths"].to_csv("deaths.csv", index=False)
    tables["births"].groupby("year", as_index=False)["value"].sum().to_csv(
        "births.csv", index=False
    )
    tables["moves"].to_csv("moves.csv", index=False)
    Path("districts.csv").write_text(
        "place,district\nVik,West\nCoast,West\nCity,East\nBroken,East\n"
    )
    files = "--population people.csv --deaths deaths.csv --births births.csv --moves moves.csv"
    code, said = run(f"fit {files} --by place --joint --out fit")
    assert (code, "Broken: people.csv" in said, "births of all places" in said) == (3, True, True)
    assert list(json.loads(Path("fit/summary.json").read_text("utf-8"))["left_out"]) == ["Broken"]
    outcomes = pd.read_csv("fit/places.csv")
    assert outcomes["status"].tolist() == ["converged"] * 8 + ["failed"]
    assert "'=1+1" in outcomes["place"].tolist()

    command = "forecast fit --to 2020 --draws 20 --groups districts.csv --derive pupils=6-15"
    assert run(f"{command} --out next.csv")[0] == 3
    each, total, groups = (pd.read_csv(f"next{x}.csv") for x in ("", "_total", "_groups"))
    keys = ["year", "sex", "age"]
    np.testing.assert_allclose(each.groupby(keys)["value"].sum(), total["value"])
    west = each.query("place in ('Vik', 'Coast')").groupby(keys)["value"].sum()
    np.testing.assert_allclose(west, groups.query("group == 'West'")["value"])
    assert set(total["missing_places"]) == {"Broken"}
    assert groups.groupby("group")["missing_places"].count().to_dict() == {"East": 2222, "West": 0}
    assert "pupils" in set(pd.read_csv("next_groups_indicators.csv")["indicator"])
    assert len(pd.read_csv("next_moves.csv")) > 400

    assert run("lifetable fit --place coast --period 2009 --age 0 --draws 25 --out e0.csv")[0] == 0
    whole = jp.life_tables(jp.load("fit").whole, year=2009, age=0, draws=0)
    assert (whole["ex"] - pd.read_csv("e0.csv")["ex"]).between(1, 4).all()

    Path("mine_total.csv").write_text("mine")
    for refused, words in {
        "forecast fit --to 2020 --out mine.csv": "would be replaced",
        "forecast fit --to 2020 --out fit/joint.json": "part of the saved fit",
        "fit --population people.csv --place Vik --out fit": "holds a joint fit",
        "fit --population people.csv --joint --out other": "needs --by",
        "fit --population people.csv --by place --moves moves.csv --out other": "needs --by",
        "forecast . --to 2020 --groups districts.csv --out other.csv": "--joint",
    }.items():
        code, said = run(refused)
        assert (code, words in said) == (2, True), said


def test_a_backtest_has_the_planners_measures(run, tables, futures):
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    files = " ".join(f"--{name} {name}.csv" for name in tables)
    assert run(f"backtest {files} --by place --joint --origins 2010 --draws 20 --out test")[0] == 0
    found = pd.read_csv("test/by_horizon.csv").query("horizon == 10").set_index("method")
    counted = tables["population"].query("year == 2020").groupby("place")["value"].sum()
    missed = np.array([totals(future)[-1] / counted[name] - 1 for name, future in futures.items()])
    expected = np.abs(missed).mean(), np.median(np.abs(missed)), missed.mean()
    assert found.loc["jaxpop", ["mape", "median_ape", "bias"]].tolist() == pytest.approx(expected)
    assert (len(found), found["error"].idxmin()) == (7, "jaxpop")
    assert pd.read_csv("test/by_size.csv")["size"].nunique() == 4


@pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
def test_the_report_sorts_finds_and_shows_places(joint, futures, tmp_path):
    from playwright.sync_api import sync_playwright

    jp.write_report(joint, tmp_path / "report.html", futures)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page()
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "report.html").as_uri())
        names = page.locator("#places tbody:visible bdi")
        assert names.first.inner_text() == "City"
        assert sorted(names.all_inner_texts()) == sorted(county.NAMES)
        page.get_by_role("button", name="People, 2020").click()
        assert names.last.inner_text() == "Hamlet"
        page.get_by_role("button", name="People, 2020").click()
        assert names.first.inner_text() == "Hamlet"
        page.set_viewport_size({"width": 1200, "height": 740})
        assert page.locator("#places .scroll").evaluate("x => x.scrollWidth <= x.clientWidth")
        page.get_by_label("Find a place").fill("ham")
        assert names.all_inner_texts() == ["Hamlet"]
        names.first.click()
        assert page.locator("article:target h2 bdi").inner_text() == "Hamlet"
        assert page.locator("article:target svg").count() == 3
        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert errors == []


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_joint_fit_opens_and_forecasts(tmp_path, version):
    folder = shutil.copytree(HERE.parent / f"surface/fits/joint-v{version}", tmp_path / "fit")
    fit, written = jp.load(folder), pd.read_csv(folder / "totals.csv")
    np.testing.assert_allclose(fit.to_frame().groupby("place")["fitted"].sum(), written["total"])
    total = totals(jp.forecast_places(fit, 2027, draws=0).total)
    assert total[1] / total[0] == pytest.approx(1.005, abs=0.01)


def test_draws_that_are_kept_in_the_groups_of_the_counts_have_the_same_groups(monkeypatch):
    counts = county.simulate()["population"].query("year <= 2010 and place in ('City', 'Vik')")
    counts = counts.assign(age=counts["age"].clip(upper=80) // 5 * 5)
    counts = counts.groupby(["place", "year", "sex", "age"], as_index=False)["value"].sum()
    fit = jp.fit_jointly(jp.read_places(counts, by="place"))
    exact = jp.forecast(fit, 2015, draws=5)
    monkeypatch.setattr("jaxpop.forecasting.joint.futures._MOST_BY_CELL", 0)
    coarse = jp.forecast(fit, 2015, draws=5)
    assert coarse._source.store.shape[-1] < exact._source.store.shape[-1] / 4
    for found, wanted in ((coarse["Vik"], exact["Vik"]), (coarse.total, exact.total)):
        np.testing.assert_allclose(found.grouped_draws, wanted.grouped_draws, rtol=1e-5)
        births = (one.indicator_draws["births"] for one in (found, wanted))
        np.testing.assert_allclose(*births)
    assert "kept in the age groups" in coarse.total.notes[-1]


def test_an_expansion_that_is_blind_to_its_gradient_promises_no_negative_deviance():
    rng, vague = np.random.default_rng(0), 1e-6 * np.eye(5)
    jacobian, misses = rng.normal(size=(2, 3, 5)), rng.normal(size=(2, 3))
    cost, information = (misses**2).sum(axis=1) / 2, jacobian.mT @ jacobian
    gradient = np.einsum("pri,pr->pi", jacobian, misses) + np.outer([0, 0.1], np.ones(5))
    found = _bounded(cost, gradient, information, vague)
    np.testing.assert_array_equal(found[0], information[0])
    promised = gradient[1] @ np.linalg.solve(found[1] + vague, gradient[1]) / 2
    assert promised == pytest.approx(cost[1], abs=0.05)


def test_what_a_report_keeps_of_a_place_holds_none_of_its_draws(futures):
    own = futures[next(iter(futures))]
    assert len(own.draws)
    assert all(values.base is None for values in own._indicators.values())


def test_the_bounds_are_the_quantiles_of_the_draws(futures):
    for future in (next(iter(futures.values())), futures.total):
        table = future.to_frame()
        wanted = np.quantile(future.grouped_draws, 0.9, axis=0).ravel()
        wanted = np.maximum(wanted, table["value"])
        np.testing.assert_allclose(table["upper_80"], wanted, rtol=1e-6, atol=1e-6)
