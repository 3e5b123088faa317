"""How far future rates may stray from their central course.

Each rate follows an autoregression whose steps are as large as the history suggests, with a
floor from what human populations usually do. A history is short, so each draw also has its own
size of step, which makes the steps Student's t. The weights were chosen by the likelihood of
forecast errors in the populations that set the central course.
"""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.forecasting.central.extrapolation import is_continued
from jaxpop.forecasting.central.trends import (
    RECENT_YEARS,
    fertility_course,
    fertility_levels,
    leakage,
    smooth,
)
from jaxpop.forecasting.history import History, Series, cohort_ages
from jaxpop.forecasting.random.innovations import BUMPS, Innovations
from jaxpop.forecasting.tables import Calendar, vary
from jaxpop.rates.births import BirthSeries, CrudeRate
from jaxpop.rates.law import as_floats
from jaxpop.rates.migration.surface import mobility
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Cohorts, Grid

_LARGEST_SCALE = 4.0
_FERTILITY_MEMORY = (0.96, 0.5)
_LEVEL_MEMORY, _PROFILE_MEMORY, _MORTALITY_MEMORY = 0.9, 0.85, 0.98
# Good years bring both migrants and births.
_CORRELATION = 0.3
# With fewer counts than this, usual sizes stand in for the yearly changes that were not seen.
_ENOUGH_COUNTS = 8


class RateProcesses(eqx.Module):
    """Standard deviations of a year's step: in logs for births and deaths, else per person.

    Attributes:
        fertility: of the level of fertility.
        level: of migration as a whole, by cohort.
        profile: of smooth changes to the age profile of migration.
        mortality: of the level of mortality.
        mortality_trend: of the rate of decline, and of its pattern by age.
        fertility_doubt: an error with one random factor for all years: a share of the change
            that the course expects, or what a formula missed in the last year.
        migration_doubt: likewise, what cohorts gained on average beyond a formula.
    """

    calendar: Calendar
    fertility: Float[Array, ""]
    level: Cohorts
    profile: Cohorts
    mortality: Float[Array, ""]
    mortality_trend: Float[Array, ""]
    fertility_doubt: Float[Array, " year"]
    migration_doubt: Cohorts

    @classmethod
    def of(
        cls, model: Model, history: History, calendar: Calendar
    ) -> "tuple[Variation, np.ndarray]":
        """Also returns the variance of a cohort's chance gain in a year, per person in it."""
        human, fertility = float(history.is_human), history.fertility
        laws = model.migration, model.migration_rate, model.immigration, model.emigration
        level, profile, turnover = _migration(history, human * any(x is not None for x in laws))
        doubt = np.full(len(calendar.year), fertility_levels(fertility)[-1] - fertility.fitted[-1])
        if is_continued(model, "fertility"):
            doubt = 0.3 * (fertility_course(fertility, len(doubt)) - doubt)
        gained = history.residual[-RECENT_YEARS:].mean(axis=0)
        sizes = (
            np.hypot(0.015 * human, 0.46 * _yearly_change(fertility, 0.035 * human)),
            level,
            profile,
            np.hypot(0.008 * human, 0.3 * _yearly_change(history.mortality, 0.025 * human)),
            0.0035 * human,
            doubt,
            gained * (not is_continued(model, "migration_rate")),
        )
        return cls(calendar, *map(as_floats, sizes)), turnover

    def __call__(self, model: Model, innovations: Innovations) -> Model:
        """`model` with one random course for each of its rates."""
        calendar, lasting, normal = self.calendar, innovations.lasting, innovations.steps
        years, sexes = len(calendar.year), len(calendar.grid.sexes)
        scales = jnp.minimum(jnp.mean(innovations.scales**2, axis=1) ** -0.5, _LARGEST_SCALE)
        births, level, deaths, epidemics = normal[:, :4].T
        shared, by_sex, by_age = jnp.split(normal[:, 4:], [BUMPS, 3 * BUMPS], axis=1)
        bumps = _bumps(calendar.grid)

        births = np.sqrt(1 - _CORRELATION**2) * births + _CORRELATION * level
        births = self.fertility * _remember(births, *_FERTILITY_MEMORY)
        births = scales[0] * (births + self.fertility_doubt * lasting[0])

        profile = 0.8 * shared[:, None] + 0.6 * by_sex.reshape(years, 2, BUMPS)[:, :sexes]
        profile = _remember(profile, _PROFILE_MEMORY) @ bumps * self.profile[None]
        migration = scales[1] * _remember(level, _LEVEL_MEMORY)[:, None, None] * self.level[None]
        migration += scales[2] * (profile + self.migration_doubt[None] * lasting[1])

        steps = self.mortality * (deaths[:, None] + 0.7 * by_age @ bumps)
        steps += self.mortality_trend * (lasting[2] + lasting[3:] @ bumps)[None, :]
        deaths = _remember(steps, _MORTALITY_MEMORY) + self.mortality * epidemics[:, None]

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


