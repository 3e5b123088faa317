"""Writing CSV that spreadsheets show faithfully and that reads back to the same numbers."""

import math
import re
from collections.abc import Iterable, Iterator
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
        for is_varied, run in groupby((column for _, column in rows.items()), _is_varied):
            if is_varied:
                numbers = [column.to_numpy(float, na_value=np.nan) for column in run]
                pieces.append(_numbers(np.column_stack(numbers)))
            else:
                pieces += _repeated(run)
        if rows.shape[1] == 1:  # An empty line would be no row.
            pieces = [[cell or '""' for cell in pieces[0]]]
        cells = [","] * (2 * len(pieces) * len(rows))
        for at, piece in enumerate(pieces):
            cells[2 * at :: 2 * len(pieces)] = piece
        cells[2 * len(pieces) - 1 :: 2 * len(pieces)] = ["\n"] * len(rows)
        stream.write("".join(cells))


def _is_varied(column: pd.Series) -> bool:
    if column.dtype.kind != "f":
        return False
    values = column.to_numpy(float, na_value=np.nan)
    return len(np.unique(values[:_SAMPLE])) > _SAMPLE / 4 and not np.isinf(values).any()


def _repeated(columns: Iterable[pd.Series]) -> Iterator[list[str]]:
    """The cells of each row. Neighbouring columns are joined, while that leaves few to spell."""
    codes, texts = np.zeros(0, int), np.zeros(0, object)
    for column in columns:
        own, distinct = pd.factorize(column)
        # A missing value has the code -1, which picks the empty cell at the end.
        spelt = np.array([*map(_text, distinct.tolist()), ""], dtype=object)
        if len(texts):
            both, pairs = pd.factorize(codes % len(texts) * len(spelt) + own % len(spelt))
            if len(pairs) * _LEAST_REPEATS < len(own):
                codes, texts = both, texts[pairs // len(spelt)] + "," + spelt[pairs % len(spelt)]
                continue
            yield texts[codes].tolist()
        codes, texts = own, spelt
    yield texts[codes].tolist()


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
