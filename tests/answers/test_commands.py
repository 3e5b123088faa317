"""The same answers through the command line, for one place and for many."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from batches.towns import town

import jaxpop as jp
from jaxpop.cli import main

MODEL = """optimizer = "gauss-newton"
mortality = {law = "gompertz"}
births = {law = "crude"}
migration = {law = "none"}
"""
NAMES = ["Ås", "=1+1"]
RATES = "region,age,value|Ås,6-9,0.5|Ås,10-15,0.5|=1+1,6-9,1|=1+1,10-15,1"


@pytest.fixture(scope="module")
def towns(tmp_path_factory):
    folder = tmp_path_factory.mktemp("towns")
    tables = [town(0.01, seed).population.assign(region=x) for seed, x in enumerate(NAMES)]
    pd.concat(tables).to_csv(folder / "people.csv", index=False)
    (folder / "model.toml").write_text(MODEL)
    files = {"population": "people.csv", "model": "model.toml", "out": "fits"}
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "--by", "region", *(f"--{x}={folder / y}" for x, y in files.items())])
    return folder / "fits"


def test_one_place_gets_its_indicators_comparison_and_pictures(run, write, denmark_fit, future):
    denmark_fit.save("fit")
    write("age,value|6-9,50|10-15,50")
    write("year,population|2015,5600000|2020,9000000", "official.csv")
    command = "forecast fit --to 2020 --draws 50 --compare official.csv --out next.csv"
    flags = "--derive <b>$x_$=rates.csv --units rates.csv:percent --derive older=6-15"
    code, out, _ = run(f"{command} {flags}")
    assert code == 0
    assert "above the 95% interval in 2020" in out
    table = pd.read_csv("next_indicators.csv").set_index(["indicator", "year"])
    children = future.solution.population[..., 6:16].sum(axis=(1, 2))
    np.testing.assert_allclose(table.loc["older", "value"], children)
    np.testing.assert_allclose(2 * table.loc["<b>$x_$"], table.loc["older"])
    assert list(pd.read_csv("next_comparison.csv")["official"]) == [5.6e6, 9e6]
    page = Path("fit/report.html").read_text("utf-8")
    assert 'aria-label="Chart: &lt;b&gt;$x $"' in page
    assert "<b>$x" not in page
    assert "Chart: Population, against the projection" in page


def test_each_place_gets_its_own_rates(run, write, towns):
    write(RATES)
    write("region,year,population|Ås,2008,99000|Lund,2008,5", "official.csv")
    command = f"forecast {towns} --to 2008 --draws 20 --derive pupils=rates.csv --derive all=6-15"
    for out in ("next.csv", "next.xlsx"):
        code, _, said = run(f"{command} --compare official.csv --out {out}")
        assert (code, "1 of the places are not compared" in said) == (0, True)
    table = pd.read_excel("next.xlsx", "Indicators", engine="openpyxl")
    np.testing.assert_allclose(table["upper_80"], pd.read_csv("next_indicators.csv")["upper_80"])
    values = table.set_index(["indicator", "place", "year"])["upper_80"].sort_index()
    shares = (values["pupils"] / values["all"]).groupby("place").mean()
    assert shares.to_dict() == pytest.approx({"Ås": 0.5, "=1+1": 1})
    compared = pd.read_csv("next_comparison.csv")
    assert compared[["place", "outside"]].to_numpy().tolist() == [["Ås", "above 95"]]

    write(RATES.replace("=1+1", "Lund"))
    code, _, said = run(f"{command} --out next.csv")
    assert (code, 'no place "=1+1"' in said) == (3, True)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--derive pupils", "NAME=FILE"),
        ("--derive a=6-15 --derive a=7", "twice"),
        ("--derive births=6-15", "taken"),
        ("--derive a=absent.csv", "no such file"),
        ("--derive a=rates.csv --out rates.csv", "also a file to read"),
        ("--compare official.csv", "column of places"),
        ("--compare official.csv --out own.csv", "would be replaced"),
        ("--units percent", "--derive, --compare"),
    ],
)
def test_bad_flags_are_refused(run, write, towns, flags, words):
    write(RATES)
    write("year,population|2008,99000", "official.csv")
    write("mine", "own_comparison.csv")
    code, _, said = run(f"forecast {towns} --to 2008 --draws 20 --out next.csv {flags}")
    assert (code, words in said) == (2, True), said


def test_life_tables_of_places(run, towns):
    code, out, _ = run(f"lifetable {towns} --period 2001:2002 --interest 0.02 --draws 25")
    table = pd.read_csv(io.StringIO(out))
    assert (code, len(table)) == (0, 2 * 2 * 21)
    np.testing.assert_allclose(table["mx"], 0.01 * np.exp(0.1 * (table["age"] + 0.5)), rtol=0.3)
    assert table.eval("annuity_lower_95 < annuity_lower_80 < annuity < annuity_upper_80").all()
    assert run(f"lifetable {towns} --year 2002 --place Ås --age 3 --draws 25 --out a.xlsx")[0] == 0
    expected = table.query("place == 'Ås' and year == 2002 and age == 3")["ex_upper_95"]
    assert pd.read_excel("a.xlsx", engine="openpyxl")["ex_upper_95"].item() == pytest.approx(
        expected.item()
    )
    for flags in ("--period 2005:2001", "--place Lund", "--sex male", f"--out {towns}/places.json"):
        assert run(f"lifetable {towns} {flags}")[0] == 2


def test_given_rates_give_annuities_and_workbooks(run, write):
    write("age,age_end,mx|0,10,0.05|10,20,0.05|20,inf,0.05")
    out = run("lifetable rates.csv --rule constant --age 10 --interest 0.04")[1]
    annuity = pd.read_csv(io.StringIO(out))["annuity"].item()
    assert annuity == pytest.approx(1 / (1 - np.exp(-0.05) / 1.04))
    assert [run(f"lifetable rates.csv {flags}")[0] for flags in ("--age 3", "--cohort 1")] == [2, 2]

    write("year,age,value|2000,0,100|2000,10,100|2000,20,100", "people.csv")
    write("age,age_end,value|10,20,0.1", "births.csv")
    command = "project --population people.csv --mortality rates.csv --fertility births.csv"
    assert [run(f"{command} --to 2002 --out next.{x}")[0] for x in ("csv", "xlsx")] == [0, 0]
    np.testing.assert_allclose(jp.read_table("next.xlsx").value, pd.read_csv("next.csv").value)


def test_a_forecast_by_size_speaks_of_sizes(write):
    start = jp.Population(100 * np.exp(-0.2 * np.arange(12)), 2000, sexes="unsexed")
    model = jp.Model(mortality=0.2, growth=0.5, births=50.0)
    fit = jp.fit(model, jp.Data(jp.solve(model, start, 2003, every=1).to_frame()), max_steps=50)
    future = jp.forecast(fit, 2005, draws=0)
    assert "median size" in future.summary()
    assert "median age" not in future.summary()
    table = future.indicators().set_index("indicator")["value"]
    np.testing.assert_allclose(table["median_age"], jp.indicators.median_age(future.solution))
    assert jp.plot.fan(future, "median_age", fit=fit).get_ylabel() == "Median size"
    with pytest.raises(jp.InputError, match="by age"):
        jp.life_tables(fit)
