"""The central future of net migration, from what each cohort gained in the recent past.

The equations are in docs/forecasting.md. All is differentiable in the settings, which is how
`fits/priors/forecast.py` learns them.
"""

from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import NEGLIGIBLE, TINY
from jaxpop.processes.history import Covariates, History, cohort_ages, for_years, standing_for
from jaxpop.processes.settings import ForecastSettings
from jaxpop.processes.smoothing import age_kernel, leakage
from jaxpop.rates.migration.surface import mobility
from jaxpop.solvers.grid import Cohorts, Grid
from jaxpop.solvers.schedules import mean_survival

ByCohort: TypeAlias = Float[Array, "year sex cell"]

# From this age, gains are per person: they are small, and hard to tell from lower mortality.
_OLDEST_INFLOW = 70
_YOUNG_ADULTS = 17, 36
# The ages of leaving home: their middle and spread, and the width of a feature among them.
_LEAVING_HOME = 21.0, 4.0, 1.5
# A vague prior for the ages at which net migration also makes up for errors in deaths or births.
_VAGUE_OLD, _VAGUE_INFANT = 0.003, 0.01
# Moves per person per year at the most mobile ages, where counts are too few to show their noise.
UNCOUNTED_TURNOVER = 0.2
# The standard errors at which a feature of the age profile is beyond doubt.
_CLEAR = 2.5
# A level that is below this, per person per year, is none.
_STILL_LEVEL = 1e-4
_MOSTLY = 0.5


class Borrowed(NamedTuple):
    """What a place of a joint fit takes from the others.

    Attributes:
        estimate: the pooled estimate of its mean net migration.
        peers: the mean for places of its size, towards which it reverts.
        leaving: the rate of its counted moves to the others, which are turnover already.
    """

    estimate: Float[Any, "sex cell"]
    peers: Float[Any, "sex cell"]
    leaving: Float[Any, "sex cell"]


class PastMigration(NamedTuple):
    """Net migration per person in each recent year. A year with no people is padding.

    Attributes:
        is_count: 1 if the values count people, and so have Poisson noise; 0 if they are shares.
        uncounted: the share of the years that have no count.
        intercensal: `uncounted` if the counts are rough censuses, and else 0. A register's counts
            show the mean migration between them as well as yearly ones do.
        wave: what the last year had beyond `rate`, if it was exceptional.
        lingering: the share of that which is expected in each next year.
    """

    rate: ByCohort
    people: ByCohort
    is_count: Float[Array, ""]
    uncounted: Float[Array, ""]
    intercensal: Float[Array, ""]
    wave: Cohorts
    lingering: Float[Array, " year"]
    borrowed: Borrowed | None = None

    @classmethod
    def of(cls, history: History, years: int) -> "PastMigration":
        """The last `years`, padded at the front so that every history has the same shape."""
        residual = history.residual.copy()
        residual[..., 0] *= 2  # Newborns have half a year in which to gain.
        padding = ((max(years - len(residual), 0), 0), (0, 0), (0, 0))
        counted = (history.surface + residual)[-years:]
        rate = np.tensordot(standing_for(history.exceptional_migration, len(counted)), counted, 1)
        wave = counted[-1] - rate[-1], history.lingering_wave
        rate, people = (np.pad(x, padding) for x in (rate, history.people[-years:]))
        gaps = history.uncounted, history.uncounted * history.is_rough
        fields: Any = map(np.asarray, (rate, people, history.is_count, *gaps, *wave))
        return cls(*fields)


class FutureMigration(NamedTuple):
    """Net migration of each cohort in two parts that add up."""

    rate: ByCohort
    """Per person per year."""
    inflow: ByCohort
    """People per year."""
    openness: Float[Array, ""]
    """The root mean square of the long-run mean among young adults."""
    local: Float[Array, ""]
    """1 for a town, and 0 for a nation."""
    net: ByCohort
    """Both parts, per person in a cohort of the usual size."""


