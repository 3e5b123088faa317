"""`forecast`: from a fit to the years after its data, with intervals."""

import math
import warnings
from numbers import Integral, Real

import numpy as np

from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop._runtime.threads import one_blas_thread
from jaxpop.errors import ConvergenceWarning, InputError
from jaxpop.fitting.result import Fit, optimum, require_fit
from jaxpop.forecasting.paths import central_path, random_paths
from jaxpop.forecasting.result import Forecast
from jaxpop.forecasting.scenarios import Scenario
from jaxpop.forecasting.state import ForecastState
from jaxpop.observation.ungrouping import membership

__all__ = ["Forecast", "forecast"]

_MOST_YEARS = 500
_MOST_BYTES = 4e9
_WITHOUT_DEATHS = (
    "No deaths were counted, so the forecast cannot tell them from emigration. Do not rely on its "
    "life expectancy, deaths or net migration, nor on their intervals."
)


@one_blas_thread
def forecast(
    fit: Fit, to: float, *, draws: int = 1000, seed: int = 0, scenario: Scenario | None = None
) -> Forecast:
    """Run the last observed population forward, a year at a time, through the year `to`.

    Each draw is a whole future, with its own parameters, its own course of the rates and its
    own luck in births and deaths.

    Args:
        fit: what `fit` returned. One that did not converge gives a `ConvergenceWarning`.
        to: the last calendar year. Counts dated 1 July end on 1 July of that year.
        draws: the number of random futures behind the intervals; 0 for the central path alone.
        seed: the same seed gives the same draws, with any scenario.
        scenario: a `Scenario`, which changes the rates of the central path and of every draw.
    """
    notes = _check_fit(fit)
    years = _years_to(to, fit.latest.time)
    check_draws(draws, seed)
    if scenario is not None and not isinstance(scenario, Scenario):
        raise InputError(f"scenario is a Scenario; got {scenario!r}. Read one with Scenario.read.")
    if (size := 8 * draws * (years + 1) * fit.latest.counts.size) > _MOST_BYTES:
        raise InputError(
            f"{draws:,} draws of {years} years would take {size / 1e9:.0f} GB. Ask for fewer."
        )

    state = ForecastState.of(fit, years + 1)
    notes += (_WITHOUT_DEATHS,) * state.course.confounded
    grid, date = state.grid, fit.latest.time
    changes = None if scenario is None else (scenario, state.start(date))
    model, solution, indicators = jit_with_options(central_path, RUN_ONCE)(state, changes)
    people, indicator_draws = random_paths(state, changes, draws, seed)
    if not (np.isfinite(solution.population).all() and np.isfinite(people.sum())):
        raise InputError(
            f"The population grows without bound before {to:g}. Check the trends of the fitted "
            "rates and the scenario, or choose an earlier year."
        )
    groups = optimum(fit).setup.tables["population"].at(date)
    return Forecast(
        time=np.round(date + np.arange(years + 1), 9),
        draws=people,
        indicator_draws=indicator_draws,
        seed=int(seed),
        start=state.start(date),
        model=model,
        solution=solution,
        scenario=scenario,
        notes=notes,
        _central=np.asarray(solution.population),
        _indicators={name: np.asarray(values) for name, values in indicators.items()},
        _groups=groups,
        _shares=membership(groups, grid),
    )


def check_draws(draws: int, seed: int) -> None:
    if not (isinstance(draws, Integral) and draws >= 0):
        raise InputError(f"draws is a whole number, 0 or more; got {draws!r}.")
    if not (isinstance(seed, Integral) and 0 <= seed < 2**32):
        raise InputError(f"seed is a whole number from 0 to {2**32 - 1}; got {seed!r}.")


def _check_fit(fit: Fit) -> tuple[str, ...]:
    require_fit(fit, "forecast")
    if fit.status == "not_finite":
        raise InputError(f"There is nothing to forecast from. {fit.notes[0]}")
    if fit.converged:
        return fit.warnings
    note = f"The fit did not converge ({fit.status}), so this forecast is unreliable."
    warnings.warn(note, ConvergenceWarning, stacklevel=4)
    return (note, *fit.warnings)


def _years_to(to: float, origin: float) -> int:
    first = math.floor(origin + 1e-9) + 1
    if not (isinstance(to, Real) and first <= to < first + _MOST_YEARS):
        raise InputError(
            f"The data end in {first - 1}, so a forecast ends in a year from {first} to "
            f"{first + _MOST_YEARS - 1}; got {to!r}."
        )
    return math.floor(to) - first + 1
