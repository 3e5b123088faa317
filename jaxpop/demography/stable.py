"""Stable population theory in continuous time: what follows if the rates of one moment last.

A model needs fertility or a crude birth rate. Emigration and `migration_rate` count with deaths;
migrants in people a year are refused. Rates are taken as constant over an eighth of a year of
age, or over a cell if that is narrower, and are then integrated exactly. So is the open age, where
the rates of `open_age + ½` hold. The formulas are in Keyfitz and Caswell (2005).
"""

from functools import partial
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._display import Compact
from jaxpop._numerics import NEGLIGIBLE, ROUNDING, SLIGHT
from jaxpop.errors import InputError
from jaxpop.rates.model import Model
from jaxpop.solvers.population import Population
from jaxpop.solvers.roots import falling_root
from jaxpop.solvers.schedules import (
    Schedules,
    closed_cells,
    freeze,
    mean_survival,
    parts_of,
    sum_before,
)

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["StablePopulation", "momentum", "population", "renewal"]

_FASTEST_DECLINE = -1000.0


class StablePopulation(Compact):
    """The population that constant rates lead to. With `l` survival and `β` fertility:

    Attributes:
        net_reproduction: `R0 = ∫β·l da`, the daughters that a newborn girl can expect.
        intrinsic_rate: Lotka's r, per year: the root of `∫exp(−r·a)·β·l da = 1`.
            It is NaN if nobody gives birth.
        generation_time: `ln R0 / r`, the years in which the population grows by the factor R0.
        mean_age_at_childbearing: that of the mothers of one year's births.
        birth_rate: births per person per year.
        death_rate: `birth_rate − r`.
        shares: the share of the people in each cell, proportional to `exp(−r·a)·l`.
            They are NaN if the population shrinks faster than its open cell dies.
        reproductive_value: Fisher's value at the start of each cell; 1 for a newborn girl.
        width: the width of a cell, in years of age. The last cell is open-ended.
        sexes: what the rows are.
    """

    net_reproduction: Float[Array, ""]
    intrinsic_rate: Float[Array, ""]
    generation_time: Float[Array, ""]
    mean_age_at_childbearing: Float[Array, ""]
    birth_rate: Float[Array, ""]
    death_rate: Float[Array, ""]
    shares: Float[Array, "sex age"]
    reproductive_value: Float[Array, "sex age"]
    width: float = eqx.field(static=True)
    sexes: tuple[str, ...] = eqx.field(static=True)

    @property
    def age(self) -> Float[np.ndarray, " age"]:
        """Where each cell starts."""
        return np.arange(self.shares.shape[-1]) * self.width

    def to_frame(self) -> "pd.DataFrame":
        """`sex, age, age_end, share, reproductive_value`."""
        from jaxpop._frames import stable_frame

        return stable_frame(self)


def population(
    model: Model,
    time: Any = 0.0,
    *,
    sexes: str | tuple[str, ...] = "female",
    open_age: float = 120.0,
    width: float = 1.0,
) -> StablePopulation:
    """The stable population of the rates at `time`.

    Args:
        model: the rates.
        time: the date whose rates last.
        sexes: the rows, as in `Population`. "unsexed" counts every birth as a daughter.
        open_age: where the last cell starts.
        width: the width of a cell, in years of age.
    """
    sexes = (sexes,) if isinstance(sexes, str) else tuple(sexes)
    rates = freeze(model, sexes, time, closed_cells(open_age, width), width)
    return _settle(rates, float(width), sexes, model.ageing_speed)


def momentum(model: Model, start: Population) -> Float[Array, ""]:
    """The factor by which `start` would still grow if fertility went to replacement at once.

    Fertility at every age is divided by R0, and the rates of `start.time` then last (Preston and
    Guillot, 1997).
    """
    rates, people = _spread(model, start)
    return _momentum(rates, people)


def renewal(
    model: Model, start: Population, to: float
) -> tuple[Float[np.ndarray, " time"], Float[Array, " time"]]:
    """Dates from `start.time` to `to`, and the births per year of all rows at each.

    This solves Lotka's renewal equation `B(t) = F(t) + ∫K(a)·B(t − a) da` by the trapezoid rule.
    `K = β·l` is net maternity and `F` the births to the people of `start`. The rates are those of
    `start.time`. The dates are at most an eighth of a year of age apart, and reach `to`.
    """
    if not start.time <= to < np.inf:
        raise InputError(f"to must be a date from the start, {start.time:g}, on; got {to:g}.")
    step = start.width / parts_of(start.width) / model.ageing_speed
    steps = int(np.ceil((to - start.time) / step - ROUNDING))
    return start.time + step * np.arange(steps + 1), _renew(*_spread(model, start), steps)


def _spread(model: Model, start: Population) -> tuple[Schedules, Float[Array, "sex part"]]:
    rates = freeze(model, start.sexes, start.time, start.counts.shape[-1] - 1, start.width)
    return rates, start.regrid(start.width / parts_of(start.width)).counts


def _years_lived(rates: Schedules, rate: Array | float) -> Float[Array, "sex part"]:
    """`∫exp(−rate·a)·l da` over each part, for one birth."""
    loss = rates.hazard + rate
    # The limits keep a search far from the root finite, and do not bind near it.
    cumulative_hazard = jnp.maximum(loss * rates.years, -20.0)
    alive = jnp.exp(jnp.minimum(-sum_before(cumulative_hazard), 60.0))
    years = (mean_survival(cumulative_hazard) * rates.years).at[:, -1].set(_open_years(loss))
    return rates.newborns[:, None] * alive * years


