"""Reading any table: `read`, `read_table` and `read_places`."""

from collections import Counter
from os import fspath
from typing import Unpack

import pandas as pd

from jaxpop.data.dataset import ESTIMATES, SOURCES, Data
from jaxpop.data.joining import Named, join, join_fertility
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.interpret import units
from jaxpop.data.parsing.interpret.mortality import from_counts
from jaxpop.data.parsing.label import places
from jaxpop.data.parsing.label.kinds import KINDS, has_deaths_and_people
from jaxpop.data.parsing.text import key, quoted, some
from jaxpop.data.pipeline import Parsed, open_table
from jaxpop.data.source import Options, Source, Sources, listed
from jaxpop.data.zeros import with_zeros
from jaxpop.errors import InputError


def read(
    population: Sources,
    deaths: Sources | None = None,
    births: Sources | None = None,
    immigration: Sources | None = None,
    emigration: Sources | None = None,
    net_migration: Sources | None = None,
    *,
    mortality: Sources | None = None,
    fertility: Sources | None = None,
    life_expectancy: Sources | None = None,
    total_fertility: Sources | None = None,
    child_mortality: Sources | None = None,
    **options: Unpack[Options],
) -> Data:
    """Read the counts of one place from files as their publishers or a spreadsheet wrote them.

    Each source is a path, a DataFrame, a `Source` or a list of these. Those in a list join in time
    and by sex; where they overlap, the later one wins. What was detected is in `notes`.

    `mortality` to `child_mortality` are estimates of rates, as `read_table` describes them. Each
    may have a column `standard_error`.

    The options apply to every table; a `Source` carries options for one. They are `place`,
    `columns`, `where`, `year`, `reference_date`, `year_ends`, `date_order`, `sex`, `sex_codes`,
    `units`, `last_age`, `totals`, `decimal`, `encoding`, `sheet`, `header`, `range`, `labels` and
    `age_offset`, and are needed only where a table is ambiguous. An `InputError` then names
    the one to give.
    """
    counts = population, deaths, births, immigration, emigration, net_migration
    given = _given(*counts, mortality, fertility, life_expectancy, total_fertility, child_mortality)
    tables, notes, names = {}, [], []
    for kind, sources in given.items():
        tables[kind] = _read(listed(sources, options), kind, notes, names, to_fit=True)
    units.check_scale(tables, notes)
    if len({key(name).removeprefix("the")[:4] for name in names}) > 1:
        shown = some(map(quoted, dict.fromkeys(names)))
        notes.append(f"Warning: the tables name different places: {shown}.")
    return Data(**tables, place=next(iter(names), options.get("place")), notes=tuple(notes))


def read_table(
    source: Sources, kind: str | None = "population", **options: Unpack[Options]
) -> pd.DataFrame:
    """Read one tidy table: `year, sex, age, age_end, value` and, but for a population, `year_end`.

    `kind` is population, deaths, births, immigration, emigration or net_migration (persons);
    mortality (deaths per person-year, with the last age open; given as such, as `qx`, as `lx`, or
    as deaths beside a population); fertility (births per woman per
    year, given as such or as total fertility rates and a percentage age pattern); sex_ratio (boys
    per girl at birth); life_expectancy; total_fertility; child_mortality (the chance of dying
    before 5); or None for what the file says it is. Sources and options are those of
    `read`. What was detected is in `attrs["notes"]`.
    """
    if kind is not None and (kind := str(kind).lower().replace("-", "_")) not in KINDS:
        raise InputError(f"The kind {quoted(kind)} is not one of {', '.join(KINDS)}.")
    notes: list[str] = []
    table = _read(listed(source, options), kind, notes, [], to_fit=False)
    table.attrs["notes"] = tuple(notes)
    return table


