"""Smooth mortality with a trend in time."""

import math
from collections.abc import Mapping
from typing import Annotated

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxpop.rates.basis import combine, cubic, yearly
from jaxpop.rates.law import (
    UNSET,
    EmpiricalRates,
    Floats,
    Law,
    Penalty,
    Values,
    as_tuple,
    given,
    real,
)
from jaxpop.rates.mortality.classic import typical_hazard
from jaxpop.rates.mortality.shocks import Shocks

_KNOTS = (0, 4, 8, 12, 16, 20, 25, 31, 38, 45, 52, 59, 66, 73, 80, 87, 94, 101, 110)
_TREND_KNOTS = (0, 15, 30, 45, 57, 68, 79, 90, 105)
_YEARS_PER_TREND = 10


class Spline(Law):
    """A penalised spline for the log hazard, with a trend that varies by age. Use `Spline.over`.

    `ln μ(a, t) = ln typical(a) + shape(a) + infant·[a < 1] + ∫ trend(a, s) ds + shock(t)`

    The integral runs from `end` to `t`, so `shape` describes the end of the data. Each row of
    `trend` covers an equal part of `start` to `end`, and the last goes on afterwards. `shocks`
    has one value for each year, for hard and mild winters. The last holds to `end`, and it is zero
    outside. Its years begin at `origin`, or else are calendar years. `fit` sets `exceptional`,
    which adds a curve in age for each year of a pandemic or a war.

    `firm` is for data without deaths by age, where migration could cancel any shape. `fit` then
    uses the prior that was learned from the world's life tables. With other knots, or in `fit_law`,
    the priors are tight about `typical`, and leave free one level that matters most in youth.
    """

    shape: Annotated[Floats, "spline"] = real()
    infant: Floats = real()
    trend: Annotated[Floats, "period coarse"] = real()
    shocks: Annotated[Floats, "year"] = real()
    start: Floats = given()
    end: Floats = given()
    knots: tuple[float, ...] = eqx.field(static=True, default=_KNOTS, converter=as_tuple)
    trend_knots: tuple[float, ...] = eqx.field(
        static=True, default=_TREND_KNOTS, converter=as_tuple
    )
    firm: bool = eqx.field(static=True, default=False)
    origin: Floats = given(None)
    exceptional: Shocks | None = None

    @classmethod
    def over(cls, start: float, end: float, *, firm: bool = False) -> "Spline":
        """A spline for the years `start` to `end`, to be started from the data."""
        periods = max(round((end - start) / _YEARS_PER_TREND), 1)
        return cls(
            shape=np.full(len(_KNOTS) + 2, UNSET),
            infant=0.0,
            trend=np.zeros((periods, len(_TREND_KNOTS) + 2)),
            shocks=np.zeros(math.ceil(end) - math.floor(start)),
            start=start,
            end=end,
            firm=firm,
            origin=math.floor(start),
        )

    def __call__(self, age: Values, time: Values) -> Array:
        shape = cubic(age, self.knots) @ self.shape + self.infant * (age < 1)
        change = combine(cubic(age, self.trend_knots), self._elapsed(time) @ self.trend)
        origin = jnp.floor(self.start) if self.origin is None else self.origin
        shock = yearly(jnp.pad(self.shocks, 1), origin - 1, time)
        if len(self.shocks):
            is_late = (time >= origin + len(self.shocks)) & (time <= self.end)
            shock = jnp.where(is_late, self.shocks[-1], shock)
        if self.exceptional is not None:
            change = change + self.exceptional(age, time)
        return typical_hazard(age) * jnp.exp(shape + change + shock)

    def _elapsed(self, time: Values) -> Float[Array, "... period"]:
        """The signed years spent in each period of the trend, going from `end` to `time`."""
        periods, axes = len(self.trend), tuple(range(np.ndim(time)))
        length, later = (self.end - self.start) / periods, np.arange(periods - 1.0, -1, -1)
        to_end = jnp.expand_dims(time - self.end, -1) + np.expand_dims(later, axes) * length
        # The first period reaches back without end, and the last goes on.
        least = jnp.where(later < periods - 1, -length, -jnp.inf)
        most = np.where(later > 0, 0.0, np.inf)
        return jnp.clip(to_end, jnp.expand_dims(least, axes), np.expand_dims(most, axes))

    def ends_with_data(self) -> bool:
        return True

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        expected = typical_hazard(crude.age) * crude.weight
        # The half death keeps a ratio finite at ages where nobody died.
        excess = np.log((np.maximum(crude.value, 0) * crude.weight + 0.5) / (expected + 0.5))
        basis = cubic(crude.age, self.knots)
        weighted = basis.T * np.minimum(expected, 10.0)
        slope = np.diff(np.eye(basis.shape[1]), axis=0)
        precision = weighted @ basis + 10 * slope.T @ slope + 1e-3 * np.eye(basis.shape[1])
        return {"shape": np.linalg.solve(precision, weighted @ excess)}

    def penalties(self) -> Mapping[str, Penalty]:
        if self.firm:
            return self._firm_penalties()
        half = len(self.shape) // 2
        return {
            "curvature": Penalty(jnp.diff(self.shape, 2), 0.1),
            # Populations differ far more in youth than in old age.
            "youth": Penalty(self.shape[:half].mean(), 1.5, adaptive=False),
            "old_age": Penalty(self.shape[-4:].mean(), 0.3, adaptive=False),
            "infant": Penalty(self.infant, 0.7, adaptive=False),
            "trend_level": Penalty(self.trend.mean(axis=1) + 0.01, 0.015, adaptive=False),
            "trend_by_age": Penalty(jnp.diff(self.trend, axis=1), 0.008),
            "shocks": Penalty(self.shocks, 0.02),
        }

    def _firm_penalties(self) -> Mapping[str, Penalty]:
        loading = np.linspace(1.0, 0.1, len(self.shape))
        level = self.shape @ loading / (loading @ loading)
        priors = {
            "level": (level, 1.5),
            "shape": (self.shape - level * loading, 0.1),
            "curvature": (jnp.diff(self.shape, 2), 0.03),
            "infant": (self.infant, 0.05),
            "trend_level": (self.trend.mean(axis=1) + 0.015, 0.005),
            "trend_by_age": (jnp.diff(self.trend, axis=1) - 0.002, 0.002),
            "shocks": (self.shocks, 0.01),
        }
        return {name: Penalty(*prior, adaptive=False) for name, prior in priors.items()}
