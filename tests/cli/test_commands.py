import json
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import jaxpop as jp
from jaxpop.cli.model_file import read_model

DENMARK = {
    kind: files("jaxpop.data") / "denmark" / f"{kind}.csv"
    for kind in ("population", "deaths", "births")
}
KEYS = ["year", "sex", "age", "age_end"]
HEADER = "year,sex,age,age_end,value\n"
GOOD = HEADER + "".join(
    f"{year},total,{age},{end},{count}\n"
    for year in (2000, 2001)
    for age, end, count in ((0, 5, 50), (5, 10, 40), (10, "inf", 300))
)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_demo_writes_the_fit_and_a_forecast_that_the_saved_fit_repeats(jaxpop, tmp_path):
    assert jaxpop("demo", out=tmp_path).code == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    fitted = pd.read_csv(tmp_path / "fitted.csv")
    assert list(fitted) == [*KEYS, "observed", "fitted"]
    assert fitted.query("year == 2012").observed.sum() == 5_580_516
    error = np.linalg.norm(fitted.observed - fitted.fitted) / np.linalg.norm(fitted.observed)
    assert summary["converged"] is True
    assert summary["relative_error"] == pytest.approx(error)
    assert summary["parameters"]["sex_ratio"]["estimate"] == pytest.approx(1.055, abs=0.01)

    rates = pd.read_csv(tmp_path / "rates.csv").query("rate == 'fertility' and year == 2010")
    assert rates.value.sum() == pytest.approx(1.87, abs=0.05)  # Statistics Denmark's figure.
    assert "Statistics Denmark" in (tmp_path / "report.html").read_text()

    future = pd.read_csv(tmp_path / "forecast.csv")
    assert list(future) == [*KEYS, "value", "lower_80", "upper_80", "lower_95", "upper_95"]
    assert jaxpop("forecast", tmp_path, to=2050, out=tmp_path / "again.csv").code == 0
    assert (tmp_path / "again.csv").read_bytes() == (tmp_path / "forecast.csv").read_bytes()


def test_a_fit_that_does_not_converge_exits_3_and_its_outputs_say_so(jaxpop, tmp_path):
    (tmp_path / "model.toml").write_text("max_steps = 1")
    outcome = jaxpop(
        "fit", **DENMARK, years="2000:2010", model=tmp_path / "model.toml", out=tmp_path
    )
    assert outcome.code == 3
    assert "DID NOT CONVERGE" in outcome.out
    assert json.loads((tmp_path / "summary.json").read_text())["converged"] is False
    assert "did not converge" in (tmp_path / "report.html").read_text()
    assert not jp.load(tmp_path).converged


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (GOOD.replace("5,10,40", "5,10,-40", 1), {}, ["people.csv", "row 3", "negative"]),
        (GOOD.replace("5,10,40", "5,10,forty", 1), {}, ["people.csv", "row 3", "forty"]),
        (GOOD.replace("0,5,50", "0,7,50", 1), {}, ["people.csv", "overlaps"]),
        (GOOD + "2001,total,0,5,51\n", {}, ["people.csv", "row 8", "row 5"]),
        (GOOD, {"years": "1990:2001"}, ["1990:2001", "covers 2000 to 2001"]),
        (GOOD, {"years": "2001:2001"}, ["two dates"]),
        (GOOD, {"model": "absent.toml"}, ["absent.toml", "cannot read"]),
    ],
)
def test_bad_input_exits_2_and_leaves_earlier_output_whole(jaxpop, tmp_path, text, flags, words):
    (tmp_path / "people.csv").write_text(text)
    out = tmp_path / "out"
    out.mkdir()
    (out / "fitted.csv").write_text("earlier")
    outcome = jaxpop("fit", population=tmp_path / "people.csv", out=out, **flags)
    assert outcome.code == 2
    assert [word for word in words if word not in outcome.err] == []
    assert contents(out) == {"fitted.csv": b"earlier"}


def test_a_damaged_fit_exits_2_and_leaves_the_earlier_forecast(jaxpop, denmark_fit, tmp_path):
    denmark_fit.save(tmp_path)
    (tmp_path / "fit.npz").write_bytes(b"")
    (tmp_path / "forecast.csv").write_text("earlier")
    outcome = jaxpop("forecast", tmp_path, to=2030, out=tmp_path / "forecast.csv")
    assert (outcome.code, (tmp_path / "forecast.csv").read_text()) == (2, "earlier")
    assert "damaged" in outcome.err


def test_project_runs_on_the_shortest_tidy_files(jaxpop, tmp_path):
    texts = {
        "population": "year,age,value\n2020,0,1500\n2020,15,3500\n2020,50,3000\n",
        "mortality": "year,age,value\n2020,0,0.01\n2020,50,0.01\n",
        "fertility": "year,age,age_end,value\n2020,15,50,0\n",
    }
    for kind, text in texts.items():
        (tmp_path / kind).write_text(text)
    inputs = {kind: tmp_path / kind for kind in texts}
    assert jaxpop("project", **inputs, to=2030, out=tmp_path / "out.csv").code == 0
    last = pd.read_csv(tmp_path / "out.csv").query("year == 2030")
    assert last.age_end.tolist() == [15, 50, np.inf]
    assert last.value.sum() == pytest.approx(8000 * np.exp(-0.1))


def model_from(tmp_path, text):
    (tmp_path / "model.toml").write_text(text)
    return read_model(tmp_path / "model.toml", jp.datasets.denmark().between(2000, 2010))


def test_a_model_file_replaces_only_what_it_names(tmp_path):
    model, options = model_from(
        tmp_path,
        'likelihood = "poisson"\n'
        '[mortality]\nlaw = "Gompertz"\nby_sex = true\nslope = 0.1\nfreeze = ["slope"]\n'
        '[migration]\nlaw = "gaussian"\ndecay = 0\n',
    )
    assert options == {"likelihood": "poisson", "freeze": ["mortality.*.slope"]}
    assert (model.mortality.male.slope, model.migration.origin) == (0.1, 2000)
    assert model.migration_rate is None
    assert isinstance(model.fertility, jp.fertility.Beta)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[mortality\n", "line 1"),
        ("[mortalty]\n", '"mortalty" is not known'),
        ('[mortality]\nlaw = "gomperz"', 'got "gomperz"'),
        ('[mortality]\nlaw = "gompertz"\nslop = 1', r'"slop" is not known in \[mortality\]'),
        ('[mortality]\nlaw = "gompertz"\nslope = "steep"', "must be a number; got 'steep'"),
    ],
)
def test_mistakes_in_a_model_file_are_named(tmp_path, text, message):
    with pytest.raises(jp.InputError, match=f"model.toml: .*{message}"):
        model_from(tmp_path, text)
