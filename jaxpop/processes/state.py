"""Everything that a forecast takes from a fit, as one pytree."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpop._numerics import NEGLIGIBLE
from jaxpop.processes.extrapolation import Extrapolation
from jaxpop.processes.random.deviations import RateProcesses
from jaxpop.processes.random.innovations import Innovations, draw_innovations
from jaxpop.processes.random.stochasticity import DemographicStochasticity
from jaxpop.processes.series import EXTRA_YEARS, series_width, with_future
from jaxpop.processes.tables import Calendar
from jaxpop.rates.model import Model
from jaxpop.rates.parameters import Transform
from jaxpop.solvers.grid import Cohorts, Grid
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution
from jaxpop.solvers.solve import integrate

Adjust: TypeAlias = Callable[[Solution, Array], tuple[Solution, Any]]
"""From a year and its number to the year as it is to stand, and anything else to be kept."""


class Future(eqx.Module):
    """The start of a forecast, for the years of `calendar`. It is one population's or many places'.

    Only shapes are static, so states of one shape share their compiled code, whatever the place
    or the date.

    Attributes:
        special: those at each date who are held apart. They are among `people`.
    """

    people: Array
    time: Array
    grid: Grid = eqx.field(static=True)
    calendar: Calendar
    special: Float[Array, "year+1 *place sex cell"] | None

    @property
    def years(self) -> int:
        return len(self.calendar.year)

    @property
    @abstractmethod
    def fitted(self) -> Any:
        """The fitted model."""

    @abstractmethod
    def central(self, model: Any) -> Any:
        """The central future of `model`, which is shaped as the fitted one."""

    @abstractmethod
    def innovations(self, seed: int, numbers: range) -> Any:
        """The random numbers of the draws with these `numbers`, along a first axis."""

    @abstractmethod
    def draw(self, innovations: Any) -> Any:
        """The rates of one random future: other parameters, carried forward and then varied."""

    @abstractmethod
    def drawn_start(self, innovations: Any) -> Array:
        """The people that it starts from."""

    @abstractmethod
    def disturb(self, year: Solution, innovations: Any, ahead: Array) -> Solution:
        """One of its years, with demographic stochasticity."""

    def start(self, date: float) -> Population:
        grid, places = self.grid, getattr(self, "places", ())
        return Population(self.people, date, grid.width, grid.sexes, places)

    def solve(
        self, model: Any, people: Array, adjust: Adjust | None = None
    ) -> tuple[Solution, Any]:
        """Through one year past the last date, which gives that date its flows."""
        return yearly(model, people, self.time, self.grid, self.years, adjust, self.special)


def yearly(
    model: Any,
    people: Array,
    time: Array,
    grid: Grid,
    years: int,
    adjust: Adjust | None,
    special: Array | None = None,
) -> tuple[Solution, Any]:
    """The solution a year at a time, and what `adjust` kept of each."""
    stride = round(1 / grid.step)
    if adjust is None and special is None:
        return integrate(model, people, time, grid, years, stride), {}

    def one_year(people: Array, ahead: Array) -> tuple[Array, tuple[Solution, Any]]:
        apart = 0.0 if special is None else jnp.minimum(special[ahead], people)
        year = integrate(model, people - apart, time + ahead.astype(float), grid, 1, stride)
        year = jax.tree.map(lambda values: values[-1], year)
        if special is not None:
            year = _with_special(year, people - apart, jnp.asarray(apart), special[ahead + 1])
        year, kept = (year, {}) if adjust is None else adjust(year, ahead)
        return year.population, (year, kept)

    _, (later, kept) = jax.lax.scan(one_year, people, jnp.arange(years))
    first = {"time": time, "population": people, "total": people.sum()}
    whole = {name: jnp.concatenate([x[None], getattr(later, name)]) for name, x in first.items()}
    return replace(later, **whole), kept


def _with_special(year: Solution, households: Array, before: Array, after: Array) -> Solution:
    """Special people die as households do and have no children. Migration replaces them."""
    hazard = year.deaths / ((households + year.population) / 2 + NEGLIGIBLE)
    deaths, people = jnp.minimum(hazard, 1) * before, year.population + after
    aged = jnp.roll(before.at[..., -1].set(0), 1, axis=-1).at[..., -1].add(before[..., -1])
    flows = {
        "deaths": year.deaths + deaths,
        "net_migration": year.net_migration + after - aged + deaths,
    }
    return replace(year, population=people, total=people.sum(), **flows)


class ForecastState(Future):
    """The start, the rates and their uncertainty, for one population.

    Attributes:
        root: a square root of the covariance of the packed parameters (Laplace's approximation).
        start_root: how the logs of `people` move with the same innovations, if they are estimates.
    """

    parameters: Any
    transform: Transform
    root: Float[Array, "parameter parameter"]
    extrapolation: Extrapolation
    processes: RateProcesses
    stochasticity: DemographicStochasticity
    start_root: Float[Array, "sex cell parameter"] | None

    @property
    def fitted(self) -> Model:
        return self.parameters.model

    def central(self, model: Model) -> Model:
        still = jnp.zeros((self.years + EXTRA_YEARS, series_width(model)))
        return self.extrapolation(with_future(model, still))

    def innovations(self, seed: int, numbers: range) -> Innovations:
        sizes = len(self.root), series_width(self.parameters), self.years, self.people.shape
        return draw_innovations(seed, numbers, *sizes)

    def drawn_fit(self, innovations: Innovations) -> Model:
        vector = self.transform.pack(self.parameters) + self.root @ innovations.parameters
        return self.transform.unpack(vector, self.parameters).model

    def draw(self, innovations: Innovations) -> Model:
        model = self.extrapolation(with_future(self.drawn_fit(innovations), innovations.series))
        return model if model.growth is not None else self.processes(model, innovations)

    def drawn_start(self, innovations: Innovations) -> Cohorts:
        if self.start_root is None:
            return self.people
        return self.people * jnp.exp(self.start_root @ innovations.parameters)

    def disturb(self, year: Solution, innovations: Innovations, ahead: Array) -> Solution:
        return self.stochasticity.disturb(year, self.grid, jnp.asarray(innovations.chance)[ahead])
