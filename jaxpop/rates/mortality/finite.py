"""Mortality that nobody survives past a maximum age."""

from typing import Annotated, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop._numerics import NEGLIGIBLE
from jaxpop.errors import InputError
from jaxpop.rates.checks import require
from jaxpop.rates.law import Floats, Law, Values, as_floats, positive, real

# From the maximum age on, the hazard is this many e-folds above its value at the join. Nobody
# lives through a step there, and sums of hazards stay finite.
_STEEPEST = 20.0


class FiniteAge(Law):
    """A life table's hazard, continued to a pole. Use `FiniteAge.from_survivors`.

    It has three pieces (Angulo, López-Marcos and Milner): straight lines through the hazards of
    single years, placed at `j + ½`; a quadratic in old age; and from `tail_from` on
    `C/(maximum_age − a)^α`, where `C` and `α` continue the quadratic's value and slope. An `α`
    below 1 would let some people reach the maximum age, so it is raised to 1, leaving a kink.

    Attributes:
        young: the hazard of each single year of age below the quadratic.
        old: the quadratic's value, slope and half its second derivative, at `tail_from`.
        maximum_age: the age of the pole.
        tail_from: the age at which the quadratic ends.
    """

    young: Annotated[Floats, "age"] = positive()
    old: Annotated[Floats, "3"] = real()
    maximum_age: Floats = positive()
    tail_from: float = eqx.field(static=True, default=100.0, converter=float)

    def __check_init__(self) -> None:
        if self.young.ndim != 1 or self.young.size < 2 or self.old.shape != (3,):
            raise InputError("Build this law from a life table, with FiniteAge.from_survivors.")
        why = f"It must lie above tail_from, {self.tail_from:g}."
        beyond = lambda age: age > self.tail_from  # noqa: E731
        require(self.maximum_age[None], [self.tail_from], beyond, "The maximum age of a tail", why)
        why = "The hazards of old age must rise, or the quadratic must span other ages."
        require(self.old[:1], [self.tail_from], lambda x: x > 0, "The quadratic", why)

    @classmethod
    def from_survivors(
        cls, lx: Any, maximum_age: Any, *, smooth_from: int = 80, tail_from: int = 100
    ) -> "FiniteAge":
        """The law of the survivors `lx` to the ages 0, 1, 2, …, at least up to `tail_from`.

        The hazard of year `j` is `ln(l[j]/l[j+1])`. The quadratic is the least-squares fit to
        those from `smooth_from` to `tail_from`.
        """
        lx = as_floats(lx)
        if not 2 <= smooth_from <= tail_from - 3:
            raise InputError(
                "smooth_from is at least 2, and at least 3 years below tail_from; "
                f"got {smooth_from} and {tail_from}."
            )
        if lx.ndim != 1 or lx.size <= tail_from:
            raise InputError(f"lx needs each age from 0 to {tail_from}; got shape {lx.shape}.")
        lx, age = lx[: tail_from + 1], range(tail_from + 1)
        require(lx, age, lambda x: x > 0, "The number of survivors", "It must be positive.")
        hazard = -jnp.diff(jnp.log(lx))
        require(hazard, age, lambda x: x >= 0, "The hazard", "Survivors cannot grow in number.")
        powers = np.vander(np.arange(smooth_from - tail_from, 0) + 0.5, 3, increasing=True)
        old = jnp.asarray(np.linalg.pinv(powers)) @ hazard[smooth_from:]
        return cls(hazard[:smooth_from], old, maximum_age, tail_from)

    @property
    def exponent(self) -> Array:
        """α."""
        return jnp.maximum(self.old[1] / self.old[0] * (self.maximum_age - self.tail_from), 1.0)

    def __call__(self, age: Values, time: Values) -> Array:
        age, smooth_from = as_floats(age), len(self.young)
        newborn = jnp.maximum(1.5 * self.young[0] - 0.5 * self.young[1], 0)
        knots = np.r_[0, np.arange(smooth_from) + 0.5, smooth_from]
        values = jnp.concatenate([newborn[None], self.young, self._quadratic(smooth_from)[None]])

        left = (self.maximum_age - age) / (self.maximum_age - self.tail_from)
        rise = -self.exponent * jnp.log(jnp.maximum(left, NEGLIGIBLE))
        tail = self.old[0] * jnp.exp(jnp.minimum(rise, _STEEPEST))
        older = jnp.where(age < self.tail_from, self._quadratic(age), tail)
        return jnp.where(age < smooth_from, jnp.interp(age, knots, values), older)

    def _quadratic(self, age: Values) -> Array:
        since = age - self.tail_from
        return jnp.maximum(self.old[0] + since * (self.old[1] + since * self.old[2]), 0)
