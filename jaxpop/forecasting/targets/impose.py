"""From what is assumed to what is laid on the central future, and on each draw."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxpop._numerics import SLIGHT
from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.checks.targets import check_migrants, check_targets
from jaxpop.errors import InputError
from jaxpop.fitting.future import years_to
from jaxpop.fitting.joint.result import JointFit
from jaxpop.fitting.result import Fit
from jaxpop.forecasting.paths import Imposed, Run, at_risk, central_run
from jaxpop.forecasting.scenarios import Scenario
from jaxpop.forecasting.targets import housing
from jaxpop.forecasting.targets.adjustments import UNNAMED, WHOLE, Adjustments, Terms, tabulated
from jaxpop.forecasting.targets.migration import MISSED, Control, on_grid
from jaxpop.forecasting.targets.tables import Assumed
from jaxpop.forecasting.targets.vital_rates import RATE_OF, Target, meet
from jaxpop.forecasting.targets.years import in_future, line
from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import membership
from jaxpop.processes.settings import ForecastSettings
from jaxpop.processes.state import Future


@dataclass
class Imposer:
    """Assumptions are met first. A scenario changes that future, and a control comes last."""

    fit: Fit | JointFit
    state: Future
    settings: ForecastSettings | None
    assumed: Assumed
    notes: list[str]

    def central(self, scenario: Scenario | None) -> Imposed:
        imposed, fit = Imposed(), self.fit
        whole = fit.whole if isinstance(fit, JointFit) else fit
        for name in set(self.assumed) - {"population"}:
            if not whole._is_human or (name not in RATE_OF and self.state.grid.width != 1):
                raise InputError(
                    f"To assume {name}, a forecast needs people by single years of age."
                )
        self.notes += [note for one in self.assumed.values() for note in one.notes]
        if set(housing.NAMES) & set(self.assumed):
            where = fit._accounts, self._names, self.state.grid, self.state.years
            imposed = imposed._replace(housing=housing.Housing.of(self.assumed, *where, self.notes))
        imposed = self._controlled(imposed, {})
        if self._vital:
            imposed = imposed._replace(adjustments=self._adjustments(imposed))
        added = self._run(imposed).path.added if scenario and self._flows else None
        if scenario is not None:
            imposed = imposed._replace(start=self.state.start(self._origin), scenario=scenario)
        imposed = self._controlled(imposed._replace(control=None), self._people)
        if added is None or imposed.control is None:
            return imposed
        return imposed._replace(control=imposed.control.with_flows(added, reacts=False))

    def in_draws(self, imposed: Imposed, run: Run) -> Imposed:
        """A draw has what the central future needed; or, where that is fixed, its very figures."""
        if imposed.control is not None and self._flows:
            is_fixed = self.assumed["net_migration"].fixed
            migrants = run.solution.net_migration if is_fixed else run.path.added
            imposed = imposed._replace(control=imposed.control.with_flows(migrants, is_fixed))
        fixed = [one for one in self._vital if self.assumed[one.name].fixed]
        if not fixed or imposed.adjustments is None:
            return imposed
        tables, terms = self._tables(run.model, run.solution), {}
        for rate in {one.rate for one in fixed}:
            is_fixed = np.isin(
                np.arange(len(tables[rate])), [x.row for x in fixed if x.rate == rate]
            )
            is_fixed = np.broadcast_to(is_fixed[:, None, None, None], tables[rate].shape)
            terms[rate] = Terms(1.0 * ~is_fixed, tables[rate] * is_fixed)
        return imposed._replace(fixed=replace(imposed.adjustments, terms=terms))

    def check(self, run: Run) -> None:
        missed = np.zeros(0) if run.path.missed is None else np.asarray(run.path.missed)
        for at in np.flatnonzero(missed > MISSED):
            sources = (
                self.assumed[x].source for x in ("population", "net_migration") if x in self.assumed
            )
            raise InputError(
                f"{' and '.join(sources)}: the figures for {self._origin + at + 1:g} cannot all be "
                "met. Those of the places must leave room for the whole's, and add up to it if all "
                "have one; and no more can leave than there are."
            )

    @property
    def _origin(self) -> float:
        return self.fit.latest.time

    @property
    def _names(self) -> tuple[Any, ...]:
        return self.fit.places if isinstance(self.fit, JointFit) else (None,)

    def _number(self, place: str | None) -> int | None:
        return None if place is None else self._names.index(place)

    def _run(self, imposed: Imposed, state: Future | None = None) -> Run:
        return central_run(state or self.state, imposed)

    @cached_property
    def _people(self) -> dict[int | None, Rows]:
        if (given := self.assumed.get("population")) is None:
            return {}
        dates = np.concatenate([table["year"] for table in given.tables.values()])
        if (np.abs((dates - self._origin + 0.5) % 1 - 0.5) > 0.01)[dates > self._origin].any():
            self.notes.append(
                f"{given.source}: each figure is met on the forecast's own day of its year."
            )
        tables = in_future(given, self._origin, self.notes, first=1)
        return {self._number(x): on_grid(rows, self.state.grid) for x, rows in tables.items()}

    @cached_property
    def _flows(self) -> dict[int | None, Rows]:
        """Net migrants by group in every year, on a line from those of the last year counted."""
        if (given := self.assumed.get("net_migration")) is None:
            return {}
        found, grid, past = {}, self.state.grid, self.fit._accounts
        for place, rows in in_future(given, self._origin, self.notes, is_count=True).items():
            rows, at, whom = on_grid(rows, grid), self._number(place), place or "the whole"
            groups = rows.at(rows.year[0]) if rows.size else rows
            if (
                not rows.size
                or len(set(zip(*rows[2:5], strict=True))) * len(set(rows.year)) != rows.size
            ):
                raise InputError(
                    f"{given.source}: {whom} needs the same sexes and ages in each year."
                )
            for other in ("population", *housing.NAMES[:2]):
                if other in self.assumed and self._is_steered(other, place):
                    raise InputError(
                        f"Both {given.source} and {self.assumed[other].source} would set the "
                        f"migration of {whom}. Leave it out of one."
                    )
            own = slice(None) if at is None else slice(at, at + 1)
            self.notes += check_migrants(rows, past.people[-1, own].sum(), given.source, whom)
            last = membership(groups, grid) @ past.migrants[-1, own].sum(axis=0).ravel()
            values = line(rows, lambda one: one.value, last, self.state.years)
            year = np.repeat(np.arange(len(values)), groups.size)
            sex, age, age_end = (np.tile(column, len(values)) for column in groups[2:5])
            found[at] = Rows(year, year, sex, age, age_end, values.ravel())
        return found

    def _is_steered(self, name: str, place: str | None) -> bool:
        table = self.assumed[name].tables.get(place)
        is_used = name == "population" or place in self._names
        return (
            is_used
            and table is not None
            and bool(table["year"].max() >= self._origin + (name != "completions") / 2)
        )

    def _controlled(self, imposed: Imposed, people: dict[int | None, Rows]) -> Imposed:
        state, grid = self.state, self.state.grid
        if not (people or self._flows):
            return imposed
        free = np.ones((state.years, len(self._names), len(grid.sexes) * grid.cells))
        if people:
            # A figure beyond the last year steers the years before it.
            reach = years_to(
                self._origin + max(x.year.max() for x in people.values()), self._origin
            )
            longer = state if reach <= state.years else self.fit._future(reach, self.settings)
            plain = imposed if longer is state else imposed._replace(housing=None)
            free = np.asarray(self._run(plain, longer).solution.population[1:])
            free = free.reshape(len(free), len(self._names), -1)
            names, source = [name or "" for name in self._names], self.assumed["population"].source
            self.notes += check_targets(people, free, grid, self._origin, names, source)
        return imposed._replace(
            control=Control.of(people, self._flows, free, grid).first(state.years)
        )

    @cached_property
    def _named(self) -> list[int]:
        """The places that have mortality or fertility of their own."""
        places = {x for name in RATE_OF if name in self.assumed for x in self.assumed[name].tables}
        return sorted(self._names.index(place) for place in places - {None})

    @cached_property
    def _vital(self) -> list[Target]:
        rates = {RATE_OF[name] for name in self.assumed if name in RATE_OF}
        for rate in (rate for rate in rates if getattr(self.fit.model, rate) is None):
            raise InputError(f"The model has no {rate} by age, so none can be assumed.")
        if not rates:
            return []
        start, found = np.asarray(self.state.people)[None], []
        last, people = self._tables(self.fit.model, None, start), self._by_row(start)
        for name in (name for name in RATE_OF if name in self.assumed):
            for place, rows in in_future(self.assumed[name], self._origin, self.notes).items():
                row = (
                    WHOLE
                    if place is None
                    else UNNAMED + 1 + self._named.index(self._names.index(place))
                )
                own = people[row, 0], last[RATE_OF[name]][row, 0]
                found.append(
                    Target(name, self.assumed[name].source, place or "the whole", row, rows, *own)
                )
        return found

    def _tables(self, model: Any, solution: Any, start: Any = None) -> dict[str, np.ndarray]:
        """The rates of a `solution`'s years; or of the last fitted year, given its people."""
        people = start if solution is None else solution.population[:-1]
        times = self._origin + np.arange(len(people)) - (solution is None)
        rates = tuple(sorted({RATE_OF[name] for name in self.assumed if name in RATE_OF}))
        where = self.state.grid, people, times, np.array(self._named, int), rates
        return jax.device_get(jit_with_options(tabulated, RUN_ONCE)(model, *where))

    def _by_row(self, values: np.ndarray, whole: np.ndarray | None = None) -> np.ndarray:
        """`values` by year and any place, in the rows of `Adjustments`, with their sum first."""
        if not isinstance(self.fit, JointFit):
            return np.stack([values] * 2)
        wholes = np.array([values.sum(axis=1) if whole is None else whole] * 2)
        return np.concatenate([wholes, values[:, self._named].swapaxes(0, 1)])

    def _adjustments(self, imposed: Imposed) -> Adjustments:
        def run(adjustments: Adjustments) -> tuple[Any, Callable[[str], Any], np.ndarray]:
            model, solution, path = self._run(imposed._replace(adjustments=adjustments))
            solution, indicators = jax.device_get((solution, path.indicators))
            people = np.asarray(solution.population)

            def reported(name: str) -> np.ndarray:
                if not solution.places:
                    return self._by_row(indicators[name])
                weights = people[:-1].reshape(*indicators[name].shape, -1) @ at_risk(name, solution)
                return self._by_row(
                    indicators[name], np.average(indicators[name], 1, weights + SLIGHT)
                )

            return (
                self._tables(model, solution),
                reported,
                self._by_row((people[:-1] + people[1:]) / 2),
            )

        shape, sexes = (UNNAMED + 1 + len(self._named), self.state.years), self.state.grid.sexes
        like = {
            one.rate: np.empty(
                (*shape, len(sexes) if one.rate == "mortality" else 1, self.state.grid.cells)
            )
            for one in self._vital
        }
        found = Adjustments.none(like, self._named, len(self._names), self._origin, self.state.grid)
        meet(self._vital, found, run, self.state.grid, self.notes)
        return found


@dataclass(frozen=True, eq=False)
class AssumedMortality:
    """What a life table lays on the rates, through more years than its forecast may have."""

    fit: Fit | JointFit
    settings: ForecastSettings | None
    assumed: Assumed
    _solved: dict[tuple[int, str], Imposed] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Any, settings: Any, assumed: Assumed) -> "AssumedMortality | None":
        own = {name: x for name, x in assumed.items() if RATE_OF.get(name) == "mortality"}
        return cls(fit, settings, own) if own else None

    def names(self, place: str) -> bool:
        return any(place in one.tables for one in self.assumed.values())

    def imposed(self, years: int, scenario: Scenario | None) -> Imposed:
        if (key := (years, repr(scenario))) not in self._solved:
            state = self.fit._future(years, self.settings)
            imposer = Imposer(self.fit, state, self.settings, self.assumed, [])
            central = imposer.central(scenario)
            self._solved[key] = imposer.in_draws(central, imposer._run(central))
        return self._solved[key]
