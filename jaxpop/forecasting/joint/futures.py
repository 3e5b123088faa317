"""The futures of places or states as arrays, from which each `Forecast` is made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpop._numerics import TINY
from jaxpop._runtime.batching import in_threads
from jaxpop._runtime.compiler import FAST_RUN, jit_with_options
from jaxpop._runtime.memory import release_memory
from jaxpop.demography.by_year import of_population
from jaxpop.fitting.joint.result import JointFit
from jaxpop.fitting.result import optimum
from jaxpop.forecasting.joint.store import Store
from jaxpop.forecasting.paths import Imposed, Path, at_risk, each_draw, random_path
from jaxpop.forecasting.result import Forecast, Part
from jaxpop.forecasting.scenarios import Scenario
from jaxpop.forecasting.scenarios.scenario import named_places, narrowed
from jaxpop.forecasting.targets.housing import INDICATORS
from jaxpop.forecasting.targets.impose import AssumedMortality
from jaxpop.forecasting.targets.tables import Assumed
from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import membership
from jaxpop.processes.settings import ForecastSettings
from jaxpop.processes.state import Future
from jaxpop.rates.places import Deviations, PlacesModel
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Flows, Solution

_COUNTED = ("births", "deaths", "net_migration", "control_migration", *INDICATORS)
# Places are added up in this many parts, whatever the cores, so that the rounding is the same.
_SHARES = 4
# So many draws are added to the central future at a time.
_IN_CACHE = 8
# Beyond so many numbers, which take 20 GB, draws are kept in the age groups of the data.
_MOST_BY_CELL = 5e9
_COARSE = (
    "So many draws are kept in the age groups of the counts. Within a group, each draw has the "
    "central forecast's pattern by single age."
)


@dataclass(frozen=True, eq=False)
class Futures:
    """The central future and the draws of every place.

    Attributes:
        central: the `indicators` of the central future.
        store: each draw less the central future: the people by cell, and then the `indicators`.
        kept_as: the column of the store for each cell, if cells share one.
        solution: the central one, through the year after the last date.
    """

    fit: Any
    time: Float[np.ndarray, " year"]
    central: Float[np.ndarray, "place year indicator"]
    indicators: tuple[str, ...]
    store: Store
    kept_as: Int[np.ndarray, " cell"] | None
    start: Population
    model: PlacesModel
    solution: Solution
    seed: int
    scenario: Scenario | None
    settings: ForecastSettings | None
    notes: tuple[str, ...]
    _assumed: Assumed
    _mortality: AssumedMortality | None

    @classmethod
    def of(
        cls,
        fit: Any,
        state: Any,
        imposed: Imposed,
        central: Path,
        draws: int,
        progress: Callable[[int], None],
        **fields: Any,
    ) -> "Futures":
        names, kept_as = tuple(sorted(central.indicators)), None
        (years, places), cells = central.people.shape[:2], central.people[0, 0].size
        if places * years * (cells + len(names)) * draws > _MOST_BY_CELL:
            kept_as = _in_groups(fit)
        if kept_as is not None:
            fields["notes"] = (*fields["notes"], _COARSE)
        sums = None if kept_as is None else np.eye(kept_as[-1] + 1)[kept_as]
        store = Store(places, draws, years, (cells if sums is None else len(sums.T)) + len(names))
        options = {"draws": draws, "seed": fields["seed"], "width": 1}
        state = state.with_noise(fields["seed"]) if draws else state
        shared = imposed, _summed(central, sums), sums
        for done, (gap,) in enumerate(each_draw(_gap, state, *shared, **options)):
            store.write(done, gap)
            progress(done + 1)
        values = np.stack([central.indicators[name].T for name in names], axis=2)
        release_memory()
        return cls(fit, central=values, indicators=names, store=store, kept_as=kept_as, **fields)

    def _add(self, place: int, people: np.ndarray, weights: np.ndarray) -> tuple:
        """Add its cells to `people`, in the central future and then in each draw.

        It gives the indicators likewise, and the place's own people times `weights`.
        """
        gaps, cells = self.store.read(place), people.shape[-1]
        central = self.solution.population[:-1, place].reshape(-1, cells)
        values = np.tile(self.central[place], (len(people), 1, 1))
        values[1:] += gaps[..., -len(self.indicators) :]
        weighted, shares = np.empty((*people.shape[:2], weights.shape[1])), 1.0
        columns: Any = slice(cells)
        if self.kept_as is not None:
            columns = self.kept_as
            firsts = np.flatnonzero(np.diff(columns, prepend=-1))
            whole = np.add.reduceat(central, firsts, axis=1)[:, columns]
            alike = 0 * whole + 1 / np.bincount(columns)[columns]
            shares = np.divide(central, whole, out=alike, where=whole != 0)
        people[0] += central
        weighted[0] = central @ weights
        for first in range(0, len(gaps), _IN_CACHE):
            own = gaps[first : first + _IN_CACHE, :, columns].astype(float, order="C")
            if self.kept_as is not None:
                own *= shares
            own += central
            own[own < 0] = 0
            people[1:][first : first + _IN_CACHE] += own
            weighted[1:][first : first + _IN_CACHE] = own @ weights
        return values, weighted

    def _sum(self, members: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The people by cell and the indicators. Rates are means, weighted by those at risk."""
        rates = [at for at, x in enumerate(self.indicators) if x not in _COUNTED]
        rates, cells = rates * (len(members) > 1), self.start.counts.size // len(self.central)
        weights = np.array([at_risk(self.indicators[at], self.solution) for at in rates])
        weights = weights.reshape(len(rates), cells).T

        def added(some: np.ndarray) -> tuple[np.ndarray, Any]:
            people, sums = np.zeros((self.store.shape[0] + 1, len(self.time), cells)), 0.0
            for place in some:
                values, exposed = self._add(place, people, weights)
                values[..., rates] *= exposed + TINY
                sums += values
            return people, sums

        if len(members) == 1:
            return added(np.array(members))
        shares = np.array_split(members, min(len(members), _SHARES))
        people, values = (reduce(np.add, x) for x in zip(*in_threads(added, shares), strict=True))
        values[..., rates] /= people @ weights + TINY * len(members)
        return people, values

    def forecast(self, members: Sequence[int], name: str, scenario: Scenario | None) -> Forecast:
        """The sum of these places."""
        grid, members = optimum(self.fit.whole).setup.grid, list(members)
        people, values = self._sum(members)
        people = people.reshape(*people.shape[:2], len(grid.sexes), -1)
        chosen = np.isin(np.arange(len(self.fit.places)), members)
        flows = (_of_places(getattr(self.solution, name)[:-1], chosen) for name in Flows._fields)
        columns: list[Any] = [self.time, people[0], people[0].sum((1, 2)), *flows, 1.0, grid.sexes]
        solution = Solution(*columns)
        if len(people) == len(members) == 1:
            found = {name: x[members] for name, x in self._central_indicators.items()}
        else:
            found = _of_people(people)
        found |= dict(zip(self.indicators, np.moveaxis(values, 2, 0), strict=True))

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
            # A view would keep all of the draws for as long as a report keeps the central path.
            _indicators={name: values[0].copy() for name, values in found.items()},
            _groups=_groups_of(self.fit),
            _shares=self._shares,
            _precision=np.float32,
            _fit=self.fit.whole,
            _settings=self.settings,
            _place=self._part(members, name),
            _assumed=self._assumed,
            _mortality=self._mortality,
            _past=self.fit._accounts.summed(members),
        )

    @cached_property
    def _central_indicators(self) -> dict[str, np.ndarray]:
        people = np.asarray(self.solution.population[:-1]).swapaxes(0, 1)
        return _of_people(people)

    @cached_property
    def _shares(self) -> np.ndarray:
        return membership(_groups_of(self.fit), optimum(self.fit.whole).setup.grid)

    @cached_property
    def _levels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By place and sex: mortality over the total's, its error, and the deaths due at 1."""
        factors = np.exp(self.model.places.mortality)
        errors = Deviations.of(self.fit._evidence.pooled.error, len(self.start.sexes)).mortality
        due = (self.solution.population[0] * self.fit._changes.hazard[-1]).sum(axis=2) + TINY
        return factors / np.average(factors, 0, due), np.asarray(errors), due

    def _part(self, members: list[int], name: str) -> Part:
        """Places that the scenario and the assumptions treat alike make one class."""
        names, people, axis = self.fit.places, self.solution.population[:-1], self.fit._axis
        if self.start.states:  # Their mortality does not follow from the total's.
            none: Any = np.zeros(0)
            return Part(
                name, none, None, (), none, none, none, tuple(names[x] for x in members), axis
            )
        factors, errors, due = self._levels
        named, classes = named_places(self.scenario, names), {}
        for at in members:
            has_own = self._mortality is not None and self._mortality.names(names[at])
            classes.setdefault(
                (has_own * (at + 1), *(names[at] in own for _, own in named)), []
            ).append(at)
        weights = due[members] / due[members].sum(axis=0)
        error = np.linalg.norm(weights * errors[members], axis=0)
        local = Scenario([change for change, _ in named])
        return Part(
            name,
            error * (len(members) < len(names)),
            narrowed(self.scenario, None, names),
            tuple(narrowed(local, names[own[0]], names) for own in classes.values()),
            np.array([np.average(factors[own], 0, due[own]) for own in classes.values()]),
            np.array([people[:, own].sum(axis=1) + TINY for own in classes.values()]),
            np.array([own[0] for own in classes.values()]),
            tuple(names[at] for at in members),
            axis,
        )


