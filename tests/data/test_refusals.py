"""Bad input gets a message that names the place and the cause."""

import gzip
import io

import openpyxl
import pytest

from jaxpop.data import limits, read_table
from jaxpop.errors import InputError

GOOD = "year,sex,age,value\n" + "".join(
    f"{year},female,{age},100\n"
    for year in (2008, 2009)
    for age in ("0-39", "40-69", "70-74", "75-79", "80+")
)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2009,male,0-4,-3", '"-3" in the column "value" is negative'),
        ("2009,male,0-4,lots", '"lots" in the column "value" is not a number'),
        ("2009,male,0-4,inf", "not a number"),
        ("2009,male,0-4,#DIV/0!", "not a number"),
        ("2009,male,0-4,1,234", "more cells than the header"),
        ('2009,"male,0-4,1', "never closed"),
        ("2009;male;0-4;1", "one cell"),
        ("2009,female,80+,100", "duplicate of row 11"),
        ("2009,female,80-84,50", 'age group "80-84" overlaps "80+" (row 11) for female, 2009'),
        ("2009,female,75-79 ,100", "duplicate of row 10"),
        ("2009,female,70-79,900", "overlaps"),
        ("20004,female,0-4,1", "20004"),
        ("209,female,0-4,1", "209"),
        ("2090,female,0-4,1", "2090"),
        ("2009,male,20004,1", "age 20004 is over the limit"),
        ("2009,male,young,1", '"young" is not an age'),
        ("2009,mail,0-4,1", '"mail" is not a sex'),
        (",male,0-4,1", "year is empty"),
    ],
)
def test_a_bad_row(refusal, row, words):
    message = refusal(GOOD + row + "\n")
    assert message.startswith("table.csv, row 12: ") and words in message


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"year,age,value\n", "no rows"),
        (b"2000,0,5\n2000,1,6\n", "no header"),
        (b"year,deaths\n2000,5\n", "no column of population"),
        (b"year,value\n2000,\n", "missing"),
        (b"age,2000,20001,2002\n0,1,1,1\n", "20001"),
        (b"age,2000,2OO1,2002\n0,1,1,1\n", "2OO1"),
        (b"age,2000,201,2002\n0,1,1,1\n", "201"),
        (b"age,2000,2000\n0,1,1\n", "duplicates"),
        (b"<!DOCTYPE html><html></html>", "web page"),
        (bytes(range(256)) * 4, "neither"),
        (gzip.compress(GOOD.encode(), mtime=0)[:-20], "damaged"),
        (b"PK\x03\x04 broken", "damaged"),
        (b"\xd0\xcf\x11\xe0 broken", "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file(refusal, content, words):
    assert words in refusal(content)


def test_every_row_skipped(refusal):
    assert "no row" in refusal("year,age,value\n2000,1,5\n2000,2,6\n", labels={"2000": "skip"})


def test_overlapping_periods(refusal):
    assert "overlaps" in refusal("year,value\n2000-2005,5\n2003,1\n", "deaths")


@pytest.mark.parametrize(
    "option",
    ["units", "decimal", "sex", "reference_date", "last_age", "totals", "encoding", "year"],
)
def test_a_bad_option(refusal, option):
    assert "--" + option.replace("_", "-") in refusal(GOOD, **{option: "nonsense"})


def test_no_file(tmp_path):
    for path, words in ((tmp_path / "absent.csv", "no such file"), (tmp_path, "folder")):
        with pytest.raises(InputError, match=words):
            read_table(path)


@pytest.mark.parametrize(
    ("limit", "value", "pack"),
    [
        ("MAX_BYTES", 200, bytes),
        ("MAX_BYTES", 200, gzip.compress),
        ("MAX_BYTES", 200, lambda data: gzip.compress(data) + gzip.compress(b"\n")),
        ("MAX_FILE_CELLS", 40, bytes),
        ("MAX_COLUMNS", 3, bytes),
        ("MAX_GRID_CELLS", 9, bytes),
    ],
)
def test_limits(refusal, monkeypatch, limit, value, pack):
    monkeypatch.setattr(limits, limit, value)
    assert f"over the limit of {value}" in refusal(pack(GOOD.encode()))


def test_a_far_off_cell_is_refused_before_the_sheet_is_loaded(refusal):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["AZ1000000"] = "year", 1
    book.save(saved := io.BytesIO())
    assert "over the limit" in refusal(saved.getvalue())
