"""A fitted model, with the data and settings that made it."""

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxpop._text import html_table, number
from jaxpop.checks.counts import leaps, orphans, spikes
from jaxpop.checks.misfit import misfits, missed_estimates, relative_error
from jaxpop.checks.rates import implausible_rates, unaccounted_old
from jaxpop.data.dataset import Data
from jaxpop.demography.by_year import LABELS
from jaxpop.errors import InputError
from jaxpop.events.record import frame_of, warnings_on
from jaxpop.fitting.components import Accounts
from jaxpop.fitting.estimates import Estimates
from jaxpop.fitting.external.estimates import RateEstimates
from jaxpop.fitting.future import central_solution, future_of, years_to
from jaxpop.fitting.history import accounts_of, history_of
from jaxpop.fitting.key_figures import Figure, fitted_years, key_figures, yearly_rates
from jaxpop.fitting.objective.problem import Problem, Variances
from jaxpop.fitting.optimum import Optimum, concretely, kept
from jaxpop.fitting.saving.writing import save
from jaxpop.fitting.setup import Setup, true_counts
from jaxpop.observation.likelihoods import Family
from jaxpop.observation.ungrouping import rake
from jaxpop.processes.history import History
from jaxpop.processes.settings import ForecastSettings, checked
from jaxpop.processes.state import ForecastState
from jaxpop.rates.law import ends_with_data
from jaxpop.rates.model import RATES, Model
from jaxpop.rates.parameters import leaves
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Estimates):
    """What `fit` returns. Beside the attributes below it has `status`, `converged`, `steps`,
    `parameters`, `relative_error`, `aic`, `effective_parameters`, `dispersion`, `smoothing`,
    `confounded` and `notes`.

    Attributes:
        data: the counts that it was given.
    """

    data: Data
    _setup: Setup
    """With the parameters at their fitted values."""
    _fitted: dict[str, np.ndarray]

    @kept
    def model(self) -> Model:
        """The model, with its parameters at their fitted values."""
        return self._setup.parameters.model

    @kept
    def start(self) -> Population:
        """The population that the fitted solution starts from."""
        grid = self._setup.grid
        people = self._setup.parameters.start.people
        return Population(people, self._setup.time, grid.width, grid.sexes)

    @kept
    def solution(self) -> Solution:
        """The model run from `start` to the last data, never restarted."""
        return self._optimum.solution

    @kept
    def latest(self) -> Population:
        """The last observed population. The fit fills in what its groups and gaps leave open.

        With `census`, it is the estimated true population.
        """
        grid, rows = self._setup.grid, self._setup.tables["population"]
        date = rows.year.max()
        people = self._optimum.people_at(date)
        if self._setup.parameters.census is None:
            people = rake(people, rows.at(date), grid)
        if (special := self._setup.special_at(np.array([date]), grid)) is not None:
            people = people + special[0]
        return Population(people, date, grid.width, grid.sexes)

    @property
    def events(self) -> "pd.DataFrame":
        """The exceptional years and rebases, as `declare` takes them.

        Beside its columns, it says which were `detected`, and the `people` that a rebase added.
        """
        return frame_of(one for one in self._setup.events if one.event != "boundary")

    @kept
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to believe this fit: tables conflict, it misses them, or rates are odd."""
        if self.status == "not_finite":
            return ()
        setup = self._setup
        found = misfits(setup.tables, self._fitted, setup.parameters.census is not None)
        found += missed_estimates({n: x.residuals(self.model) for n, x in self._estimates.items()})
        if self._is_human:
            counts, years = setup.tables["population"], fitted_years(setup, "deaths")
            found += leaps(counts) + spikes(counts) + orphans(counts)
            births = float(np.asarray(self.solution.births).sum()) / len(years)
            events = max(births, 1) if counts.value.max() > 1 else np.inf
            found += implausible_rates(yearly_rates(setup), years, events=events)
            found += unaccounted_old(self.solution) if "deaths" in setup.tables else []
        return (*setup.warnings, *warnings_on(setup.events), *found)

    def to_frame(self, kind: str = "population") -> "pd.DataFrame":
        """The counts of one source beside the fit: `observed`, `fitted` and `residual`.

        The residual is `observed − fitted` in standard deviations of that source's noise.
        With `census`, `fitted` is the true population. The residual is then taken from `expected`,
        which adds the fitted errors. Both include any special people, on the basis of their date.
        `kind` may also name a table of estimates, or an `Observation`.
        """
        import pandas as pd

        if kind in self._estimates:
            return pd.DataFrame(self._estimates[kind].columns(self.model))
        if (own := self._setup.parameters.observations.get(kind)) is not None:
            observed = np.where(own.weights > 0, own.values, np.nan).ravel()
            return pd.DataFrame({"observed": observed, "fitted": own._predict(self.solution, kind)})
        if kind not in self._fitted:
            used = ", ".join([*self.dispersion, *self._estimates])
            raise InputError(f"This fit used {used}; got {kind!r}.")
        columns, fitted = self._setup.tables[kind]._asdict(), self._fitted[kind]
        observed, year_end = columns.pop("value"), columns.pop("year_end")
        family = Family(self._setup.likelihood, kind)
        # Births may weigh more in the fit than their noise warrants.
        dispersion = max(self.dispersion[kind], float(family.least_dispersion(observed)))
        variance = dispersion * family.variance(observed, fitted)
        columns |= {"observed": observed, "fitted": fitted}
        columns["residual"] = (observed - fitted) / np.sqrt(variance)
        if kind == "population" and self._setup.parameters.census is not None:
            true = true_counts(self._optimum.problem, self._setup.parameters)
            columns |= {"fitted": np.asarray(true), "expected": fitted}
        if (counted := (self._setup.given or {}).get(kind)) is not None:
            for name in {"fitted", "expected"} & columns.keys():
                columns[name] = columns[name] + counted - observed
            columns["observed"] = counted
        return pd.DataFrame(columns if kind == "population" else columns | {"year_end": year_end})

    def rates(self) -> "pd.DataFrame":
        """The fitted rates per person-year, as a tidy table with a leading `rate` column.

        They are events over exposure in each step and cell: `mortality`, `fertility`,
        `net_migration`, and `immigration` and `emigration` where the model has them.
        """
        from jaxpop.fitting.rates_table import rates_frame

        return rates_frame(self.model, self.solution)

    def components(self, by_age: bool = False) -> "pd.DataFrame":
        """Each past year's births, deaths and net migration, which add up to the counted change.

        Events that were not counted are fitted, and net migration is what is left. `other_change`
        is that of rebases and special populations. With `by_age`, it is a tidy table of the net
        migrants a year in the last ten years.
        """
        return self._accounts.table(by_age, self.latest.sexes, {})

    def log_density(self, model: Model) -> Float[Array, ""]:
        """The log posterior of `model`, up to a constant, with this fit's variances and start.

        `model` is shaped as `self.model`, at which it is highest. It is a density in the logarithms
        of the positive parameters, and in the others as they are. It is a pure function, for
        `jit`, `grad` and `vmap`.
        """
        require_shape(self.model, model)
        parameters, inside = self._setup.parameters.with_model(model), self._optimum
        return -_objective(replace(inside.problem, parameters=parameters), inside.variances)

    def central_path(
        self, model: Model, to: float, *, settings: ForecastSettings | None = None
    ) -> Solution:
        """The central forecast through the year `to`, had the fit found `model`.

        At `self.model` it is `forecast(self, to).solution`. It is a pure function of `model`, for
        `jit`, `grad` and `vmap`. The last counts, and what they show beyond the fit, stay fixed.
        """
        require_shape(self.model, model)
        return central_solution(self._future(years_to(to, self.latest.time) + 1, settings), model)

    def _future(
        self, years: int, settings: ForecastSettings | None, history: History | None = None
    ) -> ForecastState:
        # What comes from the counts is a constant, even under a user's `jit`.
        with concretely():
            return future_of(
                self._optimum, history or self._history, self.latest, years, checked(settings)
            )

    @kept
    def _history(self) -> History:
        return history_of(self._optimum)

    @kept
    def _accounts(self) -> Accounts:
        if self.model.growth is not None or self.model.ageing_speed != 1:
            raise InputError("Components of change need a model in which age keeps pace with time.")
        return accounts_of(self._optimum)

    def _summary_rows(self, hidden: tuple[str, ...] = ()) -> list[tuple[str, str, str]]:
        """A model of many coefficients is told by what they imply, and by how near it comes."""
        if (
            not (self._is_long and self._is_human and self._optimum.problem.transform.size)
            or self.status == "not_finite"
        ):
            return super()._summary_rows()
        rows, sources = [], {"total_fertility": "births", "net_migration": "population"}
        for name, (estimate, error) in self._key_figures.items():
            year = fitted_years(self._setup, sources.get(name, "deaths"))[-1]
            spread = number(float(f"{error:.2g}"))
            rows.append((f"{LABELS[name]}, {year:g}", number(estimate), f"± {spread}"))
        for source, counts in self._setup.tables.items():
            error = relative_error(counts.value, self._fitted[source])
            rows.append((f"{source.replace('_', ' ')} fitted within", f"{error:.2%}", ""))
        if self._setup.parameters.census is not None:
            table: Any = self.to_frame().groupby("year")[["observed", "fitted"]].sum()
            shares = table["observed"] / table["fitted"]
            rows += [(f"coverage in {d:g}", f"{x:.1%}", "") for d, x in shares.items()]
        smooth = [rate for rate in RATES if ends_with_data(getattr(self.model, rate))]
        return rows + super()._summary_rows((*smooth, "sex_ratio", "start", "census"))

    def _remarks(self) -> list[str]:
        return [*super()._remarks(), *(f"Warning: {message}" for message in self.warnings)]

    def _repr_html_(self) -> str:
        place = "" if self.data.place is None else f"{self.data.place}: "
        header = "", "estimate", "error"
        return html_table(place + self._headline(), header, self._summary_rows(), self._remarks())

    @kept
    def _key_figures(self) -> dict[str, Figure]:
        return key_figures(self._optimum)

    @property
    def _estimates(self) -> dict[str, RateEstimates]:
        return {x.kind: x for x in self._setup.parameters.external if isinstance(x, RateEstimates)}

    @property
    def _is_human(self) -> bool:
        return self._setup.is_human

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
def _objective(problem: Problem, variances: Variances) -> Float[Array, ""]:
    return problem.objective(problem.transform.pack(problem.parameters), variances)


def require_shape(fitted: Any, model: Any) -> None:
    if not isinstance(model, type(fitted)):
        raise InputError(f"Give a Model shaped as fit.model; got {type(model).__name__}.")
    own, other = ({x.name: x.value.shape for x in leaves(one)} for one in (fitted, model))
    for name in own | other:
        if own.get(name) != other.get(name):
            raise InputError(
                f"Give a Model shaped as fit.model. The shape of {name} is "
                f"{own.get(name, 'absent')} there, and {other.get(name, 'absent')} here."
            )


def require_fit(fit: object, verb: str) -> None:
    if type(fit).__name__ == "JointFit":
        raise InputError(f"{verb} takes one fit, such as a joint fit's .whole.")
    if not isinstance(fit, Fit):
        raise InputError(f"{verb} takes the result of fit; got {type(fit).__name__}.")
