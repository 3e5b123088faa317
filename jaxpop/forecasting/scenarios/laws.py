"""Laws that wrap another and alter it inside a window of ages and dates."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.rates.births import BirthSeries
from jaxpop.rates.law import (
    DensityDependent,
    Floats,
    Values,
    Wrapper,
    call,
    depends_on_density,
    evaluate,
    given,
)
from jaxpop.solvers.grid import Grid


class Window(eqx.Module):
    """How much of a change applies: none outside its ages and dates, all once it is phased in.

    `strength` is 0 in a place that the change does not name.
    """

    begin: Floats = given()
    end: Floats = given()
    phase_in: float = eqx.field(static=True, default=0.0)
    age: float = eqx.field(static=True, default=0.0)
    age_end: float = eqx.field(static=True, default=np.inf)
    strength: Floats = given(1.0)

    def holds(self, age: Values) -> Any:
        return (age >= self.age) & (age < self.age_end)

    def at(self, time: Values) -> Array:
        grown = jnp.minimum((time - self.begin) / self.phase_in, 1.0) if self.phase_in else 1.0
        return jnp.where((time >= self.begin) & (time < self.end), grown * self.strength, 0.0)

    def until(self, time: Values) -> Array:
        """The integral of `at` up to `time`."""
        since = jnp.clip(time, self.begin, self.end) - self.begin
        growing = jnp.minimum(since, self.phase_in)
        return since - growing + (growing**2 / (2 * self.phase_in) if self.phase_in else 0.0)


class Total(eqx.Module):
    """A law summed over some sexes and ages, at the ages where the solver samples it."""

    law: Any
    share: float = eqx.field(static=True)
    grid: Grid = eqx.field(static=True)

    def __call__(self, window: Window, time: Values, people: Values) -> Array:
        ages = self.grid.ages(np.array([[1 / 3], [2 / 3]])).ravel()
        weights = np.tile(self.grid.spans, 2) / 2 * window.holds(ages)
        time, people = (jnp.asarray(value)[..., None] for value in (time, people))
        values = evaluate(self.law, self.grid.sexes, ages, time, people)
        return self.share * values.sum(axis=0) @ weights


class Changed(Wrapper):
    """`law + window·(changed − law)`, where `changed = factor·law + amount·shape`.

    The shape is 1; or a fixed age `profile`; or the law itself, divided by its `total`.
    """

    law: Any
    window: Window
    factor: Floats = given(1.0)
    amount: Floats = given(0.0)
    profile: Any = None
    total: Total | None = None
    signed: bool = eqx.field(static=True, default=False)

    def _holds(self, kind: type) -> bool:
        # The total may run over both sexes, of which only the other depends on density.
        return super()._holds(kind) or (kind is DensityDependent and depends_on_density(self.total))

    def _value(self, age: Values, time: Values, total: Values) -> Array:
        before = call(self.law, age, time, total)
        inside = self.window.holds(age)
        if self.profile is not None:
            shape = self.profile(age, time)
        elif self.total is not None:
            whole = self.total(self.window, time, total)
            shape = jnp.where(inside, before / jnp.where(whole > 0, whole, 1.0), 0.0)
        else:
            shape = jnp.where(inside, 1.0, 0.0)
        change = jnp.where(inside, (self.factor - 1) * before, 0.0) + self.amount * shape
        after = before + self.window.at(time) * change
        return after if self.signed else jnp.where(after < 0, 0.0, after)


class ScaledSeries(BirthSeries):
    """A series of births, times `factor` inside a window of dates."""

    series: Any = None
    window: Any = None
    factor: Floats = given()

    def __init__(self, series: BirthSeries, window: Window, factor: Array) -> None:
        self.values, self.year, self.sexes = series.values, series.year, series.sexes
        self.series, self.window, self.factor = series, window, factor

    def between(self, start: Values, end: Values) -> Float[Array, " sex"]:
        weight = (self.window.until(end) - self.window.until(start)) / (end - start)
        return self.series.between(start, end) * (1 + weight * (self.factor - 1))
