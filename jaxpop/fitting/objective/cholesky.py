"""Solving and inverting a precision matrix with LAPACK."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack

from jaxpop._numerics import TINY

RIDGE = 1e-12
"""On a unit diagonal, this keeps parameters that the data cannot separate from doing harm."""


class Cholesky(NamedTuple):
    """The upper factor of a matrix that `scale` brings to a unit diagonal, or else NaN."""

    factor: Float[np.ndarray, "row row"]
    scale: Float[np.ndarray, " row"]

    @classmethod
    def of(cls, matrix: Float[np.ndarray, "row row"], damping: float = RIDGE) -> "Cholesky":
        scale = (np.diag(matrix) + TINY) ** -0.5
        scaled = matrix * scale
        scaled *= scale[:, None]
        scaled.flat[:: len(scale) + 1] += damping
        # The transpose is the same matrix in Fortran's order, so LAPACK needs no copy.
        factor, failed = lapack.dpotrf(scaled.T, overwrite_a=True)  # pyright: ignore[reportAttributeAccessIssue]
        return cls(factor * np.nan if failed else factor, scale)

    def solve(self, vector: Float[np.ndarray, " row"]) -> Float[np.ndarray, " row"]:
        return self.scale * lapack.dpotrs(self.factor, self.scale * vector)[0]  # pyright: ignore[reportAttributeAccessIssue]

    def root(self) -> Float[np.ndarray, "row row"]:
        """An upper triangular `R`, where `R·Rᵀ` is the inverse."""
        root = lapack.dtrtri(self.factor)[0]  # pyright: ignore[reportAttributeAccessIssue]
        root *= self.scale[:, None]
        return root

    def inverse(self) -> Float[np.ndarray, "row row"]:
        return squared(self.root(), overwrite=True)


def squared(root: np.ndarray, overwrite: bool = False) -> np.ndarray:
    """`R·Rᵀ`, for an upper triangular `R`."""
    upper = lapack.dlauum(root, overwrite_c=overwrite)[0]  # pyright: ignore[reportAttributeAccessIssue]
    whole = upper.T + upper
    np.fill_diagonal(whole, np.diag(upper))
    return whole
