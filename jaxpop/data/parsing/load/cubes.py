"""PC-Axis and JSON-stat, which list a cube's dimensions and then its values in row-major order.

The rules are those of the PX file format of 2013, and of JSON-stat 2.0 and its earlier bundles.
"""

import codecs
import json
import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxpop.data import limits
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.text import clean, key, quoted
from jaxpop.errors import InputError

# A value ends at a semicolon, unless another paragraph in quotes follows.
_STATEMENT = re.compile(
    r'\s*([\w-]+)\s*(?:\["?([\w-]+)"?\])?\s*(?:\(((?:"[^"]*"|[^")])*)\))?\s*='
    r'((?<=DATA=)|(?<=DATA =)|(?:"[^"]*"|[^";]|;(?=\s*"))*+;)'
)
_PARTS_OF_A_YEAR = {"A": 1, "H": 2, "Q": 4, "M": 12, "W": 52}


@dataclass
class _Dimension:
    name: str
    labels: list[str]
    codes: list[str]
    aliases: dict[str, list[str]]
    """The same categories under other names: their codes, and their English labels."""
    children: dict[str, list[str]]
    """The categories, by code or label, that are sums of others."""
    is_time: bool
    whole: str = ""
    units: dict[str, list[str]] = field(default_factory=dict)

    def columns(self, index: np.ndarray) -> list[Column]:
        """Its columns, where row `i` is in the category `index[i]`."""
        # Two municipalities may have one name.
        uses, pairs = Counter(self.labels), list(zip(self.codes, self.labels, strict=True))
        named = {c: clean(text if uses[text] == 1 else f"{text} ({c})") for c, text in pairs}
        title = "year" if self.is_time else self.name
        main = Column.listing(title, [named[code] for code in self.codes], index)
        named = {text: named[c] for c, text in pairs} | named
        held = {a: named.keys() & own for a, own in self.children.items() if a in named}
        main.parents = {named[parent] for parent, own in held.items() if own}
        tops = set(named.values()) - {named[child] for own in held.values() for child in own}
        main.whole = tops.pop() if len(tops) == 1 and main.parents else named.get(self.whole, "")
        columns = [main]
        for name, texts in ({self.name: self.labels} | self.aliases).items():
            if texts != self.labels or key(name) not in (key(main.name), key(f"{self.name} code")):
                taken = name in (column.name for column in columns)
                columns.append(Column.listing(name + " code" * taken, texts, index))
                columns[-1].is_alias = True
        units = (Column.listing(name, own, index) for name, own in self.units.items() if any(own))
        return [*columns, *units]


def is_pc_axis(data: bytes) -> bool:
    """Whether text starts with a PC-Axis keyword."""
    return bool(re.match(rb'\s*[A-Z-]+(\[\w+\])?\s*=\s*("|\w+;)', data[:200])) and b"DATA" in data


def declared_encoding(data: bytes) -> str | None:
    """The code page of a PC-Axis file, unless it has since been saved as UTF-8."""
    if not is_pc_axis(data) or "\ufffd" not in data.decode(errors="replace"):
        return None
    # DOS has its accented letters here. Windows has its dashes, and ISO 8859 has nothing.
    low, high = (len(re.findall(span, data)) for span in (rb"[\x80-\xa5]", rb"[\xc0-\xff]"))
    if match := re.search(rb'CODEPAGE\s*=\s*"([\w-]+)"', data):
        with suppress(LookupError):
            name = codecs.lookup(match[1].decode()).name
            is_windows = name == "utf-8" or (low and name in ("iso8859-1", "iso8859-15"))
            return None if is_windows else name
    # With no CHARSET the text is DOS, though some programs leave it out and write Windows text.
    return "cp850" if low > high and not re.search(rb'CHARSET\s*=\s*"(?i:ansi)', data) else None


def _strings(text: str) -> list[str]:
    """A list of quoted items. Quoted pieces with no comma between them are one item."""
    items = re.findall(r'(?:"[^"]*"\s*)+', text)
    return ["".join(re.findall(r'"([^"]*)"', item)) for item in items] or text.strip(";").split()


