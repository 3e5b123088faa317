"""Workbooks: XLSX, XLS and ODS, with a guard on the size of their sheets."""

import io
import re
import zipfile
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd

from jaxpop.data import limits
from jaxpop.data.parsing.grid import Column, Grid, position_of
from jaxpop.data.parsing.text import key, quoted, quotes
from jaxpop.errors import InputError


def from_rows(name: str, rows: list[list[Any]]) -> Grid:
    """Raw cells from lists of equal length."""
    # TRUE would otherwise pass for 1.
    rows = [[str(cell) if isinstance(cell, bool) else cell for cell in row] for row in rows]
    frame = pd.DataFrame(rows, dtype=object)
    columns = [Column.of("", cells) for _, cells in frame.items()]
    return Grid(name, columns, np.arange(len(rows)) + 1)


def check_size(archive: zipfile.ZipFile, name: str) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could take all memory."""
    if sum(member.file_size for member in archive.infolist()) > limits.MAX_WORKBOOK_BYTES:
        what = "the workbook's unpacked size"
        raise limits.too_large(name, what, limits.MAX_WORKBOOK_BYTES, "bytes")
    for member in archive.namelist():
        if member.endswith(".bin") and "worksheets/" in member and "_rels" not in member:
            raise InputError(f"{name}: this is a binary workbook (XLSB). Save it as XLSX.")
        content = archive.read(member)
        is_sheet = re.search(rb"<(?:[\w.-]+:)?sheetData", content)
        if member != "content.xml" and (not is_sheet or _is_plainly_small(content)):
            continue
        parser, extent = expat.ParserCreate(), _Extent()
        parser.StartElementHandler, parser.CharacterDataHandler = extent.open, extent.text
        try:
            parser.Parse(content, True)
        except (expat.ExpatError, ValueError) as error:
            raise InputError(f"{name}: the workbook is damaged ({error}).") from None
        if extent.largest > limits.MAX_SHEET_CELLS:
            raise limits.too_large(name, "a sheet", limits.MAX_SHEET_CELLS, "cells")


def _is_plainly_small(sheet: bytes) -> bool:
    """A quick pass for the usual markup, in which every cell starts with its reference."""
    rows = re.findall(rb'<c r="[A-Z]{1,3}(\d{1,7})"', sheet)
    others = re.search(rb'<c(?! r=")[\s/>]', sheet) or re.search(rb":c[\s/>]", sheet)
    if others or not rows or len(rows) != sheet.count(b'<c r="'):
        return False
    letters = set(re.findall(rb'<c r="([A-Z]+)', sheet))
    width = max(position_of(letter.decode()) or 0 for letter in letters)
    return width * max(map(int, set(rows))) <= limits.MAX_SHEET_CELLS


class _Extent:
    """Follows the cells of XLSX or ODS markup, for the largest rectangle that holds values."""

    def __init__(self) -> None:
        self.row = self.column = self.height = self.width = self.largest = 0
        self.tag = ""

    def open(self, tag: str, attributes: dict[str, str]) -> None:
        self.tag = tag = tag.rpartition(":")[2]
        if tag == "c":
            cell = re.fullmatch(r"([A-Z]+)(\d+)", attributes.get("r", "").upper())
            self.row = int(cell[2]) if cell else self.row
            column = position_of(cell[1]) if cell else self.column + 1
            self.column = column or limits.MAX_SHEET_CELLS
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif tag in ("table-row", "table-cell", "covered-table-cell"):
            own = {name.rpartition(":")[2]: value for name, value in attributes.items()}
            if tag == "table-row":
                self.row, self.column = self.row + int(own.get("number-rows-repeated", 1)), 0
            else:
                self.column += int(own.get("number-columns-repeated", 1))
            if "value-type" in own or "value" in own:
                self._reach()
        elif tag == "table":
            self.row = self.height = self.width = 0

    def text(self, content: str) -> None:
        if self.tag in ("v", "t", "p") and content.strip():
            self._reach()

    def _reach(self) -> None:
        if self.row > self.height or self.column > self.width:
            self.height, self.width = max(self.height, self.row), max(self.width, self.column)
            self.largest = max(self.largest, self.height * self.width)


def sheets(data: bytes, name: str, wanted: str | None) -> list[Grid]:
    """The cells of the sheet that is wanted, or else of every sheet that has any."""
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        chosen = [sheet for sheet in names if wanted is None or key(sheet) == key(str(wanted))]
        chosen = [wanted] if wanted in names else chosen
        cells = {s: book.get_sheet_by_name(s).to_python(skip_empty_area=False) for s in chosen}
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust library is not an Exception
        raise InputError(f"{name}: the workbook is damaged or protected ({error}).") from None
    if not chosen:
        raise InputError(f"{name} has no sheet {quoted(wanted)}, only {quotes(names, 30)}.")
    cells = {sheet: rows for sheet, rows in cells.items() if rows}
    if not cells:
        raise InputError(f"{name}: the {'sheet' if wanted else 'workbook'} is empty.")
    several = len(cells) > 1 or wanted is not None
    grids = []
    for sheet, rows in cells.items():
        grids.append(from_rows(f"{name}, sheet {quoted(sheet)}" if several else name, rows))
        grids[-1].sheet = sheet
    return grids
