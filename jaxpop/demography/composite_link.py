"""Counts in any groups divided among cells. `shares` says how much of each cell a group holds."""

from functools import lru_cache

import numpy as np

from jaxpop._numerics import NEGLIGIBLE, SLIGHT, TINY


def raked(guide: np.ndarray, shares: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """`guide` scaled to every total, by iterative proportional fitting."""
    counts, covered = np.maximum(guide, NEGLIGIBLE), shares.sum(axis=0)
    for _ in range(100):  # One pass is exact, unless groups share a cell.
        ratio = totals / np.maximum(shares @ counts, TINY)
        factor = np.where(covered > 0, ratio @ shares / np.maximum(covered, TINY), 1.0)
        counts = counts * factor
        if np.allclose(shares @ counts, totals, rtol=NEGLIGIBLE, atol=0):
            break
    return counts


@lru_cache(maxsize=2)
def _roughness(sexes: int, cells: int) -> np.ndarray:
    identity = np.eye(cells)
    slope, bend = np.diff(identity, axis=0), np.diff(identity, 2, axis=0)
    roughness = np.kron(np.eye(sexes), bend.T @ bend + 2e-3 * slope.T @ slope)
    if sexes == 2:
        roughness += 1e-8 * np.kron([[1, -1], [-1, 1]], identity)
    return roughness


def smoothest(shares: np.ndarray, totals: np.ndarray, guide: np.ndarray, sexes: int) -> np.ndarray:
    """The smoothest multiple of `guide` that is near the totals (Eilers, 2007)."""
    roughness = _roughness(sexes, len(guide) // sexes)
    # Small groups are noisy, so they shape their neighbours less.
    floor = SLIGHT * totals.mean() + NEGLIGIBLE
    trust = 10 * (totals + floor) / (totals.mean() + floor)
    logs = np.full(len(guide), np.log((totals.sum() + floor) / (shares @ guide).sum()))
    for _ in range(50):
        counts = guide * np.exp(logs)
        sums = shares @ counts
        jacobian = shares * counts / sums[:, None]
        weighted = jacobian.T * trust
        gradient = weighted @ np.log(sums / (totals + floor)) + roughness @ logs
        change = np.linalg.solve(weighted @ jacobian + roughness, gradient)
        logs -= change / max(1, np.abs(change).max() / 2)
        if np.abs(change).max() < 1e-3:
            break
    return guide * np.exp(logs)
