import pandas as pd
import pytest

import jaxpop as jp
from jaxpop.data import write_csv


@pytest.fixture
def saved(denmark_fit, tmp_path):
    denmark_fit.save(tmp_path / "fit")
    return tmp_path / "fit"


def test_a_scenario_is_written_with_its_difference_and_drawn_in_the_report(jaxpop, saved, tmp_path):
    out = tmp_path / "out" / "low.csv"
    outcome = jaxpop("forecast", saved, to=2020, draws=0, scenario="fertility-decline", out=out)
    assert outcome.code == 0
    names = ["low.csv", "low_difference.csv", "low_indicators.csv"]
    assert sorted(path.name for path in out.parent.iterdir()) == names
    difference = pd.read_csv(out.with_name(names[1])).set_index(["indicator", "year"])["value"]
    assert difference["total", 2020] < difference["total", 2010] == 0
    assert "decline" in (saved / "report.html").read_text("utf-8")


def test_a_report_that_cannot_be_written_costs_only_the_report(jaxpop, saved, tmp_path):
    (saved / "report.html").mkdir()
    outcome = jaxpop("forecast", saved, to=2020, draws=0, out=tmp_path / "future.csv")
    assert outcome.code == 0
    assert "report was not updated" in outcome.err
    assert pd.read_csv(tmp_path / "future.csv")["year"].max() == 2020


def test_a_forecast_never_overwrites_its_fit(jaxpop, saved):
    before = (saved / "fit.json").read_bytes()
    outcome = jaxpop("forecast", saved, to=2020, out=saved / "fit.json")
    assert outcome.code == 2
    assert (saved / "fit.json").read_bytes() == before


def test_backtest_writes_its_scores_beside_the_baselines(jaxpop, tmp_path):
    files = {}
    for name, table in jp.datasets.denmark().between(1990, 2010).tables().items():
        write_csv(table, files.setdefault(name, tmp_path / f"{name}.csv"))
    outcome = jaxpop("backtest", horizon=10, draws=50, out=tmp_path / "out", **files)
    assert outcome.code == 0
    assert "from 2000" in outcome.out
    scores = pd.read_csv(tmp_path / "out" / "by_horizon.csv").set_index(["method", "horizon"])
    assert len(scores) == 5 * 10
    assert 0 < scores["relative_error"]["jaxpop", 1] < scores["relative_error"]["jaxpop", 10] < 0.1
    refused = jaxpop("backtest", origins="2000-2005", out=tmp_path / "out", **files)
    assert refused.code == 2
    assert "2000-2005" in refused.err
