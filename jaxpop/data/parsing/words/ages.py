"""Age labels, and the groups that they stand for."""

import functools
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from jaxpop.data.parsing.text import key
from jaxpop.data.parsing.words.dates import MONTH, MONTHS, in_full
from jaxpop.data.parsing.words.vocabulary import INFANT_WORDS, TOTAL_WORDS, UNKNOWN_WORDS


class Age(NamedTuple):
    """The group `[start, end)`. A bare age such as "5" has no end until its neighbours give one."""

    start: float
    end: float | None

    @property
    def is_group(self) -> bool:
        """Whether it is some known ages, and not all."""
        return self.start >= 0 and self != ALL

    @property
    def reach(self) -> float:
        """Its end, if a bare age is one year wide."""
        return self.end or self.start + 1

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
_TAKEN_FOR_DATES = ((1, 5), (5, 10), (10, 15))
_NAMES = {ALL: "all ages", UNKNOWN: "unknown age", REST: "the open age group"}

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
_UNITS = re.compile(
    r"(?<![a-zà-ÿ])(years?|yrs?|y|aged?s?|olds?|of|from|de|von|år|ans?|años?|anos?|jahren?|jahr"
    r"|jährige|anni|jaar|歳|岁|세)(?![a-zà-ÿ])\.?"
)
SHORT_UNITS = re.compile(
    r"(?i)(?<![^\W\d])(?:(?P<month>months?|m[eê]s(?:es|e|i)?|mois|monate?n?|maand\w*|bulan|месяц\w*"
    r"|m[åá]n[eau]+[dð]\w*|kuukau\w+|miesi\w+|měsíc\w*|[ヶかカ]月|个月|개월)"
    r"|(?P<week>weeks?|sema(?:na|ine)s?|wochen?)|(?P<day>days?|d[ií]as?|jours?|tage?n?|giorn[oi])"
    r"|(?P<hour>hours?|horas?|heures?|stunden?))(?!\w)"
)
_IN_A_YEAR = {"month": 12, "week": 52, "day": 365, "hour": 8760}
_OLDER = (
    r"(?:(?:[^\W\d]+ ?)?\+|plus|p|(?:and|or|&|und|et|y|og|ou|e) ?(?:over|older|above|up|more"
    r"|higher|mehr|älter|plus|más|mas|derover|mais|oltre|più)|over|up|-w|以上|이상)"
)
_SHAPES = {
    "#": lambda a: (a, None),
    r"# ?(?:to|-|bis|à)? ?(?:under|unter|less than|<|tot|moins) ?#": lambda a, b: (a, b),
    r"# ?(?:-+|~|〜|to|t|through|bis|à|a|\.\.| ) ?#": lambda a, b: (a, b + 1),
    r"\[ ?# ?[,;] ?# ?[)\[]": lambda a, b: (a, b),
    r"\[ ?# ?[,;] ?inf ?[)\[\]]": lambda a: (a, math.inf),
    rf"# ?{_OLDER}": lambda a: (a, math.inf),
    r"(?:>=|≥|ge) ?#": lambda a: (a, math.inf),
    r"(?:>|over|above|older than|más|plus|über) ?#": lambda a: (a + 1, math.inf),
    r"(?:<|lt|under|below|less than|younger than|unter|moins|menos) ?#": lambda a: (0.0, a),
    r"(?:<=|≤|le|up to) ?#": lambda a: (0.0, a + 1),
    r"# ?(?:-|(?:and|or|&) (?:under|younger|less|below)|以下|이하)": lambda a: (0.0, a + 1),
    r"# ?(?:未満|미만)": lambda a: (0.0, a),
}
"""The start and the end of a group, from the numbers (#) in its label."""
_PATTERNS = [(re.compile(form.replace("#", _NUMBER)), shape) for form, shape in _SHAPES.items()]


