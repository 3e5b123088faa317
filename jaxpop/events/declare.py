"""`declare`: telling jaxpop what its counts do not say."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, overload

import pandas as pd

from jaxpop.data.between_places import as_source
from jaxpop.data.dataset import Data
from jaxpop.data.names import find_place, matching
from jaxpop.data.pipeline import open_table
from jaxpop.data.reading import read_places, read_table
from jaxpop.data.source import Source, Table
from jaxpop.errors import InputError
from jaxpop.events.boundaries import Places, on_todays_boundaries
from jaxpop.events.record import Event, declared
from jaxpop.events.tables import Transfer, read_boundaries, read_events


@overload
def declare(data: Data, **tables: Any) -> Data: ...
@overload
def declare(data: Places, **tables: Any) -> dict[str, Data | InputError]: ...
def declare(  # pyright: ignore[reportInconsistentOverload]
    data: Data | Places,
    *,
    events: Table | Source | None = None,
    boundaries: Table | Source | None = None,
    special: Table | Source | None = None,
) -> Data | dict[str, Data | InputError]:
    """`data` with what you know of its history, for any fit or backtest of it.

    Args:
        data: one population from `read`, or places from `read_places`.
        events: `event,year,year_end,place`. The event is "mortality", "fertility" or "migration"
            for an exceptional period; "rebase", with the year of the first count on a new basis;
            or "ordinary", to overrule what a fit would detect. `year_end` is the date at which it
            is over, and by default a year later. With no `place`, it is of all.
        boundaries: `from,to,year,share`, for mergers and splits. The places that come back are
            today's, with their history.
        special: students, prisoners or soldiers, as a table like the population, or only their
            totals. They keep their ages. Rows after the last count are their future.
    """
    if isinstance(data, Data):
        if boundaries is not None:
            raise InputError(
                "Boundaries need the counts of every place in them. Declare them on the result of "
                "read_places, and then take your place from it."
            )
        if special is not None:
            data = replace(data, special=_special_of(as_source(special), data.place))
        found = [] if events is None else read_events(as_source(events), None, data.place)
        return with_events(data, found)
    if not isinstance(data, Mapping):
        raise InputError(
            f"declare takes the result of read or read_places; got {type(data).__name__}."
        )
    places = dict(data)
    if special is not None:
        for name, table in _special_by_place(as_source(special), places).items():
            if isinstance(own := places[name], Data):
                places[name] = replace(own, special=table)
    moved: list[Transfer] = []
    if boundaries is not None:
        places, moved = on_todays_boundaries(places, read_boundaries(as_source(boundaries)))
    found = [] if events is None else read_events(as_source(events), [*{*data, *places}], None)
    for one in moved:
        found += [x._replace(place=one.to) for x in found if x.place == one.origin not in places]
        found += [Event("boundary", one.year, one.year, name) for name in one[:2]]
    return {
        name: with_events(own, [x for x in found if x.place in ("", name)])
        if isinstance(own, Data)
        else own
        for name, own in places.items()
    }


def with_former_parts(data: Data, boundaries: Source, read: Callable[[str], Data]) -> Data:
    """One place on today's boundaries. `read` gives the counts of another place by its name."""
    if data.place is None:
        raise InputError(
            "--boundaries needs --place or --by, and files that hold every place in it."
        )
    places, transfers, wanted = {data.place: data}, [], [data.place]

    def known(name: str) -> str:
        return next((x for x in wanted if matching(name, [x]) or matching(x, [name])), name)

    for one in reversed(read_boundaries(boundaries)):
        if known(one.to) in wanted and known(one.origin) not in wanted:
            wanted.append(one.origin)
            places[one.origin] = read(one.origin)
        transfers.insert(0, one)
    transfers = [x._replace(origin=known(x.origin), to=known(x.to)) for x in transfers]
    transfers = [one for one in transfers if one.origin in places]
    if isinstance(own := on_todays_boundaries(places, transfers, False)[0].get(data.place), Data):
        years = [one.year for one in transfers if data.place in one[:2]]
        return with_events(own, [Event("boundary", year, year) for year in years])
    raise own or InputError(f"{boundaries.name}: {data.place} has gone into other places.")


def with_events(data: Data, events: list[Event]) -> Data:
    rows = [one[:4] for one in dict.fromkeys([*declared(data), *events])]
    return (
        replace(data, events=pd.DataFrame(rows, columns=pd.Index(Event._fields[:4])))
        if rows
        else data
    )


def _special_of(source: Source, place: str | None) -> pd.DataFrame:
    has_places = open_table(source, source.name).find("place") is not None
    is_chosen = place is None or "place" in source.options or not has_places
    return read_table(source) if is_chosen else read_table(source, place=place)


def _special_by_place(source: Source, places: Places) -> dict[str, pd.DataFrame]:
    grid = open_table(source, source.name)
    named = (source.options.get("columns") or {}).get("place")
    columns = (
        c
        for c in grid.columns
        if any(x[:1].isalpha() and matching(x, places) for x in c.distinct()[:50])
    )
    if (column := grid.pick(named) if named else grid.find("place") or next(columns, None)) is None:
        raise grid.error("for many places, the special population needs a place column.")
    found = {}
    for name, own in read_places(source, by=grid.reference(column)).items():
        if isinstance(own, InputError):
            raise own
        found[find_place(name, places, source.name)] = own.population
    return found
