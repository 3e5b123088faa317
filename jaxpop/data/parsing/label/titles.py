"""What a table's headings, titles, footnotes and file name say of its kind, date, sex and units."""

import re
from collections.abc import Iterator

from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.advice import Advice
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.label.kinds import KINDS, WITHIN
from jaxpop.data.parsing.label.layout import Layout
from jaxpop.data.parsing.numbers import is_numeric, rough_numbers
from jaxpop.data.parsing.text import key, quoted
from jaxpop.data.parsing.words import dates, vocabulary
from jaxpop.data.parsing.words.dates import MONTH, YEAR, find_days
from jaxpop.data.parsing.words.headings import split_heading
from jaxpop.data.parsing.words.multipliers import find_denominator, find_multiplier
from jaxpop.data.parsing.words.vocabulary import ABOUT_THE_FILE, FEMALE, MALE, words_in

_LIFE_TABLE = re.compile(r"(?i)life.?tables?|ltper|sterbetafel|tables? de mortalité")
_YEAR_TO = re.compile(rf"(?:annual-|years? (?:ended|ending|to) (?:\d\d? )?)({MONTH})\b")
_SEX_IN_A_NAME = re.compile(r"(?:pop|mx|mig)([FM])(?![A-Z]|ale)(?:proj|[^a-z]|$)|([fm])ltper")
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


def _kinds_in(text: str) -> list[str]:
    """The kinds of table that a title names, with "rate" where it speaks of rates."""
    # What follows "by" are the axes, as in "by country of birth".
    words = words_in(re.split(r"(?i)\b(?:by|according to|selon|por|según|nach)\b", text)[0])
    named = [(phrase, measure) for phrase, measure in vocabulary.phrases(words) if measure]
    # "Migration" heads tables of arrivals too, and "Population and ..." tables of anything.
    vague = ("migration", "ex", *["population"] * ("population and" in " ".join(words)))
    measures = [measure for phrase, measure in named if phrase not in vague or len(named) == 1]
    found = ["mortality"] * bool(_LIFE_TABLE.search(text))
    found += [k for m in measures for k in (*KINDS, "rate") if m in vocabulary.measures_for(k)]
    return [vocabulary.RATE_OF.get(kind, kind) for kind in found] if "rate" in found[:2] else found


def kind_in_title(grid: Grid) -> str | None:
    """The kind of table that the first such word of its title names, or else of the file's name."""
    name = re.sub("(deaths|births|asfr|tfr)", r" \1 ", grid.name)
    kinds = (kind for line in (*_titles(grid), name) for kind in _kinds_in(line))
    return next((kind for kind in kinds if kind != "rate"), None)


def _sources(grid: Grid, layout: Layout) -> Iterator[tuple[str, str]]:
    """Texts about the whole table, the nearest to its numbers first."""
    named = [column.name for column in layout.labels.values() if column.position]
    yield "heading", " / ".join(dict.fromkeys([*grid.headings, *named]))
    fixed = (c for c in layout.others if len(c.labels) < 3 and len(c.distinct()) == 1)
    fixed = (c for c in fixed if not (ABOUT_THE_FILE.search(c.name) or is_numeric(c) or c.is_alias))
    constant = {column.text(0): split_heading(column.text(0)) for column in fixed}
    # A sex among unknown words, as in "Male Atoll", is part of a name.
    said = (text for text, h in constant.items() if h.measure or not (h.sex and h.rest))
    yield "labels", " / ".join(said)
    yield "title", " / ".join(_titles(grid))
    yield "sheet's name", grid.sheet
    yield "file name", grid.name.partition(", sheet ")[0]


def _between_counts(grid: Grid, layout: Layout, dated: bool) -> None:
    """Flows that stand beside counts of the population fill the years between them."""
    headings = (split_heading(column.name) for column in layout.others)
    years = {h.year for h in headings if h.measure == "population" and h.year}
    days = sorted({w.start for w in map(dates.parse_when, years) if w and w.form == "date"})
    if not dated and len(days) == 2 and days[1] <= days[0] + 1:
        grid.stated.year = span = f"{days[0]} to {days[1]}"
        grid.note(f"Took the period, {span}, from the dates of the two populations.")
    told = grid.stated.year_ends or "year_ends" in grid.options or "year" not in layout.wide
    if not told and sorted(layout.labels["year"].distinct()) == sorted(years)[1:]:
        grid.note("Warning: each flow ends at a count. If at mid-year, give --year-ends 06-30.")


def gather(grid: Grid, layout: Layout, kind: str) -> None:
    """Fill in `grid.stated` where neither the columns nor the options say, and note it."""
    stated = grid.stated
    dated = "year" in layout.labels or "year" in grid.options
    sexless = kind in ("births", "fertility", "total_fertility", "sex_ratio")
    sexed = sexless or "sex" in layout.labels or "sex" in grid.options
    dayless = kind == "population" and "reference_date" not in grid.options
    if kind != "population":
        _between_counts(grid, layout, dated)
    for where, text in _sources(grid, layout):
        if not dated and stated.year is None and (year := _year_in(text, kind, where)):
            stated.year = year
            grid.note(f"Took the year {year} from the {where}; --year sets another.")
        if not sexed and stated.sex is None and (sex := _sex_in(text, where)):
            stated.sex = sex
            grid.note(f"Took the sex, {sex}, from the {where}; --sex sets another.")
        if dayless and stated.day is None:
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
    if dayless and stated.day is None:
        _take_day(grid, _about_the_date(grid.footnotes), "footnotes", series=True)
    if kind in SOURCES and stated.multiplier is None:
        stated.multiplier = _multiplier_in(grid.footnotes)
    year = layout.labels.get("year")
    if year and re.match(r"(?i)fiscal|fy", year.name) and stated.year_ends is None:
        stated.year_ends = 0.75


