"""Given paths of the rates, against the figures given, straight lines and plain life tables."""

import numpy as np
import pandas as pd
import pytest

import jaxpop as jp

LIVES = pd.DataFrame({"year": 2020, "sex": ["female", "male"], "value": [85.0, 79.0]})
ADOPTED = {
    "total_fertility": {2015: 1.5, 2025: 1.7},
    "life_expectancy": LIVES,
    "net_migration": {2014: -5000},
}
MET = ("total_fertility", "life_expectancy_female", "life_expectancy_male", "net_migration")


def values(future):
    return future.indicators().pivot(index="year", columns="indicator", values="value")


@pytest.fixture(scope="module")
def adopted(denmark_fit):
    return jp.forecast(denmark_fit, 2030, draws=25, assume=ADOPTED)


def test_the_path_runs_straight_from_the_last_fitted_year_and_then_holds(denmark_fit, adopted):
    found, years = values(adopted), adopted.time
    children = jp.indicators.total_fertility(denmark_fit.model, 2009.5)
    women = jp.indicators.life_expectancy(denmark_fit.model, 2009.5, sex="female")
    moved = denmark_fit.components()["net_migration"].iloc[-1]
    for name, given, path in (
        ("total_fertility", [2009, 2015, 2025], [children, 1.5, 1.7]),
        ("life_expectancy_female", [2009, 2020], [women, 85]),
        ("net_migration", [2009, 2014], [moved, -5000]),
    ):
        np.testing.assert_allclose(found[name], np.interp(years, given, path), rtol=1e-3)
    np.testing.assert_allclose(found.loc[2020:, "life_expectancy_male"], 79, rtol=2e-5)
    flows = found["births"] - found["deaths"] + found["net_migration"]
    np.testing.assert_allclose(np.diff(found["total"]), flows[:-1], atol=1e-5)


def test_draws_vary_around_the_path_unless_it_is_fixed(denmark_fit, adopted):
    fixed = jp.forecast(denmark_fit, 2030, draws=25, assume=ADOPTED, fixed=list(ADOPTED))
    for name in MET:
        draws, path = adopted.indicator_draws[name][:, 5:], values(adopted)[name].to_numpy()
        assert np.abs(np.median(draws, axis=0) - path[5:]).max() < draws.std(axis=0).max()
        assert draws.std(axis=0).min() > 0.003 * abs(path[-1])
        np.testing.assert_allclose(fixed.indicator_draws[name], np.tile(path, (25, 1)), rtol=1e-5)


def test_life_tables_hold_the_path_beyond_the_forecast(adopted):
    tables = jp.life_tables(adopted, year=[2020, 2034], age=0, draws=0)
    np.testing.assert_allclose(tables["ex"], [85, 79, 85, 79], rtol=1e-4)


def test_a_variant_changes_what_was_adopted(denmark_fit, adopted, tmp_path):
    LIVES.to_csv(tmp_path / "lives.csv", index=False)
    (tmp_path / "plan.toml").write_text(
        '[assume]\nlife_expectancy = "lives.csv"\ntotal_fertility = { 2015 = 1.5, 2025 = 1.7 }\n'
        '[[change]]\nrate = "total_fertility"\nshift = 0.2\n'
        '[[change]]\nrate = "migration"\nshift = 1000\n'
    )
    own = {"total_fertility": {2015: 3.0}, "net_migration": ADOPTED["net_migration"]}
    plan = jp.Scenario.read(tmp_path / "plan.toml")
    gap = values(jp.forecast(denmark_fit, 2030, draws=0, assume=own, scenario=plan)) - values(
        adopted
    )
    np.testing.assert_allclose(gap["total_fertility"], 0.2, atol=1e-4)
    np.testing.assert_allclose(gap["life_expectancy_male"], 0, atol=1e-3)
    assert gap["net_migration"].iloc[0] == pytest.approx(1000, rel=0.1)


