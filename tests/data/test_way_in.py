"""Any rectangular table can be read with options, and a refusal's own suggestions work."""

# A made-up table reads best on one line.
# ruff: noqa: E501
import re
import shlex
from math import inf
from pathlib import Path

import pandas as pd
import pytest

from jaxpop.data import read_table
from jaxpop.errors import InputError

TIDY = [
    (2020, "female", 0, 5, 11),
    (2020, "female", 5, inf, 12),
    (2020, "male", 0, 5, 13),
    (2020, "male", 5, inf, 14),
]
WAYS = {
    "no header": ("0-4,11,13\n5+,12,14", "--header none --column age=A --column female=2 --column male=#3 --year 2020"),
    "no header, long": ("2020,f,0-4,11\n2020,f,5+,12\n2020,m,0-4,13\n2020,m,5+,14", "--header none --column year=A --column sex=B --column age=C --column value=D"),
    "blank headings": ("x,,\n0-4,11,13\n5+,12,14", "--header 1 --column age=1 --column 'female 2020=B' --column 'male 2020=C'"),
    "a header of numbers": ("7,7,9\n,2020,\nQ,F,M\n0-4,11,13\n5+,12,14", "--header 2:3"),
    "the second table": ("Men,2019\nAge,N\n0+,7\n\nAge,F,M\n0-4,11,13\n5+,12,14\nAge,N\n0+,1", "--range 5:7 --year 2020"),
    "a table to the right": ("Age,N,,Age,F,M\n0+,7,,0-4,11,13\n,,,5+,12,14", "--range D1:F3 --year 2020"),
    "only the figures": ("Age,F,M,F,M\n0-4,11,13,1,1\n5+,12,14,1,1\n0-4,5,5,5,5", "--range B2:C3 --year 2020"),
    "a header far from its data": ("Age,F,M\n0+,1,1\n0+,2,2\n0-4,11,13\n5+,12,14", "--header 1 --range 4:5 --year 2020"),
    "words": ("Age,Kike 2020,Kiume 2020\nwatoto,11,13\nwengine,12,14\nnyingine,1,1", "--label Kike=female --label Kiume=male --label watoto=0-4 --label wengine=5+ --label nyingine=skip"),
    "codes": ("year,sex,age,value\n1,2,1,11\n1,2,2,12\n1,1,1,13\n1,1,2,14\n1,1,77,1", "--sex-codes 1=male,2=female --label 1=0-4 --label 2=5+ --label 77=skip --where year=1 --column skip=A --year 2020"),
    "a code for the year": ("year,age,f,m\n3,0-4,11,13\n3,5+,12,14", "--label 3=2020"),
    "an offset": ("year,age,f,m\n2020,101,11,13\n2020,106,12,14", "--age-offset -101"),
    "any multiplier": ("year,age,f,m\n2020,0-4,5.5,6.5\n2020,5+,6,7", "--units 2"),
    "headings as an axis": ("year,age,Kike,Kiume\n2020,0-4,11,13\n2020,5+,12,14", "--column value=C:D --column sex=heading --sex-codes Kike=female,Kiume=male"),
    "a label with a sign": ("year,age,f,m\n2020,0-4,11,13\n2020,=>5,12,14", "--label '=>5=5+'"),
}  # fmt: skip


@pytest.mark.parametrize("way", WAYS)
def test_options_alone_read_it(write, command, way):
    text, flags = WAYS[way]
    assert list(command(write(text), *shlex.split(flags)).itertuples(index=False)) == TIDY


def test_a_dash_can_be_said_to_be_nil(rows):
    assert [row[4] for row in rows("age,2020\n0-4,-\n5+,7\n", labels={"-": "0"})] == [0, 7]


def test_a_frame_takes_the_same_options():
    frame = pd.DataFrame([["0-4", 11, 13], ["5+", 12, 14]], columns=["a", "b", "c"])
    table = read_table(frame, columns={"age": "A", "female": "2", "male": "c"}, year=2020)
    assert list(table.itertuples(index=False)) == TIDY


def test_rates_per_any_number(rows):
    assert rows("age,rate\n0,25\n", "mortality", units="per-10000")[0][4] == 0.0025
    assert rows("age,rate per 10 000\n0,25\n", "mortality")[0][4] == 0.0025


