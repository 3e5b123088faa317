"""The files that `jaxpop forecast` reads beside a fit: rates to derive from, and a projection."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from jaxpop.cli.inputs import Inputs
from jaxpop.cli.progress import say
from jaxpop.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxpop.data import Source
    from jaxpop.forecasting.answers.derived import Derived
    from jaxpop.forecasting.result import Forecast

Table = TypeVar("Table")


class NamedRates(str):
    """The FILE of `NAME=FILE`, so that a reading flag can be aimed at it, with its `label`."""

    label: str


def named_rates(text: str) -> NamedRates:
    return _named(
        text, "--derive takes NAME=FILE or NAME=AGES, as pupils=enrolment.csv or school_age=6-15"
    )


def named_table(text: str) -> NamedRates:
    return _named(text, "--assume takes NAME=FILE, as total_fertility=adopted.csv")


def _named(text: str, usage: str) -> NamedRates:
    name, _, rates = text.partition("=")
    if not (name.strip() and rates):
        raise InputError(f'{usage}, not "{text}".')
    found = NamedRates(rates)
    found.label = name.strip()
    return found


@dataclass(frozen=True)
class Extras:
    """What was read for one place."""

    derived: "dict[str, Derived]" = field(default_factory=dict)
    projection: "pd.DataFrame | None" = None
    source: str = ""

    def comparison(self, future: "Forecast") -> "pd.DataFrame | None":
        from jaxpop.forecasting.answers.comparison import compare

        return None if self.projection is None else compare(future, self.projection, self.source)

    def contents(self) -> list[str]:
        """All that the outputs depend on, for a digest."""
        from jaxpop.forecasting.answers.derived import describe, rows_of

        rates = [
            repr((name, describe(one), [column.tolist() for column in rows_of(one)]))
            for name, one in self.derived.items()
        ]
        return [*rates, self.source, "" if self.projection is None else self.projection.to_csv()]


@dataclass(frozen=True)
class ExtraFiles:
    """What `--derive` and `--compare` named, and the flags that say how to read it."""

    derive: Sequence[NamedRates]
    compare: Path | None
    inputs: Inputs

    def for_fit(self, fit: Any) -> dict[str | None, Extras]:
        """By place, and under None the total's. A projection that names no place is the total's."""
        from jaxpop.data import read
        from jaxpop.data.names import matching

        if not (places := getattr(fit, "places", ())):
            return {None: required(self.for_each([fit.data.place]))[fit.data.place]}
        projection, name, named = None, getattr(self.compare, "name", ""), []
        if self.compare is not None:
            with suppress(InputError):
                data = read(self._source(self.compare))
                projection, named = data.population, matching(data.place or "", places)
                whose = named[0] if named else "all places together"
                say(*data.notes, f"{name}: Taken as a projection of {whose}.")
        extras = required(
            (self if projection is None else replace(self, compare=None)).for_each(places)
        )
        if named:
            extras[named[0]], projection = Extras(extras[named[0]].derived, projection, name), None
        return extras | {None: Extras(extras[places[0]].derived, projection, name)}

    def for_each(self, places: Sequence[Any]) -> "dict[Any, Extras | InputError]":
        """A place with no rates has an error. One with no projection is left uncompared."""
        from jaxpop.data import read_table
        from jaxpop.forecasting.answers.derived import Derived, is_band
        from jaxpop.forecasting.result import check_name

        rates: dict[str, dict[Any, Any]] = {}
        for named in self.derive:
            check_name(named.label)
            if named.label in rates:
                raise InputError(f'--derive has the name "{named.label}" twice.')
            if is_band(named) and not Path(named).is_file():
                rates[named.label] = dict.fromkeys(places, Derived(str(named)))
            else:
                rates[named.label] = _read(Derived, self._source(named), places, share=True)
        projections: dict[Any, Any] = dict.fromkeys(places)
        if self.compare is not None:
            source = self._source(self.compare)
            projections = _read(read_table, source, places, share=len(places) == 1)
            if lacking := [name for name in places if isinstance(projections[name], InputError)]:
                say(f"Note: {len(lacking):,} of the places are not compared.")
                say(f"{lacking[0]}: {projections[lacking[0]]}")
                projections |= dict.fromkeys(lacking)

        def of(place: Any) -> Extras | InputError:
            derived = {name: by_place[place] for name, by_place in rates.items()}
            error = next((one for one in derived.values() if isinstance(one, InputError)), None)
            return error or Extras(derived, projections[place], getattr(self.compare, "name", ""))

        return {place: of(place) for place in places}

    def _source(self, path: str | Path) -> "Source":
        return self.inputs._source(Path(path), "population" if path is self.compare else "rates")


def rates_of(extras: Mapping[str | None, Extras]) -> dict[str, Any]:
    """The arguments of `derive`, for one population or for each place."""
    derived = next(iter(extras.values())).derived
    places = {name: own.derived for name, own in extras.items() if name is not None}
    return {x: {name: own[x] for name, own in places.items()} or derived[x] for x in derived}


def required(found: dict[Any, Any]) -> dict[Any, Extras]:
    for error in (one for one in found.values() if isinstance(one, InputError)):
        raise error
    return found


def _read(
    read: Callable[..., Table], source: "Source", places: Sequence[Any], *, share: bool
) -> dict[Any, Table | InputError]:
    """Each place's rows. With `share`, a table of one place, or of none, serves them all."""
    try:
        whole = read(source)
    except InputError:
        if places == [None] or "place" in source.options:
            raise
    else:
        if share:
            say(*_notes(whole))
            if len(places) > 1:
                say(f"{source.name}: the same rates serve every place.")
            return dict.fromkeys(places, whole)
    found: dict[Any, Any] = {}
    for place in places:
        try:
            found[place] = read(source, place=place)
        except InputError as error:
            found[place] = error
    tables = [table for table in found.values() if not isinstance(table, InputError)]
    if not tables:
        raise found[places[0]]
    if not share and len(tables) > 1 and all(tables[0].equals(other) for other in tables):
        raise InputError(f"{source.name} needs a column of places, to compare each with its own.")
    say(*_notes(tables[0]))
    return found


def _notes(table: Any) -> tuple[str, ...]:
    return table.attrs["notes"] if hasattr(table, "attrs") else table.notes
