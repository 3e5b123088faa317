"""`forecast`: from a fit to the years after its data, with intervals."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeAlias, overload

import jax
import numpy as np

from jaxpop._runtime.background import while_compiling
from jaxpop._runtime.batching import stack
from jaxpop._runtime.memory import release_memory
from jaxpop._runtime.threads import one_blas_thread
from jaxpop.checks.rates import implausible_forecasts
from jaxpop.data.source import Source, Table
from jaxpop.errors import ConvergenceWarning, InputError
from jaxpop.fitting.fit_law import LawFit
from jaxpop.fitting.future import years_to
from jaxpop.fitting.groups import ByGroup, names_in, whole_of
from jaxpop.fitting.joint.result import JointFit
from jaxpop.fitting.result import Fit, optimum, require_fit
from jaxpop.fitting.states.result import StatesFit
from jaxpop.forecasting.joint.futures import Futures
from jaxpop.forecasting.joint.result import PlaceForecasts
from jaxpop.forecasting.mortality import MortalityForecast, forecast_of_law
from jaxpop.forecasting.paths import WIDTH, central_run, each_draw, random_path, shown
from jaxpop.forecasting.reach import beyond_checks
from jaxpop.forecasting.result import Forecast
from jaxpop.forecasting.scenarios import Scenario
from jaxpop.forecasting.scenarios.scenario import Given, changes_of, narrowed
from jaxpop.forecasting.targets.impose import AssumedMortality, Imposer
from jaxpop.forecasting.targets.tables import Assumed, for_place, read_assumed
from jaxpop.observation.ungrouping import membership
from jaxpop.processes.extrapolation import is_confounded
from jaxpop.processes.history import History
from jaxpop.processes.series import series_in
from jaxpop.processes.settings import ForecastSettings

__all__ = ["Forecast", "forecast"]

Fits: TypeAlias = Mapping[str, Fit | InputError]

# Beyond rounding, in an indicator and in the log of a rate.
_STILL, _MOVED = 1e-9, 1e-6
_MOST_BYTES = 4e9
_WITHOUT_DEATHS = (
    "No deaths were counted, so life expectancy, deaths and net migration rest on how these go "
    "together in other populations. Life expectancy can be several years off."
)
_FIXED_TRANSITIONS = (
    "The transitions vary between draws only by their standard errors, so the states' intervals "
    "hold only if those laws do. To let one drift, give it a jaxpop.priors.TimeSeries."
)


@overload
def forecast(fit: Fit, to: float, **options: Any) -> Forecast: ...
@overload
def forecast(fit: JointFit | Fits, to: float, **options: Any) -> PlaceForecasts: ...
@overload
def forecast(fit: LawFit, to: float, **options: Any) -> MortalityForecast: ...
@one_blas_thread
def forecast(  # pyright: ignore[reportInconsistentOverload]
    fit: Fit | JointFit | Fits | LawFit,
    to: float,
    *,
    draws: int = 1000,
    seed: int = 0,
    scenario: Scenario | None = None,
    settings: ForecastSettings | None = None,
    control: Table | Source | None = None,
    assume: Mapping[str, Any] | None = None,
    fixed: Iterable[str] = (),
    progress: Callable[[int], None] | None = None,
) -> Forecast | PlaceForecasts | MortalityForecast:
    """Run the last observed population forward, a year at a time, through the year `to`.

    Each draw is a whole future, with its own parameters, its own course of the rates and its
    own chance in births and deaths.

    Args:
        fit: what `fit` returned; or `fit_jointly` or `fit_places`, which give `PlaceForecasts`,
            as a model with states does.
            That of `fit_law` gives a `MortalityForecast`.
            One that did not converge gives a `ConvergenceWarning`.
        to: the last calendar year. Counts dated 1 July end on 1 July of that year.
        draws: the number of random futures behind the intervals; 0 for the central path alone.
        seed: the same seed gives the same draws, with any scenario.
        scenario: a `Scenario`, which changes the rates of the central path and of every draw.
        settings: a `ForecastSettings`, in place of the default's.
        control: a table of future populations to meet by migration, in every draw. For places, it
            is of their total, or has a `place` column in which the total is "total".
        assume: tables by name, each like `control` or a mapping of years to values. The central
            path meets "total_fertility", "life_expectancy", "net_migration", and schedules of
            "fertility" and "mortality". "population" is `control`. "dwellings" or "completions"
            lead the forecast by housing, with any "households" and "headship", which may be
            "standard". docs/planning.md has the rules.
        fixed: those of `assume` that every draw meets too. Draws vary around the others.
        progress: called with the number of draws done, or of places if they were fitted apart.
    """
    check_draws(draws, seed)
    check_scenario(scenario)
    tell, options = progress or (lambda done: None), {"draws": draws, "seed": int(seed)}
    given = Given.of(assume, fixed)
    if control is not None and given.tables.setdefault("population", control) is not control:
        raise InputError("control is the assumption of the population. Give it once.")
    given, scenario = given.under(scenario), changes_of(scenario)
    if isinstance(fit, LawFit):
        if given.tables:
            raise InputError("A law by itself takes a scenario's changes, and no assumptions.")
        fields = {"scenario": scenario, "notes": check_fit(fit), "_settings": settings}
        return forecast_of_law(fit, to, **options, **fields)
    if isinstance(fit, Mapping):
        assumed = read_assumed(given.tables, given.fixed, tuple(fit))
        return _apart(fit, to, scenario, assumed, tell, options | {"settings": settings})
    notes, whole = list(check_fit(fit)), whole_of(fit)
    is_one = not isinstance(fit, ByGroup)
    if given.tables and isinstance(fit, StatesFit):
        raise InputError("A model of your own with states takes a scenario, and no assumptions.")
    assumed = assumed_for(fit, given)
    origin = whole.latest.time
    years = years_to(to, origin) + 1
    if is_one:
        scenario = narrowed(scenario, whole.data.place, [whole.data.place or ""])
        if (size := 8 * draws * years * fit.latest.counts.size) > _MOST_BYTES:
            raise InputError(
                f"{draws:,} draws of {years - 1} years would take {size / 1e9:.0f} GB. "
                "Ask for fewer."
            )
    state, drawn = fit._future(years, settings), None
    start, imposer = state.start(origin), Imposer(fit, state, settings, assumed, notes)
    if not is_one:
        release_memory()
    imposed = varied = imposer.central(scenario if scenario and scenario.changes else None)
    run = cache(partial(central_run, state, imposed))
    if assumed:
        imposer.check(run())
        varied = imposer.in_draws(imposed, run())
    if is_one and draws:
        with while_compiling(run):
            drawn = stack(each_draw(random_path, state, varied, **options, width=WIDTH), draws)
        tell(draws)
    model, solution, central = run()
    central = jax.device_get(central)
    if not np.isfinite(np.sum(central.people) + (drawn.people.sum() if drawn else 0)):
        raise InputError(
            f"The population grows without bound before {to:g}. Check the trends of the fitted "
            "rates and the scenario, or choose an earlier year."
        )
    time = np.round(origin + np.arange(years), 9)
    if scenario is None and not assumed and is_one:
        notes += _frozen_rates(whole._history, central.indicators)
    if whole._is_human:
        rates = {name: np.atleast_2d(x.T) for name, x in central.indicators.items()}
        is_free = scenario is None and not assumed
        notes += implausible_forecasts(rates, time, names_in(fit) or [None], swings=is_free)
        people = np.atleast_1d(np.asarray(start.counts).sum(axis=(-2, -1)))
        notes += beyond_checks(whole._history, people, years - 1)
    shared = {"time": time, "seed": int(seed), "start": start, "model": model}
    shared |= {"scenario": scenario, "notes": tuple(dict.fromkeys(notes)), "_assumed": assumed}
    shared["_mortality"] = AssumedMortality.of(fit, settings, assumed)
    if not is_one:
        solution = jax.tree.map(_as_numpy, solution)  # A flow of zeros would take gigabytes.
        del run
        release_memory()
        shared |= {"solution": solution, "settings": settings}
        futures = Futures.of(fit, state, varied, central, draws, tell, **shared)
        return PlaceForecasts(futures, getattr(fit, "left_out", {}))
    groups = optimum(whole).setup.tables["population"].at(origin)
    return Forecast(
        **shared,
        solution=shown(solution),
        draws=drawn.people if drawn else np.empty((0, *central.people.shape)),
        indicator_draws=drawn.indicators if drawn else {},
        _central=central.people,
        _indicators=central.indicators,
        _groups=groups,
        _shares=membership(groups, state.grid),
        _fit=fit,
        _settings=settings,
    )


def forecast_places(
    fits: JointFit | Fits,
    to: float,
    *,
    draws: int = 1000,
    seed: int = 0,
    scenario: Scenario | None = None,
    settings: ForecastSettings | None = None,
    control: Table | Source | None = None,
    assume: Mapping[str, Any] | None = None,
    fixed: Iterable[str] = (),
    progress: Callable[[int], None] | None = None,
) -> PlaceForecasts:
    """Another name for `forecast`, of what `fit_jointly` or `fit_places` returned."""
    if not isinstance(fits, JointFit | Mapping):
        got = type(fits).__name__
        raise InputError(f"forecast_places takes a JointFit or a mapping of fits; got {got}.")
    options = {"scenario": scenario, "settings": settings, "control": control}
    options |= {"assume": assume, "fixed": fixed}
    return forecast(fits, to, draws=draws, seed=seed, progress=progress, **options)


def _as_numpy(values: Any) -> np.ndarray:
    values = np.asarray(values)
    return values if values.any() else np.broadcast_to(np.zeros((), values.dtype), values.shape)


def _apart(
    fits: Fits,
    to: float,
    scenario: Scenario | None,
    assumed: Assumed,
    progress: Callable[[int], None],
    options: dict[str, Any],
) -> PlaceForecasts:
    found, errors = {}, {}
    for done, (name, fit) in enumerate(fits.items()):
        progress(done)
        own = {"scenario": narrowed(scenario, name, list(fits)), "assume": for_place(assumed, name)}
        try:
            if isinstance(fit, InputError):
                raise fit
            found[name] = forecast(fit, to, **own, **options)
        except InputError as error:
            errors[name] = str(error)
    if not found:
        raise InputError("No place could be forecast. " + next(iter(errors.values()), ""))
    return PlaceForecasts(found, errors)


def assumed_for(fit: Fit | JointFit, given: Given) -> Assumed:
    places = (fit.places, fit.groups) if isinstance(fit, JointFit) else (fit.data.place, {})
    return read_assumed(given.tables, given.fixed, *places)


def check_draws(draws: int, seed: int) -> None:
    if not (isinstance(draws, Integral) and draws >= 0):
        raise InputError(f"draws is a whole number, 0 or more; got {draws!r}.")
    if not (isinstance(seed, Integral) and 0 <= seed < 2**32):
        raise InputError(f"seed is a whole number from 0 to {2**32 - 1}; got {seed!r}.")


def check_scenario(scenario: Scenario | None) -> None:
    if scenario is not None and not isinstance(scenario, Scenario):
        raise InputError(f"scenario is a Scenario; got {scenario!r}. Read one with Scenario.read.")


def check_fit(fit: Fit | JointFit | LawFit) -> tuple[str, ...]:
    """What the user of its future should know."""
    if not isinstance(whole := fit.whole if isinstance(fit, JointFit) else fit, LawFit):
        require_fit(whole, "forecast")
    if fit.status == "not_finite":
        raise InputError(f"There is nothing to forecast from. {whole.notes[0]}")
    notes = () if isinstance(fit, LawFit) else _notes_on(fit)
    if fit.converged:
        return notes
    note = f"The fit did not converge ({fit.status}), so this forecast is unreliable."
    warnings.warn(note, ConvergenceWarning, stacklevel=4)
    return (note, *notes)


def _notes_on(fit: Fit | JointFit) -> tuple[str, ...]:
    if isinstance(fit, StatesFit):
        is_fixed = fit.model.transitions is not None and not series_in(fit.model.transitions)
        return (*fit.warnings, *[_FIXED_TRANSITIONS] * is_fixed)
    whole = whole_of(fit)
    return (*fit.warnings, *[_WITHOUT_DEATHS] * is_confounded(whole.model, whole._history))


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
