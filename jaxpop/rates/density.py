"""Rates that respond to the size of the population (Gurtin and MacCamy, 1974)."""

from typing import Any

import equinox as eqx
from jaxtyping import Array

from jaxpop.rates.law import DensityDependent, Floats, Values, Wrapper, as_law, call, positive


class Crowding(Wrapper, DensityDependent):
    """`law(a, t) + strength·P`: a hazard that rises with the total population `P`."""

    law: Any = eqx.field(converter=as_law)
    strength: Floats = positive()

    def _value(self, age: Values, time: Values, total: Values) -> Array:
        return call(self.law, age, time, total) + self.strength * total


class Saturating(Wrapper, DensityDependent):
    """`law(a, t) / (1 + P / half)`: a rate that is halved when the total `P` reaches `half`."""

    law: Any = eqx.field(converter=as_law)
    half: Floats = positive()

    def _value(self, age: Values, time: Values, total: Values) -> Array:
        return call(self.law, age, time, total) / (1 + total / self.half)
