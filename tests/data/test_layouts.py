"""People's own tables, in the shapes that they come in."""

import datetime
import gzip
import io
import zipfile
from math import inf

import openpyxl
import pandas as pd
import pytest

from jaxpop.data import Source, read, read_places, read_table
from jaxpop.errors import InputError

TIDY = [
    (2000, "female", 0, 5, 11),
    (2000, "female", 5, inf, 12),
    (2000, "male", 0, 5, 13),
    (2000, "male", 5, inf, 14),
    (2001, "female", 0, 5, 21),
    (2001, "female", 5, inf, 22),
    (2001, "male", 0, 5, 23),
    (2001, "male", 5, inf, 24),
]
BY_SEX = "Year,Age,Women,Men\n2000,0-4,11,13\n2000,5+,12,14\n2001,0-4,21,23\n2001,5+,22,24\n"
SHAPES = {
    "two header rows": "Age,2000,,2001,\n,F,M,F,M\n0-4,11,13,21,23\n5+,12,14,22,24",
    "sex above years": ",Female,,Male,\nAge,2000,2001,2000,2001\n0-4,11,21,13,23\n5+,12,22,14,24",
    "year and sex": "age,f_2000,m_2000,Female 2001,2001 Male\n0,11,13,21,23\n5,12,14,22,24",
    "sex and age": "year,Male 0-4,Male 5+,f_0_4,f_5plus,Total\n"
    "2000,13,14,11,12,50\n2001,23,24,21,22,90",
    "merged cells": "Year,Age,F,M\n2000,0-4,11,13\n,5+,12,14\n2001,0-4,21,23\n,5+,22,24",
    "headings": "Age,2000,2001\nFemales\n0-4,11,21\n5+,12,22\nMales\n0-4,13,23\n5+,14,24",
    "row numbers": '"",Year,Age,F,M\n'
    "1,2000,0,11,13\n2,2000,5,12,14\n3,2001,0,21,23\n4,2001,5,22,24",
    "no names": ",,2000,2001\nWomen,0-4,11,21\nWomen,5+,12,22\nMen,0-4,13,23\nMen,5+,14,24",
    "header twice": BY_SEX.replace("2001,0-4", "Year,Age,Women,Men\n2001,0-4"),
    "metadata": "Country,Ruritania\nYear,2000-2001\n\n"
    + BY_SEX
    + "Source: Yearbook, table 5, 2020",
    "percentages": "Year,Age,Women,,Men,\n,,Number,%,Number,%\n"
    + "2000,0-4,11,5,13,5\n2000,5+,12,5,14,5\n2001,0-4,21,5,23,5\n2001,5+,22,5,24,5",
    "grand total": BY_SEX + "Total,,66,74",
    "spaces": BY_SEX.replace(",", "   "),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(rows, shape):
    assert rows(SHAPES[shape]) == TIDY
    assert "Warning" not in rows.notes


def test_columns_named_outright(rows, refusal):
    text = BY_SEX.replace("Year,Age,Women,Men", "Mwaka,Umri,Wanawake,Wanaume")
    assert "--column" in refusal(text)
    names = {"year": "mwaka", "age": "Umri", "female": "Wanawake", "male": "Wanaume"}
    assert rows(text, columns=names) == TIDY
    assert '"Mwanamke"' in refusal(text, columns=names | {"female": "Mwanamke"})


def test_archives(rows):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("table.csv", BY_SEX)
    assert rows(packed.getvalue()) == rows(gzip.compress(BY_SEX.encode())) == TIDY
    halves = (BY_SEX[: len(BY_SEX) // 2], BY_SEX[len(BY_SEX) // 2 :])
    assert rows(b"".join(gzip.compress(half.encode()) for half in halves)) == TIDY


def test_frames(write):
    long = pd.DataFrame(TIDY, columns=["year", "sex", "age", "age_end", "value"])
    titled = write("Residents,,,\n,,,\n" + BY_SEX)
    for frame in (
        long,
        long.iloc[::-1].astype({"sex": "category", "value": "Int64"}),
        long.set_index(["year", "sex", "age"]),
        long.assign(year=pd.to_datetime(long["year"].astype(str), format="%Y")),
        long.pivot(index="age", columns=["sex", "year"], values="value"),
        long.pivot(index=["year", "sex"], columns="age", values="value"),
        pd.read_csv(titled),
        pd.read_csv(titled, header=None),
    ):
        assert list(read_table(frame).itertuples(index=False)) == TIDY


def test_workbook_with_dates_for_ages(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this workbook"])
    sheet = book.create_sheet("Counts")
    sheet.append(["Residents on 1 July 2019 (thousands)"])
    sheet.append([None, "Age", "Number"])
    for age in ("0-4", datetime.date(2024, 9, 5), datetime.date(2014, 10, 1), "15+"):
        sheet.append([None, age, 1.234])
    book.save(path := tmp_path / "book.xlsx")
    assert list(read_table(path).itertuples(index=False)) == [
        (2019.5, "total", age, end, 1234) for age, end in ((0, 5), (5, 10), (10, 15), (15, inf))
    ]
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read_table(path)
    assert len(read_table(path, sheet="counts")) == 4


def test_an_undated_census(rows, refusal):
    text = "age,persons\n0,5\n"
    assert "--year" in refusal("Exported 2024-01-05\n" + text)
    assert rows(text, year=2019, reference_date="31 December", sex="women")[0][:2] == (
        2020,
        "female",
    )
    assert rows(text, reference_date="2010-04-01")[0][0] == 2010.25
    assert rows(text, name="census_2009.csv")[0][0] == 2009
    assert "file name" in rows.notes


def test_other_dimensions(rows, refusal):
    text = "year,group,value\n2000,a,1\n2000,b,2\n"
    assert '--where "group=*"' in refusal(text)
    assert rows(text, where={"group": "b"})[0][4] == 2
    assert rows(text, where={"group": "*"})[0][4] == 3
    assert (
        rows(text + "2000,Total,3")[0][4]
        == rows(text + "2000,Total,3", where={"group": "*"})[0][4]
        == 3
    )


def test_stacked_indicators(rows):
    text = "year,indicator,value\n2000,Population,100\n2000,Deaths,2\n"
    assert (rows(text)[0][4], rows(text, "deaths")[0][4]) == (100, 2)


def test_months_add_up_and_a_part_year_is_short(rows, refusal):
    text = "year,month,births\n" + "".join(f"{2000 + m // 12},{m % 12 + 1},10\n" for m in range(15))
    assert [(row[0], *row[4:]) for row in rows(text, "births")] == [
        (2000, 120, 2001),
        (2001, 30, 2001.25),
    ]
    assert "month 5" in refusal(text.replace("2000,5,10\n", ""), "births")


PLACES = "country,year,value\nCôte d'Ivoire,2000,1\nUnited States of America,2000,2\nNA,2000,3\n"


def test_places(rows, refusal):
    assert "3 places" in refusal(PLACES) and "--place" in refusal(PLACES)
    assert 'Near matches: "United States of America"' in refusal(PLACES, place="USA")
    assert rows(PLACES.encode("cp1252"), place="cote d'ivoire")[0][4] == 1
    assert rows(PLACES, place="NA")[0][4] == 3


def test_one_bad_place_leaves_the_rest(write):
    population = write("town,year,value\nA,2000,100\nB,2000,many\nC,2000,300\nA,2001,110\n")
    deaths = write("year,town,value\n2000,A,1\n2000,B,2\n", "deaths.csv")
    places = read_places(population, deaths, by="town")
    assert list(places) == ["A", "B", "C"]
    assert 'row 3: "many"' in str(places["B"])
    assert places["A"].population["value"].tolist() == [100, 110]
    assert places["A"].deaths.equals(read(population, deaths, place="A").deaths)
    assert places["C"].deaths is None and 'no rows for "C"' in places["C"].notes[-1]
    with pytest.raises(InputError, match='"region"'):
        read_places(population, by="region")


def test_the_later_file_wins_whole_dates(write):
    later = write("year,age,value\n2001,0-9,7\n2001,10+,8\n2002,0+,9", "later.csv")
    data = read([write(BY_SEX), later])
    assert list(data.population.itertuples(index=False)) == [
        *TIDY[:4],
        (2001, "total", 0, 10, 7),
        (2001, "total", 10, inf, 8),
        (2002, "total", 0, inf, 9),
    ]
    assert "later.csv: Overlaps an earlier table in 2001" in data.notes[-1]


def test_flows_that_overlap_in_part_are_not_counted_twice(write):
    calendar = write("year,value\n2003,1\n2004,1\n2005,1\n2006,1\n")
    fiscal = Source(write("year,value\n2005,2\n", "fiscal.csv"), year_ends="09-30")
    assert read_table([calendar, fiscal], "immigration")["year"].tolist() == [2003, 2004.75, 2006]


def test_files_of_one_sex_join(write):
    files = [write("age,2000\n0,5\n", name) for name in ("popM.txt", "population_female.csv")]
    assert read_table(files)["sex"].tolist() == ["female", "male"]