def from_pc_axis(text: str, name: str) -> Grid:
    """A long table of the cube, in the file's main language."""
    raw: dict[tuple[str, ...], str] = {}
    at = 0
    while ("DATA",) not in raw and (statement := _STATEMENT.match(text, at)):
        word, language, subkeys, value = statement.groups("")
        raw[word + f"[{language}]" * bool(language), *_strings(subkeys)] = value
        at = statement.end()

    def said(*keyword: str) -> list[str]:
        return _strings(raw.get(keyword, ""))

    names, english = (said(f"STUB{tag}") + said(f"HEADING{tag}") for tag in ("", "[en]"))
    dimensions = []
    for own, translated in zip(names, english + [""] * len(names), strict=False):
        labels = said("VALUES", own) or _periods(raw.get(("TIMEVAL", own), ""))
        aliases = {f"{own} code": said("CODES", own), translated: said("VALUES[en]", translated)}
        aliases = {alias: texts for alias, texts in aliases.items() if len(texts) == len(labels)}
        children: dict[str, list[str]] = {}
        for a, b in re.findall(r'"([^"]*)"\s*:\s*"([^"]*)"', raw.get(("HIERARCHIES", own), "")):
            children.setdefault(a, []).append(b)
        codes, is_time = aliases.get(f"{own} code", labels), ("TIMEVAL", own) in raw
        # The value that stands for a variable when it is left out is its total.
        whole = "".join(re.findall(r'"([^"]*)"', raw.get(("ELIMINATION", own), "")))
        units = [" ".join(said("UNITS", t) + said("REFPERIOD", t)) for t in labels]
        units = {"unit": units} if [own] == said("CONTVARIABLE") else {}
        dimensions.append(_Dimension(own, labels, codes, aliases, children, is_time, whole, units))
    if ("DATA",) not in raw or not names or not all(own.labels for own in dimensions):
        needs = "STUB or HEADING, the VALUES of each, and DATA"
        raise InputError(f"{name}: this PC-Axis file is damaged. It needs {needs}.")
    cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^\s,;"\x1a]+', text[at:])]
    keyed = (own for own in dimensions if ("KEYS", own.name) in raw)
    if keys := [d.codes if said("KEYS", d.name) == ["CODES"] else d.labels for d in keyed]:
        cells = _keyed(name, keys, _sizes(name, dimensions), cells)
    # Here, unlike in print, the format itself says that a dash is nil.
    grid = _long(name, dimensions, ["0" if cell == "-" else cell for cell in cells], None)
    words = ("TITLE" if said("TITLE") else "DESCRIPTION", "CONTENTS", "UNITS", "REFPERIOD")
    grid.titles = [" ".join(own) for word in words if (own := said(word + "[en]") or said(word))]
    grid.footnotes = said("NOTEX") + said("NOTE")
    grid.stated.publisher = "PC-Axis file"
    return grid


def _periods(timeval: str) -> list[str]:
    """The labels that TIMEVAL stands for, as in `TLIST(Q1, "19941"-"19954")`."""
    scale = re.search(r"TLIST\s*\(\s*([AHQMW])1", timeval)
    listed = [(int(t[:4]), int(t[4:] or 1)) for t in re.findall(r"\d{4,6}", timeval)]
    if not scale or not listed:
        return []
    if "-" in timeval:
        years, parts = range(listed[0][0], listed[-1][0] + 1), range(_PARTS_OF_A_YEAR[scale[1]])
        listed = [(y, p + 1) for y in years for p in parts if listed[0] <= (y, p + 1) <= listed[-1]]
    return [f"{year}" + f"{scale[1]}{part}" * (scale[1] != "A") for year, part in listed]


def _keyed(name: str, keys: list[list[str]], sizes: list[int], cells: list[str]) -> list[str]:
    """A sparse file starts each line with its keys, and leaves out lines of zeros."""
    count, width = len(keys), math.prod(sizes[len(keys) :])
    places = [{text.strip(): at for at, text in enumerate(own)} for own in keys]
    full = np.full((*sizes[:count], width), "0", object)
    try:
        lines = np.array(cells, object).reshape(-1, count + width)
        index = [[own[cell.strip()] for cell in lines[:, at]] for at, own in enumerate(places)]
    except (KeyError, ValueError):
        raise InputError(f"{name}: the lines of DATA do not match the file's KEYS.") from None
    if len(set(zip(*index, strict=True))) < len(lines):
        raise InputError(f"{name}: two lines of DATA have the same KEYS.")
    full[tuple(index)] = lines[:, count:]
    return full.ravel().tolist()