@functools.lru_cache(maxsize=8192)
def parse_age(label: str) -> Age | None:
    """The group that a label names, or None."""
    word = key(label)
    if word in TOTAL_WORDS or label == "_T" or word in ("totalage", "totalages", "totalagegroups"):
        return ALL
    if word in UNKNOWN_WORDS:
        return UNKNOWN
    if word in ("yopen", "openendedageclass"):
        return REST
    if word in INFANT_WORDS:
        return Age(0.0, 1.0)
    if len(label) > 60:
        return None
    if [unit.lastgroup for unit in SHORT_UNITS.finditer(label)] == ["month"]:
        start, end = parse_age(SHORT_UNITS.sub("", label).strip()) or UNKNOWN
        return Age(start / 12, end / 12) if end and start % 12 == end % 12 == 0 else None
    # Leading dots indent a label, and a footnote's mark may follow it.
    label = re.sub(r"^\.+ ?(?=[^\d.]|\d+\D)|(?<=[a-z+]) ?(\(\w\)|\[\w+\]|\d[)/])$|:$", "", label)
    label = re.sub(r"(?<=years|older| over)( \d\d?)+$", "", label)
    if code := re.fullmatch(r"Y(\d+)", label):
        return Age(float(code[1]), float(code[1]) + 1)
    text = " ".join(_UNITS.sub(" ", label.lower().replace("_", " ")).split()).strip("'*").strip()
    text = re.sub(r"^(\d+) (más|mas)$", r"\1+", text.removesuffix("."))
    # The dash of "1-year-olds" is not that of "12-", which is 12 and under.
    text = text if label.endswith("-") else text.rstrip("- ")
    if (group := _from_date(text)) or (group := _from_date(in_full(text))) in _TAKEN_FOR_DATES:
        return group
    for pattern, shape in _PATTERNS:
        if match := pattern.fullmatch(text):
            start, end = shape(*(float(number.replace(",", ".")) for number in match.groups()))
            end = math.inf if end == 1000 else end
            return Age(start, end) if end is None or end > start else None
    return None


def within_infancy(label: str) -> tuple[float, float] | None:
    """Where "7-27 days" or "11 months" starts, and where its last number lies, in years."""
    sizes = [_IN_A_YEAR[str(unit.lastgroup)] for unit in SHORT_UNITS.finditer(label)]
    numbers = [int(number) for number in re.findall(r"\d{1,4}", label)]
    if not sizes or not 0 < len(numbers) < 3 or parse_age(label):
        return None
    below = (parse_age(SHORT_UNITS.sub("", label).strip()) or UNKNOWN).start == 0
    # In "28 days to 1 year", the last number has no short unit.
    last = numbers[-1] / (1 if len(sizes) == 1 and numbers[-1] < numbers[0] else sizes[-1])
    return (0.0 if below else numbers[0] / sizes[0], last) if last <= 1 else None


def gaps_in(groups: Iterable[Age]) -> list[Age]:
    """The ages from birth on that none of the groups holds. A bare age counts as one year."""
    gaps, reached = [], 0.0
    for start, end in sorted((age.start, age.reach) for age in groups if age.is_group):
        gaps += [Age(reached, start)] * (start > reached)
        reached = max(reached, end)
    return gaps + [Age(reached, math.inf)] * (0 < reached < math.inf)


def _from_date(text: str) -> Age | None:
    """Undo a spreadsheet's reading of 5-9 as 5 September or 9 May, and 10-14 as October 2014."""
    year = 0
    if match := re.fullmatch(rf"(\d\d?)[-. /]+({MONTH})\.?", text):
        pair = int(match[1]), MONTHS[match[2]]
    elif match := re.fullmatch(rf"({MONTH})[-. /]+(?:20)?(\d\d?)", text):
        pair = MONTHS[match[1]], int(match[2])
    elif match := re.fullmatch(r"(20\d\d)-(\d\d)-(\d\d)(?: 00:00:00)?", text):
        year, pair = int(match[1]), (int(match[2]), int(match[3]))
    elif match := re.fullmatch(r"(\d\d?)[./](\d\d?)[./](\d{4})", text):
        year, pair = int(match[3]), (int(match[1]), int(match[2]))
    else:
        return None
    first, last = sorted(pair)
    if first == 1 and 5 <= last < year % 100 <= 19:
        first, last = last, year % 100
    return Age(float(first), last + 1.0) if first < last else None
