"""The date, sex and age of every row and value column, each label parsed once."""

import math
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from jaxpop.data import limits
from jaxpop.data.ages import ALL, Age, parse_age, read_together
from jaxpop.data.dates import ALL_YEARS, When, day_name, parse_day, parse_month, parse_when
from jaxpop.data.grid import Grid
from jaxpop.data.layout import Layout
from jaxpop.data.names import TOTAL, parse_sex
from jaxpop.data.numbers import is_missing, is_number
from jaxpop.data.source import Options
from jaxpop.data.text import clean, code, key, quoted
from jaxpop.errors import InputError

Label = TypeVar("Label", bound=Hashable)


@dataclass
class Axis(Generic[Label]):
    """The label of the cell in row `i` and value column `j` is `items[rows[i] + columns[j]]`.

    An item that is a string is a complaint, raised only if its row is wanted.
    """

    items: list[Label | str]
    rows: np.ndarray | None
    columns: np.ndarray

    @cached_property
    def complaints(self) -> np.ndarray:
        """Which items are complaints."""
        return np.array([isinstance(item, str) for item in self.items])

    def of(self, rows: np.ndarray) -> np.ndarray:
        """Indices into `items`, with the shape (rows, value columns)."""
        down = np.zeros(len(rows), int) if self.rows is None else self.rows[rows].astype(int)
        return down[:, None] + self.columns


def _axis(
    layout: Layout, roles: tuple[str, ...], facet: str, parse: Callable[..., Any], default: Any
) -> Axis:
    """Labels come from the columns with these roles, from the headings, or else from `default`."""
    columns = [layout.labels.get(role) for role in roles]
    none = np.zeros(len(layout.values), int)
    if columns[0] is None:
        across = [getattr(heading, facet) for _, heading in layout.values]
        return (
            Axis(across, None, np.arange(len(across)))
            if layout.across(facet)
            else Axis([default], None, none)
        )
    first, second = columns[0], next((column for column in columns[1:] if column), None)
    if second is None:
        return Axis([parse(text) for text in first.texts], first.codes, none)
    codes, pairs = first.paired(second)
    return Axis([parse(*pair) for pair in pairs], codes, none)


def sexes(grid: Grid, layout: Layout, options: Options) -> Axis[int]:
    """Sexes, as FEMALE, MALE, TOTAL or OTHER."""
    codes = {}
    for label, name in {**grid.stated.sex_codes, **(options.get("sex_codes") or {})}.items():
        codes[code(clean(label)).casefold()] = parse_sex(str(name))
        if parse_sex(str(name)) is None:
            raise InputError(f"--sex-codes: {quoted(name)} is not female, male, total or unknown.")
    default = parse_sex(str(given := options.get("sex") or grid.stated.sex or "total"))
    if default is None or default > TOTAL:
        raise InputError(f"--sex takes female, male or total, not {quoted(given)}.")

    def parse(text: str) -> int | str:
        sex = codes.get(code(text).casefold(), parse_sex(text))
        if sex is not None:
            return sex
        if not text:
            return "the sex is empty."
        if is_number(text):
            return (
                f"the sex is coded {quoted(text)}, and publishers number the sexes differently. "
                "Say how, such as --sex-codes 1=male,2=female."
            )
        return (
            f"{quoted(text)} is not a sex that is known. Write female, male or total, or give its "
            "meaning with --sex-codes CODE=female,CODE=male."
        )

    return _axis(layout, ("sex",), "sex", parse, default)


def ages(grid: Grid, layout: Layout) -> Axis[Age]:
    """Age groups. Bare ages stay bare."""

    column = layout.labels.get("age")
    labels = column.texts if column else [column.name for column, _ in layout.values]
    reread = read_together(labels)

    def parse(text: str, end: str = "") -> Age | str:
        age = reread.get(text) or parse_age(text)
        if age is None:
            if not text:
                return "the age is empty."
            return f'{quoted(text)} is not an age. Write ages like "7", "5-9", "85+" or "unknown".'
        if age.end is not None or is_missing(end):
            return age
        if key(end) in ("inf", "infinity", "open", "w") or end == "+":
            return Age(age.start, math.inf)
        last = parse_age(end)
        if last is None or last.end is not None:
            return f"{quoted(end)} is not the end of an age group. Write a number, or inf."
        return Age(age.start, math.inf if last.start == 999 else last.start)

    axis = _axis(layout, ("age", "age_end"), "age", parse, ALL)
    if column is None and layout.across("age"):
        axis.items = [reread.get(label, age) for label, age in zip(labels, axis.items, strict=True)]
    groups = [
        age for age in axis.items if isinstance(age, Age) and age.start >= 0 and age.end is not None
    ]
    if "age_end" in layout.labels and _ends_are_inclusive(groups):
        grid.notes.append("The ends of the age groups are inclusive, as in 0 to 4, 5 to 9.")
        axis.items = [
            Age(age.start, age.end + 1)
            if isinstance(age, Age) and age.end is not None and age.start >= 0
            else age
            for age in axis.items
        ]
    axis.items = [_checked_age(age, grid.stated.single_ages) for age in axis.items]
    return axis


def _ends_are_inclusive(groups: list[Age]) -> bool:
    starts = {group.start for group in groups}
    ends = [(g.start, g.end) for g in groups if g.end is not None and g.end < max(starts)]
    return len(ends) > 1 and all(
        end + 1 in starts and (end == start or end not in starts) for start, end in ends
    )


