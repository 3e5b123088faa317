"""The age group of each row. Bare ages stay bare until each date's own are known."""

import math
import re

import numpy as np

from jaxpop.data import limits
from jaxpop.data.parsing.advice import Advice, meaning, skipping
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.interpret.axis import Axis
from jaxpop.data.parsing.label.layout import Layout
from jaxpop.data.parsing.numbers import is_missing
from jaxpop.data.parsing.text import key, quoted
from jaxpop.data.parsing.words.age_sequence import read_ages
from jaxpop.data.parsing.words.ages import ALL, UNKNOWN, Age, gaps_in, parse_age, within_infancy
from jaxpop.data.parsing.words.dates import YEAR, When
from jaxpop.data.parsing.words.headings import SUMMARIES, split_heading
from jaxpop.data.parsing.words.vocabulary import is_cohort, is_total
from jaxpop.errors import InputError

# No table of a whole population starts at this age, so such numbers are codes.
_CODES_FROM = 100
_MOST_CODED_GROUPS = 30
_MOST_SKIPPED = 20


def ages(grid: Grid, layout: Layout, kind: str, dates: Axis, numbers: np.ndarray) -> Axis[Age]:
    """Age groups. By the `numbers` of the rows, a total in unknown words shows itself."""
    column = layout.labels.get("age")
    if column is None:
        return Axis([ALL], None)
    if kind == "population" and is_cohort(column.name):
        return _of_cohorts(grid, column, dates)
    labels = column.in_order()
    unread = [text for text in labels if parse_age(text) is None]
    sums, wordy = column.sums(numbers), [text for text in unread if not re.search(r"\d", text)]
    meanings = dict.fromkeys(filter(is_total, wordy), ALL)
    meanings |= read_ages(labels, sums if layout.counts else None)
    if kind == "fertility":
        # Total fertility is the sum of the rates, each times the width of its group.
        total = sum(sums[t] * min(a.reach - a.start, 5) for t, a in meanings.items() if a != ALL)
        sizes = (total, total / 1000)
        meanings |= {text: ALL for text in wordy if np.isclose(sums[text], sizes, 0.02).any()}
    meanings |= {text: ALL for text in unread if text == column.whole or _is_everyone(text)}
    if guessed := [text for text in unread if text in meanings and not within_infancy(text)]:
        shown = dict.fromkeys([guessed[0], *(t for t in guessed if t in wordy), guessed[-1]])
        said = ", ".join(f"{quoted(text)} as {meanings[text]}" for text in shown)
        grid.note(f"Read ages by their numbers and their order: {said}. --label corrects one.")
    offset = _offset(grid, layout, meanings, kind)

    def parse(text: str, end: str = "") -> Age | str:
        age = meanings.get(text)
        if age is None:
            return _unknown(text)
        if offset and age.is_group:
            if age.start + offset < 0:
                return f"with --age-offset {offset:g}, {quoted(text)} is below age 0."
            age = Age(age.start + offset, age.end and age.end + offset)
        if age.end is not None or is_missing(end):
            return age
        if key(end) in ("inf", "infinity", "open", "w") or end == "+":
            return Age(age.start, math.inf)
        last = parse_age(end)
        if last is None or last.end is not None:
            return f"{quoted(end)} is not the end of an age group. Write a number, or inf."
        return Age(age.start, math.inf if last.start == 999 else last.start + offset)

    axis = Axis.read(column, layout.labels.get("age_end"), parse, ALL)
    if "age_end" in layout.labels and _ends_are_inclusive(axis):
        grid.note("The ends of the age groups are inclusive, as in 0 to 4, 5 to 9.")
        axis.change(lambda a: a if a.end is None or a.start < 0 else Age(a.start, a.end + 1))
    if kind == "life_expectancy":
        # It is of an exact age, so that at birth is no total of the others.
        axis.change(lambda age: Age(age.start, age.start + 1))
    axis.change(lambda age: _checked_age(age, grid.stated.single_ages))
    real = {text: age for text, age in meanings.items() if age.start + offset <= limits.MAX_AGE}
    if 0 < len(unread := [text for text in labels if text not in real]) <= _MOST_SKIPPED:
        # They may repeat other rows. One alone may be the ages that are absent, or the total; or
        # people of unknown age, if a total shows it.
        absent = gaps_in(real.values())[:1] if layout.counts else []
        senses = [*map(str, absent), "unknown" if ALL in real.values() else "total"]
        given = [meaning({unread[0]: age}, risky=True) for age in senses if len(unread) == 1]
        axis.advice = [skipping(unread), *given]
    return axis