def future_migration(
    past: PastMigration,
    covariates: Covariates,
    grid: Grid,
    years: int,
    settings: ForecastSettings,
    with_inflow: bool,
) -> FutureMigration:
    """A long-run mean by age, plus a transitory component that decays geometrically."""
    ages, counted = cohort_ages(grid), (past.people.sum(axis=(1, 2)) > 0).astype(float)
    usual = past.people.sum(axis=0) / counted.sum()
    mean = (past.rate * past.people).sum(axis=0) / past.people.sum(axis=0)
    # Most of a town's moves are within its country, and behave unlike a nation's.
    local = past.is_count / (1 + (usual.sum() / settings.local_size) ** 2)

    def blend(name: str) -> Array:
        national = getattr(settings, name)
        return national + local * (getattr(settings, f"local_{name}") - national)

    kernel = age_kernel(grid)

    def smoothed(rates: Array) -> Array:
        weights = jnp.broadcast_to(usual, rates.shape)
        return (rates * weights) @ kernel.T / (weights @ kernel.T)

    def mean_square(products: Array) -> Array:
        """The mean over the years, with each cohort weighted by the square of its size."""
        return jnp.tensordot(products, usual**2, 2).sum() / counted.sum() + TINY

    deviation = (past.rate - mean[None]) * counted[:, None, None]
    residual = deviation - smoothed(deviation)
    # Chance gains are independent between ages, so the residual by age shows their variance.
    turnover = (residual**2 * past.people).sum(axis=0) @ kernel.T * (1 + leakage(grid))
    turnover = turnover / jnp.maximum(counted.sum() - 1, 1)
    turnover += UNCOUNTED_TURNOVER * past.uncounted * past.is_count * mobility(ages)[None]
    noise = turnover / usual / counted.sum() + NEGLIGIBLE
    noise += past.intercensal * settings.census_noise**2
    if past.borrowed is None:
        long_run, peers = _posterior_mean(mean, smoothed(mean), noise, ages, settings), 0.0
    else:
        (estimate, peers, _), gap = past.borrowed, mean - past.borrowed.estimate
        # Between counts, `mean` is an interpolation, which blurs a peak such as that of students.
        gap = gap * (past.uncounted < _MOSTLY)
        prior = settings.pooled_widening * jnp.maximum(gap**2 - noise, 0)
        long_run = estimate + gap * prior / (prior + settings.noise_weight * noise)
        long_run += _clear_feature(estimate + gap - long_run, noise, ages)

    # The mean reverts by the share of its mean square that was variance between the years: first
    # its level, and then all of it.
    mobile = mobility(ages)[None]
    in_level = usual * mobile * ((ages >= grid.width) & (ages < _OLDEST_INFLOW))[None]
    in_level = in_level / ((in_level * mobile).sum() + TINY)
    level = (long_run * in_level).sum()
    variance = (jnp.tensordot(deviation, in_level, 2) ** 2).sum() / counted.sum()
    unsteady = variance / (variance + level**2 + _STILL_LEVEL**2)
    unsteady += (1 - unsteady) * past.intercensal * settings.unseen_level_share
    target = settings.usual_level_effect + settings.level_health_effect * covariates.life_expectancy
    target = (1 - local) * (target + settings.level_era_effect * covariates.date) / 100
    excess = level - (peers * in_level).sum()
    long_run += unsteady * (target - blend("level_reversion") * excess) * mobile
    variance = mean_square(smoothed(deviation) ** 2)
    unsteady = variance / (variance + mean_square(smoothed(mean) ** 2 + NEGLIGIBLE) * counted.sum())
    unsteady += (1 - unsteady) * past.intercensal * blend("unseen_pattern_share")
    long_run -= blend("pattern_reversion") * unsteady * (long_run - peers)
    ahead = np.arange(float(years))[:, None, None]
    # A nation's mean fades. That of a place within one does not, however large it is.
    fading = (1 - local) * (past.borrowed is None)
    left = 1 - fading * unsteady * (1 - settings.lasting_damping**ahead)

    # Leavers are a share of their cohort, but many arrivals come whatever its size.
    small = past.is_count / (1 + usual.sum() / settings.turnover_size)
    leaving = settings.turnover * small * mobile + blend("pattern_turnover") * smoothed(
        abs(long_run)
    )
    has_inflow = (with_inflow & (ages >= grid.width) & (ages < _OLDEST_INFLOW))[None]
    fixed = (blend("inflow_share") * jnp.maximum(long_run, 0) + leaving) * has_inflow
    if past.borrowed is not None:
        fixed = jnp.maximum(fixed - past.borrowed.leaving, 0)

    # The transitory component is the deviation that the size of each year's cohort leaves: its
    # smooth part, and its residual by age as far as that is autocorrelated.
    deviation += (past.people / usual[None] - 1) * counted[:, None, None] * fixed[None]
    smooth = smoothed(deviation)
    residual = deviation - smooth
    recurring = mean_square(residual[1:] * residual[:-1]) / mean_square(residual**2)
    recurring = jnp.clip(recurring * blend("detail_persistence"), 0, 1)
    # Chance in small cohorts survives smoothing, and does not go on.
    chance = (1 - recurring) * leakage(grid) * mean_square(residual**2) / mean_square(smooth**2)
    weights = _of_late(past, counted, settings)
    swing, detail = (jnp.tensordot(weights, x, 1) for x in (smooth, residual))
    transitory = blend("swing_persistence") * swing + settings.earlier_swing_effect * smooth[-2]
    transitory *= jnp.maximum(1 - blend("chance_weight") * chance, 0)
    transitory += recurring * detail
    net = left * long_run[None] + blend("migration_damping") ** ahead * transitory[None]
    # A residual can follow its cohort too, as where an office spreads a revision over years.
    following = mean_square(residual[1:] * _older(residual[:-1], 1)) / mean_square(residual**2)
    following = jnp.clip(settings.cohort_persistence * following, 0, 1)
    aged = _older(detail, np.arange(1, years + 1)[:, None]).swapaxes(0, 1)
    net += following * settings.cohort_damping**ahead * aged
    net += for_years(past.lingering, years)[:, None, None] * smoothed(past.wave)[None]

    rate = jnp.where(has_inflow[None], jnp.minimum(left * (long_run - fixed)[None], net), net)
    # The inflow that, beside `rate`, makes a cohort of the usual size grow by `net`.
    inflow = (
        usual[None] * (jnp.exp(net) - jnp.exp(rate)) / (mean_survival(-net) * mean_survival(-rate))
    )
    young = 1.0 * ((ages >= _YOUNG_ADULTS[0]) & (ages < _YOUNG_ADULTS[1]))
    openness = jnp.sqrt((long_run**2).mean(axis=0) @ young / max(young.sum(), 1) + TINY)
    return FutureMigration(rate, inflow, openness, local, net)


