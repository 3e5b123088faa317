"""What the cohorts of some places did from each count to the next, and the rebase in that."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from jaxpop._numerics import NEGLIGIBLE, TINY
from jaxpop.demography.cohorts import cohort_change, older, ordinary_weights
from jaxpop.rates.migration.surface import mobility
from jaxpop.rates.mortality.classic import typical_hazard

ByCount: TypeAlias = Float[np.ndarray, "date place sex cell"]
ByInterval: TypeAlias = Float[np.ndarray, "interval place sex cell"]
ByPlace: TypeAlias = Float[np.ndarray, "place sex cell"]

# Arrivals and departures per person per year, at the most mobile ages of a town.
_TURNOVER = 0.2
# What a cohort's yearly change varies by, however large it is.
_ROUGH = 0.001
# Cohorts are followed up to this age. Migration is measured below the next, and deaths above it.
_OLDEST, _RETIRED = 85, 70
# From this age, people hardly move.
_SETTLED = 50
# A year's mortality is within this share of the usual; a wave, beyond so many deviations.
_MORTALITY, _CLEAR = 0.1, 3.0


class Cohorts(NamedTuple):
    """The log of each cohort-change ratio, and its exposure. A cohort has the cell that it reaches.

    The exposure is zero for those who were born since the count before, and for the oldest.
    """

    gaps: Float[np.ndarray, " interval"]
    change: ByInterval
    exposure: ByInterval
    is_count: float

    @classmethod
    def of(cls, dates: np.ndarray, people: ByCount) -> "Cohorts":
        gaps, ages, is_count = np.diff(dates), np.arange(people.shape[-1]), float(people.max() > 1)
        whole, parts = np.divmod(np.minimum(gaps, ages[-1] - 2).round(6), 1)
        before = [
            (1 - part) * older(own, int(years)) + part * older(own, int(years) + 1)
            for own, years, part in zip(people, whole, parts, strict=False)
        ]
        change, exposure = cohort_change(np.array(before), people[1:], is_count)
        followed = (ages >= gaps.round(6)[:, None]) & (ages < min(_OLDEST, ages[-1] - 5))
        return cls(gaps, change, exposure * followed[:, None, None], is_count)

    @property
    def _shapes(self) -> Float[np.ndarray, "cell 3"]:
        """The patterns by age of a rebase, of migration and of mortality."""
        ages = np.arange(float(self.change.shape[-1]))
        return np.column_stack([np.ones(len(ages)), mobility(ages), typical_hazard(ages)])

    @property
    def _precision(self) -> ByInterval:
        chance = self.is_count * self._shapes @ [0, _TURNOVER, 1]
        return self.exposure / (chance + _ROUGH**2 * self.exposure + TINY)

    def migration(self) -> tuple[Float[np.ndarray, "interval place"], Float[np.ndarray, " place"]]:
        """The level of yearly net migration, at the most mobile ages, and its Poisson variance."""
        _, mobile, hazard = self._shapes.T
        weights = self.exposure * mobile * (np.arange(len(mobile)) < _RETIRED)
        size = (weights * mobile).sum(axis=(2, 3)) + TINY
        level = (weights * (self.change / self.gaps[:, None, None, None] + hazard)).sum(axis=(2, 3))
        noise = self.is_count * _TURNOVER * (weights * mobile**2).sum(axis=(2, 3)) / size**2
        return level / size, np.median(noise, axis=0)

    def mortality(self) -> tuple[Float[np.ndarray, "interval place"], Float[np.ndarray, " place"]]:
        """What the old lost in a year, over their typical deaths, in logs; and its variance."""
        hazard = self._shapes[:, 2]
        old = self.exposure * (np.arange(len(hazard)) >= _RETIRED)
        lost = -(old * self.change).sum(axis=(2, 3)) / self.gaps[:, None]
        logs = np.log(np.maximum(lost, TINY) / ((old * hazard).sum(axis=(2, 3)) + TINY))
        noise = 2 * self.is_count / np.maximum(np.median(lost, axis=0), 1)
        return np.where(lost > 0, logs, np.nan), noise

    def steps(self) -> tuple[Float[np.ndarray, "interval place"], Float[np.ndarray, " place"]]:
        """What all settled ages gained alike, beyond the median year and deaths; and its noise."""
        excess = self.change - np.median(self.change, axis=0)
        weights = self._precision * (np.arange(excess.shape[-1]) >= _SETTLED)
        found, covariance = _regression(excess, weights, self._shapes[:, ::2], [0, _MORTALITY**-2])
        return found[..., 0], np.median(covariance[..., 0, 0], axis=0)

    def rebase(
        self, at: int, is_ordinary: Bool[np.ndarray, " interval"], shared: ByPlace | None = None
    ) -> ByPlace:
        """The log of each cohort's count on the new basis over the old, in the interval `at`.

        What it gained beyond the ordinary years is a regression on `_shapes`. The constant is the
        rebase. So are migration, and the residual by age, as far as they pass what years differ by.
        Places that have a `shared` rebase differ from it only as far as their constants show.
        """
        usual = ordinary_weights(is_ordinary)[at] / self.gaps * self.gaps[at]
        excess = self.change[at] - np.tensordot(usual, self.change, 1)
        excess -= 0.0 if shared is None else shared
        weights = self._precision[at] * self.exposure[is_ordinary].all(axis=0) / (1 + usual @ usual)
        levels, noise = self.migration()
        swing = 2 * levels[is_ordinary].var(axis=0) + noise + _ROUGH**2
        swing *= self.gaps[at] ** 2

        def fitted(of_constant: float, of_migration: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            prior = np.column_stack(np.broadcast_arrays(of_constant, of_migration, _MORTALITY**-2))
            return _regression(excess, weights, self._shapes, prior)

        found, covariance = fitted(0.0, 0 * swing)
        if shared is not None:
            noise = covariance[:, 0, 0]
            spread = max(np.average(found[:, 0] ** 2 - noise, weights=noise**-2.0), NEGLIGIBLE)
            found, covariance = fitted(1 / spread, 0 * swing)
        found[:, 1] *= _beyond(found[:, 1] ** 2, _CLEAR**2 * (swing + covariance[:, 1, 1]))
        rebase = (found[:, :2] @ self._shapes[:, :2].T)[:, None]
        residual = (excess - fitted(0.0, 0 * swing)[0][:, None] @ self._shapes.T) * (weights > 0)
        others = self.change[is_ordinary] - self.change[is_ordinary].mean(axis=0)
        chance = np.maximum((weights * others**2).mean(axis=(0, 2, 3)), 1) * _CLEAR
        share = _beyond((weights * residual**2).mean(axis=(1, 2)), chance)
        return rebase + share[:, None, None] * residual + (0.0 if shared is None else shared)


def _beyond(square: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """The non-negative garrote: 0 up to the `bound`, and near 1 far beyond it."""
    return np.maximum(1 - bound / (square + TINY), 0)


def _regression(
    values: np.ndarray, weights: np.ndarray, shapes: np.ndarray, prior: object
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and their covariance, by weighted least squares over the last two axes."""
    ridge = (np.asarray(prior) + NEGLIGIBLE)[..., None] * np.eye(shapes.shape[1])
    covariance = np.linalg.inv((shapes.T * weights.sum(axis=-2)[..., None, :]) @ shapes + ridge)
    score = (weights * values).sum(axis=-2) @ shapes
    return (covariance @ score[..., None])[..., 0], covariance
