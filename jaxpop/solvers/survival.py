"""The exponential of a cumulative hazard, which is most of the work of a step.

XLA's own float64 exponential takes about twice as long on a CPU. This one agrees with it to a unit
or two in the last place.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

# ln 2 in two parts, so that a whole multiple of the first is exact (Cody and Waite, 1980).
_HIGH, _LOW = 0.6931471803691238, 1.9082149292705877e-10
_PADE = [math.comb(6, power) / math.perm(12, power) for power in range(7)]
_BIAS, _MANTISSA = 1023, 52
# Here the exponent's bits are all zeros, which is 0, or all ones, which is infinity.
_LEAST, _MOST = -709.0, 709.7


@jax.custom_jvp
def exp(x: Array) -> Array:
    """`2ᵏ·eʳ`, where `r` is within half of ln 2 of zero, and `eʳ` is Padé's ratio of degree 6."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    x = jnp.where(x < _LEAST, _LEAST, jnp.where(x > _MOST, _MOST, x))
    doublings = jax.lax.round(x * (1 / math.log(2)), jax.lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = x - doublings * _HIGH - doublings * _LOW
    square = rest * rest
    even = _PADE[0] + square * (_PADE[2] + square * (_PADE[4] + square * _PADE[6]))
    odd = rest * (_PADE[1] + square * (_PADE[3] + square * _PADE[5]))
    bits = jax.lax.bitcast_convert_type(doublings + (_BIAS + 2.0**_MANTISSA), jnp.int64)
    # The division comes last. XLA would otherwise repeat all this for each use of the result.
    return (
        (even + odd) * jax.lax.bitcast_convert_type(bits << _MANTISSA, jnp.float64) / (even - odd)
    )


exp.defjvps(lambda slope, value, x: slope * value)
