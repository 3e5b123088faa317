"""One sex's rates at one time, and survival under a hazard that is constant within each cell."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.errors import InputError
from jaxpop.rates.law import BySex, as_floats, as_law, depends_on_density, evaluate
from jaxpop.rates.model import Model
from jaxpop.rates.parameters import require_set


def law_of(rates: Any, name: str, sex: str | None) -> Any:
    """The law `name` of a model, or `rates` itself if it is a law, for one sex."""
    law = getattr(rates, name) if isinstance(rates, Model) else as_law(rates)
    if law is None:
        raise InputError(f"The model has no {name}.")
    if isinstance(law, BySex):
        if sex not in ("female", "male"):
            raise InputError(f"{name} is given by sex, so sex is 'female' or 'male'; got {sex!r}.")
        law = getattr(law, sex)
    if depends_on_density(law):
        raise InputError(
            f"{name} depends on the size of the population. Fix the size first, as in "
            "lambda age, time: law(age, time, total)."
        )
    require_set(law)
    return law


def by_age(law: Any, age: np.ndarray, time: Any) -> Float[Array, "*time age"]:
    """A law at each time and, along a new last axis, at each age."""
    time = as_floats(time)[..., None]
    return evaluate(law, ("total",), age.reshape((1,) * (time.ndim - 1) + (-1,)), time)[0]


def mean_survival(exposure: Array) -> Array:
    """`(1 − exp(−z))/z`: the share of an interval lived, when the hazard integrates to `z`."""
    small = jnp.abs(exposure) < 1e-4
    safe = jnp.where(small, 1.0, exposure)
    series = 1 - exposure / 2 + exposure**2 / 6 - exposure**3 / 24
    return jnp.where(small, series, -jnp.expm1(-safe) / safe)


def sum_before(values: Float[Array, "*batch age"]) -> Float[Array, "*batch age"]:
    """The sum of the entries before each one."""
    return jnp.cumulative_sum(values, axis=-1, include_initial=True)[..., :-1]
