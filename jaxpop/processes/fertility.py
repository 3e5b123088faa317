"""The central future of the level of fertility. The equations are in docs/forecasting.md."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.processes.history import RECENT_YEARS, Covariates, Series, standing_for
from jaxpop.processes.settings import ForecastSettings

# The yearly change that stands in for those which counts years apart cannot show.
_UNCOUNTED_CHANGE = 0.035
# In decades of life expectancy: about that over which the onset of fertility's fall is spread.
_HEALTH_SPAN = 0.25
# Children a year: the lower quartile of the UN's countries' fastest five years of transition.
_FAST_FALL = 0.115
# No country of the UN's has had fewer children than this over twenty years.
_LOWEST_LASTING = 1.0


class PastFertility(NamedTuple):
    """The log of total fertility in each recent year, as counted, and its Poisson variance.

    `uncounted` is 0 if every year's children were counted, and near 1 if only two dates were.
    A place of a joint fit has the total's levels as `shared`, and only its deviation is filtered.
    """

    level: Float[Array, " year"]
    noise: Float[Array, " year"]
    uncounted: Float[Array, ""]
    shared: Float[Array, " year"] | None = None

    @classmethod
    def of(
        cls, series: Series, uncounted: float, later: np.ndarray, exceptional: Any = ()
    ) -> "PastFertility":
        """`later` are the levels of any years after the counts that estimates cover."""
        level = series.fitted + series.residual
        level = standing_for(np.asarray(exceptional, bool), len(level)) @ level
        level = np.append(level, later)[-RECENT_YEARS:]
        noise = np.append(series.noise, np.full(len(later), series.noise[-1]))[-RECENT_YEARS:]
        fields: Any = map(np.asarray, (level, noise, uncounted))
        return cls(*fields)


def filtered_levels(past: PastFertility, settings: ForecastSettings) -> Float[Array, " year"]:
    """The levels, smoothed as far as Poisson noise calls for (a local-level model)."""
    change = np.diff(np.eye(len(past.level)), axis=0)
    shared, step = 0.0, settings.fertility_step
    if past.shared is not None:
        shared, step = past.shared, settings.pooled_fertility_step
    # Tridiagonal, so that many places need no batched LAPACK, which can deadlock on a CPU.
    diagonal = 1 / past.noise + (change**2).sum(axis=0) / step**2
    beside = -jnp.append(0.0, np.ones(len(change))) / step**2
    weighted = ((past.level - shared) / past.noise)[:, None]
    return shared + jax.lax.linalg.tridiagonal_solve(beside, diagonal, beside[::-1], weighted)[:, 0]


def in_transition(children: Any, settings: ForecastSettings) -> Any:
    """Near 1 where fertility is high, and near 0 where it is low."""
    return 1 / (1 + (settings.transition_size / children) ** 5)


def own_floor(
    levels: Array, slope: Array, covariates: Covariates, settings: ForecastSettings
) -> Array:
    """The floor of fertility, moved towards the population's own mean of these log `levels`.

    A mean above the usual floor counts if it is not falling and life expectancy is high; and the
    further above, the more, as under a prior with heavy tails.
    """
    gap = jnp.maximum(levels.mean(), np.log(_LOWEST_LASTING)) - jnp.log(settings.fertility_floor)
    health = (covariates.life_expectancy - settings.own_level_health_effect) / _HEALTH_SPAN
    settled = jax.nn.sigmoid(health) / (1 + (jnp.minimum(slope, 0) / settings.own_level_span) ** 2)
    above = settled * settings.own_level_share ** (1 / (1 + (gap / settings.own_level_size) ** 2))
    weight = jnp.where(gap > 0, above, settings.own_level_share)
    return settings.fertility_floor * jnp.exp(weight * gap)


def usual_change(
    level: Array, floor: Array, covariates: Covariates, settings: ForecastSettings
) -> Array:
    """The yearly change in the log `level` that nations tend to: up from a floor, or down.

    The fall in children a year is slow at its onset and at its end, as in Alkema and others (2011).
    """
    children = jnp.exp(level)
    rise = settings.pull_up * jnp.maximum(jnp.log(floor) - level, 0)
    above = jnp.maximum(children - floor - settings.fertility_band, 0)
    fall = settings.most_fall * jnp.exp(
        settings.fall_health_effect * covariates.life_expectancy
        + settings.fall_era_effect * covariates.date
    )
    fall *= -jnp.expm1(-above / settings.fall_span) / (1 + (children / settings.onset_size) ** 8)
    return settings.most_rise * jnp.tanh(rise / settings.most_rise) - fall / children


def future_fertility(
    past: PastFertility, covariates: Covariates, pull: Array, years: int, settings: ForecastSettings
) -> Float[Array, " year"]:
    """Log total fertility in each future year: damped trends, and `pull` of the usual change."""
    levels, changes = filtered_levels(past, settings), max(len(past.level) - 1, 1)
    weights = settings.slope_discount ** np.arange(len(levels) - 2.0, -1, -1)
    recent = weights @ jnp.diff(levels) / jnp.maximum(weights.sum(), 1)
    steady = (levels[-1] - levels[0]) / changes
    floor = own_floor(levels, steady, covariates, settings)

    # The usual change is what nations do. It gives way where the counts speak against it.
    moved = (jnp.diff(past.level) ** 2).sum() / changes + past.uncounted * _UNCOUNTED_CHANGE**2
    pull = pull * moved / (moved + settings.still_step**2)

    high, ahead = in_transition(jnp.exp(levels[-1]), settings), np.arange(float(years))
    share = settings.slope_share + past.uncounted * (
        settings.unseen_slope_effect - settings.slope_share
    )
    gap = steady - pull * usual_change(levels.mean(), floor, covariates, settings)
    power = jnp.exp(-2 * settings.own_pace_effect * covariates.life_expectancy)
    slow = (
        high * settings.transition_share**power * gap
        + (1 - high) * settings.rebound_effect * steady
    )
    trend = (1 - high) * share * recent * settings.fertility_damping**ahead
    trend += slow * settings.transition_damping ** (power * ahead)

    # A fall is no faster than an ordinary transition's, unless the population's own has been.
    fastest = jnp.minimum(steady * jnp.exp(levels.mean() - levels[-1]), recent)

    def one_year(level: Array, trend: Array) -> tuple[Array, Array]:
        change = trend + pull * usual_change(level, floor, covariates, settings)
        level = level + jnp.maximum(change, jnp.minimum(-_FAST_FALL / jnp.exp(level), fastest))
        return level, level

    return jax.lax.scan(one_year, levels[-1], trend)[1]
