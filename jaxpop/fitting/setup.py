"""From a model and data to the problem that the optimiser sees."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop.checks.counts import require_one_unit
from jaxpop.checks.flows import checked_flows
from jaxpop.data.dataset import ESTIMATES, SOURCES, Data
from jaxpop.errors import InputError
from jaxpop.events.basis import Adjusted, adjusted
from jaxpop.events.record import RATES as EXCEPTIONAL
from jaxpop.events.record import Event, during, notes_on
from jaxpop.events.special import Special
from jaxpop.fitting.base_population import BasePopulation
from jaxpop.fitting.default.model import notes_on_priors
from jaxpop.fitting.external.estimates import rate_estimates
from jaxpop.fitting.external.migration import MigrationPrior
from jaxpop.fitting.external.sex_gap import SteadySexGap
from jaxpop.fitting.external.vital_rates import VitalPrior
from jaxpop.fitting.objective.problem import Problem, describe_priors
from jaxpop.fitting.starting_values import with_starting_values
from jaxpop.observation.census import CensusErrors, graduated
from jaxpop.observation.heaping import heaping_by_date, notes_on_heaping
from jaxpop.observation.likelihoods import Family
from jaxpop.observation.operators import Operator, observable
from jaxpop.observation.own import Observation
from jaxpop.observation.periods import year_begins
from jaxpop.observation.rows import SAME_DATE, Rows, comparable, is_sparse, sexes_in, span_of
from jaxpop.observation.ungrouping import (
    data_grid,
    is_human,
    membership,
    observed_alone,
    regroup,
    ungrouped,
)
from jaxpop.rates.births import CrudeRate
from jaxpop.rates.law import Penalty, as_floats, ends_with_data
from jaxpop.rates.model import RATES, Model
from jaxpop.rates.mortality.shocks import takes_shocks, with_shocks
from jaxpop.rates.parameters import Transform, leaves, require_set
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution
from jaxpop.solvers.solve import integrate
from jaxpop.solvers.states import in_state, of_state, states_named

# Parameters × steps × cells, which is about half of the Jacobian; and parameters alone.
_MOST_WORK, _MOST_PARAMETERS = 110_000_000, 5000
# Without deaths only the priors part mortality from migration, and exact counts would outvote them.
# The second is for counts with errors of age, and for yearly ones, which repeat their errors.
_LEAST_ERROR, _LEAST_ROUGH_ERROR = 0.001, 0.01


class Parameters(Model):
    """A model with all else that a fit estimates or knows.

    Attributes:
        start: the first population.
        census: the errors of the counts, or None if they have only noise.
        external: knowledge from beyond the counts, as in `jaxpop.fitting.external`.
        observations: the user's own by name, with any parameters that they have.
    """

    start: Any = None
    sex_ratio_prior: bool = eqx.field(static=True, default=False)
    census: Any = None
    external: tuple[Any, ...] = ()
    observations: dict[str, Observation] = eqx.field(default_factory=dict)

    @classmethod
    def of(cls, model: Model, **others: Any) -> "Parameters":
        return cls(**_rates(model), **others)

    def with_model(self, model: Model) -> "Parameters":
        return replace(self, **_rates(model))

    @property
    def model(self) -> Model:
        return Model(**_rates(self))

    @property
    def replaced_penalties(self) -> tuple[str, ...]:
        return tuple(name for source in self.external for name in source.replaces)

    def penalties(self) -> Mapping[str, Penalty]:
        found = {}
        if self.sex_ratio_prior:
            found["sex_ratio"] = Penalty(jnp.log(self.sex_ratio / 1.05), 0.02, adaptive=False)
        for source in self.external:
            found |= source.penalties_on(self)
        return found


class Predictor(eqx.Module):
    """Solves from the first date and observes the solution as each source does."""

    time: Array
    operators: tuple[Operator, ...]
    sources: tuple[str, ...] = eqx.field(static=True)
    grid: Grid = eqx.field(static=True)
    steps: int = eqx.field(static=True)
    states: tuple[str, ...] = eqx.field(static=True, default=())
    members: Mapping[str, Any] | None = None

    def solve(self, parameters: Parameters) -> Solution:
        start = parameters.start.people, self.time
        return integrate(parameters, *start, self.grid, self.steps, states=self.states)

    def __call__(self, parameters: Parameters) -> tuple[Array, ...]:
        solution, errors, predicted = self.solve(parameters), {}, []
        if parameters.census is not None:
            errors["population"] = parameters.census.factors(self.grid)

        def observed(source: str, operator: Operator, model: Model, solution: Solution) -> Array:
            values = observable(source, model, solution)
            if operator.parts is not None:
                values = operator.parts(values, source, model, solution, self.grid)
            return operator(values, errors.get(source))

        each = [(in_state(parameters, x), of_state(solution, n)) for n, x in enumerate(self.states)]
        for source, operator in zip(self.sources, self.operators, strict=True):
            if self.members is None:
                predicted.append(observed(source, operator, parameters, solution))
            else:
                by_state = jnp.stack([observed(source, operator, *own) for own in each], axis=1)
                predicted.append((self.members[source] * by_state).sum(axis=1))
        own = sorted(parameters.observations.items())
        return (*predicted, *(one._predict(solution, name) for name, one in own))


@eqx.filter_jit
def true_counts(problem: Problem, parameters: Parameters, source: int | None = 0) -> Any:
    """The fitted population in the rows of its table, with no errors of a census; or all tables."""
    predicted = problem.predict(replace(parameters, census=None))
    return predicted if source is None else predicted[source]


class Setup(NamedTuple):
    """A fit, ready to run. `parameters.start` is at `time`, on `grid`."""

    parameters: Parameters
    grid: Grid
    time: float
    tables: dict[str, Rows]
    likelihood: str
    freeze: tuple[str, ...]
    start_is_data: bool
    """Whether the start was copied from the first counts, which then say nothing more."""
    warnings: tuple[str, ...] = ()
    """On the rows that the other tables contradict, and that `tables` leave out."""
    events: tuple[Event, ...] = ()
    special: Special | None = None
    given: Mapping[str, np.ndarray] | None = None
    """The values as counted, where `tables` are on another basis or lack the `special` people."""
    states: tuple[str, ...] = ()
    members: Mapping[str, np.ndarray] | None = None
    """For each row of `tables`, 1 for the `states` that it adds up."""

    @property
    def is_human(self) -> bool:
        model = self.parameters
        return model.growth is None and model.ageing_speed == 1 and is_human(self.grid)

    def problem(self) -> Problem:
        last = self.tables["population"].year.max()
        steps = max(math.ceil((last - self.time) / self.grid.step - SAME_DATE), 1)
        transform = Transform.of(self.parameters, self.freeze)
        work = transform.size * steps * len(self.grid.sexes) * self.grid.cells
        work *= max(len(self.states), 1)
        if work > _MOST_WORK or transform.size > _MOST_PARAMETERS:
            raise InputError(
                f"A fit of {transform.size:,} parameters over {steps:,} steps, from {self.time:g} "
                f"to {last:g}, would not fit in memory. Choose fewer years or a longer step."
            )
        operators = [
            Operator.of(rows, self._grid_of(source), self.time, steps)
            for source, rows in self.tables.items()
        ]
        sources, own = tuple(self.tables), sorted(self.parameters.observations.items())
        observed = [as_floats(rows.value) for rows in self.tables.values()]
        weights = [as_floats(self._informative(source)) for source in sources]
        families = [Family.of(self.likelihood, source) for source in sources]
        axes = sources, self.grid, steps, self.states, self.members
        return Problem(
            parameters=self.parameters,
            predict=Predictor(as_floats(self.time), tuple(operators), *axes),
            observed=(*observed, *(one.values.ravel() for _, one in own)),
            weights=(*weights, *(one.weights.ravel() for _, one in own)),
            transform=transform,
            families=(*families, *(one._family(name) for name, one in own)),
            priors=describe_priors(self.parameters),
            least_error=self._least_error(),
        )

    def row_order(self) -> np.ndarray:
        """All rows by sex and cohort. A cohort owes nothing to the rates that it never meets."""
        tables = self.tables.items()
        born = np.concatenate([rows.year - rows.age * (name != "births") for name, rows in tables])
        is_male = np.concatenate([rows.sex == "male" for _, rows in tables])
        return np.append(np.lexsort((born, is_male)), len(born) + np.arange(self.own_rows))

    @property
    def own_rows(self) -> int:
        """The values of the user's observations, which follow the rows of `tables`."""
        return sum(one.values.size for one in self.parameters.observations.values())

    def special_at(self, dates: np.ndarray, grid: Grid) -> np.ndarray | None:
        """The special people at these dates, in the cells of `grid`."""
        if self.special is None:
            return None
        own = Grid(grid.sexes, self.special.people.shape[-1], 1.0, 1.0)
        return np.array([regroup(people, own, grid) for people in self.special.at(dates)])

    def shares(self, rows: np.ndarray) -> np.ndarray:
        """The share of each cell of the population that each of these rows of its table counts."""
        shares = membership(self.tables["population"].where(rows), self.grid)
        if self.members is None:
            return shares
        return (self.members["population"][rows, :, None] * shares[:, None]).reshape(
            len(shares), -1
        )

    def _least_error(self) -> float:
        if self.parameters.census is not None:
            return _LEAST_ROUGH_ERROR
        if "deaths" in self.tables:
            return 0.0
        is_learned = any(isinstance(one, VitalPrior) for one in self.parameters.external)
        is_rough = is_learned and not is_sparse(self.tables["population"])
        return _LEAST_ROUGH_ERROR if is_rough else _LEAST_ERROR

    def _grid_of(self, source: str) -> Grid:
        if source == "births" and self.parameters.fertility is not None:
            return self.grid._replace(sexes=("female", "male"))
        return self.grid

    def _informative(self, source: str) -> np.ndarray:
        rows = self.tables[source]
        keep = np.ones(rows.size, dtype=bool)
        if source == "population" and self.start_is_data:
            first = np.abs(rows.year - self.time) < SAME_DATE
            estimated = list(self.parameters.start.cells)
            keep[first] = self.shares(first)[:, estimated].any(axis=1)
        return keep


