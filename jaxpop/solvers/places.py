"""One year for many places at once, which exchange people within the step.

Each place takes the step along the characteristics, under the rates of the whole and its own
deviations. Arrays by cohort have the cell in which the cohort ends the year.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.rates.law import BySex, evaluate
from jaxpop.rates.model import Model
from jaxpop.rates.table import SignedTable, Table
from jaxpop.solvers.characteristics import grow_older, step
from jaxpop.solvers.grid import Cohorts, Grid
from jaxpop.solvers.solution import Flows

ByPlace: TypeAlias = Float[Array, "place sex cell"]
Edit: TypeAlias = Callable[[Model, Any], Model]
"""From a place's model, and its row of some array, to the model that it runs under."""

_TINY = 1e-12
# No place gives up more of a cohort in a year, so that its deaths never leave it short.
_MOST_LEAVING = 0.9
_FASTEST = 3.0


class WholeYear(NamedTuple):
    """The rates of all places together in the year from `time`, each constant within a cell.

    `net` is all net migration, per person in each cohort.
    """

    time: Array
    hazard: Cohorts
    fertility: Float[Array, " cell"]
    net: Cohorts
    sex_ratio: Array

    @classmethod
    def of(
        cls, model: Model, grid: Grid, time: Array, before: Cohorts, after: Cohorts
    ) -> "WholeYear":
        """The rates of `model`, with the migration that leads from `before` to `after`."""
        # Just short of the middle, so that a year from 1 July takes the rates of its own label.
        ages, middle = grid.ages(), time + 0.5 - 1e-9
        hazard = evaluate(model.mortality, grid.sexes, ages, middle)
        fertility = evaluate(model.fertility, ("female",), ages, middle)[0]
        year = cls(time, hazard, fertility, jnp.zeros_like(hazard), model.sex_ratio)
        # Newborns have half a year in which to gain. A second pass allows for migrant mothers.
        years = np.append(0.5, np.ones(grid.cells - 1))[None]
        for _ in range(2):
            reached = step(year.model(grid), grid, before, time)[0]
            net = year.net + jnp.log((after + _TINY) / (reached + _TINY)) / years
            year = year._replace(net=jnp.clip(net, -_FASTEST, _FASTEST))
        return year

    def model(self, grid: Grid, mortality: Any = 1.0, fertility: Any = 1.0) -> Model:
        """With factors on mortality, by sex, and on fertility."""
        return Model(
            mortality=_each_sex(Table, self.hazard * jnp.reshape(mortality, (-1, 1)), None),
            fertility=Table(self.fertility * fertility),
            migration_rate=_by_cohort(self.net, grid),
            sex_ratio=self.sex_ratio,
        )


class Moves(NamedTuple):
    """Moves from each place to each other. The flow is leavers × `routes` × `attraction`, rescaled.

    Attributes:
        leaving: the share of each cohort that moves to another place in a year.
        routes: how much each origin, in the rows, favours each destination.
        attraction: how much each destination draws each cohort.
    """

    leaving: ByPlace
    routes: Float[Array, "place place"]
    attraction: ByPlace

    def flows(self, cohorts: ByPlace) -> tuple[ByPlace, ByPlace]:
        """The departures and the arrivals."""
        choice = jnp.tensordot(self.routes, self.attraction, 1)
        leavers = jnp.where(choice > 0, cohorts * self.leaving, 0.0)
        per_route = leavers / jnp.where(choice > 0, choice, 1.0)
        return leavers, self.attraction * jnp.tensordot(self.routes.T, per_route, 1)

    def between(self, cohorts: ByPlace) -> Float[Array, "place place"]:
        """The people of all ages who go from each place to each other."""
        choice = jnp.tensordot(self.routes, self.attraction, 1)
        per_route = cohorts * self.leaving / jnp.where(choice > 0, choice, 1.0)
        return self.routes * jnp.tensordot(per_route, self.attraction, ((1, 2), (1, 2)))


