"""Curves fitted to death rates by Martinez, Nungaray and Smith Chowdhury (2020)."""

from collections.abc import Mapping
from typing import Annotated

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxpop._numerics import SLIGHT
from jaxpop.errors import InputError
from jaxpop.rates.law import UNSET, EmpiricalRates, Floats, Law, Values, positive, real
from jaxpop.rates.mortality.classic import senescence

_CENTURY = 100.0


class Mico(Law):
    """Infancy, an accident hump and senescence (Micó, Soler and Caselles, 2006).

    `infant·exp(−infant_decline·a) + hump·exp(−½((a − hump_age)/hump_spread)²)
    + level·exp(slope·a)`

    The original also shifts the last term in age, which only rescales `level`.
    """

    level: Floats = positive()
    slope: Floats = positive()
    infant: Floats = positive()
    infant_decline: Floats = positive()
    hump: Floats = positive()
    hump_age: Floats = positive()
    hump_spread: Floats = positive()

    def __call__(self, age: Values, time: Values) -> Array:
        young = self.infant * jnp.exp(-self.infant_decline * age)
        hump = self.hump * jnp.exp(-0.5 * ((age - self.hump_age) / self.hump_spread) ** 2)
        return young + hump + self.level * jnp.exp(self.slope * age)

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        return {
            **senescence(crude),
            "infant": max(2 * crude.mean(0, 1), 1e-5),
            "infant_decline": 1.0,
            "hump": max(crude.mean(18, 28) / 2, SLIGHT),
            "hump_age": 24.0,
            "hump_spread": 8.0,
        }


class Polynomial(Law):
    """`Σ coefficients[k]·(a/100)^k`. Use `Polynomial.of_degree` to start it from the data.

    Age is in centuries so that the coefficients are of like size. Nothing keeps the hazard
    positive: a fit of low degree is usually negative in youth.
    """

    coefficients: Annotated[Floats, "power"] = real()

    def __check_init__(self) -> None:
        if self.coefficients.ndim != 1 or not self.coefficients.size:
            raise InputError(
                "coefficients is a list, from the constant term up; "
                f"got shape {self.coefficients.shape}."
            )

    @classmethod
    def of_degree(cls, degree: int) -> "Polynomial":
        if degree < 0:
            raise InputError(f"degree cannot be negative; got {degree}.")
        return cls(jnp.full(degree + 1, UNSET))

    def __call__(self, age: Values, time: Values) -> Array:
        return jnp.polyval(self.coefficients[::-1], jnp.asarray(age) / _CENTURY)

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        used = crude.weight > 0
        powers = np.vander(crude.age[used] / _CENTURY, len(self.coefficients), increasing=True)
        return {"coefficients": np.linalg.lstsq(powers, crude.value[used])[0]}
