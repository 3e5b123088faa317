"""How large the random steps of each rate are, from the population's own history."""

from typing import Any, NamedTuple

import numpy as np

from jaxpop._numerics import TINY
from jaxpop.processes.fertility import in_transition
from jaxpop.processes.history import RECENT_YEARS, History, Series, cohort_ages
from jaxpop.processes.settings import ForecastSettings
from jaxpop.processes.smoothing import leakage, smooth
from jaxpop.rates.basis import backend
from jaxpop.rates.migration.surface import mobility
from jaxpop.rates.mortality.classic import typical_hazard
from jaxpop.solvers.grid import Grid

# With fewer counts than this, usual sizes stand in for the yearly changes that were not seen.
_ENOUGH_COUNTS = 8
# Poisson noise of this size, in logs, hides half of what a year's change says about the rate.
_SWAMPING = 0.05
# The level of migration is measured below this age, and above infancy.
_OLDEST = 70
# The share of its variance that chance adds to the measures of swings in the level.
_CHANCE_IN_LEVEL = 0.25
# The rates of a handful of people are wild, and would make centenarians multiply.
_HANDFUL = 5
# The world had about 13% more deaths than expected in 2020 and 2021 (WHO, 2022).
_EPIDEMIC = 0.12
# The floors on migration are for a nation of the middle size, and are held beyond the other two.
_SIZES = 1e4, 5e6, 2e8


class YearlyChange(NamedTuple):
    """The mean square change of a level, beyond Poisson noise, and the weight that it deserves."""

    square: Any
    trust: Any

    @classmethod
    def of(cls, series: Series) -> "YearlyChange":
        changes, noise = np.diff(series.fitted + series.residual), 2 * series.noise.mean()
        if len(changes) == 0:
            return cls(0.0, 0.0)
        trust = min(series.counted / _ENOUGH_COUNTS, 1) * _SWAMPING**2 / (_SWAMPING**2 + noise)
        return cls(max(np.mean(changes**2) - noise, 0.0), trust)

    def step(self, floor: Any, share: Any, usual: Any) -> Any:
        square = self.trust * self.square + (1 - self.trust) * usual**2
        return (floor**2 + share**2 * square + TINY) ** 0.5


class StepSizes(NamedTuple):
    """Standard deviations of a year's step: in logs for births and deaths, else per person.

    Attributes:
        level: of migration as a whole, by cohort.
        profile: of smooth changes to the age profile of migration.
        mortality_by_age: a factor on all departures of mortality.
        turnover: the variance of a cohort's chance gain in a year, per person in it.
        epidemic: the mean excess of log mortality in an exceptional year.
        usual_share: of the variance of `level`, the part that any population has.
        people: each cohort's share of the population.
    """

    fertility: Any
    mortality: Any
    mortality_trend: Any
    mortality_by_age: Any
    level: Any
    profile: Any
    turnover: Any
    epidemic: Any
    usual_share: Any
    people: Any


