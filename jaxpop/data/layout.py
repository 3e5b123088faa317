"""Which columns hold the labels, and which the numbers that are wanted."""

import re
from dataclasses import dataclass, field

import numpy as np

from jaxpop.data.ages import ALL, TOTAL_WORDS, UNKNOWN, parse_age
from jaxpop.data.dataset import SOURCES
from jaxpop.data.dates import parse_when
from jaxpop.data.grid import Column, Grid
from jaxpop.data.names import (
    FEMALE,
    MALE,
    MEASURES,
    OTHER,
    SEXES,
    TOTAL,
    Heading,
    parse_heading,
    parse_sex,
    rank_of,
    role_of,
)
from jaxpop.data.numbers import is_missing, is_number
from jaxpop.data.source import Options
from jaxpop.data.text import clean, key, quoted, some
from jaxpop.errors import InputError

_LABELS = ("year", "year_end", "month", "sex", "age", "age_end")
_MADE_FROM = {
    "mortality": ("mortality", "probability"),
    "fertility": ("fertility", "pattern", "tfr"),
}
_PARTS = frozenset(
    "triangle lexis lexistriangle cohort birthcohort yearofbirth residence urbanrural ruralurban "
    "maritalstatus education birthorder".split()
)
_INDICATORS = ("indicator", "measure", "variable", "series", "kind", "component", "rate", "type")


@dataclass
class Layout:
    """The part that each column plays."""

    labels: dict[str, Column] = field(default_factory=dict)
    """By role: year, year_end, month, sex, age, age_end."""
    places: list[Column] = field(default_factory=list)
    parts: list[Column] = field(default_factory=list)
    """Columns whose categories are added up."""
    values: list[tuple[Column, Heading]] = field(default_factory=list)
    others: list[Column] = field(default_factory=list)
    measure: str = ""

    def across(self, facet: str) -> bool:
        """Whether the headings of the value columns give `when`, `sex` or `age`."""
        return any(getattr(heading, facet) is not None for _, heading in self.values)


def kind_in_columns(grid: Grid) -> str | None:
    """The kind of table that the headings name, unless they name a population."""
    measures = {parse_heading(c.name).measure for c in grid.columns if not role_of(c.name)}
    kinds = (*SOURCES, "mortality", "fertility", "sex_ratio")
    kind = next((k for k in kinds if measures & set(_MADE_FROM.get(k, (k,)))), None)
    return None if kind == "population" else kind


def detect(grid: Grid, kind: str, options: Options, by: str | None) -> Layout:
    """Keep the rows that are asked for, and give each column its part."""
    summed = _filter(grid, dict(options.get("where") or {}))
    measure = _pick_indicator(grid, kind)
    named = _named(grid, dict(options.get("columns") or {}))
    if by is not None:
        named["place"] = _required(grid, by, "--by")
    layout = Layout()
    summed_keys = {key(name) for name in (*summed, *grid.stated.parts)}
    layout.parts = [
        c for c in grid.columns if key(c.name) in summed_keys and c not in named.values()
    ]
    layout.labels = {role: named[role] for role in _LABELS if role in named}
    layout.places = [named["place"]] if "place" in named else []
    rest = [c for c in grid.columns if c not in layout.parts and c not in named.values()]
    # Capital X is how R names a column of row numbers.
    usual = sorted(
        (c for c in rest if role_of(c.name) and c.name != "X"), key=lambda c: rank_of(c.name)
    )
    for column in usual:
        role = role_of(column.name) or ""
        if role == "place" and "place" not in named:
            layout.places.append(column)
        elif role == "place" or layout.labels.setdefault(role, column) is not column:
            layout.others.append(column)
    rest = [column for column in rest if column not in usual]
    _choose_values(grid, layout, rest, kind, named, (options.get("columns") or {}).get("value"))
    layout.measure = measure or layout.measure
    taken = [column for column, _ in layout.values]
    for column in rest:
        if column in taken or _infer_role(grid, layout, column):
            continue
        (layout.parts if key(column.name) in _PARTS else layout.others).append(column)
    if kind != "population" and "month" in layout.labels:
        layout.parts.append(layout.labels["month"])
    _fill_blanks(grid, layout)
    return layout


def _required(grid: Grid, name: str, flag: str) -> Column:
    if column := grid.find(clean(name)):
        return column
    names = some((quoted(column.name) for column in grid.columns), 20)
    raise grid.error(f"{flag} names the column {quoted(name)}, but the columns are {names}.")


def _named(grid: Grid, columns: dict[str, str]) -> dict[str, Column]:
    roles = (*_LABELS, "place", "value", *SEXES[:3])
    for role in columns.keys() - set(roles):
        raise InputError(
            f"--column: {quoted(role)} is not a role. The roles are {', '.join(roles)}."
        )
    return {
        role: _required(grid, name, "--column")
        for role, name in columns.items()
        if role != "value" or grid.find(clean(name))
    }


