"""Labels for dates and periods, as decimal years in which every month is a twelfth."""

import calendar
import datetime
import functools
import re
from typing import Literal, NamedTuple

from jaxpop._numerics import ROUNDING
from jaxpop.data.parsing.text import key
from jaxpop.data.parsing.words.vocabulary import TOTAL_WORDS
from jaxpop.errors import InputError

_MONTH_NAMES = (
    "jan january januar januari janvier enero janeiro gennaio jänner ene stycznia ledna января",
    "feb february februar februari février febrero fevereiro febbraio",
    "mar march märz mars marts maart marzo março",
    "apr april avril abril aprile abr avr",
    "may mai maj mei mayo maio maggio",
    "jun june juni juin junio junho giugno czerwca června kesäkuuta haziran июня",
    "jul july juli juillet julio julho luglio lipca července július iulie июля",
    "aug august augusti augustus août agosto",
    "sep sept september septembre septiembre setembro settembre set",
    "oct october oktober octobre octubre outubro ottobre okt",
    "nov november novembre noviembre novembro",
    "dec december dezember desember décembre diciembre dezembro dicembre dez grudnia декабря",
)
MONTHS = {name: at + 1 for at, names in enumerate(_MONTH_NAMES) for name in names.split()}
MONTH = f"(?:{'|'.join(sorted(MONTHS, key=len, reverse=True))})"
YEAR = r"(?<!\d)(?<!\d[.,])(?:1[5-9]|2[0-2])\d\d(?!\d)"
"""A year among other words."""
MIDDLE = (
    r"\b(?:mid|mi|mitte|medio|mediados del?|metà|meados de)[- ]?(?=\d{4})|mid[- ]?year"
    r"|(?:mitad|mediados|meio|meados|milieu|mi|metà|mitten|midten|midt)[- ](?:\w+[ '’]){0,2}"
    r"(?:a[nñ]n?o|année|året|per[ií]odo)\b|jahresmitte|połowie roku|(?:середин|половин)\w+ года"
    r"|pob\w* mit(?:ad)?\b|tengah(?:an)? tahun|yıl ortası|évközepi|střední stav|年央|年中|연앙"
)
"""The middle of a year, which its mean population stands for too."""
_MEAN = (
    r"(?:average|mean) (?:annual |resident )?population|annual average|jahresdurchschnitt"
    r"|(?:population|población|popolazione|população) (?:moyenne|m[eé]dia)\b|keskiväkiluku"
    r"|(?:mittlere|durchschnittliche|gemiddelde) \w*bev[oö]lk\w+|m(?:edel|iddel)folk\w+"
    r"|среднегодов\w+"
)
NUMERIC_DATE = r"(?<![\d./-])(\d\d?)([-/.])(\d\d?)\2(\d{4})(?!\d)"
"""A day and a month, in either order, and a year."""
_DAYS = re.compile(
    rf"(?<!\d)(?P<day>\d\d?)(?:st|nd|rd|th|er|\.?[o°]|\.|\?+)?(?: of| de)?[ -]?"
    rf"(?P<month>{MONTH})(?![a-z])"
    rf"|(?<![a-z])(?P<month2>{MONTH})\.? ?(?P<day2>\d\d?)(?:st|nd|rd|th)?(?!\d)"
    r"|(?<![\d.])(?P<day3>\d\d?)\.(?P<month3>\d\d?)\.(?=\d{4}|\W|$)"
    r"|(?P<month4>\d\d?)[月월] ?(?P<day4>\d\d?)[日일]"
    r"|(?<=\d{4})-(?P<month5>\d\d)-(?P<day5>\d\d)"
    rf"|(?P<middle>{MIDDLE}|(?P<mean>{_MEAN}))"
    r"|(?P<end>end[- ]of[- ](?:the )?(?:year|(?=\d{4}))|year[- ]end(?!ed|ing)|jahresende|年末|연말"
    r"|\b(?:fi[nm]|fine|final|slutet|utgangen) (?:\w+[ '’]){0,2}(?:a[nñ]n?o|année|året)\b"
    r"|конец года)"
    rf"|\bend[- ](?:of )?(?:the )?(?P<last>{MONTH})\b"
    r"|(?P<start>(?:beginning|start) of (?:the )?year)"
)
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_FLAG = re.compile(
    r" ?(\([^\W\d][^()]*\)|\(\d\)|\[[^\[\]]*\]|[*?]+)$|(?<=\d{4})( \d[)/]?| ?[a-z]\)| ?[年년])$"
)


