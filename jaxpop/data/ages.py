"""Age labels, and the groups that they stand for."""

import functools
import math
import re
from typing import NamedTuple

import numpy as np

from jaxpop.data.dates import MONTH, month_number
from jaxpop.data.text import key


class Age(NamedTuple):
    """The group `[start, end)`. A bare age such as "5" has no end until its neighbours give one."""

    start: float
    end: float | None

    def __str__(self) -> str:
        if self in _NAMES:
            return _NAMES[self]
        if self.end is None or self.end == self.start + 1:
            return f"{self.start:g}"
        if self.end == math.inf:
            return f"{self.start:g}+"
        if self.start % 1 or self.end % 1:
            return f"[{self.start:g}, {self.end:g})"
        return f"{self.start:g}-{self.end - 1:g}"


ALL = Age(0.0, math.inf)
UNKNOWN = Age(-1.0, -1.0)
REST = Age(-2.0, -2.0)
"""Eurostat's `Y_OPEN`: everyone above the last age that is reported."""
_NAMES = {ALL: "all ages", UNKNOWN: "unknown age", REST: "the open age group"}

TOTAL_WORDS = frozenset(
    [
        "total",
        "totals",
        "tot",
        "all",
        "allages",
        "totalallages",
        "grandtotal",
        "subtotal",
        "sum",
        "overall",
        "ialt",
        "alle",
        "insgesamt",
        "gesamt",
        "totalt",
        "totale",
        "totaal",
        "todos",
        "todas",
        "ensemble",
        "agetotal",
    ]
)
UNKNOWN_WORDS = frozenset(
    [
        "unknown",
        "unk",
        "ns",
        "notstated",
        "unstated",
        "unspecified",
        "notspecified",
        "notknown",
        "notreported",
        "dontknow",
        "dk",
        "undeclared",
        "ageunknown",
        "unknownage",
        "agenotstated",
        "unbekannt",
        "inconnu",
        "desconocido",
        "uoplyst",
    ]
)

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
_UNITS = re.compile(
    r"(?<![a-z])(years?|yrs?|y|aged?s?|old|of|from|år|ans?|años?|anos?|jahren?|anni|jaar)(?![a-z])\.?"
)
_OLDER = (
    r"(?:\+|plus|p|(?:and|or|&|und|et|y|og|ou|e) ?(?:over|older|above|up|more|higher|mehr|älter"
    r"|plus|más|mas|derover|mais|oltre)|over|-w)"
)
_SHAPES = [
    (rf"{_NUMBER}", lambda a: (a, None)),
    (rf"{_NUMBER} ?(?:to|-|bis)? ?(?:under|unter|less than|<) ?{_NUMBER}", lambda a, b: (a, b)),
    (rf"{_NUMBER} ?(?:-+|to|through|bis|à|a|\.\.| ) ?{_NUMBER}", lambda a, b: (a, b + 1)),
    (rf"\[ ?{_NUMBER} ?[,;] ?{_NUMBER} ?[)\[]", lambda a, b: (a, b)),
    (rf"\[ ?{_NUMBER} ?[,;] ?inf ?[)\[\]]", lambda a: (a, math.inf)),
    (rf"{_NUMBER} ?{_OLDER}", lambda a: (a, math.inf)),
    (rf"(?:>=|≥|ge) ?{_NUMBER}", lambda a: (a, math.inf)),
    (rf"(?:>|over|above|older than) ?{_NUMBER}", lambda a: (a + 1, math.inf)),
    (
        rf"(?:<|lt|under|below|less than|younger than|unter|moins de|menos de) ?{_NUMBER}",
        lambda a: (0.0, a),
    ),
    (rf"(?:<=|≤|le|up to) ?{_NUMBER}", lambda a: (0.0, a + 1)),
    (rf"{_NUMBER} ?(?:-|(?:and|or|&) (?:under|younger|less|below))", lambda a: (0.0, a + 1)),
]
_PATTERNS = [(re.compile(pattern), shape) for pattern, shape in _SHAPES]


@functools.lru_cache(maxsize=8192)
def parse_age(label: str) -> Age | None:
    """The group that a label names, or None."""
    word = key(label)
    if word in TOTAL_WORDS:
        return ALL
    if word in UNKNOWN_WORDS:
        return UNKNOWN
    if word in ("yopen", "openendedageclass"):
        return REST
    if word in ("infant", "infants", "underone", "underoneyear", "lessthanoneyear"):
        return Age(0.0, 1.0)
    if len(label) > 60:
        return None
    if code := re.fullmatch(r"Y(\d+)", label):
        return Age(float(code[1]), float(code[1]) + 1)
    text = " ".join(_UNITS.sub(" ", label.lower().replace("_", " ")).split()).strip("'*").strip()
    text = re.sub(r"^(\d+) (más|mas)$", r"\1+", text.removesuffix("."))
    if group := _from_date(text):
        return group
    for pattern, shape in _PATTERNS:
        if match := pattern.fullmatch(text):
            start, end = shape(*(float(number.replace(",", ".")) for number in match.groups()))
            return Age(start, end) if end is None or end > start else None
    return None


