"""The date of each row of a population, or the period of each row of anything else."""

import math
import re
from collections.abc import Callable

import numpy as np

from jaxpop.data import limits
from jaxpop.data.parsing.advice import Advice
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.interpret.axis import Axis
from jaxpop.data.parsing.label.layout import Layout
from jaxpop.data.parsing.numbers import is_missing, is_number
from jaxpop.data.parsing.text import clean, key, quoted, quotes
from jaxpop.data.parsing.words import dates
from jaxpop.data.parsing.words.dates import When
from jaxpop.data.parsing.words.headings import year_in
from jaxpop.errors import InputError

_CLOSING = re.compile(rf"(?<![\d.])(2[89]|3[01])(?!\d)|\d{{4}}0[369]3\d|end |{dates.MIDDLE}")
_DOTTED = re.compile(r"\d{4}\.(0[1-9]|1[0-2]?)")


def _in_company(grid: Grid, labels: list[str]) -> dict[str, When | None]:
    """Read `01/07/2020`, `44013`, `2024.06` and `2004-05` by the company of the other labels."""
    numbers = sorted(float(text) for text in labels if re.fullmatch(r"\d+(\.0+)?", text))
    # A mistyped year stands among true ones, and codes such as 20201 and 20202 lie close together.
    serial = min(numbers, default=1e4) >= 1e4 and min(np.diff(numbers), default=28) >= 28
    texts = {text: dates.in_full(text) if serial else text for text in labels}
    for text in [text for text in labels if texts[text] != text][:1]:
        grid.note(f"Took {quoted(text)} as {texts[text]}, and the other dates likewise.")
    texts = {t: full if dates.parse_when(full) else year_in(full) for t, full in texts.items()}
    month_first = _is_month_first(grid, list(texts.values()))
    whens = {text: dates.parse_when(date, month_first) for text, date in texts.items()}
    dotted = [text for text in labels if re.fullmatch(r"\d{4}\.\d+", text) and float(text) % 1]
    dashed = [text for text in labels if re.fullmatch(r"\d{4}[-/]\d\d", text)]
    if all(map(_DOTTED.fullmatch, dotted)) and any(len(text) == 7 for text in dotted):
        whens |= {text: dates.parse_part(text) for text in dotted}
    if any((when := whens[text]) and when.form == "part" for text in dashed):
        whens |= {text: dates.parse_part(text) for text in dashed}
    return whens


def _is_month_first(grid: Grid, labels: list[str]) -> bool:
    """The order of day and month, which is the same throughout a table."""
    texts = [match for text in labels if (match := re.match(dates.NUMERIC_DATE, text))]
    shown = {at == 3 for date in texts for at in (1, 3) if int(date[at]) > 12}
    if order := grid.options.get("date_order"):
        shown.add(order == "month-first")
    if len(shown) > 1:
        raise grid.error("the dates do not all have day and month in one order (--date-order).")
    doubtful = [date[0] for date in texts if date[2] != "." and int(date[1]) != int(date[3])]
    if shown or not doubtful:
        return any(shown)
    readings = (dates.parse_when(doubtful[0], month_first) for month_first in (False, True))
    names = [dates.day_name(when.start % 1 if when else 0) for when in readings]
    if (day := grid.day_given()) is not None and dates.day_name(day) in names:
        return dates.day_name(day) == names[1]
    raise grid.ask(
        f"{quoted(doubtful[0])} may have its day or its month first.",
        Advice(f"it is {names[0]}", date_order="day-first"),
        Advice(f"it is {names[1]}", date_order="month-first"),
    )


def _of_flows(meanings: dict[str, When | None]) -> dict[str, When]:
    """The periods that dates stand for. They last until the next date, or a year at the most."""
    starts = {text: when.start for text, when in meanings.items() if when and when.form == "date"}
    steps = np.diff(sorted({at for t, at in starts.items() if not is_number(dates.in_full(t))}))
    length, spans = min(round(12 * min(steps, default=1)) / 12 or 1, 1), {}
    for text, start in starts.items():
        # A flow dated 31 December, 30 June or mid-2018 belongs to the period that ends then.
        date = dates.in_full(text).lower()
        start -= length * bool(_CLOSING.search(date) or str(int(start)) not in date)
        whole = start % 1 == 0 and length == 1
        spans[text] = When(start) if whole else When(start, "period", start + length)
    return spans


