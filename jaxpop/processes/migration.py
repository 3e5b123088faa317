"""The central future of net migration, from what each cohort gained in the recent past.

The equations are in docs/forecasting.md. All is differentiable in the settings, which is how
`fits/priors/forecast.py` learns them.
"""

from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.processes.history import Covariates, History, cohort_ages
from jaxpop.processes.settings import ForecastSettings
from jaxpop.processes.smoothing import age_kernel, leakage
from jaxpop.rates.migration.surface import mobility
from jaxpop.solvers.grid import Cohorts, Grid

ByCohort: TypeAlias = Float[Array, "year sex cell"]

# From this age, gains are per person: they are small, and hard to tell from lower mortality.
_OLDEST_INFLOW = 70
_YOUNG_ADULTS = 17, 36
# The ages of leaving home: their middle and spread, and the width of a feature among them.
_LEAVING_HOME = 21.0, 4.0, 1.5
# A vague prior for the ages at which net migration also makes up for errors in deaths or births.
_VAGUE_OLD, _VAGUE_INFANT = 0.003, 0.01
# Moves per person per year at the most mobile ages, where counts are too few to show their noise.
_UNCOUNTED_TURNOVER = 0.2
_TINY = 1e-30


class PastMigration(NamedTuple):
    """Net migration per person in each recent year. A year with no people is padding.

    Attributes:
        is_count: 1 if the values count people, and so have Poisson noise; 0 if they are shares.
        uncounted: 0 if every year was counted, and near 1 if only the ends were.
        intercensal: `uncounted` if the counts are rough censuses, and else 0. A register's counts
            show the mean migration between them as well as yearly ones do.
    """

    rate: ByCohort
    people: ByCohort
    is_count: Float[Array, ""] | float
    uncounted: Float[Array, ""] | float
    intercensal: Float[Array, ""] | float

    @classmethod
    def of(cls, history: History, years: int) -> "PastMigration":
        """The last `years`, padded at the front so that every history has the same shape."""
        residual = history.residual.copy()
        residual[..., 0] *= 2  # Newborns have half a year in which to gain.
        padding = ((max(years - len(residual), 0), 0), (0, 0), (0, 0))
        rate, people = (
            np.pad(x[-years:], padding) for x in (history.surface + residual, history.people)
        )
        gaps = history.uncounted, history.uncounted * history.is_rough
        return cls(*map(jnp.asarray, (rate, people, history.is_count, *gaps)))


class FutureMigration(NamedTuple):
    """Net migration of each cohort in two parts that add up."""

    rate: ByCohort
    """Per person per year."""
    inflow: ByCohort
    """People per year."""
    openness: Float[Array, ""]
    """The root mean square of the lasting rate among young adults."""
    local: Float[Array, ""]
    """1 for a town, and 0 for a nation."""


