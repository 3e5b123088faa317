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

from jaxpop.data import read_places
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


def px(values, more="", data="1 2 3 4", head='CHARSET="ANSI";'):
    """A file of two sexes and two ages in 2020, unless `values` gives other variables."""
    values = {"sex": '"men","women"', "age": '"0-4","5+"', "year": '"2020"'} | values
    listed = "".join(f'VALUES("{name}")={own};\n' for name, own in values.items() if own)
    return f"{head}\nSTUB={json.dumps(list(values), ensure_ascii=False)[1:-1]};\n{listed}{more}\nDATA=\n{data};\n"


PC_AXIS = {
    "paragraphs": px({}, 'NOTE("age")="One; two.";\n"Three."\n"Four.";'),
    "values with no quotes": px({}, 'META-ID("age")=V:1;\nNOTE["sv"] ("sex")="x";', head="DECIMALS=0;"),
    "keys of both kinds": px({}, 'CODES("sex")="women","men";CODES("age")="5+","0-4";KEYS("sex")=CODES;KEYS("age")=VALUES;', '"men","5+",4\n"men","0-4",3\n"women","0-4",1\n"women","5+",2'),
    "codes that look like ages": px({}, 'CODES("age")="1","2";CODES("sex")="F","M";'),
    "texts under CODES": px({"sex": '"1","2"'}, 'CODES("sex")="men","women";PRESTEXT("sex")=0;'),
    "a second language": px({"sex": '"angutit","arnat"'}, 'STUB[en]="gender","age","time";VALUES[en]("gender")="Men","Women";'),
    "a list of times": px({"year": ""}, 'TIMEVAL("year")=TLIST(A1),"2020";'),
    "a total by elimination": px({"born": '"Here","Anywhere"'}, 'ELIMINATION("born")="Anywhere";', "0 1 1 2 1 3 1 4"),
    "a hierarchy": px({"born": '"Here","Anywhere"'}, 'CODES("born")="H","A";HIERARCHIES("born")="A","A":"H";', "0 1 1 2 1 3 1 4"),
    "contents with units of their own": px({"what": '"Population","Share"'}, 'CONTVARIABLE="what";UNITS("Population")="thousands";UNITS("Share")="per cent";', ".001 10 .002 20 .003 30 .004 40"),
    "the end of a DOS file": px({}, data="1;2\t3,4") + "\x1a",
}  # fmt: skip


@pytest.mark.parametrize("name", PC_AXIS)
def test_pc_axis_as_specified(rows, name):
    assert rows(PC_AXIS[name].encode()) == TIDY


@pytest.mark.parametrize(
    ("head", "encoding"),
    [
        ("DECIMALS=0;", "cp850"),
        ("DECIMALS=0;", "cp1252"),
        ('CHARSET="ANSI";', "cp1252"),
        ('CODEPAGE="iso-8859-15";', "iso8859-15"),
    ],
)
def test_pc_axis_with_no_charset_is_dos_text(rows, head, encoding):
    towns = px(
        {"sex": '"män","kvinnor"', "kommun": '"Växjö"'}, 'CODES("kommun")="0780";', head=head
    )
    assert rows(towns.encode(encoding), place="Växjö") == rows(towns.encode(encoding), place="0780")
    assert rows(towns.encode(encoding), where={"kommun": "Växjö"}) == TIDY


def test_pc_axis_times_and_notes(rows, refusal):
    span = px(
        {"sex": '"men"', "age": '"0+"', "year": ""}, 'TIMEVAL("year")=TLIST(Q1, "20194"-"20203");'
    )
    assert [row[0] for row in rows(span)] == [2019.75, 2020, 2020.25, 2020.5]
    assert rows(px({}, 'NOTE="First.";"The population is that of 31 December.";'))[0][0] == 2021
    assert "same KEYS" in refusal(px({}, 'KEYS("sex")=VALUES;', '"men",1 2\n"men",3 4'))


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


def with_areas(values, **category):
    """The cube with one more dimension, which varies the slowest."""
    whole = cube(value=[size * n for size in values for n in (1, 2, 3, 4)])
    whole["dimension"]["region"] = {"label": "region", "category": category}
    return json.dumps(whole | {"id": ["region", *whole["id"]], "size": [len(values), 2, 2, 1, 1]})


def test_json_stat_declares_which_places_are_sums(rows, write):
    names = {"N": "Aldland", "R": "North", "1": "Herøy", "2": "Herøy", "3": "Corley"}
    child = {"N": ["R", "3"], "R": ["1", "2", "absent"]}
    areas = with_areas((7, 3, 1, 2, 4), index=list(names), label=names, child=child)
    assert list(read_places(write(areas), by="region")) == ["Herøy (1)", "Herøy (2)", "Corley"]
    assert rows(areas, where={"region": "*"})[0][4] == rows(areas, place="Aldland")[0][4] == 21
    assert rows(areas, place="1") == TIDY


def test_the_codes_of_a_cube_are_no_ages(refusal):
    areas = json.loads(
        with_areas((1, 1, 1), index=["0", "1", "2"], label=dict(zip("012", "ABC", strict=True)))
    )
    areas["dimension"]["region"]["label"] = "eneo"
    areas["dimension"]["x1"] = areas["dimension"].pop("region")
    areas |= {"id": ["x1", "T"], "size": [3, 1], "value": [5, 6, 7]}
    assert 'differ in "eneo"' in refusal(json.dumps(areas))


def test_json_stat_collections_and_bundles(rows, refusal):
    items = [cube(label="People"), cube(label="Others", value=[5, 6, 7, 8])]
    for whole in ({"class": "collection", "link": {"item": items}}, {i["label"]: i for i in items}):
        assert '--sheet "People"' in refusal(json.dumps(whole))
        assert rows(json.dumps(whole), sheet="People") == TIDY
    assert '"size"' in refusal(json.dumps(cube(size=[4, 1, 1, 1])))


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