def periods(grid: Grid, layout: Layout, kind: str) -> Axis[When]:
    """Dates of a population, or exact periods of anything else."""
    column, year = layout.labels.get("year"), grid.options.get("year", grid.stated.year)
    second = layout.labels.get("month" if kind == "population" else "year_end")
    match = re.search(r"\d{4}", str(grid.options.get("reference_date")))
    year = match[0] if match and "year" not in grid.options else year
    if year is not None and dates.parse_when(clean(year)) in (None, dates.ALL_YEARS):
        raise InputError(f"--year takes a year such as 2019, not {quoted(year)}.")
    if year is None and column is None:
        if kind not in ("mortality", "fertility", "sex_ratio") and not grid.stated.timeless:
            raise grid.ask(
                "the table has no year. Give one (--year), or name its column (--column).",
                Advice("the year is, for example, 2019", year="2019"),
            )
        grid.note("The table has no year, so it stands as year 0 and holds from then on.")
    labels = column.distinct() if column else [clean(year or 0)]
    ends = second.distinct() if second and kind != "population" else []
    meanings = _in_company(grid, labels + [text for text in ends if not is_missing(text)])
    if kind != "population" and not ends:
        meanings |= _of_flows(meanings)

    def parse(text: str, other: str = "") -> When | str:
        when = meanings.get(text)
        if when is None:
            return f"{quoted(text)} is not a year or a date." if text else "the year is empty."
        if kind != "population" and re.search(r"(?i)partial|incomplete|to date|\bytd\b", text):
            return When(when.start, "partial")
        if when.form == "all" or is_missing(other):
            return when
        if kind == "population":
            if (month := dates.parse_month(other)) is None:
                return when if key(other) == "total" else f"{quoted(other)} is not a month."
            return When(math.floor(when.start) + (month - 1) / 12, "date")
        end = meanings.get(other)
        if end is None or end.start <= when.start:
            return f"the period ends at {quoted(other)}, which is not after its start, {text}."
        return When(when.start, "period", end.start)

    if column is None and second is not None:
        column = second.mapped(lambda _: labels[0])
    axis = Axis.read(column, second, parse, parse(labels[0]) if column is None else None)
    whens = [when for when in axis.items if isinstance(when, When)]
    if axis.codes is not None and 0 < max((when.start for when in whens), default=0) < 100:
        grid.note('Warning: the years are below 100. If they are codes, give --label "1=2010".')
    forms = {text: when.form for text, when in meanings.items() if when}
    months = (text for text, form in forms.items() if form == "part")
    grid.stated.at_end |= any(_DOTTED.fullmatch(text) or "월" in text for text in months)
    decimal = any(form == "date" and re.fullmatch(r"\d+[.,]\d+", t) for t, form in forms.items())
    place = _dates(grid, whens, decimal) if kind == "population" else _spans(grid, whens)
    axis.change(lambda when: _checked_year(when) or place(when))
    if unread := {text: "skip" for text, when in meanings.items() if when is None}:
        axis.advice = [Advice(f"you can do without {quotes(unread)}", labels=unread)]
    elif ends := {t: f"{w.end:.0f}-01-01" for t, w in meanings.items() if w and w.form == "range"}:
        axis.advice = [Advice("each count is of 1 January in the later year", labels=ends)]
    return axis


def _checked_year(when: When) -> When | str | None:
    """The item itself, or a complaint, if it is not to be placed in time."""
    if when.form in ("all", "partial"):
        return when
    if (latest := max(when.start, when.end)) > limits.MAX_YEAR:
        return f"the year {latest:g} is past the limit of {limits.MAX_YEAR}. Is it mistyped?"
    return None


def _dates(grid: Grid, whens: list[When], decimal: bool) -> Callable[[When], When | str]:
    """With `decimal` years, 2004 beside 2004.5 is 1 January."""
    given = grid.day_given()
    day = grid.stated.day if given is None else given
    parts = [when for when in whens if when.form == "part"]
    closing = {round(when.end * 12) % 3 for when in parts if when.end - when.start < 0.1} == {0}
    at_end = grid.stated.at_end or closing or day == 1
    if parts:
        at_end = at_end if given is None else not dates.day_name(day or 0).startswith("1 ")
        edge, other = ("end", "01-01") if at_end else ("start", "12-31")
        grid.note(f"Dated each month or quarter at its {edge}; --reference-date {other} if not.")
        day = float(at_end) if day is None else day
    if decimal or not any(when.form in ("year", "before", "fiscal") for when in whens):
        if given is not None and not parts:
            grid.note("The table has its own dates, so --reference-date did not apply.")
        day = 0.0
    elif day is None:
        grid.note("No date is stated, so took 1 January; --reference-date sets another.")
    elif day > 0:
        later = ", which is the start of the next year" if day == 1 else ""
        grid.note(f"Each year's count is dated {dates.day_name(day)}{later}.")

    def place(when: When) -> When | str:
        if when.form == "range":
            return f"a population has one date, not the period {when.start:g}-{when.end:g}."
        if when.form in ("part", "date", "period"):
            return When(when.end if when.form == "part" and at_end else when.start, "date")
        return When(when.start + (day or 0.0), "before" if when.form == "before" else "date")

    return place


def _spans(grid: Grid, whens: list[When]) -> Callable[[When], When | str]:
    ends = grid.stated.year_ends if (given := grid.day_given("year_ends")) is None else given
    ranges = [when for when in whens if when.form == "range"]
    starts = {when.start for when in ranges}
    shared = any(when.end in starts for when in ranges if when.end > when.start)
    apart = any(when.end + 1 in starts or when.end == when.start for when in ranges)
    exclusive = shared or (not apart and all((w.end - w.start) % 5 in (0, 1) for w in ranges))
    split_years = bool(ranges) and exclusive and all(w.end == w.start + 1 for w in ranges)
    if ends is None and (split_years or any(when.form == "fiscal" for when in whens)):
        ends = 0.5 if split_years else 0.75
    if ends is not None and ends != 1:
        grid.note(f"Each year runs up to {dates.day_name(ends)}; --year-ends sets another day.")
    elif ranges and grid.stated.range_starts:
        grid.note("Periods run from 1 July to 1 July.")
    shift = 0.0 if ends is None else ends - 1

    def place(when: When) -> When | str:
        if when.form in ("period", "part"):
            return When(when.start, "period", when.end)
        if when.form == "range":
            offset = shift + 1 if split_years else grid.stated.range_starts
            return When(when.start + offset, "period", when.end + (not exclusive) + offset)
        start = when.start if when.form == "date" else when.start + shift
        return When(start, "period", start + 1)

    return place
