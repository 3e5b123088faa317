"""The classic parametric laws of mortality."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxpop._numerics import SLIGHT
from jaxpop.rates.basis import backend
from jaxpop.rates.law import EmpiricalRates, Floats, Law, Values, positive


def senescence(crude: EmpiricalRates) -> dict[str, float]:
    """The level and slope of a line through the log hazards of the older half of life."""
    usable = (crude.value > 0) & (crude.weight > 0)
    older = usable & (crude.age >= 0.4 * crude.age[usable].max(initial=0))
    if older.sum() < 2:
        return {"level": max(crude.mean(), 1e-8), "slope": 0.01}
    root_deaths = np.sqrt(crude.value * crude.weight)[older]
    slope, intercept = np.polyfit(crude.age[older], np.log(crude.value[older]), 1, w=root_deaths)
    return {"level": float(np.exp(intercept)), "slope": max(float(slope), 1e-3)}


def _background(crude: EmpiricalRates) -> float:
    return max(crude.mean(5, 30) / 2, SLIGHT)


class Gompertz(Law):
    """`level·exp(slope·a)` (Gompertz, 1825)."""

    level: Floats = positive()
    slope: Floats = positive()

    def __call__(self, age: Values, time: Values) -> Array:
        return self.level * jnp.exp(self.slope * age)

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        return senescence(crude)


class Makeham(Law):
    """`background + level·exp(slope·a)` (Makeham, 1860)."""

    level: Floats = positive()
    slope: Floats = positive()
    background: Floats = positive()

    def __call__(self, age: Values, time: Values) -> Array:
        return self.background + self.level * jnp.exp(self.slope * age)

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        return {**senescence(crude), "background": _background(crude)}


class Siler(Law):
    """`infant·exp(−infant_decline·a) + background + level·exp(slope·a)` (Siler, 1979)."""

    level: Floats = positive()
    slope: Floats = positive()
    background: Floats = positive()
    infant: Floats = positive()
    infant_decline: Floats = positive()

    def __call__(self, age: Values, time: Values) -> Array:
        young = self.infant * jnp.exp(-self.infant_decline * age)
        return young + self.background + self.level * jnp.exp(self.slope * age)

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        young = {"infant": max(2 * crude.mean(0, 1), 1e-5), "infant_decline": 1.5}
        return {**senescence(crude), "background": _background(crude), **young}


class Kannisto(Law):
    """`g / (1 + g)` with `g = level·exp(slope·a)`: Gompertz, levelling off at 1.

    From Thatcher, Kannisto and Vaupel (1998).
    """

    level: Floats = positive()
    slope: Floats = positive()

    def __call__(self, age: Values, time: Values) -> Array:
        rising = self.level * jnp.exp(self.slope * age)
        return rising / (1 + rising)

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        return senescence(crude)


class HeligmanPollard(Law):
    """The odds of dying within a year of age `x` (Heligman and Pollard, 1980).

    `q/(1 − q) = A^((x + B)^C) + D·exp(−E·ln²(x/F)) + G·H^x`, where the fields are, in order,
    A, B, C, D, E, F, G and `ln H`. The hazard at age `x + ½` is `−ln(1 − q)`, and the hazard of
    `x = 0` holds for the whole first year.
    """

    child: Floats = positive()
    child_shift: Floats = positive()
    child_decline: Floats = positive()
    hump: Floats = positive()
    hump_sharpness: Floats = positive()
    hump_age: Floats = positive()
    level: Floats = positive()
    slope: Floats = positive()

    def __call__(self, age: Values, time: Values) -> Array:
        x = jnp.where(age < 1, 0.0, jnp.maximum(age - 0.5, 1.0))
        childhood = self.child ** ((x + self.child_shift) ** self.child_decline)
        from_hump = jnp.log(jnp.maximum(x, SLIGHT) / self.hump_age)
        hump = self.hump * jnp.exp(-self.hump_sharpness * from_hump**2)
        return jnp.log1p(childhood + hump + self.level * jnp.exp(self.slope * x))

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        return {
            **senescence(crude),
            "child": np.clip(crude.mean(1, 2), 1e-5, 0.5),
            "child_shift": 0.03,
            "child_decline": 0.12,
            "hump": max(crude.mean(18, 28) / 2, SLIGHT),
            "hump_sharpness": 8.0,
            "hump_age": 22.0,
        }


def typical_hazard(age: Values) -> Any:
    """A human schedule with a life expectancy near 75: the prior of the spline law.

    Its round numbers describe no country. Five sixths of the infant deaths fall in the first
    half year, a split that any step of the solver integrates alike.
    """
    xp = backend(age)
    # At six months exactly it is the mean of the year, since one midpoint may stand for all of it.
    infant = 0.008 * (1 - 2 / 3 * xp.sign(age - 0.5))
    child = 6e-4 * xp.exp(-0.5 * (age - 1))
    adult = 1.5e-4 + 2.5e-4 * (1 + xp.tanh((age - 17) / 3))
    rising = 1.8e-5 * xp.exp(0.105 * age)
    return xp.where(age < 1, infant, child + adult + rising / (1 + rising))
