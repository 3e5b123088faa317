"""Everything that a forecast takes from a fit, as one pytree."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.fitting.optimum import Optimum
from jaxpop.fitting.setup import Parameters, regridded
from jaxpop.forecasting.central.extrapolation import Extrapolation, has_unseen_deaths
from jaxpop.forecasting.central.mortality import pace_of_decline, with_steady_decline
from jaxpop.forecasting.history import History
from jaxpop.forecasting.random.innovations import Innovations, draw_innovations
from jaxpop.forecasting.random.processes import RateProcesses
from jaxpop.forecasting.random.stochasticity import Chance
from jaxpop.forecasting.series import EXTRA_YEARS, require_current, series_width, with_future
from jaxpop.forecasting.settings import ForecastSettings
from jaxpop.forecasting.tables import Calendar
from jaxpop.rates.law import as_floats
from jaxpop.rates.model import Model
from jaxpop.rates.parameters import Transform
from jaxpop.solvers.grid import Cohorts, Grid
from jaxpop.solvers.population import Population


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
    parameters: Parameters
    transform: Transform
    root: Float[Array, "parameter parameter"]
    extrapolation: Extrapolation
    processes: RateProcesses
    chance: Chance
    start_root: Float[Array, "sex cell parameter"] | None
    grid: Grid = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        fit: Optimum,
        history: History,
        start: Population,
        years: int,
        settings: ForecastSettings,
    ) -> "ForecastState":
        model, pace = fit.setup.parameters.model, None
        require_current(model, start.time)
        if has_unseen_deaths(fit) and history.counted > 2 and history.unseen < 0.5:
            pace = pace_of_decline(history, settings)
            history = with_steady_decline(history, pace, settings)
        step = 1 / math.ceil(1 / fit.setup.grid.step - 1e-9)
        if model.growth is None:
            start = regridded(start, step * model.ageing_speed, extend=True)
        grid = Grid(start.sexes, start.counts.shape[1], start.width, step)
        calendar = Calendar.of(start.time, years, history.grid)
        extrapolation = Extrapolation.of(model, history, calendar, settings, pace)
        processes = RateProcesses.of(history, extrapolation)
        cohort = np.minimum(grid.ages() // history.grid.width, history.grid.cells - 1).astype(int)
        root, start_root = _root(fit.covariance, fit.problem.transform.is_positive), None
        if fit.setup.parameters.census is not None:
            cell = np.minimum(grid.ages() // fit.setup.grid.width, fit.setup.grid.cells - 1)
            start_root = as_floats(fit.log_jacobian_at(start.time)[:, cell.astype(int)] @ root)
        turnover = np.asarray(processes.steps.turnover)[:, cohort]
        return cls(
            people=start.counts,
            time=as_floats(start.time),
            parameters=fit.setup.parameters,
            transform=fit.problem.transform,
            root=as_floats(root),
            extrapolation=extrapolation,
            processes=processes,
            chance=Chance(as_floats(history.person), as_floats(turnover)),
            start_root=start_root,
            grid=grid,
        )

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

    def draw(self, innovations: Innovations) -> Model:
        """The rates of one random future: other parameters, carried forward and then varied."""
        vector = self.transform.pack(self.parameters) + self.root @ innovations.parameters
        model = self.transform.unpack(vector, self.parameters).model
        model = self.extrapolation(with_future(model, innovations.series))
        return model if model.growth is not None else self.processes(model, innovations)


def _root(covariance: np.ndarray, is_log: np.ndarray) -> np.ndarray:
    """The symmetric root of the correlations, rescaled. Unlike eigenvectors, it is unique.

    A logarithm that the data leave almost free would give absurd rates, where Laplace's
    approximation no longer holds, so its standard deviation stops at one.
    """
    size = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / (np.outer(size, size) + 1e-300))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root * np.where(is_log, np.minimum(size, 1), size)[:, None]
