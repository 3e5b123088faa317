"""Rolling origins: what was known at each, and the forecast that it gave."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from jaxpop.data.dataset import Data
from jaxpop.errors import ConvergenceWarning, FitWarning, InputError
from jaxpop.forecasting.answers.derived import Derived
from jaxpop.forecasting.forecast import check_draws, forecast
from jaxpop.observation.rows import SAME_DATE
from jaxpop.processes.settings import ForecastSettings, checked
from jaxpop.rates.model import Model

WHOLE_YEAR = 0.1
"""Two dates are a whole number of years apart if they are within this of it."""

_MOST_ORIGINS, _MOST_APART = 8, 5


@dataclass
class Rolling:
    """The forecasts of a backtest, of one population or of places. It keeps what went wrong."""

    horizon: int
    window: int
    model: Callable[[Data], Model]
    draws: int
    seed: int
    settings: ForecastSettings | None
    derive: Mapping[str, Any] | None
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not callable(self.model):
            raise InputError(
                f"model is a function from data to a Model; got {type(self.model).__name__}. "
                "Write model=lambda data: jaxpop.Model(...)."
            )
        check_draws(self.draws, self.seed)
        checked(self.settings)
        self.derive = {
            name: rates if isinstance(rates, Derived | Mapping) else Derived(rates)
            for name, rates in (self.derive or {}).items()
        }

    def known(self, data: Data, origin: float) -> Data:
        return since(until(data, origin), origin - self.window)

    def forecasts(
        self,
        data: Data,
        origins: Iterable[float] | None,
        fit_until: Callable[[float], Any],
        progress: Callable[[int], None] | None,
    ) -> Iterator[tuple[float, Any]]:
        """Each origin that `data` allow, and the forecast of what `fit_until` it returns."""
        options = {"draws": self.draws, "seed": self.seed, "settings": self.settings}
        for done, origin in enumerate(choose_origins(data, self.horizon, self.window, origins)):
            if progress is not None:
                progress(done)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                warnings.simplefilter("ignore", FitWarning)
                fit = fit_until(origin)
                fits = fit.values() if isinstance(fit, Mapping) else [fit]
                status = {getattr(one, "status", "failed") for one in fits} - {"converged"}
                self.failures += [f"{origin:g} ({', '.join(sorted(status))})"] * bool(status)
                if getattr(fit, "status", "") == "not_finite":
                    continue
                future = forecast(fit, math.floor(origin + SAME_DATE) + self.horizon, **options)
            doubts = getattr(fit, "warnings", ())
            left_out = (f"{x} is left out: {y}" for x, y in getattr(future, "left_out", {}).items())
            self.notes += [f"From {origin:g}: {message}" for message in (*doubts, *left_out)]
            yield origin, future.derive(**self.derive or {})

    def outcome(self, any_forecast: bool) -> tuple[bool, tuple[str, ...]]:
        """Whether every fit converged, and the notes."""
        failed = [f"The fit did not converge for {', '.join(self.failures)}."] * bool(self.failures)
        if not any_forecast:
            raise InputError(f"No forecast could be made. {failed[0]}")
        for note in failed:
            warnings.warn(note, ConvergenceWarning, stacklevel=3)
        return not failed, (*failed, *self.notes)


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
    for name in ("events", "special"):
        if (table := getattr(data, name)) is not None:
            rows = table.loc[table["year"] < origin + SAME_DATE]
            tables[name] = rows if len(rows) else None
    return replace(data, **tables)


def since(data: Data, first: float) -> Data:
    """The data from `first`, or from the last count but one if that is earlier."""
    dates = np.unique(data.population["year"])
    return data.between(min(dates[dates > first - WHOLE_YEAR][0], dates[-2]), dates[-1])