def test_whole_schedules_are_met_in_their_own_groups(denmark_fit):
    ages = np.r_[0, 1, 5:90:5]
    deaths = pd.DataFrame({"year": 2015, "age": ages, "value": 4e-4 + 2e-5 * np.exp(0.1 * ages)})
    single = pd.DataFrame({"year": 2015, "age": range(111), "value": 3e-5 * 1.1 ** np.arange(111)})
    deaths = pd.concat([deaths.assign(sex="female"), single.assign(sex="male")])
    deaths["age_end"] = deaths.groupby("sex")["age"].shift(-1).fillna(np.inf).to_numpy()
    births = pd.DataFrame({"year": 2015, "age": [20, 25, 30], "value": [0.2, 0.1, 0.05]})
    births["age_end"] = births["age"] + 5
    future = jp.forecast(
        denmark_fit, 2030, draws=0, assume={"mortality": deaths, "fertility": births}
    )
    for sex, abridge, rows in (("female", True, 18), ("male", False, 90)):
        table = jp.life_tables(future, year=2020, abridge=abridge, draws=0).query(f"sex == {sex!r}")
        given = deaths.query(f"sex == {sex!r}")["value"]
        np.testing.assert_allclose(table["mx"][:rows], given[:rows], rtol=1e-3)
    np.testing.assert_allclose(values(future).loc[2015:, "total_fertility"], 1.75, rtol=1e-4)
    rates = np.asarray(future.model.fertility(np.arange(15.5, 40), 2020.5)).reshape(5, 5)
    np.testing.assert_allclose(rates.mean(axis=1), [0, 0.2, 0.1, 0.05, 0], atol=1e-5)
    assert np.ptp(rates[1]) > 0.1  # Within a group, the forecast's own pattern stays.


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assume": {"tfr": {2020: 1.5}}}, "what is assumed is one of"),
        ({"assume": {"total_fertility": {2000: 1.5}}}, "no figure for a year after"),
        ({"assume": {"total_fertility": {2020: 15}}}, "15"),
        ({"assume": {"net_migration": {2020: 5e6}}}, "Check its --units"),
        ({"assume": {"dwellings": {2010: 20_000, 2020: 20_000}}}, "as completions"),
        ({"assume": {"dwellings": {2020: 2.9e6}}}, "at the last count too"),
        ({"assume": {"completions": {2011: 400, 2015: 400}}}, "no completions for 2012"),
        ({"assume": {"net_migration": {2020: 0}, "completions": {2011: 9}}}, "Both"),
        ({"fixed": ["total_fertility"]}, "not assumed"),
    ],
)
def test_what_cannot_be_assumed_is_refused(denmark_fit, options, message):
    with pytest.raises(jp.InputError, match=message):
        jp.forecast(denmark_fit, 2030, draws=0, **options)


def test_a_revision_adds_up_and_names_its_cause(denmark_fit, adopted):
    old = jp.forecast(denmark_fit, 2030, draws=0)
    newer = jp.forecast(jp.fit(jp.datasets.denmark().between(2002, 2012)), 2032, draws=0)
    for new in (newer, adopted):
        causes = new.revision(old).pivot(index="year", columns="cause", values="value")
        wanted = (values(new)["total"] - values(old)["total"]).dropna()
        np.testing.assert_allclose(causes.sum(axis=1), wanted, atol=1e-5)
        assert causes.iloc[0].drop("base").abs().max() < 1e-6
    assert causes["base"].abs().max() < 1e-6
    flows = (values(adopted) - values(old)).iloc[0]
    wanted = [flows["births"], flows["net_migration"], -flows["deaths"]]
    np.testing.assert_allclose(causes.iloc[1].drop("base"), wanted, rtol=0.1)
    gap = newer.difference(old).indicators().query("indicator == 'total'")
    np.testing.assert_allclose(gap["value"], newer.revision(old).groupby("year")["value"].sum())
    with pytest.raises(jp.InputError, match="one of the old one's dates"):
        old.revision(newer)


def test_past_components_are_the_counts(denmark_fit):
    table, data = denmark_fit.components(), denmark_fit.data
    for name, kind in (("births",) * 2, ("deaths",) * 2, ("population_at_start", "population")):
        counted = getattr(data, kind).groupby("year")["value"].sum()[:10]
        np.testing.assert_allclose(table[name], counted)
    np.testing.assert_allclose(table["natural_change"] + table["net_migration"], table["change"])
    by_age = denmark_fit.components(by_age=True)
    assert by_age["value"].sum() == pytest.approx(table["net_migration"].mean())
    assert 19 <= by_age.loc[by_age["value"].idxmax(), "age"] <= 27
