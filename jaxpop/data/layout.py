"""The part that each column plays, and the rows that are wanted."""

import re
from dataclasses import dataclass, field

import numpy as np

from jaxpop.data.ages import ALL, TOTAL_WORDS, UNKNOWN, parse_age
from jaxpop.data.dataset import SOURCES
from jaxpop.data.dates import ALL_YEARS, parse_when
from jaxpop.data.grid import Column, Grid
from jaxpop.data.names import (
    FEMALE,
    MALE,
    MEASURES,
    PARTS,
    SEXES,
    Heading,
    measures_for,
    parse_heading,
    parse_sex,
    rank_of,
    role_of,
)
from jaxpop.data.source import Options
from jaxpop.data.text import clean, key, quoted, some
from jaxpop.data.values import choose
from jaxpop.errors import InputError

_LABELS = ("year", "year_end", "month", "sex", "age", "age_end")
_SUMMARY = re.compile(r"(?i)(median|mean|average) age|sex ratio|.*dependency ratio")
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
    kind = next((k for k in kinds if measures & set(measures_for(k))), None)
    return None if kind == "population" else kind


def has_deaths_and_people(grid: Grid) -> bool:
    """Whether death rates are to be had only by dividing deaths by a population."""
    measures = {parse_heading(c.name).measure for c in grid.columns if not role_of(c.name)}
    if (stacked := grid.find(*_INDICATORS)) and len(stacked.labels) <= 500:
        measures = (measures - {"value"}) | {MEASURES.get(key(t), "") for t in stacked.distinct()}
    rates = measures & {*measures_for("mortality"), "value"} or grid.has("Crude Rate", "Notes")
    return not rates and "deaths" in measures and bool(measures & {*measures_for("population")})


def detect(grid: Grid, kind: str, options: Options, by: str | None) -> Layout:
    """Keep the rows that are asked for, and give each column its part."""
    summed = _filter(grid, dict(options.get("where") or {}))
    measure = _pick_indicator(grid, kind)
    named = _named(grid, dict(options.get("columns") or {}))
    if by is not None:
        named["place"] = grid.require(by, "--by")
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
    value_name = (options.get("columns") or {}).get("value")
    layout.values, named_measure = choose(grid, rest, kind, set(layout.labels), named, value_name)
    layout.measure = measure or named_measure
    taken = [column for column, _ in layout.values]
    for column in rest:
        if column in taken or _infer_role(grid, layout, column):
            continue
        (layout.parts if key(column.name) in PARTS else layout.others).append(column)
    if (age := layout.labels.get("age")) and (summary := age.test(_SUMMARY.match)).any():
        grid.notes.append(
            f"Skipped the rows of {quoted(age.text(int(summary.argmax())))} and the like."
        )
        grid.keep(~summary)
    if kind != "population" and "month" in layout.labels:
        layout.parts.append(layout.labels["month"])
    _fill_blanks(grid, layout)
    return layout


def _named(grid: Grid, columns: dict[str, str]) -> dict[str, Column]:
    roles = (*_LABELS, "place", "value", *SEXES[:3])
    for role in columns.keys() - set(roles):
        raise InputError(
            f"--column: {quoted(role)} is not a role. The roles are {', '.join(roles)}."
        )
    return {
        role: grid.require(name, "--column")
        for role, name in columns.items()
        if role != "value" or grid.find(clean(name))
    }


def _filter(grid: Grid, where: dict[str, str]) -> list[str]:
    """Apply `where`, and return the columns that it wants added up."""
    if (variant := grid.find("Variant")) and "variant" not in map(key, where):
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
        if held and name == "rate" and kind in SOURCES:
            raise grid.error(f"these are rates, not counts of {kind.replace('_', ' ')}.")
        for measure in measures_for(kind):
            if measure in held:
                grid.keep(column.test(lambda text, m=measure: MEASURES.get(key(text)) == m))
                grid.replace(column, [])
                return measure
        if held:
            shown = some(map(quoted, column.distinct()))
            raise grid.error(f"{quoted(column.name)} holds {shown}, and no {kind}. Check --kind.")
    return ""


def _infer_role(grid: Grid, layout: Layout, column: Column) -> bool:
    """Recognise a column of sexes, ages or years by what it holds."""
    heading = parse_heading(column.name)
    nameless = heading == Heading() or heading == Heading("?" + heading.measure[1:])
    if not nameless or len(column.labels) > 2000 or key(column.name) in PARTS:
        return False
    texts, first = column.distinct(), column is grid.columns[0]
    sexes = {parse_sex(text) for text in texts}
    years = [when.start if when else 0 for when in map(parse_when, texts) if when != ALL_YEARS]
    ages = [age for age in map(parse_age, texts) if age]
    ranges = sum(age.end is not None and age not in (ALL, UNKNOWN) for age in ages)
    # Plain numbers in a first column with no name are ages only if nothing else tells rows apart.
    alone = first and not (column.name or layout.labels or layout.places) and layout.across("when")
    bare = alone and "0" in texts and len(texts) > 1
    for role, facet, fits in (
        ("sex", "sex", None not in sexes and {FEMALE, MALE} <= sexes),
        ("year", "when", first and years and all(1700 < year < 2200 for year in years)),
        ("age", "age", len(ages) >= 0.8 * len(texts) and (ranges > 1 or bare)),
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
    # A total row says "Total" in a column that otherwise holds labels, and says nothing else.
    totals, labelled = np.zeros((2, len(grid.rows)), bool)
    for column in (*labels, *layout.places[:1]):
        says_total = column.test(lambda text: key(text) in TOTAL_WORDS)
        other = column.filled() & ~says_total
        totals |= says_total & other.any()
        labelled |= other & (column not in (layout.labels.get("year"), *layout.places))
    totals &= ~labelled
    for column in columns:
        filled = column.filled()
        if filled[0] and filled.mean() <= 0.6 and (~filled & ~totals).any():
            above = np.maximum.accumulate(np.where(filled, np.arange(len(filled)), 0))
            column.set(column.codes[above], column.labels)
            grid.notes.append(f"Empty cells in {quoted(column.name)} repeat the label above.")
        elif column in labels:
            codes = np.where(~filled & totals, len(column.labels), column.codes.astype(np.int32))
            column.set(codes, np.append(column.labels.astype(object), "Total"))
