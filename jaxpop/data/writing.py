"""Writing CSV that spreadsheets show faithfully and that reads back to the same numbers."""

import csv
from os import PathLike
from typing import TextIO

import numpy as np
import pandas as pd

from jaxpop._files import staged_file

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 100_000


def write_csv(frame: pd.DataFrame, target: str | PathLike[str] | TextIO) -> None:
    """Write `frame`, without its index, as UTF-8 CSV to a path (atomically) or a text stream.

    Numbers keep full precision, whole ones have no ".0", an open age is `inf` and a missing value
    is empty. Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    if isinstance(target, str | PathLike):
        with staged_file(target) as path, path.open("w", encoding="utf-8", newline="") as stream:
            write_csv(frame, stream)
        return
    writer = csv.writer(target, lineterminator="\n")
    writer.writerow(_cell(name) for name in frame.columns)
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        rows = frame.iloc[start : start + _ROWS_AT_ONCE]
        writer.writerows(zip(*(_cells(column) for _, column in rows.items()), strict=True))


def _cells(column: pd.Series) -> np.ndarray:
    codes, values = pd.factorize(column)
    # A missing value has the code -1, which picks the empty cell at the end.
    return np.array([*map(_cell, values.tolist()), ""], dtype=object)[codes]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(float(value))
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return "'" + value
    return str(value)
