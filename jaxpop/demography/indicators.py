"""Summary figures of a population and of its rates.

All are differentiable. Those of a `Solution` have one value for each saved time, and keep any
leading axes of a batch. People are taken to be spread evenly within a cell.
"""

import math
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import ROUNDING
from jaxpop.errors import InputError
from jaxpop.rates.law import as_floats, evaluate
from jaxpop.solvers.population import Population
from jaxpop.solvers.schedules import law_of, sum_before, years_left
from jaxpop.solvers.solution import Solution

__all__ = ["dependency_ratio", "life_expectancy", "median_age", "total", "total_fertility"]


def total(
    people: Population | Solution,
    age: float = 0.0,
    age_end: float = math.inf,
    *,
    sex: str | None = None,
) -> Float[Array, "*time"]:
    """The people aged from `age` up to, but not including, `age_end`: 15–64 is `(15, 65)`."""
    counts, starts = _counts(people, sex), people.age
    if not 0 <= age <= age_end:
        raise InputError(f"Ages run from 0 upwards; got {age:g} to {age_end:g}.")

    def below(limit: float) -> np.ndarray:
        if starts[-1] + ROUNDING < limit < math.inf:
            raise InputError(f"Age {limit:g} lies inside the open group {starts[-1]:g}+.")
        return np.clip(np.round((limit - starts) / people.width, 9), 0, 1)

    return counts @ (below(age_end) - below(age))


def median_age(people: Population | Solution, *, sex: str | None = None) -> Float[Array, "*time"]:
    """The age that half of the people are below. It is NaN if it lies in the open group."""
    counts = _counts(people, sex)
    half, younger = counts.sum(axis=-1, keepdims=True) / 2, sum_before(counts, finite=True)
    is_passed, is_reached = younger + counts < half, younger < half
    within = (half - younger) / jnp.where(counts > 0, counts, 1.0)
    share = jnp.where(is_passed, 1.0, jnp.where(is_reached, within, 0.0))
    is_closed = is_reached[..., 0] & ~is_reached[..., -1]
    return jnp.where(is_closed, share @ np.full(share.shape[-1], people.width), jnp.nan)


def dependency_ratio(
    people: Population | Solution,
    working: tuple[float, float] = (15.0, 65.0),
    *,
    of: Literal["both", "young", "old"] = "both",
    sex: str | None = None,
) -> Float[Array, "*time"]:
    """The people below and above the ages `[working[0], working[1])`, per person within them."""
    young, old = (0.0, working[0]), (working[1], math.inf)
    dependants = {"both": (young, old), "young": (young,), "old": (old,)}
    if of not in dependants:
        raise InputError(f"of is one of {', '.join(dependants)}; got {of!r}.")
    workers = total(people, *working, sex=sex)
    return sum(total(people, *ages, sex=sex) for ages in dependants[of]) / workers


def life_expectancy(
    rates: Any,
    time: Any = 0.0,
    *,
    age: float = 0.0,
    sex: str | None = None,
    open_age: float = 120.0,
    step: float = 0.125,
) -> Float[Array, "*time"]:
    """The years left at `age` under the hazard of one moment: `∫ exp(−∫μ) da`.

    Args:
        rates: a `Model`, or its mortality.
        time: a date or an array of them. The middle of the calendar year 2020 is 2020.5.
        age: the age reached.
        sex: "female" or "male"; needed where mortality is given by sex.
        open_age: the hazard of `open_age + ½` holds from here on, as in the solver's open cell.
        step: the hazard is taken as constant over this many years of age.
    """
    if not (age >= 0 and step > 0):
        raise InputError(f"age cannot be negative and step is positive; got {age:g}, {step:g}.")
    law = law_of(rates, "mortality", sex)
    return _of_law(law, as_floats(time), float(age), float(max(age, open_age)), step)


def total_fertility(
    rates: Any, time: Any = 0.0, *, oldest: float = 120.0, step: float = 0.125
) -> Float[Array, "*time"]:
    """The children of a woman who lives to `oldest` under the rates of one moment: `∫β da`.

    `rates` is a `Model` or its fertility. `time` is a date or an array of them.
    """
    if not (oldest > 0 and step > 0):
        raise InputError(f"oldest and step must be positive; got {oldest:g} and {step:g}.")
    return _integral(law_of(rates, "fertility", "female"), as_floats(time), oldest, step)


@eqx.filter_jit
def _of_law(law: Any, time: Array, age: float, open_age: float, step: float) -> Array:
    middles, width = _cells(age, open_age, step)
    hazard = _by_age(law, np.append(middles, open_age + 0.5), time)
    return years_left(hazard, width)


@eqx.filter_jit
def _integral(law: Any, time: Array, oldest: float, step: float) -> Array:
    middles, width = _cells(0.0, oldest, step)
    return _by_age(law, middles, time).sum(axis=-1) * width


def _by_age(law: Any, age: np.ndarray, time: Array) -> Float[Array, "*time age"]:
    return evaluate(law, ("total",), age.reshape((1,) * time.ndim + (-1,)), time[..., None])[0]


def _cells(youngest: float, oldest: float, step: float) -> tuple[np.ndarray, float]:
    count = math.ceil((oldest - youngest) / step - ROUNDING)
    width = (oldest - youngest) / max(count, 1)
    return youngest + (np.arange(count) + 0.5) * width, width


def _counts(people: Population | Solution, sex: str | None) -> Float[Array, "*time age"]:
    counts = people.counts if isinstance(people, Population) else people.population
    if sex in people.sexes:
        return counts[..., people.sexes.index(sex), :]
    if sex is None or (sex == "total" and people.sexes not in (("female",), ("male",))):
        return counts.sum(axis=-2)
    raise InputError(f"This population has the rows {people.sexes}; got sex={sex!r}.")
