"""A smooth curve through given points."""

from functools import lru_cache
from typing import Annotated, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop.errors import InputError
from jaxpop.rates.law import Floats, Values, as_floats, as_tuple, real


class CubicSpline(eqx.Module):
    """The not-a-knot cubic spline through `values` at `knots`, holding its ends outside them.

    It is a function of one variable, such as a starting density by age or births by date, and
    is differentiable in `values`. For a count in a group, put the count divided by the group's
    width at the group's middle.
    """

    knots: tuple[float, ...] = eqx.field(static=True, converter=as_tuple)
    values: Annotated[Floats, "knot"] = real()

    def __check_init__(self) -> None:
        if len(self.knots) < 2 or not (np.diff(self.knots) > 0).all():
            raise InputError(f"A spline needs two or more increasing knots; got {self.knots}.")
        if self.values.shape != (len(self.knots),):
            raise InputError(
                f"A spline needs a value for each of its {len(self.knots)} knots; "
                f"got shape {self.values.shape}."
            )

    def __call__(self, position: Values) -> Array:
        knots = jnp.asarray(self.knots)
        position = as_floats(position)
        # Unlike clip, where keeps the whole derivative at an end knot.
        position = jnp.where(position < knots[0], knots[0], position)
        position = jnp.where(position > knots[-1], knots[-1], position)
        piece = jnp.searchsorted(knots[1:-1], position, side="right")
        cubic, square, linear, constant = (_pieces(self.knots) @ self.values)[:, piece]
        offset = position - knots[piece]
        return constant + offset * (linear + offset * (square + offset * cubic))


@lru_cache(maxsize=16)
def _pieces(knots: tuple[float, ...]) -> Any:
    """The linear map from the values at `knots` to the four coefficients of each piece."""
    import scipy.interpolate  # It is slow to import, and few models need it.

    return scipy.interpolate.CubicSpline(knots, np.eye(len(knots))).c
