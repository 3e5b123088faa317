"""One law fitted straight to a table, with no solver; and fits side by side."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxpop.errors import InputError
from jaxpop.inference.blas import one_blas_thread
from jaxpop.inference.crude import started
from jaxpop.inference.estimates import (
    Estimates,
    estimates_of,
    warn_of_unfitted,
    warn_unless_converged,
)
from jaxpop.inference.likelihood import Family
from jaxpop.inference.optimise import Method, optimise_with_progress
from jaxpop.inference.problem import Problem, describe_priors
from jaxpop.inference.rows import Rows
from jaxpop.rates.law import Crude, as_floats, as_law
from jaxpop.rates.parameters import Packing, require_set

if TYPE_CHECKING:
    import pandas as pd

_OLDEST = 100.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LawFit(Estimates):
    """What `fit_law` returns. It reports `parameters`, `aic` and the rest as a `Fit` does.

    Attributes:
        law: the law, with its parameters at their fitted values.
    """

    law: Any
    _rows: Rows
    _fitted: np.ndarray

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

    def __call__(self, law: Any) -> tuple[Array]:
        values = jnp.broadcast_to(law(self.age, self.time), self.age.shape)
        mean = self.size * (values @ _WEIGHTS) / 2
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
) -> LawFit:
    """Fit `law` to a tidy table of one sex by least squares: one stage of a staged fit.

    Args:
        law: the law. Unset parameters start from the table.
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
    """
    rows, notes = _usable(Rows.of(table), counts, log)
    width = np.where(
        np.isinf(rows.age_end), np.maximum(_OLDEST - rows.age, 1), rows.age_end - rows.age
    )
    years = rows.year_end - rows.year
    size = width * np.where(years > 0, years, 1.0) if counts else np.ones(rows.size)
    middles, group = np.unique(rows.age + width / 2, return_inverse=True)
    means = np.bincount(group, rows.value / size) / np.bincount(group)
    law = started(as_law(law), Crude(middles, means, np.ones(len(middles))))
    require_set(law)

    ages = rows.age[:, None] + width[:, None] * (_NODES + 1) / 2
    observed = np.log(rows.value) if log else rows.value
    middle = (rows.year + years / 2)[:, None]
    problem = Problem(
        unknowns=law,
        predict=_Curve(as_floats(ages), as_floats(middle), as_floats(size), log),
        observed=(as_floats(observed),),
        weights=(jnp.ones(rows.size),),
        packing=Packing.of(law, freeze),
        families=(Family("least-squares", "values"),),
        priors=describe_priors(law),
    )
    method = Method.choose(optimizer, problem, optimizer_steps)
    warn_of_unfitted(problem)
    state = optimise_with_progress(problem, method, max_steps, None)
    estimates = estimates_of(problem, state, method, notes)
    fitted = np.asarray(state.predicted[0])
    if log:
        fitted = np.exp(fitted)
        error = np.linalg.norm(rows.value - fitted) / np.linalg.norm(rows.value)
        estimates |= {"relative_error": float(error), "aic": estimates["aic"] + 2 * observed.sum()}
    result = LawFit(**estimates, law=problem.at(state.vector), _rows=rows, _fitted=fitted)
    warn_unless_converged(result)
    return result


def compare(fits: Mapping[str, Estimates]) -> "pd.DataFrame":
    """Fits side by side, lowest AIC first. AIC compares only fits of the same observations."""
    import pandas as pd

    columns = ("relative_error", "aic", "effective_parameters", "observations", "converged")
    table = {column: [getattr(fit, column) for fit in fits.values()] for column in columns}
    return pd.DataFrame(table, index=pd.Index(list(fits), name="fit")).sort_values("aic")


def _usable(rows: Rows, counts: bool, log: bool) -> tuple[Rows, list[str]]:
    if len(sexes := np.unique(rows.sex)) > 1:
        raise InputError(f"fit_law takes one sex at a time; the table has {', '.join(sexes)}.")
    unusable: dict[str, Bool[np.ndarray, " row"]] = {
        "an open age group": np.isinf(rows.age_end) & (not counts),
        "no logarithm": (rows.value <= 0) & log,
    }
    notes = [f"Left out {bad.sum()} rows with {why}." for why, bad in unusable.items() if bad.any()]
    rows = rows.where(~np.any(list(unusable.values()), axis=0))
    if rows.size == 0:
        raise InputError(" ".join(["The table has no rows to fit.", *notes]))
    return rows, notes
