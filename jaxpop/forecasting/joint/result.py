"""What `forecast` returns for many places."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxpop._extras import optional
from jaxpop._frames import behind
from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.data.names import find_place, matching
from jaxpop.errors import InputError
from jaxpop.forecasting.answers.derived import Derived
from jaxpop.forecasting.answers.revision import revision
from jaxpop.forecasting.joint.futures import Futures
from jaxpop.forecasting.paths import shown
from jaxpop.forecasting.result import Forecast, check_name
from jaxpop.forecasting.scenarios.scenario import narrowed
from jaxpop.rates.places import PlacesModel
from jaxpop.solvers.places import moves_between
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Flows, Solution


class PlaceForecasts(Mapping[str, Forecast]):
    """A mapping from each place to its `Forecast`. Those of a joint fit add up, draw by draw.

    For states it is the same, with a `state` column. Their net migration includes transitions.

    Attributes:
        left_out: why each other place has no forecast.
    """

    def __init__(
        self,
        source: Futures | Mapping[str, Forecast],
        left_out: Mapping[str, str],
        derived: Mapping[str, Any] | None = None,
    ) -> None:
        self._source, self.left_out, self._derived = source, dict(left_out), dict(derived or {})
        self._names = source.fit.places if isinstance(source, Futures) else tuple(source)
        self._axis = source.fit._axis if isinstance(source, Futures) else "place"

    def __getitem__(self, place: str) -> Forecast:
        try:
            place = find_place(str(place), self._names, "PlaceForecasts")
        except InputError as error:
            raise KeyError(str(error)) from None
        if isinstance(source := self._source, Futures):
            scenario = narrowed(source.scenario, place, self._names)
            future = source.forecast([self._names.index(place)], place, scenario)
        else:
            future = source[place]
        own = {n: x if isinstance(x, Derived) else x[place] for n, x in self._derived.items()}
        return future.derive(**own) if own else future

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, place: object) -> bool:
        return len(matching(str(place), self._names)) == 1

    @property
    def start(self) -> Population:
        """The last observed people of each place of a joint fit."""
        return futures_of(self).start

    @property
    def model(self) -> PlacesModel:
        """Their central future rates, for `solve`, `seek` and `sensitivity`."""
        return futures_of(self).model

    @cached_property
    def solution(self) -> Solution:
        """Their central path, by time, place, sex and age."""
        solution = shown(futures_of(self).solution)
        return (
            replace(solution, places=(), states=self._names) if self._axis == "state" else solution
        )

    @cached_property
    def total(self) -> Forecast:
        """The sum of all the places of a joint fit."""
        return self.sum(self._names)

    def sum(self, places: Iterable[str]) -> Forecast:
        """The forecast of these places together, with its own intervals. It needs a joint fit."""
        source = futures_of(self)
        places = [places] if isinstance(places, str) else places
        names = list(dict.fromkeys(find_place(str(name), self._names, "sum") for name in places))
        if not names:
            raise InputError("sum needs at least one place.")
        members = [self._names.index(name) for name in names]
        future = source.forecast(members, f"{len(names):,} {self._axis}s", source.scenario)
        common = {name: x for name, x in self._derived.items() if isinstance(x, Derived)}
        future = future.derive(**common)
        if not (varied := [name for name in self._derived if name not in common]):
            return future
        # Where each place has rates of its own, their indicators add up.
        central, draws = dict(future._indicators), dict(future.indicator_draws)
        for own in map(self.__getitem__, names):
            for name in varied:
                central[name] = central.get(name, 0.0) + own._indicators[name]
                if len(own.draws):
                    draws[name] = draws.get(name, 0.0) + own.indicator_draws[name]
        return replace(future, _indicators=central, indicator_draws=draws)

    def derive(self, /, **indicators: Any) -> "PlaceForecasts":
        """As `Forecast.derive`. A mapping from every place to its own rates works too."""

        def made(rates: Any) -> Derived:
            return rates if isinstance(rates, Derived) else Derived(rates)

        derived = dict(self._derived)
        for name, rates in indicators.items():
            check_name(name)
            if not isinstance(rates, Mapping):
                derived[name] = made(rates)
            elif lacking := [place for place in self._names if place not in rates]:
                raise InputError(f'"{name}" has no rates for {lacking[0]}.')
            else:
                own = {place: made(rates[place]) for place in self._names}
                derived[name] = own if len(set(own.values())) > 1 else own[self._names[0]]
        return PlaceForecasts(self._source, self.left_out, derived)

    def to_frame(self) -> pd.DataFrame:
        """Each place's `Forecast.to_frame`, behind a `place` column."""
        return self._joined(Forecast.to_frame)

    def indicators(self) -> pd.DataFrame:
        """Each place's `Forecast.indicators`, behind a `place` column."""
        return self._joined(Forecast.indicators)

    def to_xarray(self) -> Any:
        """Each place's `Forecast.to_xarray`, along an axis `place`. It holds all their draws."""
        each, names = (
            [x.to_xarray() for x in self.values()],
            pd.Index(self._names, object, name=self._axis),
        )
        return optional("xarray", "xarray").concat(each, names, join="outer")

    def revision(self, old: "PlaceForecasts") -> pd.DataFrame:
        """Each place's `Forecast.revision`, behind a `place` column, if `old` has it too."""
        if not (isinstance(old, PlaceForecasts) and (both := [x for x in self if x in old._names])):
            raise InputError("A revision of places needs an earlier forecast of some of the same.")
        tables = {
            place: revision(self._solution_of(place), old._solution_of(place)) for place in both
        }
        return behind(self._axis, tables)

    def _solution_of(self, place: str) -> Solution:
        if not isinstance(source := self._source, Futures):
            return source[place].solution
        at, whole = self._names.index(place), source.solution
        own = {x: getattr(whole, x)[:-1, at] for x in ("population", *Flows._fields)}
        return replace(whole, time=source.time, places=(), states=(), **own)

    def moves(self) -> pd.DataFrame:
        """The central moves between the places, if some were counted: `place, to, year, value`."""
        if not self._has_moves:
            raise InputError("This fit was given no moves, so people go through a common pool.")
        if (moves := (source := futures_of(self)).solution.transitions) is not None:
            moves = np.sum(moves, axis=(-2, -1))
        else:
            years = source.model.moves, source.solution.population[:-1], source.solution.deaths
            moves = np.asarray(jit_with_options(moves_between, RUN_ONCE)(*years))
        origin, destination, year = np.nonzero(moves.transpose(1, 2, 0))
        names = np.array(self._names, dtype=object)
        keys = {self._axis: names[origin], "to": names[destination], "year": source.time[year]}
        return pd.DataFrame(keys | {"value": moves[year, origin, destination]})

    @property
    def _has_moves(self) -> bool:
        return bool(self.start.states) or self.model.moves is not None

    def _joined(self, table: Callable[[Forecast], pd.DataFrame]) -> pd.DataFrame:
        tables = {place: table(future) for place, future in self.items()}
        return behind(self._axis, tables)

    def __repr__(self) -> str:
        kind = "jointly" if isinstance(self._source, Futures) else "one by one"
        return f"<PlaceForecasts: {len(self):,} {self._axis}s, {kind}>"


def futures_of(forecasts: PlaceForecasts) -> Futures:
    if not isinstance(forecasts._source, Futures):
        raise InputError(
            "These places were fitted one by one, so their draws do not belong together. "
            "Fit them with fit_jointly."
        )
    return forecasts._source
