"""One law fitted straight to a table, with no solver; and fits side by side."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxpop._runtime.threads import one_blas_thread
from jaxpop.errors import InputError
from jaxpop.fitting.estimates import (
    Estimates,
    estimates_of,
    warn_of_unfitted,
    warn_unless_converged,
)
from jaxpop.fitting.law_future import Experience, future_of_law
from jaxpop.fitting.objective.problem import Problem, describe_priors
from jaxpop.fitting.optimisers.rounds import Method, optimise_with_progress
from jaxpop.fitting.saving.writing import save_law
from jaxpop.fitting.starting_values import started, started_by_sex
from jaxpop.observation.exposure import person_years
from jaxpop.observation.likelihoods import Family
from jaxpop.observation.rows import Rows
from jaxpop.processes.settings import ForecastSettings, checked
from jaxpop.processes.state import ForecastState
from jaxpop.rates.law import BySex, EmpiricalRates, as_floats, as_law, for_sex
from jaxpop.rates.parameters import Transform, require_set

if TYPE_CHECKING:
    import pandas as pd

_OLDEST = 100.0
_PAIR = ("female", "male")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LawFit(Estimates):
    """What `fit_law` returns. It reports `parameters`, `aic` and the rest as a `Fit` does.

    `forecast` and `life_tables` take its law as one of mortality.

    Attributes:
        law: the law, with its parameters at their fitted values.
    """

    law: Any
    _rows: Rows
    _fitted: np.ndarray
    _holds: str = "rates"
    """What the table held: "rates", "events" with an exposure, or "counts" of people."""

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `law.json` and `law.npz` into `folder`. `jaxpop.load` reads them back."""
        save_law(self, Path(folder))

    @property
    def _experience(self) -> Experience:
        if self._holds == "counts" or not (self._fitted > 0).all():
            raise InputError(
                "Only a law of mortality, fitted to deaths or their rates, has a future."
            )
        return Experience(self._rows, self._fitted, self._holds == "events")

    def _future(self, years: int, settings: ForecastSettings | None) -> ForecastState:
        return future_of_law(self.law, self._experience, self.covariance, years, checked(settings))

    def to_frame(self) -> "pd.DataFrame":
        """The rows that were used, with `observed` and `fitted`."""
        import pandas as pd

        keys = {name: getattr(self._rows, name) for name in ("year", "sex", "age", "age_end")}
        return pd.DataFrame(keys | {"observed": self._rows.value, "fitted": self._fitted})


class _Curve(eqx.Module):
    """A law's mean over each row's ages, at the middle of its period, times `size`."""

    age: Float[Array, "row node"]
    time: Float[Array, "row 1"]
    size: Float[Array, " row"]
    log: bool = eqx.field(static=True)
    females: int = eqx.field(static=True)
    """How many rows are of females. They come first."""

    def __call__(self, law: Any) -> tuple[Array]:
        def values(law: Any, rows: slice) -> Array:
            return jnp.broadcast_to(law(self.age[rows], self.time[rows]), self.age[rows].shape)

        parts = {"female": slice(self.females), "male": slice(self.females, None)}
        if not isinstance(law, BySex):
            parts = {"total": slice(None)}
        nodes = jnp.concatenate([values(for_sex(law, sex), rows) for sex, rows in parts.items()])
        mean = self.size * (nodes @ _WEIGHTS) / 2
        return (jnp.log(mean) if self.log else mean,)


