"""`seek`: the amounts of a scenario that bring an output to a target."""

import math
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jaxtyping import Array, ArrayLike, Float

from jaxpop._numerics import NEGLIGIBLE
from jaxpop.analysis.output_checks import Output, numbers, require_function
from jaxpop.errors import InputError
from jaxpop.forecasting.scenarios.change import Change
from jaxpop.forecasting.scenarios.scenario import Scenario
from jaxpop.rates.model import COUNTED, Model
from jaxpop.rates.parameters import require_set
from jaxpop.rates.places import PlacesModel
from jaxpop.solvers.population import Population

__all__ = ["Goal", "seek"]

_TOLERANCE = 1e-6
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Goal:
    """What `seek` returns. If the target is not met, it describes the closest approach found.

    Attributes:
        met: whether the output is within a millionth of the target.
        scenario: the scenario with the amounts found, ready for `forecast`.
        amounts: the amount of each of its changes.
        output: the output under that scenario.
        target: what was asked for.
        message: the outcome in words.
    """

    met: bool
    scenario: Scenario
    amounts: Float[np.ndarray, " change"]
    output: Any
    target: Any
    message: str

    def __repr__(self) -> str:
        return f"<Goal: {self.message}>"


def seek(
    output: Output,
    model: Model | PlacesModel,
    start: Population,
    scenario: Scenario | Change,
    *,
    target: ArrayLike,
    between: tuple[ArrayLike, ArrayLike] = (-math.inf, math.inf),
) -> Goal:
    """Adjust the amounts of `scenario` until `output(scenario.apply(model, start))` is `target`.

    It is a local search from the scenario's own amounts, by Levenberg–Marquardt on the relative
    misses. With more amounts than targets, it returns one of the many answers.

    Args:
        output: a JAX function from the changed model to a number, or to an array of them.
        model: the rates before the scenario, of one population or of a joint fit's places.
        start: the population that the projection starts from.
        scenario: what may change, with first guesses at the amounts; or a single `Change`.
        target: a number, or one for each number of the output.
        between: the lowest and highest amounts allowed: numbers, or one for each change.
    """
    require_function(output)
    scenario = scenario if isinstance(scenario, Scenario) else Scenario(scenario)
    if not (
        isinstance(model, Model | PlacesModel)
        and isinstance(start, Population)
        and scenario.changes
    ):
        raise InputError("seek takes an output, a Model, a Population and at least one Change.")
    require_set(model)
    before = np.asarray(_evaluate(output, model, start, scenario))
    if not np.isfinite(before).all():
        raise InputError(f"The output is {before} under the scenario's own amounts. Try others.")
    wanted = _spread("target", target, before.shape)
    if not np.isfinite(wanted).all():
        raise InputError(f"target must be finite; got {target}.")
    size = np.where(wanted != 0, np.abs(wanted), np.abs(before).max() or 1.0)

    limits = _Limits.of(scenario, start, between)
    first = limits.free(np.array([change.amount for change in scenario.changes]))
    # Net migration that is set to exactly zero is closed borders, a point apart from all others.
    first = np.where(first == 0, _TOLERANCE, first)
    amounts = np.asarray(_search(output, model, start, scenario, limits, first, wanted, size))
    amounts, stopped = limits.snap(amounts)
    found = _with_amounts(scenario, jnp.asarray(amounts))
    reached = np.asarray(_evaluate(output, model, start, found))
    miss = np.abs(reached - wanted) / size

    met, worst = bool(miss.max() <= _TOLERANCE), np.unravel_index(miss.argmax(), miss.shape)
    settings = "; ".join(
        f"{change.rate} {change.action} = {amount:,.6g}" + " (its limit)" * bool(at_limit)
        for change, amount, at_limit in zip(found.changes, amounts, stopped, strict=True)
    )
    message = f"Met with {settings}."
    if not met:
        message = (
            f"NOT MET. The closest found is {reached[worst]:,.6g} for a target of "
            f"{wanted[worst]:,.6g}, with {settings}."
        )
    return Goal(met, found, amounts, reached[()], wanted[()], message)