def _checked_age(age: Age | str, single: bool) -> Age | str:
    if isinstance(age, str) or age.start < 0:
        return age
    oldest = age.end - 1 if age.end is not None and age.end < math.inf else age.start
    if max(oldest, age.start) > limits.MAX_AGE:
        return (
            f"the age {max(oldest, age.start):g} is over the limit of {limits.MAX_AGE}. Is it "
            'mistyped? If it is a code, write "total" or "unknown".'
        )
    if age.end is not None and age.end <= age.start:
        return f"the age group ends at {age.end:g}, which is not after its start at {age.start:g}."
    return Age(age.start, age.start + 1) if single and age.end is None else age


def periods(grid: Grid, layout: Layout, kind: str, options: Options) -> Axis[When]:
    """Dates of a population, or exact periods of anything else."""

    def parse(text: str, other: str = "") -> When | str:
        when = parse_when(text)
        if when is None:
            if not text:
                return "the year is empty."
            return (
                f"{quoted(text)} is not a year or a date that can be read in one way only. Write "
                "2004, 2004.5, 2004-07-01 or 2000-2005."
            )
        if kind != "population" and when.form == "date" and when.start % 1 == 0 and not other:
            # A flow dated 31 December belongs to the year that ends then.
            return When(when.start - (f"{when.start:.0f}" not in text))
        if when.form == "all" or is_missing(other):
            return when
        if kind == "population":
            if (month := parse_month(other)) is None:
                return when if key(other) == "total" else f"{quoted(other)} is not a month."
            return When(math.floor(when.start) + (month - 1) / 12, "date")
        end = parse_when(other)
        if end is None or end.start <= when.start:
            return f"the period ends at {quoted(other)}, which is not after its start, {text}."
        return When(when.start, "period", end.start)

    year = options.get("year", grid.stated.year)
    if "year" not in options and (match := re.search(r"\d{4}", str(options.get("reference_date")))):
        year = match[0]
    default = None if year is None else parse_when(clean(year))
    if year is not None and (default is None or default == ALL_YEARS):
        raise InputError(f"--year takes a year such as 2019, not {quoted(year)}.")
    if default is None and "year" not in layout.labels and not layout.across("when"):
        if kind not in ("mortality", "fertility", "sex_ratio") and not grid.stated.timeless:
            raise grid.error(
                "the table has no year. Give one with --year, such as --year 2019, or name its "
                "column with --column year=NAME."
            )
        grid.notes.append("The table has no year, so it stands as year 0 and holds from then on.")
        default = When(0.0)
    roles = ("year", "month" if kind == "population" else "year_end")
    axis = _axis(layout, roles, "when", parse, default)
    whens = [when for when in axis.items if isinstance(when, When)]
    if axis.rows is not None and 0 < max((when.start for when in whens), default=0) < 100:
        grid.notes.append(
            "Warning: the years are below 100. If they are codes, write them in full."
        )
    place = _dates(grid, whens, options) if kind == "population" else _spans(grid, whens, options)
    axis.items = [_checked_year(when) or place(when) for when in axis.items]  # type: ignore
    return axis


def _checked_year(when: When | str) -> When | str | None:
    """The item itself, or a complaint, if it is not to be placed in time."""
    if isinstance(when, str) or when.form == "all":
        return when
    if (latest := max(when.start, when.end)) > limits.MAX_YEAR:
        return f"the year {latest:g} is past the limit of {limits.MAX_YEAR}. Is it mistyped?"
    return None


def _dates(grid: Grid, whens: list[When], options: Options) -> Callable[[When], When | str]:
    given = options.get("reference_date")
    day = grid.stated.day if given is None else parse_day(str(given), "--reference-date")
    if any(when.form in ("date", "period") for when in whens):
        if given is not None:
            grid.notes.append("The table has its own dates, so --reference-date did not apply.")
        day = 0.0
    elif day is None:
        grid.notes.append("No date is stated, so took 1 January; --reference-date sets another.")
    elif day:
        later = ", which is the start of the next year" if day == 1 else ""
        grid.notes.append(f"Each year's count is dated {day_name(day)}{later}.")

    def place(when: When) -> When | str:
        if when.form == "range":
            return f"a population has one date, not the period {when.start:g}-{when.end:g}."
        return When(when.start + (day or 0.0), "before" if when.form == "before" else "date")

    return place


def _spans(grid: Grid, whens: list[When], options: Options) -> Callable[[When], When | str]:
    given = options.get("year_ends")
    ends = grid.stated.year_ends if given is None else parse_day(str(given), "--year-ends")
    ranges = [when for when in whens if when.form == "range"]
    starts = {when.start for when in ranges}
    shared = any(when.end in starts for when in ranges if when.end > when.start)
    apart = any(when.end + 1 in starts or when.end == when.start for when in ranges)
    exclusive = shared or (not apart and all((w.end - w.start) % 5 in (0, 1) for w in ranges))
    split_years = bool(ranges) and exclusive and all(w.end == w.start + 1 for w in ranges)
    if ends is None and (split_years or any(when.form == "fiscal" for when in whens)):
        ends = 0.5 if split_years else 0.75
    if ends is not None and ends != 1:
        grid.notes.append(f"Each year runs up to {day_name(ends)}; --year-ends sets another day.")
    elif ranges and grid.stated.range_starts:
        grid.notes.append("Periods run from 1 July to 1 July.")
    shift = 0.0 if ends is None else ends - 1

    def place(when: When) -> When | str:
        if when.form == "period":
            return when
        if when.form == "range":
            offset = shift + 1 if split_years else grid.stated.range_starts
            return When(when.start + offset, "period", when.end + (not exclusive) + offset)
        start = when.start if when.form == "date" else when.start + shift
        return When(start, "period", start + 1)

    return place
