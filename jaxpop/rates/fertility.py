"""Fertility laws. Each gives births of both sexes per woman per year."""

import math
from collections.abc import Mapping
from typing import Annotated

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike

from jaxpop.errors import InputError
from jaxpop.rates.basis import backend, yearly
from jaxpop.rates.interpolated import Interpolated
from jaxpop.rates.law import UNSET, Crude, Floats, Law, Penalty, Values, given, positive, real

__all__ = ["Beta", "Interpolated"]

_YOUNGEST, _OLDEST = 10.0, 56.0


class Beta(Law):
    """`total(t)` births spread over the ages 10 to 56 by a beta density (Mitra, 1967).

    Args:
        total: the total fertility rate: one number, or one for each year from `origin`.
            The last holds from then on.
        mean_age: the mean age of the schedule, in the last year if it drifts.
        spread: its standard deviation, in years.
        drift: the rise in `mean_age` each year, within the years of `total`.
        origin: when the first value of `total` starts.
        prior: whether to smooth `total` in time, and hold the shape near that of human
            fertility. Without births by mother's age the data say little about the shape.
    """

    total: Annotated[Floats, "*year"] = positive()
    mean_age: Floats = positive()
    spread: Floats = positive()
    drift: Floats = real(None)
    origin: Floats = given(None)
    prior: bool = eqx.field(static=True, default=False)

    def __check_init__(self) -> None:
        if self.total.ndim and self.origin is None:
            raise InputError("A total for each year needs origin, the year of the first one.")

    @classmethod
    def over(cls, start: float, end: float) -> "Beta":
        """A schedule with a smoothed total for each calendar year from `start` to `end`."""
        first = math.floor(start)
        total = np.full(math.ceil(end) - first, UNSET)
        return cls(total=total, drift=0.0, origin=first, prior=True)

    def __call__(self, age: Values, time: Values) -> Array:
        mean_age = self.mean_age
        if self.drift is not None and self.origin is not None:
            last = self.total.size - 0.5
            mean_age = mean_age + self.drift * (jnp.clip(time - self.origin, 0, last) - last)
        span = _OLDEST - _YOUNGEST
        mean = (mean_age - _YOUNGEST) / span
        concentration = mean * (1 - mean) / (self.spread / span) ** 2 - 1
        early, late = mean * concentration, (1 - mean) * concentration

        xp = backend(age)
        fertile = (age > _YOUNGEST) & (age < _OLDEST)
        x = xp.where(fertile, (age - _YOUNGEST) / span, 0.5)
        normaliser = gammaln(concentration) - gammaln(early) - gammaln(late)
        density = jnp.exp(normaliser + (early - 1) * xp.log(x) + (late - 1) * xp.log1p(-x)) / span
        return jnp.where(fertile, yearly(self.total, self.origin, time) * density, 0.0)

    def guess(self, crude: Crude) -> Mapping[str, ArrayLike]:
        total, mean_age, spread = crude.moments()
        shape = {"mean_age": np.clip(mean_age, 22, 38), "spread": np.clip(spread, 3, 8)}
        return {"total": max(total, 0.01), **shape}

    def penalties(self) -> Mapping[str, Penalty]:
        if not self.prior:
            return {}
        log_total = jnp.log(jnp.atleast_1d(self.total))
        priors = {
            "change": Penalty(jnp.diff(log_total), 0.03),
            "level": Penalty(log_total.mean() - math.log(2.5), 1.0, adaptive=False),
            "mean_age": Penalty(self.mean_age - 29.5, 1.5, adaptive=False),
            "spread": Penalty(self.spread - 5.8, 0.4, adaptive=False),
        }
        if self.drift is not None:
            priors["drift"] = Penalty(self.drift - 0.05, 0.05, adaptive=False)
        return priors
