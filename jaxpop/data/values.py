"""Which columns hold the numbers that are wanted, and what their headings say about them."""

from jaxpop.data.ages import ALL, UNKNOWN
from jaxpop.data.dataset import SOURCES
from jaxpop.data.grid import Column, Grid
from jaxpop.data.names import (
    FEMALE,
    MALE,
    OTHER,
    PARTS,
    SEXES,
    TOTAL,
    Heading,
    is_percentage,
    measures_for,
    parse_heading,
    parse_sex,
)
from jaxpop.data.numbers import is_missing, is_number
from jaxpop.data.text import clean, key, quoted

Values = list[tuple[Column, Heading]]


def choose(
    grid: Grid,
    candidates: list[Column],
    kind: str,
    roles: set[str],
    named: dict[str, Column],
    value_name: str | None,
) -> tuple[Values, str]:
    """The columns of `kind` and their measure.

    `roles` are those that columns of labels have. `named` and `value_name` are the user's choices;
    the latter may be the stem of several headings, as `NETMIG` is of `NETMIG2021`.
    """
    if by_sex := [(named[sex], Heading(sex=at)) for at, sex in enumerate(SEXES) if sex in named]:
        return by_sex, ""
    if "value" in named:
        heading = _without(parse_heading(named["value"].name), roles)
        return _settled([(named["value"], heading)]), heading.measure
    groups = _by_measure(grid, candidates, kind, roles)
    if value_name is None:
        measure = _best_measure(grid, groups, kind)
    elif (measure := parse_heading(clean(value_name)).measure) not in groups:
        grid.require(value_name, "--column")
    values = groups[measure]
    # As in "Population, Male, Female", where the first is the total of the others.
    split = [pair for pair in groups.get("", []) if pair[1] != Heading(sex=TOTAL)]
    if measure and len(values) == 1 and len(split) > 1 and values[0][1].sex in (None, TOTAL):
        values = values + split
    elif measure == "value":
        values = [pair for pair in values if key(pair[0].name) in ("rate", "value")][:1] or values
    values = _settled(values)
    _check_duplicates(grid, values)
    if not measure:
        _check_strays(grid, values, candidates)
    return values, measure


def _without(heading: Heading, roles: set[str]) -> Heading:
    """A heading less what a column of labels already says."""
    return Heading(
        heading.measure,
        None if "year" in roles else heading.when,
        None if "sex" in roles else heading.sex,
        None if "age" in roles else heading.age,
    )


def _by_measure(grid: Grid, columns: list[Column], kind: str, roles: set[str]) -> dict[str, Values]:
    groups: dict[str, Values] = {}
    for column in columns:
        heading = parse_heading(column.name)
        if kind == "mortality" and column.name in ("m", "q") and not grid.has("f"):
            heading = Heading("mortality" if column.name == "m" else "probability")
        if kind in SOURCES and (key(column.name).startswith("rate") or is_percentage(column.name)):
            continue
        if heading.sex == TOTAL and "sex" in roles:
            heading = heading._replace(sex=None)
        if column.name and heading == _without(heading, roles):
            groups.setdefault(heading.measure, []).append((column, heading))
    return groups


def _best_measure(grid: Grid, groups: dict[str, Values], kind: str) -> str:
    for measure in (*measures_for(kind), "value", ""):
        if measure in groups:
            return measure
    # A name that is not known will do, if no other column could be meant.
    numeric = [
        m for m, values in groups.items() if m[1:] not in PARTS and _is_numeric(values[0][0])
    ]
    if len(numeric) == 1 and all(measure.startswith("?") for measure in groups):
        return numeric[0]
    raise grid.error(
        f"found no column of {kind.replace('_', ' ')} among {grid.names()}. Check --kind, or name "
        "the column with --column value=NAME."
    )


def _is_numeric(column: Column) -> bool:
    texts = [text for text in map(clean, column.labels[:50].tolist()) if not is_missing(text)]
    return sum(map(is_number, texts)) > len(texts) / 2


def _settled(values: Values) -> Values:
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


def _check_duplicates(grid: Grid, values: Values) -> None:
    if not values:
        raise grid.error(
            f"found no column of values among {grid.names()}. Give --column value=NAME."
        )
    seen: dict[tuple, Column] = {}
    for column, heading in values:
        if (first := seen.setdefault(heading[1:], column)) is not column:
            raise grid.error(
                f"the columns {quoted(first.name)} and {quoted(column.name)} are duplicates: both "
                "seem to hold the same thing. Remove one, or choose with --column value=NAME."
            )


def _check_strays(grid: Grid, values: Values, candidates: list[Column]) -> None:
    """A mistyped year or age in the header must not lose its column."""
    heading, chosen = values[0][1], {column for column, _ in values}
    if not heading.when and not heading.age:
        return
    used = [at for at, column in enumerate(candidates) if column in chosen]
    for at, column in enumerate(candidates):
        among = used[0] < at < used[-1] and parse_sex(column.name) != TOTAL
        if column not in chosen and (among or column.name[:1].isdigit()) and _is_numeric(column):
            raise grid.error(
                f"the column {quoted(column.name)} stands among "
                f"{'years' if heading.when else 'ages'}, but is not one. "
                "Correct its heading or remove it."
            )
