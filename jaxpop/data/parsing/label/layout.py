"""The part that each column plays, in a table with one row for each number that is wanted."""

from dataclasses import dataclass, field

from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.find.table import COLUMN_ROLES
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.label import melting, places, roles, rows, series, sums, values
from jaxpop.data.parsing.numbers import is_numeric
from jaxpop.data.parsing.text import clean, key, quoted, some
from jaxpop.data.parsing.words.heading_rows import read_headings
from jaxpop.data.parsing.words.headings import FACETS, split_heading
from jaxpop.data.parsing.words.vocabulary import PARTS, is_cohort, role_of, roles_hinted

_HEADINGS_READ = 200
"""So many of the headings are searched for a date or a unit."""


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
    counts: bool = True
    """Whether the numbers can be added up, which rates cannot."""
    place: str | None = None
    """The name of the one place that was kept."""


def detect(grid: Grid, kind: str, by: str | None) -> Layout:
    """Keep the rows that are asked for, and give each column its part.

    Headings and series' names become columns on the way, so `where` is tried after each step.
    """
    where = {clean(name): clean(text) for name, text in (grid.options.get("where") or {}).items()}
    given = {clean(role): clean(name) for role, name in (grid.options.get("columns") or {}).items()}
    given = {role: name for role, name in given.items() if role in COLUMN_ROLES}
    given |= {} if by is None else {"place": by}
    wanted, place = given.pop("value", None), grid.options.get("place")
    late = [role for role, name in given.items() if name == melting.BAND and not grid.find(name)]

    rows.keep_usual_variant(grid, where)
    summed = rows.keep_where(grid, where)
    summed += [c for c in grid.columns if key(c.name) in map(key, grid.stated.parts)]
    named = {
        role: grid.require(name, "--by" if name == by else "--column")
        for role, name in given.items()
        if role not in late
    }
    if by is not None and place is not None:
        place = places.keep_beside(grid, named.get("place"), place)
    labels, located = _label_columns(grid, named, summed, wanted)
    # Choosing the place now leaves far fewer rows to melt.
    early = by is None and bool(located) and "place" not in late
    found = places.select(grid, located, place) if early else None

    used = {*labels.values(), *located, *summed, *(c for c in grid.columns if c.is_alias)}
    free = [c for c in grid.columns if not (c in used or role_of(c.name) or is_cohort(c.name))]
    bands = bool(late) or melting.BAND in where
    if place is not None and found is None:
        bands |= any(key(split_heading(c.name).rest) == key(clean(place)) for c in free)
    layout = _melted(grid, values.select(grid, free, kind, set(labels), wanted, bands), labels)
    layout.places, layout.place, layout.counts = located, found, kind in SOURCES
    summed += rows.keep_where(grid, where)
    for role in late:
        if role == "place":
            layout.places = [grid.require(melting.BAND, "--column")]
        else:
            layout.labels[role] = grid.require(melting.BAND, "--column")
    _read_series(grid, layout, kind, summed)
    summed += rows.keep_where(grid, where)
    for name in where:
        grid.note(f"There is no column {quoted(name)}, so --where did not apply to it.")

    rows.join_quarters(grid, layout.labels)
    _sort_the_rest(grid, layout, kind, summed)
    if by is None and not early:
        layout.place = places.select_among(grid, layout.places, layout.others, place)
    made = {column.name: column for column in layout.others if column.name == melting.BAND}
    rows.recode(grid, layout.labels | made, grid.options.get("labels") or {})
    if "age" in layout.labels:
        layout.parts += rows.infants(grid, layout.labels["age"], layout.counts)
    rows.skip_statistics(grid, layout.labels, kind)
    for column in summed:
        if key(column.name) not in map(key, grid.stated.parts):
            sums.find_sums(column, layout.value)
    if by is not None:
        sums.leave_out_of_places(grid, layout.places[0])
    return layout


def _melted(grid: Grid, chosen: values.Values, labels: dict[str, Column]) -> Layout:
    shown = [column.shown for column in chosen.columns]
    span = ", ".join(shown) if len(shown) <= 4 else f"{shown[0]} to {shown[-1]}"
    grid.understood["values"] = f"in {span}"
    pairs = zip(chosen.columns[:_HEADINGS_READ], chosen.headings, strict=False)
    grid.headings = [column.name.replace(heading.age, "") for column, heading in pairs]
    value, origin, made = melting.melt(grid, chosen)
    wide = [facet for facet in FACETS if facet in made]
    layout = Layout(value, origin, labels, [], wide=wide, measure=chosen.measure)
    _adopt(grid, layout, made, "headings")
    return layout


