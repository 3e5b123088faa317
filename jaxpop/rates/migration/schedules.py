"""Parametric age schedules of migration."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxpop.errors import InputError
from jaxpop.rates.basis import yearly
from jaxpop.rates.law import (
    EmpiricalRates,
    Floats,
    Law,
    Values,
    Wrapper,
    as_law,
    call,
    given,
    laws_in,
    map_laws,
    positive,
    real,
)


class Uniform(Law):
    """`level` at every age and time. It is negative for net emigration."""

    level: Floats = real()

    def __call__(self, age: Values, time: Values) -> Array:
        return self.level * jnp.ones(jnp.shape(age))

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        return {"level": crude.mean()}


class Gaussian(Law):
    """`scale·exp(−½((a − peak)/spread)²)·exp(−decay·(t − origin))`.

    `scale` is the height at the peak, and is negative for net emigration. Without `decay` the
    law does not change in time.
    """

    scale: Floats = real()
    peak: Floats = real()
    spread: Floats = positive()
    decay: Floats = real(None)
    origin: Floats = given(None)

    def __check_init__(self) -> None:
        if self.decay is not None and self.origin is None:
            raise InputError("decay needs origin, the year in which the height is scale.")

    def __call__(self, age: Values, time: Values) -> Array:
        profile = self.scale * jnp.exp(-0.5 * ((age - self.peak) / self.spread) ** 2)
        if self.decay is None or self.origin is None:
            return profile
        return profile * jnp.exp(-self.decay * (time - self.origin))

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        total, peak, spread = crude.moments()
        return {"scale": total / (spread * math.sqrt(2 * math.pi)), "peak": peak, "spread": spread}


class RogersCastro(Law):
    """`total(t)` migrants a year, spread over the ages 0 to 100 as in Rogers and Castro (1981).

    The profile is proportional to
    `children·exp(−child_decline·a) + exp(−decline·(a − onset) − exp(−rise·(a − onset)))
    + baseline`. The defaults are their standard schedule. `total` is one number, or one for each
    year from `origin`; it is negative for net emigration.
    """

    total: Annotated[Floats, "*year"] = real()
    children: Floats = positive(1 / 3)
    child_decline: Floats = positive(0.1)
    onset: Floats = positive(20.0)
    rise: Floats = positive(0.4)
    decline: Floats = positive(0.1)
    baseline: Floats = positive(0.05)
    origin: Floats = given(None)

    def __check_init__(self) -> None:
        if self.total.ndim and self.origin is None:
            raise InputError("A total for each year needs origin, the year of the first one.")

    def __call__(self, age: Values, time: Values) -> Array:
        area = self._profile(np.arange(0.25, 100, 0.5)).sum() / 2
        return yearly(self.total, self.origin, time) * self._profile(age) / area

    def _profile(self, age: Values) -> Array:
        since = age - self.onset
        # Far below the onset the term is zero anyway; the cap keeps its gradient finite.
        held_back = jnp.exp(jnp.minimum(-self.rise * since, 30.0))
        workers = jnp.exp(-self.decline * since - held_back)
        return self.children * jnp.exp(-self.child_decline * age) + workers + self.baseline

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        return {"total": crude.moments()[0]}


class Scaled(Wrapper):
    """`factor·law(a, t)`, where the factor is the δ that turns recorded migrants into real ones.

    When a model's `immigration` or `migration` is `Scaled`, `fit` compares the counts of that flow
    with `law` alone. Net migration under the model's other laws is compared as it is. Without such
    counts, `factor` and the level of `law` are one parameter.
    """

    law: Any = eqx.field(converter=as_law)
    factor: Floats = real(1.0)

    def _value(self, age: Values, time: Values, total: Values) -> Array:
        return self.factor * call(self.law, age, time, total)


def has_delta(law: Any) -> bool:
    return isinstance(law, Scaled) or any(map(has_delta, laws_in(law)))


def as_recorded(law: Any) -> Any:
    """`law` without its δ, wherever among wrappers and pairs that is."""
    if isinstance(law, Scaled):
        return law.law
    return map_laws(as_recorded, law)
