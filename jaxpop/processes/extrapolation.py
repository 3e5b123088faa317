"""The default future of the laws that end with the data, as tables by age and year.

Any other law says what comes next itself, by a formula or by the priors of its time series.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import SLIGHT, TINY
from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.processes.central import Past, central_rates
from jaxpop.processes.history import RECENT_YEARS, History, cohort_ages, for_years, standing_for
from jaxpop.processes.migration import FutureMigration
from jaxpop.processes.mortality import (
    from_own_slope,
    future_mortality,
    share_of_decline,
    usual_trend,
)
from jaxpop.processes.settings import ForecastSettings
from jaxpop.processes.tables import Calendar, Continued, vary
from jaxpop.rates.law import BySex, as_floats, as_optional_floats, ends_with_data, evaluate, for_sex
from jaxpop.rates.model import Model
from jaxpop.rates.mortality.shocks import ordinary


class Extrapolation(eqx.Module):
    """Carries a model past its data. Called with other parameters, it carries those instead.

    Attributes:
        recent: the middles of the last years of the data.
        ordinary: the weights of those that stand for each, in migration.
        fertility: the log of total fertility in each year, less the last fitted year's.
        last_fertility: the same for the last year itself, as counted and filtered.
        pace: the decline of mortality over the usual one, for yearly counts without deaths.
            Only mortality and migration together are then known: they are confounded.
    """

    calendar: Calendar
    fitted: Model
    settings: ForecastSettings
    net: FutureMigration
    pace: Float[Array, ""] | None
    recent: Float[Array, " past"]
    ordinary: Float[Array, "past past"]
    fertility: Float[Array, " year"]
    last_fertility: Float[Array, ""]
    usual_trend: Float[Array, "year sex cell"]
    lingering_deaths: Float[Array, " year"]
    lingering_wave: Float[Array, " year"]

    @classmethod
    def of(
        cls,
        model: Model,
        history: History,
        calendar: Calendar,
        settings: ForecastSettings,
        pace: float | None,
    ) -> "Extrapolation":
        settings = jax.tree.map(lambda value: np.asarray(value, float), settings)
        arguments = history.grid, len(calendar.year), settings, model.migration is None
        net, *levels = jit_with_options(central_rates, RUN_ONCE)(Past.of(history), *arguments)
        recent = np.asarray(calendar.year)[0] + np.arange(
            -min(len(history.people), RECENT_YEARS), 0.0
        )
        course, last = (np.asarray(x) - history.fertility.fitted[-1] for x in levels)
        if len(known := history.later_fertility - history.fertility.fitted[-1]):
            course, last = np.append(known, course)[: len(course)], 0.0
        usual = usual_trend(history.grid, history.covariates, settings, np.arange(len(course)))
        if pace is not None:
            usual = usual * share_of_decline(history, settings)
        lingering = [
            for_years(x, len(course)) for x in (history.lingering_deaths, history.lingering_wave)
        ]
        weights = standing_for(history.exceptional_migration, len(recent))
        arrays = map(as_floats, (recent + 0.5, weights, course, last, usual, *lingering))
        return cls(calendar, model, settings, net, as_optional_floats(pace), *arrays)

    def __call__(self, model: Model) -> Model:
        laws: dict[str, Any] = {}
        for rate, future in (("mortality", self._mortality), ("fertility", self._fertility)):
            if is_extrapolated(model, rate):
                laws[rate] = future(getattr(model, rate))
            elif wraps_extrapolated(model, rate):
                laws[rate] = self._within(getattr(model, rate), future, rate == "mortality")
        if is_extrapolated(model, "migration_rate") or wraps_extrapolated(model, "migration_rate"):
            laws["migration_rate"] = self._migration_rate(model)
            if model.migration is None:
                width = self.calendar.grid.width
                laws["migration"] = self.calendar.by_cohort(self.net.inflow / width)
        for flow in ("migration", "immigration", "emigration"):
            law, future = getattr(model, flow), partial(self._flow, signed=flow == "migration")
            if is_extrapolated(model, flow):
                laws[flow] = future(law)
            elif wraps_extrapolated(model, flow):
                laws[flow] = self._within(law, future, isinstance(law, BySex))
        return replace(model, **laws)

    def _within(self, law: Any, future: Callable[[Any], Any], by_sex: bool) -> Any:
        """`law` as it is written, but with the future of each law in it that ends with the data."""

        def of(sex: str) -> Any:
            def continued(inner: Any) -> Any:
                if not ends_with_data(inner):
                    return inner
                return Continued(inner, for_sex(future(inner), sex), self.calendar.year[0])

            return jax.tree.map(continued, for_sex(law, sex), is_leaf=ends_with_data)

        sexes = self.calendar.grid.sexes
        return BySex(*map(of, sexes)) if by_sex and len(sexes) == 2 else of(sexes[0])

    def _mortality(self, law: Any) -> Any:
        grid, years, struck, law = self.calendar.grid, self.calendar.year, law, ordinary(law)
        if self.pace is None:
            # Later than any yearly shock, so that only the trend is left.
            times = years[0] + np.array([[1.5], [2.5]])
            logs = jnp.log(evaluate(law, grid.sexes, grid.ages()[None, :], times))
            slope = logs[:, 1] - logs[:, 0]
            hazard = from_own_slope(logs[:, 0] - 2 * slope, slope, self.usual_trend, self.settings)
        else:
            last = jnp.log(evaluate(law, grid.sexes, grid.ages(), self.recent[-1]))
            gap = (self.pace - 1) * self.usual_trend[0]
            hazard = future_mortality(last, gap, self.usual_trend, self.settings)
        if jax.tree.structure(struck) != jax.tree.structure(law):
            now, usual = (
                evaluate(x, grid.sexes, grid.ages(), years[0] - SLIGHT) for x in (struck, law)
            )
            hazard *= (now / usual)[None] ** self.lingering_deaths[:, None, None]
        return self.calendar.by_age(hazard)

    def _fertility(self, law: Any) -> Any:
        """The last year's schedule. Its mean age goes on rising, and that rise fades."""
        ages, last = self.calendar.grid.ages(), self.recent[-1]
        schedules = evaluate(law, ("female",), ages[None, :], last - np.array([[1.0], [0.0]]))[0]
        before, now = schedules @ ages / (schedules.sum(axis=1) + TINY)
        older = (now - before) * jnp.cumsum(self.settings.mortality_damping ** (self._ahead - 0.5))
        shape = evaluate(law, ("female",), ages[None, :] - older[:, None], last)[0]
        return self.calendar.by_age((shape * jnp.exp(self.fertility)[:, None])[:, None, :])

    def _migration_rate(self, model: Model) -> Any:
        """The course that the counts give, moved by as much as `model` differs from the fit."""
        ages, sexes = cohort_ages(self.calendar.grid), self.calendar.grid.sexes

        def gain(model: Model, time: Array) -> Array:
            net = evaluate(model.migration_rate, sexes, ages, time)
            if self.pace is None:
                return net
            law = ordinary(model.mortality)
            return (
                net + evaluate(law, sexes, ages, self.recent[-1]) - evaluate(law, sexes, ages, time)
            )

        def course(law: Any, fitted: Array) -> Any:
            own = replace(model, migration_rate=law)
            change = self._fade_to_mean(lambda time: gain(own, time) - gain(self.fitted, time))
            return self.calendar.by_cohort(fitted + change)

        if is_extrapolated(model, "migration_rate"):
            return course(model.migration_rate, self.net.rate)
        # A wrapper acts on the whole net rate, of which a part then comes as the inflow.
        wrapped = self._within(model.migration_rate, partial(course, fitted=self.net.net), True)
        return vary(wrapped, self.calendar.by_cohort(self.net.rate - self.net.net), added=True)

    def _flow(self, law: Any, *, signed: bool) -> Any:
        grid = self.calendar.grid
        sexes = grid.sexes if isinstance(law, BySex) else grid.sexes[:1]
        values = self._fade_to_mean(lambda time: evaluate(law, sexes, grid.ages(), time))
        return self.calendar.by_age(values, signed=signed)

    def _fade_to_mean(self, at: Callable[[Array], Array]) -> Float[Array, "year sex cell"]:
        counted = jax.vmap(at)(self.recent)
        past = jnp.tensordot(self.ordinary, counted, 1)
        wave = self.lingering_wave[:, None, None] * (counted - past)[-1:]
        left = (self.settings.flow_damping**self._ahead)[:, None, None]
        return past[-1:] * left + past.mean(axis=0, keepdims=True) * (1 - left) + wave

    @property
    def _ahead(self) -> Float[Array, " year"]:
        """The years from the middle of the last one of the data."""
        return jnp.arange(1.0, len(self.calendar.year) + 1)


def is_extrapolated(model: Model, rate: str) -> bool:
    """Whether the law of `rate` leaves its future to the default forecast, which is by age."""
    return model.growth is None and ends_with_data(getattr(model, rate))


def wraps_extrapolated(model: Model, rate: str) -> bool:
    """Whether the law of `rate` runs on as it is written, and holds one that ends with the data."""
    inner = jax.tree.leaves(getattr(model, rate), is_leaf=ends_with_data)
    is_whole = is_extrapolated(model, rate)
    return model.growth is None and not is_whole and any(map(ends_with_data, inner))


def is_confounded(model: Model, history: History) -> bool:
    """Whether only the priors part the default's mortality from its migration."""
    is_flexible = is_extrapolated(model, "mortality") and is_extrapolated(model, "migration_rate")
    return is_flexible and not history.has_deaths