def _sort_the_rest(grid: Grid, layout: Layout, kind: str, summed: list[Column]) -> None:
    """The columns with no role yet are added up, or else can only tell rows apart."""
    cohorts = [c for c in grid.columns if is_cohort(c.name) and c not in summed]
    if kind == "population" and cohorts and "age" not in layout.labels:
        layout.labels["age"] = cohorts[0]
    used = {layout.value, layout.origin, *layout.labels.values(), *layout.places}
    rest = [column for column in grid.columns if column not in used]
    layout.parts = [column for column in rest if column in summed or roles.adds_up(column)]
    layout.others = [column for column in rest if column not in layout.parts]
    if kind != "population" and "month" in layout.labels:
        layout.parts.append(layout.labels["month"])
    _report_unused(grid, layout)


def _label_columns(
    grid: Grid, named: dict[str, Column], summed: list[Column], wanted: str | None
) -> tuple[dict[str, Column], list[Column]]:
    """The columns of labels by role, and those of places."""
    labels = {role: named[role] for role in roles.LABELS if role in named}
    fixed = {*named.values(), *summed, *grid.chosen, grid.pick(wanted) if wanted else None}
    free = [c for c in grid.columns if c not in fixed and not roles.is_compound(c)]
    located = roles.by_name(grid, free, labels)
    located = [c for c in located if not any(roles.are_twins(c, other) for other in summed)]
    located = [named["place"]] if "place" in named else located
    free = [c for c in free if c not in {*labels.values(), *located} and not c.is_alias]
    numeric = [c for c in grid.columns if c not in labels.values() and is_numeric(c)]
    headings = read_headings([column.name for column in numeric], set(labels))
    across = {f for f in FACETS if len({getattr(h, f) for h in headings if not h.rest} - {""}) > 1}
    # Numbers are labels only to the left of the first column that is plainly of values.
    plain = [bool(h.is_labelled or h.total or (h.measure and not h.rest)) for h in headings]
    counts = set(numeric[plain.index(True) if any(plain) else -1 :])
    counts -= {c for c in counts if roles_hinted(c.name) and c is not numeric[-1]}
    # Words come before the codes that stand beside them.
    free = [column for column in free if column not in counts][: melting.MOST_LABEL_COLUMNS]
    for column in sorted(free, key=is_numeric):
        others = any(len(c.labels) != 1 for c in (*labels.values(), *located))
        if role := roles.by_content(grid, column, set(labels), across, others):
            labels[role] = column
            grid.note(f"Took the column {column.shown} as the {role}.")
    # A corner cell such as "Year" may name the headings to its right, not the labels below it.
    for role, column in list(labels.items()):
        worded = role in ("year", "sex", "age") and role not in named and not is_numeric(column)
        misfit = worded and not roles.fits(column, role)
        if misfit and (other := roles.by_content(grid, column, set(labels), (), False)):
            labels[other] = labels.pop(role)
    grid.understood |= {role: f"in {column.shown}" for role, column in labels.items()}
    return labels, located


def _adopt(grid: Grid, layout: Layout, made: dict[str, Column], source: str) -> None:
    for facet in FACETS:
        if facet in made:
            layout.labels[facet] = made[facet]
            grid.understood[facet] = f"in {source}"


def _read_series(grid: Grid, layout: Layout, kind: str, summed: list[Column]) -> None:
    used = {layout.value, layout.origin, *layout.labels.values(), *layout.places, *summed}
    for column in [c for c in grid.columns if c not in used and not c.is_alias]:
        if column.name == melting.BAND or key(column.name) in PARTS or is_numeric(column):
            continue
        taken = {*layout.labels, *([] if roles.may_name_ages(column) else ["age"])}
        if found := series.split_series(grid, column, layout.value, kind, taken):
            general = layout.measure in ("", "value", "rate")
            layout.measure = found[0] if general and found[0] else layout.measure
            _adopt(grid, layout, found[1], column.shown)


def _report_unused(grid: Grid, layout: Layout) -> None:
    """A column of one unknown word may have said which sex the table is of."""
    if "sex" in layout.labels or grid.stated.documented:
        return
    constant = [c for c in layout.others if c.position and len(c.labels) == 1 and not is_numeric(c)]
    if unread := [c for c in constant if split_heading(c.text(0)).rest]:
        shown = some((f"{quoted(c.text(0))} in {c.shown}" for c in unread), 4)
        grid.note(f"Made no use of {shown}.")
