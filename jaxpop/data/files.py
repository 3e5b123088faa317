"""From a path to raw cells: decompression, encodings, separators and workbooks."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from jaxpop.data import limits
from jaxpop.data.grid import Column, Grid
from jaxpop.data.source import Options
from jaxpop.data.text import key, quoted, some
from jaxpop.errors import InputError

_SAMPLE_BYTES = 1 << 18
_SAMPLE_LINES = 400
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def load(path: Path, name: str, options: Options, choose: Callable[[list[Grid]], Grid]) -> Grid:
    """Every cell of a file, header and titles too. `choose` picks among a workbook's sheets.

    The content decides the format, not the name: CDC WONDER's `.xls` files are text.
    """
    data = _content(path, name)
    if data.startswith((b"PK\x03\x04", _OLD_EXCEL)):
        sheets = _sheets(data, name, options.get("sheet"))
        return sheets[0] if len(sheets) == 1 else choose(sheets)
    notes: list[str] = []
    data = _as_utf8(data, name, options.get("encoding"), notes)
    grid = _split(data, name)
    grid.notes += notes
    return grid


def from_rows(name: str, rows: list[list[Any]]) -> Grid:
    """Raw cells from lists of equal length."""
    # TRUE would otherwise pass for 1.
    rows = [[str(cell) if isinstance(cell, bool) else cell for cell in row] for row in rows]
    frame = pd.DataFrame(rows, dtype=object)
    return Grid(
        name, [Column.of("", cells) for _, cells in frame.items()], np.arange(len(rows)) + 1
    )


def _too_large(name: str, what: str, limit: int, unit: str) -> InputError:
    return InputError(
        f"{name}: {what} is over the limit of {limit:,} {unit}. Split it, or keep only the places "
        "and years that you need."
    )


def _content(path: Path, name: str) -> bytes:
    def capped(stream: IO[bytes] | gzip.GzipFile, declared: int, what: str) -> bytes:
        buffer = io.BytesIO()
        while max(declared, buffer.tell()) <= limits.MAX_BYTES:
            if not buffer.write(stream.read(1 << 24)):
                return buffer.getvalue()
        raise _too_large(name, what, limits.MAX_BYTES, "bytes")

    try:
        with path.open("rb") as stream:
            data = capped(stream, path.stat().st_size, "the file's size")
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file in it.") from None
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: cannot read it ({getattr(error, 'strerror', error)}).") from None
    try:
        if data.startswith(b"\x1f\x8b"):
            # The size in the trailer is only believable if deflate could have reached that ratio.
            declared = int.from_bytes(data[-4:], "little")
            declared = declared if declared <= 1100 * len(data) else 0
            data = capped(gzip.GzipFile(fileobj=io.BytesIO(data)), declared, "its unpacked size")
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            members = [
                m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename
            ]
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                _check_workbook(archive, name)
            elif len(members) == 1:
                data = capped(archive.open(members[0]), members[0].file_size, "its unpacked size")
                if data.startswith(b"PK\x03\x04"):
                    _check_workbook(zipfile.ZipFile(io.BytesIO(data)), name)
            else:
                raise InputError(f"{name} holds {len(members)} files. Unpack it and name one.")
    except InputError:
        raise
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError) as error:
        raise InputError(f"{name}: the compressed file is damaged ({error}).") from None
    return data


def _check_workbook(archive: zipfile.ZipFile, name: str) -> None:
    if sum(member.file_size for member in archive.infolist()) > limits.MAX_WORKBOOK_BYTES:
        raise _too_large(name, "the workbook's unpacked size", limits.MAX_WORKBOOK_BYTES, "bytes")
    # A sheet is loaded as a full rectangle, so one far-off cell could take all memory.
    for member in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
            height, letters = 0, set()
            for cell in re.finditer(
                rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>/]*><[^/]', archive.read(member)
            ):
                letters.add(cell[1])
                height = max(height, int(cell[2]))
            widths = (sum((c - 64) * 26**i for i, c in enumerate(w[::-1])) for w in letters)
            if height * max(widths, default=0) > limits.MAX_SHEET_CELLS:
                raise _too_large(name, "a sheet", limits.MAX_SHEET_CELLS, "cells")


def _sheets(data: bytes, name: str, wanted: str | None) -> list[Grid]:
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        chosen = [sheet for sheet in names if wanted is None or key(sheet) == key(str(wanted))]
        cells = {s: book.get_sheet_by_name(s).to_python(skip_empty_area=False) for s in chosen}
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust library is not an Exception
        raise InputError(f"{name}: the workbook is damaged or protected ({error}).") from None
    if not chosen:
        raise InputError(
            f"{name} has no sheet {quoted(wanted)}, only {some(map(quoted, names), 30)}."
        )
    cells = {sheet: rows for sheet, rows in cells.items() if rows}
    if not cells:
        raise InputError(f"{name}: the {'sheet' if wanted else 'workbook'} is empty.")
    several = len(cells) > 1 or wanted is not None
    return [
        from_rows(f"{name}, sheet {quoted(sheet)}" if several else name, rows)
        for sheet, rows in cells.items()
    ]


def _as_utf8(data: bytes, name: str, encoding: str | None, notes: list[str]) -> bytes:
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
    if re.match(rb"\s*(<[?!a-zA-Z]+[\s>]|[\[{]\s*[\[{\"])", head):
        raise InputError(f"{name}: this is a web page, XML or JSON. Save the table as CSV or XLSX.")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").replace(b"\0", b" ")


def _fields(lines: list[str], separator: str) -> list[list[str]]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    # One line at a time, so that a stray quote cannot swallow the rest.
    return [
        next(csv.reader([line[:130_000]], delimiter=separator, skipinitialspace=True), [])
        for line in lines
    ]


def _separator(lines: list[str]) -> str:
    """The separator that cuts the most lines with figures into equally many fields."""
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    agreeing = {}
    for separator in "\t;|, ":
        widths = Counter(len(row) for row in _fields(lines, separator) if len(row) > 1)
        agreeing[separator] = max(widths.values(), default=0)
    return next(
        s for s, count in agreeing.items() if 2 * count > max(agreeing.values()) or s == " "
    )


def _split(data: bytes, name: str) -> Grid:
    if not data or data.isspace():
        raise InputError(f"{name}: the file is empty.")
    head = data[:_SAMPLE_BYTES].decode(errors="ignore").split("\n")[:_SAMPLE_LINES]
    tail = data[-_SAMPLE_BYTES:].decode(errors="ignore").split("\n")[-_SAMPLE_LINES // 4 :]
    separator = _separator(head)
    sample = _fields(head + tail, separator)
    width = max(1, *map(len, sample))
    if width > limits.MAX_COLUMNS:
        raise _too_large(name, "the table", limits.MAX_COLUMNS, "columns")
    if (data.count(b"\n") + 1) * max(width, 4) > limits.MAX_FILE_CELLS:
        raise _too_large(name, "the table", limits.MAX_FILE_CELLS, "cells")
    # The parser makes categories quickly where they are few, and slowly where they are many.
    few = [
        len(data) > _SAMPLE_BYTES and len({row[at] for row in sample if len(row) > at}) < 150
        for at in range(width)
    ]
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
        )
    except ValueError as error:
        raise _unparsable(name, str(error)) from None
    columns = [Column.of("", frame.pop(at)) for at in range(width)]
    return Grid(name, columns, np.arange(len(frame), dtype=np.int32) + 1, separator=separator)


def _unparsable(name: str, message: str) -> InputError:
    if match := re.search(r"Expected \d+ fields in line (\d+), saw (\d+)", message):
        return InputError(
            f"{name}, row {int(match[1]) - 1}: {match[2]} cells are more than the header names. "
            "A number or name that holds the separator needs quotes around it."
        )
    if match := re.search(r"EOF inside string starting at row (\d+)", message):
        return InputError(f"{name}, row {match[1]}: a quotation mark is never closed.")
    return InputError(f"{name}: cannot split it into columns ({message.strip()}).")
