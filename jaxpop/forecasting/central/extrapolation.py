"""The future of the laws that end with the data, as tables by age and year.

A formula, such as a Gompertz law with a trend, says what comes next and is left as it is.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.forecasting.central.trends import (
    FADING,
    RECENT_YEARS,
    fertility_course,
    migration_course,
)
from jaxpop.forecasting.history import History, cohort_ages
from jaxpop.forecasting.tables import Calendar
from jaxpop.rates.fertility import Beta
from jaxpop.rates.law import BySex, as_floats, evaluate
from jaxpop.rates.migration.surface import Surface
from jaxpop.rates.model import Model
from jaxpop.rates.mortality.spline import Spline

# Each year this much is left of the gap between an age's own trend in mortality and the usual one,
# and of the rise in the age of mothers.
_TREND_FADING = 0.9
# The usual yearly fall in death rates, at these ages.
_AGES, _DECLINE = (0, 30, 75, 100), (0.025, 0.02, 0.02, 0.0)


class Extrapolation(eqx.Module):
    """Carries a model past its data. Called with other parameters, it carries those instead."""

    calendar: Calendar
    fitted: Model
    recent: Float[Array, " past"]
    """The middles of the last years of the data."""
    fertility: Float[Array, " year"]
    migration_rate: Float[Array, "year sex cell"]
    migration: Float[Array, "year sex cell"]
    confounded: bool = eqx.field(static=True)
    """Whether no deaths were counted, so that only mortality and migration together are known."""

    @classmethod
    def of(
        cls, model: Model, history: History, calendar: Calendar, origin: float
    ) -> "Extrapolation":
        years, past = len(calendar.year), min(len(history.people), RECENT_YEARS)
        net = migration_course(history, years, as_people=model.migration is None)
        recent = origin + np.arange(-past, 0) + 0.5
        fertility = fertility_course(history.fertility, years)
        arrays = map(as_floats, (recent, fertility, net.rate, net.people))
        return cls(calendar, model, *arrays, confounded=is_confounded(model, history))

    def __call__(self, model: Model) -> Model:
        laws: dict[str, Any] = {}
        if is_continued(model, "mortality"):
            laws["mortality"] = self._mortality(model.mortality)
        if is_continued(model, "fertility"):
            laws["fertility"] = self._fertility(model.fertility)
        if is_continued(model, "migration_rate"):
            laws["migration_rate"] = self._migration_rate(model)
            if model.migration is None:
                laws["migration"] = self.calendar.by_cohort(
                    self.migration / self.calendar.grid.width
                )
        for flow in ("migration", "immigration", "emigration"):
            if is_continued(model, flow):
                laws[flow] = self._flow(getattr(model, flow), signed=flow == "migration")
        return replace(model, **laws)

    def _mortality(self, law: Any) -> Any:
        """Each age keeps its own rate of decline at first, and tends to the usual one."""
        grid, origin = self.calendar.grid, self.calendar.year[0]
        elapsed, usual = self._elapsed[:, None, None], _usual_trend(grid.ages())[None, :]
        if self.confounded:
            last = _without_bumps(evaluate(law, grid.sexes, grid.ages(), self.recent[-1]))
            return self.calendar.by_age(last[None] * np.exp(usual[None] * (elapsed + 0.5)))
        # Later than any yearly shock, so that only the trend is left.
        times = origin + np.array([[1.5], [2.5]])
        logs = jnp.log(evaluate(law, grid.sexes, grid.ages()[None, :], times))
        own = logs[:, 1] - logs[:, 0]
        change = usual[None] * elapsed + (own - usual)[None] * _faded(elapsed)
        return self.calendar.by_age(jnp.exp((logs[:, 0] - 1.5 * own)[None] + change))

    def _fertility(self, law: Beta) -> Any:
        drift = 0.0 if law.drift is None else law.drift
        older = drift * _faded(self._elapsed + 0.5)[:, None]
        shape = law(self.calendar.grid.ages()[None, :] - older, self.recent[-1])
        return self.calendar.by_age((shape * jnp.exp(self.fertility)[:, None])[:, None, :])

    def _migration_rate(self, model: Model) -> Any:
        ages, sexes = cohort_ages(self.calendar.grid), self.calendar.grid.sexes

        def gain(model: Model, time: Array) -> Array:
            net = evaluate(model.migration_rate, sexes, ages, time)
            if not self.confounded:
                return net
            last = _without_bumps(evaluate(model.mortality, sexes, ages, self.recent[-1]))
            return net + last - evaluate(model.mortality, sexes, ages, time)

        def change(time: Array) -> Array:
            return gain(model, time) - gain(self.fitted, time)

        return self.calendar.by_cohort(self.migration_rate + self._fade_to_mean(change))

    def _flow(self, law: Any, *, signed: bool) -> Any:
        grid = self.calendar.grid
        sexes = grid.sexes if isinstance(law, BySex) else grid.sexes[:1]
        values = self._fade_to_mean(lambda time: evaluate(law, sexes, grid.ages(), time))
        return self.calendar.by_age(values, signed=signed)

    def _fade_to_mean(self, at: Callable[[Array], Array]) -> Float[Array, "year sex cell"]:
        past = jax.vmap(at)(self.recent)
        left = FADING ** (self._elapsed + 0.5)[:, None, None]
        return past[-1:] * left + past.mean(axis=0, keepdims=True) * (1 - left)

    @property
    def _elapsed(self) -> Float[np.ndarray, " year"]:
        return np.arange(len(self.calendar.year)) + 0.5


def is_continued(model: Model, rate: str) -> bool:
    """Whether the law of `rate` is one of the default model's, which describe the past alone."""
    law = getattr(model, rate)
    if model.growth is not None:
        return False
    if rate == "fertility":
        return isinstance(law, Beta) and law.prior and law.total.ndim == 1
    laws = (law.female, law.male) if isinstance(law, BySex) else (law,)
    return all(isinstance(one, Spline if rate == "mortality" else Surface) for one in laws)


def is_confounded(model: Model, history: History) -> bool:
    flexible = is_continued(model, "mortality") and is_continued(model, "migration_rate")
    return flexible and history.mortality.counted == 0


def disentangled(history: History) -> History:
    """`history` with the usual trend in mortality, and all else that cohorts lost as migration.

    Without deaths, a fit can give mortality any bump or trend and cancel it with migration.
    Carried forward by different rules, the two would no longer cancel.
    """
    ago = np.arange(len(history.hazard))[::-1, None, None]
    hazard = np.asarray(_without_bumps(as_floats(history.hazard[-1])))
    hazard = hazard * np.exp(-ago * _usual_trend(cohort_ages(history.grid)))
    moved = hazard - history.hazard
    return history._replace(hazard=hazard, net=history.net + moved, surface=history.surface + moved)


def _without_bumps(hazard: Float[Array, "sex cell"]) -> Float[Array, "sex cell"]:
    """After infancy, no age has a higher death rate than an older one."""
    rising = jax.lax.cummin(hazard[:, 1:], axis=1, reverse=True)
    return jnp.concatenate([hazard[:, :1], rising], axis=1)


def _usual_trend(ages: np.ndarray) -> np.ndarray:
    return -np.interp(ages, _AGES, _DECLINE)


def _faded(years: np.ndarray) -> np.ndarray:
    """The integral of a unit trend that fades."""
    return (_TREND_FADING**years - 1) / np.log(_TREND_FADING)
