"""Fertility laws. Each gives births of both sexes per woman per year."""

import math
from collections.abc import Mapping
from typing import Annotated

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike

from jaxpop.errors import InputError
from jaxpop.rates.basis import backend, cubic, yearly
from jaxpop.rates.interpolated import Interpolated
from jaxpop.rates.law import (
    UNSET,
    EmpiricalRates,
    Floats,
    Law,
    Penalty,
    Values,
    given,
    positive,
    real,
)

__all__ = ["Beta", "Interpolated"]

_YOUNGEST, _OLDEST = 10.0, 56.0
_KNOTS = (12, 15, 17, 19, 21.5, 24, 27, 30, 33, 36, 39, 42, 45, 48, 52)
_MIDDLES = np.arange(_YOUNGEST + 0.5, _OLDEST)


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
        detail: two rows of spline coefficients in age, which bend the log of the density: one
            for the last year, and one for its change in a decade. `total` stays the total, and
            the priors keep the mean age and the spread from moving.
    """

    total: Annotated[Floats, "*year"] = positive()
    mean_age: Floats = positive()
    spread: Floats = positive()
    drift: Floats = real(None)
    origin: Floats = given(None)
    prior: bool = eqx.field(static=True, default=False)
    detail: Annotated[Floats, "2 spline"] = real(None)

    def __check_init__(self) -> None:
        if self.total.ndim and self.origin is None:
            raise InputError("A total for each year needs origin, the year of the first one.")

    @classmethod
    def over(cls, start: float, end: float, *, detailed: bool = False) -> "Beta":
        """A schedule with a smoothed total for each calendar year from `start` to `end`.

        `detailed` lets it follow births by mother's age more closely than a beta density can.
        """
        first = math.floor(start)
        total = np.full(math.ceil(end) - first, UNSET)
        detail = np.zeros((2, len(_KNOTS) + 2)) if detailed else None
        return cls(total=total, drift=0.0, origin=first, prior=True, detail=detail)

    def __call__(self, age: Values, time: Values) -> Array:
        last, since = self.total.size - 0.5, jnp.zeros(())
        if self.origin is not None and not (self.drift is None and self.detail is None):
            since = jnp.clip(time - self.origin, 0, last) - last
        density = self._density(age, since)
        if self.detail is not None:
            whole = jnp.vectorize(lambda since: self._density(_MIDDLES, since).sum())
            density = density / whole(since)
        return yearly(self.total, self.origin, time) * density

    def _mean_age(self, since: Values) -> Array:
        return self.mean_age if self.drift is None else self.mean_age + self.drift * since

    def _density(self, age: Values, since: Array) -> Array:
        """The schedule's shape, `since` years after the middle of the last year."""
        span = _OLDEST - _YOUNGEST
        mean = (self._mean_age(since) - _YOUNGEST) / span
        concentration = mean * (1 - mean) / (self.spread / span) ** 2 - 1
        early, late = mean * concentration, (1 - mean) * concentration

        xp = backend(age)
        fertile = (age > _YOUNGEST) & (age < _OLDEST)
        x = xp.where(fertile, (age - _YOUNGEST) / span, 0.5)
        normaliser = gammaln(concentration) - gammaln(early) - gammaln(late)
        logs = normaliser + (early - 1) * xp.log(x) + (late - 1) * xp.log1p(-x)
        if self.detail is not None:
            basis = cubic(age, _KNOTS)
            logs = logs + basis @ self.detail[0] + basis @ self.detail[1] * (since / 10)
        return jnp.where(fertile, jnp.exp(logs) / span, 0.0)

    def ends_with_data(self) -> bool:
        return self.prior and self.total.ndim == 1

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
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
        if self.detail is not None:
            priors["detail_size"] = Penalty(self.detail, 1.0, adaptive=False)
            priors["detail_bend"] = Penalty(jnp.diff(self.detail[0], 2), 0.1)
            priors["detail_change"] = Penalty(jnp.diff(self.detail[1]), 0.03)
            priors["detail_moments"] = Penalty(self._moved_by_detail(), 0.05, adaptive=False)
        return priors

    def _moved_by_detail(self) -> Array:
        """How far the mean age, in the last year and a decade before, and the spread are off."""
        since = np.array([0.0, -10.0])
        shares = jax.vmap(lambda since: self._density(_MIDDLES, since))(since)
        shares = shares / shares.sum(axis=1, keepdims=True)
        means = shares @ _MIDDLES
        spread = jnp.sqrt(shares[0] @ (_MIDDLES - means[0]) ** 2)
        return jnp.append(means - self._mean_age(since), spread - self.spread)
