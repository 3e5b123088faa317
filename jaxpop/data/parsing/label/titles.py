"""What a table's headings, titles, footnotes and file name say of its kind, date, sex and units."""

import re
from collections.abc import Iterator

from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.advice import Advice
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.label.kinds import KINDS
from jaxpop.data.parsing.label.layout import Layout
from jaxpop.data.parsing.numbers import is_numeric
from jaxpop.data.parsing.text import key, quoted
from jaxpop.data.parsing.words.dates import MONTH, YEAR, day_name, find_days, month_number
from jaxpop.data.parsing.words.multipliers import find_denominator, find_multiplier
from jaxpop.data.parsing.words.vocabulary import (
    ABOUT_THE_FILE,
    FEMALE,
    MALE,
    MEASURES,
    SEXES,
    measures_for,
    parse_sex,
    words_in,
)
from jaxpop.data.source import Options

_KINDS_IN_NAMES = {
    "mortality": r"mx|ltper|mortality|death.?rate|life.?table",
    "fertility": r"asfr|fertility|tfr",
    "sex_ratio": r"sex.?ratio",
    "immigration": r"immigra",
    "emigration": r"emigra",
    "net_migration": r"migra",
    "deaths": r"death",
    "births": r"birth",
}
_LIFE_TABLE = re.compile(r"(?i)life ?tables?|sterbetafel|tables? de mortalité")
_YEAR_TO = re.compile(rf"(?:annual-|years? (?:ended|ending|to) (?:\d\d? )?)({MONTH})\b")
_AT_END = re.compile(
    r"(?i)\bas at\b(?! \d)|\bend of (the )?(month|quarter|period)|(month|quarter).end"
)


def _titles(grid: Grid) -> list[str]:
    """The titles, less any clause on when or by whom the file was made."""
    kept = []
    for line in grid.titles:
        clauses = re.split(r"(?:[.;(,]| - ) ?(?=[^\W\d])", line)
        about = [bool(ABOUT_THE_FILE.search(clause)) for clause in clauses]
        kept.append(" ".join(clauses[: about.index(True)]) if any(about) else line)
    return kept


def kind_in_title(grid: Grid) -> str | None:
    """The kind of table that the first such word of its title names."""
    for line in _titles(grid):
        if _LIFE_TABLE.search(line):
            return "mortality"
        # What follows "by" are the axes, as in "by country of birth".
        words = words_in(re.split(r"(?i)\b(?:by|according to|selon|por|nach)\b", line)[0])
        for at in range(len(words)):
            spans = ("".join(words[at : at + size]) for size in (3, 2, 1))
            measure = next((MEASURES[span] for span in spans if span in MEASURES), None)
            kind = next((kind for kind in KINDS if measure in measures_for(kind)), None)
            if kind and words[at : at + 2] != ["population", "and"]:
                return kind
    return None


def kind_in_name(name: str) -> str | None:
    """The kind of table that a file's name suggests, unless it is a population."""
    if re.search(r"pop|census", name.lower()):
        return None
    return next((k for k, words in _KINDS_IN_NAMES.items() if re.search(words, name.lower())), None)


def _sources(grid: Grid, layout: Layout) -> Iterator[tuple[str, str]]:
    """Texts about the whole table, the nearest to its numbers first."""
    named = [column.name for column in layout.labels.values() if column.position]
    yield "heading", " / ".join(dict.fromkeys([*grid.headings, *named]))
    constant = [
        column.text(0)
        for column in layout.others
        if len(column.labels) < 3
        and len(column.distinct()) == 1
        and not ABOUT_THE_FILE.search(column.name)
        and not (is_numeric(column) or column.is_alias)
    ]
    yield "labels", " / ".join(constant)
    yield "title", " / ".join(_titles(grid))
    yield "sheet's name", grid.sheet
    yield "file name", grid.name.partition(", sheet ")[0]


def gather(grid: Grid, layout: Layout, kind: str, options: Options) -> None:
    """Fill in `grid.stated` where neither the columns nor the options say, and note it."""
    stated = grid.stated
    dated = "year" in layout.labels or "year" in options
    sexed = (
        "sex" in layout.labels
        or "sex" in options
        or kind in ("births", "fertility", "total_fertility", "sex_ratio")
    )
    for where, text in _sources(grid, layout):
        if not dated and stated.year is None and (year := _year_in(text, kind, where)):
            stated.year = year
            grid.notes.append(f"Took the year {year} from the {where}; --year sets another.")
        if not sexed and stated.sex is None and (sex := _sex_in(text, where)):
            stated.sex = sex
            grid.notes.append(f"Took the sex, {sex}, from the {where}; --sex sets another.")
        if kind == "population" and stated.day is None and "reference_date" not in options:
            _take_day(grid, text, where, series="year" in layout.labels)
        if kind != "population" and stated.year_ends is None and (ends := _year_end(text)):
            stated.year_ends = ends
        stated.at_end |= bool(_AT_END.search(text))
        if where == "file name":
            continue
        if kind not in SOURCES:
            stated.per = stated.per or find_denominator(text)
        elif where != "heading" and stated.multiplier is None and not find_denominator(text):
            stated.multiplier = (find_multiplier(text) or [None])[0]
    if kind == "population" and stated.day is None and "reference_date" not in options:
        _take_day(grid, _about_the_date(grid.footnotes), "footnotes", series=True)
    if kind in SOURCES and stated.multiplier is None:
        stated.multiplier = _multiplier_in(grid.footnotes)
    year = layout.labels.get("year")
    if year and re.match(r"(?i)fiscal|fy", year.name) and stated.year_ends is None:
        stated.year_ends = 0.75


