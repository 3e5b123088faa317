"""Migration as a smooth surface over age and time."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxpop._numerics import SLIGHT
from jaxpop.rates.basis import backend, combine, cubic, group_reached, hats, yearly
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

# Knots crowd where migration changes fastest with age: around leaving home.
_FINE = (0, 1, 3, 5.5, 8, 10.5, 13, 15, 16.5, 18, 19.5, 21, 22.5, 24.5, 27, 30, 34, 39, 45, 51)
_FINE += (57, 62, 67, 73, 80, 88, 100)
_MEDIUM = (0, 3, 7, 11, 15, 18, 20.5, 23, 26, 30, 35, 42, 50, 58, 66, 75, 85, 100)
_COARSE = (0, 16, 28, 50, 100)
_ENDS = (0, 100)
_YEARS_PER_KNOT, _MOST_TIME_KNOTS = 3, 12
FEW_GROUPS = 30
"""With fewer age groups than this, counts say little about single ages."""
_FIRM = {"profile_slope": 0.1, "drift_size": 0.03, "tilt_size": 0.1, "tilt_change": 0.05}


def mobility(age: Values) -> Any:
    """How mobile people tend to be, from 1 in their twenties down to 0.1 in old age."""
    xp = backend(age)
    adults = xp.exp(-0.5 * ((age - 24) / xp.where(age < 24, 6.0, 14.0)) ** 2)
    return 0.1 + 0.4 * xp.exp(-age / 12) + 0.85 * adults


class Surface(Law):
    """A penalised age × year surface. Use `Surface.over`.

    `s(a, t) = profile(a) + drift(a, t) + yearly(a, t)`: a detailed age profile that lasts, slow
    changes to it, and broad swings from year to year. The rate is `scale·mobility(a)·s`, or
    `scale·mobility(a)·exp(s)` if `log`, where `mobility` is a fixed curve that peaks at 1 near
    age 24. Outside `start` to `end` the nearest year holds.

    Unless `log`, a small `scale·balance(t)` is added at all ages alike. It takes up what a year's
    migrants of unusual ages would leave over, so that the fit keeps to the yearly totals.

    With `firm`, the priors on the shape are tight and fixed. That is for a flow that is counted
    in a few age groups, and whose detail could be cancelled by another.

    The default model adds more where a place's counts call for it, by the age groups that start at
    `edges`. `detail` is a lasting rate for each group and `shocks` one for each year and group,
    both times `scale`, with priors in proportion to `detail_scale` and `shock_scale`. `intensity`
    raises `mobility` at the ages where this place's migration is strong.

    `newborns` is a further rate, times `scale`, for each year's newborns, and `infants` one for
    those who turn 1. They take up what the counts of the youngest miss in one year and make good in
    the next, and the error of births that are counted over other years than the population.
    """

    profile: Annotated[Floats, "fine"] = real()
    drift: Annotated[Floats, "knot medium"] = real()
    yearly: Annotated[Floats, "year coarse"] = real()
    scale: Floats = given()
    start: Floats = given()
    end: Floats = given()
    balance: Annotated[Floats, "year"] = real(None)
    log: bool = eqx.field(static=True, default=False)
    profile_knots: tuple[float, ...] = eqx.field(static=True, default=_FINE, converter=as_tuple)
    drift_knots: tuple[float, ...] = eqx.field(static=True, default=_MEDIUM, converter=as_tuple)
    yearly_knots: tuple[float, ...] = eqx.field(static=True, default=_COARSE, converter=as_tuple)
    firm: bool = eqx.field(static=True, default=False)
    detail: Annotated[Floats, "edge"] = real(None)
    detail_scale: Annotated[Floats, "edge"] = given(None)
    shocks: Annotated[Floats, "year edge"] = real(None)
    shock_scale: Annotated[Floats, "edge"] = given(None)
    intensity: Annotated[Floats, "edge"] = given(None)
    edges: tuple[float, ...] = eqx.field(static=True, default=(), converter=as_tuple)
    newborns: Annotated[Floats, "year"] = real(None)
    infants: Annotated[Floats, "year"] = real(None)

    @classmethod
    def over(
        cls, start: float, end: float, *, log: bool = False, groups: int | None = None
    ) -> "Surface":
        """A surface for the years `start` to `end`. `log` keeps it positive.

        `groups` is the number of age groups in which this flow is counted. Fewer than 30 make the
        surface `firm`, and one leaves it little but a level for each year.
        """
        years = max(math.ceil(end - start - SLIGHT), 1)
        knots = min(max(round(years / _YEARS_PER_KNOT), 1) + 1, _MOST_TIME_KNOTS)
        fine, medium, coarse = [_ENDS] * 3 if groups == 1 else (_FINE, _MEDIUM, _COARSE)
        return cls(
            profile=np.zeros(len(fine) + 2),
            drift=np.zeros((knots, len(medium) + 2)),
            yearly=np.zeros((years, len(coarse) + 2)),
            scale=UNSET,
            start=start,
            end=end,
            balance=None if log else np.zeros(years),
            log=log,
            profile_knots=fine,
            drift_knots=medium,
            yearly_knots=coarse,
            firm=groups is not None and groups < FEW_GROUPS,
        )

    def __call__(self, age: Values, time: Values) -> Array:
        since, knots, years = time - self.start, len(self.drift), len(self.yearly)
        drift = hats(since / (self.end - self.start) * (knots - 1), knots) @ self.drift
        swing = hats(jnp.floor(since), years) @ self.yearly
        surface = (
            cubic(age, self.profile_knots) @ self.profile
            + combine(cubic(age, self.drift_knots), drift)
            + combine(cubic(age, self.yearly_knots), swing)
        )
        rate = self._mobility(age) * (jnp.exp(surface) if self.log else surface)
        if self.detail is not None:
            rate = rate + self.detail[group_reached(age, self.edges)]
        if self.shocks is not None:
            member = np.eye(len(self.edges))
            member = backend(age).asarray(member)[group_reached(age, self.edges)]
            rate = rate + combine(member, hats(jnp.floor(since), years) @ self.shocks)
        if self.newborns is not None:
            rate = rate + yearly(self.newborns, self.start, time) * (age < 0.5)
        if self.infants is not None:
            rate = rate + yearly(self.infants, self.start, time) * (age >= 0.5) * (age < 1.5)
        if self.balance is not None:
            rate = rate + yearly(self.balance, self.start, time)
        return self.scale * rate

    def _mobility(self, age: Values) -> Array:
        if self.intensity is None:
            return mobility(age)
        return jnp.hypot(mobility(age), jnp.interp(age, np.array(self.edges), self.intensity))

    def ends_with_data(self) -> bool:
        return True

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        typical = crude._replace(value=mobility(crude.age)).mean()
        size = crude._replace(value=np.abs(crude.value)).mean()
        return {"scale": max(size / typical, SLIGHT)}

    def penalties(self) -> Mapping[str, Penalty]:
        level = self.yearly.mean(axis=1, keepdims=True)
        tilt = self.yearly - level
        balance = jnp.zeros(0) if self.balance is None else self.balance
        priors = {
            "balance": Penalty(balance, 0.2, adaptive=False),
            "profile_size": Penalty(self.profile, 3.0, adaptive=False),
            "profile_slope": Penalty(jnp.diff(self.profile), 0.3),
            "drift_size": Penalty(self.drift, 0.3),
            "level_size": Penalty(level, 2.0, adaptive=False),
            "level_change": Penalty(jnp.diff(level, axis=0), 1.0),
            "tilt_size": Penalty(tilt, 0.3),
            "tilt_change": Penalty(jnp.diff(tilt, axis=0), 0.3),
        }
        if self.detail is not None:
            priors["detail"] = Penalty(self.detail / self.detail_scale, 1.0)
        if self.shocks is not None:
            priors["shocks"] = Penalty(self.shocks / self.shock_scale[None, :], 1.0)
        for name, rates in (("newborns", self.newborns), ("infants", self.infants)):
            if rates is not None:
                priors[name] = Penalty(rates, 2.0)
        if self.firm:
            for name, scale in _FIRM.items():
                priors[name] = Penalty(priors[name].values, scale, adaptive=False)
        return priors
