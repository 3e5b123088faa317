"""Growth laws. Each gives the size gained per year, as a function of size and time."""

from jaxtyping import Array

from jaxpop.rates.law import Floats, Law, Values, positive

__all__ = ["VonBertalanffy"]


class VonBertalanffy(Law):
    """`rate·(limit − x)`: growth that slows as the size `x` nears `limit` (von Bertalanffy, 1938).

    Anyone larger than `limit` shrinks towards it.
    """

    rate: Floats = positive()
    limit: Floats = positive()

    def __call__(self, age: Values, time: Values) -> Array:
        return self.rate * (self.limit - age)