def future_migration(
    past: PastMigration,
    covariates: Covariates,
    grid: Grid,
    years: int,
    settings: ForecastSettings,
    with_inflow: bool,
) -> FutureMigration:
    """Net migration that fades from its recent course to a lasting pattern by age."""
    ages, counted = cohort_ages(grid), (past.people.sum(axis=(1, 2)) > 0).astype(float)
    usual = past.people.sum(axis=0) / counted.sum()
    mean = (past.rate * past.people).sum(axis=0) / past.people.sum(axis=0)
    # Most of a town's moves are within its country, and behave unlike a nation's.
    local = past.is_count / (1 + (usual.sum() / settings.local_size) ** 2)

    def blend(name: str) -> Array:
        national = getattr(settings, name)
        return national + local * (getattr(settings, f"local_{name}") - national)

    kernel = age_kernel(grid)

    def broad(rates: Array) -> Array:
        whole = jnp.broadcast_to(usual, rates.shape)
        return (rates * whole) @ kernel.T / (whole @ kernel.T)

    def pooled(squares: Array) -> Array:
        """The mean over years of what rates do to the squared error of the counts."""
        return jnp.tensordot(squares, usual**2, 2).sum() / counted.sum() + _TINY

    departure = (past.rate - mean[None]) * counted[:, None, None]
    detail = departure - broad(departure)
    # Chance gains are independent between ages, so the detail shows their variance per person.
    turnover = (detail**2 * past.people).sum(axis=0) @ kernel.T * (1 + leakage(grid))
    turnover = turnover / jnp.maximum(counted.sum() - 1, 1)
    turnover += _UNCOUNTED_TURNOVER * past.uncounted * past.is_count * mobility(ages)[None]
    noise = turnover / usual / counted.sum() + 1e-12 + past.intercensal * settings.census_noise**2
    lasting = _posterior_mean(mean, broad(mean), noise, ages, settings)

    # Only part of the mean lasts, unless it has been steady: first its level, and then all of it.
    mobile = mobility(ages)[None]
    in_level = usual * mobile * ((ages >= grid.width) & (ages < _OLDEST_INFLOW))[None]
    in_level = in_level / ((in_level * mobile).sum() + _TINY)
    level = (lasting * in_level).sum()
    swings = (jnp.tensordot(departure, in_level, 2) ** 2).sum() / counted.sum()
    unsteady = swings / (swings + level**2 + 1e-8)
    unsteady += (1 - unsteady) * past.intercensal * settings.unseen_level_share
    tends_to = (
        settings.usual_level_effect + settings.level_health_effect * covariates.life_expectancy
    )
    tends_to = (1 - local) * (tends_to + settings.level_era_effect * covariates.date)
    lasting += unsteady * (tends_to / 100 - blend("level_reversion") * level) * mobile
    swings = pooled(broad(departure) ** 2)
    unsteady = swings / (swings + pooled(broad(mean) ** 2 + 1e-12) * counted.sum())
    unsteady += (1 - unsteady) * past.intercensal * blend("unseen_pattern_share")
    lasting *= 1 - blend("pattern_reversion") * unsteady
    ahead = np.arange(float(years))[:, None, None]
    left = 1 - (1 - local) * unsteady * (1 - settings.lasting_damping**ahead)

    # Leavers are a share of their cohort, but many arrivals come whatever its size.
    small = past.is_count / (1 + usual.sum() / settings.turnover_size)
    leaving = settings.turnover * small * mobile + blend("pattern_turnover") * broad(abs(lasting))
    has_inflow = (with_inflow & (ages >= grid.width) & (ages < _OLDEST_INFLOW))[None]
    fixed = (blend("inflow_share") * jnp.maximum(lasting, 0) + leaving) * has_inflow

    # What the size of each year's cohort does not explain goes on for a while: where it is smooth
    # in age, and in its single-age detail only as far as such detail has recurred.
    departure += (past.people / usual[None] - 1) * counted[:, None, None] * fixed[None]
    swing = broad(departure)
    detail = departure - swing
    recurring = pooled(detail[1:] * detail[:-1]) / pooled(detail**2)
    recurring *= blend("detail_persistence")
    recurring = jnp.clip(recurring, 0, 1)
    # Chance in small cohorts survives smoothing, and does not go on.
    chance = (1 - recurring) * leakage(grid) * pooled(detail**2) / pooled(swing**2)
    last = blend("swing_persistence") * swing[-1] + settings.earlier_swing_effect * swing[-2]
    last *= jnp.maximum(1 - blend("chance_weight") * chance, 0)
    last += recurring * detail[-1]
    net = left * lasting[None] + blend("migration_damping") ** ahead * last[None]

    # Detail can follow its cohort too, as where an office spreads a census's revision over years.
    following = pooled(detail[1:] * _older(detail[:-1], 1)) / pooled(detail**2)
    following = (
        jnp.clip(settings.cohort_persistence * following, 0, 1) * settings.cohort_damping**ahead
    )
    net += following * _older(detail[-1], np.arange(1, years + 1)[:, None]).swapaxes(0, 1)

    rate = jnp.where(has_inflow[None], jnp.minimum(left * (lasting - fixed)[None], net), net)
    # The inflow that, beside `rate`, makes a cohort of the usual size grow by `net`.
    inflow = usual[None] * (jnp.exp(net) - jnp.exp(rate)) / (mean_growth(net) * mean_growth(rate))
    young = 1.0 * ((ages >= _YOUNG_ADULTS[0]) & (ages < _YOUNG_ADULTS[1]))
    openness = jnp.sqrt((lasting**2).mean(axis=0) @ young / max(young.sum(), 1) + _TINY)
    return FutureMigration(rate, inflow, openness, local)


def _older(values: Array, years: Any) -> Array:
    """Each cohort's value, at the age that it has `years` later. Newborns have none."""
    cells = values.shape[-1]
    return values.at[..., 0].set(0.0)[..., np.maximum(np.arange(cells) - years, 0)]


def _posterior_mean(
    mean: Cohorts, broad: Cohorts, noise: Cohorts, ages: np.ndarray, settings: ForecastSettings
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

    rough = mean - broad
    own = jnp.maximum(rough**2 - noise, 0)
    shared = jnp.maximum(rough.mean(axis=0) ** 2 - noise.mean(axis=0) / sexes, 0)
    large = jnp.sqrt(jnp.maximum(broad**2 - noise / 5, 0) + 1e-14).ravel()
    wider = jnp.diag(own.ravel()) + jnp.kron(alike, jnp.diag(shared))
    wider += outer(large) * jnp.kron(apart, correlation(5.0))
    vague = _VAGUE_OLD**2 * (ages >= _OLDEST_INFLOW) + _VAGUE_INFANT**2 * (ages == ages[0])
    prior += settings.widening * wider + np.diag(np.tile(vague, sexes))
    total = prior + jnp.diag(settings.noise_weight * noise.ravel())
    return (prior @ jnp.linalg.solve(total, mean.ravel())).reshape(mean.shape)


def mean_growth(rate: Array) -> Array:
    """`(eʳ − 1)/r`: the mean size over a year of a unit that grows at `rate`."""
    safe = jnp.where(abs(rate) < 1e-6, 1.0, rate)
    return jnp.where(abs(rate) < 1e-6, 1 + rate / 2, jnp.expm1(safe) / safe)
