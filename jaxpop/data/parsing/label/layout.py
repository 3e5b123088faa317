"""The part that each column plays, in a table with one row for each number that is wanted."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.find.table import COLUMN_ROLES, SKIP
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.label import places, roles, series, values
from jaxpop.data.parsing.numbers import is_number, is_numeric
from jaxpop.data.parsing.text import clean, code, key, quoted, some, typed
from jaxpop.data.parsing.words.ages import parse_age
from jaxpop.data.parsing.words.dates import parse_when
from jaxpop.data.parsing.words.headings import FACETS, read_headings, split_heading
from jaxpop.data.parsing.words.vocabulary import (
    PARTS,
    measures_for,
    parse_sex,
    role_of,
    roles_hinted,
)
from jaxpop.data.source import Options

KINDS = (*SOURCES, "mortality", "fertility", "sex_ratio")
_BANDS_THAT_ADD_UP = {"urban", "rural", "total"}


@dataclass
class Layout:
    """The part that each column plays."""

    value: Column
    origin: Column
    """The name of the column in the file that each number came from."""
    labels: dict[str, Column]
    """By role: year, year_end, month, sex, age, age_end."""
    places: list[Column]
    parts: list[Column] = field(default_factory=list)
    """Columns whose categories are added up."""
    others: list[Column] = field(default_factory=list)
    wide: list[str] = field(default_factory=list)
    """The roles that headings had in the file."""
    measure: str = ""
    place: str | None = None
    """The name of the one place that was kept."""


def measures_named(grid: Grid) -> set[str]:
    """The measures that the headings, or a column of indicators, name in so many words."""
    names = [column.name for column in grid.columns if not role_of(column.name)]
    stacked = grid.find(*series.INDICATORS)
    if stacked and len(stacked.labels) <= series.MOST_SERIES and not is_numeric(stacked):
        names = [name for name in names if split_heading(name).measure != "value"]
        names += stacked.distinct()
    return {heading.measure for heading in map(split_heading, names) if not heading.rest}


def kind_in_columns(grid: Grid) -> str | None:
    """The kind of table that the headings name. A population comes first."""
    measures = measures_named(grid)
    return next((kind for kind in KINDS if measures & set(measures_for(kind))), None)


def has_deaths_and_people(grid: Grid) -> bool:
    """Whether death rates are to be had only by dividing deaths by a population."""
    measures = measures_named(grid)
    rates = measures & {*measures_for("mortality"), "rate"} or grid.has("Crude Rate", "Notes")
    return not rates and "deaths" in measures and bool(measures & {*measures_for("population")})


def detect(grid: Grid, kind: str, options: Options, by: str | None) -> Layout:
    """Keep the rows that are asked for, and give each column its part."""
    where = {clean(name): clean(text) for name, text in (options.get("where") or {}).items()}
    given = {clean(role): clean(name) for role, name in (options.get("columns") or {}).items()}
    wanted = given.pop("value", None)
    given = {role: name for role, name in given.items() if role in COLUMN_ROLES}
    given |= {} if by is None else {"place": by}
    _keep_usual_variant(grid, where)
    summed = _filter(grid, where)
    late = {
        role: name for role, name in given.items() if name == values.BAND and not grid.find(name)
    }
    named = {
        role: grid.require(name, "--by" if name == by else "--column")
        for role, name in given.items()
        if role not in late
    }
    summed += [c for c in grid.columns if key(c.name) in map(key, grid.stated.parts)]
    labels, located = _label_columns(grid, named, summed, wanted)
    place, found = options.get("place"), None
    if by is None and located and not late:
        found = places.select(grid, located, place)

    used = {*labels.values(), *located, *summed}
    candidates = [c for c in grid.columns if c not in used and not role_of(c.name)]
    bands = bool(late) or values.BAND in where or _names_a_band(candidates, place, found)
    chosen = values.select(grid, candidates, kind, set(labels), wanted, bands)
    grid.understood["values"] = f"in {_span(chosen.columns)}"
    grid.headings = [
        column.name.replace(heading.age, "") if heading.age else column.name
        for column, heading in zip(chosen.columns[:200], chosen.headings, strict=False)
    ]
    value, origin, made = values.melt(grid, chosen)
    layout = Layout(value, origin, labels, located, measure=chosen.measure, place=found)
    layout.wide = [facet for facet in FACETS if facet in made]
    _adopt(grid, layout, made, "headings")
    summed += _filter(grid, where)
    for role, name in late.items():
        column = grid.require(name, "--column")
        layout.places += [column] * (role == "place")
        layout.labels |= {} if role == "place" else {role: column}
    _read_series(grid, layout, kind, summed)
    summed += _filter(grid, where)
    for name in where:
        grid.notes.append(f"There is no column {quoted(name)}, so --where did not apply to it.")

    used = {value, origin, *layout.labels.values(), *layout.places}
    for column in grid.columns:
        if column not in used:
            (layout.parts if column in summed or _adds_up(column) else layout.others).append(column)
    if by is None and (late or not located):
        layout.place = places.select_among(grid, layout.places, layout.others, place)
    if kind != "population" and "month" in layout.labels:
        layout.parts.append(layout.labels["month"])
    _recode(grid, layout, options.get("labels") or {})
    _skip_statistics(grid, layout)
    return layout


def _span(columns: list[Column]) -> str:
    shown = [column.shown for column in columns]
    return ", ".join(shown) if len(shown) <= 4 else f"{shown[0]} to {shown[-1]}"


def _label_columns(
    grid: Grid, named: dict[str, Column], summed: list[Column], wanted: str | None
) -> tuple[dict[str, Column], list[Column]]:
    """The columns of labels by role, and those of places."""
    labels = {role: named[role] for role in roles.LABELS if role in named}
    fixed = {*named.values(), *summed, *grid.chosen, grid.pick(wanted) if wanted else None}
    free = [c for c in grid.columns if c not in fixed and not roles.is_compound(c)]
    located = roles.by_name(grid, free, labels)
    located = [named["place"]] if "place" in named else located
    free = [c for c in free if c not in {*labels.values(), *located}]
    numeric = [
        column for column in grid.columns if column not in labels.values() and is_numeric(column)
    ]
    headings = read_headings([column.name for column in numeric], set(labels))
    across = {f for f in FACETS if len({getattr(h, f) for h in headings if not h.rest} - {""}) > 1}
    # Numbers are labels only to the left of the first column that is plainly of values.
    plain = [bool(h.is_labelled or h.total or (h.measure and not h.rest)) for h in headings]
    counts = set(numeric[plain.index(True) if any(plain) else -1 :])
    counts -= {c for c in counts if roles_hinted(c.name) and c is not numeric[-1]}
    # Words come before the codes that stand beside them.
    for column in sorted(
        [c for c in free if c not in counts][: values.MOST_LABEL_COLUMNS], key=is_numeric
    ):
        others = bool(labels or located) and not all(
            len(c.labels) == 1 for c in (*labels.values(), *located)
        )
        if role := roles.by_content(grid, column, set(labels), across, others):
            labels[role] = column
            grid.notes.append(f"Took the column {column.shown} as the {role}.")
    # A corner cell such as "Year" may name the headings to its right, not the labels below it.
    for role, column in list(labels.items()):
        if role not in ("year", "sex", "age") or role in named or is_numeric(column):
            continue
        if not roles.fits(column, role) and (
            other := roles.by_content(grid, column, set(labels), (), False)
        ):
            labels[other] = labels.pop(role)
    for role, column in labels.items():
        grid.understood[role] = f"in {column.shown}"
    return labels, located


def _adopt(grid: Grid, layout: Layout, made: dict[str, Column], source: str) -> None:
    for facet in FACETS:
        if facet in made:
            layout.labels[facet] = made[facet]
            grid.understood[facet] = f"in {source}"


def _names_a_band(candidates: list[Column], place: str | None, found: str | None) -> bool:
    if place is None or found is not None:
        return False
    return any(key(split_heading(column.name).rest) == key(clean(place)) for column in candidates)


def _adds_up(column: Column) -> bool:
    if key(column.name) in PARTS:
        return True
    held = set(map(key, column.distinct())) if len(column.labels) < 5 else set()
    return {"urban", "rural"} <= held <= _BANDS_THAT_ADD_UP


def _read_series(grid: Grid, layout: Layout, kind: str, summed: list[Column]) -> None:
    used = {layout.value, layout.origin, *layout.labels.values(), *layout.places, *summed}
    for column in [c for c in grid.columns if c not in used]:
        if column.name == values.BAND or key(column.name) in PARTS or is_numeric(column):
            continue
        if found := series.split_series(grid, column, layout.value, kind, set(layout.labels)):
            general = layout.measure in ("", "value", "rate")
            layout.measure = found[0] if general and found[0] else layout.measure
            _adopt(grid, layout, found[1], column.shown)


def _keep_usual_variant(grid: Grid, where: Mapping[str, str]) -> None:
    if (variant := grid.find("Variant")) and variant not in map(grid.pick, where):
        usual = variant.test(lambda text: text.lower() in ("medium", "median", "estimates"))
        if usual.any() and not usual.all():
            grid.keep(usual)
            grid.notes.append("Kept the medium variant. --where Variant=NAME picks another.")


def _filter(grid: Grid, where: dict[str, str]) -> list[Column]:
    """Apply and remove the entries of `where` that have a column. Gives those to be added up."""
    summed = []
    for name, value in list(where.items()):
        if not (column := grid.pick(name)):
            continue
        del where[name]
        if value == "*":
            summed.append(column)
            continue
        rows = column.test(lambda text, wanted=value: text.casefold() == wanted.casefold())
        if not rows.any():
            held = column.in_order()
            raise grid.error(
                f"no row has {quoted(value)} in {quoted(name)}. It holds "
                f"{some(map(quoted, held), 20)}."
                + (f" Write it like {typed('--where', f'{name}={held[0]}')}." if held else "")
            )
        grid.keep(rows)
    return summed


def _recode(grid: Grid, layout: Layout, meanings: Mapping[str, str]) -> None:
    """Give a code that is a number its meaning, in the first column of labels that it fits."""
    fits = {"sex": parse_sex, "age": parse_age, "year": parse_when}
    codes: dict[str, dict[str, str]] = {role: {} for role in fits}
    for old, new in ((code(clean(old)), clean(new)) for old, new in meanings.items()):
        dated = (when := parse_when(new)) and when.start > 1000
        for role, parse in fits.items() if is_number(old) else ():
            column = layout.labels.get(role)
            fitting = new == SKIP or (parse(new) is not None and not (dated and role == "age"))
            if column and fitting and old in map(code, column.distinct()):
                codes[role][old] = new
                break
    for role, own in codes.items():
        if own:
            column = layout.labels[role]
            recoded = column.mapped(lambda text, own=own: own.get(code(text), text))
            column.set(recoded.codes, recoded.labels)
            grid.keep(~column.test(SKIP.__eq__))


def _skip_statistics(grid: Grid, layout: Layout) -> None:
    """A median age or a sex ratio may stand among the ages or the sexes."""
    for role in ("age", "sex"):
        if (column := layout.labels.get(role)) is None:
            continue
        rows = column.test(lambda text: split_heading(text).measure in ("statistic", "sex_ratio"))
        if rows.any() and not rows.all():
            shown = quoted(column.text(int(np.argmax(rows))))
            grid.notes.append(f"Skipped the rows of {shown} and the like.")
            grid.keep(~rows)