def prepare(
    model: Model,
    data: Data,
    *,
    likelihood: str = "quasi-poisson",
    freeze: Iterable[str] = (),
    start: Population | Literal["estimate"] | None = None,
    step: float | None = None,
    census: bool = False,
    observations: Mapping[str, Observation] | None = None,
    has_states: bool = False,
) -> tuple[Setup, list[str]]:
    """Choose the grid, the start and the starting values. Also returns notes for the user."""
    if not (start is None or isinstance(start, Population) or start == "estimate"):
        raise InputError(f"start is a Population, 'estimate' or None; got {start!r}.")
    if step is not None and not step > 0:
        raise InputError(f"step must be positive; got {step:g}.")
    for name, one in (observations or {}).items():
        if not isinstance(one, Observation) or name in (*SOURCES, *ESTIMATES):
            raise InputError(f"{name!r} must be an Observation, with a name that no table has.")
        require_set(one)
    if not has_states and (named := states_named(model) or getattr(start, "states", ())):
        raise InputError(f'A model with states, such as "{named[0]}", is for fit alone.')
    given = start if isinstance(start, Population) else None
    sexes = given.sexes if given else sexes_in(Rows.of(data.population))
    time = given.time if given else span_of(data)[0]
    tables, notes = comparable(data, model, sexes, time)
    if "population" not in tables or tables["population"].year.max() < time + SAME_DATE:
        raise InputError(f"The data have no population after the start, {time:g}, to fit.")

    if step is not None and step > (span := tables["population"].year.max() - time) + SAME_DATE:
        raise InputError(f"step = {step:g} is longer than the data, {span:g} years.")

    penalised = bool(describe_priors(model))
    by_size = model.growth is not None
    human = False if by_size else penalised or None
    coarse = data_grid(tables["population"], tables.values(), sexes, human=human)
    if census and not (is_human(coarse) and model.ageing_speed == 1 and not by_size):
        raise InputError("Errors of a census are those of people, counted by age up to 50 or more.")
    doubts, counted, basis = [], tables, Adjusted(tables)
    if is_human(coarse) and model.ageing_speed == 1 and not (by_size or has_states):
        require_one_unit(tables["population"])
        counted, doubts = checked_flows(tables)
        model, basis = _with_events(model, data, counted, coarse, census, notes)
    elif data.events is not None or data.special is not None:
        raise InputError("Events and special populations need people, by age up to 50 or more.")
    tables, first = basis.tables, basis.tables["population"].at(time)
    people = given or _first_population(first, coarse, by_size, census)
    if step is not None:
        people = regridded(people, step * model.ageing_speed, extend=given is None)
    grid = Grid(sexes, people.counts.shape[1], people.width, people.width / model.ageing_speed)

    cells = np.zeros(0, dtype=int)
    if start == "estimate" or (start is None and census):
        cells = np.arange(people.counts.size)
    elif start is None and penalised and grid.width >= coarse.width and not _is_aligned(tables):
        cells = np.flatnonzero(~observed_alone(first, grid))
    beginning = BasePopulation(
        people.counts, np.zeros(len(cells)), tuple(cells.tolist()), start is None, census
    )

    population, vital = tables["population"], None
    external: list[Any] = [MigrationPrior.of(model, population, sexes)]
    if model.ageing_speed == 1 and not by_size:
        rough = census or any(one.is_clear for one in heaping_by_date(population))
        known = any(x is not None for x in (data.deaths, data.mortality, data.life_expectancy))
        vital = VitalPrior.of(
            model, population, sexes, births="births" in tables, deaths=known, census=rough
        )
        external.append(vital)
    model = model if vital is None else vital.started(model)
    external += rate_estimates(data, model, sexes, (time, population.year.max()), notes)
    errors = CensusErrors.none(len(np.unique(population.year)), len(sexes)) if census else None

    model = with_starting_values(model, tables, coarse)
    require_set(model)
    if is_human(coarse) and not by_size:
        deaths, end = tables.get("deaths"), population.year.max()
        external.append(SteadySexGap.of(model, deaths, sexes, time, end))
    freeze = ((freeze,) if isinstance(freeze, str) else tuple(freeze)) + _idle(model, sexes)
    estimates_ratio = _sees_sex_ratio(model, tables, sexes, penalised)
    parameters = Parameters.of(
        model,
        start=beginning,
        sex_ratio_prior=estimates_ratio and penalised,
        census=errors,
        external=tuple(source for source in external if source is not None),
        observations=dict(observations or {}),
    )
    freeze += () if estimates_ratio else ("sex_ratio",)
    setup = Setup(parameters, grid, time, tables, likelihood, freeze, given is None, tuple(doubts))
    changed = {name: rows.value for name, rows in counted.items() if rows is not tables[name]}
    setup = setup._replace(events=basis.events, special=basis.special, given=changed)
    notes += [] if census or by_size else notes_on_heaping(population)
    return setup, notes + notes_on_priors(parameters, tables)