AGES = "".join(f"2020,{code},{code + 7}\n" for code in range(101, 106))
REFUSED = {
    "no year": "age,n\n0+,5",
    "places": "name,year,n\nSt. John's,2020,5\nA $5 town,2020,6",
    "unnamed places": ",year,n\nNorth,2020,5\nSouth,2020,6",
    "a long category": "year,a:b=c,n\n2020," + "very " * 20 + "long,5\n2020,short,6",
    "sections": "Age,2020\nNorth\n0-4,1\n5+,2\nSouth\n0-4,3\n5+,4",
    "bands": ",North,,South,\nYear,F,M,F,M\n2020,1,2,3,4",
    "sex codes": "year,sex,n\n2020,0,11\n2020,1,5\n2020,2,6",
    "sex words": "year,sex,n\n2020,Kiume,5\n2020,Kike,6",
    "sexes behind a total": "Year,Total,Kiume,Kike\n2020,11,5,6",
    "sexes in rows behind a total": "year,jinsia,n\n2020,Total,11\n2020,Kiume,5\n2020,Kike,6",
    "ages behind a total": "Year,Population,Young,Middle,Old\n2020,10,2,5,3",
    "age words": "year,age,n\n2020,0-4,5\n2020,5+,6\n2020,of whom pupils,2",
    "age codes": "year,age,n\n" + AGES,
    "numbered headings": "Year,Pop1,Pop2,Pop3,Pop4\n2020,9,2,3,4",
    "years of birth": "On 1 July 2020\nYear of birth,Number\n2020,5\n2019,6",
    "a stray age": "Sex,2020,2020,2020,2021,2021,2021\n,Tiny,5-9,10+,0-4,5-9,10+\nMale,1,2,3,4,5,6",
    "a period for a date": "Year,Population\n2019-20,100",
    "overlap": "year,age,n\n2020,Under 1,1\n2020,0-4,5\n2020,5+,6",
    "a stray column": "age,2000,2OO1,2002\n0,1,1,1",
    "the same year twice": "age,2000,2001,2000,2001\n0,1,2,3,4",
    "a sign for no value": "year,n\n2020,5\n2021,n.v.t.",
    "a year in words": "year,n\n2020,5\nlater,6",
    "a wrong total": "age,2020\n0-4,500\n5+,600\nTotal,2000",
    "a doubtful mark": "year;n\n2020;1.234",
    "no known column": "year,foo,bar\n2020,1,7\n2021,1,8",
    "two days": "On 1 January and on 1 July\nage,2020\n0+,5",
    "two tables": "Age,2020\n0-4,1\n5+,2\n\nAge,2020\n0-4,3\n5+,4",
    "tables side by side": "Age,2020,Age,2021\n0-4,1,0-9,3\n5+,2,10+,4",
}


@pytest.mark.parametrize("case", REFUSED)
def test_the_first_suggestion_works_as_typed(write, command, case):
    path = write(REFUSED[case])
    with pytest.raises(InputError) as caught:
        command(path)
    flag = r"""--[a-z-]+ (?:"[^"]*"|'[^']*'|\S*[^\s.,;])"""
    message = str(caught.value).replace("--kind,", "")
    suggested = [shlex.split(found) for found in re.findall(rf"{flag}(?: {flag})*", message)]
    assert "Understood: header in row" in message

    def works(flags):
        try:
            return len(command(path, *flags)) > 0
        except InputError:
            return False

    # A meaning for one of several labels is an example; the suggestion after it stands alone.
    assert works(suggested[0]) or ("Give each" in message and works(suggested[1])), message


def test_one_refusal_names_every_option_that_is_needed(command):
    path = Path(__file__).parent / "offices/nomis_age_codes.tsv"
    with pytest.raises(InputError) as caught:
        command(path)
    flags = ["--year 2019", "--age-offset -101", "--sex-codes 1=male,2=female"]
    assert all(flag in str(caught.value) for flag in flags)
    expected = pd.read_csv(path.with_suffix(".expected.csv")).assign(year=2019)
    assert command(path, *" ".join(flags).split()).equals(expected)
