"""PC-Axis and JSON-stat, which list a cube's dimensions and then its values in row-major order."""

import codecs
import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxpop.data import limits
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.text import quoted
from jaxpop.errors import InputError

_STATEMENT = re.compile(r'\s*([\w-]+)(\[[\w-]+\])?\s*(?:\(((?:"[^"]*"|[^")])*)\))?\s*=')
_ITEMS = re.compile(r'((?:"[^"]*"|[^";])*+)(?:;|$)')


def is_pc_axis(data: bytes) -> bool:
    """Whether text starts with a PC-Axis keyword."""
    return bool(re.match(rb'\s*[A-Z-]+(\[\w+\])?\s*=\s*("|\d+;)', data[:200])) and b"DATA" in data


def declared_encoding(data: bytes) -> str | None:
    """The code page that a PC-Axis file names, unless it has since been saved as UTF-8."""
    match = re.search(rb'(?m)^CODEPAGE="([\w-]+)"', data[:2000])
    if not match:
        return None
    try:
        data.decode()
    except UnicodeError:
        with suppress(LookupError):
            name = codecs.lookup(match[1].decode()).name
            return None if name == "utf-8" else name
    return None


def _strings(text: str) -> list[str]:
    """A list of quoted items. Quoted pieces with no comma between them are one item."""
    items = re.findall(r'(?:"[^"]*"\s*)+', text)
    return ["".join(re.findall(r'"([^"]*)"', item)) for item in items]


def from_pc_axis(text: str, name: str) -> Grid:
    """A long table of the cube, in the file's main language."""
    keywords: dict[tuple[str, ...], list[str]] = {}
    at, data = 0, None
    while data is None and (statement := _STATEMENT.match(text, at)):
        items = _ITEMS.match(text, statement.end())
        if items is None:
            break
        if statement[1] == "DATA":
            data = text[statement.end() :]
        elif not statement[2]:
            keywords[statement[1], *_strings(statement[3] or "")] = _strings(items[1])
        at = items.end()
    names = [*keywords.get(("STUB",), []), *keywords.get(("HEADING",), [])]
    if data is None or not names or not all(keywords.get(("VALUES", n)) for n in names):
        raise InputError(
            f"{name}: this PC-Axis file is damaged. It needs STUB or HEADING, the VALUES of each, "
            "and DATA."
        )
    dimensions = [(n, keywords["VALUES", n]) for n in names]
    cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^\s,;"]+', data)]
    if keyed := [n for n in names if ("KEYS", n) in keywords]:
        cells = _keyed(name, keywords, keyed, dimensions, cells)
    # Here, unlike in print, the format itself says that a dash is nil.
    grid = _long(name, dimensions, ["0" if cell == "-" else cell for cell in cells], None)
    said = ("TITLE", "CONTENTS", "UNITS", "REFPERIOD")
    grid.titles = [" ".join(keywords[word,]) for word in said if (word,) in keywords]
    for contents in keywords.get(("CONTVARIABLE",), [])[:1]:
        if column := grid.find(contents):
            own = ("UNITS", "REFPERIOD")
            about = {
                t: " ".join(x for w in own for x in keywords.get((w, t), [])) for t in column.texts
            }
            grid.columns.insert(-1, column.mapped(about.__getitem__, "unit"))
    grid.stated.publisher, grid.stated.decimal = "PC-Axis file", "."
    return grid


def _keyed(
    name: str,
    keywords: dict[tuple[str, ...], list[str]],
    keyed: list[str],
    dimensions: list[tuple[str, list[str]]],
    cells: list[str],
) -> list[str]:
    """A sparse file starts each line with its keys, and leaves out lines of zeros."""
    sizes = [len(labels) for _, labels in dimensions]
    _check_size(name, sizes)
    width = math.prod(sizes[len(keyed) :])
    places = [
        {
            label: at
            for word in ("VALUES", "CODES")
            for at, label in enumerate(keywords.get((word, n), []))
        }
        for n in keyed
    ]
    full = np.full((*sizes[: len(keyed)], width), "0", object)
    try:
        for line in np.array(cells, object).reshape(-1, len(keyed) + width):
            full[tuple(own[cell] for own, cell in zip(places, line, strict=False))] = line[
                len(keyed) :
            ]
    except (KeyError, ValueError):
        raise InputError(f"{name}: the lines of DATA do not match the file's KEYS.") from None
    return full.ravel().tolist()


