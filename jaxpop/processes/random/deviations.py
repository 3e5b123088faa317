"""How far future rates may stray from their central course.

Each rate follows an autoregression whose steps are as large as the history suggests, with a
floor from what human populations usually do. A history is short, so each draw also has its own
size of step, which makes the steps Student's t. A rate with a time series of its own gets its
random paths from that series' prior instead.
"""

from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import TINY
from jaxpop.priors import Autoregression
from jaxpop.processes.extrapolation import Extrapolation, is_extrapolated
from jaxpop.processes.history import RECENT_YEARS, History
from jaxpop.processes.random.innovations import BUMPS, Innovations
from jaxpop.processes.random.step_sizes import StepSizes, Volatility
from jaxpop.processes.series import series_in
from jaxpop.processes.settings import ForecastSettings
from jaxpop.processes.tables import Calendar, vary
from jaxpop.rates.births import BirthSeries, CrudeRate
from jaxpop.rates.law import as_floats
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Cohorts

# Student's t is cut here, since an exponential of it has no mean.
_LARGEST_SCALE = 4.0
# A pandemic like COVID-19 begins in about 2% of years (Marani and others, 2021), and lasts for two.
# Such years are those whose normal number is beyond a bound, and by so much on average.
_EXCEPTIONAL = 0.04
_RARE = NormalDist().inv_cdf(1 - _EXCEPTIONAL)
_MEAN_BEYOND = NormalDist().pdf(_RARE) / _EXCEPTIONAL - _RARE


class MigrationShocks(NamedTuple):
    """What adds to net migration per person: a level and a smooth curve in age, and a constant.

    It is kept in this form, since many places' cells in all years would not stay in cache.
    """

    level: Float[Array, "*place year"]
    curve: Float[Array, "*place year sex bump"]
    level_size: Float[Array, "*place sex cell"]
    curve_size: Float[Array, "*place sex cell"]
    lasting: Float[Array, "*place sex cell"]
    factor: Float[Array, "*place year"]

    def __call__(self, year: Any) -> Float[Array, "*place sex cell"]:
        curve = self.curve[..., year, :, :] @ bumps(self.lasting.shape[-1])
        level = self.level[..., year][..., None, None]
        rate = level * self.level_size + curve * self.curve_size + self.lasting
        return self.factor[..., year][..., None, None] * rate

    def saturating(self, people: Cohorts, saturation: float) -> "MigrationShocks":
        """Migrants come as numbers, so a population that has gained many gains less per person.

        With a `saturation` of 1, gains that add up to `x` multiply it by `1 + x`, not by `exp(x)`.
        """
        in_curve = (people * self.curve_size) @ bumps(people.shape[-1]).T
        gain = self.level * (people * self.level_size).sum() + (people * self.lasting).sum()
        gain += jnp.tensordot(self.curve, in_curve, 2)
        return self._replace(factor=1 / (1 + saturation * jnp.maximum(gain.cumsum() - gain / 2, 0)))

    def by_year(self) -> Float[Array, "year sex cell"]:
        return jax.vmap(self)(np.arange(self.level.shape[-1]))


