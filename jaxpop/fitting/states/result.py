"""What `fit` returns for a model with states."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxpop._frames import behind, tidy
from jaxpop._numerics import ROUNDING, TINY
from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.checks.misfit import misfits
from jaxpop.errors import InputError
from jaxpop.fitting.base_population import BasePopulation
from jaxpop.fitting.components import EVENTS, Accounts
from jaxpop.fitting.estimates import Estimates
from jaxpop.fitting.future import future_of
from jaxpop.fitting.groups import ByGroup
from jaxpop.fitting.optimum import concretely, kept
from jaxpop.fitting.rates_table import rates_frame
from jaxpop.fitting.result import Fit
from jaxpop.fitting.setup import Parameters, true_counts
from jaxpop.observation.rows import SAME_DATE, Rows, comparable
from jaxpop.observation.ungrouping import rake
from jaxpop.processes.history import History
from jaxpop.processes.settings import ForecastSettings, checked
from jaxpop.processes.state import ForecastState
from jaxpop.rates.law import BySex
from jaxpop.rates.model import Model
from jaxpop.rates.table import SignedTable
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution
from jaxpop.solvers.states import in_state, of_state
from jaxpop.solvers.steering import MOVES

# Rounds of iterative proportional fitting, where counts of sums over states overlap.
_RAKINGS = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StatesFit(Fit, ByGroup):
    """A `Fit` whose `start`, `solution` and `latest` have states. `data` are their totals."""

    _axis = "state"

    @property
    def places(self) -> tuple[str, ...]:
        return self._setup.states

    @kept
    def start(self) -> Population:
        return self._population(self._setup.parameters.start.people, self._setup.time)

    @kept
    def latest(self) -> Population:
        """The last observed people. The fit divides those who were counted only in sums."""
        return self._population(self._counted(date := self.whole.latest.time), date)

    @kept
    def whole(self) -> Fit:
        """All states together, under the rates that they had together: a view of this fit."""
        setup, own = self._setup, {x.name: getattr(self, x.name) for x in fields(Estimates)}
        model = _pooled(self.model, self.solution)
        start = BasePopulation(self.start.counts.sum(axis=0), np.zeros(0))
        setup = setup._replace(
            parameters=Parameters.of(model, start=start),
            tables=comparable(self.data, model, setup.grid.sexes, setup.time)[0],
            freeze=("*",),
            states=(),
            members=None,
        )
        problem = setup.problem()
        fitted = jit_with_options(true_counts, RUN_ONCE)(problem, setup.parameters, None)
        fitted = dict(zip(setup.tables, map(np.asarray, fitted), strict=True))
        return Fit(**own, data=self.data, _setup=setup, _fitted=fitted)

    @kept
    def warnings(self) -> tuple[str, ...]:
        return (*self._setup.warnings, *(f"{x}: {y}" for x, y in self._misfits.items() if y))

    def to_frame(self, kind: str = "population") -> pd.DataFrame:
        """As `Fit.to_frame`, behind a `state` column. A sum is "total", or has a + in its name."""
        table = super().to_frame(kind)
        if kind in self._fitted:
            table.insert(0, "state", self._labels(kind))
        return table

    def rates(self) -> pd.DataFrame:
        """As `Fit.rates`, behind a `state` column, with the rate `to NAME` for each transition."""
        solution, tables = self.solution, {}
        exposure, time = _exposure(solution), np.asarray(solution.time)[:-1]
        for at, state in enumerate(self.places):
            own = [rates_frame(in_state(self.model, state), of_state(solution, at))]
            for to, moves in zip(self.places, np.swapaxes(solution.transitions[:, at], 0, 1)):  # noqa: B905  # pyright: ignore
                if np.any(moves):
                    rate = moves / np.where(exposure[:, at] > 0, exposure[:, at], np.nan)
                    table = tidy(time, solution.sexes, solution.age, value=rate).dropna()
                    own.append(table.assign(rate=f"to {to}"))
            tables[state] = pd.concat(own)
        return behind("state", tables)

    def components(self, by_age: bool = False) -> pd.DataFrame:
        """As `Fit.components`, behind a `state` column. Net migration includes transitions."""
        return self._accounts.table(by_age, self.latest.sexes, {"state": self.places})

    def _future(
        self, years: int, settings: ForecastSettings | None, history: History | None = None
    ) -> ForecastState:
        with concretely():
            past, whole = self.whole._history, self.whole.model
            return future_of(self._optimum, past, self.latest, years, checked(settings), whole)

    @kept
    def _accounts(self) -> Accounts:
        if not (self._is_human and self._setup.grid.step == 1):
            raise InputError("This needs people up to age 50 or more, fitted in yearly steps.")
        solution, end = self.solution, self.latest.time
        years = max(math.floor(end - self._setup.time + SAME_DATE), 1)
        dates, last = end - np.arange(years, -1.0, -1), slice(-years, None)
        people, unknown = np.array(list(map(self._counted, dates))), len(self.places)
        hazard = np.asarray(solution.deaths) / (_exposure(solution) + TINY)
        fitted = np.sum(solution.births, axis=-1)[last], hazard[last]
        events = np.full((years, unknown, EVENTS), np.nan)
        return Accounts.of(dates, people, np.zeros((years + 1, unknown)), events, *fitted)

    @kept
    def _misfits(self) -> dict[str, str]:
        """For each state and sum, what it is fitted badly in."""
        found = dict.fromkeys(self.places, "")
        labels = {source: self._labels(source) for source in self._fitted}
        for name in dict.fromkeys(labels["population"]) if self.status != "not_finite" else ():
            own = {source: x == name for source, x in labels.items() if name in x}
            tables = {x: self._setup.tables[x].where(rows) for x, rows in own.items()}
            found[name] = " ".join(misfits(tables, {x: self._fitted[x][own[x]] for x in own}))
        return found

    def _summary_rows(self, hidden: tuple[str, ...] = ()) -> list[tuple[str, str, str]]:
        return Estimates._summary_rows(self, hidden)

    def _labels(self, source: str) -> np.ndarray:
        names = np.array(self.places)
        sums, row = np.unique(self._setup.members[source] > 0, axis=0, return_inverse=True)  # pyright: ignore[reportOptionalSubscript]
        return np.array(["total" if x.all() else " + ".join(names[x]) for x in sums], object)[row]

    def _counted(self, date: float) -> np.ndarray:
        """The fitted people, raked to any counts of that date. The widest sums are met last."""
        setup, people = self._setup, np.maximum(self._optimum.people_at(date), TINY)
        rows, members = setup.tables["population"], setup.members["population"] > 0  # pyright: ignore[reportOptionalSubscript]
        is_then = np.abs(rows.year - date) < SAME_DATE
        for own in _RAKINGS * sorted(np.unique(members[is_then], axis=0), key=sum):
            counts: Rows = rows.where(is_then & (members == own).all(axis=1))
            summed = people[own].sum(axis=0) + TINY
            people[own] *= rake(summed, counts, setup.grid) / summed
        return people

    def _population(self, people: Any, date: float) -> Population:
        grid = self._setup.grid
        return Population(people, date, grid.width, grid.sexes, states=self.places)


def _exposure(solution: Solution) -> np.ndarray:
    people = np.asarray(solution.population)
    return (people[:-1] + people[1:]) / 2 * float(solution.time[1] - solution.time[0])


def _pooled(model: Model, solution: Solution) -> Model:
    """Tables of all states' events over their exposure, for the rates that `model` has."""
    exposure, sexes = _exposure(solution).sum(axis=1) + ROUNDING, solution.sexes

    def table(events: Any, at_risk: np.ndarray = exposure) -> Any:
        rates = np.swapaxes(np.sum(events, axis=1) / at_risk, 0, 1)
        laws = [SignedTable(x, solution.age, year=np.asarray(solution.time)[:-1]) for x in rates]
        return BySex(*laws) if len(laws) == 2 else laws[0]

    women = exposure[:, :1] / (1 + float(model.sex_ratio) * (sexes == ("total",)))
    moves = any(getattr(model, rate) is not None for rate in MOVES)
    return replace(
        model,
        **dict.fromkeys([*MOVES, "transitions", "newborns"])
        | {"migration_rate": table(solution.net_migration) if moves else None},
        mortality=model.mortality and table(solution.deaths),
        fertility=model.fertility and table(solution.births_by_mother[:, :, None], women),
    )
