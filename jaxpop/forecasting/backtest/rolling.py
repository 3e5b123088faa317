"""`backtest`: forecast the past from the years before it, beside simple methods."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxpop._numerics import ROUNDING
from jaxpop.checks.counts import require_one_unit
from jaxpop.data.dataset import Data
from jaxpop.errors import InputError
from jaxpop.fitting.default.model import default_model
from jaxpop.fitting.fit import fit
from jaxpop.fitting.result import Fit
from jaxpop.forecasting.backtest.baselines import CohortRatios, empirical_bounds, frozen_rates
from jaxpop.forecasting.backtest.indicators import beside_outcomes, joined
from jaxpop.forecasting.backtest.origins import Rolling, outcome_dates, until
from jaxpop.forecasting.backtest.scores import Backtest
from jaxpop.forecasting.intervals import BOUNDS, summarise
from jaxpop.forecasting.result import Forecast
from jaxpop.observation.rows import Rows, for_sexes
from jaxpop.observation.ungrouping import HUMAN_FROM, membership
from jaxpop.processes.settings import ForecastSettings
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Grid

__all__ = ["Backtest", "backtest"]

_RATIO_WINDOWS = (1, 5, 10)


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
    settings: ForecastSettings | None = None,
    indicators: Iterable[str] = (),
    derive: Mapping[str, Any] | None = None,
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
        settings: a `ForecastSettings`, in place of the default's.
        indicators: those of a forecast to score too, such as "life_expectancy".
        derive: more of them, as for `Forecast.derive`, such as `{"pupils": "6-15"}`.
        options: passed to `fit`.
    """
    if not isinstance(data, Data):
        raise InputError(f"backtest takes data from jaxpop.read; got {type(data).__name__}.")
    rolling = Rolling(horizon, window, model, draws, seed, settings, derive)
    if data.population["age"].to_numpy().max() >= HUMAN_FROM:
        require_one_unit(Rows.of(data.population))

    def fit_until(origin: float) -> Fit:
        return fit(model(known := rolling.known(data, origin)), known, **options)

    parts, others = [], []
    for origin, future in rolling.forecasts(data, origins, fit_until, progress):
        parts += _compare(future, until(data, origin), Rows.of(data.population))
        others += beside_outcomes(future, data, indicators)
    outcome = rolling.outcome(bool(parts))
    cells, totals = (_frame([part[at] for part in parts]) for at in (0, 1))
    return Backtest(cells, totals, *outcome, joined(others, indicators))


def _compare(future: Forecast, known: Data, counts: Rows) -> Iterator[tuple[dict, dict]]:
    """Each method's forecast at each later count: the columns for its groups, and for its total."""
    start, horizon, central = future.start, len(future.time) - 1, future._central
    origin, grid = start.time, Grid(start.sexes, len(start.age), start.width, 1.0)
    ratios = CohortRatios(for_sexes(Rows.of(known.population), grid.sexes))
    frozen = frozen_rates(future._fit, start, horizon)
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
    beyond = rows.age_end > oldest + ROUNDING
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
