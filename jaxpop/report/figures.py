"""The figures that a report quotes, for the years of a forecast or else those of the fit."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpop.demography.by_year import RETIREMENT
from jaxpop.fitting.result import Fit
from jaxpop.forecasting.forecast import Forecast
from jaxpop.forecasting.intervals import summarise
from jaxpop.forecasting.targets.housing import INDICATORS
from jaxpop.report import words
from jaxpop.report.plot import tables

FLOWS = ("births", "deaths", "net_migration")
AGE_BANDS = {"children": (0, 15), "working": (15, 65), "older": (65, math.inf)}
_AGE_INDICATORS = ("median_age", "median_size", "life_expectancy", "total_fertility")


class Figure(NamedTuple):
    """A value, and the ends of its 80% and 95% ranges, which are NaN where it has none."""

    value: float
    lower_80: float = math.nan
    upper_80: float = math.nan
    lower_95: float = math.nan
    upper_95: float = math.nan

    @classmethod
    def of(cls, central: float, draws: np.ndarray) -> "Figure":
        summary = summarise(np.asarray(central, dtype=float), draws)
        return cls(**{name: float(value) for name, value in summary.items()})

    @classmethod
    def in_row(cls, path: pd.DataFrame, index: int = -1) -> "Figure":
        row = path.iloc[index]
        return cls(**{name: float(row[name]) for name in cls._fields if name in row})

    def range(self, say: Callable[[float], str], level: int = 80) -> str:
        """Such as "5.9 to 6.3", or nothing if there is no range."""
        low, high = (getattr(self, f"{end}_{level}") for end in ("lower", "upper"))
        differ = math.isfinite(low + high) and say(low) != say(high)
        return words.span(say(low), say(high)) if differ else ""


@dataclass(frozen=True)
class Course:
    """A population's indicators through time, and the events that change its total.

    Attributes:
        paths: for each indicator, a table of `year`, `value` and any bounds.
        parts: the births, deaths and net migrants of the whole span, and their `change`.
        derived: the paths of the user's own indicators, whose names may be any.
    """

    paths: dict[str, pd.DataFrame]
    parts: dict[str, Figure]
    derived: dict[str, pd.DataFrame] = field(default_factory=dict)

    @classmethod
    def of_forecast(cls, forecast: Forecast, fit: Fit) -> "Course":
        paths = {str(name): table for name, table in forecast.indicators().groupby("indicator")}
        derived = {name: paths.pop(name) for name in own_indicators(forecast)}
        solution, draws = forecast.solution, forecast.indicator_draws
        for name, inside in age_bands(solution.age).items():
            central = np.asarray(solution.population).sum(axis=1) @ inside
            summary = summarise(central, (forecast.draws @ inside).sum(axis=2))
            paths[name] = pd.DataFrame({"year": forecast.time} | summary)
        # The flows of the last date belong to the year after the forecast.
        parts = {
            name: Figure.of(
                tables.column(paths[name], "value")[:-1].sum(),
                draws[name][:, :-1].sum(axis=1) if len(forecast.draws) else np.empty(0),
            )
            for name in FLOWS
        }
        total = tables.column(paths["total"], "value")
        changes = (
            draws["total"][:, -1] - draws["total"][:, 0] if len(forecast.draws) else np.empty(0)
        )
        parts["change"] = Figure.of(total[-1] - total[0], changes)
        return cls(supported(paths, fit), parts, derived)

    @classmethod
    def of_fit(cls, fit: Fit, history: dict[str, pd.Series]) -> "Course":
        """The fitted years. The last step may run past the data, and then counts in part."""
        solution, end = fit.solution, tables.dates(fit.to_frame())[-1]
        time, people = np.asarray(solution.time), np.asarray(solution.population).sum(axis=1)
        bands = {name: pd.Series(people @ x, time) for name, x in age_bands(solution.age).items()}
        dates = np.minimum(time, end)
        paths = {
            name: pd.DataFrame({"year": dates, "value": np.interp(dates, series.index, series)})
            for name, series in (history | bands).items()
        }
        parts = {name: Figure(float(history[name].to_numpy() @ np.diff(dates))) for name in FLOWS}
        total = tables.column(paths["total"], "value")
        return cls(supported(paths, fit), parts | {"change": Figure(total[-1] - total[0])})

    @property
    def dates(self) -> np.ndarray:
        return tables.column(self.paths["total"], "year")

    def has(self, name: str) -> bool:
        return name in self.paths and math.isfinite(self.at(name, 0).value + self.at(name).value)

    def at(self, name: str, index: int = -1) -> Figure:
        return Figure.in_row(self.paths[name], index)


def own_indicators(forecast: Forecast) -> list[str]:
    """Those that the user asked for: of households, and derived ones."""
    housing = [name for name in INDICATORS if name in forecast._indicators]
    return list(dict.fromkeys([*housing, *forecast.derived]))


def shared_derived(courses: Mapping[str, Course]) -> list[str]:
    first, *others = courses.values()
    return [name for name in first.derived if all(name in other.derived for other in others)]


def supported(indicators: dict, fit: Fit) -> dict:
    """The `indicators` that the data bear on. Without counts by age, ages are only the prior's."""
    population = tables.by_age(fit.to_frame())
    oldest = tables.column(population, "age").max(initial=0)

    def keep(name: str) -> bool:
        if name in AGE_BANDS or name.endswith("dependency_ratio"):
            return oldest >= RETIREMENT - 5 and not tables.is_by_size(fit)
        if name == "median_age" and tables.is_by_size(fit):
            return False
        return len(population) > 0 or not name.startswith(_AGE_INDICATORS)

    return {name: value for name, value in indicators.items() if keep(name)}


def speller(name: str) -> Callable[[float], str]:
    """How to write the values of an indicator. Dependency ratios are per 100."""
    if name.endswith("dependency_ratio"):
        return lambda value: words.fixed(100 * value, 1)
    if name == "median_size":
        return words.significant
    if name.startswith(_AGE_INDICATORS):
        return lambda value: words.fixed(value, 2 if name == "total_fertility" else 1)
    return words.count


def age_bands(age: np.ndarray) -> dict[str, np.ndarray]:
    """The share of each cell that lies in each band of ages."""
    if age[-1] < RETIREMENT:
        return {}
    width = age[1] - age[0]
    return {
        name: np.clip((end - age) / width, 0, 1) - np.clip((start - age) / width, 0, 1)
        for name, (start, end) in AGE_BANDS.items()
    }