def _filter(grid: Grid, where: dict[str, str]) -> list[str]:
    """Apply `where`, and return the columns that it wants added up."""
    if grid.has("Variant") and "variant" not in map(key, where):
        variant = _required(grid, "Variant", "")
        usual = variant.test(lambda text: text.lower() in ("medium", "median", "estimates"))
        if usual.any() and not usual.all():
            grid.keep(usual)
            grid.notes.append("Kept the medium variant. --where Variant=NAME picks another.")
    for name, value in where.items():
        if not (column := grid.find(name)):
            grid.notes.append(f"There is no column {quoted(name)}, so --where did not apply to it.")
        elif value != "*":
            wanted = clean(value).casefold()
            rows = column.test(lambda text, wanted=wanted: text.casefold() == wanted)
            if not rows.any():
                held = some(map(quoted, column.distinct()), 20)
                raise grid.error(f"no row has {quoted(value)} in {quoted(name)}. It holds {held}.")
            grid.keep(rows)
    return [name for name, value in where.items() if value == "*"]


def _pick_indicator(grid: Grid, kind: str) -> str:
    """In a table that stacks several indicators, keep the rows of the one that is wanted."""
    for name in _INDICATORS:
        column = grid.find(name)
        if column is None or len(column.labels) > 500:
            continue
        held = {MEASURES.get(key(text), "value") for text in column.distinct()} - {"value"}
        for measure in _MADE_FROM.get(kind, (kind,)):
            if measure in held:
                grid.keep(column.test(lambda text, m=measure: MEASURES.get(key(text)) == m))
                return measure
        if held:
            shown = some(map(quoted, column.distinct()))
            raise grid.error(f"{quoted(column.name)} holds {shown}, and no {kind}. Check --kind.")
    return ""


def _holds_numbers(column: Column) -> bool:
    texts = [text for text in map(clean, column.labels[:50].tolist()) if not is_missing(text)]
    return sum(map(is_number, texts)) > len(texts) / 2


def _choose_values(
    grid: Grid,
    layout: Layout,
    rest: list[Column],
    kind: str,
    named: dict[str, Column],
    value_name: str | None,
) -> None:
    has = layout.labels.__contains__

    def free(heading: Heading) -> Heading:
        """Without what a column of labels already says."""
        return Heading(
            heading.measure,
            None if has("year") else heading.when,
            None if has("sex") else heading.sex,
            None if has("age") else heading.age,
        )

    if by_sex := [(named[sex], Heading(sex=at)) for at, sex in enumerate(SEXES) if sex in named]:
        layout.values = by_sex
        return
    if "value" in named:
        heading = parse_heading(named["value"].name)
        layout.values, layout.measure = _settled([(named["value"], free(heading))]), heading.measure
        return
    groups: dict[str, list[tuple[Column, Heading]]] = {}
    for column in rest:
        heading = parse_heading(column.name)
        if kind == "mortality" and column.name in ("m", "q") and not grid.has("f"):
            heading = Heading("mortality" if column.name == "m" else "probability")
        if heading.measure == "value" and (key(column.name) in ("rate", "rates")) == (
            kind in SOURCES
        ):
            heading = heading._replace(measure="value" if kind not in SOURCES else "?rate")
        if column.name and free(heading) in (
            heading,
            heading._replace(sex=None) if heading.sex == TOTAL else None,
        ):
            groups.setdefault(heading.measure, []).append((column, heading))
    if value_name is not None:
        wanted = [parse_heading(clean(value_name)).measure]
        if wanted[0] not in groups:
            _required(grid, value_name, "--column")
    else:
        wanted = [*_MADE_FROM.get(kind, (kind,)), "value", ""]
        numeric = [m for m, g in groups.items() if m.startswith("?") and _holds_numbers(g[0][0])]
        numeric = [measure for measure in numeric if measure[1:] not in _PARTS]
        if len(numeric) == 1 and all(measure.startswith("?") for measure in groups):
            wanted += numeric
    measure = next((measure for measure in wanted if measure in groups), None)
    if measure is None:
        raise grid.error(
            f"found no column of {kind.replace('_', ' ')} among "
            f"{some((quoted(column.name) for column in grid.columns), 20)}. Check --kind, or name "
            "the column with --column value=NAME."
        )
    chosen = groups[measure]
    split = [pair for pair in groups.get("", []) if pair[1] != Heading(sex=TOTAL)]
    if measure and len(chosen) == 1 and len(split) > 1 and chosen[0][1].sex in (None, TOTAL):
        chosen = chosen + split
    if measure == "value" and len(chosen) > 1:
        chosen = [pair for pair in chosen if key(pair[0].name) in ("rate", "value")][:1] or chosen
    layout.values, layout.measure = _settled(chosen), measure
    _check_headings(grid, layout, rest)