def _open_years(loss: Array) -> Float[Array, " sex"]:
    return 1 / jnp.maximum(loss[:, -1], NEGLIGIBLE)


def _offspring(rates: Schedules, rate: Array | float) -> Array:
    return (rates.fertility * _years_lived(rates, rate)).sum()


def _mean_wait(rates: Schedules, rate: Array | float) -> Array:
    """The mean time from a birth to the births that it leads to, discounted at `rate`."""
    return -jax.grad(lambda rate: jnp.log(_offspring(rates, rate)))(rate)


def _value(rates: Schedules, rate: Array | float) -> Float[Array, "sex part"]:
    """The births that lie ahead of a person at the start of each part, discounted at `rate`."""
    loss = rates.hazard + rate
    cumulative_hazard = (loss * rates.years)[:, :-1].T
    own = rates.fertility[:, :-1].T * mean_survival(cumulative_hazard) * rates.years

    def earlier(later: Array, part: tuple[Array, Array]) -> tuple[Array, Array]:
        value = part[0] + part[1] * later
        return value, value

    last = rates.fertility[:, -1] * _open_years(loss)
    values = jax.lax.scan(earlier, last, (own, jnp.exp(-cumulative_hazard)), reverse=True)[1]
    return jnp.concatenate([values.T, last[:, None]], axis=1)


@partial(jax.jit, static_argnums=(1, 2, 3))
def _settle(
    rates: Schedules, width: float, sexes: tuple[str, ...], ageing_speed: float
) -> StablePopulation:
    net_reproduction = _offspring(rates, 0.0)
    fastest = rates.fertility.max() - rates.hazard.min() + 1
    rate = falling_root(lambda rate: _offspring(rates, rate) - 1, _FASTEST_DECLINE, fastest)
    rate = jnp.where(net_reproduction > 0, rate, jnp.nan)

    # Near r = 0 the ratio is 0/0, and the slope halfway there takes its place.
    flat = jnp.abs(rate) < SLIGHT
    ratio = jnp.log(net_reproduction) / jnp.where(flat, 1.0, rate)
    waits = jax.vmap(partial(_mean_wait, rates))(jnp.stack([rate / 2, rate]))

    parts, lived = parts_of(width), _years_lived(rates, rate)
    lived = jnp.where((rates.hazard[:, -1] + rate > 0).all(), lived, jnp.nan)
    cells = lived[:, :-1].reshape(len(sexes), -1, parts).sum(axis=-1)
    birth_rate = rates.newborns.sum() / lived.sum()
    value = _value(rates, rate)[:, ::parts]
    return StablePopulation(
        net_reproduction=net_reproduction,
        intrinsic_rate=rate,
        generation_time=jnp.where(flat, waits[0], ratio),
        mean_age_at_childbearing=waits[1] * ageing_speed,
        birth_rate=birth_rate,
        death_rate=birth_rate - rate,
        shares=jnp.concatenate([cells, lived[:, -1:]], axis=1) / lived.sum(),
        reproductive_value=value / value[0, 0],
        width=width,
        sexes=sexes,
    )


@jax.jit
def _momentum(rates: Schedules, people: Float[Array, "sex part"]) -> Array:
    value = _value(rates, 0.0) / _offspring(rates, 0.0)
    within = value.at[:, :-1].set((value[:, :-1] + value[:, 1:]) / 2)
    births = (people * within).sum() / _mean_wait(rates, 0.0)
    return births * _years_lived(rates, 0.0).sum() / people.sum()


@partial(jax.jit, static_argnums=2)
def _renew(rates: Schedules, people: Float[Array, "sex part"], steps: int) -> Array:
    parts = people.shape[1]
    hazard, fertility = (jnp.pad(rate, ((0, 0), (0, steps)), mode="edge") for rate in rates[:2])
    cumulative_hazard = hazard * rates.years
    to_middle = sum_before(cumulative_hazard) + cumulative_hazard / 2
    lived = jnp.exp(-sum_before(cumulative_hazard)) * mean_survival(cumulative_hazard) * rates.years
    maternity = rates.newborns @ (fertility * lived)[:, : steps + 1]

    def to_founders(step: Array) -> Array:
        later, rate = (
            jax.lax.dynamic_slice_in_dim(x, step, parts, 1) for x in (to_middle, fertility)
        )
        return (people * rate * jnp.exp(to_middle[:, :parts] - later)).sum()

    def advance(past: tuple[Array, Array], step: Array) -> tuple[tuple[Array, Array], Array]:
        # `cohorts` holds the mean of the births at the two ends of each step, latest first.
        latest, cohorts = past
        cohorts = jnp.roll(cohorts, 1).at[0].set(latest / 2)
        births = (to_founders(step) + maternity @ cohorts) / (1 - maternity[0] / 2)
        return (births, cohorts.at[0].add(births / 2)), births

    first = to_founders(jnp.zeros((), int))
    _, births = jax.lax.scan(advance, (first, jnp.zeros(steps + 1)), jnp.arange(1, steps + 1))
    return rates.newborns.sum() * jnp.append(first, births)
