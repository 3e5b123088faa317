"""`life_tables`: period and cohort life tables of a fit or a forecast, with intervals."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxpop._frames import behind
from jaxpop._numerics import ROUNDING, SLIGHT
from jaxpop._runtime.batching import stack
from jaxpop._runtime.threads import one_blas_thread
from jaxpop.demography.lifetable import COLUMNS, LifeTable, Timing, check_annuity
from jaxpop.errors import InputError
from jaxpop.fitting.fit_law import LawFit
from jaxpop.fitting.future import years_to
from jaxpop.fitting.groups import ByGroup
from jaxpop.fitting.joint.result import JointFit
from jaxpop.fitting.key_figures import fitted_years
from jaxpop.fitting.result import Fit, optimum
from jaxpop.forecasting.forecast import (
    assumed_for,
    check_draws,
    check_fit,
    check_scenario,
    forecast,
)
from jaxpop.forecasting.hazards import each_hazard
from jaxpop.forecasting.intervals import bounds_at, summarise
from jaxpop.forecasting.joint.futures import Futures
from jaxpop.forecasting.joint.result import PlaceForecasts
from jaxpop.forecasting.mortality import MortalityForecast
from jaxpop.forecasting.paths import Imposed
from jaxpop.forecasting.result import Forecast, Part
from jaxpop.forecasting.scenarios import Scenario
from jaxpop.forecasting.scenarios.scenario import changes_of, narrowed
from jaxpop.forecasting.targets.impose import AssumedMortality
from jaxpop.observation.rows import SAME_DATE
from jaxpop.processes.settings import checked
from jaxpop.processes.state import ForecastState
from jaxpop.rates.law import depends_on_density
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Grid

__all__ = ["life_tables"]

_WITH_BOUNDS = ("mx", "qx", "lx", "ex", "annuity")
_MOST_BYTES = 4e9


class _Path(NamedTuple):
    """A table's way through the years: in each cell, a position among them, or NaN before."""

    label: float
    position: Float[np.ndarray, " cell"]


class _Layout(NamedTuple):
    ages: np.ndarray | None
    interest: float | None
    timing: Timing
    abridge: bool
    radix: float
    bounds: dict[str, float]
    by_draw: bool


