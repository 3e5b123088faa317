"""How far future rates may stray from their central course.

Each rate follows an autoregression whose steps are as large as the history suggests, with a
floor from what human populations usually do. A history is short, so each draw also has its own
size of step, which makes the steps Student's t. A rate with a time series of its own gets its
random paths from that series' prior instead.
"""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.forecasting.central.extrapolation import Extrapolation, is_extrapolated
from jaxpop.forecasting.history import RECENT_YEARS, History
from jaxpop.forecasting.random.innovations import BUMPS, Innovations
from jaxpop.forecasting.random.step_sizes import migration_steps, yearly_change
from jaxpop.forecasting.series import series_in
from jaxpop.forecasting.settings import ForecastSettings
from jaxpop.forecasting.tables import Calendar, vary
from jaxpop.priors import Autoregression
from jaxpop.rates.births import BirthSeries, CrudeRate
from jaxpop.rates.law import as_floats
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Cohorts, Grid

# Student's t is cut here, since an exponential of it has no mean.
_LARGEST_SCALE = 4.0


class RateProcesses(eqx.Module):
    """Standard deviations of a year's step: in logs for births and deaths, else per person.

    Attributes:
        fertility: of the level of fertility.
        level: of migration as a whole, by cohort.
        profile: of smooth changes to the age profile of migration.
        mortality: of the level of mortality.
        mortality_trend: of the rate of decline, and of its pattern by age.
        fertility_trend: an error with one random factor for all years: a share of the change
            that the central path expects, or what a formula missed in the last year.
        migration_bias: likewise, what cohorts gained on average beyond a formula.
        turnover: the variance of a cohort's chance gain in a year, per person in it.
    """

    calendar: Calendar
    settings: ForecastSettings
    fertility: Float[Array, ""]
    level: Cohorts
    profile: Cohorts
    mortality: Float[Array, ""]
    mortality_trend: Float[Array, ""]
    fertility_trend: Float[Array, " year"]
    migration_bias: Cohorts
    turnover: Cohorts

    @classmethod
    def of(cls, history: History, central: Extrapolation) -> "RateProcesses":
        model, settings, human = central.fitted, central.settings, float(history.is_human)
        moves = model.migration, model.migration_rate, model.immigration, model.emigration
        migrates = any(law is not None for law in moves)
        level, profile, turnover = migration_steps(history, human * migrates, settings)
        bias = history.residual[-RECENT_YEARS:].mean(axis=0)

        course, last = np.asarray(central.fertility), float(central.last_fertility)
        trend = np.full(len(course), last)
        if is_extrapolated(model, "fertility"):
            trend = settings.fertility_trend_share * (course - last)
        births = yearly_change(history.fertility, settings.usual_fertility_change * human)
        births = np.hypot(settings.fertility_noise * human, settings.fertility_noise_share * births)
        deaths = yearly_change(history.mortality, settings.usual_mortality_change * human)
        deaths = np.hypot(settings.mortality_noise * human, settings.mortality_noise_share * deaths)

        of_births, of_deaths, of_moves = (
            not series_in(laws)
            for laws in ((model.fertility, model.births), model.mortality, moves)
        )
        sizes = (
            births * of_births,
            level * of_moves,
            profile * of_moves,
            deaths * of_deaths,
            settings.mortality_trend_noise * human * of_deaths,
            trend * of_births,
            bias * (not is_extrapolated(model, "migration_rate")),
            turnover,
        )
        return cls(central.calendar, settings, *map(as_floats, sizes))

    def __call__(self, model: Model, innovations: Innovations) -> Model:
        """`model` with one random course for each of its rates."""
        calendar, settings, lasting = self.calendar, self.settings, innovations.lasting
        years, sexes, bumps = len(calendar.year), len(calendar.grid.sexes), _bumps(calendar.grid)
        scales = jnp.minimum(jnp.mean(innovations.scales**2, axis=1) ** -0.5, _LARGEST_SCALE)
        births, level, deaths, epidemics = innovations.steps[:, :4].T
        shared, by_sex, by_age = jnp.split(innovations.steps[:, 4:], [BUMPS, 3 * BUMPS], axis=1)

        together = settings.fertility_migration_correlation
        births = jnp.sqrt(1 - together**2) * births + together * level
        births = _run(_run(births, settings.fertility_memory), settings.fertility_step_memory)
        births = scales[0] * (self.fertility * births + self.fertility_trend * lasting[0])

        alike, by_sex = settings.profile_sex_correlation, by_sex.reshape(years, 2, BUMPS)[:, :sexes]
        profile = jnp.sqrt(alike) * shared[:, None] + jnp.sqrt(1 - alike) * by_sex
        profile = _run(profile, settings.profile_memory) @ bumps * self.profile[None]
        migration = scales[1] * _run(level, settings.level_memory)[:, None, None] * self.level[None]
        migration += scales[2] * (profile + self.migration_bias[None] * lasting[1])

        steps = self.mortality * (deaths[:, None] + settings.mortality_age_noise * by_age @ bumps)
        steps += self.mortality_trend * (lasting[2] + lasting[3:] @ bumps)[None, :]
        deaths = _run(steps, settings.mortality_memory) + self.mortality * epidemics[:, None]

        mortality = calendar.by_age(jnp.exp(scales[3] * deaths)[:, None, :])
        return replace(
            self._with_births(model, jnp.exp(births)),
            mortality=vary(model.mortality, mortality),
            migration_rate=vary(model.migration_rate, calendar.by_cohort(migration), added=True),
        )

    def _with_births(self, model: Model, factor: Float[Array, " year"]) -> Model:
        births, year = model.births, self.calendar.year
        table = self.calendar.by_year(factor)
        if isinstance(births, CrudeRate):
            return replace(model, births=CrudeRate(vary(births.rate, table)))
        if births is None:
            return replace(model, fertility=vary(model.fertility, table))
        given = jax.vmap(births.between, out_axes=1)(year, year + 1)
        return replace(model, births=BirthSeries(given * factor[None, :], year, births.sexes))


def _run(steps: Array, coefficient: float) -> Array:
    """An autoregression from zero that takes these yearly `steps`."""
    return Autoregression(coefficient=coefficient, scale=1.0).future(
        jnp.zeros_like(steps[:1]), steps
    )


def _bumps(grid: Grid) -> Float[np.ndarray, "bump cell"]:
    """Overlapping bells whose sum, with standard normal weights, has unit variance at each age."""
    position = np.linspace(0, BUMPS - 1, grid.cells)
    bells = np.exp(-0.5 * ((position[None, :] - np.arange(BUMPS)[:, None]) / 0.8) ** 2)
    return bells / np.linalg.norm(bells, axis=0)