def _settled(values: list[tuple[Column, Heading]]) -> list[tuple[Column, Heading]]:
    """Read "Total" and "Unknown" by their neighbours: as ages among ages, as sexes among sexes."""
    by_year = any(heading.when for _, heading in values)
    by_age = any(heading.age and (heading.when or not by_year) for _, heading in values)
    by_sex = any(heading.sex in (FEMALE, MALE) for _, heading in values)
    settled = []
    for column, (measure, when, sex, age) in values:
        if by_age and age is None:
            age, sex = (UNKNOWN, None) if sex == OTHER and not by_sex else (ALL, sex)
        if (by_year and when is None) or (sex == OTHER and not by_sex and len(values) > 1):
            continue
        sex = None if not by_sex else TOTAL if sex is None else sex
        settled.append((column, Heading(measure, when, sex, age)))
    return settled


def _check_headings(grid: Grid, layout: Layout, rest: list[Column]) -> None:
    seen: dict[tuple, Column] = {}
    for column, heading in layout.values:
        if (first := seen.setdefault(heading[1:], column)) is not column:
            raise grid.error(
                f"the columns {quoted(first.name)} and {quoted(column.name)} are duplicates: both "
                "seem to hold the same thing. Remove one, or choose with --column value=NAME."
            )
    across = "year" if layout.across("when") else "age" if layout.across("age") else None
    used = [at for at, column in enumerate(rest) if column in seen.values()]
    for at, column in enumerate(rest if across and not layout.measure else ()):
        among = used[0] < at < used[-1] and parse_sex(column.name) != TOTAL
        if at not in used and (among or column.name[:1].isdigit()) and _holds_numbers(column):
            raise grid.error(
                f"the column {quoted(column.name)} stands among {across}s, but is not one. "
                "Correct its heading or remove it."
            )


def _infer_role(grid: Grid, layout: Layout, column: Column) -> bool:
    """Recognise a column of sexes, ages or years by what it holds."""
    if len(column.labels) > 2000 or key(column.name) in _PARTS or not (texts := column.distinct()):
        return False
    if (
        parse_heading(column.name).measure[:1] not in ("?", "")
        or parse_heading(column.name)[1:] != (None,) * 3
    ):
        return False
    ages = [parse_age(text) for text in texts]
    whens = [parse_when(text) for text in texts]
    sexes = {parse_sex(text) for text in texts}
    ranges = sum(bool(age and age.end and age.end > 0 and age != ALL) for age in ages)
    # Plain numbers in a first column with no name are ages only if nothing else tells rows apart.
    bare = not column.name and column is grid.columns[0] and not layout.labels and not layout.places
    bare = bare and layout.across("when") and "0" in texts and len(texts) > 1
    for role, facet, fits in (
        ("sex", "sex", None not in sexes and {FEMALE, MALE} <= sexes),
        (
            "year",
            "when",
            all(w and (w.form == "all" or 1700 < w.start < 2200) for w in whens)
            and any(w and w.start for w in whens)
            and column is grid.columns[0],
        ),
        ("age", "age", sum(map(bool, ages)) >= 0.8 * len(ages) and (ranges > 1 or bare)),
    ):
        if fits and role not in layout.labels and not layout.across(facet):
            layout.labels[role] = column
            grid.notes.append(f"Took the column {quoted(column.name)} as the {role}.")
            return True
    return False


def _fill_blanks(grid: Grid, layout: Layout) -> None:
    """Fill the labels that a total row leaves empty, and those under merged cells."""
    labels = [layout.labels[role] for role in ("year", "sex", "age") if role in layout.labels]
    columns = [column for column in (*labels, *layout.places[:1]) if not column.filled().all()]
    if not columns:
        return
    totals = np.zeros(len(grid.rows), bool)
    for column in (*labels, *layout.places[:1]):
        totals |= column.test(lambda text: key(text) in TOTAL_WORDS)
    for column in columns:
        filled = column.filled()
        if filled[0] and filled.mean() <= 0.6 and (~filled & ~totals).any():
            above = np.maximum.accumulate(np.where(filled, np.arange(len(filled)), 0))
            column.codes = column.codes[above]
            grid.notes.append(f"Empty cells in {quoted(column.name)} repeat the label above.")
        elif column in labels:
            codes = np.where(~filled & totals, len(column.labels), column.codes.astype(np.int32))
            column.codes, column.labels = codes, np.append(column.labels.astype(object), "Total")
            column.__dict__.pop("texts", None)
