"""Writing CSV that spreadsheets show faithfully and that reads back to the same numbers."""

import math
import re
from collections.abc import Iterator
from itertools import groupby
from os import PathLike
from typing import TextIO

import numpy as np
import orjson
import pandas as pd

from jaxpop._files import staged_file

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 100_000
# Where these first numbers of a column mostly repeat, as years and ages do, each is spelt once.
_SAMPLE, _LEAST_REPEATS = 1000, 20


def write_csv(frame: pd.DataFrame, target: str | PathLike[str] | TextIO) -> None:
    """Write `frame`, without its index, as UTF-8 CSV to a path (atomically) or a text stream.

    Numbers keep full precision, whole ones have no ".0", an open age is `inf` and a missing value
    is empty. Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    if isinstance(target, str | PathLike):
        with staged_file(target) as path, path.open("w", encoding="utf-8", newline="") as stream:
            write_csv(frame, stream)
        return
    target.write((",".join(map(_text, frame.columns)) or '""') + "\n")
    write_rows(frame, target)


def write_rows(frame: pd.DataFrame, stream: TextIO) -> None:
    """The same without the header."""
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        rows = frame.iloc[start : start + _ROWS_AT_ONCE]
        pieces: list[list[str]] = []
        runs = [(x, list(run)) for x, run in groupby((x for _, x in rows.items()), _is_varied)]
        for at, (is_varied, run) in enumerate(runs):
            end = "," if at < len(runs) - 1 else "\n"
            if not is_varied:
                pieces += _repeated(run, "," * bool(at), end)
                continue
            pieces.append(_numbers(np.column_stack([_floats(column) for column in run])))
            pieces += [[end] * len(rows)] * (end == "\n")
        if rows.shape[1] == 1 and len(pieces) == 1:  # An empty line would be no row.
            pieces = [['""\n' if cell == "\n" else cell for cell in pieces[0]]]
        elif rows.shape[1] == 1:
            pieces[0] = [cell or '""' for cell in pieces[0]]
        cells = [""] * (len(pieces) * len(rows))
        for at, piece in enumerate(pieces):
            cells[at :: len(pieces)] = piece
        stream.write("".join(cells))


def _floats(column: pd.Series) -> np.ndarray:
    return column.to_numpy(float, na_value=np.nan)


def _is_varied(column: pd.Series) -> bool:
    if column.dtype.kind != "f":
        return False
    first = _floats(column.iloc[:_SAMPLE])
    return len(np.unique(first)) > _SAMPLE / 4 and not np.isinf(_floats(column)).any()


def _repeated(columns: list[pd.Series], start: str, end: str) -> Iterator[list[str]]:
    """The cells of each row, with their commas. Columns are joined, while few are left to spell."""
    codes, texts = np.zeros(len(columns[0]), int), np.array([start], dtype=object)
    for column in columns:
        own, spelt = _spelt(column)
        if len(spelt) == 1 or len(texts) == 1:
            codes, texts = (codes if len(spelt) == 1 else own), texts + spelt + ","
            continue
        both, pairs = pd.factorize(codes * len(spelt) + own)
        if len(pairs) * _LEAST_REPEATS < len(own):
            codes, texts = both, texts[pairs // len(spelt)] + spelt[pairs % len(spelt)] + ","
        else:
            yield texts[codes].tolist()
            codes, texts = own, spelt + ","
    yield np.array([text[:-1] + end for text in texts], object)[codes].tolist()


def _spelt(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The distinct cells, and which of them each row has."""
    if column.dtype.kind == "f" and np.isnan(_floats(column)).all():
        return np.zeros(len(column), int), np.array([""], dtype=object)
    codes, distinct = pd.factorize(column)
    if column.dtype == float and np.isfinite(numbers := np.asarray(distinct)).all():
        spelt = _numbers(numbers[:, None])
    else:
        spelt = list(map(_text, distinct.tolist()))
    spelt += [""] * bool((codes < 0).any())
    # A missing value has the code -1, which picks the empty cell at the end.
    return np.where(codes < 0, len(distinct), codes), np.array(spelt, dtype=object)


def _numbers(rows: np.ndarray) -> list[str]:
    """Each row of numbers, in the shortest digits that read back as them. None is infinite."""
    listed = orjson.dumps(np.add(rows, 0.0, order="C"), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    if (rows == np.floor(rows)).any():
        listed = listed.replace(".0,", ",").replace(".0]", "]")
    return (listed.replace("null", "") if np.isnan(rows).any() else listed)[2:-2].split("],[")


def _text(value: object) -> str:
    if isinstance(value, float) and math.isfinite(value):
        return _numbers(np.array([[value]]))[0]
    text = str(value)
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text
