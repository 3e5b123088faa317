"""Standard errors that allow for errors which last as long as a cohort does.

A chance death, or a miscount at the start, shifts every later count of that cohort. The curvature
of the objective takes those counts as independent, so its errors can be several times too small.
"""

import numpy as np
from jaxtyping import Float, Int

from jaxpop.inference.optimise import State
from jaxpop.inference.rows import SAME_DATE, Rows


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
    state: State, covariance: Float[np.ndarray, "parameter parameter"], cluster: np.ndarray
) -> Float[np.ndarray, " parameter"]:
    """The diagonal of `Σ g·gᵀ` over clusters, with `g = covariance·Jᵀ·(I − H)^(−½)·r`.

    `r` is a cluster's standardised residuals, `J` their Jacobian and `H` their leverage, which
    makes up for the error that the fit has absorbed (Bell and McCaffrey, 2002).
    """
    counts = [len(residuals) for residuals in state.residuals]
    scale = np.repeat(state.variances.sources**-0.5, counts)
    residuals = np.concatenate(state.residuals) * scale
    jacobian = np.concatenate(state.slopes, axis=1).T * scale[:, None]
    influence, variance = jacobian @ covariance, np.zeros(len(covariance))
    if not (np.isfinite(influence).all() and np.isfinite(residuals).all()):
        return variance
    for label in np.unique(cluster):
        rows = np.flatnonzero(cluster == label)
        leverage, axes = np.linalg.eigh(influence[rows] @ jacobian[rows].T)
        # Where a cluster is fitted exactly, its residual says nothing.
        left = np.where(leverage < 1 - 1e-4, 1 - leverage, np.inf)
        variance += (axes @ (residuals[rows] @ axes / np.sqrt(left)) @ influence[rows]) ** 2
    return variance