def from_json_stat(text: str, name: str, wanted: str | None) -> list[Grid]:
    """A long table of each dataset, or of the one `wanted`, as if they were a workbook's sheets."""
    try:
        root = json.loads(text)
        items = root.get("link", {}).get("item", [])
        sheets = {"": root} if "dimension" in root else root | {i["label"]: i for i in items}
        sheets = {s: c for s, c in sheets.items() if isinstance(c, dict) and "value" in c}
        chosen = [sheet for sheet in sheets if sheet == wanted] or sheets
        if grids := [_dataset(sheets[sheet], name, sheet) for sheet in chosen]:
            return grids
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError):
        pass
    raise InputError(
        f"{name}: this is JSON, but holds no whole JSON-stat dataset, with its values and the "
        "categories of each dimension. Save the table as JSON-stat, CSV or XLSX."
    )


def _dataset(cube: dict[str, Any], name: str, sheet: str) -> Grid:
    # Before version 2, the ids, sizes and roles stood among the dimensions.
    described, about = cube["dimension"], cube if "id" in cube else cube["dimension"]
    times, dimensions = (about.get("role") or {}).get("time"), []
    for id_ in about["id"]:
        category, title = described[id_]["category"], str(described[id_].get("label") or id_)
        index = category.get("index") or list(category["label"])
        codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
        labels = [str((category.get("label") or {}).get(code, code)) for code in codes]
        given = [(category.get("unit") or {}).get(code, {}) for code in codes]
        days = (described[id_].get("extension") or {}).get("refperiod", {})
        units = {
            "unit": [u.get("label") or u.get("symbol") or u.get("base") or "" for u in given],
            "unit_mult": [str(unit.get("multiplier") or "") for unit in given],
            "reference time": [days.get(code, "") for code in codes],
        }
        child, time = category.get("child") or {}, times == [id_]
        dimensions.append(_Dimension(title, labels, codes, {id_: codes}, child, time, "", units))
    sizes = _sizes(name, dimensions)
    if [n for n in sizes if n != 1] != [n for n in map(int, about.get("size", sizes)) if n != 1]:
        raise InputError(f'{name}: "size" is {about["size"]}, but the categories number {sizes}.')
    values, index = cube["value"], None
    if isinstance(values, dict):
        values, index = list(values.values()), np.array(list(map(int, values)), int)
    grid = _long(name, dimensions, values, index)
    grid.titles = [str(cube.get("label") or "")]
    grid.footnotes = list(map(str, cube.get("note") or []))
    grid.stated.publisher, grid.sheet = "JSON-stat", sheet
    return grid


def _sizes(name: str, dimensions: list[_Dimension]) -> list[int]:
    sizes = [len(dimension.labels) for dimension in dimensions]
    if math.prod(sizes) > limits.MAX_SHEET_CELLS:
        raise limits.too_large(name, "the cube", limits.MAX_SHEET_CELLS, "cells")
    return sizes


def _long(
    name: str, dimensions: list[_Dimension], values: Sequence[Any], index: np.ndarray | None
) -> Grid:
    """A row for each cell. `index` says where the `values` go, if some are left out."""
    size = math.prod(sizes := _sizes(name, dimensions))
    misfit = len(values) != size if index is None else ((index < 0) | (index >= size)).any()
    if misfit or not size:
        shape = " × ".join(f"{len(own.labels)} {quoted(own.name)}" for own in dimensions)
        raise InputError(f"{name}: there are {len(values):,} values for {shape}. Is it cut short?")
    cells = np.full(size, None, object)
    cells[slice(None) if index is None else index] = values
    places = zip(dimensions, np.unravel_index(np.arange(size), sizes), strict=True)
    columns = [column for dimension, at in places for column in dimension.columns(at)]
    grid = Grid(name, [*columns, Column.of("value", pd.Series(cells))], np.arange(size) + 1)
    grid.stated.decimal = "."
    return grid
