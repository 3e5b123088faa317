"""Labels for dates and periods, as decimal years in which every month is a twelfth."""

import calendar
import functools
import re
from typing import Literal, NamedTuple

from jaxpop.errors import InputError

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_OTHER_MONTHS = {"mai": 5, "maj": 5, "okt": 10, "dez": 12, "abr": 4, "avr": 4, "ene": 1, "set": 9}
MONTH = (
    "(?:january|february|march|april|june|july|august|september|sept|october|november|december|"
    + "|".join([*_MONTHS, *_OTHER_MONTHS])
    + ")"
)


class When(NamedTuple):
    """What a label says about time."""

    start: float
    form: Literal["year", "date", "range", "period", "fiscal", "before", "all"] = "year"
    """A `range` ends with the year `end` or at its start; a `period` is exactly `[start, end)`.
    `before` is the count before a change of territory, and `all` a total over the years."""
    end: float = 0.0


ALL_YEARS = When(0.0, "all")


def month_number(name: str) -> int:
    """1 for January."""
    short = name[:3].lower()
    return _OTHER_MONTHS.get(short) or _MONTHS.index(short) + 1


def parse_month(label: str) -> int | None:
    """The month in `7`, `July`, `Jul., 2015` or `2015/07`."""
    if match := re.match(rf"({MONTH})\b", label.lower()):
        return month_number(match[1])
    match = re.fullmatch(r"(?:\d{4}[-/M]|M)?(\d\d?)(?:\.0)?", label)
    return int(match[1]) if match and 1 <= int(match[1]) <= 12 else None


def fraction(month: int, day: int) -> float | None:
    """The part of the year gone by. A count on a month's last day is taken at its end."""
    if not 1 <= month <= 12 or not 1 <= day <= calendar.monthrange(2000, month)[1]:
        return None
    days = calendar.monthrange(2001, month)[1]
    return month / 12 if day >= days else (month - 1 + (day - 1) / days) / 12


def find_day(text: str) -> float | None:
    """The day of the year that some words name, such as "on 1 July" or "mid-year"."""
    text = text.lower().replace("_", " ")
    if match := re.search(rf"(?<!\d)(\d\d?)(?:st|nd|rd|th|\.)?[ -]?({MONTH})(?![a-z])", text):
        return fraction(month_number(match[2]), int(match[1]))
    if match := re.search(rf"(?<![a-z])({MONTH})\.? ?(\d\d?)(?!\d)", text):
        return fraction(month_number(match[1]), int(match[2]))
    if re.search(r"mid[- ]?(year|\d{4})", text):
        return 0.5
    return 1.0 if re.search(r"end[- ]of[- ](the )?year|year[- ]end", text) else None


def parse_day(text: str, flag: str) -> float:
    """The day of the year given as an option."""
    match = re.fullmatch(r"(?:\d{4}-)?(\d\d?)-(\d\d?)", text.strip())
    day = fraction(int(match[1]), int(match[2])) if match else find_day(text)
    if day is None:
        raise InputError(f'{flag} takes a day as MM-DD, such as 07-01 or 12-31, not "{text}".')
    return day


def day_name(part: float) -> str:
    """`1 July` for 0.5."""
    if part >= 1:
        return "31 December"
    month = int(part * 12 + 1e-9)
    day = round((part * 12 - month) * calendar.monthrange(2001, month + 1)[1]) + 1
    return f"{day} {calendar.month_name[month + 1]}"


@functools.lru_cache(maxsize=8192)
def parse_when(label: str) -> When | None:
    """The date or period that a label names, or None."""
    text = re.sub(r" ?(\([a-z][^()]*\)|\[[^\[\]]*\]|\*+)$", "", label[:80].lower())
    if text in ("total", "all", "all years", "grand total", "sum"):
        return ALL_YEARS
    if match := re.fullmatch(r"([12])[,. ](\d{3})", text):
        return When(float(match[1] + match[2]))
    if match := re.fullmatch(r"(?:x|y|yr|year ?)?(\d+(?:[.,]\d+)?(?:e\+?\d\d?)?) ?[+pre]?", text):
        year = float(match[1].replace(",", "."))
        return When(year, "year" if year.is_integer() else "date")
    if match := re.fullmatch(r"(\d{4})-", text):
        return When(float(match[1]), "before")
    if match := re.fullmatch(r"(?:fy|fiscal year) ?(\d{4})", text):
        return When(float(match[1]), "fiscal")
    if match := re.fullmatch(r"(\d{4}) ?(?:-|/|to|_) ?(\d{4}|\d\d)", text):
        first, last = int(match[1]), int(match[2])
        if len(match[2]) == 2:
            last = first + 1 if last == (first + 1) % 100 else 0
        return When(float(first), "range", float(last)) if last >= first else None
    if match := re.fullmatch(r"(\d{4})[- ]?(?:[qk]([1-4])|m(0[1-9]|1[0-2]))", text):
        parts, part = (4, int(match[2])) if match[2] else (12, int(match[3]))
        return When(int(match[1]) + (part - 1) / parts, "period", int(match[1]) + part / parts)
    return _parse_date(text)


def _parse_date(text: str) -> When | None:
    if match := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ t][\d:.]+z?)?", text):
        year, day = match[1], fraction(int(match[2]), int(match[3]))
    elif match := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)[-/.](\d{4})", text):
        first, second = int(match[1]), int(match[3])
        days = {fraction(second, first), None if match[2] == "." else fraction(first, second)}
        days.discard(None)
        year, day = match[4], days.pop() if len(days) == 1 else None
    elif match := re.fullmatch(r"(.{3,16}?)[-, ]*(\d{4})", text):
        year, day = match[2], 0.5 if match[1] == "mid" else find_day(match[1])
    else:
        return None
    return None if day is None else When(int(year) + day, "date")
