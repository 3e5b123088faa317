"""Random tables in random layouts read back the same. Damaged ones never raise a stray error."""

import csv
import gzip
import io
import random
import re
from itertools import pairwise, product
from math import inf

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxpop.data import read_table
from jaxpop.errors import InputError

SEEDS = st.integers(0, 2**32)
NAMES = {
    "year": ["year", "Year", "TIME"],
    "sex": ["sex", "Gender", "SEX"],
    "age": ["age", "Age group", "AGE_GROUP"],
    "value": ["value", "Population", "COUNT"],
}
SEX_WORDS = [("female", "male", "total"), ("F", "M", "T"), ("Women", "Men", "Both")]
AGE_FORMS = [("{}-{}", "{}+"), ("{}–{}", "{} and over"), ("{} to {} years", "{} years and over")]


def random_table(rng):
    """Values by (year, sex, (age, age_end))."""
    years = sorted(rng.sample(range(1990, 2012), rng.randint(1, 4)))
    starts = rng.choice([range(rng.randint(3, 9)), range(0, 30, 5), [0, 1, 5, 10, 15], [0, 18, 65]])
    sexes = rng.choice([("female", "male"), ("female", "male"), ("total",), ("female",)])
    top, parts = rng.choice([60, 3000, 10**7]), rng.choice([1, 1, 4])
    return {
        labels: rng.randrange(top * parts) / parts
        for labels in product(years, sexes, pairwise([*starts, inf]))
    }


def with_totals(table, rng):
    table = dict(table)
    if rng.random() < 0.4:
        for (year, sex, _), value in list(table.items()):
            table[year, sex, (0, inf)] = table.get((year, sex, (0, inf)), 0) + value
    if rng.random() < 0.4 and any(sex == "male" for _, sex, _ in table):
        for (year, _, ages), value in list(table.items()):
            table[year, "total", ages] = table.get((year, "total", ages), 0) + value
    return table


def laid_out(table, rng):
    """A header and rows, long or wide, with labels spelled in one of the usual ways."""
    words = dict(zip(SEX_WORDS[0], rng.choice(SEX_WORDS), strict=True))
    (closed, opened), under_one = rng.choice(AGE_FORMS), rng.choice(["0", "Under 1", "<1"])
    special = {(0, inf): "Total", (0, 1): under_one}
    if rng.random() < 0.2:
        special |= {(1, 5): "1-Apr", (5, 10): "5-Sep", (10, 15): "Oct-14"}

    def age(start, end):
        plain = opened.format(start) if end == inf else closed.format(start, end - 1)
        return special.get((start, end), str(start) if end == start + 1 else plain)

    records = [
        {"year": year, "sex": words[sex], "age": age(*ages), "value": value}
        for (year, sex, ages), value in with_totals(table, rng).items()
    ]
    down = ["year", "sex", "age"]
    if all(sex == "total" for _, sex, _ in table) and rng.random() < 0.5:
        down.remove("sex")
    wide = rng.choice([None, *down])
    down = rng.sample([name for name in down if name != wide], len(down) - bool(wide))
    across = list(dict.fromkeys(r[wide] for r in records)) if wide else [rng.choice(NAMES["value"])]
    lines = {}
    for record in records:
        lines.setdefault(tuple(record[name] for name in down), {})[record.get(wide, across[0])] = (
            record["value"]
        )
    rows = [[*labels, *(cells[name] for name in across)] for labels, cells in lines.items()]
    rng.shuffle(rows)
    return [rng.choice(NAMES[name]) for name in down] + across, rows


def decorated(header, rows, rng):
    if rng.random() < 0.3:
        rows.insert(rng.randrange(len(rows)), [])
    above = rng.choice(
        [[], [["Table 3. Résidents by age and sex"]], [["Counts"], [], ["Unit:", "persons"]]]
    )
    below = rng.choice([[], [[], ["Source: the register, as revised."], ["* provisional"]]])
    margin = rng.choice([[], [], [""]])
    return [margin + row if row else [] for row in (*above, header, *rows, *below)]


