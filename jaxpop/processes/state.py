"""Everything that a forecast takes from a fit, as one pytree."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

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
from jaxpop.solvers.special import Held
from jaxpop.solvers.states import each_state

Adjust: TypeAlias = Callable[[Array, Solution, Array], tuple[Solution, Any]]
"""From a year's first people, its outcome and its number: the year as it is to stand, and more."""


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

    @abstractmethod
    def spare(self, innovations: Any) -> Float[Array, "place 3"]:
        """Normal numbers that nothing else uses. The last is the same in all places."""

    def start(self, date: float) -> Population:
        grid, places, states = self.grid, getattr(self, "places", ()), getattr(self, "states", ())
        axes = grid.width, grid.sexes, places
        return Population(self.people, date, *axes, special=self.special, states=states)

    def with_noise(self, seed: int) -> "Future":
        """Ready to draw."""
        return self

    def solve(
        self, model: Any, people: Array, adjust: Adjust | None = None
    ) -> tuple[Solution, Any]:
        """Through one year past the last date, which gives that date its flows."""
        special = None if self.special is None else Held(self.time, self.special)
        options = {"special": special, "states": getattr(self, "states", ())}
        return yearly(model, people, self.time, self.grid, self.years, adjust, **options)


def yearly(
    model: Any,
    people: Array,
    time: Array,
    grid: Grid,
    years: int,
    adjust: Adjust | None,
    **options: Any,
) -> tuple[Solution, Any]:
    """The solution a year at a time, and what `adjust` kept. `options` are `integrate`'s."""
    stride = round(1 / grid.step)
    run = partial(integrate, model, grid=grid, stride=stride, **options)
    if adjust is None:
        return run(people, time, saves=years), {}

    def one_year(people: Array, ahead: Array) -> tuple[Array, tuple[Solution, Any]]:
        year = run(people, time + ahead.astype(float), saves=1)
        year, kept = adjust(people, jax.tree.map(lambda values: values[-1], year), ahead)
        # A draw keeps only each year's start, which XLA then need not copy.
        return year.population, (replace(year, population=people), kept)

    last, (each, kept) = jax.lax.scan(one_year, people, jnp.arange(years))
    first = {"time": time, "total": people.sum()}
    whole = {name: jnp.concatenate([x[None], getattr(each, name)]) for name, x in first.items()}
    return replace(each, population=jnp.concatenate([each.population, last[None]]), **whole), kept


class ForecastState(Future):
    """The start, the rates and their uncertainty, for one population and any states.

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
    states: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def fitted(self) -> Model:
        return self.parameters.model

    def central(self, model: Model) -> Model:
        still = jnp.zeros((self.years + EXTRA_YEARS, series_width(model)))
        return self._in_each_state(self.extrapolation, with_future(model, still))

    def _in_each_state(self, change: Callable[[Model], Model], model: Model) -> Model:
        if not self.states:
            return change(model)
        return each_state(lambda own, _: change(own), model, self.states)

    def innovations(self, seed: int, numbers: range) -> Innovations:
        sizes = len(self.root), series_width(self.parameters), self.years, self.people.shape
        return draw_innovations(seed, numbers, *sizes)

    def drawn_fit(self, innovations: Innovations) -> Model:
        vector = self.transform.pack(self.parameters) + self.root @ innovations.parameters
        return self.transform.unpack(vector, self.parameters).model

    def draw(self, innovations: Innovations) -> Model:
        def future(model: Model) -> Model:
            model = self.extrapolation(model)
            return model if model.growth is not None else self.processes(model, innovations)

        drawn = with_future(self.drawn_fit(innovations), innovations.series)
        return self._in_each_state(future, drawn)

    def drawn_start(self, innovations: Innovations) -> Cohorts:
        if self.start_root is None:
            return self.people
        return self.people * jnp.exp(self.start_root @ innovations.parameters)

    def disturb(self, year: Solution, innovations: Innovations, ahead: Array) -> Solution:
        return self.stochasticity.disturb(year, self.grid, jnp.asarray(innovations.chance)[ahead])

    def spare(self, innovations: Innovations) -> Float[Array, "1 3"]:
        return jnp.asarray(innovations.chance)[np.r_[0, 1, 0], 1, np.r_[0, 0, -1], -1][None]
