"""Writing CSV that spreadsheets show faithfully and that reads back to the same numbers."""

import math
import re
from os import PathLike
from typing import TextIO

import numpy as np
import orjson
import pandas as pd

from jaxpop._files import staged_file

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 100_000
# Where these first numbers of a column mostly repeat, as years and ages do, each is spelt once.
_SAMPLE = 1000


def write_csv(frame: pd.DataFrame, target: str | PathLike[str] | TextIO) -> None:
    """Write `frame`, without its index, as UTF-8 CSV to a path (atomically) or a text stream.

    Numbers keep full precision, whole ones have no ".0", an open age is `inf` and a missing value
    is empty. Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    if isinstance(target, str | PathLike):
        with staged_file(target) as path, path.open("w", encoding="utf-8", newline="") as stream:
            write_csv(frame, stream)
        return
    target.write(_lines([[_text(name)] for name in frame.columns]))
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        rows = frame.iloc[start : start + _ROWS_AT_ONCE]
        target.write(_lines([_cells(column) for _, column in rows.items()]))


def _lines(columns: list[list[str]]) -> str:
    if len(columns) == 1:  # An empty line would be no row.
        columns = [[cell or '""' for cell in columns[0]]]
    return "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def _cells(column: pd.Series) -> list[str]:
    values = column.to_numpy(float, na_value=np.nan) if column.dtype.kind == "f" else np.zeros(0)
    if len(np.unique(values[:_SAMPLE])) > _SAMPLE / 2 and np.isfinite(values).all():
        return _numbers(values)
    codes, distinct = pd.factorize(column)
    # A missing value has the code -1, which picks the empty cell at the end.
    return np.array([*map(_text, distinct.tolist()), ""], dtype=object)[codes].tolist()


def _numbers(values: np.ndarray) -> list[str]:
    """The shortest digits that read back as each of these finite numbers, a column at a time."""
    listed = orjson.dumps(values + 0.0, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return f"{listed[1:-1]},".replace(".0,", ",").split(",")[:-1]


def _text(value: object) -> str:
    if isinstance(value, float) and math.isfinite(value):
        return _numbers(np.array([value]))[0]
    text = str(value)
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text