class When(NamedTuple):
    """What a label says about time."""

    start: float
    form: Literal[
        "year", "date", "range", "period", "part", "fiscal", "before", "partial", "all"
    ] = "year"
    """A `range` ends with the year `end` or at its start; a `period` is exactly `[start, end)`.
    A `part` is a month or a quarter, which is a period for a flow and a date for a population.
    `before` is the count before a change of territory, `partial` a year that is not over, and
    `all` a total over the years."""
    end: float = 0.0


ALL_YEARS = When(0.0, "all")


def parse_month(label: str) -> int | None:
    """The month in `7`, `July`, `Jul., 2015` or `2015/07`."""
    if match := re.match(rf"({MONTH})\b", label.lower()):
        return MONTHS[match[1]]
    match = re.fullmatch(r"(?:\d{4}[-/M]|M)?(\d\d?)(?:\.0)?", label)
    return int(match[1]) if match and 1 <= int(match[1]) <= 12 else None


def fraction(month: int, day: int) -> float | None:
    """The part of the year gone by. A count on a month's last day is taken at its end."""
    if not 1 <= month <= 12 or not 1 <= day <= calendar.monthrange(2000, month)[1]:
        return None
    days = calendar.monthrange(2001, month)[1]
    return month / 12 if day >= days else (month - 1 + (day - 1) / days) / 12


def find_days(text: str) -> tuple[list[float], str]:
    """The days of the year that words such as "on 1 July" or "mid-year" name; and the rest."""
    days, lower = [], text.lower().replace("_", " ")
    text = text if len(lower) == len(text) else lower
    for match in reversed(list(_DAYS.finditer(lower))):
        parts = {name.rstrip("2345"): part for name, part in match.groupdict().items() if part}
        if month := parts.get("month"):
            day = fraction(int(month) if month.isdigit() else MONTHS[month], int(parts["day"]))
        elif month := parts.get("last"):
            day = MONTHS[month] / 12
        else:
            day = {"start": 0.0, "middle": 0.5, "end": 1.0}[next(iter(parts))]
        if day is not None:
            days.insert(0, day)
            subject = " population " if match["mean"] else " "
            text = text[: match.start()] + subject + text[match.end() :]
    return days, text


def find_date(text: str) -> tuple[str, float | None, str]:
    """The label of the year or period among other words, the day if they name one, and the rest."""
    (days, rest), years = find_days(text), re.findall(YEAR, text)
    day = days[-1] if days else None
    if years[1:] and not days and len(months := re.findall(rf"\b{MONTH}\b", text.lower())) == 2:
        days = [(MONTHS[months[0]] - 1) / 12, MONTHS[months[1]] / 12]
    if len(years) == len(days) == 2:
        start, end = (int(year) + part for year, part in zip(years, days, strict=True))
        return f"{start} to {end}", day, re.sub(rf"(?i){YEAR}|\b{MONTH}\b", " ", rest)
    if match := re.search(NUMERIC_DATE, text):
        return match[0], None, text.replace(match[0], " ")
    more = r"[-/]\d{4}|/\d\d\b|-\d\d$|[MQK]\d\d?|\.\d\d(?!\d)|[年년] ?\d\d?[月월]"
    if not (match := re.search(f"{YEAR}(?:{more})?", rest)):
        return "", day, rest
    # A flag of a letter or so may follow the year, and the World Bank repeats it as a code.
    after = re.sub(rf"^ ?(\[YR{match[0]}\]|[pre*?]\b|[年년])", "", rest[match.end() :])
    return match[0], day, f"{rest[: match.start()]} {after}"


def in_full(label: str) -> str:
    """A date that a spreadsheet saved as its count of days, `44013`, or as `1-Jul-20`.

    Two digits from 40 to 59 are left as they are, since they may be of either century.
    """
    if re.fullmatch(r"[1-7]\d{4}(\.0+)?", label):
        return str(_SERIAL_ZERO + datetime.timedelta(float(label)))
    short = re.fullmatch(rf"(?i)(\d\d?/\d\d?/|(?:\d\d?-)?{MONTH}-)([0-36-9]\d)", label)
    return f"{short[1]}{20 if short[2] < '40' else 19}{short[2]}" if short else label


