"""The opening of the report: the answer in plain words, key figures and the parts of the change."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpop._numerics import ROUNDING
from jaxpop.report import words
from jaxpop.report.figures import Course, Figure, speller
from jaxpop.report.plot.style import year_label

_CARDS = {
    "total": "Population",
    "median_age": "Median age",
    "median_size": "Median size",
    "older": "Aged 65 and over",
    "old_age_dependency_ratio": "65+ per 100 aged 15 to 64",
}
ROWS = {
    "total": "Population",
    "children": "Under 15",
    "working": "15 to 64",
    "older": "65 and over",
    "median_age": "Median age",
    "median_size": "Median size",
    "old_age_dependency_ratio": "65+ per 100 aged 15 to 64",
    "total_fertility": "Children per woman",
    "life_expectancy": "Life expectancy",
}
_MOST_COLUMNS = 5


class Card(NamedTuple):
    label: str
    value: str
    range: str
    before: str


class Bar(NamedTuple):
    """One step of the walk from no change to the whole change, placed in percent of the width."""

    label: str
    value: str
    range: str
    left: float
    width: float
    rises: bool


class Table(NamedTuple):
    """Each cell is a value, and a remark to go under it."""

    columns: list[str]
    rows: list[tuple[str, list[tuple[str, str]]]]


def size_sentences(course: Course, subject: str, ahead: bool, held: bool = False) -> list[str]:
    """The total at the end, and its ranges. `ahead` tells a forecast from the fitted past.

    A population that is `held` to given figures is not said to be forecast.
    """
    first, last = course.at("total", 0).value, course.at("total")
    start, end = map(year_label, course.dates[[0, -1]])
    digits = words.digits_to_tell_apart(first, last.value)

    def say(value: float) -> str:
        return words.count(value, digits)

    if say(first) == say(last.value):
        verb = ("was", "is forecast to be", "is")[ahead + held]
        sentences = [f"{subject} {verb} {say(last.value)} in {end}, the same as in {start}."]
    else:
        grows = last.value > first
        verbs = "fell", "grew", "is forecast to fall", "is forecast to grow", "falls", "grows"
        verb = verbs[2 * (ahead + held) + grows]
        change = (
            f", a {'rise' if grows else 'fall'} of {words.percent(abs(last.value / first - 1))}"
            if first
            else ""
        )
        sentences = [
            f"{subject} {verb} from {say(first)} in {start} to {say(last.value)} in {end}{change}."
        ]
    if last.range(say):
        likely, wide = (f"{say(low)} and {say(high)}" for low, high in (last[1:3], last[3:5]))
        sentences.append(
            f"In 80% of the simulated futures it ends between {likely}, and in 95% between {wide}."
        )
    return sentences


def ageing_sentences(course: Course, ahead: bool) -> list[str]:
    def moved(name: str, before: str, after: str) -> str:
        if before == after:
            return f"{name} {'stays' if ahead else 'stayed'} at {after}"
        rises = float(after.strip("%").replace(",", "")) > float(before.strip("%").replace(",", ""))
        verb = ("fell", "rose", "falls", "rises")[2 * ahead + rises]
        return f"{name} {verb} from {before} to {after}"

    sentences = []
    if course.has("median_age"):
        before, after = (words.fixed(course.at("median_age", i).value) for i in (0, -1))
        sentences.append(moved("The median age", before, after) + " years.")
    if course.has("older") and course.has("old_age_dependency_ratio"):
        shares = (course.at("older", i).value / course.at("total", i).value for i in (0, -1))
        sentences.append(moved("The share aged 65 and over", *map(words.percent, shares)) + ".")
        before, after = (
            words.fixed(100 * course.at("old_age_dependency_ratio", i).value, 0) for i in (0, -1)
        )
        sentences.append(
            f"That {'is' if ahead else 'was'} {after} for every 100 people aged 15 to 64, "
            f"against {before} in {year_label(course.dates[0])}."
        )
    return sentences


def change_sentences(course: Course, ahead: bool) -> list[str]:
    births, deaths, migrants = (
        course.parts[n].value for n in ("births", "deaths", "net_migration")
    )
    natural = births - deaths
    adds, takes = ("add", "take away") if ahead else ("added", "took away")
    sentences = [
        f"{words.count(births)} births and {words.count(deaths)} deaths together "
        f"{adds if natural >= 0 else takes} {words.count(abs(natural))} people."
    ]
    adds, takes = ("adds", "takes away") if ahead else ("added", "took away")
    if migrants != 0:
        sentences.append(
            f"Net migration {adds if migrants > 0 else takes} {words.count(abs(migrants))}."
        )
    return sentences


def cards(course: Course) -> list[Card]:
    found = []
    for name in filter(course.has, _CARDS):
        say, last = speller(name), course.at(name)
        found.append(
            Card(_CARDS[name], say(last.value), last.range(say), say(course.at(name, 0).value))
        )
    for name, path in course.derived.items():
        first, last, say = Figure.in_row(path, 0), Figure.in_row(path), words.amount
        found.append(
            Card(words.own_title(name), say(last.value), last.range(say), say(first.value))
        )
    return found


def bars(course: Course) -> list[Bar]:
    parts = course.parts
    died = parts["deaths"]
    steps = {
        "Births": parts["births"],
        "Deaths": Figure(-died.value, -died.upper_80, -died.lower_80),
        "Net migration": parts["net_migration"],
    }
    levels = np.cumsum([0.0, *(step.value for step in steps.values())])
    spans = [*pairwise(levels), (0.0, levels[-1])]
    scale = 100 / (np.ptp(levels) or 1.0)

    def say(value: float) -> str:
        return words.signed(words.count(value))

    return [
        Bar(
            label,
            say(figure.value),
            figure.range(say),
            round(scale * (min(span) - levels.min()), 2),
            round(scale * abs(span[1] - span[0]), 2),
            figure.value >= 0,
        )
        for (label, figure), span in zip(
            (steps | {"Change": parts["change"]}).items(), spans, strict=True
        )
    ]


def round_years(dates: np.ndarray) -> list[int]:
    """Where the first and last `dates` stand, and a few round years between them."""
    years, between = np.floor(dates + ROUNDING), np.zeros(0, int)
    for gap in (1, 2, 5, 10, 20, 25, 50, 100, 200, 500):
        clear = (years - years[0] >= gap / 2) & (years[-1] - years >= gap / 2)
        first_of_year = np.diff(years, prepend=np.nan) != 0
        between = np.flatnonzero((years % gap == 0) & clear & first_of_year)
        if len(between) <= _MOST_COLUMNS - 2:
            break
    return [0, *between.tolist(), -1]


def by_year(course: Course) -> Table:
    indices = round_years(course.dates)

    def cells(path: pd.DataFrame, say: Callable[[float], str]) -> list[tuple[str, str]]:
        figures = (Figure.in_row(path, index) for index in indices)
        return [(say(figure.value), figure.range(say)) for figure in figures]

    rows = [(ROWS[n], cells(course.paths[n], speller(n))) for n in filter(course.has, ROWS)]
    rows += [
        (words.own_title(name), cells(path, words.amount)) for name, path in course.derived.items()
    ]
    return Table([year_label(course.dates[index]) for index in indices], rows)