class Deviations(NamedTuple):
    """How each place differs from the whole in one year.

    Attributes:
        mortality: a factor on its death rates.
        fertility: a factor on its birth rates. All are rescaled to keep the whole's.
        net: the log growth of a cohort of the usual size through the pool.
        turnover: the rate at which people leave for the pool and are replaced.
        usual: the place's usual share of each cohort.
        fixed: how far arrivals follow that share, and not the size of the cohort that they join.
    """

    mortality: Float[Array, "place sex"]
    fertility: Float[Array, " place"]
    net: ByPlace
    turnover: ByPlace | float = 0.0
    usual: ByPlace | None = None
    fixed: Any = 0.0


def mid_year(whole: WholeYear, people: ByPlace) -> ByPlace:
    """The cohorts that can move, as large as they are in the middle of the year.

    Newborns and the open group stay out: they are in their cells for only part of a step.
    """
    passing = (whole.hazard + jnp.roll(whole.hazard, 1, axis=1)) / 2
    inside = np.ones(people.shape[-1])
    inside[[0, -1]] = 0
    return jax.vmap(grow_older)(people) * (jnp.exp((whole.net - passing) / 2) * inside[None])[None]


def exchanged(cohorts: ByPlace, own: Deviations, moves: Moves | None) -> ByPlace:
    """Each place's arrivals less its departures. They add up to zero over the places.

    All that `moves` leave unexplained goes through a common pool (van Imhoff and others, 1997).
    """
    departed, arrived = (0.0, 0.0) if moves is None else moves.flows(cohorts)
    staying = jnp.exp(jnp.minimum(own.net, 0) - own.turnover)
    leavers = jnp.clip(
        cohorts * (1 - staying), 0, jnp.maximum(_MOST_LEAVING * cohorts - departed, 0)
    )
    hosts = cohorts
    if own.usual is not None:
        hosts = cohorts + own.fixed * (own.usual * cohorts.sum(axis=0, keepdims=True) - cohorts)
    attraction = hosts * (jnp.exp(own.net) - staying + 1e-9) + _TINY**2
    arrivals = attraction * (leavers.sum(axis=0) / attraction.sum(axis=0))[None]
    return arrivals - leavers + arrived - departed


def models_of(
    whole: WholeYear, own: Deviations, moves: Moves | None, grid: Grid, people: ByPlace
) -> tuple[Callable[..., Model], tuple[Array, ...]]:
    """A function that builds one place's model for the year, and its arguments for every place."""
    mothers = people[:, 0] @ whole.fertility + _TINY
    fertility = own.fertility * mothers.sum() / (mothers @ own.fertility)
    counts = exchanged(mid_year(whole, people), own, moves)

    def model(mortality: Array, fertility: Array, counts: Array, infants: Array) -> Model:
        # What newborns gain reconciles births with infants, so it comes from outside the pool.
        net = whole.net + 2 * infants[:, None] * np.eye(1, grid.cells)
        rates = whole._replace(net=net).model(grid, mortality, fertility)
        return replace(rates, migration=_by_cohort(counts, grid))

    return model, (own.mortality, fertility, counts, own.net[:, :, 0])


def step_places(
    whole: WholeYear, own: Deviations, moves: Moves | None, grid: Grid, people: ByPlace
) -> tuple[ByPlace, Flows]:
    model, rows = models_of(whole, own, moves, grid, people)
    return jax.vmap(lambda row, one: step(model(*row), grid, one, whole.time))(rows, people)


def _by_cohort(values: Cohorts, grid: Grid) -> Any:
    return _each_sex(SignedTable, values, np.maximum(np.arange(grid.cells) - 0.5, 0))


def _each_sex(kind: type[Table], values: Cohorts, ages: np.ndarray | None) -> Any:
    tables = [kind(row, ages) for row in values]
    return BySex(*tables) if len(tables) == 2 else tables[0]