def _is_everyone(label: str) -> bool:
    """As "Total population" is."""
    h = split_heading(label)
    return h.total and not (h.rest or h.is_labelled or h.measure in SUMMARIES)


def _of_cohorts(grid: Grid, column: Column, dates: Axis[When]) -> Axis[Age]:
    """At the turn of a year, and only then, a year of birth is one year of age."""
    starts = np.array([when.start if isinstance(when, When) else 0.0 for when in dates.items])
    if (starts % 1).any():
        raise grid.ask(
            f"{column.shown} holds years of birth, which give ages only at the turn of a year.",
            Advice("the total of all ages will do", where={grid.reference(column): "*"}),
        )
    born = {text: re.findall(YEAR, text) for text in column.distinct()}
    earliest = min((year for years in born.values() for year in years), default="")

    def parse(text: str, date: str) -> Age | str:
        if not (years := born.get(text)):
            return age if (age := parse_age(text)) in (ALL, UNKNOWN) and age else _unknown(text)
        first, end = float(date) - 1 - int(max(years)), float(date) - int(min(years))
        if first < 0:
            return f"{text} is not before the count in {date}."
        # As in "1920 or earlier".
        return Age(first, math.inf if years == [earliest] and text != earliest else end)

    rows = np.arange(len(column.codes))
    grid.note(f"Took ages from the years of birth in {column.shown}.")
    axis = Axis.read(column, Column("", dates.of(rows), starts), parse, ALL)
    axis.advice = [Advice("the count is of 31 December", reference_date="12-31")]
    return axis


def _unknown(text: str) -> str:
    return f"{quoted(text)} is not an age that is known (--label)." if text else "the age is empty."


def _offset(grid: Grid, layout: Layout, meanings: dict[str, Age], kind: str) -> float:
    """What to add to the labels. Numbers that are evidently codes need one, or meanings."""
    if (given := grid.options.get("age_offset")) is not None:
        if re.fullmatch(r"[-+]?\d+(\.\d*)?", str(given).strip()):
            return float(given)
        raise InputError(f"--age-offset takes a number such as -101, not {quoted(given)}.")
    groups = [age for age in meanings.values() if age.is_group]
    if len(groups) < 3 or not all(text.isdigit() for text in meanings if meanings[text] in groups):
        return 0.0
    column, starts = layout.labels["age"], sorted({age.start for age in groups})
    if starts[0] >= _CODES_FROM and kind != "mortality":
        raise grid.ask(
            f"the ages in {column.shown} start at {starts[0]:g}, so may be codes.",
            Advice(f"{starts[0]:g} stands for age 0", age_offset=f"{-starts[0]:g}"),
            Advice("they are ages", age_offset="0"),
        )
    numbered = starts[0] == 1 and starts[-1] == len(starts) <= _MOST_CODED_GROUPS
    # Such as "agegrp", or the headings "Deaths1", "Deaths2" and so on.
    coded = re.search(r"(?i)gr(ou)?p|code|band|id$", column.name)
    if numbered and (coded or ("age" in layout.wide and layout.measure)):
        raise grid.ask(
            f"{column.shown} runs from 1 to {starts[-1]:g}, so may number age groups (--label).",
            Advice("they are single years of age", age_offset="0"),
        )
    if starts[0] == 1 and kind == "population":
        grid.note("Warning: the ages start at 1. If that stands for 0, give --age-offset -1.")
    return 0.0


def _ends_are_inclusive(axis: Axis[Age]) -> bool:
    groups = [age for age in axis.items if isinstance(age, Age) and age.start >= 0]
    starts = {group.start for group in groups}
    ends = [(g.start, g.end) for g in groups if g.end is not None and g.end < max(starts)]
    meet = all(b + 1 in starts and (a == b or b not in starts) for a, b in ends)
    return meet and (len(ends) > 1 or any(b != a + 1 for a, b in ends))


def _checked_age(age: Age, single: bool) -> Age | str:
    if age.start < 0:
        return age
    oldest = age.end - 1 if age.end is not None and age.end < math.inf else age.start
    if max(oldest, age.start) > limits.MAX_AGE:
        return f"the age {max(oldest, age.start):g} is over the limit of {limits.MAX_AGE}."
    if age.end is not None and age.end <= age.start:
        return f"the age group ends at {age.end:g}, which is not after its start at {age.start:g}."
    return Age(age.start, age.start + 1) if single and age.end is None else age
