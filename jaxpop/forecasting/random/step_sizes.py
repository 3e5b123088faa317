"""How large the random steps of each rate are, from the population's own history."""

import numpy as np

from jaxpop.forecasting.history import RECENT_YEARS, History, Series, cohort_ages
from jaxpop.forecasting.settings import ForecastSettings
from jaxpop.forecasting.smoothing import leakage, smooth
from jaxpop.rates.migration.surface import mobility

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


def yearly_change(series: Series, usual: float) -> float:
    """The root mean square change from year to year, beyond Poisson noise."""
    changes = np.diff(series.fitted + series.residual)
    if len(changes) == 0:
        return usual
    noise = 2 * series.noise.mean()
    own = max(np.mean(changes**2) - noise, 0)
    trust = min(series.counted / _ENOUGH_COUNTS, 1) * _SWAMPING**2 / (_SWAMPING**2 + noise)
    return float(np.sqrt(trust * own + (1 - trust) * usual**2))


def migration_steps(
    history: History, usual: float, settings: ForecastSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By cohort: the steps of the level and of the profile, and the variance of chance gains.

    `usual` is 1 for a human population that migrates, which switches the floors on, and else 0.
    """
    grid, rates = history.grid, history.net + history.residual
    people, ages = history.people.mean(axis=0), cohort_ages(grid)
    mobile = np.broadcast_to(mobility(ages) if history.is_human else 1.0, people.shape)
    unseen = usual * max(1 - history.counted / _ENOUGH_COUNTS, 0)

    detail = smooth((rates - smooth(rates, grid)).var(axis=0), grid) * (1 + leakage(grid))
    weights = people * mobile * ((ages >= grid.width) & (ages < _OLDEST))[None, :]
    weights /= (weights * mobile).sum() + 1e-300
    level = np.tensordot(rates, weights, axes=2)
    recent, running = level[-RECENT_YEARS:], np.convolve(level, np.ones(3) / 3, "valid")
    change = np.abs(np.diff(level)).sum() / max(len(level) - 1, 1)
    swings = settings.level_swing_share**2 * running.var()
    swings += (settings.level_gap_share * (recent[-1] - recent.mean())) ** 2
    swings += (settings.level_change_share * change) ** 2
    # Chance in small cohorts shows in these measures too, but belongs to turnover alone.
    swings = max(swings - _CHANCE_IN_LEVEL * (weights**2 * detail).sum(), 0)
    floor = settings.level_noise**2 * usual + settings.unseen_level_noise**2 * unseen
    level_step = np.sqrt(floor + swings + (settings.level_mean_share * recent.mean()) ** 2)

    profile = smooth(rates * people / (people + _HANDFUL * history.person), grid)
    profile -= level[:, None, None] * mobile[None]
    chance = detail * leakage(grid) / (1 + leakage(grid))
    swings = np.maximum(smooth(profile.var(axis=0), grid) - chance, 0)
    mean = smooth(np.minimum(profile.mean(axis=0) ** 2, settings.profile_mean_size**2), grid)
    variance = settings.profile_noise**2 * (1 + mobile**2) * usual
    variance += (settings.unseen_profile_noise * mobile) ** 2 * unseen
    variance += settings.profile_swing_share**2 * swings + settings.profile_mean_share**2 * mean

    # Between counts that are years apart, chance gains are averaged and look smaller than they are.
    turnover = detail * people * len(rates) / max(history.counted, 1)
    turnover -= history.person * history.hazard.mean(axis=0)
    turnover = np.maximum(turnover, settings.least_turnover * mobile * usual * history.person)
    return level_step * mobile, np.sqrt(variance), turnover
