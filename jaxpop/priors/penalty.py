"""The form in which every prior reaches a fit."""

from typing import NamedTuple

from jaxtyping import Array

from jaxpop._fields import Values

_CONSTRAINT_SCALE = 1e-3


class Penalty(NamedTuple):
    """A Gaussian prior: `values`, which are functions of the parameters, should be near zero.

    `scale` is their standard deviation. If `adaptive`, it is only a first guess, and `fit`
    estimates it from the data; that is how the smoothness of a spline is chosen.

    A scale may also be a function of parameters, or differ from value to value. It is then used
    as it is, and `log(scale)` joins the objective for each value, as in a normal density.
    """

    values: Array
    scale: Values
    adaptive: bool = True


def constraint(values: Array) -> Penalty:
    """A prior that identifies parameters, by holding `values` at zero.

    The data are indifferent along such a direction, so the estimates meet the constraint far more
    closely than its scale, which need only be small beside their standard errors.
    """
    return Penalty(values, _CONSTRAINT_SCALE, adaptive=False)