def is_serial(label: str) -> bool:
    """Whether a number is a spreadsheet's count of days up to the turn of a quarter."""
    turn = "-(01|04|07|10)-01|-(03|12)-31|-0[69]-30"
    return label[:5].isdigit() and bool(re.search(turn, in_full(label)))


def parse_day(text: str, flag: str) -> float:
    """The day of the year given as an option."""
    match = re.fullmatch(r"(?:\d{4}-)?(\d\d?)-(\d\d?)", text.strip())
    day = fraction(int(match[1]), int(match[2])) if match else next(iter(find_days(text)[0]), None)
    if day is None:
        raise InputError(f'{flag} takes a day as MM-DD, such as 07-01 or 12-31, not "{text}".')
    return day


def day_name(part: float) -> str:
    """`1 July` for 0.5."""
    if part >= 1:
        return "31 December"
    month = int(part * 12 + ROUNDING)
    day = round((part * 12 - month) * calendar.monthrange(2001, month + 1)[1]) + 1
    return f"{day} {calendar.month_name[month + 1]}"


@functools.lru_cache(maxsize=8192)
def parse_when(label: str, month_first: bool = False) -> When | None:
    """The date or period that a label names, or None. `month_first` decides on 01/07/2020."""
    text = re.sub(_FLAG, "", label[:80].lower())
    if key(text) in TOTAL_WORDS or text == "all years":
        return ALL_YEARS
    if match := re.fullmatch(r"([12])[,. ](\d{3})", text):
        return When(float(match[1] + match[2]))
    if match := re.fullmatch(r"(\d{4}\.\d+) to (\d{4}\.\d+)", text):
        return When(float(match[1]), "period", float(match[2]))
    if match := re.fullmatch(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)?", text):
        return parse_when("-".join(match.groups()) if match[3] else f"{match[1]}M{match[2]}")
    plain = r"(?:x|y|yr|year ?)?(\d+(?:[.,]\d+)?(?:e\+?\d\d?)?) ?(?:[+pref]|pr|jj00)?"
    if match := re.fullmatch(plain, text):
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
        if last >= first:
            return When(float(first), "range", float(last))
    return _parse_date(text, month_first) or parse_part(text)


def parse_part(label: str) -> When | None:
    """A month or a quarter: `2020M06`, `2020-06`, `2020.06`, `June 2020`, `2020Q2`, `Q2 2020`."""
    text = label.lower()
    if match := re.fullmatch(r"(\d{4})[- ]?[qkt]([1-4])|[qkt]([1-4])[- ](\d{4})", text):
        year, parts, part = match[1] or match[4], 4, int(match[2] or match[3])
    elif match := re.fullmatch(r"(\d{4})[- ]?[hs]([12])", text):
        year, parts, part = match[1], 2, int(match[2])
    elif match := re.fullmatch(r"(\d{4})(?:[- ]?m|[-/.]|[年년] ?)(\d\d?)[月월]?", text):
        # A spreadsheet drops the zero of 2020.10.
        year, parts, part = match[1], 12, 10 if text.endswith(".1") else int(match[2])
    elif match := re.fullmatch(rf"({MONTH})[-., ]+(\d{{4}})|(\d{{4}})[-, ]+({MONTH})", text):
        year, parts, part = match[2] or match[3], 12, MONTHS[match[1] or match[4]]
    else:
        return None
    start = int(year) + (part - 1) / parts
    return When(start, "part", int(year) + part / parts) if 1 <= part <= parts else None


def _parse_date(text: str, month_first: bool) -> When | None:
    if match := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ t][\d:.]+z?)?", text):
        year, day = match[1], fraction(int(match[2]), int(match[3]))
    elif match := re.fullmatch(rf"{NUMERIC_DATE}(?: [\d:]+(?: [ap]m)?)?", text):
        first, second = int(match[1]), int(match[3])
        swapped = second > 12 or (month_first and first <= 12)
        year, day = match[4], fraction(first, second) if swapped else fraction(second, first)
    else:
        days, rest = find_days(text)
        match = re.fullmatch(r"\W*(?:de )?\W*(\d{4})[年년]?\W*", rest)
        year, day = match[1] if match else "", days[0] if match and len(days) == 1 else None
    return None if day is None else When(int(year) + day, "date")
