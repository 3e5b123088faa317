"""What the cohorts of some places did from each count to the next, and the rebase in that."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import expit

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
# A year's mortality is within this share of the usual; a pattern is clear at so many deviations.
_MORTALITY, _CLEAR = 0.1, 3.0
# The odds that a rebase follows the ages of migrants, where its residual shows no other pattern.
_SHAPED = 0.2


class Cohorts(NamedTuple):
    """The log of each cohort-change ratio, and its exposure. A cohort has the cell that it reaches.

    The exposure is `people`, but zero for the oldest and for those born since the count before.
    """

    gaps: Float[np.ndarray, " interval"]
    change: ByInterval
    exposure: ByInterval
    people: ByInterval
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
        return cls(gaps, change, exposure * followed[:, None, None], exposure, is_count)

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

        What it gained beyond the ordinary years is a regression on `_shapes`, whose constant is
        the rebase. So are deaths and the residual by age, beyond those of other years; and so is
        the migration, by the probability that the rebase has an age pattern of its own. Places
        that have a `shared` rebase differ from it only as far as their constants show.
        """
        usual = ordinary_weights(is_ordinary)[at] / self.gaps * self.gaps[at]
        excess = self.change[at] - np.tensordot(usual, self.change, 1)
        excess -= 0.0 if shared is None else shared
        weights = self._precision[at] * self.exposure[is_ordinary].all(axis=0) / (1 + usual @ usual)
        found, covariance = _regression(excess, weights, self._shapes, [0, 0, _MORTALITY**-2])
        residual = excess - found[:, None] @ self._shapes.T
        if shared is not None:
            noise = covariance[:, 0, 0]
            spread = max(np.average(found[:, 0] ** 2 - noise, weights=noise**-2.0), NEGLIGIBLE)
            prior = [1 / spread, 0, _MORTALITY**-2]
            found, covariance = _regression(excess, weights, self._shapes, prior)

        varied = self.change[is_ordinary].var(axis=0)
        chance = np.maximum((weights * varied).mean(axis=(1, 2)), 1) * _CLEAR
        share = _beyond((weights * residual**2).mean(axis=(1, 2)), chance)
        varied += (self.is_count + _ROUGH) / (self.people[at] + 1) + _ROUGH**2
        own = np.where(weights > 0, share[:, None, None], _beyond(residual**2, _CLEAR**2 * varied))

        levels, (constant, mobile, dying) = self.migration()[0][is_ordinary], found.T
        swing = (2 * levels.var(axis=0) + _ROUGH**2) * self.gaps[at] ** 2 + covariance[:, 1, 1]
        wide = swing + (2 * constant) ** 2 + mobile**2
        odds = np.log(swing / wide) / 2 + mobile**2 * (1 / swing - 1 / wide) / 2
        is_shaped = np.maximum(expit(odds + np.log(_SHAPED)), share > 0)
        mobile = mobile * is_shaped * (1 - swing / wide)
        dying = dying * _beyond(dying**2, _MORTALITY**2 + _CLEAR**2 * covariance[:, 2, 2])
        rebase = np.column_stack([constant, mobile, dying]) @ self._shapes.T
        return rebase[:, None] + own * residual + (0.0 if shared is None else shared)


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