@one_blas_thread
def life_tables(
    result: Fit | LawFit | Forecast | MortalityForecast | JointFit | Mapping[str, Any],
    *,
    year: float | Iterable[float] | None = None,
    cohort: float | Iterable[float] | None = None,
    age: float | Iterable[float] | None = None,
    interest: float | None = None,
    timing: Timing = "due",
    abridge: bool = False,
    radix: float = 100_000.0,
    draws: int | None = None,
    seed: int | None = None,
    scenario: Scenario | None = None,
    levels: Iterable[float] | None = None,
    by_draw: bool = False,
) -> pd.DataFrame:
    """Life tables for each sex, in single years of age, with 80% and 95% intervals.

    The columns are `year` or `cohort`, `sex`, those of `LifeTable.to_frame`, and bounds such as
    `ex_lower_80` for `mx`, `qx`, `lx`, `ex` and `annuity`. Fitted years have the uncertainty of the
    parameters. Later ones have the death rates of the forecast's draws, carried on as far as a
    table needs. Where deaths are counted over other years than those from count to count, a fitted
    table is of the calendar year in which its label falls. Warnings are in `attrs["notes"]`.

    Args:
        result: a `Fit`, or a `Forecast`, whose draws, seed, scenario and settings are then used.
            Those of many places give their tables behind a `place` column. A `LawFit` of
            mortality, or its forecast, gives them from the youngest age of its data.
        year: the years of period tables; by default all those of `result`.
        cohort: in place of `year`, years of birth. A cohort born before the data starts at the
            first age at which they cover it.
        age: keep `ex` and `annuity` alone, at these exact ages, which need not be whole.
        interest: a yearly rate, such as 0.03. It adds `annuity`, as in `LifeTable.annuity`.
        timing: when the annuity is paid: "due", "immediate" or "continuous".
        abridge: join the ages into 0, 1–4, 5–9 and so on.
        radix: the survivors at the first age.
        draws: the number of draws behind the intervals; for a fit, 1000 by default.
        seed: the seed of the draws.
        scenario: a `Scenario` for the years after the data.
        levels: of the central intervals, by default 0.8 and 0.95. The upper end at 0.99 is the
            99.5% quantile.
        by_draw: in place of intervals, each draw's own rows, with a `draw` column.
    """
    if isinstance(result, JointFit | Mapping):
        options = {"cohort": cohort, "age": age, "interest": interest, "timing": timing}
        options |= {"abridge": abridge, "radix": radix, "draws": draws, "seed": seed}
        options |= {"levels": levels, "by_draw": by_draw}
        return of_places(result, None, year=year, scenario=scenario, **options)
    future = result if isinstance(result, Forecast | MortalityForecast) else None
    fit, part = result if future is None else future._fit, getattr(future, "_place", None)
    if not isinstance(fit, Fit | LawFit):
        raise InputError(f"life_tables takes a Fit or a Forecast; got {type(result).__name__}.")
    if isinstance(fit, ByGroup) or (part is not None and not len(part.factors)):
        raise InputError("For a model with states, give its model to multistate_life_table.")
    if future is not None:
        draws = len(future.draws) if draws is None else draws
        seed = future.seed if seed is None else seed
        if part is not None and scenario is not None:
            part = part._replace(local=(None,) * len(part.local))
        scenario = scenario or (future.scenario if part is None else part.general)
    draws, seed = 1000 if draws is None else draws, seed or 0
    notes = check_fit(fit)
    check_draws(draws, seed)
    check_scenario(scenario)
    settings = checked(None if future is None else future._settings)
    assumed = getattr(future, "_mortality", None)
    if scenario is not None and scenario._given is not None:
        if isinstance(fit, LawFit):
            raise InputError("A law by itself takes a scenario's changes, and no assumptions.")
        if part is not None:
            raise InputError("For a joint fit, give a scenario with assumptions to forecast.")
        assumed = AssumedMortality.of(fit, settings, assumed_for(fit, scenario._given))
        scenario = changes_of(scenario)
    _check_model(fit.model if isinstance(fit, Fit) else Model(mortality=fit.law))
    if by_draw and not draws:
        raise InputError("by_draw needs some draws.")
    if interest is not None:
        check_annuity(interest, timing)
    if not 0 < radix < math.inf:
        raise InputError(f"radix is a positive number; got {radix:g}.")
    if year is not None and cohort is not None:
        raise InputError("Give years for period tables or cohorts, not both.")
    ages = None if age is None else _numbers("An age", age, whole=False)
    layout = _Layout(
        ages, interest, timing, abridge and ages is None, radix, bounds_at(levels), by_draw
    )

    if isinstance(fit, LawFit):
        past, youngest = fit._experience.dates[:-1], fit._experience.youngest
        origin, fitted = float(past[-1] + 1), len(past)
    else:
        past = fitted_years(optimum(fit).setup, "deaths" if cohort is None else "population")
        origin, youngest = fit.latest.time, 0
        fitted = max(math.ceil(origin - fit.start.time - SAME_DATE), 1)
    first, ahead = origin - fitted, 0 if future is None else len(future.time)
    state = fit._future(max(ahead, 2), settings)
    if cohort is None:
        every = math.floor(first + SAME_DATE) + np.arange(fitted + ahead)
        paths = [_period(y, first, state.grid) for y in _numbers("A year", year, every)]
    else:
        paths = [_cohort(c, first, state.grid) for c in _numbers("A cohort", cohort)]
    for path in paths:
        path.position[:youngest] = np.nan
    needed = math.ceil(max(np.nanmax(path.position) for path in paths)) + 1 - fitted
    if needed > state.years:
        years = years_to(origin + needed - 1, origin) + 1
        state = fit._future(years, settings)
    if (size := 8 * draws * len(paths) * state.people.size) > _MOST_BYTES:
        raise InputError(
            f"{draws:,} draws of {len(paths)} tables would take {size / 1e9:.0f} GB. Ask for fewer."
        )

    imposed = Imposed() if assumed is None else assumed.imposed(state.years, scenario)
    imposed = imposed._replace(
        start=state.start(origin) if scenario or part else None, scenario=scenario
    )
    rates = _rates(state, imposed, part, paths, past, draws, seed)
    frames = {}
    for path, own in zip(paths, rates.swapaxes(0, 1), strict=True):
        start = float(np.isnan(path.position).sum() * state.grid.width)
        if layout.abridge and start > 1:
            # The survivors are to be the radix at the first group that is whole.
            start = 5 * math.ceil(start / 5 - ROUNDING)
            own = np.where(state.grid.ages() < min(start, state.grid.ages()[-1]), 0.0, own)
        frames[path.label] = _frame(own, state.grid, start, layout)
    key = "year" if cohort is None else "cohort"
    frame = behind(key, frames)
    if frame.empty:
        raise InputError(f"These cohorts were past those ages in {first:g}, when the data start.")
    frame.attrs["notes"] = notes
    return frame


