"""Small valid workbooks on which calamine before 0.11 asked for 550 GB and aborted the process."""

import io
import zipfile

import openpyxl
import pytest

import jaxpop as jp


def with_last_cell(path, value):
    """A table, and `value` in the sheet's last cell, written so that only calamine sees it."""
    book = openpyxl.Workbook()
    for row in [["year", "age", "value"], [2000, 0, 5], [2000, 1, 4]]:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    end = f'<row r="1048576"><c s="0" r="XFD1048576"><v>{value}</v></c></row></sheetData>'
    with zipfile.ZipFile(saved) as plain, zipfile.ZipFile(path, "w") as edited:
        for name in plain.namelist():
            edited.writestr(name, plain.read(name).replace(b"</sheetData>", end.encode()))
    return path


def test_an_empty_value_far_from_the_table_is_ignored(tmp_path):
    table = jp.read_table(with_last_cell(tmp_path / "book.xlsx", ""), "population")
    assert table["value"].tolist() == [5, 4]


def test_a_number_far_from_the_table_is_refused(tmp_path):
    with pytest.raises(jp.InputError, match="limit"):
        jp.read_table(with_last_cell(tmp_path / "book.xlsx", 1), "population")
