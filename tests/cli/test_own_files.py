"""No command replaces a file of the user's that `--out` does not name."""

from pathlib import Path

import pytest
from batches.towns import town

MODEL = """optimizer = "gauss-newton"
mortality = {law = "gompertz"}
births = {law = "crude"}
migration = {law = "none"}
"""
DATA = "--population people.csv --model model.toml"
FIT, BY = f"fit {DATA} --out out", f"fit {DATA} --by region --out out"
BACKTEST = f"backtest {DATA} --horizon 1 --origins 2003 --draws 0 --out out"
FORECAST = "forecast out --to 2008 --draws 0 --out out/next.csv"
SCENARIO = f"{FORECAST} --scenario worse.toml"
OF_A_FIT = ["fit.json", "fit.npz", "fitted.csv", "rates.csv", "summary.json", "report.html"]
OWN = b"year,sex,age,age_end,value\n2000,female,0,1,0.004\n"


@pytest.fixture
def run(jaxpop, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.toml").write_text(MODEL)
    Path("worse.toml").write_text('[[change]]\nrate = "mortality"\nscale = 1.1')
    town(0.01, 1).population.assign(region="Ås").to_csv("people.csv", index=False)
    Path("out").mkdir()
    return lambda command: jaxpop(*command.split())


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def assert_refused(run, command, name):
    before = contents()
    outcome = run(command)
    assert (outcome.code, f"{Path('out', name)} would be replaced" in outcome.err) == (2, True)
    assert contents() == before


@pytest.mark.parametrize(
    ("command", "names"),
    [
        (FIT, OF_A_FIT),
        ("demo --out out", [*OF_A_FIT, "forecast.csv", "forecast_indicators.csv"]),
        (BY, ["places.json", "places.csv", "fitted.csv"]),
        (BACKTEST, ["by_horizon.csv", "by_age.csv", "by_origin.csv", "cells.csv", "totals.csv"]),
        (SCENARIO, ["next_indicators.csv", "next_difference.csv"]),
    ],
)
def test_a_users_own_file_is_refused_and_kept(run, command, names):
    for name in names:
        Path("out", name).write_bytes(OWN)
        assert_refused(run, command, name)
        Path("out", name).unlink()


@pytest.mark.parametrize("commands", [[FIT, SCENARIO], [BY, SCENARIO], [BACKTEST]])
def test_every_command_replaces_its_own_outputs_beside_a_users_notes(run, commands):
    Path("out/notes.csv").write_bytes(OWN)
    assert [run(command).code for command in commands * 2] == [0, 0] * len(commands)
    assert Path("out/notes.csv").read_bytes() == OWN


@pytest.mark.parametrize(("command", "name"), [(FIT, "fit.json"), (BY, "places.json")])
def test_fitting_again_mends_a_damaged_fit(run, command, name):
    assert run(command).code == 0
    Path("out", name).write_text("")
    assert [run(again).code for again in (FORECAST, command, FORECAST)] == [2, 0, 0]


def test_a_forecast_keeps_a_report_that_the_user_wrote(run):
    run(FIT)
    assert "report.html" in run(FORECAST).out
    Path("out/report.html").write_bytes(OWN)
    outcome = run(FORECAST)
    assert (outcome.code, "report was not updated" in outcome.err) == (0, True)
    assert Path("out/report.html").read_bytes() == OWN


def test_the_fits_of_many_places_and_a_folder_named_like_their_scratch_are_kept(run):
    run(BY)
    Path("out/next.csv.partial").mkdir()
    Path("out/next.csv.partial/mine.csv").write_bytes(OWN)
    assert_refused(run, FORECAST, "next.csv.partial")
    before, saved = contents(), next(Path("out").glob("places/*/fit.json"))
    assert "fits of many places" in run(FIT).err
    assert "part of the saved fits" in run(f"forecast out --to 2008 --out {saved}").err
    assert contents() == before


@pytest.mark.parametrize(
    ("step", "command", "words"),
    [
        ("1e-9", FIT, "Use a longer step"),
        ("1e-9", BY, "Use a longer step"),
        ("1e-9", BACKTEST, "Use a longer step"),
        ("1e-4", FIT, "longer step"),
        ("1e15", FIT, "step"),
        ("1", f"{FORECAST} --to 99999999999", "a forecast ends in a year from"),
        ("1", f"{FORECAST} --draws 99999999999", "Ask for fewer"),
        ("1", f"{BACKTEST} --draws 99999999999", "Ask for fewer"),
    ],
)
def test_an_absurd_size_is_bad_input(run, step, command, words):
    if command.startswith("forecast"):
        run(FIT)
    Path("model.toml").write_text(f"step = {step}\n{MODEL}")
    outcome = run(command)
    assert (outcome.code, words in outcome.err) == (2, True), outcome.err


@pytest.mark.parametrize("command", ["--help", "fit --help", "forecast --help"])
def test_help_shows_no_value_for_a_flag(run, command):
    outcome = run(command)
    assert (outcome.code, "Show this message" in outcome.out) == (0, True)
    assert "bool" not in outcome.out.lower()
