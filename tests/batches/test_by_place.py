"""`jaxpop fit --by`, and `forecast` over its folder."""

import json
from pathlib import Path

import pandas as pd
import pytest
from batches.towns import YEARS, town

import jaxpop as jp
from jaxpop.cli import forecast_places, main, places

MODEL = """optimizer = "gauss-newton"
mortality = {law = "gompertz"}
births = {law = "crude"}
migration = {law = "none"}
"""
NAMES = ["Ås", "../ås", "=1+1"]
FIT = "fit --population people.csv --by region --model model.toml --out fits"
FORECAST = "forecast fits --to 2008 --draws 20 --out future.csv"


def write_people(seeds=(1, 2, 3)):
    towns = {name: town(0.01, seed) for name, seed in zip(NAMES, seeds, strict=True)}
    towns["Short"] = town(0.01, years=YEARS[:1])
    tables = [data.population.assign(region=name) for name, data in towns.items()]
    pd.concat(tables).to_csv("people.csv", index=False)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.toml").write_text(MODEL)
    write_people()


@pytest.fixture
def run(capsys):
    def run(command):
        with pytest.raises(SystemExit) as stopped:
            main(command.split())
        return stopped.value.code, capsys.readouterr().err

    return run


@pytest.fixture
def spy(monkeypatch):
    """Count the calls of a function, and press Ctrl-C at one of them."""

    def spy(module, name, stop_at):
        calls, real = [], getattr(module, name)

        def counted(*arguments):
            calls.append(arguments)
            if len(calls) == stop_at:
                raise KeyboardInterrupt
            return real(*arguments)

        monkeypatch.setattr(module, name, counted)
        return calls

    return spy


def test_a_failed_place_is_reported_and_the_rest_finish(run):
    code, said = run(FIT)
    assert code == 3
    assert "Short: model.toml: A fit needs the population at two dates" in said
    table = pd.read_csv("fits/places.csv")
    assert table.place.tolist() == ["Ås", "../ås", "'=1+1", "Short"]
    assert table.status.tolist() == ["converged"] * 3 + ["failed"]
    assert len(list(Path("fits/places").iterdir())) == 3
    fitted = pd.read_csv("fits/fitted.csv").query("place == '../ås'")
    assert fitted.observed.to_numpy() == pytest.approx(town(0.01, 2).population.value.to_numpy())
    saved = jp.load(Path("fits", table.folder[1]))
    assert fitted.fitted.to_numpy() == pytest.approx(saved.to_frame().fitted.to_numpy())


def test_fitting_resumes_and_notices_changes(run, spy):
    calls = spy(places, "write_fit", stop_at=2)

    def fitted():
        before = len(calls)
        assert run(FIT)[0] == 3
        return [result.data.place for result, _ in calls[before:]]

    assert run(FIT)[0] == 130
    code, said = run(FORECAST)
    assert (code, "was interrupted" in said) == (2, True)
    assert fitted() == NAMES[1:]
    assert fitted() == []
    write_people(seeds=(1, 9, 3))
    assert fitted() == NAMES[1:2]
    (Path("fits") / places.folder_of("Ås") / "fit.npz").write_bytes(b"cut short")
    assert fitted() == NAMES[:1]
    Path("model.toml").write_text("max_steps = 99\n" + MODEL)
    assert fitted() == NAMES
    assert json.loads(Path("fits/places.json").read_text())["finished"]


def test_forecasting_resumes_and_notices_changes(run, spy):
    run(FIT)
    calls = spy(forecast_places, "write_forecast", stop_at=3)
    assert run(FORECAST)[0] == 130
    assert not Path("future.csv").exists()
    assert (run(FORECAST)[0], len(calls)) == (3, 4)
    assert not Path("future.csv.partial").exists()

    calls = spy(forecast_places, "write_forecast", stop_at=3)
    assert run(FORECAST)[0] == 130
    assert (run(FORECAST + " --seed 5")[0], len(calls)) == (3, 6)
    alone = jp.forecast(jp.load("fits" / places.folder_of("Ås")), 2008, draws=20, seed=5)
    table = pd.read_csv("future.csv").query("place == 'Ås'")
    assert table.upper_95.to_numpy() == pytest.approx(alone.to_frame().upper_95.to_numpy())
    assert pd.read_csv("future_indicators.csv").place.nunique() == 3


def test_a_fault_that_every_place_shares_is_bad_input(run):
    Path("model.toml").write_text("mortality = 3")
    code, said = run(FIT)
    assert (code, "All 4 places failed" in said) == (2, True)
