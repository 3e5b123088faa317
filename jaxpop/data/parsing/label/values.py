"""Which columns hold the numbers that are wanted."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.advice import Advice
from jaxpop.data.parsing.find.table import columns_in
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.label import choosing
from jaxpop.data.parsing.numbers import is_numeric, rough_numbers
from jaxpop.data.parsing.text import clean, counted, key, quotes, some
from jaxpop.data.parsing.words.age_sequence import read_ages
from jaxpop.data.parsing.words.heading_rows import read_headings
from jaxpop.data.parsing.words.headings import SUMMARIES, Heading, facets_in, split_heading
from jaxpop.data.parsing.words.vocabulary import PARTS, RATE_OF, is_annotation


class Values(NamedTuple):
    """Columns of numbers, what each one's heading says, and what they measure."""

    columns: list[Column]
    headings: list[Heading]
    measure: str


def select(
    grid: Grid, free: list[Column], kind: str, taken: set[str], wanted: str | None, bands: bool
) -> Values:
    """The columns of `kind`, or those that `wanted` names. The roles `taken` have columns.

    With `bands`, the user has something to say of the headings that are not understood.
    """
    given = columns_in(grid, wanted) if wanted else []
    stem = split_heading(clean(wanted)) if wanted and not given else None
    free = [c for c in free if c in {*given, *grid.chosen}] if given else free
    pairs = []
    for column, heading in zip(free, read_headings([c.name for c in free], taken), strict=True):
        # Words under such a heading are faults. But a column `rate` may hold the names of rates.
        plain = heading.is_said and not heading.rest and heading != Heading("rate")
        counts = column.name and (plain or is_numeric(column)) and not is_annotation(column.name)
        if given or counts:
            pairs.append((column, _symbol(grid, column, kind) or heading))
    if stem:
        same = (stem.measure, key(stem.rest))
        pairs = [(c, h._replace(rest="")) for c, h in pairs if (h.measure, key(h.rest)) == same]
        if not pairs:
            grid.require(str(wanted), "--column")
    columns, headings = [c for c, _ in pairs], _with_edge_ages([h for _, h in pairs])
    if wanted:
        measure = next((h.measure for h in headings if h.measure), "")
        if len(columns) == 1:
            headings = [headings[0]._replace(rest="", unknown=False)]
        return _settled(grid, Values(columns, headings, measure))
    choice = choosing.choose(headings, kind)
    chosen = [] if choice is None else choice.plain
    if choice and (bands or not chosen):
        labelled = [at for at in choice.banded if headings[at].is_labelled]
        chosen = sorted(chosen + (labelled or choice.banded))
    chosen = _without_rivals(columns, headings, chosen, grid.day_given())
    unnamed = [c for c in free if not c.name and is_numeric(c)]
    if not chosen and len(unnamed) == 1 and not columns:
        return Values(unnamed, [Heading()], "")
    known = any(h.measure not in ("", *SUMMARIES) for h in headings)
    guessed = choice and not choice.measure and not any(headings[at].is_said for at in chosen)
    guessed = guessed and {key(headings[at].rest) for at in chosen} != {"urban", "rural"}
    if not choice or not chosen or (guessed and (known or (len(chosen) > 1 and not bands))):
        raise _no_values(grid, kind, columns or unnamed)
    values = Values([columns[at] for at in chosen], [headings[at] for at in chosen], choice.measure)
    values = _settled(grid, values)
    used = set(values.columns)
    owner = [""] * len(headings) if choice.measure in ("", "value") else choosing.owners(headings)
    owned = zip(columns, headings, owner, strict=True)
    left = [(c, h._replace(measure=h.measure or owner)) for c, h, owner in owned if c not in used]
    left += [(c, Heading()) for c in unnamed if c.position > values.columns[0].position]
    _account_for(grid, values, left, kind, taken)
    return values


def _symbol(grid: Grid, column: Column, kind: str) -> Heading | None:
    """In a life table, `m` is no sex."""
    if kind == "mortality" and column.name in ("m", "q") and not grid.has("f"):
        return Heading("mortality" if column.name == "m" else "probability")
    return None


def _no_values(grid: Grid, kind: str, numeric: list[Column]) -> Exception:
    # What is headed as a rate is no count, unless the user gives its units.
    open_to = (*SUMMARIES, *RATE_OF.values()) * (kind not in SOURCES or "units" in grid.options)
    said = {column: split_heading(column.name) for column in numeric}
    unread = [column for column, h in said.items() if h.measure in open_to or not h.is_said]
    advice = [
        Advice(f"{c.shown} holds all the values", columns={"value": grid.reference(c)})
        for c in sorted(unread, key=lambda column: len(column.labels))[-1:]
    ]
    if choosing.are_halves([float(rough_numbers(column).sum()) for column in unread[:3]]):
        advice = choosing.as_sexes([column.name for column in unread])
    cause = f"found no column of {kind.replace('_', ' ')} among {grid.names()}."
    several = " If the columns are sexes, ages or years, give each a heading." * (len(numeric) > 1)
    return grid.ask(f"{cause} Check --kind, or name the column (--column).{several}", *advice)


def _without_rivals(
    columns: list[Column], headings: list[Heading], chosen: list[int], day: float | None
) -> list[int]:
    """Of `Value` and `Number`, the first; and no column named for a part, such as `Cohort`.

    Of counts on several days of each year, those on the `day` asked for, or else the most detailed.
    """
    days = Counter(headings[at].day for at in chosen if headings[at].day is not None)
    day = day if day in days else max(days, key=days.__getitem__, default=None)
    chosen = [at for at in chosen if headings[at].day in (None, day)]
    chosen = [at for at in chosen if key(columns[at].name) not in PARTS]
    general = [at for at in chosen if headings[at] == Heading("value")]
    best = [at for at in general if key(columns[at].name) in ("value", "obsvalue")][:1]
    return [at for at in chosen if at not in general or at in best] if best else chosen