def of_places(
    result: JointFit | Mapping[str, Any],
    places: Iterable[str] | None,
    progress: Callable[[int], None] = lambda done: None,
    **options: Any,
) -> pd.DataFrame:
    """Each place's tables, after those of their "total" if they are joint."""
    scenario, tables = options.pop("scenario"), {}
    if isinstance(result, JointFit):
        if options["year"] is None and options["cohort"] is None:
            options["year"] = range(math.floor(result.start.time), math.floor(result.latest.time))
        options["draws"] = 1000 if options["draws"] is None else options["draws"]
        result = forecast(result, result.latest.time + 1, draws=0, scenario=scenario)
        scenario = None
    is_joint = isinstance(result, PlaceForecasts) and isinstance(result._source, Futures)
    for name in places or [*["total"] * is_joint, *result]:
        own = result.total if is_joint and name not in result else result[name]  # pyright: ignore[reportAttributeAccessIssue]
        if not isinstance(own, InputError):
            tables[name] = life_tables(own, scenario=narrowed(scenario, name, result), **options)
        progress(len(tables))
    frame = behind(getattr(result, "_axis", "place"), tables)
    frame.attrs["notes"] = tuple(
        dict.fromkeys(x for t in tables.values() for x in t.attrs["notes"])
    )
    return frame


def _check_model(model: Model) -> None:
    if model.mortality is None:
        raise InputError("The model has no mortality, so it has no life table.")
    if model.growth is not None or model.ageing_speed != 1:
        raise InputError("A life table needs a model by age, in which age keeps pace with time.")
    if depends_on_density(model.mortality):
        raise InputError(
            "Mortality depends on the size of the population, so it has no life table of its own."
        )