def _with_events(
    model: Model, data: Data, tables: dict[str, Rows], grid: Grid, census: bool, notes: list[str]
) -> tuple[Model, Adjusted]:
    """Events are looked for in the rates whose laws can keep them out of their future."""
    moves = model.migration_rate, model.migration, model.immigration, model.emigration
    can = {
        "mortality": any(map(takes_shocks, jax.tree.leaves(model.mortality, is_leaf=takes_shocks))),
        "fertility": ends_with_data(model.fertility),
        "migration": any(map(ends_with_data, moves)),
    }
    can["interpolation"] = can["migration"]
    detect = {kind for kind in EXCEPTIONAL if can[kind] and not census}
    detect |= {"rebase"} if "migration" in detect else set()
    basis = adjusted(tables, data, single_ages(grid), detect, notes)
    for rate in {one.event for one in basis.events if not can.get(one.event, True)}:
        notes.append(f"The exceptional {rate} is not used: its law has no term for single years.")
    events = tuple(one for one in basis.events if can.get(one.event, True))
    notes += notes_on(events)
    dates, begins = (
        tables["population"].year,
        year_begins(tables.get("deaths", tables["population"])),
    )
    years = begins + np.arange(
        math.floor(dates.min() - begins + SAME_DATE), dates.max() - begins - SAME_DATE
    )
    mortality = with_shocks(model.mortality, years[during(events, "mortality", years, years + 1)])
    return replace(model, mortality=mortality), basis._replace(events=events)