def _of_late(past: PastMigration, counted: Array, settings: ForecastSettings) -> Array:
    """The weight of each year in the latest deviation.

    All years since the count before the last weigh alike. Each alone is an interpolation along
    cohorts, which puts the last year's moves at too high an age.
    """
    span = jnp.round(counted.sum() / (1 + (1 - past.uncounted) * (counted.sum() - 1)))
    ago = np.arange(len(counted))[::-1] // span * span
    weights = counted * (ago == 0 if past.borrowed is None else settings.pooled_swing_discount**ago)
    return weights / weights.sum()


def _clear_feature(gap: Cohorts, noise: Cohorts, ages: np.ndarray) -> Cohorts:
    """A peak of a few ages that the pooled splines miss, as at retirement, if it is beyond doubt.

    It is the non-negative garrote of the `gap`, averaged over the sexes and neighbouring ages.
    """
    near = np.exp(-0.5 * (np.subtract.outer(ages, ages) / _LEAVING_HOME[2]) ** 2) * (ages >= 1)
    near /= near.sum(axis=1, keepdims=True)
    peak, variance = near @ gap.mean(axis=0), near**2 @ noise.mean(axis=0) / len(gap)
    kept = jnp.maximum(1 - _CLEAR**2 * variance / (peak**2 + TINY), 0)
    return (kept * peak * ((ages >= 1) & (ages < _OLDEST_INFLOW + 10)))[None]


def _older(values: Array, years: Any) -> Array:
    """Each cohort's value, at the age that it has `years` later. Newborns have none."""
    cells = values.shape[-1]
    return values.at[..., 0].set(0.0)[..., np.maximum(np.arange(cells) - years, 0)]


def _posterior_mean(
    mean: Cohorts,
    smooth_mean: Cohorts,
    noise: Cohorts,
    ages: np.ndarray,
    settings: ForecastSettings,
) -> Cohorts:
    """The mean rates with their sampling noise filtered out, by Gaussian process regression.

    The prior is smooth in age and alike for the sexes. It widens wherever the mean stands out from
    the noise, so that a campus or a prison is kept whole.
    """

    def correlation(years: float) -> Array:
        return jnp.exp(-0.5 * (np.subtract.outer(ages, ages) / years) ** 2)

    def outer(scale: Any) -> Array:
        return jnp.outer(scale, scale)

    sexes, (middle, spread, width) = len(mean), _LEAVING_HOME
    alike, apart = np.ones((sexes, sexes)), np.eye(sexes)
    youth = settings.youth_scale * np.exp(-0.5 * ((ages - middle) / spread) ** 2)
    smooth = settings.level_scale**2 + settings.profile_scale**2 * correlation(
        settings.profile_span
    )
    smooth = outer(mobility(ages)) * smooth + outer(youth) * correlation(width)
    prior = jnp.kron(apart + settings.sex_correlation * (alike - apart), smooth)

    rough = mean - smooth_mean
    own = jnp.maximum(rough**2 - noise, 0)
    shared = jnp.maximum(rough.mean(axis=0) ** 2 - noise.mean(axis=0) / sexes, 0)
    large = jnp.sqrt(jnp.maximum(smooth_mean**2 - noise / 5, 0) + 1e-14).ravel()
    wider = jnp.diag(own.ravel()) + jnp.kron(alike, jnp.diag(shared))
    wider += outer(large) * jnp.kron(apart, correlation(5.0))
    vague = _VAGUE_OLD**2 * (ages >= _OLDEST_INFLOW) + _VAGUE_INFANT**2 * (ages == ages[0])
    prior += settings.widening * wider + np.diag(np.tile(vague, sexes))
    total = prior + jnp.diag(settings.noise_weight * noise.ravel())
    return (prior @ jnp.linalg.solve(total, mean.ravel())).reshape(mean.shape)