class _Limits(eqx.Module):
    """Maps free numbers of about unit size onto amounts within their limits.

    Unlike a logistic curve, a sine and a hyperbola reach a limit at a finite point, so a search
    that is stopped by one still converges.
    """

    lower: Any
    upper: Any
    unit: Any

    @classmethod
    def of(cls, scenario: Scenario, start: Population, between: Any) -> "_Limits":
        if not (isinstance(between, tuple | list) and len(between) == 2):
            raise InputError(f"between is (lowest, highest); got {between!r}.")
        lower, upper = (_spread("between", end, (len(scenario.changes),)) for end in between)
        possible = np.array([change.limits for change in scenario.changes])
        lower, upper = np.maximum(lower, possible[:, 0]), np.minimum(upper, possible[:, 1])
        if not (lower < upper).all():
            raise InputError(f"between is a rising range of possible amounts; got {between!r}.")
        return cls(lower, upper, np.array([_unit(change, start) for change in scenario.changes]))

    def amounts(self, free: Array) -> Array:
        has_lower, has_upper = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        lower, upper = jnp.where(has_lower, self.lower, 0), jnp.where(has_upper, self.upper, 0)
        radius, away = (upper - lower) / 2, self.unit * (jnp.hypot(free, 1.0) - 1)
        # Dividing by the radius keeps a unit of `free` near a unit of the amount.
        within = lower + radius * (1 + jnp.sin(free * self._pace(jnp)))
        return jnp.select(
            [has_lower & has_upper, has_lower, has_upper],
            [within, lower + away, upper - away],
            self.unit * free,
        )

    def free(self, amounts: np.ndarray) -> np.ndarray:
        """The inverse of `amounts`, a little inside the limits, where the gradient is not zero."""
        margin = 0.05 * np.minimum(self.unit, self.upper - self.lower)
        amounts = np.clip(amounts, self.lower + margin, self.upper - margin)
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        away = np.minimum(amounts - self.lower, self.upper - amounts) / self.unit
        with np.errstate(invalid="ignore"):
            angle = np.arcsin(2 * (amounts - self.lower) / (self.upper - self.lower) - 1)
        return np.select(
            [has_lower & has_upper, has_lower | has_upper],
            [angle / self._pace(np), np.sqrt((away + 1) ** 2 - 1)],
            amounts / self.unit,
        )

    def snap(self, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Amounts that have all but reached a limit, put on it; and which those are."""
        nearest = np.where(amounts - self.lower < self.upper - amounts, self.lower, self.upper)
        stopped = np.abs(amounts - nearest) < 1e-8 * self.unit
        return np.where(stopped, nearest, amounts), stopped

    def _pace(self, xp: Any) -> Any:
        return xp.clip(2 * self.unit / (self.upper - self.lower), NEGLIGIBLE, 1.0)


def _unit(change: Change, start: Population) -> float:
    """A change of ordinary size: 1% a year, for rates per person and for counts alike."""
    if change.action == "scale" or change.rate == "total_fertility":
        return 1.0
    return 0.01 * (float(start.total) or 100.0) if change.rate in COUNTED else 0.01


def _spread(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(values, dtype=float), shape).copy()
    except (TypeError, ValueError):
        wanted = f"a number or an array of shape {shape}" if shape else "a number"
        raise InputError(f"{name} takes {wanted}; got {values!r}.") from None


def _with_amounts(scenario: Scenario, amounts: Array) -> Scenario:
    return jax.tree.structure(scenario).unflatten(list(amounts))


@eqx.filter_jit
def _evaluate(output: Output, model: Any, start: Population, scenario: Scenario) -> Array:
    return numbers(output, scenario.apply(model, start))


@eqx.filter_jit
def _search(
    output: Output,
    model: Model | PlacesModel,
    start: Population,
    scenario: Scenario,
    limits: _Limits,
    first: np.ndarray,
    target: np.ndarray,
    size: np.ndarray,
) -> Array:
    def misses(free: Array, _: None) -> Array:
        changed = _with_amounts(scenario, limits.amounts(free))
        return jnp.ravel((_evaluate(output, model, start, changed) - target) / size)

    solver = optx.LevenbergMarquardt(rtol=NEGLIGIBLE, atol=NEGLIGIBLE)
    solution = optx.least_squares(
        misses, solver, jnp.asarray(first), max_steps=_MOST_STEPS, throw=False
    )
    return limits.amounts(solution.value)
