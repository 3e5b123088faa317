"""Standard errors that allow for errors which last as long as a cohort does.

A chance death, or a miscount at the start, shifts every later count of that cohort. The curvature
of the objective takes those counts as independent, so its errors can be several times too small.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from jaxpop.fitting.optimisers.rounds import State
from jaxpop.observation.rows import SAME_DATE, Rows


def cohorts_of(tables: dict[str, Rows], ageing_speed: float) -> Int[np.ndarray, " row"]:
    """For the rows of all tables, when their people were born, in bands as wide as an age group."""
    widths = tables["population"].age_end - tables["population"].age
    width = np.median(widths[np.isfinite(widths)]) if np.isfinite(widths).any() else 1.0
    born = []
    for source, rows in tables.items():
        age = np.where(np.isinf(rows.age_end), rows.age + width / 2, (rows.age + rows.age_end) / 2)
        # In a table of births, the age is the mother's.
        born.append((rows.year + rows.year_end) / 2 * ageing_speed - age * (source != "births"))
    return np.floor(np.concatenate(born) / width + SAME_DATE).astype(int)


def clustered_variance(
    state: State, root: Float[np.ndarray, "parameter direction"], cluster: np.ndarray
) -> Float[np.ndarray, " parameter"]:
    """The diagonal of `Σ g·gᵀ` over clusters, with `g = C·Jᵀ·(I − H)^(−½)·r` and `C = root·rootᵀ`.

    `r` is a cluster's standardised residuals, `J` their Jacobian and `H = J·C·Jᵀ` their leverage,
    which makes up for the error that the fit has absorbed (Bell and McCaffrey, 2002).
    """
    counts = [len(residuals) for residuals in state.residuals]
    scale = np.repeat(state.variances.sources**-0.5, counts)
    residuals = np.concatenate(state.residuals) * scale
    whitened = np.concatenate([jacobian.T @ root for jacobian in state.jacobian]) * scale[:, None]
    if not (np.isfinite(whitened).all() and np.isfinite(residuals).all()):
        return np.zeros(len(root))
    variance = np.zeros(len(root))
    for rows in _equal_sized(cluster):
        a, r = whitened[rows], residuals[rows, None]
        # Aᵀ·f(A·Aᵀ) equals f(Aᵀ·A)·Aᵀ, so take whichever matrix is smaller.
        if a.shape[1] < a.shape[2]:
            pulls = a.mT @ _unabsorbed(a @ a.mT, r)
        else:
            pulls = _unabsorbed(a.mT @ a, a.mT @ r)
        variance += ((pulls[:, :, 0] @ root.T) ** 2).sum(axis=0)
    return variance


def _equal_sized(cluster: np.ndarray) -> Iterator[Int[np.ndarray, "cluster row"]]:
    """The rows of each cluster, with clusters of one size stacked."""
    order = np.argsort(cluster, kind="stable")
    _, firsts, sizes = np.unique(cluster[order], return_index=True, return_counts=True)
    for size in np.unique(sizes):
        yield order[firsts[sizes == size, None] + np.arange(size)]


def _unabsorbed(leverage: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`(I − leverage)^(−½)·values`, for a stack of matrices."""
    absorbed, axes = np.linalg.eigh(leverage)
    # Where a cluster is fitted exactly, its residual says nothing.
    left = np.where(absorbed < 1 - 1e-4, 1 - absorbed, np.inf)
    return axes @ (axes.mT @ values / np.sqrt(left)[:, :, None])
