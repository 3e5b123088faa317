"""`forecast`: from a fit to the years after its data, with intervals."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np

from jaxpop._runtime.batching import meanwhile
from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop._runtime.threads import one_blas_thread
from jaxpop.checks.rates import implausible_forecasts
from jaxpop.errors import ConvergenceWarning, InputError
from jaxpop.fitting.future import years_to
from jaxpop.fitting.result import Fit, optimum, require_fit
from jaxpop.forecasting.paths import central_path, random_paths
from jaxpop.forecasting.result import Forecast
from jaxpop.forecasting.scenarios import Scenario
from jaxpop.forecasting.scenarios.scenario import narrowed
from jaxpop.observation.ungrouping import membership
from jaxpop.processes.extrapolation import is_confounded, wraps_extrapolated
from jaxpop.processes.history import History
from jaxpop.processes.settings import ForecastSettings
from jaxpop.solvers.steering import MOVES

__all__ = ["Forecast", "forecast"]

# Beyond rounding, in an indicator and in the log of a rate.
_STILL, _MOVED = 1e-9, 1e-6
_MOST_BYTES = 4e9
WITHOUT_DEATHS = (
    "No deaths were counted, so life expectancy, deaths and net migration rest on how these go "
    "together in other populations. Life expectancy can be several years off."
)


@one_blas_thread
def forecast(
    fit: Fit,
    to: float,
    *,
    draws: int = 1000,
    seed: int = 0,
    scenario: Scenario | None = None,
    settings: ForecastSettings | None = None,
) -> Forecast:
    """Run the last observed population forward, a year at a time, through the year `to`.

    Each draw is a whole future, with its own parameters, its own course of the rates and its
    own chance in births and deaths.

    Args:
        fit: what `fit` returned. One that did not converge gives a `ConvergenceWarning`.
        to: the last calendar year. Counts dated 1 July end on 1 July of that year.
        draws: the number of random futures behind the intervals; 0 for the central path alone.
        seed: the same seed gives the same draws, with any scenario.
        scenario: a `Scenario`, which changes the rates of the central path and of every draw.
        settings: a `ForecastSettings`, in place of the default's.
    """
    notes = check_fit(fit)
    years = years_to(to, fit.latest.time)
    check_draws(draws, seed)
    check_scenario(scenario)
    scenario = narrowed(scenario, fit.data.place, [fit.data.place or ""])
    if (size := 8 * draws * (years + 1) * fit.latest.counts.size) > _MOST_BYTES:
        raise InputError(
            f"{draws:,} draws of {years} years would take {size / 1e9:.0f} GB. Ask for fewer."
        )

    history = fit._history
    state = fit._future(years + 1, settings)
    notes += (WITHOUT_DEATHS,) * is_confounded(fit.model, fit._history)
    notes += tuple(
        f"The law of {rate} wraps one that ends with the data, whose last year is now held. To "
        "forecast it as the default model's is, give your law an ends_with_data that returns True."
        for rate in MOVES
        if wraps_extrapolated(fit.model, rate)
    )
    grid, date = state.grid, fit.latest.time
    changes = None if scenario is None else (scenario, state.start(date))
    central = jit_with_options(central_path, RUN_ONCE)
    with meanwhile(central, state, fit.model, changes) as path:
        people, indicator_draws = random_paths(state, changes, draws, seed)
    model, solution, indicators = path.result()
    if scenario is None:
        notes += _frozen_rates(history, indicators)
    if not (np.isfinite(solution.population).all() and np.isfinite(people.sum())):
        raise InputError(
            f"The population grows without bound before {to:g}. Check the trends of the fitted "
            "rates and the scenario, or choose an earlier year."
        )
    time = np.round(date + np.arange(years + 1), 9)
    if history.is_human and fit.model.growth is None and fit.model.ageing_speed == 1:
        rates = {name: np.asarray(values)[None] for name, values in indicators.items()}
        notes += tuple(implausible_forecasts(rates, time, [None], swings=scenario is None))
    groups = optimum(fit).setup.tables["population"].at(date)
    return Forecast(
        time=time,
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
        _fit=fit,
        _settings=settings,
    )


def check_draws(draws: int, seed: int) -> None:
    if not (isinstance(draws, Integral) and draws >= 0):
        raise InputError(f"draws is a whole number, 0 or more; got {draws!r}.")
    if not (isinstance(seed, Integral) and 0 <= seed < 2**32):
        raise InputError(f"seed is a whole number from 0 to {2**32 - 1}; got {seed!r}.")


def check_scenario(scenario: Scenario | None) -> None:
    if scenario is not None and not isinstance(scenario, Scenario):
        raise InputError(f"scenario is a Scenario; got {scenario!r}. Read one with Scenario.read.")


def check_fit(fit: Fit) -> tuple[str, ...]:
    require_fit(fit, "forecast")
    if fit.status == "not_finite":
        raise InputError(f"There is nothing to forecast from. {fit.notes[0]}")
    if fit.converged:
        return fit.warnings
    note = f"The fit did not converge ({fit.status}), so this forecast is unreliable."
    warnings.warn(note, ConvergenceWarning, stacklevel=4)
    return (note, *fit.warnings)


def _frozen_rates(history: History, indicators: dict[str, Any]) -> tuple[str, ...]:
    """A note for each rate that moved in the fitted years, and has no future but its last value."""
    rates = {
        "mortality": (history.mortality, "life_expectancy"),
        "fertility": (history.fertility, "total_fertility"),
    }
    notes = []
    for rate, (past, name) in rates.items():
        # Where the sexes differ, their joint life expectancy moves with their numbers.
        future = np.asarray(indicators.get(f"{name}_female", indicators.get(name, ())))[1:]
        if len(future) > 1 and np.ptp(future) < _STILL and np.ptp(past.fitted) > _MOVED:
            notes.append(
                f"The law of {rate} changed in the fitted years, but stays as it is from now on. "
                "To forecast it, give its yearly term a prior with jaxpop.priors.TimeSeries."
            )
    return tuple(notes)