def from_json_stat(text: str, name: str) -> Grid:
    """A long table of a JSON-stat dataset, of version 1 or 2."""
    try:
        cube = json.loads(text)
        if "dimension" not in cube:
            (cube,) = (item for item in cube.values() if "dimension" in item)
        described = cube["dimension"]
        ids = cube.get("id") or described["id"]
        categories = [described[id_]["category"] for id_ in ids]
        codes = [_codes(category) for category in categories]
        labels = [
            [str(category.get("label", {}).get(code, code)) for code in own]
            for category, own in zip(categories, codes, strict=True)
        ]
        values, index = cube["value"], None
        if isinstance(values, dict):
            values, index = list(values.values()), np.array(list(map(int, values)), int)
        roles = cube.get("role") or described.get("role") or {}
        usual = dict.fromkeys(roles.get("time", [])[:1], "year")
        names = [usual.get(id_) or str(described[id_].get("label") or id_) for id_ in ids]
        grid = _long(name, list(zip(names, labels, strict=True)), values, index)
        extra = []
        for at, (id_, category, own) in enumerate(zip(ids, categories, codes, strict=True)):
            rows = grid.columns[at].codes
            if id_ not in usual and own != labels[at]:
                extra.append(Column.listing(str(id_), own, rows))
            if units := category.get("unit"):
                said = [units.get(code, {}) for code in own]
                words = [str(unit.get("label") or unit.get("base") or "") for unit in said]
                extra.append(Column.listing("unit", words, rows))
                if any(powers := [unit.get("multiplier", 0) for unit in said]):
                    extra.append(Column.listing("unit_mult", list(map(str, powers)), rows))
        grid.titles = [str(cube.get("label") or "")]
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError):
        raise InputError(
            f"{name}: this is JSON, but not one whole JSON-stat dataset. Save the table as "
            "JSON-stat, CSV or XLSX."
        ) from None
    grid.columns[-1:-1] = extra
    grid.stated.publisher, grid.stated.decimal = "JSON-stat", "."
    return grid


def _codes(category: dict[str, Any]) -> list[str]:
    index = category.get("index") or list(category["label"])
    return sorted(index, key=index.__getitem__) if isinstance(index, dict) else list(index)


def _check_size(name: str, sizes: list[int]) -> None:
    if math.prod(sizes) > limits.MAX_SHEET_CELLS:
        raise limits.too_large(name, "the cube", limits.MAX_SHEET_CELLS, "cells")


def _long(
    name: str,
    dimensions: list[tuple[str, list[str]]],
    values: Sequence[Any],
    index: np.ndarray | None,
) -> Grid:
    """A row for each cell. `index` says where the `values` go, if some are left out."""
    sizes = [len(labels) for _, labels in dimensions]
    _check_size(name, sizes)
    size = math.prod(sizes)
    if not size or (
        len(values) != size if index is None else ((index < 0) | (index >= size)).any()
    ):
        shape = " × ".join(f"{len(labels)} {quoted(n)}" for n, labels in dimensions)
        raise InputError(f"{name}: there are {len(values):,} values for {shape}. Is it cut short?")
    cells = np.full(size, None, object)
    cells[slice(None) if index is None else index] = values
    places = np.unravel_index(np.arange(size), sizes)
    columns = [
        Column(n, at.astype(np.min_scalar_type(-len(labels) - 1)), np.array(labels, object))
        for (n, labels), at in zip(dimensions, places, strict=True)
    ]
    return Grid(name, [*columns, Column.of("value", pd.Series(cells))], np.arange(size) + 1)
