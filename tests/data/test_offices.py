"""Tables as statistical offices lay them out."""

import csv
import io
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxpop.data import read_table

HERE = Path(__file__).parent
LAYOUTS = runpy.run_path(str(HERE / "layouts.py"))
CASES = LAYOUTS["OFFICES"] | LAYOUTS["SHAPES"]
FILES = [line.split() for line in (HERE / "offices/cases.txt").read_text().splitlines()]


@pytest.mark.parametrize("name", CASES)
def test_one_table_in_many_layouts(rows, name):
    case = CASES[name]
    assert rows(case.text.encode(), name=case.name, **case.options) == case.expected()
    assert "Warning" not in rows.notes


@pytest.mark.parametrize("line", FILES, ids=lambda line: line[0])
def test_files_give_their_right_readings(command, line):
    path = HERE / "offices" / line[0]
    found = command(path, *line[1:])
    expected = pd.read_csv(path.with_suffix(".expected.csv")).sort_values(["year", "sex", "age"])
    assert found["sex"].tolist() == expected["sex"].tolist()
    numbers = ["year", "age", "age_end", "value"]
    np.testing.assert_allclose(found[numbers], expected[numbers], rtol=1e-9)


@pytest.mark.parametrize(
    ("separator", "encoding"), [("\t", "utf-16"), ("|", "utf-8-sig"), (";", "utf-8")]
)
def test_other_separators_and_encodings_read_the_same(rows, separator, encoding):
    for name, case in CASES.items():
        own = ";" if case.text.count(";") > case.text.count(",") else ","
        stream = io.StringIO()
        lines = csv.reader(io.StringIO(case.text), delimiter=own)
        csv.writer(stream, delimiter=separator).writerows(lines)
        saved = stream.getvalue().encode(encoding)
        assert rows(saved, name=case.name, **case.options) == case.expected(), name


@pytest.mark.parametrize(
    ("name", "options", "year", "total"),
    [
        ("cc-est2019-agesex-10.csv", {"place": "Kent County"}, 2019.5, 180_786),
        ("isq_tableau_age.csv", {}, 2024.5, 9_056_044),
        ("kosis_population.csv.gz", {}, 2024.5, 51_271_480),
        ("kosis_population.csv.gz", {"place": "Seoul"}, 2012, 10_249_679),
    ],
)
def test_real_files_match_their_own_totals(outside_data, name, options, year, total):
    table = read_table(outside_data / "offices/real" / name, **options)
    assert table.loc[table["year"] == year, "value"].sum() == total
    assert len(table.query("year == @year")) > 30
    assert not [note for note in table.attrs["notes"] if "Warning" in note]


def test_the_kind_in_a_title(rows):
    text = "Deaths by age, year ended June\nAge,2020\n0-4,5\n5+,7\n"
    assert rows(text, None)[0] == (2019.5, "total", 0, 5, 5, 2020.5)
    assert rows("Population by country of birth\nYear,Number\n2020,5\n", None)[0][4:] == (5,)
    rows(text, "births")
    assert "Warning: the title" in rows.notes


def test_two_dates_in_a_title(rows, refusal):
    table = "\nAge,2010,2011\n0-4,5,6\n5+,7,8\n"
    assert rows('"Residents: April 1, 2010 to July 1, 2011"' + table)[0][0] == 2010.5
    assert "--reference-date" in refusal("Residents on 1 January and on 1 July" + table)


@pytest.mark.parametrize(
    ("labels", "dates"),
    [
        (("2024.09", "2024.1"), (2024.75, 2024 + 10 / 12)),
        (("2024.25", "2024.5"), (2024.25, 2024.5)),
        (("2004-05", "2004-07"), (2004 + 4 / 12, 2004.5)),
        (("Jun-2020", "Dec-2020"), (2020.5, 2021)),
        (("2020M01", "2020M07"), (2020, 2020.5)),
    ],
)
def test_months_are_told_from_decimal_years_by_their_company(rows, labels, dates):
    table = rows(f"Age,{','.join(labels)}\n0+,5,6\n")
    assert [row[0] for row in table] == pytest.approx(dates)


def test_what_is_left_out_is_reported(rows):
    rows("year,age,population,households,origin\n2020,0+,9,4,Total\n2020,0+,2,1,Abroad\n")
    assert '"households"' in rows.notes and '"Abroad"' in rows.notes


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("Population of Thousand Oaks, 2020\nAge,N\n0+,5", [5]),
        ("Towns of 1000 inhabitants or more, 2020\nAge,N\n0+,5", [5]),
        ("Year,Male (thousands),Female (persons)\n2020,1.5,1600", [1600, 1500]),
        ("year,age,value\n2020,0,10\n2020,1,11\n2020,2,12\n2020,99,33", [10, 11, 12]),
        ("Item,2020\nTotal population,100\nMales,48\nFemales,52\nBirths,5", [52, 48]),
    ],
)
def test_look_alikes_do_not_mislead(rows, text, values):
    assert [row[4] for row in rows(text)] == values


@pytest.mark.parametrize("text", ["Income,2020\n0-9,5\n10-19,6\n20+,7", "id,2020\n0,5\n1,6\n2,7"])
def test_other_numbered_classes_are_no_ages(refusal, text):
    assert "duplicate" in refusal(text)


@pytest.mark.parametrize("separator", [";", "\t"])
def test_thousands_separators_survive_another_separator(rows, refusal, separator):
    text = "Age;2019;2020\n0-4;41,204;42,204\n5+;604,332;605,332\n".replace(";", separator)
    assert rows(text)[0][4] == 41204
    assert "ambiguous" in refusal("In thousands\n" + text)


def test_quarters_alone_date_a_table(rows):
    assert [row[0] for row in rows("Quarter,Population\n2020Q1,5\n2020Q2,6\n")] == [2020, 2020.25]


def test_percentages_are_no_counts(refusal):
    ages = "".join(f"{5 * at}-{5 * at + 4},12.5\n" for at in range(8))
    assert "percentages" in refusal("Age,2020\n" + ages)