def read_together(labels: list[str]) -> dict[str, Age]:
    """The labels that mean something else in the company of the rest than they do alone."""
    alone = {
        text: age for text in labels if (age := parse_age(text)) and age.start >= 0 and age != ALL
    }
    starts, ends = {age.start for age in alone.values()}, {age.end for age in alone.values()}
    reread = {}
    # "12-" is 12 and under as the first age. Elsewhere, as in "80-" and "85-", it starts a group.
    dashed = {text: float(text[:-1]) for text in alone if re.fullmatch(r"\d+-", text)}
    others = [age.start for text, age in alone.items() if text not in dashed]
    if len(dashed) > 1 or any(start >= min(others, default=0) for start in dashed.values()):
        reread |= {text: Age(start, None) for text, start in dashed.items()}
    # "Over 65" after "60-64" takes in 65.
    for text, age in alone.items():
        if (
            re.match(r"(?i)(>|over|above) ?\d", text)
            and age.start not in ends
            and age.start - 1 not in starts
        ):
            reread[text] = Age(age.start - 1, math.inf)
    # Before "1-4", "0-1" is the first year of life.
    if Age(1.0, 5.0) in alone.values():
        reread |= {
            text: Age(0.0, 1.0) for text, age in alone.items() if age == (0, 2) and "-" in text
        }
    # In "0-5, 5-10, 10-15", each group ends where the next starts.
    ranges = {
        text: Age(age.start, age.end - 1)
        for text, age in alone.items()
        if age.end and age.start + 1 < age.end < math.inf and re.match(r"\d+ ?(-|to) ?\d", text)
    }
    inner = [age.end for age in ranges.values() if age.start < max(starts)]
    if len(inner) > 2 and all(
        end in starts and end + 1 not in starts for end in inner if end and end > 1
    ):
        reread |= ranges
    return reread


def _from_date(text: str) -> Age | None:
    """Undo a spreadsheet's reading of 5-9 as 5 September or 9 May, and 10-14 as October 2014."""
    year = 0
    if match := re.fullmatch(rf"(\d\d?)[-. /]+({MONTH})\.?", text):
        pair = int(match[1]), month_number(match[2])
    elif match := re.fullmatch(rf"({MONTH})[-. /]+(?:20)?(\d\d?)", text):
        pair = month_number(match[1]), int(match[2])
    elif match := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)(?: 00:00:00)?", text):
        year, pair = int(match[1]), (int(match[2]), int(match[3]))
    elif match := re.fullmatch(r"(\d\d?)[./](\d\d?)[./](\d{4})", text):
        year, pair = int(match[3]), (int(match[1]), int(match[2]))
    else:
        return None
    first, last = sorted(pair)
    if first == 1 and 5 <= last < year % 100 <= 19:
        first, last = last, year % 100
    return Age(float(first), last + 1.0) if first < last else None


def close_bare_ages(groups: list[Age], usual: list[float], open_last: bool) -> list[Age]:
    """Give an end to each bare age among the groups of one date.

    A bare age runs to the next one, unless rows are evidently missing in between: the table's
    `usual` starts have more, or the groups on both sides are narrower.
    """
    own = sorted({group.start for group in groups if group.start >= 0})
    bare = {group.start for group in groups if group.end is None}
    if not bare:
        return groups
    nearly_usual = len(own) >= 0.75 * sum(start <= own[-1] for start in usual)
    starts = sorted({*own, *(s for s in usual if s < own[-1])}) if nearly_usual else own
    widths = np.diff(starts).tolist()
    # Beside "1-4" or "5-9", a bare age is a single year.
    if any(group.end is not None and 1 < group.end - group.start < math.inf for group in groups):
        widths = [min(width, 1) for width in widths]
    elif len(widths) >= 5 and widths.count(1) > len(widths) / 2:
        last_single = max(i for i, width in enumerate(widths) if width == 1)
        widths = [
            width if i > last_single and starts[i] % 5 == width % 5 == 0 else min(width, 1)
            for i, width in enumerate(widths)
        ]
    for i in range(2, len(widths) - 1):
        if widths[i - 2] == widths[i - 1] == widths[i + 1] == widths[i] / 2:
            widths[i] = widths[i - 1]
    inside = any(g.end is not None and g.start <= starts[-1] < g.end < math.inf for g in groups)
    closed = inside or not open_last or REST in groups
    last = starts[-1] + (widths[-1] if widths else 1) if closed else math.inf
    # The next start itself, where it is the end, so that rounding leaves no sliver between groups.
    ends = {
        start: following if math.isclose(start + width, following) else start + width
        for start, following, width in zip(starts, starts[1:], widths, strict=False)
    } | {starts[-1]: last}
    return [Age(g.start, ends[g.start]) if g.end is None else g for g in groups]
