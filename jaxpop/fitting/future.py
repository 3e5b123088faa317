"""From a fit to the state in which its future starts."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import jax
import numpy as np

from jaxpop._numerics import ROUNDING, TINY
from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.errors import InputError
from jaxpop.fitting.optimum import Optimum
from jaxpop.fitting.setup import regridded
from jaxpop.processes.extrapolation import Extrapolation, is_confounded
from jaxpop.processes.history import History
from jaxpop.processes.mortality import parted
from jaxpop.processes.random.deviations import RateProcesses
from jaxpop.processes.random.stochasticity import DemographicStochasticity
from jaxpop.processes.series import require_current
from jaxpop.processes.settings import ForecastSettings
from jaxpop.processes.state import ForecastState
from jaxpop.processes.tables import Calendar
from jaxpop.rates.law import as_floats, as_optional_floats
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution

_MOST_YEARS = 500


def future_of(
    fit: Optimum,
    history: History,
    start: Population,
    years: int,
    settings: ForecastSettings,
    pooled: Model | None = None,
) -> ForecastState:
    """With states, `history` is of their sum, and `pooled` its model."""
    model = fit.setup.parameters.model
    require_current(model, start.time)
    history, pace = separated(model, history, settings)
    step = 1 / math.ceil(1 / fit.setup.grid.step - ROUNDING)
    if model.growth is None:
        start = regridded(start, step * model.ageing_speed, extend=True)
    grid = Grid(start.sexes, start.counts.shape[-1], start.width, step)
    calendar = Calendar.of(start.time, years, history.grid)
    # States have no inflow of their own, which a law that counts people turns off.
    summed = model if pooled is None else replace(pooled, migration=0.0)
    extrapolation = Extrapolation.of(summed, history, calendar, settings, pace)
    processes = RateProcesses.of(history, replace(extrapolation, fitted=model))

    def cells_of(other: Grid) -> np.ndarray:
        return np.minimum(grid.ages() // other.width, other.cells - 1).astype(int)

    root, start_root = root_of(fit.covariance, fit.problem.transform.is_positive), None
    if fit.setup.parameters.census is not None:
        start_root = as_floats(fit.log_jacobian_at(start.time)[:, cells_of(fit.setup.grid)] @ root)
    turnover = np.asarray(processes.steps.turnover)[:, cells_of(history.grid)]
    turnover = np.broadcast_to(turnover, start.counts.shape)
    return ForecastState(
        people=start.counts,
        time=as_floats(start.time),
        parameters=fit.setup.parameters,
        transform=fit.problem.transform,
        root=as_floats(root),
        extrapolation=extrapolation,
        processes=processes,
        stochasticity=DemographicStochasticity(as_floats(history.is_count), as_floats(turnover)),
        start_root=start_root,
        states=start.states,
        grid=grid,
        calendar=calendar,
        special=as_optional_floats(fit.setup.special_at(start.time + np.arange(years + 1), grid)),
    )


def separated(
    model: Model, history: History, settings: ForecastSettings
) -> tuple[History, float | None]:
    """Where yearly counts confound mortality with migration, a steady decline parts them."""
    return parted(history, settings) if is_confounded(model, history) else (history, None)


def central_solution(state: Any, model: Any) -> Solution:
    """The central forecast of `model`, from the state of one population or of places."""
    return jit_with_options(_central_solution, RUN_ONCE)(state, model)


def _central_solution(state: Any, model: Any) -> Solution:
    return jax.tree.map(lambda x: x[:-1], state.solve(state.central(model), state.people)[0])


def years_to(to: float, origin: float) -> int:
    first = math.floor(origin + ROUNDING) + 1
    if not (isinstance(to, Real) and first <= to < first + _MOST_YEARS):
        raise InputError(
            f"The data end in {first - 1}, so a forecast ends in a year from {first} to "
            f"{first + _MOST_YEARS - 1}; got {to!r}."
        )
    return math.floor(to) - first + 1


def root_of(covariance: np.ndarray, is_log: np.ndarray) -> np.ndarray:
    """The symmetric root of the correlations, rescaled. Unlike eigenvectors, it is unique.

    A logarithm that the data leave almost free would give absurd rates, where Laplace's
    approximation no longer holds, so its standard deviation stops at one.
    """
    size = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / (np.outer(size, size) + TINY))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root * np.where(is_log, np.minimum(size, 1), size)[:, None]
