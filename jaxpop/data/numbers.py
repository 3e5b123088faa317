"""Cells as numbers: decimal marks, thousands separators and the signs for a missing value."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from jaxpop.data.grid import Column, Grid
from jaxpop.data.text import clean, quoted

INVALID = math.inf
"""Stands for a cell that is no number, until it is known whether its row is wanted."""

_MISSING = re.compile(
    r"|\.{1,3}|:|-+|\*+|\(?[dsx]\)?|\[[cxz]\]|#?n[/.]?a\.?|<na>|nan|null|none|missing|suppressed"
    r"|withheld|confidential|unreliable|not (applicable|available)|< ?\d\d?"
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+|[1-9]\d?({other}\d\d)+{other}\d{{3}})"
        rf"(\{mark}\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in ((".", ","), (",", r"\."))
}


def is_number(text: str) -> bool:
    """Whether `text` is a number under either decimal mark."""
    return any(map(str.isdigit, text)) and any(form.fullmatch(text) for form in _WRITTEN.values())


def is_missing(text: str) -> bool:
    """Whether `text` is one of the signs for a missing or suppressed value."""
    return bool(_MISSING.fullmatch(text.lower()))


def decimal_mark(grid: Grid, columns: Sequence[Column], counts: bool) -> str:
    """The decimal mark that the cells show. Counts such as "1.234" alone do not show it."""
    votes = {".": 0, ",": 0}
    doubtful: dict[str, tuple[Column, int]] = {}
    for column in columns:
        if column.labels.dtype != object:
            continue
        for code, label in enumerate(column.labels):
            if not isinstance(label, str) or not ("." in label or "," in label):
                continue
            if _EITHER.fullmatch(text := clean(label)):
                doubtful.setdefault(text[-4], (column, code))
            elif is_number(text):
                for mark, form in _WRITTEN.items():
                    votes[mark] += bool(form.fullmatch(text))
                if max(votes.values()) >= 100:
                    return max(votes, key=votes.__getitem__)
    if any(votes.values()) or not doubtful:
        return max(votes, key=votes.__getitem__)
    if not counts:
        return min(doubtful)
    # Those who write decimal commas do not separate columns with commas, and tidy CSV is our own.
    if grid.separator == "," and (list(doubtful) == [","] or grid.has("age_end", "value")):
        return "."
    mark, (column, code) = next(iter(doubtful.items()))
    text = clean(column.labels[code])
    small, large = ("point", "comma") if mark == "." else ("comma", "point")
    raise grid.error(
        f"{quoted(text)} is ambiguous: the {small} may be a decimal mark or a thousands separator. "
        f"Give --decimal {large} if it means {text.replace(mark, '')}, or else --decimal {small}.",
        int(np.argmax(column.codes == code)),
    )


def parse_numbers(labels: np.ndarray, mark: str) -> np.ndarray:
    """The value of each label: NaN where it is missing, and INVALID where it is no number."""
    if labels.dtype != object:
        return np.where(np.isinf(labels), INVALID, labels)

    def number(label: object) -> float:
        if mark == "." or not isinstance(label, str):
            try:
                value = float(label)  # type: ignore
                return INVALID if math.isinf(value) else value
            except (ValueError, TypeError, OverflowError):
                pass
        text = clean(label)
        if is_missing(text):
            return math.nan
        if not _WRITTEN[mark].fullmatch(text):
            return INVALID
        try:
            return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        except ValueError:
            return INVALID

    def block(labels: np.ndarray) -> np.ndarray:
        if mark == ".":
            with suppress(ValueError, TypeError, OverflowError):
                return parse_numbers(labels.astype(float), mark)
        return np.fromiter(map(number, labels), float, len(labels))

    # In blocks, so that one odd cell slows down only its neighbours.
    return np.concatenate([block(labels[at : at + 4096]) for at in range(0, len(labels), 4096)])
