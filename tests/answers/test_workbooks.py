"""Workbooks, opened with another library than the one that wrote them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxpop as jp
from jaxpop.report import workbook


def test_a_forecasts_workbook_balances_and_reads_back(future, fewer_births, tmp_path):
    path = tmp_path / "future.xlsx"
    jp.write_workbook(fewer_births.derive(**{"=1+1": "6-15"}), path, baseline=future)
    book = openpyxl.load_workbook(path)
    sheets = ["Summary", "Population", "Components", "Indicators", "Difference", "Assumptions"]
    assert book.sheetnames[:6] == sheets
    assert book["Population"].freeze_panes == "D2"
    assert book["Population"]["D2"].number_format == "#,##0"
    assert [cell.data_type for cell in book["Summary"]["A"] if cell.value == "=1+1"] == ["s"]
    assert "Birth rates 20% lower" in " ".join(cell.value for cell in book["Assumptions"]["B"])

    people = fewer_births.to_frame()
    back = jp.read_table(path, sheet="Population")
    pd.testing.assert_frame_equal(back, people[list(back.columns)], check_dtype=False)
    upper = pd.read_excel(path, "Upper 95", engine="openpyxl")
    np.testing.assert_allclose(upper[2020], people.query("year == 2020")["upper_95"])
    parts = pd.read_excel(path, "Components", engine="openpyxl")
    np.testing.assert_allclose(parts.eval("births - deaths + net_migration"), parts["change"])
    assert parts["population_at_end"].iloc[-1] == pytest.approx(
        back.query("year == 2020").value.sum()
    )


def test_places_share_the_sheets(future, fewer_births, tmp_path):
    jp.write_workbook({"Ås": future, "007": fewer_births}, tmp_path / "places.xlsx")
    back = jp.read_table(tmp_path / "places.xlsx", sheet="Population", place="007")
    np.testing.assert_allclose(back["value"], fewer_births.to_frame()["value"])


def test_text_stays_text_and_a_long_table_runs_on(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 4)
    names = ["=A1", "{=A1}", "007", "1-4", "https://example.org", "東京", "-x" * 99]
    table = pd.DataFrame({"place": names, "value": [1, np.inf, np.nan, 4, 5, 6, 1e-7]})
    jp.write_workbook(table, tmp_path / "long.xlsx")
    book = openpyxl.load_workbook(tmp_path / "long.xlsx")
    assert book.sheetnames == ["Table", "Table (2)", "Table (3)"]
    assert {sheet["A1"].value for sheet in book} == {"place"}
    rows = [row for sheet in book for row in sheet.iter_rows(min_row=2)]
    assert [(row[0].value, row[0].data_type) for row in rows] == [(name, "s") for name in names]
    assert [row[1].value for row in rows] == [1, "inf", None, 4, 5, 6, 1e-7]


@pytest.mark.parametrize(
    "result",
    [{}, [1], {"a/b": pd.DataFrame({"x": [1]})}, pd.DataFrame({"x": ["x" * 40_000]})],
    ids=["nothing", "list", "name", "cell"],
)
def test_a_refusal_keeps_the_earlier_file(result, tmp_path):
    (tmp_path / "old.xlsx").write_text("old")
    with pytest.raises(jp.InputError):
        jp.write_workbook(result, tmp_path / "old.xlsx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