def read_places(
    population: Sources,
    deaths: Sources | None = None,
    births: Sources | None = None,
    immigration: Sources | None = None,
    emigration: Sources | None = None,
    net_migration: Sources | None = None,
    *,
    by: str,
    mortality: Sources | None = None,
    fertility: Sources | None = None,
    life_expectancy: Sources | None = None,
    total_fertility: Sources | None = None,
    child_mortality: Sources | None = None,
    **options: Unpack[Options],
) -> dict[str, Data | InputError]:
    """Like `read`, for each place that the population has in the column `by`.

    Each file is parsed once. A place whose rows are faulty has its error in place of its data; a
    fault in a file as a whole is raised. If `by` holds states, `place` chooses whose they are.
    """
    counts = population, deaths, births, immigration, emigration, net_migration
    given = _given(*counts, mortality, fertility, life_expectancy, total_fertility, child_mortality)
    files = []
    for kind, sources in given.items():
        for source, name in _with_names(listed(sources, options), kind):
            grid = open_table(source, name, (kind, by))
            grid.stated.estimates = kind in ESTIMATES
            parsed = Parsed(grid, source.options, kind, by)
            files.append((parsed, places.split(parsed.layout.places[0])))
    names = (name for parsed, rows in files if parsed.kind == "population" for name in rows)
    found: dict[str, dict[str, list[Named]]] = {name: {} for name in names}
    notes: dict[str, list[str]] = {name: [] for name in found}
    errors: dict[str, InputError] = {}
    for parsed, rows in files:
        tables, said = {}, {}
        for place in (place for place in found if place not in errors):
            try:
                if place not in rows:
                    lacking = f"Warning: there are no rows for {quoted(place)}."
                    notes[place].append(f"{parsed.grid.name}: {lacking}")
                    continue
                if not place:
                    raise parsed.grid.error(f"{quoted(by)} is empty.", rows[place][0])
                table, said[place] = parsed.table(rows[place])
                tables[place] = Named(parsed.grid.name, table)
            except InputError as error:
                errors[place] = InputError(str(error))
        named = list(tables.values())
        named = with_zeros(named, list(said.values())) if parsed.kind in SOURCES else named
        for place, table in zip(tables, named, strict=True):
            found[place].setdefault(parsed.kind, []).append(table)
            notes[place] += said[place]

    def one(place: str) -> Data | InputError:
        try:
            tables = {kind: _joined(kind, x, notes[place]) for kind, x in found[place].items()}
            units.check_scale(tables, notes[place])
        except InputError as error:
            return InputError(str(error))
        return Data(**tables, place=place, notes=tuple(notes[place]))

    return {place: errors.get(place) or one(place) for place in found}


def _given(population: Sources, *others: Sources | None) -> dict[str, Sources]:
    present = {
        kind: source
        for kind, source in zip((*SOURCES[1:], *ESTIMATES), others, strict=True)
        if source is not None and not (isinstance(source, list | tuple) and not source)
    }
    return {"population": population, **present}


def _with_names(sources: list[Source], kind: str | None) -> list[tuple[Source, str]]:
    """Each source with a name that tells it from the others."""
    if not sources:
        raise InputError(f"No table of {kind or 'data'} was given.")
    uses = Counter(source.name for source in sources)

    def name(at: int, source: Source) -> str:
        if isinstance(source.table, pd.DataFrame):
            return f"{kind or 'the'} DataFrame" + f" {at + 1}" * (uses[source.name] > 1)
        return fspath(source.table) if uses[source.name] > 1 else source.name

    return [(source, name(at, source)) for at, source in enumerate(sources)]


def _read(
    sources: list[Source], kind: str | None, notes: list[str], names: list[str], to_fit: bool
) -> pd.DataFrame:
    """Join the sources, adding to `notes` and to the `names` that they give their place."""
    tables = []
    for source, name in _with_names(sources, kind):
        grid, options = open_table(source, name, (kind, None)), source.options
        grid.stated.estimates = to_fit and kind in ESTIMATES
        has_column = "value" in (options.get("columns") or {})
        if kind == "mortality" and not has_column and has_deaths_and_people(grid):
            tables.append(Named(name, _death_rates(grid, options, notes)))
            continue
        parsed = Parsed(grid, options, kind)
        kind = parsed.kind
        table, said = parsed.table()
        named = [Named(name, table)]
        tables += with_zeros(named, [said]) if to_fit and kind in SOURCES else named
        notes += said
        if place := parsed.layout.place or parsed.grid.stated.place:
            names.append(place)
    return _joined(kind, tables, notes)


def _joined(kind: str | None, tables: list[Named], notes: list[str]) -> pd.DataFrame:
    return join_fertility(tables, notes) if kind == "fertility" else join(tables, notes)


def _death_rates(grid: Grid, options: Options, notes: list[str]) -> pd.DataFrame:
    """Read the deaths and the population of one table, each against its own totals, and divide."""
    grid.stated.timeless = True
    # A row's deaths and people go together, whatever day the people were counted on.
    options = options | Options(reference_date="01-01", year_ends="12-31")
    counts, said = [], []
    for kind, own in (("deaths", options | Options(units="persons")), ("population", options)):
        table, told = Parsed(grid.copy(), own, kind).table()
        counts.append(table)
        notes += [note for note in told if note not in notes]
    rates = from_counts(counts[0], counts[1], grid.error, said)
    rates = units.convert(grid, rates, "mortality", units.Units(said=True), options, said)
    notes += [f"{grid.name}: {note}" for note in said]
    return rates
