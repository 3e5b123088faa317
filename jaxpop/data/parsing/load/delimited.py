"""Text files: their encodings, and the separators that cut them into cells."""

import codecs
import csv
import io
import re
from collections import Counter

import numpy as np
import pandas as pd

from jaxpop.data import limits
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.text import quoted
from jaxpop.errors import InputError

_SAMPLE_BYTES = 1 << 18
_SAMPLE_LINES = 400
_FEW_LINES = 12
# Past this many columns, pandas would read a few rows at a time and join the pieces slowly.
_WIDE = 500
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def as_utf8(data: bytes, name: str, encoding: str | None, notes: list[str]) -> bytes:
    """The text as UTF-8 with plain line ends."""
    encoding = next((found for mark, found in _MARKS if data.startswith(mark)), encoding)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding == "utf-8-sig":
        data, encoding = data[3:], None
    try:
        if encoding is not None:
            data = data.decode(encoding).encode()
        elif not data.isascii():
            data.decode()
    except LookupError:
        raise InputError(f"--encoding: {quoted(encoding)} is not a known text encoding.") from None
    except UnicodeError:
        if encoding is not None:
            raise InputError(f"{name}: the text is not valid {encoding}.") from None
        # Byte by byte, so that a UTF-8 file with one stray letter keeps its other letters.
        stray = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        data = data.decode(errors="surrogateescape").translate(stray).encode()
        notes.append("Not UTF-8, so read as Windows-1252. Give --encoding if names look wrong.")
    head = data[:2000]
    if len(re.findall(rb"[\x00-\x08\x0e-\x1a]", head)) > 2 + len(head) / 50 or head[:4] == b"%PDF":
        raise InputError(f"{name}: this is neither a text table nor a workbook.")
    if re.match(rb"\s*<[?!a-zA-Z]+[\s>]", head):
        raise InputError(f"{name}: this is a web page or XML. Save the table as CSV or XLSX.")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.replace(b"\0", b" ")


def _fields(lines: list[str], separator: str) -> list[list[str]]:
    """Each line by itself, so that a stray quote cannot swallow the rest."""

    def fields(line: str) -> list[str]:
        line = line.replace("\t", " ").strip() if separator == " " else line
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:  # one cell longer than the csv module allows: not this separator
            return [line]

    return [fields(line) for line in lines]


def _whole_lines(data: bytes, first: bool) -> list[str]:
    """Lines from the start or the end of the text, at least a few and none cut short."""
    size = _SAMPLE_BYTES
    while size < len(data) and (data[:size] if first else data[-size:]).count(b"\n") < _FEW_LINES:
        size *= 4
    lines = (data[:size] if first else data[-size:]).decode(errors="ignore").split("\n")
    if size < len(data):
        lines = lines[:-1] if first else lines[1:]
    return lines[:_SAMPLE_LINES] if first else lines[-_SAMPLE_LINES // 4 :]


def _separator(lines: list[str]) -> str:
    """The separator that cuts the most lines with figures into equally many fields."""
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    agreeing = {}
    for separator in "\t;|, ":
        widths = Counter(len(row) for row in _fields(lines, separator) if len(row) > 1)
        agreeing[separator] = max(widths.values(), default=0)
    return next((s for s, count in agreeing.items() if 2 * count > max(agreeing.values())), " ")


def split(data: bytes, name: str) -> Grid:
    """The cells of UTF-8 text."""
    if not data or data.isspace():
        raise InputError(f"{name}: the file is empty.")
    # Excel's own way to name the separator.
    if declared := re.match(rb'"?sep=(.)"?(?=\n)', data):
        data = data[declared.end() :]
    head, tail = _whole_lines(data, True), _whole_lines(data, False)
    separator = declared[1].decode(errors="replace") if declared else _separator(head)
    sample = _fields(head + tail, separator)
    width = max(1, *map(len, sample))
    if width > limits.MAX_COLUMNS:
        raise limits.too_large(name, "the table", limits.MAX_COLUMNS, "columns")
    if (data.count(b"\n") + 1) * max(width, 4) > limits.MAX_FILE_CELLS:
        raise limits.too_large(name, "the table", limits.MAX_FILE_CELLS, "cells")
    # The parser makes categories quickly where they are few, and slowly where they are many.
    seen = [[row[at] for row in sample if len(row) > at] for at in range(width)]
    large = len(sample) > _SAMPLE_LINES
    few = [large and len(set(cells)) < 150 for cells in seen]
    try:
        # A full first line tells the parser how wide the table is.
        first = separator.join(["x"] * width).encode() + b"\n"
        frame = pd.read_csv(
            io.BytesIO(first + data),
            sep=r"\s+" if separator == " " else separator,
            header=0,
            names=range(width),
            index_col=False,
            dtype={at: "category" if few[at] else object for at in range(width)},
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=width < _WIDE,
        )
    except ValueError as error:
        raise _unparsable(name, str(error)) from None
    # Looking for repeats takes time, and numbers that hardly ever repeat gain nothing by it.
    columns = [
        Column("", np.arange(len(frame), dtype=np.int32), cells.to_numpy())
        if large and _all_differ(seen[at])
        else Column.of("", cells)
        for at, (_, cells) in enumerate(frame.items())
    ]
    return Grid(name, columns, np.arange(len(frame), dtype=np.int32) + 1, separator=separator)


def _all_differ(cells: list[str]) -> bool:
    decimals = {cell for cell in cells if re.fullmatch(r"\d+[.,]\d+", cell)}
    return len(decimals) > 0.9 * max(len(cells), _SAMPLE_LINES)


def _unparsable(name: str, message: str) -> InputError:
    if match := re.search(r"Expected \d+ fields in line (\d+), saw (\d+)", message):
        return InputError(
            f"{name}, row {int(match[1]) - 1}: {match[2]} cells are more than the header names. "
            "A number or name that holds the separator needs quotes around it."
        )
    if match := re.search(r"EOF inside string starting at row (\d+)", message):
        return InputError(f"{name}, row {match[1]}: a quotation mark is never closed.")
    return InputError(f"{name}: cannot split it into columns ({message.strip()}).")
