"""A planner's run from the command line, and what is handed over."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from places import county

from jaxpop.cli import main

TITLE = '=Plan <b>"A"'


@pytest.fixture(scope="module")
def folder(joint, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pack")
    joint.save(folder / "fit")
    files = {
        "adopted.csv": "Year;Total fertility rate|2014;1,4",
        "homes.csv": "place,year,completions|Vik,2010,40|Vik,2011,40",
        "districts.csv": "place,group|Vik,Shore|Coast,Shore",
        "more.toml": '[assume]|completions = "more.csv"',
        "more.csv": "place,year,completions|Vik,2010,80|Vik,2011,80",
        "closure.toml": '[[change]]|rate = "migration"|shift = -300|place = "Coast"',
    }
    for name, text in files.items():
        (folder / name).write_text(text.replace("|", "\n") + "\n", "utf-8")
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(flags, *more):
        with pytest.raises(SystemExit) as stopped:
            main([*f"forecast fit --to 2020 --draws 0 {flags}".split(), *more])
        return stopped.value.code, "".join(capsys.readouterr())

    return run


def test_one_workbook_and_one_report_hold_the_variants_and_say_what_was_imposed(run, folder):
    flags = (
        "--assume total_fertility=adopted.csv --assume dwellings=homes.csv --scenario more.toml "
        "--scenario closure.toml --groups districts.csv --since fit --derive pupils=6-15"
    )
    code, said = run(f"{flags} --report plan.html --out plan.xlsx --title", TITLE)
    assert code == 0, said
    assert sorted(path.name for path in folder.glob("plan*")) == ["plan.html", "plan.xlsx"]
    assert not (folder / "fit/report.html").exists()

    names = ["Variants by year", "Assumptions", "Revision"]
    sheets = pd.read_excel("plan.xlsx", names, engine="openpyxl")
    last = sheets["Variants by year"].set_index(["place", "variant"])[2020].unstack()
    assert set(last.index) == {"total", "Shore", *county.NAMES}
    np.testing.assert_allclose(last.loc["total"], last.loc[county.NAMES].sum())
    np.testing.assert_allclose(last.loc["Shore"], last.loc[["Vik", "Coast"]].sum())
    gain = last.sub(last["main"], axis=0)
    assert 50 < gain.loc["Vik", "more"] < 80 * 3
    # Each year, 3% of the 300 who are missing would have left anyway.
    assert gain.loc["Coast", "closure"] == pytest.approx(300 * np.expm1(-0.3) / 0.03, rel=0.1)
    # The same fit under the same assumptions has nothing to revise.
    assert sheets["Revision"]["value"].abs().max() < 1e-6
    assert sheets["Assumptions"]["detail"].str.contains("adopted.csv.*1.4 in 2014").any()
    book = openpyxl.load_workbook("plan.xlsx", read_only=True)
    assert {cell.data_type for row in book["Assumptions"] for cell in row} <= {"s", "n"}

    page = (folder / "plan.html").read_text("utf-8")
    assert "<h1>=Plan &lt;b&gt;" in page.replace("<bdi>", "")
    pages = dict(re.findall(r"<article.*?<h2><bdi>(.*?)</bdi>(.*?)</article>", page, re.DOTALL))
    assert len(pages) == len(county.NAMES) + 1
    assert "80 from 2010 to 2011" in pages["Vik"]
    assert "300 people a year" in pages["Coast"]
    assert "300 people a year" not in pages["Vik"]
    assert all("Pupils" in own and "weight" not in own for own in pages.values())


def test_a_controlled_total_is_not_called_a_forecast(run, folder):
    (folder / "held.csv").write_text("year,value\n2020,300000\n")
    assert run("--control held.csv --report held.html --out held_forecast.csv")[0] == 0
    lead = re.search(r'class="lead">(.*?)</p>', (folder / "held.html").read_text("utf-8"))[1]
    assert "300,000" in lead
    assert "is forecast" not in lead


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--assume fertilty=adopted.csv", "fertility"),
        ("--assume dwellings=homes.csv --assume dwellings=more.csv", "assumed twice"),
        ("--fix life_expectancy", "it is not assumed"),
        ("--scenario high --scenario high", 'Two scenarios are called "high"'),
        ("--report plan.xlsx", "names an HTML file"),
        ("--assume life_expectancy=adopted.csv", "adopted.csv"),
    ],
)
def test_a_slip_is_refused_and_writes_nothing(run, folder, flags, message):
    code, said = run(f"{flags} --out slip.csv")
    assert (code, list(folder.glob("slip*"))) == (2, [])
    assert message in said