def _numbers(name: str, given: Any, default: Any = None, whole: bool = True) -> np.ndarray:
    """Distinct numbers in order. A date stands for its calendar year."""
    given = default if given is None else given
    try:
        values = np.array(list(given) if np.ndim(given) or hasattr(given, "__next__") else [given])
        values = values.astype(float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if not (values.size and np.isfinite(values).all() and (whole or (values >= 0).all())):
        raise InputError(f"{name} is a number{'' if whole else ', 0 or more'}; got {given!r}.")
    return np.unique(np.floor(values + SAME_DATE) if whole else values)


def _period(year: float, first: float, grid: Grid) -> _Path:
    """It has the label of the data's date in `year`, as the indicators do."""
    if (position := year - math.floor(first + SAME_DATE)) < 0:
        raise InputError(f"The data start in {first:g}, so there is no table for {year:g}.")
    return _Path(round(first + position, 9), np.full(grid.cells, float(position)))


def _cohort(born: float, first: float, grid: Grid) -> _Path:
    """Born on average in the middle of their year, they meet each age that much later.

    A year's rates stand at its middle, and between two middles they are interpolated.
    """
    ages = grid.ages()
    covered = np.floor(grid.ages(0.0) + ROUNDING) >= first - born - SAME_DATE
    if not covered[-2]:
        raise InputError(
            f"Those born in {born:g} were in the last, open age when the data start, in {first:g}."
        )
    return _Path(born, np.where(covered, np.maximum(born + ages - first, 0), np.nan))


def _rates(
    state: ForecastState,
    imposed: Imposed,
    part: Part | None,
    paths: list[_Path],
    past: Float[np.ndarray, " year"],
    draws: int,
    seed: int,
) -> Float[np.ndarray, "1+draw table sex cell"]:
    """The death rates along each path: the central ones, then those of each draw."""
    position = np.stack([path.position for path in paths])
    before, share = (x[:, None] for x in np.divmod(np.nan_to_num(position), 1))
    known, before = ~np.isnan(position)[:, None], before.astype(int)
    after = np.minimum(before + 1, len(past) + state.years - 1)
    sex, cell = np.indices(state.people.shape)

    def along(rates: np.ndarray) -> np.ndarray:
        early, late = rates[:, before, sex, cell], rates[:, after, sex, cell]
        return np.where(known, early ** (1 - share) * late**share, 0.0)

    rates = stack(map(along, each_hazard(state, imposed, part, past, draws, seed)), draws + 1)
    if part is not None:
        normals = np.random.default_rng([seed, 2**32]).standard_normal((draws + 1, 1))
        rates[1:] *= np.exp(normals[1:] * part.error)[:, None, :, None]
    return rates


def _frame(
    rates: Float[np.ndarray, "1+draw sex cell"], grid: Grid, start: float, layout: _Layout
) -> pd.DataFrame:
    """One year's or cohort's rows from the age `start`, below which `rates` are zero."""
    pieces, ages = [], layout.ages
    for offset in [0.0] if ages is None else np.unique(np.round(ages % 1, 9)):
        yearly = _tabulated(rates, grid, float(offset), layout.radix)
        table = yearly.abridge() if layout.abridge else yearly
        own, names = np.array(table.age), COLUMNS if ages is None else ("ex",)
        wanted = own if ages is None else ages[np.round(ages % 1, 9) == offset]
        wanted = wanted[wanted >= start - ROUNDING]
        # Within the open group, the outlook is the same at every age.
        rows = np.searchsorted(own, wanted + SLIGHT) - 1
        found = {name: getattr(table, name) for name in names}
        if layout.interest is not None:
            annuity = np.asarray(yearly.annuity(layout.interest, layout.timing))
            found["annuity"] = annuity[..., np.isin(yearly.age, own)]
        sexes = ["total" if sex == "unsexed" else sex for sex in grid.sexes]
        columns = {"sex": np.repeat(sexes, len(rows)), "age": np.tile(wanted, len(sexes))}
        if ages is None:
            columns["age_end"] = np.tile(np.append(own[1:], np.inf)[rows], len(sexes))
        values = {
            name: np.asarray(x)[..., rows].reshape(len(rates), len(sexes) * len(rows))
            for name, x in found.items()
        }
        if layout.by_draw:
            keys = {name: np.tile(x, len(rates) - 1) for name, x in columns.items()}
            draw = np.repeat(np.arange(len(rates) - 1), len(sexes) * len(rows))
            each = {name: x[1:].ravel() for name, x in values.items()}
            pieces.append(pd.DataFrame({"draw": draw} | keys | each))
            continue
        columns |= {name: x[0] for name, x in values.items()}
        for name in filter(values.__contains__, _WITH_BOUNDS):
            bounds = summarise(values[name][0], values[name][1:], layout.bounds)
            columns |= {f"{name}_{bound}": bounds[bound] for bound in layout.bounds}
        pieces.append(pd.DataFrame(columns))
    return pd.concat(pieces).sort_values([*["draw"] * layout.by_draw, "sex", "age"])


def _tabulated(rates: np.ndarray, grid: Grid, offset: float, radix: float) -> LifeTable:
    """Single years from the age `offset`, under a hazard that is constant in each cell."""
    cells = np.round(np.arange(grid.cells) * grid.width, 9)
    years = np.round(offset + np.arange(math.ceil(cells[-1] - offset - ROUNDING) + 1), 9)
    edges = np.union1d(cells[cells > offset], years)
    within = np.searchsorted(cells, edges, side="right") - 1
    table = LifeTable.from_rates(rates[..., within], edges, rule="constant", radix=radix)
    return table if len(edges) == len(years) else table.abridge(years)
