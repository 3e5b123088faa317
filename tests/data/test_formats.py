"""PC-Axis, JSON-stat and ODS, and the guards on size."""

# A made-up table reads best on one line.
# ruff: noqa: E501
import io
import json
import re
import zipfile
from math import inf

import openpyxl
import pytest

from jaxpop.data.parsing import text

TIDY = [
    (2020, "female", 0, 5, 3),
    (2020, "female", 5, inf, 4),
    (2020, "male", 0, 5, 1),
    (2020, "male", 5, inf, 2),
]
PX = """CHARSET="ANSI";
CODEPAGE="windows-1250";
LANGUAGES="pl","en";
TITLE="Ludność; według "
"wieku";
STUB="płeć","wiek";
STUB[en]="sex","age";
HEADING="rok";
VALUES("płeć")="mężczyźni","kobiety";
VALUES[en]("sex")="men","women";
VALUES("wiek")="0-"
"4","5+";
VALUES("rok")="2020";
TIMEVAL("rok")=TLIST(A1),"2020";
CODES("płeć")="1","2";
{}DATA=
{};
"""


@pytest.mark.parametrize("encoding", ["cp1250", "utf-8", "utf-8-sig"])
@pytest.mark.parametrize("data", ["1 2\n3 4", "1,2,\n3,4"])
def test_pc_axis(rows, encoding, data):
    assert rows(PX.format("", data).encode(encoding)) == TIDY


def test_pc_axis_marks_keys_and_damage(rows, refusal):
    assert [row[4] for row in rows(PX.format("", '1 ".." "-" 4'))] == [0, 4, 1]
    sparse = PX.format('KEYS("płeć")=CODES;\n', '"2",3 4')
    assert [row[4] for row in rows(sparse)] == [3, 4, 0, 0]
    assert "3 values" in refusal(PX.format("", "1 2 3"))
    assert "damaged" in refusal(PX.format("", "1").replace('VALUES("wiek")', "NOTE"))


def cube(**changes):
    dimension = {
        "Kjonn": {"label": "sex", "category": {"index": {"2": 1, "1": 0}, "label": {"2": "Females", "1": "Males"}}},
        "Alder": {"label": "age", "category": {"index": ["000", "005"], "label": {"000": "0-4 years", "005": "5 years or older"}}},
        "Contents": {"label": "contents", "category": {"label": {"P": "Persons"}, "unit": {"P": {"base": "number"}}}},
        "T": {"label": "whenever", "category": {"index": ["2020"]}},
    }  # fmt: skip
    about = {"id": list(dimension), "size": [2, 2, 1, 1], "role": {"time": ["T"]}}
    return {"label": "Population", "dimension": dimension, "value": [1, 2, 3, 4], **about} | changes


def test_json_stat(rows, refusal):
    assert rows(json.dumps(cube())) == TIDY
    assert rows(json.dumps(cube(value={"3": 4, "2": 3, "0": 1}))) == TIDY[:3]
    old = cube()
    old["dimension"] |= {name: old.pop(name) for name in ("id", "size", "role")}
    assert rows(json.dumps({"dataset": old})) == TIDY
    old["dimension"]["Contents"]["category"]["unit"]["P"]["base"] = "1 000 persons"
    assert rows(json.dumps({"dataset": old}))[0][4] == 3000
    assert "3 values" in refusal(json.dumps(cube(value=[1, 2, 3])))
    for other in (
        '{"a": 1}',
        '[{"year": 2020}]',
        '{"dimension": 3',
        json.dumps(cube(value=[[]] * 4)),
    ):
        assert "JSON-stat" in refusal(other)


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def ods(lines, far=""):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    body = "".join(
        f"<table:table-row>{''.join(map(cell, line))}</table:table-row>" for line in lines
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    # Spreadsheets pad each sheet with a million empty rows.
    padding = (
        '<table:table-row table:number-rows-repeated="1000000">'
        '<table:table-cell table:number-columns-repeated="1000"/></table:table-row>'
    )
    if far:
        padding += (
            '<table:table-row><table:table-cell table:number-columns-repeated="1000"/>'
            f"{cell(far)}</table:table-row>"
        )
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="A">{body}{padding}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped(
        {"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content}
    )


def test_ods(rows, refusal):
    lines = [["Year", "Age", "Men", "Women"], [2020, "0-4", 1, 3], [2020, "5+", 2, 4]]
    assert rows(ods(lines), name="table.ods") == TIDY
    assert "over the limit" in refusal(ods(lines, far="x"))


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda xml: re.sub(r'<c (r="\w+") ([^>]*)>', r"<c \2 \1>", xml),
        lambda xml: re.sub(r"<(/?)(?=[a-z])", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: xml.replace('"', "'"),
        lambda xml: re.sub(r'<c r="AZ1000000"', "<c/>" * 51 + "<c", xml),
    ],
    ids=["attributes in another order", "a namespace prefix", "single quotes", "no reference"],
)
def test_a_far_off_cell_is_refused_however_it_is_written(refusal, rewrite):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["AZ1000000"] = "year", 1
    book.save(saved := io.BytesIO())
    archive = zipfile.ZipFile(saved)
    members = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    assert (changed := rewrite(members[sheet].decode())) != members[sheet].decode()
    assert "over the limit" in refusal(zipped(members | {sheet: changed}))


def test_long_lines_are_whole_and_work_is_linear_in_columns(rows):
    def work(years):
        cells = [
            (y, s, a)
            for y in range(1900, 1900 + years)
            for s in ("Male", "Female")
            for a in range(101)
        ]
        header = ",".join(f"Resident population {y} {s} aged {a} years" for y, s, a in cells)
        before = sum(text.key.cache_info()[:2])
        table = rows(f"Region,{header}\nNorth,{','.join(map(str, range(len(cells))))}\n")
        assert sorted(row[4] for row in table) == list(range(len(cells)))
        return sum(text.key.cache_info()[:2]) - before

    # Names are compared by their keys, so these count the steps.
    few = work(5)
    assert work(25) < 6 * few
