"""The columns of years, sexes, ages and places, by their names and by what they hold."""

import math
import re
from collections.abc import Collection
from functools import partial

import numpy as np

from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.advice import Advice
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.numbers import is_number, is_numeric
from jaxpop.data.parsing.text import key
from jaxpop.data.parsing.words import dates, vocabulary
from jaxpop.data.parsing.words.age_sequence import looks_like_ages, read_ages
from jaxpop.data.parsing.words.headings import sex_in, split_heading, year_in
from jaxpop.data.parsing.words.vocabulary import FEMALE, MALE, role_of, roles_hinted

LABELS = ("year", "year_end", "month", "sex", "age", "age_end")
_MOST_LABELS = 3000
_MOSTLY = 0.75


def _share_read(column: Column, role: str) -> float:
    """The share of a column's labels that can be read in a role."""
    if len(column.labels) > _MOST_LABELS or not (texts := column.in_order()):
        return 0.0
    if role == "sex":
        return sum(sex_in(text) is not None for text in texts) / len(texts)
    if role == "age":
        return len(read_ages(texts)) / len(texts)
    if role == "month":
        return sum(dates.parse_month(text) is not None for text in texts) / len(texts)
    full = (
        text if text.isdigit() and not dates.is_serial(text) else dates.in_full(text)
        for text in texts
    )
    whens = [dates.parse_when(text) or dates.parse_when(year_in(text)) for text in full]
    return sum(w == dates.ALL_YEARS or 1500 < w.start < 2300 for w in whens if w) / len(texts)


def fits(column: Column, role: str) -> bool:
    """Whether any of a column's labels but a total can be read in a role."""
    return _share_read(column, role) * len(column.labels) > 1 or len(column.labels) == 1


def may_name_ages(column: Column) -> bool:
    """Whether a column's name leaves open that its numbers are ages."""
    words = set(vocabulary.words_in(column.name))
    return "age" in words or not words & vocabulary.NOT_AGES


def is_compound(column: Column) -> bool:
    """Whether labels name whole series, as `Males, 0-4` does, and not one axis."""
    if len(column.labels) > _MOST_LABELS or is_numeric(column):
        return False
    headings = [split_heading(text) for text in column.distinct()]
    if len({heading.measure for heading in headings if not heading.rest} & {*SOURCES}) > 1:
        return True
    aged = [heading for heading in headings if heading.age]
    measures = {heading.measure for heading in aged}
    return len({heading.sex for heading in aged} - {""}) > 1 or len(measures - {"", "value"}) > 1


def by_name(grid: Grid, columns: list[Column], labels: dict[str, Column]) -> list[Column]:
    """Add to `labels` the columns with usual names, and give those of places.

    Of a code and its label, the one that can be read is taken.
    """
    rivals: dict[str, list[Column]] = {}
    for column in columns:
        # Capital X is how R names a column of row numbers.
        if (role := role_of(column.name)) and column.name != "X":
            rivals.setdefault(role, []).append(column)
    places = sorted(rivals.pop("place", []), key=lambda column: vocabulary.rank_of(column.name))
    # With no column of years, "Quarter" or "Month" holds whole dates.
    dated = [c for c in rivals.get("month", []) if _share_read(c, "year") >= _MOSTLY]
    if dated and "year" not in rivals and "year" not in labels and dated[0] not in labels.values():
        rivals["year"] = rivals.pop("month")
    for column in columns:
        hints = roles_hinted(column.name) & rivals.keys() & {"year", "sex", "age"}
        if not role_of(column.name) and len(hints) == 1 and _is_name(column):
            rivals[hints.pop()].append(column)
    for role, own in rivals.items():
        if role in labels:
            continue
        own.sort(key=lambda column: vocabulary.rank_of(column.name))
        worded = (c for c in columns if own[0].is_alias or not is_numeric(c))
        own += [c for c in worded if not role_of(c.name) and _is_name(c) and are_twins(own[0], c)]
        labels[role] = own[0] if len(own) == 1 else max(own, key=partial(_merit, role=role))
        for twin in own:
            if twin.name == labels[role].name and twin is not labels[role]:
                _check_same(grid, labels[role], twin)
    # "Area" may be in square kilometres, and the corner of a table may name its columns.
    return [c for c in places if not (_holds_ages(c, False) or _is_measured(c) or adds_up(c))]


