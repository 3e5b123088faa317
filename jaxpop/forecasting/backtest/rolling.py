"""`backtest`: forecast the past from the years before it, beside simple methods."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from jaxpop.checks.counts import require_one_unit
from jaxpop.data.dataset import Data
from jaxpop.errors import ConvergenceWarning, FitWarning, InputError
from jaxpop.fitting.default.model import default_model
from jaxpop.fitting.fit import fit
from jaxpop.fitting.result import Fit, optimum
from jaxpop.forecasting.backtest.baselines import (
    WHOLE_YEAR,
    CohortRatios,
    empirical_bounds,
    frozen_rates,
)
from jaxpop.forecasting.backtest.scores import Backtest
from jaxpop.forecasting.forecast import check_draws, forecast
from jaxpop.forecasting.intervals import BOUNDS, summarise
from jaxpop.observation.rows import SAME_DATE, Rows, for_sexes
from jaxpop.observation.ungrouping import HUMAN_FROM, membership
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Grid

__all__ = ["Backtest", "backtest"]

_RATIO_WINDOWS = (1, 5, 10)
_MOST_ORIGINS, _MOST_APART = 8, 5


def backtest(
    data: Data,
    horizon: int = 10,
    *,
    origins: Iterable[float] | None = None,
    window: int = 10,
    model: Callable[[Data], Model] = default_model,
    draws: int = 500,
    seed: int = 0,
    progress: Callable[[int], None] | None = None,
    **options: Any,
) -> Backtest:
    """Fit the years before each origin, forecast from it, and compare with the later counts.

    Nothing dated after an origin, and no flow whose period ends after it, reaches the model, the
    fit, the forecast or a baseline.

    Args:
        data: the counts.
        horizon: the most years ahead.
        origins: the years of the counts to forecast from. By default up to eight, at most five
            years apart, of which the last is `horizon` years before the end.
        window: the years of data in each fit, so 10 takes 11 yearly counts. Short data give less.
        model: makes the model from the data of a window. It is a function, since a model made
            from all the data would know the future.
        draws: the random futures behind each forecast's intervals.
        seed: the seed of the draws.
        progress: called before each origin with the number done.
        options: passed to `fit`.
    """
    if not isinstance(data, Data):
        raise InputError(f"backtest takes data from jaxpop.read; got {type(data).__name__}.")
    if not callable(model):
        raise InputError(
            f"model is a function from data to a Model; got {type(model).__name__}. "
            "Write model=lambda data: jaxpop.Model(...)."
        )
    check_draws(draws, seed)
    if data.population["age"].max() >= HUMAN_FROM:
        require_one_unit(Rows.of(data.population))
    cells, totals, failures, doubts = [], [], [], []
    for done, origin in enumerate(choose_origins(data, horizon, window, origins)):
        if progress is not None:
            progress(done)
        known = until(data, origin)
        recent = since(known, origin - window)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.simplefilter("ignore", FitWarning)
            result = fit(model(recent), recent, **options)
            doubts += [f"From {origin:g}: {message}" for message in result.warnings]
            if not result.converged:
                failures.append(f"{origin:g} ({result.status})")
            if result.status == "not_finite":
                continue
            seeds = {"draws": draws, "seed": seed}
            for groups, total in _compare(result, known, Rows.of(data.population), horizon, seeds):
                cells.append(groups)
                totals.append(total)
    notes = [f"The fit did not converge for {', '.join(failures)}."] if failures else []
    if not cells:
        raise InputError(f"No forecast could be made. {notes[0]}")
    for note in notes:
        warnings.warn(note, ConvergenceWarning, stacklevel=2)
    return Backtest(_frame(cells), _frame(totals), not failures, (*notes, *doubts))


def choose_origins(
    data: Data, horizon: int, window: int, years: Iterable[float] | None = None
) -> list[float]:
    """The dates of the counts in `years`, or the default origins."""
    for name, value in (("horizon", horizon), ("window", window)):
        if not (isinstance(value, Integral) and value >= 1):
            raise InputError(f"{name} is a whole number of years, 1 or more; got {value!r}.")
    dates = np.unique(np.asarray(data.population["year"], dtype=float))
    usable = [float(date) for date in dates[1:] if outcome_dates(dates, date, horizon)]
    rule = (
        f"An origin needs an earlier count, and a later one 1 to {horizon} whole years on. "
        f"The population has {len(dates)} date(s), from {dates[0]:g} to {dates[-1]:g}."
    )
    if years is not None:
        chosen = set()
        for year in [years] if isinstance(years, int | float) else years:
            found = [d for d in usable if year == math.floor(d) or abs(d - year) < 0.005]
            if not found:
                raise InputError(f"{year!r} cannot be an origin. {rule}")
            chosen.add(found[0])
        if not chosen:
            raise InputError("origins is empty. Give the years to forecast from.")
        return sorted(chosen)

    whole = [date for date in usable if date + horizon < dates[-1] + WHOLE_YEAR]
    if not whole:
        raise InputError(f"The data are too short to look {horizon} years ahead. {rule}")
    whole = [date for date in whole if date - window > dates[0] - WHOLE_YEAR] or whole[-1:]
    apart = np.clip((whole[-1] - whole[0]) // 3, 1, _MOST_APART)
    origins = whole[-1:]
    for date in reversed(whole):
        if date < origins[0] - apart + WHOLE_YEAR:
            origins.insert(0, date)
    return origins[-_MOST_ORIGINS:]


def outcome_dates(dates: np.ndarray, origin: float, horizon: int) -> dict[int, float]:
    """The date of the count at each number of years after `origin`, where there is one."""
    nearest = {
        n: dates[np.abs(dates - origin - n).argmin()] for n in range(1, min(horizon, 500) + 1)
    }
    return {n: float(date) for n, date in nearest.items() if abs(date - origin - n) < WHOLE_YEAR}


def until(data: Data, origin: float) -> Data:
    tables = {}
    for name, table in (data.tables() | data.estimates()).items():
        rows = table.loc[table["year" if name == "population" else "year_end"] < origin + SAME_DATE]
        tables[name] = rows.reset_index(drop=True) if len(rows) else None
    return replace(data, **tables)


def since(data: Data, first: float) -> Data:
    """The data from `first`, or from the last count but one if that is earlier."""
    dates = np.unique(data.population["year"])
    return data.between(min(dates[dates > first - WHOLE_YEAR][0], dates[-2]), dates[-1])


def _compare(
    result: Fit, known: Data, counts: Rows, horizon: int, seeds: dict[str, Any]
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each method's forecast at each later count: the columns for its groups, and for its total."""
    origin = result.latest.time
    future = forecast(result, math.floor(origin + 1e-9) + horizon, **seeds)
    start = future.start
    step = 1 / math.ceil(1 / optimum(result).setup.grid.step - 1e-9)
    grid = Grid(start.sexes, start.counts.shape[1], start.width, step)
    ratios = CohortRatios(for_sexes(Rows.of(known.population), grid.sexes))
    central = np.asarray(future.solution.population)
    frozen = frozen_rates(result, start, grid, horizon)
    paths = {years: ratios.project(years, horizon) for years in _RATIO_WINDOWS}
    past = {years: ratios.past(years, horizon) for years in _RATIO_WINDOWS}

    for ahead, date in outcome_dates(np.unique(counts.year), origin, horizon).items():
        rows = _comparable(counts.at(date), grid, ratios.grid)
        # The last row is the total. Its errors stand alone, and a group's with those of its age.
        shares, ratio_shares = (_with_total(membership(rows, on)) for on in (grid, ratios.grid))
        band = np.append(rows.age // 5, -1)
        draws = future.draws[:, ahead].reshape(-1, shares.shape[1]) @ shares.T
        methods = {"jaxpop": summarise(shares @ central[ahead].ravel(), draws)}
        for years, path in paths.items():
            if path is not None:
                value = ratio_shares @ path[ahead].ravel()
                bounds = empirical_bounds(value, ahead, past[years], ratio_shares, band)
                methods[f"ratios_{years}"] = {"value": value} | bounds
        methods["frozen"] = {"value": shares @ frozen[ahead].ravel()}

        groups = {"sex": rows.sex, "age": rows.age, "age_end": rows.age_end, "observed": rows.value}
        for method, found in methods.items():
            case = {"method": method, "origin": origin, "horizon": ahead, "year": date}
            found = {
                name: found.get(name, np.full(len(band), np.nan)) for name in ("value", *BOUNDS)
            }
            yield (
                case | groups | {name: values[:-1] for name, values in found.items()},
                case | {"observed": rows.value.sum()} | {n: v[-1:] for n, v in found.items()},
            )


def _comparable(rows: Rows, *grids: Grid) -> Rows:
    """`rows`, with the groups that lie within an open cell of the forecasts added up."""
    rows = for_sexes(rows, grids[0].sexes)
    oldest = min((grid.cells - 1) * grid.width for grid in grids)
    beyond = rows.age_end > oldest + 1e-9
    age = np.where(beyond, np.minimum(rows.age, oldest), rows.age)
    for sex in np.unique(rows.sex[beyond]):
        age[beyond & (rows.sex == sex)] = age[beyond & (rows.sex == sex)].min()
    return rows._replace(age=age, age_end=np.where(beyond, np.inf, rows.age_end)).summed()[0]


def _with_total(shares: np.ndarray) -> np.ndarray:
    return np.vstack([shares, shares.sum(axis=0)])


def _frame(parts: list[dict[str, Any]]) -> pd.DataFrame:
    columns = {
        name: np.concatenate([np.broadcast_to(part[name], part["value"].shape) for part in parts])
        for name in parts[0]
    }
    order = {method: rank for rank, method in enumerate(dict.fromkeys(columns["method"]))}
    frame = pd.DataFrame(columns).assign(rank=lambda frame: frame["method"].map(order))
    frame = frame.sort_values(["rank", "horizon", "origin"], kind="stable", ignore_index=True)
    return frame.drop(columns="rank")