def _yearly_change(series: Series, usual: float) -> float:
    """The root mean square change from year to year, beyond Poisson noise."""
    changes = np.diff(series.fitted + series.residual)
    if len(changes) == 0:
        return usual
    noise = 2 * series.noise.mean()
    own = max(np.mean(changes**2) - noise, 0)
    # Where chance swamps the changes, they say little about the rate.
    trust = min(series.counted / _ENOUGH_COUNTS, 1) * 0.05**2 / (0.05**2 + noise)
    return float(np.sqrt(trust * own + (1 - trust) * usual**2))


def _migration(history: History, usual: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `level` and `profile` of `RateProcesses`, and turnover. `usual` switches the floors on."""
    grid, rates = history.grid, history.net + history.residual
    people, ages = history.people.mean(axis=0), cohort_ages(grid)
    mobile = np.broadcast_to(mobility(ages) if history.is_human else 1.0, people.shape)
    unseen = usual * max(1 - history.counted / _ENOUGH_COUNTS, 0)

    broad = smooth(rates, grid)
    detail = smooth((rates - broad).var(axis=0), grid) * (1 + leakage(grid))
    weights = people * mobile * ((ages >= grid.width) & (ages < 70))[None, :]
    weights /= (weights * mobile).sum() + 1e-300
    level = np.tensordot(rates, weights, axes=2)
    recent, running = level[-RECENT_YEARS:], np.convolve(level, np.ones(3) / 3, "valid")
    swings = 0.43**2 * running.var() + 0.39**2 * (recent[-1] - recent.mean()) ** 2
    swings += 0.21**2 * (np.abs(np.diff(level)).sum() / max(len(level) - 1, 1)) ** 2
    # Chance in small cohorts shows in these measures too, but belongs to turnover alone.
    swings = max(swings - 0.25 * (weights**2 * detail).sum(), 0)
    floor = 0.0008**2 * usual + 0.0015**2 * unseen
    level_size = np.sqrt(floor + swings + (0.32 * recent.mean()) ** 2)

    # The rates of a handful of people are wild, and would make centenarians multiply.
    profile = smooth(rates * people / (people + 5 * history.person), grid)
    profile -= level[:, None, None] * mobile[None]
    chance = detail * leakage(grid) / (1 + leakage(grid))
    swings = np.maximum(smooth(profile.var(axis=0), grid) - chance, 0)
    floor = 0.0005**2 * (1 + mobile**2) * usual + (0.001 * mobile) ** 2 * unseen
    profile_size = np.sqrt(floor + 0.48**2 * swings + 0.21**2 * smooth(profile.mean(0) ** 2, grid))

    # Between counts that are years apart, chance gains are averaged and look smaller than they are.
    turnover = detail * people * len(rates) / max(history.counted, 1)
    turnover -= history.person * history.hazard.mean(axis=0)
    turnover = np.maximum(turnover, 0.03 * mobile * usual * history.person)
    return level_size * mobile, profile_size, turnover


def _remember(steps: Array, *memories: float) -> Array:
    """Pass yearly `steps` through `x[t] = memory·x[t − 1] + step[t]`, once for each memory."""
    lag = np.subtract.outer(np.arange(len(steps)), np.arange(len(steps)))
    weights = np.eye(len(steps))
    for memory in memories:
        weights = np.tril(memory ** np.abs(lag)) @ weights
    return jnp.tensordot(weights, steps, axes=1)


def _bumps(grid: Grid) -> Float[np.ndarray, "bump cell"]:
    """Overlapping bells whose sum, with standard normal weights, has unit variance at each age."""
    position = np.linspace(0, BUMPS - 1, grid.cells)
    bells = np.exp(-0.5 * ((position[None, :] - np.arange(BUMPS)[:, None]) / 0.8) ** 2)
    return bells / np.linalg.norm(bells, axis=0)