def saved(lines, rng):
    """The bytes of a file, and the decimal mark in it."""
    if rng.random() < 0.1:
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append([None if cell == "" else cell for cell in line])
        book.save(stream := io.BytesIO())
        return stream.getvalue(), "."
    separator, thousands, mark = rng.choice(
        [
            (",", "", "."),
            (",", ",", "."),
            (";", "", ","),
            (";", ".", ","),
            ("\t", "", "."),
            ("\t", "\u00a0", ","),
        ]
    )

    def text(cell):
        if not isinstance(cell, float):
            return cell
        return f"{cell:,}".removesuffix(".0").translate({44: thousands, 46: mark})

    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, lineterminator=rng.choice(["\n", "\r\n"]))
    writer.writerows([text(cell) for cell in line] for line in lines)
    data = stream.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data, mtime=0) if rng.random() < 0.2 else data, mark


@pytest.fixture(scope="module")
def read_bytes(tmp_path_factory):
    path = tmp_path_factory.mktemp("random") / "table.csv"

    def read_bytes(data, **options):
        path.write_bytes(data)
        table = read_table(path, **options)
        assert not table.duplicated(["year", "sex", "age"]).any()
        read_bytes.notes = " ".join(table.attrs["notes"])
        return {(y, s, (a, e)): v for y, s, a, e, v in table.itertuples(index=False)}

    return read_bytes


@settings(max_examples=400)
@given(seed=SEEDS)
def test_any_layout_reads_back(read_bytes, seed):
    rng = random.Random(seed)
    table = random_table(rng)
    data, mark = saved(decorated(*laid_out(table, rng), rng), rng)
    try:
        assert read_bytes(data) == table
    except InputError as error:
        assert re.search(r'"\d{1,3}\.\d{3}" is ambiguous', str(error))
        assert read_bytes(data, decimal=mark) == table


JUNK = ["?", "12x", "-7", "#REF!", "1e999", "20004", "5--", "=A1", "9" * 400, "½x", '"']


@settings(max_examples=400)
@given(seed=SEEDS)
def test_a_damaged_table_is_right_or_refused(read_bytes, seed):
    """Junk in a cell, or a row lost, repeated or cut short. What is read must be true."""
    rng = random.Random(seed)
    table = random_table(rng)
    header, rows = laid_out(table, rng)
    row = rng.choice(rows)
    at = rng.randrange(len(row))
    damage = rng.choice(["junk", "junk", "blank", "repeat", "cut", "longer"])
    if damage == "junk":
        row[at] = rng.choice(
            [junk for junk in JUNK if junk != "20004" or not isinstance(row[at], float)]
        )
    elif damage == "blank":
        row[at] = ""
    elif damage == "repeat":
        rows.append(list(row))
    elif damage == "cut":
        del row[max(at, 1) :]
    else:
        row.append(7.0)
    data, mark = saved(decorated(header, rows, rng), rng)
    try:
        found = read_bytes(data, decimal=mark)
    except InputError as error:
        assert str(error).startswith("table.csv")
        return
    for (year, sex, (start, end)), value in found.items():
        inside = [
            true
            for (y, s, (a, e)), true in table.items()
            if y == year and sex in (s, "total") and start <= a and e <= end
        ]
        assert inside and value == pytest.approx(sum(inside))
    if found != table:
        assert re.search(
            r'missing|Skipped(?! 2 lines below the table, starting "Source)', read_bytes.notes
        )


@settings(max_examples=400)
@given(seed=SEEDS)
def test_damaged_bytes_never_raise_a_stray_error(read_bytes, seed):
    rng = random.Random(seed)
    data = bytearray(saved(decorated(*laid_out(random_table(rng), rng), rng), rng)[0])
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        new = rng.choice([b"", rng.randbytes(2), bytes([rng.choice(b'\n\t ,;"-+.0\0')])])
        data[at : at + rng.choice([0, 1, 1, 5, 10**6])] = new
    try:
        found = read_bytes(bytes(data), kind="population")
    except InputError as error:
        assert str(error).startswith("table.csv")
        return
    assert all(
        0 <= value < inf and 0 <= start < end for (_, _, (start, end)), value in found.items()
    )
