"""The forecast of a law of mortality by itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxpop.fitting.fit_law import LawFit
from jaxpop.fitting.future import years_to
from jaxpop.forecasting.hazards import each_hazard
from jaxpop.forecasting.paths import Imposed
from jaxpop.forecasting.result import Paths
from jaxpop.forecasting.scenarios import Scenario
from jaxpop.observation.rows import Rows
from jaxpop.processes.settings import ForecastSettings
from jaxpop.solvers.schedules import years_left


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MortalityForecast(Paths):
    """What `forecast` returns for a `LawFit`. Its `draws` and `to_frame` hold death rates.

    Each is of the twelve months from its `time`, by single age from the youngest of the data. The
    `indicators` are life expectancies at that age. `life_tables` takes it.

    Attributes:
        scenario: the scenario, or None.
        notes: what the user should know about this forecast.
    """

    scenario: Scenario | None
    notes: tuple[str, ...]
    _fit: LawFit
    _settings: ForecastSettings | None

    def __repr__(self) -> str:
        first, last = self.time[[0, -1]]
        return f"<MortalityForecast: {first:g} to {last:g}, {len(self.draws):,} draws>"


def forecast_of_law(fit: LawFit, to: float, draws: int, **fields: Any) -> MortalityForecast:
    """`fields` are the other fields of the result."""
    past, scenario = fit._experience, fields["scenario"]
    origin, grid, youngest = float(past.dates[-1]), past.grid, past.youngest
    time = origin + np.arange(years_to(to, origin - 1))
    state = fit._future(max(len(time), 2), fields["_settings"])
    imposed = Imposed(start=scenario and state.start(origin), scenario=scenario)
    chunks = each_hazard(state, imposed, None, past.dates[-2:-1], draws, fields["seed"])
    rates = np.concatenate([x[:, 1 : len(time) + 1, :, youngest:] for x in chunks])[: draws + 1]
    lives = np.moveaxis(np.asarray(years_left(rates, 1.0)), -1, 0)
    names = [f"life_expectancy_{sex}".removesuffix("_total") for sex in grid.sexes]
    ages = np.tile(np.arange(youngest, grid.cells, dtype=float), len(names))
    sexes, ends = (
        np.repeat(grid.sexes, rates.shape[-1]),
        np.where(ages < ages[-1], ages + 1, np.inf),
    )
    return MortalityForecast(
        time=time,
        draws=rates[1:],
        indicator_draws={name: x[1:] for name, x in zip(names, lives, strict=True) if draws},
        _central=rates[0],
        _indicators={name: x[0] for name, x in zip(names, lives, strict=True)},
        _groups=Rows(0 * ages, 0 * ages, sexes, ages, ends, 0 * ages),
        _shares=np.eye(len(ages)),
        _fit=fit,
        **fields,
    )
