"""Smoothing over age, which parts the broad pattern of a rate from its single-age detail."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float

from jaxpop.solvers.grid import Grid

# The standard deviation of the kernel, in cells. It is about the width of a peak of migration.
_BANDWIDTH = 4.0


@lru_cache(maxsize=8)
def age_kernel(grid: Grid) -> Float[np.ndarray, "cell cell"]:
    """A Gaussian average over age. Newborns stand apart: their gain reconciles two sources."""
    cell = np.arange(grid.cells)
    kernel = np.exp(-0.5 * ((cell[:, None] - cell[None, :]) / _BANDWIDTH) ** 2)
    kernel[0, 1:] = kernel[1:, 0] = 0
    return kernel / kernel.sum(axis=1, keepdims=True)


def smooth(values: np.ndarray, grid: Grid) -> np.ndarray:
    return values @ age_kernel(grid).T


def leakage(grid: Grid) -> float:
    """The variance of white noise after `smooth`, over that of what `smooth` removes."""
    kernel, middle = age_kernel(grid), grid.cells // 2
    kept = kernel[middle] @ kernel[middle]
    return float(kept / max(1 - 2 * kernel[middle, middle] + kept, 0.1))
