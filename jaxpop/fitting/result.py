"""A fitted model, with the data and settings that made it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from os import PathLike
from typing import TYPE_CHECKING, TypeVar

import equinox as eqx
import jax
import numpy as np

from jaxpop.data.dataset import Data
from jaxpop.demography.by_year import period_indicators
from jaxpop.errors import InputError
from jaxpop.fitting.adequacy import implausible_rates, misfits
from jaxpop.fitting.estimates import Estimates
from jaxpop.fitting.optimum import Optimum, concretely
from jaxpop.fitting.saving.writing import save
from jaxpop.fitting.setup import Parameters, Setup
from jaxpop.observation.likelihoods import Family
from jaxpop.observation.ungrouping import is_human, rake
from jaxpop.rates.law import as_floats
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

Value = TypeVar("Value")


def _kept(compute: Callable[["Fit"], Value]) -> "cached_property[Value]":
    """A cached property that holds real arrays even if it is first read inside `jit`."""

    @wraps(compute)
    def at_once(fit: "Fit") -> Value:
        with concretely():
            return compute(fit)

    return cached_property(at_once)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Estimates):
    """What `fit` returns. Beside the attributes below it has `status`, `converged`, `steps`,
    `parameters`, `relative_error`, `aic`, `effective_parameters`, `dispersion`, `smoothing`,
    `inseparable` and `notes`.

    Attributes:
        data: the counts that it was given.
    """

    data: Data
    _setup: Setup
    """With the parameters at their fitted values."""
    _fitted: dict[str, np.ndarray]

    @_kept
    def model(self) -> Model:
        """The model, with its parameters at their fitted values."""
        return self._setup.parameters.model

    @_kept
    def start(self) -> Population:
        """The population that the fitted solution starts from."""
        grid = self._setup.grid
        people = self._setup.parameters.start.people
        return Population(people, self._setup.time, grid.width, grid.sexes)

    @_kept
    def solution(self) -> Solution:
        """The model run from `start` to the last data, never restarted."""
        return self._optimum.solution

    @_kept
    def latest(self) -> Population:
        """The last observed population. The fit fills in what its groups and gaps leave open."""
        grid, rows = self._setup.grid, self._setup.tables["population"]
        date = rows.year.max()
        people = rake(self._optimum.people_at(date), rows.at(date), grid)
        return Population(people, date, grid.width, grid.sexes)

    @_kept
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to believe this fit: it is far from its counts, or its rates are not human."""
        if self.status == "not_finite":
            return ()
        setup = self._setup
        found = misfits(setup.tables, self._fitted)
        if self.model.growth is None and self.model.ageing_speed == 1 and is_human(setup.grid):
            times = np.arange(setup.time, setup.tables["population"].year.max(), setup.grid.step)
            times = (
                times[:: max(round(1 / setup.grid.step), 1)] + min(setup.grid.step, 1) / 2 - 1e-9
            )
            found += implausible_rates(
                jax.device_get(_by_year(setup.parameters, setup.grid, times))
            )
        return tuple(found)

    def summary(self) -> str:
        """The status, errors, estimates, notes and warnings as text. Long arrays are left out."""
        text = super().summary()
        return type(text)("\n".join([text, *(f"Warning: {line}" for line in self.warnings)]))

    def to_frame(self, kind: str = "population") -> "pd.DataFrame":
        """The counts of one source beside the fit: `observed`, `fitted` and `residual`.

        The residual is `observed − fitted` in standard deviations of that source's noise.
        """
        import pandas as pd

        if kind not in self._fitted:
            raise InputError(f"This fit used {', '.join(self._fitted)}; got {kind!r}.")
        columns, fitted = self._setup.tables[kind]._asdict(), self._fitted[kind]
        observed, year_end = columns.pop("value"), columns.pop("year_end")
        family = Family(self._setup.likelihood, kind)
        # Births may weigh more in the fit than their noise warrants.
        dispersion = max(self.dispersion[kind], float(family.least_dispersion(observed)))
        variance = dispersion * np.asarray(family.variance(observed, as_floats(fitted)))
        columns |= {"observed": observed, "fitted": fitted}
        columns["residual"] = (observed - fitted) / np.sqrt(variance)
        return pd.DataFrame(columns if kind == "population" else columns | {"year_end": year_end})

    def rates(self) -> "pd.DataFrame":
        """The fitted rates per person-year, as a tidy table with a leading `rate` column.

        They are events over exposure in each step and cell: `mortality`, `fertility`,
        `net_migration`, and `immigration` and `emigration` where the model has them.
        """
        from jaxpop.fitting.rates_table import rates_frame

        return rates_frame(self.model, self.solution)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `fit.json` and `fit.npz` into `folder`. `jaxpop.load` reads them back."""
        save(self, self._optimum, folder)

    @cached_property
    def _optimum(self) -> Optimum:
        return Optimum(self._setup, self._fitted, self._covariance, self.dispersion, self.smoothing)


def optimum(fit: Fit) -> Optimum:
    """The inside of `fit`, for the package's own use."""
    return fit._optimum


@eqx.filter_jit
def _by_year(parameters: Parameters, grid: Grid, times: np.ndarray) -> dict[str, jax.Array]:
    people = parameters.start.people
    return jax.vmap(lambda time: period_indicators(parameters, grid, time, people))(times)


def require_fit(fit: object, verb: str) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"{verb} takes the result of fit; got {type(fit).__name__}.")
