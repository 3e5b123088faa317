"""Every way of giving mortality leads the three commands to the same hazard."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from jaxpop.cli.lifetable import lifetable
from jaxpop.cli.project import project
from jaxpop.cli.stable import stable

AGES = np.array([0, 1, *range(5, 90, 5)])
app = typer.Typer()
for command in (lifetable, project, stable):
    app.command()(command)


@pytest.fixture
def run(tmp_path):
    def run(*arguments):
        words = []
        for at, argument in enumerate(arguments):
            if isinstance(argument, dict):
                pd.DataFrame(argument).to_csv(argument := tmp_path / f"t{at}.csv", index=False)
            words.append(str(argument))
        return CliRunner().invoke(app, words, catch_exceptions=False)

    return run


def printed(result):
    return pd.read_csv(io.StringIO(result.stdout))


def gompertz_survivors(age, level=5e-5, slope=0.09):
    return np.exp(-level / slope * np.expm1(slope * age))


@pytest.mark.parametrize("rule", ["human", "constant"])
@pytest.mark.parametrize("seed", range(4))
def test_every_probability_and_survivor_comes_back(run, rule, seed):
    rng = np.random.default_rng(seed)
    qx = np.append(rng.uniform(0, 0.9, 18) ** 3 * (rng.random(18) > 0.1), 1)
    lx = 1e5 * np.cumprod([1, *(1 - qx[:-1])])
    for given in ({"qx": qx}, {"lx": lx}):
        table = printed(run("lifetable", {"age": AGES, **given}, "--rule", rule))
        assert table["age"].tolist() == AGES.tolist()
        assert table["age_end"].iloc[-1] == np.inf
        np.testing.assert_allclose(table["qx"], qx, atol=1e-10)
        np.testing.assert_allclose(table["lx"], lx, rtol=1e-9)


def test_the_open_group_continues_a_gompertz_hazard(run):
    table = printed(run("lifetable", {"age": AGES, "lx": gompertz_survivors(AGES)}))
    fine = np.arange(0.005, 130, 0.01)
    years = 0.01 * gompertz_survivors(fine)
    assert table["ex"].iloc[0] == pytest.approx(years.sum(), abs=0.03)
    assert table["Tx"].iloc[-1] == pytest.approx(1e5 * years[fine > 85].sum(), rel=0.01)


def test_a_table_that_stops_short_of_certain_death_keeps_its_last_probability(run):
    table = printed(run("lifetable", {"age": [98, 99, 100], "qx": [0.3, 0.35, 0.4]}))
    np.testing.assert_allclose(table["qx"], [0.3, 0.35, 0.4, 1])
    assert table["age"].tolist() == [98, 99, 100, 101]


FERTILITY = {"age": ["20-29", "30-39"], "asfr": [0.2, 0.2]}
HAZARD = 0.02
FORMS = {
    "qx": {"qx": [*-np.expm1(-HAZARD * np.diff(AGES)), 1]},
    "lx": {"lx": np.exp(-HAZARD * AGES)},
    "counts": {"deaths": 7 * (AGES + 1), "population": 350 * (AGES + 1)},
    "open group zero": {"mx": [HAZARD] * 18 + [0]},
    "oldest missing": {"mx": [HAZARD] * 16 + [0, 0, None]},
}


@pytest.mark.parametrize("form", FORMS)
def test_a_constant_hazard_in_any_form_gives_the_closed_forms(run, tmp_path, form):
    mortality = {"age": AGES, **FORMS[form]}
    result = run("lifetable", mortality, "--rule", "constant")
    np.testing.assert_allclose(printed(result)["ex"], 1 / HAZARD)

    settled = run("stable", "--mortality", mortality, "--fertility", FERTILITY)
    daughters = 0.2 / 2.05 * (np.exp(-20 * HAZARD) - np.exp(-40 * HAZARD)) / HAZARD
    assert json.loads(settled.stdout)["R0"] == pytest.approx(daughters)

    people, out = {"year": 2020, "age": AGES, "population": 1000}, tmp_path / "out.csv"
    rates = "--mortality", mortality, "--fertility", FERTILITY | {"asfr": 0}
    projected = run("project", "--population", people, *rates, "--to", 2060, "--out", out)
    total = pd.read_csv(out).query("year == 2060")["value"].sum()
    assert total == pytest.approx(19_000 * np.exp(-40 * HAZARD))
    for told in (result, settled, projected):
        assert ("last positive one holds" in told.stderr) == ("mx" in mortality)


def test_no_births_is_a_net_reproduction_of_zero(run):
    mortality = {"age": AGES, "mx": HAZARD}
    result = run("stable", "--mortality", mortality, "--fertility", FERTILITY | {"asfr": 0})
    summary = json.loads(result.stdout)
    assert (summary["R0"], summary["r"], summary["stable_ages"]) == (0, None, [])
