"""A Gaussian mixture, and what it expects of some variables once others are known."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

# The components are weighed as Student's t, so that an unusual place is not given to one alone.
_FREEDOM = 4.0


class Normal(NamedTuple):
    mean: Float[np.ndarray, " variable"]
    covariance: Float[np.ndarray, "variable variable"]

    def mapped(self, matrix: Float[np.ndarray, "new variable"]) -> "Normal":
        return Normal(matrix @ self.mean, matrix @ self.covariance @ matrix.T)

    @property
    def whitening(self) -> Float[np.ndarray, "variable variable"]:
        """The matrix that turns departures from the mean into independent standard normals."""
        return np.linalg.inv(np.linalg.cholesky(self.covariance))


class Mixture(NamedTuple):
    weights: Float[np.ndarray, " component"]
    means: Float[np.ndarray, "component variable"]
    covariances: Float[np.ndarray, "component variable variable"]

    def given(self, covariates: Float[np.ndarray, " covariate"]) -> Normal:
        """The mean and covariance of the other variables, given the first. NaN is unknown.

        This is Gaussian mixture regression (Ghahramani and Jordan, 1994).
        """
        known, rest = np.flatnonzero(~np.isnan(covariates)), slice(len(covariates), None)
        within = self.covariances[:, known][:, :, known]
        across = self.covariances[:, rest][:, :, known]
        precision, gap = np.linalg.inv(within), covariates[known] - self.means[:, known]
        distance = np.einsum("ci,cij,cj->c", gap, precision, gap)
        logs = np.log(self.weights) - np.linalg.slogdet(within)[1] / 2
        weights = softmax(logs - (_FREEDOM + len(known)) / 2 * np.log1p(distance / _FREEDOM))

        # Far from all that was learned from, a regression says little, so it is trusted less.
        trust = np.minimum(1, 3 * (_FREEDOM + len(known)) / (_FREEDOM + distance))
        slopes = across @ precision * trust[:, None, None]
        means = self.means[:, rest] + np.einsum("cij,cj->ci", slopes, gap)
        covariances = self.covariances[:, rest, rest] - slopes @ across.mT
        apart = means - weights @ means
        covariance = np.tensordot(weights, covariances, 1) + (apart.T * weights) @ apart
        return Normal(weights @ means, covariance)
