"""How far counts are from their predictions. Counts may be zero or fractional."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy.special import gammaln, xlogy
from jaxtyping import Array

from jaxpop._numerics import NEGLIGIBLE, SLIGHT, TINY
from jaxpop.errors import InputError
from jaxpop.rates.basis import backend

LIKELIHOODS = ("quasi-poisson", "poisson", "least-squares")

# Events are at least as noisy as Poisson counts. A register's population can be far less so.
_EVENTS = ("deaths", "births", "immigration", "emigration")


class Family(NamedTuple):
    """The noise of one source: the variance of a count is `dispersion × variance(mean)`."""

    likelihood: str
    source: str

    @classmethod
    def of(cls, likelihood: str, source: str) -> "Family":
        if likelihood not in LIKELIHOODS:
            raise InputError(f"likelihood is one of {', '.join(LIKELIHOODS)}; got {likelihood!r}.")
        return cls(likelihood, source)

    @property
    def is_gaussian(self) -> bool:
        """Net migration has either sign, so it is never a count."""
        return self.likelihood == "least-squares" or self.source == "net_migration"

    @property
    def has_dispersion(self) -> bool:
        return self.is_gaussian or self.likelihood == "quasi-poisson"

    def variance(self, observed: Any, mean: Any) -> Any:
        xp = backend(mean)
        if self.is_gaussian:
            return xp.ones_like(mean)
        return xp.maximum(mean, 0) + self._offset(observed)

    def deviance(self, observed: Array, mean: Array) -> Array:
        if self.is_gaussian:
            return (mean - observed) ** 2
        count = observed + self._offset(observed)
        excess = (jnp.where(mean < 0, 0.0, mean) - observed) / count
        return 2 * count * (excess - jnp.log1p(excess))

    def usual_dispersion(self, observed: Array) -> Array:
        """What to expect before fitting: Poisson noise, or else errors of one percent."""
        if self.is_gaussian:
            return 1e-4 * jnp.mean(observed**2) + TINY
        return self._unit(observed) if self.has_dispersion else jnp.ones(())

    def least_dispersion(self, observed: Array) -> Array:
        """A floor that keeps the weights finite when a source is fitted exactly."""
        if self.is_gaussian:
            return 1e-14 * (observed**2).mean() + TINY
        return (1.0 if self.source in _EVENTS else SLIGHT) * self._unit(observed)

    def log_likelihood(self, observed: Array, mean: Array, dispersion: Array) -> Array:
        """For quasi-Poisson, the extended quasi-likelihood of Nelder and Pregibon (1987)."""
        if not self.has_dispersion:
            mean = self.variance(observed, mean)
            return xlogy(observed, mean) - mean - gammaln(observed + 1)
        ungrouped = 2 * math.pi * dispersion * self.variance(observed, observed)
        return -(self.deviance(observed, mean) / dispersion + jnp.log(ungrouped)) / 2

    def _offset(self, observed: Array) -> Array:
        """Added to count and mean alike, so that a count where none is expected is not fatal."""
        return (1.0 if self.has_dispersion else SLIGHT) * self._unit(observed)

    def _unit(self, observed: Array) -> Array:
        """One person, unless the counts are so small that they must be shares or thousands."""
        return backend(observed).clip(observed.max(), NEGLIGIBLE, 1.0)