def _with_edge_ages(headings: list[Heading]) -> list[Heading]:
    """A heading with no number, just before a run of ages or after it, may be one of them."""
    groups = [g for g in read_ages([h.age for h in headings]).values() if g.is_group]
    if not groups:
        return headings
    young, old = 0 < min(g.start for g in groups) <= 5, all(g.end != np.inf for g in groups)

    def context(heading: Heading) -> Heading:
        return heading._replace(age="", rest="", words="", total=False, age_apart=False)

    aged = {context(heading) for heading in headings if heading.age}
    unread: dict[str, set[Heading]] = {}
    for heading in headings:
        if heading.rest and not heading.age and not re.search(r"\d", heading.rest):
            unread.setdefault(heading.rest, set()).add(context(heading))
    bands = {heading.rest for heading in headings if heading.age}
    settled = list(headings)
    for at, heading in enumerate(headings):
        if heading.age or heading.rest not in unread or heading.rest in bands:
            continue
        beside = [*headings[at + 1 : at + 2] * young, *headings[max(at - 1, 0) : at] * old]
        edge = any(other.age and context(other) == context(heading) for other in beside)
        # Or it comes once for each year and sex, as the ages do.
        if (edge and not heading.total) or (len(aged) > 1 and unread[heading.rest] == aged):
            settled[at] = heading._replace(age=heading.words or heading.rest, rest="")
    return settled


def _settled(grid: Grid, values: Values) -> Values:
    """Read "Total" and "Unknown" by their neighbours, and refuse two columns for one thing."""
    by_year, by_sex, by_age = (f in facets_in(values.headings) for f in ("year", "sex", "age"))
    pairs = []
    for column, heading in zip(values.columns, values.headings, strict=True):
        if heading.unknown and by_age and not heading.age and (heading.sex or not by_sex):
            heading = heading._replace(age="unknown")
        elif heading.unknown and by_sex and not heading.sex:
            heading = heading._replace(sex="unknown")
        elif heading.unknown:
            continue
        if heading.year or not by_year:
            pairs.append((column, heading._replace(unknown=False)))
    if not pairs:
        raise _no_values(grid, "values", values.columns)
    if max(Counter((h.slot, key(h.rest)) for _, h in pairs).values()) > 1:
        pairs = [(c, h._replace(rest=f"{h.rest} {h.aside}".strip())) for c, h in pairs]
    seen: dict[tuple, Column] = {}
    twins = [(seen.setdefault((h.slot, key(h.rest)), c), c) for c, h in pairs]
    if twins := [(first, column) for first, column in twins if first is not column]:
        shown = " and ".join(f"{column.letter} {column.shown}" for column in twins[0])
        raise grid.ask(
            f"the columns {shown} are duplicates. Is the header taller (--header)?",
            Advice("you want the first", columns={"skip": ",".join(c.letter for _, c in twins)}),
        )
    return Values([c for c, _ in pairs], [h for _, h in pairs], values.measure)


def _account_for(
    grid: Grid, values: Values, left: list[tuple[Column, Heading]], kind: str, taken: set[str]
) -> None:
    """Report the numbers that are not used, and refuse to go without any that may be needed."""
    left = [(c, h) for c, h in left if key(c.name) not in PARTS and c.filled().any()]
    if not left:
        return
    across = facets_in(values.headings)
    same = () if grid.stated.documented else ("", "value", values.measure)
    unread = [(c, h) for c, h in left if h.measure in same and (h.age or h.rest or not h.is_said)]
    if across & {"year", "age"}:
        _check_strays(grid, values, unread)
    if kind in SOURCES and unread and (missing := {"age", "sex"} - across - taken):
        sums: Counter[str] = Counter()
        for column, heading in unread:
            sums[heading.rest or column.name or column.letter] += rough_numbers(column).sum()
        total = sum(float(rough_numbers(column).sum()) for column in values.columns)
        alone = {"columns": {"value": ",".join(column.letter for column in values.columns)}}
        for axis in missing & facets_in([heading for _, heading in unread]):
            cause = f"{quotes(c.name for c, _ in unread)} may give the {axis} (--column)."
            raise grid.ask(cause, Advice("the total alone will do", False, **alone))
        choosing.check_hidden_axes(grid, sums, total, missing, alone)
    shown = some((column.shown for column, _ in left), 5)
    grid.note(f"Left out {counted(len(left), 'column')} of other numbers: {shown}.")


def _check_strays(grid: Grid, values: Values, unread: list[tuple[Column, Heading]]) -> None:
    """A mistyped year or age in the header must not lose its column."""
    first, last = values.columns[0].position, values.columns[-1].position
    years, ages = ({"", *(getattr(h, f) for h in values.headings)} for f in ("year", "age"))
    runs = Counter((h.year, h.sex) for h in values.headings if h.age)
    longest = max(runs.values(), default=0)
    for column, heading in unread:
        among = first < column.position < last or column.name[:1].isdigit()
        unlabelled = among and not (heading.is_labelled or heading.total)
        new = heading.year not in years or (heading.age not in ages and not heading.rest)
        short = not (heading.age or heading.total) and 0 < runs[heading.year, heading.sex] < longest
        if unlabelled or new or short:
            what = "years" if len(years) > 1 and not short else "ages"
            raise grid.ask(
                f"the column {column.letter} {column.shown} stands among {what}, but is not one. "
                "Give it a heading (--column).",
                Advice("it is not needed", what == "ages", columns={"skip": column.letter}),
            )