def _of_people(people: Float[np.ndarray, "path year sex cell"]) -> dict[str, Any]:
    by_age = reduce(np.add, np.split(people, people.shape[2], axis=2))
    total = by_age[:, :, 0] @ np.ones(people.shape[-1])
    stocks: list[Any] = [None, by_age, total, *[None] * len(Flows._fields)]
    each = Solution(*stocks, width=1.0, sexes=("total",))
    return jax.device_get(jit_with_options(of_population, FAST_RUN)(each, True))


def _groups_of(fit: Any) -> Rows:
    if isinstance(fit, JointFit):
        return fit._panel.groups
    return optimum(fit.whole).setup.tables["population"].at(fit.latest.time)


def _in_groups(fit: Any) -> np.ndarray | None:
    """A number for each cell, which those of one sex and group share."""
    grid = optimum(fit.whole).setup.grid
    starts = np.tile(np.isin(np.arange(grid.cells), [0, *_groups_of(fit).age]), len(grid.sexes))
    return None if starts.all() else np.cumsum(starts) - 1


def _of_places(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Their sum along the second axis, without a copy of them all."""
    if np.count_nonzero(chosen) == 1:
        return values[:, chosen.argmax()]
    return values.sum(axis=1, where=chosen.reshape(-1, *[1] * (values.ndim - 2)))


def _records(path: Path) -> Float[Any, "place year value"]:
    """The people at the start of each year, and then its indicators in the order of their names."""
    values = [path.indicators[name].T[..., None] for name in sorted(path.indicators)]
    people = path.people.reshape(*path.people.shape[:2], -1).swapaxes(0, 1)
    return jnp.concatenate([people, *values], axis=2)


def _gap(innovations: Any, state: Future, imposed: Imposed, central: Path, sums: Any) -> Array:
    """One draw's `_records`, less the central ones. Single precision is ample for that gap."""
    path = _summed(random_path(innovations, state, imposed), sums)
    return _records(jax.tree.map(lambda own, x: (own - x).astype(jnp.float32), path, central))


def _summed(path: Path, sums: Any) -> Path:
    """With any `sums`, which put each cell into its group."""
    people = path.people.reshape(*path.people.shape[:2], -1)
    return Path(path.people if sums is None else people @ sums, path.indicators)