def _year_in(text: str, kind: str, where: str) -> str | None:
    text = re.sub(r"(?i)per \d+", "", find_days(text)[1])
    years = set(re.findall(YEAR, text))
    if len(years) == 1:
        month = re.search(rf"\b{MONTH},? {YEAR}", text.lower())
        counted = month and kind == "population" and where != "file name" and not _year_end(text)
        return month[0].title() if month and counted else years.pop()
    # Rates are often of several years together.
    span = re.search(rf"({YEAR}) ?[-/] ?({YEAR})", text)
    if span and kind not in SOURCES and years == {span[1], span[2]} and where != "file name":
        return f"{span[1]}-{span[2]}"
    return None


def _year_end(text: str) -> float | None:
    match = _YEAR_TO.search(text.lower())
    return month_number(match[1]) / 12 if match else None


def _take_day(grid: Grid, text: str, where: str, series: bool) -> None:
    # A series is counted at the turn of a quarter; any other day is that of its release.
    days = [day for day in find_days(text)[0] if day % 0.25 == 0 or not series]
    if where == "file name" and re.search(r"\d{4}-\d\d-\d\d|\d\.\d\d?\.", text):
        return
    if not days and (ends := _year_end(text)):
        # The mean over a year that ends in June stands for the December before.
        days = [ends - 0.5 * bool(re.search(r"(?i)\bmean\b", " ".join([text, *grid.headings[:1]])))]
    if not days:
        return
    if len(set(days)) > 1 and where == "heading":
        return
    if len(set(days)) > 1 and not (series and re.search(rf"{YEAR},? (to|through|-) ", text)):
        names = [day_name(day) for day in dict.fromkeys(days)]
        advice = (Advice(f"the count is of {name}", reference_date=name) for name in names)
        raise grid.error(f"the {where} names {' and '.join(names)}.", None, *advice)
    # In "April 1, 2010 to July 1, 2019", the series follows a census on another day.
    grid.stated.day = days[-1]
    grid.notes.append(f"Took the date, {day_name(days[-1])}, from the {where}.")


def _about_the_date(footnotes: list[str]) -> str:
    """The first footnote that says, of every year, when the people were counted."""
    for before, note in zip(["", *footnotes], footnotes, strict=False):
        for sentence in re.split(r"(?<=[a-z])[.:] ", note):
            about = re.search(r"(?i)population|refer|stichtag", sentence) or key(before).startswith(
                "reference"
            )
            if about and len(set(find_days(sentence)[0])) == 1 and not re.search(YEAR, sentence):
                return sentence
    return ""


def _multiplier_in(footnotes: list[str]) -> float | None:
    about = r"(?i)^units?\b|^(figures|numbers|values|data) (are )?(\w+ )?in\b|magnitude"
    for before, note in zip(["", *footnotes], footnotes, strict=False):
        if (re.search(about, note) or key(before) in ("unit", "units")) and (
            found := find_multiplier(note)
        ):
            return found[0]
    return None


def _sex_in(text: str, where: str) -> str | None:
    if match := re.search(
        r"(?:pop|mx|mig)([FM])(?![A-Z])(?!ale)(?:proj|[^a-z]|$)|([fm])ltper", text
    ):
        return "female" if (match[1] or match[2]).lower() == "f" else "male"
    # "Isle of Man" and "Mann" are no sexes, and initials say too little.
    words = [word for word in words_in(text) if len(word) > 2 and word not in ("man", "fem", "nok")]
    sexes = set(map(parse_sex, words)) & {FEMALE, MALE}
    return SEXES[sex] if len(sexes) == 1 and (sex := sexes.pop()) is not None else None


def warn_of_another_kind(grid: Grid, layout: Layout, kind: str) -> None:
    """A title that names another kind of table than the one asked for is worth a word."""
    titled = kind_in_title(grid)
    if (
        titled not in (None, kind)
        and layout.measure not in measures_for(kind)
        and not grid.stated.kind
    ):
        words = {MEASURES.get(word) for line in grid.titles for word in words_in(line)}
        if kind not in words:
            grid.notes.append(
                f"Warning: the title, {quoted(grid.titles[0])}, speaks of {titled}, but the table "
                f"is read as {kind.replace('_', ' ')}."
            )