class RateProcesses(eqx.Module):
    """The random deviations of the rates.

    Attributes:
        fertility_trend: an error with one random factor for all years: a share of the change
            that the central path expects, or what a formula missed in the last year.
        migration_bias: likewise, what cohorts gained on average beyond a formula.
    """

    calendar: Calendar
    settings: ForecastSettings
    steps: StepSizes
    fertility_trend: Float[Array, " year"]
    migration_bias: Cohorts

    @classmethod
    def of(cls, history: History, central: Extrapolation) -> "RateProcesses":
        model, settings = central.fitted, central.settings
        moves = model.migration, model.migration_rate, model.immigration, model.emigration
        migrates = any(law is not None for law in moves)
        steps = Volatility.of(history, migrates).steps(history.grid, settings)
        bias = history.residual[-RECENT_YEARS:].mean(axis=0)
        bias *= migrates and not is_extrapolated(model, "migration_rate")

        course, last = np.asarray(central.fertility), float(central.last_fertility)
        trend = np.full(len(course), last)
        if is_extrapolated(model, "fertility"):
            trend = settings.fertility_trend_share * (course - last)

        of_births, of_deaths, of_moves = (
            not series_in(laws)
            for laws in ((model.fertility, model.births), model.mortality, moves)
        )
        of_moves &= migrates
        kept = StepSizes(
            of_births, of_deaths, of_deaths, True, of_moves, of_moves, migrates, 1, 1, 1
        )
        steps = StepSizes(*(as_floats(size * used) for size, used in zip(steps, kept, strict=True)))
        return cls(central.calendar, settings, steps, as_floats(trend * of_births), as_floats(bias))

    def __call__(self, model: Model, innovations: Innovations) -> Model:
        """`model` with one random course for each of its rates."""
        births, deaths, migration = self.deviations(innovations)
        mortality = self.calendar.by_age(jnp.exp(deaths)[:, None, :])
        moves = self.calendar.by_cohort(migration.by_year())
        return replace(
            self._with_births(model, jnp.exp(births)),
            mortality=vary(model.mortality, mortality),
            migration_rate=vary(model.migration_rate, moves, added=True),
        )

    def deviations(
        self, innovations: Innovations
    ) -> tuple[Float[Array, " year"], Float[Array, "year cell"], MigrationShocks]:
        """What adds to the logs of fertility and mortality, and to net migration per person."""
        calendar, settings, lasting, size = (
            self.calendar,
            self.settings,
            innovations.lasting,
            self.steps,
        )
        years, sexes, bells = (
            len(calendar.year),
            len(calendar.grid.sexes),
            bumps(calendar.grid.cells),
        )
        scales = jnp.minimum(jnp.mean(innovations.scales**2, axis=1) ** -0.5, _LARGEST_SCALE)
        births, level, deaths, epidemics = innovations.steps[:, :4].T
        shared, by_sex, by_age = jnp.split(innovations.steps[:, 4:], [BUMPS, 3 * BUMPS], axis=1)

        together = settings.fertility_migration_effect
        births = jnp.sqrt(1 - together**2) * births + together * level
        births = _run(_run(births, settings.fertility_memory), settings.fertility_step_memory)
        births = scales[0] * (size.fertility * births + self.fertility_trend * lasting[0])

        alike, by_sex = settings.profile_sex_correlation, by_sex.reshape(years, 2, BUMPS)[:, :sexes]
        profile = jnp.sqrt(alike) * shared[:, None] + jnp.sqrt(1 - alike) * by_sex
        own = (1 - size.usual_share) * settings.volatility_damping ** (2.0 * np.arange(years))
        calm = jnp.sqrt(size.usual_share + own + TINY)
        migration = MigrationShocks(
            scales[1] * _run(calm * level, settings.level_memory),
            scales[2] * _run(calm[:, None, None] * profile, settings.profile_memory),
            level_size=size.level,
            curve_size=size.profile,
            lasting=scales[2] * self.migration_bias * lasting[1],
            factor=jnp.ones(years),
        ).saturating(size.people, settings.saturation)

        steps = size.mortality * (deaths[:, None] + settings.mortality_age_noise * by_age @ bells)
        steps += size.mortality_trend * (lasting[3:] @ bells)[None, :]
        # The trend of all ages has an error that lasts, as Lee–Carter's drift does, and it wanders.
        memory = settings.mortality_trend_memory
        trend = lasting[2] + _run(jnp.sqrt(1 - memory**2 + TINY) * deaths, memory)
        deaths = _run(steps, settings.mortality_memory) + size.mortality * epidemics[:, None]
        deaths += size.mortality_trend * trend.cumsum()[:, None]
        deaths = scales[3] * deaths * size.mortality_by_age[None, :]
        excess = size.epidemic * jnp.maximum(epidemics - _RARE, 0) / _MEAN_BEYOND
        return births, deaths + excess[:, None], migration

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


def bumps(cells: int) -> Float[np.ndarray, "bump cell"]:
    """Overlapping bells whose sum, with standard normal weights, has unit variance at each age."""
    position = np.linspace(0, BUMPS - 1, cells)
    bells = np.exp(-0.5 * ((position[None, :] - np.arange(BUMPS)[:, None]) / 0.8) ** 2)
    return bells / np.linalg.norm(bells, axis=0)
