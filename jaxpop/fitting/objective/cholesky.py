"""Solving and inverting a precision matrix with LAPACK."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack

from jaxpop._numerics import TINY

RIDGE = 1e-12
"""This share of the diagonal keeps parameters that the data cannot separate from doing harm."""


class Cholesky(NamedTuple):
    """The upper factor of a matrix, or else NaN."""

    factor: Float[np.ndarray, "row row"]

    @classmethod
    def of(
        cls, matrix: Float[np.ndarray, "row row"], damping: float = RIDGE, overwrite: bool = False
    ) -> "Cholesky":
        """`damping` adds that share of the diagonal to it."""
        matrix = matrix if overwrite else matrix.copy()
        matrix.flat[:: len(matrix) + 1] += damping * (np.diag(matrix) + TINY)
        # The transpose is the same matrix in Fortran's order, so LAPACK needs no copy.
        factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)  # pyright: ignore[reportAttributeAccessIssue]
        return cls(factor * np.nan if failed else factor)

    def solve(self, vector: Float[np.ndarray, " row"]) -> Float[np.ndarray, " row"]:
        return lapack.dpotrs(self.factor, vector)[0]  # pyright: ignore[reportAttributeAccessIssue]

    def root(self) -> Float[np.ndarray, "row row"]:
        """An upper triangular `R`, where `R·Rᵀ` is the inverse."""
        return lapack.dtrtri(self.factor)[0]  # pyright: ignore[reportAttributeAccessIssue]

    def into_inverse(self) -> Float[np.ndarray, "row row"]:
        """The lower triangle of the inverse, with zeros above. It overwrites the factor."""
        return lapack.dpotri(self.factor, overwrite_c=True)[0].T  # pyright: ignore[reportAttributeAccessIssue]


def squared(root: np.ndarray) -> np.ndarray:
    """`R·Rᵀ`, for an upper triangular `R`."""
    upper = lapack.dlauum(root)[0]  # pyright: ignore[reportAttributeAccessIssue]
    whole = upper.T + upper
    np.fill_diagonal(whole, np.diag(upper))
    return whole
