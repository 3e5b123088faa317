"""`forecast_places`: many places in one call, jointly or one by one."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpop._runtime.batching import in_chunks
from jaxpop._runtime.compiler import QUICK_COMPILE, RUN_ONCE, jit_with_options
from jaxpop._runtime.threads import one_blas_thread
from jaxpop.checks.rates import implausible_forecasts
from jaxpop.checks.targets import check_targets
from jaxpop.data.between_places import as_source
from jaxpop.data.source import Source, Table
from jaxpop.errors import InputError
from jaxpop.fitting.future import years_to
from jaxpop.fitting.joint.result import JointFit, inside_of
from jaxpop.fitting.result import Fit
from jaxpop.forecasting.forecast import (
    WITHOUT_DEATHS,
    check_draws,
    check_fit,
    check_scenario,
    forecast,
)
from jaxpop.forecasting.joint import paths
from jaxpop.forecasting.joint.control import TOLERANCE, Control, dated, read_control
from jaxpop.forecasting.joint.deviations import Outlook
from jaxpop.forecasting.joint.futures import Futures
from jaxpop.forecasting.joint.result import PlaceForecasts
from jaxpop.forecasting.joint.store import Store
from jaxpop.forecasting.scenarios import Scenario
from jaxpop.forecasting.scenarios.scenario import named_places, narrowed
from jaxpop.priors import learned
from jaxpop.processes.extrapolation import is_confounded
from jaxpop.processes.settings import ForecastSettings
from jaxpop.processes.state import ForecastState
from jaxpop.solvers.solution import Flows

# The whole's random numbers are made this many draws at a time.
_BATCH = 500


@one_blas_thread
def forecast_places(
    fits: JointFit | Mapping[str, Fit | InputError],
    to: float,
    *,
    draws: int = 1000,
    seed: int = 0,
    scenario: Scenario | None = None,
    settings: ForecastSettings | None = None,
    control: Table | Source | None = None,
    progress: Callable[[int], None] | None = None,
) -> PlaceForecasts:
    """Forecast every place through the year `to`. The other arguments are those of `forecast`.

    Args:
        fits: what `fit_jointly` or `fit_places` returned.
        scenario: its changes may name places.
        settings: for a joint fit, those of the whole.
        control: for a joint fit, a table of future populations to meet by migration, in every
            draw. It is of the whole, or has a `place` column in which the whole is "total".
        progress: called with the number of draws done, or of places if the fits are apart.
    """
    check_draws(draws, seed)
    check_scenario(scenario)
    tell = progress or (lambda done: None)
    if isinstance(fits, JointFit):
        options = draws, int(seed), scenario, settings, control, tell
        return PlaceForecasts(_futures(fits, to, *options), fits.left_out)
    if not isinstance(fits, Mapping):
        got = type(fits).__name__
        raise InputError(f"forecast_places takes a JointFit or a mapping of fits; got {got}.")
    if control is not None:
        raise InputError("A control needs a joint fit, from fit_jointly.")
    found, errors = {}, {}
    for done, (name, fit) in enumerate(fits.items()):
        tell(done)
        own = narrowed(scenario, name, list(fits))
        try:
            if isinstance(fit, InputError):
                raise fit
            found[name] = forecast(fit, to, draws=draws, seed=seed, scenario=own, settings=settings)
        except InputError as error:
            errors[name] = str(error)
    if not found:
        raise InputError("No place could be forecast. " + next(iter(errors.values()), ""))
    return PlaceForecasts(found, errors)


def prepared(
    fit: JointFit, years: int, settings: ForecastSettings | None
) -> tuple[ForecastState, paths.Places]:
    evidence, own = inside_of(fit)[1], learned.place_settings()
    state = fit.whole._future(years, settings)
    own = {name: np.asarray(value) for name, value in own.items()}
    make = jit_with_options(Outlook.of, RUN_ONCE)
    outlook = make(evidence, evidence.lasting_fertility(), state.grid, own)
    return state, paths.Places(jnp.asarray(evidence.people), outlook, evidence.moves, own)


def _futures(
    fit: JointFit,
    to: float,
    draws: int,
    seed: int,
    scenario: Scenario | None,
    settings: ForecastSettings | None,
    control: Table | Source | None,
    progress: Callable[[int], None],
) -> Futures:
    check_fit(fit.whole)
    notes = [*fit.warnings, *[WITHOUT_DEATHS] * is_confounded(fit.whole.model, fit.whole._history)]
    origin = fit.whole.latest.time
    # The extra year is there to give the last date its flows.
    years = years_to(to, origin) + 1
    state, places = prepared(fit, years, settings)
    start, grid = state.start(origin), state.grid
    general = narrowed(scenario, None, fit.places)
    changes = None if general is None else (general, start)
    if named := named_places(scenario, fit.places):
        applies = np.array([[float(name in own) for _, own in named] for name in fit.places])
        places = places._replace(local=paths.Local(tuple(x for x, _ in named), applies, start))  # pyright: ignore[reportArgumentType]

    def central(state: ForecastState, places: paths.Places) -> tuple[Any, paths.Years]:
        rates = jit_with_options(paths.central_rates, RUN_ONCE)(state, changes)
        return rates, jit_with_options(paths.run)(rates, places, grid, None)

    if control is not None:
        source = as_source(control)
        figures = dated(
            read_control(source, fit.places, fit.groups), source.name, origin, grid, notes
        )
        # A figure beyond the last year steers the years before it.
        reach = years_to(origin + max(rows.year.max() for rows in figures.values()), origin)
        longer = state if reach <= years else prepared(fit, reach, settings)[0]
        free = np.asarray(central(longer, places)[1].solution.population)
        free = free.reshape(*free.shape[:2], -1)
        notes += check_targets(figures, free, grid, origin, fit.places, source.name)
        places = places._replace(control=Control.of(figures, free, grid).first(years))
    rates, found = central(state, places)
    if places.control is not None:
        missed = jax.vmap(places.control.missed)(found.solution.population, jnp.arange(years))
        for at in np.flatnonzero(missed > 1e3 * TOLERANCE):
            raise InputError(
                f"The control's figures for {origin + at + 1:g} cannot all be met. Those of the "
                "places must leave room for the whole's, and add up to it if all have one."
            )

    records = np.asarray(jit_with_options(paths.records, RUN_ONCE)(found, places.people))
    if not np.isfinite(records).all():
        raise InputError(f"The population grows without bound before {to:g}. Check the scenario.")
    time = np.round(origin + np.arange(years), 9)
    rates_by_place = {name: np.asarray(values).T for name, values in found.indicators.items()}
    notes += implausible_forecasts(rates_by_place, time, fit.places, swings=scenario is None)
    store, done = Store(len(records), draws, *records.shape[1:]), 0
    shared = np.asarray(seed), state, changes, places, records
    for first in range(0, draws, _BATCH):
        numbers = range(first, min(first + _BATCH, draws))
        members = np.array(numbers), state.innovations(seed, numbers)
        for chunk in in_chunks(
            paths.random_future, members, *shared, width=1, settings=QUICK_COMPILE
        ):
            store.write(done, chunk[0])
            progress(done := done + 1)
    moves = None
    if places.moves is not None:
        people = np.concatenate([places.people[None], found.solution.population[:-1]])
        between = jit_with_options(paths.moves_between, RUN_ONCE)
        moves = np.asarray(between(rates, places.moves, people))
    return Futures(
        fit=fit,
        time=time,
        central=records,
        indicators=tuple(sorted(found.indicators)),
        flows=Flows(*(np.asarray(getattr(found.solution, name)) for name in Flows._fields)),  # pyright: ignore[reportArgumentType]
        store=store,
        moves=moves,
        seed=seed,
        scenario=scenario,
        settings=settings,
        notes=tuple(notes),
    )
