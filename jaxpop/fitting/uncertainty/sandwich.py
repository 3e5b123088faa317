"""Standard errors that allow for errors which last as long as a cohort does.

A chance death, or a miscount at the start, shifts every later count of that cohort. The curvature
of the objective takes those counts as independent, so its errors can be several times too small.
"""

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float, Int

from jaxpop._numerics import TINY
from jaxpop.fitting.optimisers.state import State
from jaxpop.observation.rows import SAME_DATE, Rows

# Up to this many parameters the leverage is exact. Beyond, a few steps give a percent or so.
_EXACT_UP_TO, _LANCZOS_STEPS = 24, 4
# About this many rows of the Jacobian are copied at a time.
_MOST_ROWS = 2048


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
    if not (root.size and np.isfinite(root).all() and np.isfinite(residuals).all()):
        return np.zeros(len(root))
    source, first = np.repeat(np.arange(len(counts)), counts), np.cumsum([0, *counts])

    def gathered(rows: np.ndarray) -> np.ndarray:
        slopes = np.empty((*rows.shape, len(root)), state.jacobian[0].dtype)
        for at, jacobian in enumerate(state.jacobian):
            slopes[source[rows] == at] = jacobian.T[rows[source[rows] == at] - first[at]]
        slopes *= scale[rows, None].astype(slopes.dtype)
        return slopes

    groups = list(_equal_sized(cluster))
    ends = np.cumsum([len(rows) for rows in groups])[:-1]
    # A small Jacobian is gathered once. A large one would take twice its memory.
    kept = list(map(gathered, groups)) if len(root) <= _EXACT_UP_TO else None

    def scores(moves: np.ndarray | None) -> np.ndarray:
        """`rootᵀ·Jᵀ` times each cluster's residuals, or times what `moves` does to them."""
        parts = [None] * len(groups) if moves is None else np.split(moves @ root.T, ends)

        def one(at: int) -> np.ndarray:
            a, part = gathered(groups[at]) if kept is None else kept[at], parts[at]
            r = residuals[groups[at], None] if part is None else a @ part[..., None].astype(a.dtype)
            return (r.mT.astype(a.dtype) @ a)[:, 0]

        return np.concatenate(list(map(one, range(len(groups))))) @ root

    pulls = _unabsorbed(scores, scores(None))
    return np.nan_to_num(((pulls @ root.T) ** 2).sum(axis=0))


def _equal_sized(cluster: np.ndarray) -> Iterator[Int[np.ndarray, "cluster row"]]:
    """The rows of each cluster, with clusters of one size stacked."""
    order = np.argsort(cluster, kind="stable")
    _, firsts, sizes = np.unique(cluster[order], return_index=True, return_counts=True)
    for size in np.unique(sizes):
        rows = order[firsts[sizes == size, None] + np.arange(size)]
        yield from np.array_split(rows, min(len(rows), rows.size // _MOST_ROWS + 1))


def _unabsorbed(leverage: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    """`(I − leverage)^(−½)` times each row of `values`, by Lanczos's method.

    Each row has a symmetric matrix of its own, and `leverage` multiplies by all of them at once.
    """
    steps = values.shape[1] if values.shape[1] <= _EXACT_UP_TO else _LANCZOS_STEPS
    size = np.linalg.norm(values, axis=1, keepdims=True)
    basis = np.zeros((len(values), steps, values.shape[1]))
    small, following = np.zeros((len(values), steps, steps)), values / (size + TINY)
    for step in range(steps):
        basis[:, step] = following
        following = leverage(following)
        for _ in range(2):  # Once does not make it orthogonal, where little is left.
            along = basis @ following[..., None]
            small[:, step] += along[..., 0]
            following = following - (along.mT @ basis)[:, 0]
        left = np.linalg.norm(following, axis=1, keepdims=True)
        following = following / np.where(left > 1e-7, left, np.inf)
    absorbed, axes = np.linalg.eigh(np.nan_to_num(small))
    # Where a cluster is fitted exactly, its residual says nothing.
    left = np.where(absorbed < 1 - 1e-4, 1 - absorbed, np.inf)
    return size * ((axes[:, :1] / np.sqrt(left)[:, None]) @ axes.mT @ basis)[:, 0]