def adds_up(column: Column) -> bool:
    """Whether a column's categories are known to add up to the whole."""
    if key(column.name) in vocabulary.PARTS or vocabulary.is_cohort(column.name):
        return True
    held = set(map(key, column.distinct())) if len(column.labels) < 5 else set()
    return {"urban", "rural"} <= held <= {"urban", "rural", "total"}


def _is_measured(column: Column) -> bool:
    return bool(re.search(r"(?i)km|sq|hect|\bha\b", column.name)) and is_numeric(column)


def are_twins(first: Column, second: Column) -> bool:
    """Whether two columns give the same categories, as a code and its label do."""
    size = len(first.labels)
    return size == len(second.labels) > 1 and len(first.paired(second)[1]) == size


def _merit(column: Column, role: str) -> tuple[bool, bool, int, bool]:
    """Labels that can be read come before codes. Of ages, those that show where they end."""
    readable = role in ("year", "sex", "age", "month") and _share_read(column, role) >= _MOSTLY
    groups = list(read_ages(column.in_order()).values()) if readable and role == "age" else []
    joined = {age.end for age in groups} & {math.inf, *(age.start for age in groups)}
    worded = bool(groups) and not all(map(is_number, column.distinct()))
    return readable, not column.is_alias, len(joined), worded


def _check_same(grid: Grid, first: Column, second: Column) -> None:
    if len({(a, b) for a, b in first.paired(second)[1] if a != b}):
        last = Column("", first.codes, first.labels, second.position - 1).letter
        raise grid.ask(
            f"the columns {first.letter} and {second.letter} are both {first.shown}, but differ.",
            Advice("two tables stand side by side, and you want the first", range=f"A:{last}"),
        )


def _is_name(column: Column) -> bool:
    """Whether a heading could name a column of labels, other than of birth cohorts or editions."""
    heading, words = split_heading(column.name), set(vocabulary.words_in(column.name))
    return not (
        (heading.is_labelled and not (heading.rest and heading.age.isdigit()))
        or heading.measure in ("statistic", "rate")
        or key(column.name) in vocabulary.PARTS
        or vocabulary.is_cohort(column.name)
        or vocabulary.ABOUT_THE_FILE.search(column.name)
        or (words & {"base", "arrival"} and "age" not in words)
    )


def _holds_ages(column: Column, bare: bool) -> bool:
    """Whether labels run as ages do. Plain numbers pass only if `bare`."""
    texts = column.in_order() if len(column.labels) <= _MOST_LABELS else []
    if not texts or (not bare and all(map(is_number, texts))):
        return False
    ages = read_ages(texts)
    return len(ages) >= _MOSTLY * len(texts) and looks_like_ages(list(ages.values()))


def by_content(
    grid: Grid, column: Column, down: Collection[str], across: Collection[str], others: bool
) -> str | None:
    """The role that a column's labels show, but for those of columns (`down`) or headings.

    With `others`, other columns tell the rows apart too.
    """
    taken = {*down, *across}
    if len(column.labels) > _MOST_LABELS or not _is_name(column) or not column.filled().any():
        return None
    hints, texts = roles_hinted(column.name), column.distinct()
    numeric = is_numeric(column)
    heading = split_heading(column.name)
    if numeric and (heading.total or (heading.measure and not hints)):
        return None
    sexes = {sex_in(text) for text in texts}
    if "sex" not in taken and not any(re.search(r"\d\d", text) for text in texts[1:]):
        both = {FEMALE, MALE} <= sexes and _share_read(column, "sex") >= 0.6
        alone = len(texts) == 1 and len(texts[0]) > 1 and sexes <= {FEMALE, MALE}
        if both or alone or ("sex" in hints and "age" not in hints and len(texts) < 6):
            return "sex"
    if "year" not in taken and _share_read(column, "year") >= (_MOSTLY if hints else 0.9):
        whens = map(dates.parse_when, column.in_order())
        steps = np.diff([when.start for when in whens if when and when.start])
        ordered = ((steps > 0).all() or (steps < 0).all()) and len(steps) < 400
        # Counts near 2,000 look like years, but a year repeats for each age or sex.
        ordered &= not {"age", "sex"} & set(down) or 2 * len(texts) <= len(column.codes)
        if ("year" in hints or not numeric or ordered) and any(re.search(r"\d", t) for t in texts):
            return "year"
    if "age" not in taken and may_name_ages(column):
        # Plain numbers that never repeat only number the rows, if anything else tells these apart.
        counter = others and len(texts) == len(column.codes) and "age" not in hints
        hinted = "age" in hints and _share_read(column, "age") > 0.5
        if hinted or _holds_ages(column, not counter):
            return "age"
    return None
