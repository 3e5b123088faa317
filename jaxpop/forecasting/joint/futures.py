"""The futures of a joint fit as arrays, from which any place's or group's `Forecast` is made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxpop._runtime.compiler import jit_with_options
from jaxpop.demography.by_year import of_population
from jaxpop.fitting.joint.result import JointFit, inside_of
from jaxpop.fitting.result import optimum
from jaxpop.forecasting.joint.store import Store
from jaxpop.forecasting.result import Forecast
from jaxpop.forecasting.scenarios import Scenario
from jaxpop.observation.ungrouping import membership
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Flows, Solution

_COUNTED = ("births", "deaths", "net_migration", "control_migration")


@dataclass(frozen=True, eq=False)
class Futures:
    """The central future and the draws of every place.

    Attributes:
        central: the people by cell, and then the `indicators`.
        store: each draw less `central`.
        flows: the central events of each year, by year and place.
        moves: the central moves from each place to each other, if moves were counted.
    """

    fit: JointFit
    time: Float[np.ndarray, " year"]
    central: Float[np.ndarray, "place year value"]
    indicators: tuple[str, ...]
    flows: Flows
    store: Store
    moves: Float[np.ndarray, "year place place"] | None
    seed: int
    scenario: Scenario | None
    settings: Any
    notes: tuple[str, ...]

    def values(self, place: int) -> Float[np.ndarray, "1+draw year value"]:
        """The central future, and then each draw."""
        values = np.zeros((self.store.shape[0] + 1, *self.central.shape[1:]))
        values[1:] = self.store.read(place)
        values += self.central[place]
        people = values[..., : -len(self.indicators)]
        np.maximum(people, 0, out=people)
        return values

    def _at_risk(self, indicator: str) -> Float[np.ndarray, " sex*cell"]:
        """The weight of a person: women by their fertility, and a sex for its own life table."""
        grid = optimum(self.fit.whole).setup.grid
        weights = np.ones((len(grid.sexes), grid.cells))
        if indicator == "total_fertility":
            mothers = self.central[:, 0, : grid.cells].sum(axis=0)
            weights[0] = self.flows.births_by_mother[0].sum(axis=0) / (mothers + 1e-100)
            weights[1:] = 0
        elif (sex := indicator.removeprefix("life_expectancy_")) in grid.sexes:
            weights[1 - grid.sexes.index(sex)] = 0
        return weights.ravel()

    def forecast(self, members: Sequence[int], name: str, scenario: Scenario | None) -> Forecast:
        """The sum of these places. Its rates are their means, weighted by those at risk."""
        panel, evidence, _ = inside_of(self.fit)
        grid, whole, cells = (
            optimum(self.fit.whole).setup.grid,
            self.fit.whole,
            -len(self.indicators),
        )
        averaged = cells + np.flatnonzero([name not in _COUNTED for name in self.indicators])
        at_risk = np.column_stack([self._at_risk(self.indicators[at]) for at in averaged])
        total: Any = 0.0
        for place in members:
            values = self.values(place)
            values[..., averaged] *= values[..., :cells] @ at_risk + 1e-100
            total += values
        total[..., averaged] /= total[..., :cells] @ at_risk + 1e-100 * len(members)
        people = total[..., :cells].reshape(*total.shape[:2], len(grid.sexes), -1)
        flows = (values[:-1, list(members)].sum(axis=1) for values in self.flows)
        columns: list[Any] = [self.time, people[0], people[0].sum((1, 2)), *flows, 1.0, grid.sexes]
        solution = Solution(*columns)
        each = replace(solution, population=people, total=people.sum(axis=(2, 3)))
        found = jax.device_get(jit_with_options(of_population)(each, True))
        found |= dict(zip(self.indicators, np.moveaxis(total[..., cells:], 2, 0), strict=True))

        weights = evidence.people[list(members)].sum(axis=(1, 2))
        pooled, weights = evidence.pooled, weights / weights.sum()
        level, error = (
            weights @ x[list(members)] for x in (pooled.mortality, pooled.mortality_error)
        )
        return Forecast(
            time=self.time,
            draws=people[1:],
            indicator_draws={n: x[1:] for n, x in found.items()} if len(people) > 1 else {},
            seed=self.seed,
            start=Population(people[0, 0], float(self.time[0]), 1.0, grid.sexes),
            model=None,
            solution=jax.device_put(solution),
            scenario=scenario,
            notes=self.notes,
            _central=people[0],
            _indicators={name: values[0] for name, values in found.items()},
            _groups=panel.groups,
            _shares=membership(panel.groups, grid),
            _fit=whole,
            _settings=self.settings,
            _place=(
                name,
                level,
                error * np.linalg.norm(weights) * (len(members) < len(panel.names)),
            ),
        )
