"""The central future of the level of fertility."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.forecasting.history import Series
from jaxpop.forecasting.settings import ForecastSettings


class PastFertility(NamedTuple):
    """The log of total fertility in each year, as counted, and its Poisson variance.

    `unseen` is 0 if every year's children were counted, and near 1 if only two dates were.
    """

    level: Float[Array, " year"]
    noise: Float[Array, " year"]
    unseen: Float[Array, ""]

    @classmethod
    def of(cls, series: Series, unseen: float) -> "PastFertility":
        return cls(*map(jnp.asarray, (series.fitted + series.residual, series.noise, unseen)))


def filtered_levels(past: PastFertility, settings: ForecastSettings) -> Float[Array, " year"]:
    """The levels, smoothed as far as Poisson noise calls for (a local-level model)."""
    change = np.diff(np.eye(len(past.level)), axis=0)
    precision = jnp.diag(1 / past.noise) + change.T @ change / settings.fertility_step**2
    return jnp.linalg.solve(precision, past.level / past.noise)


def future_fertility(
    past: PastFertility, openness: Array | float, years: int, settings: ForecastSettings
) -> Float[Array, " year"]:
    """The log of total fertility in each future year: a damped trend, drawn towards a band.

    `openness` is the size of the lasting net migration of young adults.
    """
    levels = filtered_levels(past, settings)
    weights = settings.slope_discount ** np.arange(len(levels) - 2.0, -1, -1)
    slope = settings.slope_share * weights @ jnp.diff(levels) / jnp.maximum(weights.sum(), 1)

    # The band is what nations do. It gives way where the counts show that it does not apply.
    moved = (jnp.diff(past.level) ** 2).sum() / max(len(levels) - 1, 1)
    moved += past.unseen * settings.usual_fertility_change**2
    strength = moved / (moved + settings.still_step**2) / (1 + (openness / settings.open_size) ** 4)

    def one_year(level: Array, trend: Array) -> tuple[Array, Array]:
        pull = settings.pull_up * jnp.maximum(jnp.log(settings.fertility_floor) - level, 0)
        pull -= settings.pull_down * jnp.maximum(level - jnp.log(settings.fertility_ceiling), 0)
        pull = jnp.clip(pull, -settings.most_fall * jnp.exp(-level), settings.most_rise)
        level = level + trend + strength * pull
        return level, level

    trend = slope * settings.fertility_damping ** jnp.arange(float(years))
    return jax.lax.scan(one_year, levels[-1], jnp.asarray(trend))[1]
