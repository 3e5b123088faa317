"""The central forecast as a pure function of a model, for `Fit.central_path`."""

import math
from numbers import Real

from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.errors import InputError
from jaxpop.fitting.optimum import Optimum, concretely
from jaxpop.forecasting.history import history_of
from jaxpop.forecasting.paths import central_path
from jaxpop.forecasting.settings import ForecastSettings, checked
from jaxpop.forecasting.state import ForecastState
from jaxpop.rates.model import Model
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution

_MOST_YEARS = 500


def central_solution(
    fit: Optimum, start: Population, model: Model, to: float, settings: ForecastSettings | None
) -> Solution:
    # What comes from the counts is a constant, so only the model is traced.
    with concretely():
        years = years_to(to, start.time) + 1
        state = ForecastState.of(fit, history_of(fit), start, years, checked(settings))
    return jit_with_options(central_path, RUN_ONCE)(state, model, None)[1]


def years_to(to: float, origin: float) -> int:
    first = math.floor(origin + 1e-9) + 1
    if not (isinstance(to, Real) and first <= to < first + _MOST_YEARS):
        raise InputError(
            f"The data end in {first - 1}, so a forecast ends in a year from {first} to "
            f"{first + _MOST_YEARS - 1}; got {to!r}."
        )
    return math.floor(to) - first + 1