def _year_in(text: str, kind: str, where: str) -> str | None:
    date = dates.find_date(text)[0]
    text = re.sub(r"(?i)per \d+", "", find_days(text)[1])
    years, period = set(re.findall(YEAR, text)), re.search(r" to |^\d{4}/\d\d$", date)
    numeric = re.match(dates.NUMERIC_DATE, date) and len(years) == 1
    if where != "file name" and (numeric if kind == "population" else period):
        return date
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
    """As in "year ended June", "mid-2018" or "1 July 2010 to 30 June 2020"."""
    if match := _YEAR_TO.search(text.lower()):
        return dates.MONTHS[match[1]] / 12
    span = dates.parse_when(dates.find_date(text)[0])
    if span and span.form == "period" and (span.end - span.start) % 1 == 0:
        return span.end % 1 or None
    return 0.5 if re.search(rf"(?:{dates.MIDDLE}){YEAR}", text.lower()) else None


def _take_day(grid: Grid, text: str, where: str, series: bool) -> None:
    # A series is counted at the turn of a quarter; any other day is that of its release.
    days = [day for day in find_days(text)[0] if day % 0.25 == 0 or not series]
    if where == "file name" and re.search(r"\d{4}-\d\d-\d\d|\d\.\d\d?\.", text):
        return
    if not days and (ends := _year_end(text)):
        # The mean over a year that ends in June stands for the December before.
        days = [ends - 0.5 * bool(re.search(r"(?i)\bmean\b", " ".join([text, *grid.headings[:1]])))]
    if not days or (len(set(days)) > 1 and where == "heading"):
        return
    if len(set(days)) > 1 and not (series and re.search(rf"{YEAR},? (to|through|-) ", text)):
        names = [dates.day_name(day) for day in dict.fromkeys(days)]
        advice = (Advice(f"the count is of {name}", reference_date=name) for name in names)
        raise grid.ask(f"the {where} names {' and '.join(names)}.", *advice)
    # In "April 1, 2010 to July 1, 2019", the series follows a census on another day.
    grid.stated.day = days[-1]
    grid.note(f"Took the date, {dates.day_name(days[-1])}, from the {where}.")


def _about_the_date(footnotes: list[str]) -> str:
    """The first footnote that says, of every year, when the people were counted."""
    for before, note in zip(["", *footnotes], footnotes, strict=False):
        headed = key(before).startswith("reference")
        for sentence in re.split(r"(?<=[a-z])[.:] ", note):
            about = headed or re.search(r"(?i)population|refer|stichtag", sentence)
            if about and len(set(find_days(sentence)[0])) == 1 and not re.search(YEAR, sentence):
                return sentence
    return ""


def _multiplier_in(footnotes: list[str]) -> float | None:
    about = r"(?i)^units?\b|^(figures|numbers|values|data) (are )?(\w+ )?in\b|magnitude"
    for before, note in zip(["", *footnotes], footnotes, strict=False):
        headed = key(before) in ("unit", "units")
        if (headed or re.search(about, note)) and (found := find_multiplier(note)):
            return found[0]
    return None


def _sex_in(text: str, where: str) -> str | None:
    if match := _SEX_IN_A_NAME.search(text):
        return "female" if (match[1] or match[2]).lower() == "f" else "male"
    # "Isle of Man" and "Mann" are no sexes, and initials say too little.
    words = [word for word in words_in(text) if len(word) > 2 and word not in ("man", "fem", "nok")]
    sexes = set(map(vocabulary.parse_sex, words)) & {FEMALE, MALE}
    return vocabulary.SEXES[sex] if len(sexes) == 1 and (sex := sexes.pop()) is not None else None


def check_kind(grid: Grid, layout: Layout, kind: str) -> None:
    """Refuse to take for counts what the title calls rates, and warn of any other kind in it."""
    named = [own for line in _titles(grid) for own in _kinds_in(line)]
    if not named or layout.measure in vocabulary.measures_for(kind) or grid.stated.kind:
        return
    title = f"the title, {quoted(grid.titles[0])}, speaks of"
    rates = kind in SOURCES and "units" not in grid.options and set(named[:2]) - set(SOURCES)
    if rates and not grid.stated.multiplier and (rough_numbers(layout.value) % 1 > 0).mean() > 0.5:
        raise grid.error(f"{title} rates, and the values have decimals (--kind, --units).")
    if kind not in named and (other := named[0]) != "rate" and (other, kind) not in WITHIN:
        grid.note(f"Warning: {title} {other}, but it is read as {kind.replace('_', ' ')}.")