def single_ages(grid: Grid) -> Grid:
    return Grid(grid.sexes, math.ceil((grid.cells - 1) * grid.width - SAME_DATE) + 1, 1.0, 1.0)


def _is_aligned(tables: Mapping[str, Rows]) -> bool:
    """Whether each group of the first counts grows into a whole group, so its detail is unseen."""
    rows = tables["population"]
    edges = np.concatenate([rows.age, rows.year - rows.year.min()])
    width = np.median(rows.age_end - rows.age)
    is_whole = np.isfinite(width) and np.allclose(edges / width, np.round(edges / width), atol=0.05)
    return bool(is_whole and width > 1 and is_sparse(rows) and len(tables) == 1)


def _rates(model: Model) -> dict[str, Any]:
    return {field.name: getattr(model, field.name) for field in fields(Model)}


def _first_population(first: Rows, grid: Grid, by_size: bool, census: bool) -> Population:
    """People older than the oldest group are likely to exist; larger than the largest, not."""
    counts = graduated(first, grid) if census else ungrouped(first, grid)
    if by_size:
        counts = counts * ((grid.ages() > first.age.min()) & (grid.ages() < first.age_end.max()))
    return Population(counts, first.year[0], grid.width, grid.sexes)


def regridded(people: Population, width: float, *, extend: bool) -> Population:
    """Cells of another width. Empty cells on top keep the open age as high as the data's."""
    open_age = people.age[-1]
    if extend and not math.isclose(open_age / width, round(open_age / width)):
        counts = jnp.pad(people.counts, ((0, 0), (0, math.ceil(width / people.width))))
        people = Population(counts, people.time, people.width, people.sexes)
    return people.regrid(width)


def _idle(model: Model, sexes: tuple[str, ...]) -> tuple[str, ...]:
    """The laws for a sex that this population does not have."""
    absent = {"female": "male", "male": "female"}.get(sexes[0]) if len(sexes) == 1 else None
    laws = {name: getattr(model, name) for name in RATES}
    return tuple(
        leaf.name
        for leaf in leaves(laws)
        if leaf.role != "given" and absent in leaf.name.split(".")
    )


def _sees_sex_ratio(
    model: Model, tables: Mapping[str, Rows], sexes: tuple[str, ...], penalised: bool
) -> bool:
    if len(sexes) == 1 or (model.fertility is None and not isinstance(model.births, CrudeRate)):
        return False
    return penalised or ("births" in tables and "male" in tables["births"].sex)
