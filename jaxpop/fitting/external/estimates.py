"""Estimates of rates, as from surveys, beside what the model's laws give for the same dates."""

from collections.abc import Iterator
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.data.dataset import Data
from jaxpop.observation.operators import sex_weights
from jaxpop.observation.rows import Rows
from jaxpop.rates.law import BySex, Floats, Penalty, depends_on_density, evaluate, given
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.schedules import sum_before

REACH = 10.0
"""Estimates count up to this many years outside the counts, along the fitted trends."""

# Where a table gives no standard error: a share of the value, and a floor. They are about what a
# national survey achieves, with its biases (Alkema and others, 2012; Alkema and New, 2014).
_USUAL_ERRORS = {
    "mortality": (0.1, 1e-5),
    "fertility": (0.1, 0.002),
    "life_expectancy": (0.0, 1.5),
    "total_fertility": (0.05, 0.0),
    "child_mortality": (0.1, 0.0005),
}
_CELLS = Grid(("total",), 101, 1.0, 1.0)
# A period is read at the middles of this many equal parts.
_PARTS = 5


class RateEstimates(eqx.Module):
    """One table of estimates. Their errors are independent, and normal in logarithms.

    Attributes:
        times: the dates at which the laws are read for each distinct period.
        period: which of them each row has, as a float.
        in_sex: the weight of each of `sexes` in each row.
    """

    year: Floats = given()
    year_end: Floats = given()
    age: Floats = given()
    age_end: Floats = given()
    value: Floats = given()
    standard_error: Floats = given()
    times: Floats = given()
    period: Floats = given()
    in_sex: Floats = given()
    kind: str = eqx.field(static=True, default="")
    sexes: tuple[str, ...] = eqx.field(static=True, default=())

    replaces: ClassVar[tuple[str, ...]] = ()

    def fitted(self, model: Model) -> Float[Array, " row"]:
        law = model.fertility if "fertility" in self.kind else model.mortality
        ages = _CELLS.ages()
        rates = evaluate(law, self.sexes, ages[None, :], self.times.reshape(-1, 1))
        rates = rates.reshape(len(self.sexes), *self.times.shape, -1).mean(axis=2)
        # The share of each cell in each row's group. The open cell is in it or not.
        lower, upper = (jnp.minimum(x, len(ages))[:, None] for x in (self.age, self.age_end))
        cell = np.arange(float(len(ages)))[None, :]
        inside = jnp.clip(upper - cell, 0, 1) - jnp.clip(lower - cell, 0, 1)

        def summed(values: Array, weights: Array) -> Array:
            by_sex = (values[:, self.period.astype(int)] * weights[None]).sum(axis=2)
            return (by_sex * self.in_sex.T).sum(axis=0)

        if self.kind == "total_fertility":
            return summed(rates, inside)
        if self.kind == "fertility":
            return summed(rates, inside) / inside.sum(axis=1)
        alive = jnp.exp(-sum_before(rates))
        dying = alive * (-jnp.expm1(-rates)).at[..., -1].set(1.0)
        if self.kind == "child_mortality":
            return summed(dying, inside)
        lived, died = summed(dying / rates, inside), summed(dying, inside)
        # In a group that is open, all who enter die: person-years per death are life expectancy.
        return died / lived if self.kind == "mortality" else lived / died

    def residuals(self, model: Model) -> Float[Array, " row"]:
        """The estimates less the model's values, in standard errors."""
        # Near zero a rate's error is no longer a share of it, so the logarithm is shifted.
        shift = self.standard_error
        ratio = (self.value + shift) / (self.fitted(model) + shift)
        return jnp.log(ratio) * (self.value + shift) / self.standard_error

    def penalties_on(self, model: Model) -> dict[str, Penalty]:
        return {f"{self.kind}_estimates": Penalty(self.residuals(model), 1.0, adaptive=False)}

    def columns(self, model: Model) -> dict[str, Any]:
        """A tidy table of the estimates, with `fitted` and `residual`."""
        own = jax.device_get(self)
        sex = np.where(
            own.in_sex.max(axis=1) < 1, "total", np.take(self.sexes, own.in_sex.argmax(1))
        )
        return {
            "year": own.year,
            "sex": sex,
            "age": own.age,
            "age_end": own.age_end,
            "observed": own.value,
            "fitted": np.asarray(self.fitted(model)),
            "residual": np.asarray(self.residuals(model)),
            "year_end": own.year_end,
            "standard_error": own.standard_error,
        }


def within_reach(table: Any, start: float, end: float) -> np.ndarray:
    """Which rows of a table of estimates are dated near enough to the counts."""
    middle = np.asarray(table["year"] + table["year_end"]) / 2
    return (middle >= start - REACH) & (middle <= end + REACH)


def rate_estimates(
    data: Data, model: Model, sexes: tuple[str, ...], span: tuple[float, float], notes: list[str]
) -> Iterator[RateEstimates]:
    """Each table of `data.estimates()` that the model can be held to. `notes` get the rest."""
    for kind, table in data.estimates().items():
        of_births, label = "fertility" in kind, f"estimates of {kind.replace('_', ' ')}"
        law = model.fertility if of_births else model.mortality
        if law is None or depends_on_density(law) or model.growth is not None:
            notes.append(f"The {label} are not used: the model has no such rate by age and time.")
            continue
        table = table.loc[table["value"].notna()]
        rows, read = Rows.of(table), ("female", "male") if isinstance(law, BySex) else sexes[:1]
        in_sex = np.ones((rows.size, 1)) if of_births else _sex_shares(rows, read, sexes)
        reasons = {
            f"are over {REACH:g} years from the counts": ~within_reach(table, *span),
            "are of another sex than the population's": ~in_sex.any(axis=1),
            "are of ages over 100": rows.age > _CELLS.cells - 1,
        }
        for reason, out in reasons.items():
            if out.any():
                notes.append(f"{out.sum()} of the {label} {reason}, and are not used.")
        keep = ~np.any(list(reasons.values()), axis=0)
        if keep.any():
            share, floor = _USUAL_ERRORS[kind]
            error = np.asarray(table.get("standard_error", np.nan) + 0 * rows.value, dtype=float)
            error = np.where(np.isnan(error), np.hypot(share * rows.value, floor), error)
            read = ("female",) if of_births else read if len(read) == 2 else _one(sexes)
            yield _built(rows.where(keep), error[keep], in_sex[keep], kind, read)


def _one(sexes: tuple[str, ...]) -> tuple[str, ...]:
    return sexes if len(sexes) == 1 else ("total",)


def _sex_shares(rows: Rows, read: tuple[str, ...], sexes: tuple[str, ...]) -> np.ndarray:
    """One law for both sexes is held to the estimates of either."""
    if len(read) == 1 and sexes in (("total",), ("female", "male")):
        return np.ones((rows.size, 1))
    weights = sex_weights(rows.sex, read)
    if len(sexes) == 1:
        weights = weights * (rows.sex == sexes[0])[:, None]
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)


def _built(
    rows: Rows, error: np.ndarray, in_sex: np.ndarray, kind: str, sexes: tuple[str, ...]
) -> RateEstimates:
    periods, period = np.unique(np.column_stack(rows[:2]), axis=0, return_inverse=True)
    parts = (np.arange(_PARTS) + 0.5) / _PARTS
    times = periods[:, :1] + np.diff(periods) * parts
    values = rows.year, rows.year_end, rows.age, rows.age_end, rows.value
    return RateEstimates(*values, error, times, period.ravel(), in_sex, kind, sexes)