class Volatility(NamedTuple):
    """How much each rate has varied, before any setting weighs it.

    Attributes:
        human: 1 for a human population, which switches the floors on, and else 0.
        migrates: the same, if it also has migration.
        size: the log of its people over those of a middling nation.
        level: mean squares of migration's swings, last gap, yearly change, chance and mean.
    """

    births: YearlyChange
    deaths: YearlyChange
    children: Any
    life_expectancy: Any
    human: Any
    migrates: Any
    uncounted: Any
    size: Any
    is_count: Any
    people: Any
    mobile: Any
    level: Any
    profile_swings: Any
    profile_mean: Any
    turnover: Any

    @classmethod
    def of(cls, history: History, migrates: bool) -> "Volatility":
        grid, rates = history.grid, history.net + history.residual
        people, ages = history.people.mean(axis=0), cohort_ages(grid)
        mobile = np.broadcast_to(mobility(ages) if history.is_human else 1.0, people.shape)

        detail = smooth((rates - smooth(rates, grid)).var(axis=0), grid) * (1 + leakage(grid))
        weights = people * mobile * ((ages >= grid.width) & (ages < _OLDEST))[None, :]
        weights /= (weights * mobile).sum() + TINY
        level = np.tensordot(rates, weights, axes=2)
        recent, running = level[-RECENT_YEARS:], np.convolve(level, np.ones(3) / 3, "valid")
        change = np.abs(np.diff(level)).sum() / max(len(level) - 1, 1)
        # Chance in small cohorts shows in these measures too, but belongs to turnover alone.
        chance = _CHANCE_IN_LEVEL * (weights**2 * detail).sum()
        gap = recent[-1] - recent.mean()
        # Few years show little of a swing, and take it for the mean. The settings are for ten.
        unseen = RECENT_YEARS / len(recent)

        profile = smooth(rates * people / (people + _HANDFUL * history.is_count), grid)
        profile -= level[:, None, None] * mobile[None]
        leaked = detail * leakage(grid) / (1 + leakage(grid))
        # Between counts that are years apart, chance gains are averaged and look too small.
        turnover = detail * people * len(rates) / max(history.counted, 1)
        return cls(
            births=YearlyChange.of(history.fertility),
            deaths=YearlyChange.of(history.mortality),
            children=np.exp(history.fertility.fitted[-1]),
            life_expectancy=history.covariates.life_expectancy,
            human=float(history.is_human),
            migrates=float(history.is_human and migrates),
            uncounted=max(1 - history.counted / _ENOUGH_COUNTS, 0.0),
            size=history.is_count * np.log(np.clip(people.sum(), _SIZES[0], _SIZES[2]) / _SIZES[1]),
            is_count=history.is_count,
            people=people,
            mobile=mobile,
            level=unseen * np.array([running.var(), gap**2, change**2, chance, recent.mean() ** 2]),
            profile_swings=unseen * np.maximum(smooth(profile.var(axis=0), grid) - leaked, 0),
            profile_mean=profile.mean(axis=0) ** 2,
            turnover=turnover - history.is_count * history.hazard.mean(axis=0),
        )

    def steps(self, grid: Grid, settings: ForecastSettings) -> StepSizes:
        """In NumPy if the settings are, and else differentiable in them."""
        s, xp, human = settings, backend(settings.level_noise), self.human
        births = self.births.step(
            s.fertility_noise * human, s.fertility_noise_share, s.usual_fertility_change * human
        )
        births *= xp.exp(human * s.transition_noise_effect * in_transition(self.children, s))
        deaths = self.deaths.step(
            s.mortality_noise * human, s.mortality_noise_share, s.usual_mortality_change * human
        )
        youth = np.maximum(1 - grid.ages() / 80, 0)
        by_age = xp.exp(
            human * (s.youth_noise_effect * youth + s.health_noise_effect * self.life_expectancy)
        )
        # Death rates level off near 1, and vary in their logit (Thatcher and others, 1998).
        by_age *= 1 - human * typical_hazard(grid.ages())

        floors = self.migrates * xp.exp(2 * s.size_noise_effect * self.size)
        swings, gap, change, chance, mean = self.level
        swings = s.level_swing_share**2 * swings + s.level_gap_share**2 * gap
        level = xp.maximum(swings + s.level_change_share**2 * change - chance, 0)
        usual = floors * (s.level_noise**2 + s.unseen_level_noise**2 * self.uncounted)
        level += usual + s.level_mean_share**2 * mean

        profile = s.profile_noise**2 * (1 + self.mobile**2)
        profile = floors * (profile + (s.unseen_profile_noise * self.mobile) ** 2 * self.uncounted)
        profile += s.profile_swing_share**2 * self.profile_swings
        mean = smooth(xp.minimum(self.profile_mean, s.profile_mean_size**2), grid)
        profile += s.profile_mean_share**2 * mean
        least = (
            s.least_turnover * self.is_count
            + s.unseen_detail_noise**2 * self.uncounted * self.people
        )
        least = least * self.mobile * self.migrates
        return StepSizes(
            fertility=births,
            mortality=deaths,
            mortality_trend=s.mortality_trend_noise * human,
            mortality_by_age=by_age,
            level=xp.sqrt(level + TINY) * self.mobile,
            profile=xp.sqrt(profile + TINY),
            turnover=xp.maximum(self.turnover, least),
            epidemic=_EPIDEMIC * human,
            usual_share=1 - self.migrates * (1 - usual / (level + TINY)),
            people=self.people / self.people.sum(),
        )
