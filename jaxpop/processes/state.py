"""Everything that a forecast takes from a fit, as one pytree."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpop.processes.extrapolation import Extrapolation
from jaxpop.processes.random.deviations import RateProcesses
from jaxpop.processes.random.innovations import Innovations, draw_innovations
from jaxpop.processes.random.stochasticity import DemographicStochasticity
from jaxpop.processes.series import EXTRA_YEARS, series_width, with_future
from jaxpop.rates.model import Model
from jaxpop.rates.parameters import Transform
from jaxpop.solvers.grid import Cohorts, Grid
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution
from jaxpop.solvers.solve import integrate


class ForecastState(eqx.Module):
    """The start, the rates and their uncertainty, for the years from `time`.

    Only shapes are static. States of one shape share their compiled code, whatever the place
    or the date, and can be stacked for `vmap`.

    Attributes:
        root: a square root of the covariance of the packed parameters (Laplace's approximation).
        start_root: how the logs of `people` move with the same innovations, if they are estimates.
    """

    people: Cohorts
    time: Array
    parameters: Model
    transform: Transform
    root: Float[Array, "parameter parameter"]
    extrapolation: Extrapolation
    processes: RateProcesses
    stochasticity: DemographicStochasticity
    start_root: Float[Array, "sex cell parameter"] | None
    grid: Grid = eqx.field(static=True)

    @property
    def years(self) -> int:
        return len(self.extrapolation.calendar.year)

    def start(self, date: float) -> Population:
        return Population(self.people, date, self.grid.width, self.grid.sexes)

    def drawn_start(self, innovations: Innovations) -> Cohorts:
        if self.start_root is None:
            return self.people
        return self.people * jnp.exp(self.start_root @ innovations.parameters)

    def innovations(self, seed: int, numbers: range) -> Innovations:
        sizes = len(self.root), series_width(self.parameters), self.years, self.people.shape
        return draw_innovations(seed, numbers, *sizes)

    def central(self, model: Model) -> Model:
        """The central future of `model`, which is shaped as the fitted one."""
        still = jnp.zeros((self.years + EXTRA_YEARS, series_width(model)))
        return self.extrapolation(with_future(model, still))

    def solve(self, model: Model, people: Array) -> Solution:
        """Yearly, and one year past the last date, which that gives its flows."""
        return integrate(model, people, self.time, self.grid, self.years, round(1 / self.grid.step))

    def draw(self, innovations: Innovations) -> Model:
        """The rates of one random future: other parameters, carried forward and then varied."""
        vector = self.transform.pack(self.parameters) + self.root @ innovations.parameters
        model = self.transform.unpack(vector, self.parameters).model
        model = self.extrapolation(with_future(model, innovations.series))
        return model if model.growth is not None else self.processes(model, innovations)
