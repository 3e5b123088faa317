"""The central future of mortality: each age's own decline, fading to the usual one."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import NEGLIGIBLE, TINY
from jaxpop.processes.history import Covariates, History, cohort_ages
from jaxpop.processes.settings import ForecastSettings
from jaxpop.rates.basis import backend
from jaxpop.solvers.grid import Cohorts, Grid

# The ages at which the usual decline is a setting. It is linear between them.
_AGES = (0.0, 30.0, 75.0, 100.0)
# From this age, deaths outweigh moves in what a cohort loses.
_OLD = 60
# Moves per person per year among the old, which add to the noise of their deaths.
_OLD_MOVES = 0.01
_NOW = np.zeros(1)


def usual_trend(
    grid: Grid, covariates: Covariates, settings: ForecastSettings, ahead: Any = _NOW
) -> Float[Array, "year sex cell"]:
    """The yearly change in the log of the death rate that populations like this tend to."""
    s, xp, ages = settings, backend(settings.young_decline), grid.ages()
    declines = xp.asarray([s.young_decline, s.adult_decline, s.elderly_decline, s.oldest_decline])
    decline = declines @ np.stack([np.interp(ages, _AGES, one) for one in np.eye(len(_AGES))])
    effect = s.young_pace_effect + (s.old_pace_effect - s.young_pace_effect) * np.minimum(
        ages / _OLD, 1
    )
    men = np.array([{"female": 0.0, "male": 1.0}.get(sex, 0.5) for sex in grid.sexes])
    # The decline quickened up to 2000, and has not since.
    era = backend(covariates.date).minimum(covariates.date, 0.0)
    pace = xp.outer(
        s.pace_damping**ahead,
        covariates.life_expectancy * effect + era * s.pace_era_effect,
    )[:, None, :]
    return -decline[None, None] * xp.exp(pace + s.male_pace_effect * men[None, :, None])


def future_mortality(
    last: Cohorts, gap: Cohorts, usual: Float[Array, "year sex cell"], settings: ForecastSettings
) -> Float[Array, "year sex cell"]:
    """Death rates, from their logs in the `last` year and their own trend's `gap` to the usual."""
    fading = settings.mortality_damping ** np.arange(float(len(usual)))
    return jnp.exp(last[None] + jnp.cumsum(usual + fading[:, None, None] * gap[None], axis=0))


def from_own_slope(
    last: Cohorts, slope: Cohorts, usual: Float[Array, "year sex cell"], settings: ForecastSettings
) -> Float[Array, "year sex cell"]:
    """As `future_mortality`. Each sex's gain in life expectancy leaves its own pace by degrees.

    A change in the log of a death rate acts on life expectancy by the years that are lost to deaths
    at that age (Keyfitz, 1977). The gap in those years is spread as the usual decline is. A pace
    below zero, or above twice the usual, is that of a crisis or a recovery, and does not last.
    """
    hazard, gap = jnp.exp(last), slope - usual[0]
    alive = jnp.exp(hazard / 2 - jnp.cumsum(hazard, axis=-1))
    lost = hazard * jax.lax.cumsum(alive, axis=1, reverse=True)
    own, expected = ((lost * x).sum(axis=1, keepdims=True) for x in (gap, usual[0]))
    in_pace = jnp.clip(own / (expected - TINY), -1, 1) * usual[0]
    kept = settings.own_decline_share * settings.mortality_damping
    left = kept ** (settings.pace_reversion * (np.arange(len(usual)) + 0.5))
    by_age = settings.own_decline_share * (gap - in_pace)
    return future_mortality(last, by_age, usual + left[:, None, None] * in_pace[None], settings)


def _lost(history: History) -> Float[np.ndarray, "year sex cell"]:
    """What each cohort lost per person, to deaths and moves together."""
    return history.hazard - history.net - history.residual


def pace_of_decline(history: History, settings: ForecastSettings) -> float:
    """How fast old cohorts' losses fell, over the usual decline, shrunk towards 1 by its error.

    It is for yearly counts without deaths, where the fitted trend is only the prior's.
    """
    years, ages = len(history.hazard), cohort_ages(history.grid)
    hazard, usual = history.hazard[-1], usual_trend(history.grid, history.covariates, settings)
    since = np.arange(years) - (years - 1) / 2
    expected = since[:, None, None] * usual * hazard * (ages >= _OLD)
    lost = _lost(history)
    lost, weighted = lost - lost.mean(axis=0), expected * history.people / (hazard + _OLD_MOVES)
    if not (information := (weighted * expected).sum()) > 0:
        return 1.0
    pace = (weighted * lost).sum() / information
    # The errors of one year go together, as in an epidemic, so take the larger of two variances.
    scores = weighted * (lost - pace * expected)
    by_year = (scores.sum(axis=(1, 2)) ** 2).sum() * years / (history.counted - 2)
    variance = max(by_year, (scores**2).sum()) / information**2 + NEGLIGIBLE
    prior = settings.decline_spread**2
    return float(np.clip((pace * prior + variance) / (prior + variance), 0, 2))


def share_of_decline(history: History, settings: ForecastSettings) -> float:
    """Near 1, unless what old cohorts lose has stood still, as no real deaths do."""
    old = history.people.mean(axis=0) * (cohort_ages(history.grid) >= _OLD)
    changes = old * np.diff(_lost(history), axis=0)
    moved = (changes**2).sum() / len(changes) / (((old * history.hazard[-1]) ** 2).sum() + TINY)
    return float(moved / (moved + settings.still_step**2 + TINY))


def with_steady_decline(history: History, pace: float, settings: ForecastSettings) -> History:
    """`history` with mortality falling at `pace`, and all else that cohorts lost as migration.

    Without deaths, a fit can give mortality any trend and cancel it with migration.
    Carried forward by different rules, the two would no longer cancel.
    """
    ago = np.arange(len(history.hazard))[::-1, None, None]
    trend = pace * usual_trend(history.grid, history.covariates, settings)
    hazard = history.hazard[-1] * np.exp(-ago * trend)
    moved = hazard - history.hazard
    return history._replace(hazard=hazard, net=history.net + moved, surface=history.surface + moved)


def parted(history: History, settings: ForecastSettings) -> tuple[History, float | None]:
    """`with_steady_decline` at its own pace, and that pace, if the counts are enough to show it."""
    if not (history.counted > 2 and history.uncounted < 0.5):
        return history, None
    pace = pace_of_decline(history, settings)
    return with_steady_decline(history, pace, settings), pace