@one_blas_thread
def fit_law(
    law: Any,
    table: "pd.DataFrame",
    *,
    counts: bool = False,
    log: bool = False,
    optimizer: Any = "gauss-newton",
    freeze: Iterable[str] = (),
    max_steps: int = 500,
    optimizer_steps: int | None = None,
    exposure: "pd.DataFrame | None" = None,
    likelihood: str | None = None,
) -> LawFit:
    """Fit `law` straight to a tidy table, with no solver: one stage of a staged fit.

    Args:
        law: the law. Unset parameters start from the table. A law by sex needs a table of both
            sexes, and any other law a table of one.
        table: rates, each compared with the law's mean over its age group at the middle of its
            period. A row with `age_end == age` is a value at that exact age. Open groups of
            rates are left out.
        counts: whether the values are people, such as migrants, and so compared with the law's
            integral over the group and period. An open group then ends at age 100.
        log: whether to fit logarithms, leaving out zeros. The relative error and the AIC still
            refer to the values themselves, so they compare with other fits.
        optimizer: as in `fit`.
        freeze: the parameters to hold.
        max_steps: the most steps to take.
        optimizer_steps: as in `fit`. It needs an optax optimiser.
        exposure: the population at risk, as a tidy table. `table` then counts events, such as
            deaths, which are compared with the law times the person-years. Those come from the
            population at the middle of each period, which is linear between its dates.
        likelihood: as in `fit`. By default "quasi-poisson" with an `exposure`, and otherwise
            "least-squares".
    """
    law = as_law(law)
    family = _family(likelihood, counts, log, exposure is not None)
    rows, notes = _of_sexes(Rows.of(table), isinstance(law, BySex))
    at_risk = np.ones(rows.size) if exposure is None else person_years(rows, Rows.of(exposure))
    usable = _usable(rows, at_risk, counts, log, notes)
    rows, at_risk = rows.where(usable), at_risk[usable]
    if not family.is_gaussian and (rows.value < 0).any():
        raise InputError(f"A count cannot be negative; the table has {rows.value.min():g}.")
    width = np.where(
        np.isinf(rows.age_end), np.maximum(_OLDEST - rows.age, 1), rows.age_end - rows.age
    )
    years = rows.year_end - rows.year
    size = width * np.where(years > 0, years, 1.0) if counts else at_risk

    def crude(sexes: list[int]) -> EmpiricalRates:
        used = np.isin(rows.sex, [_PAIR[sex] for sex in sexes]) | (len(sexes) == 2)
        middles, group = np.unique((rows.age + width / 2)[used], return_inverse=True)
        weight = np.bincount(group, at_risk[used])
        means = np.bincount(group, (rows.value / size * at_risk)[used]) / weight
        return EmpiricalRates(middles, means, np.ones(len(middles)) if exposure is None else weight)

    if isinstance(law, BySex):
        if missing := set(_PAIR).difference(rows.sex):
            raise InputError(f"The law is by sex, and the table has no {min(missing)} rows to fit.")
        law = started_by_sex(law, crude)
    law = started(law, crude([0, 1]))
    require_set(law)

    ages = rows.age[:, None] + width[:, None] * (_NODES + 1) / 2
    observed = np.log(rows.value) if log else rows.value
    middle = (rows.year + years / 2)[:, None]
    females = int((rows.sex == "female").sum())
    problem = Problem(
        parameters=law,
        predict=_Curve(as_floats(ages), as_floats(middle), as_floats(size), log, females),
        observed=(as_floats(observed),),
        weights=(jnp.ones(rows.size),),
        transform=Transform.of(law, freeze),
        families=(family,),
        priors=describe_priors(law),
    )
    method = Method.choose(optimizer, problem, optimizer_steps)
    warn_of_unfitted(problem)
    state = optimise_with_progress(problem, method, max_steps, None)
    estimates = estimates_of(problem, state, method, notes)
    estimates["dispersion"] = {"values": estimates["dispersion"][family.source]}
    fitted = np.asarray(state.predicted[0])
    if log:
        fitted = np.exp(fitted)
        error = np.linalg.norm(rows.value - fitted) / np.linalg.norm(rows.value)
        estimates |= {"relative_error": float(error), "aic": estimates["aic"] + 2 * observed.sum()}
    estimates["_holds"] = "counts" if counts else "rates" if exposure is None else "events"
    result = LawFit(**estimates, law=problem.at(state.vector), _rows=rows, _fitted=fitted)
    warn_unless_converged(result)
    return result


def compare(fits: Mapping[str, Estimates]) -> "pd.DataFrame":
    """Fits side by side, lowest AIC first. AIC compares only fits of the same observations."""
    import pandas as pd

    columns = ("relative_error", "aic", "effective_parameters", "observations", "converged")
    table = {column: [getattr(fit, column) for fit in fits.values()] for column in columns}
    return pd.DataFrame(table, index=pd.Index(list(fits), name="fit")).sort_values("aic")


def _family(likelihood: str | None, counts: bool, log: bool, has_exposure: bool) -> Family:
    if has_exposure and (counts or log):
        raise InputError("With an exposure the table counts events. Leave out counts and log.")
    usual = "quasi-poisson" if has_exposure else "least-squares"
    # Whatever is counted, it is at least as noisy as Poisson counts, as deaths are.
    family = Family.of(usual if likelihood is None else likelihood, "deaths")
    if not family.is_gaussian and (log or not (counts or has_exposure)):
        raise InputError(
            f"The likelihood {likelihood} is for counts, not for rates or logarithms. "
            "Give the events as the table, and the population as the exposure."
        )
    return family


def _of_sexes(rows: Rows, by_sex: bool) -> tuple[Rows, list[str]]:
    """The rows of one sex; or for a law by sex, those of females and then those of males."""
    if not by_sex:
        if len(sexes := np.unique(rows.sex)) > 1:
            raise InputError(
                f"fit_law takes one sex at a time, or a law by sex; the table has "
                f"{', '.join(sexes)}."
            )
        return rows, []
    pair = rows.where(rows.sex == "female").join(rows.where(rows.sex == "male"))
    others = rows.size - pair.size
    return pair, [f"Left out {others} rows of both sexes together."] if others else []


def _usable(
    rows: Rows, at_risk: Float[np.ndarray, " row"], counts: bool, log: bool, notes: list[str]
) -> Bool[np.ndarray, " row"]:
    """Which rows can be fitted. Why the others cannot is added to `notes`."""
    is_open = np.isinf(rows.age_end) & (not counts)
    unusable: dict[str, Bool[np.ndarray, " row"]] = {
        "an open age group": is_open,
        "no logarithm": (rows.value <= 0) & log,
        "no exposure for their sex, ages and dates": ~(at_risk > 0) & ~is_open,
    }
    notes += [
        f"Left out {bad.sum()} rows with {why}." for why, bad in unusable.items() if bad.any()
    ]
    usable = ~np.any(list(unusable.values()), axis=0)
    if not usable.any():
        raise InputError(" ".join(["The table has no rows to fit.", *notes]))
    return usable
