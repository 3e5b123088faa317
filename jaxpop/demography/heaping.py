"""Indices of age heaping, from counts by single age that start at 0."""

import numpy as np
from jaxtyping import Float

from jaxpop._numerics import TINY

OLDEST = 70
"""Both indices need single ages below this one."""


def whipple(counts: Float[np.ndarray, " age"]) -> float:
    """People of 23 to 62 whose age ends in 0 or 5, as a percentage of the fifth that would be fair.

    The UN calls under 105 highly accurate, 110 to 125 approximate, and over 125 rough.
    """
    return float(500 * counts[25:61:5].sum() / max(counts[23:63].sum(), TINY))


def myers(counts: Float[np.ndarray, " age"]) -> float:
    """Myers' (1940) blended index over ages 10 to 69: the percentage at a wrong last digit."""
    decades, digit = counts[10:OLDEST].reshape(-1, 10), np.arange(10)
    # Starting the count once at each digit cancels the fall in numbers with age.
    blended = (digit + 1) * decades[:-1].sum(axis=0) + (9 - digit) * decades[1:].sum(axis=0)
    return float(np.abs(100 * blended / max(blended.sum(), TINY) - 10).sum() / 2)
