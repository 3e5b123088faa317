"""Cells as numbers: decimal marks, thousands separators and the signs for a missing value."""

import functools
import math
import re
from contextlib import suppress

import numpy as np

from jaxpop.data.parsing.advice import Advice
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.text import clean, quoted

INVALID = math.inf
"""Stands for a cell that is no number, until it is known whether its row is wanted."""

_SAMPLE = 60
_ENOUGH_WHOLE = 3
_MISSING = re.compile(
    r"|\.{1,7}|:|/|-+|\*+|\(?[dsx]\)?|\[[cxz]\]|#?n[/.]?a\.?|<na>|nan|null|none|missing|suppressed"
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
_FLAG = re.compile(r"(?<=\d)( ?\*+| [bepr]{1,2}| ?\([a-z]\)| ?\[[a-z]\])$")
"""Marks a value as provisional, revised, estimated or after a break."""


@functools.lru_cache(maxsize=65536)
def is_number(text: str) -> bool:
    """Whether `text` is a number under either decimal mark."""
    text = _FLAG.sub("", text)
    return any(map(str.isdigit, text)) and any(form.fullmatch(text) for form in _WRITTEN.values())


def is_missing(text: str) -> bool:
    """Whether `text` is one of the signs for a missing or suppressed value."""
    return bool(_MISSING.fullmatch(text.lower()))


def is_numeric(column: Column) -> bool:
    """Whether most of a column's cells, of those that are not missing, are numbers."""
    if column.labels.dtype != object:
        return True
    codes = column.codes[:: max(len(column.codes) // _SAMPLE, 1)]
    texts = [text for text in map(clean, column.labels[codes].tolist()) if text]
    if "".join(texts).isdecimal():
        return True
    known = [text for text in texts if not is_missing(text)]
    return sum(map(is_number, known)) > len(known) / 2 if known else bool(texts)


def rough_numbers(column: Column) -> np.ndarray:
    """The size of each row's number, or 0, for comparing sums before the decimal mark is known."""
    votes, doubtful, _ = _marks(column)
    mark = "," if votes[","] > votes["."] or (not votes["."] and "." in doubtful) else "."
    return np.nan_to_num(parse_numbers(column.labels, mark), posinf=0.0)[column.codes]


def _marks(column: Column) -> tuple[dict[str, int], dict[str, int], int]:
    """How many cells need each decimal mark, the first doubtful ones, and the small whole ones."""
    votes, doubtful, small = {".": 0, ",": 0}, {}, 0
    for code, label in enumerate(column.labels if column.labels.dtype == object else ()):
        if not isinstance(label, str):
            continue
        if not ("." in label or "," in label):
            small += 1 < len(label) < 4 and label.isdigit()
        elif _EITHER.fullmatch(text := _FLAG.sub("", clean(label))):
            doubtful.setdefault(text[-4], code)
        elif is_number(text):
            for mark, form in _WRITTEN.items():
                votes[mark] += bool(form.fullmatch(text))
            if max(votes.values()) >= 100:
                break
    return votes, doubtful, small


def decimal_mark(grid: Grid, column: Column, counts: bool, persons: bool) -> str:
    """The decimal mark that the cells show. Counts such as "1.234" alone do not show it.

    `persons` are counts that no multiplier applies to.
    """
    if given := grid.options.get("decimal") or grid.stated.decimal:
        return "," if given in (",", "comma") else "."
    votes, doubtful, small = _marks(column)
    if any(votes.values()) or not doubtful:
        return max(votes, key=votes.__getitem__)
    if not counts:
        return min(doubtful)
    # Were the mark a decimal one, numbers with no decimals would be far rarer than those with two.
    if small >= _ENOUGH_WHOLE and len(doubtful) == 1:
        return "," if "." in doubtful else "."
    # Those who write decimal commas do not separate columns with commas, and tidy CSV is our own.
    if grid.separator == "," and (list(doubtful) == [","] or grid.stated.exact_ages):
        return "."
    mark, code = next(iter(doubtful.items()))
    text = clean(column.labels[code])
    own, other = ("point", "comma") if mark == "." else ("comma", "point")
    # Many people to three decimals are whole thousands, wherever the mark is not the usual decimal.
    foreign = mark == "," or grid.separator == ";"
    if persons and foreign and len(doubtful) == 1 and len(set(column.texts[:100])) > _ENOUGH_WHOLE:
        grid.note(f"Took {quoted(text)} as {text.replace(mark, '')}; else give --decimal {own}.")
        return "," if mark == "." else "."
    raise grid.error(
        f"{quoted(text)} is ambiguous: the {own} may be a decimal mark or a thousands separator.",
        int(np.argmax(column.codes == code)),
        Advice(f"it means {text.replace(mark, '')}", decimal=other),
        Advice("it has three decimals", decimal=own),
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
        text = _FLAG.sub("", clean(label))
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
