import io
import json

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import jaxpop as jp
from jaxpop.cli.lifetable import lifetable
from jaxpop.cli.stable import stable

AGES = (0, 1, *range(5, 90, 5))
app = typer.Typer()
app.command()(lifetable)
app.command()(stable)


def run(*arguments):
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )


def write(path, levels, ages=AGES, **columns):
    frames = [
        pd.DataFrame({"year": year, "sex": sex, "age": ages, "value": level, **columns})
        for (year, sex), level in levels.items()
    ]
    pd.concat(frames).to_csv(path, index=False)
    return path


@pytest.fixture
def mortality(tmp_path):
    levels = {(2000, "female"): 0.02, (2000, "male"): 0.025}
    return write(tmp_path / "m.csv", levels | {(2001, "female"): 0.01, (2001, "male"): 0.0125})


@pytest.fixture
def fertility(tmp_path):
    return write(tmp_path / "f.csv", {(2000, "female"): 0.2}, (20, 25, 30, 35))


def test_lifetable_prints_one_table_for_each_year_and_sex(mortality):
    table = pd.read_csv(io.StringIO(run("lifetable", mortality, "--rule", "constant").stdout))
    assert ",".join(table) == "year,sex,age,age_end,mx,qx,ax,lx,dx,Lx,Tx,ex"
    assert len(table) == 4 * len(AGES)
    np.testing.assert_allclose(table["ex"], np.repeat([50, 40, 100, 80], len(AGES)))
    np.testing.assert_allclose(table["lx"], 1e5 * np.exp(-table["mx"] * table["age"]))
    assert table["age_end"].iloc[-1] == np.inf


def test_lifetable_ends_at_the_last_positive_rate_and_says_so(tmp_path):
    file = write(tmp_path / "m.csv", {(2000, "total"): [0.4, 0.5, 0.0]}, (98, 99, 100))
    result = run("lifetable", file)
    assert "from age 99" in result.stderr
    assert pd.read_csv(io.StringIO(result.stdout))["ex"].iloc[-1] == 2


def test_lifetable_refuses_a_gap_in_the_ages(tmp_path):
    file = write(tmp_path / "m.csv", {(2000, "total"): 0.01}, (0, 10), age_end=[5, np.inf])
    with pytest.raises(jp.InputError, match=r"m\.csv.*5"):
        run("lifetable", file)


@pytest.mark.parametrize(
    ("flags", "hazard", "girls"),
    [((), 0.01, 1 / 2.05), (("--at", 2000, "--sex-ratio", 1), 0.02, 0.5)],
)
def test_stable_solves_the_euler_lotka_equation(mortality, fertility, flags, hazard, girls):
    printed = run("stable", "--mortality", mortality, "--fertility", fertility, *flags)
    result = json.loads(printed.stdout)

    def daughters(loss):
        return 0.2 * girls * (np.exp(-20 * loss) - np.exp(-40 * loss)) / loss

    assert result["R0"] == pytest.approx(daughters(hazard))
    assert daughters(hazard + result["r"]) == pytest.approx(1)
    assert np.exp(result["r"] * result["generation_time"]) == pytest.approx(result["R0"])
    ages = pd.DataFrame(result["stable_ages"])
    assert ages["value"].sum() == pytest.approx(1)
    women = ages.loc[ages["sex"] == "female", "value"]
    older = np.exp(-(hazard + result["r"]) * np.array(AGES))
    np.testing.assert_allclose(women / women.sum(), -np.diff(older, append=0))


@pytest.mark.parametrize(
    ("sex", "ages", "message"),
    [("male", AGES, "only men's"), ("total", AGES[2:], "start at age 5")],
)
def test_stable_needs_the_survival_of_girls(tmp_path, fertility, sex, ages, message):
    file = write(tmp_path / "other.csv", {(2000, sex): 0.01}, ages)
    with pytest.raises(jp.InputError, match=message):
        run("stable", "--mortality", file, "--fertility", fertility)
