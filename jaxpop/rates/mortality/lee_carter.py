"""The Lee–Carter family: a schedule by age that moves with an index of time."""

import copy
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxpop.errors import InputError
from jaxpop.priors import Autoregression, RandomWalk, TimeSeries
from jaxpop.priors.penalty import Penalty, constraint
from jaxpop.priors.processes import Process
from jaxpop.rates.basis import backend
from jaxpop.rates.checks import group_starts
from jaxpop.rates.law import (
    UNSET,
    BySex,
    EmpiricalRates,
    Floats,
    Law,
    Values,
    Wrapper,
    as_tuple,
    real,
)
from jaxpop.rates.mortality.classic import typical_hazard
from jaxpop.rates.mortality.shocks import Shocks

OPEN_AGE = 100
"""Where the last of the default single ages starts."""

# Where the series start: round numbers near the estimates for Sweden, in log death rates a year.
_INDEX_SCALE, _DEPARTURE_SCALE, _PERSISTENCE = 0.03, 0.015, 0.8

# Priors in the same units, each wide enough for any human population.
_SCALE_PRIOR = 0.1
_USUAL_DRIFT, _DRIFT_PRIOR = -0.015, 0.05
_LEVEL_PRIOR, _INFANT_PRIOR = 1.5, 0.7
_LOADING_PRIOR = 1.0

# How far neighbouring single ages differ: in the log of their level, and relative to the mean
# loading. The first is a guess that the fit revises. The second only keeps estimates finite.
_SMOOTH, _FREE = 0.1, 100.0


class LeeCarter(Law):
    """`ln μ(a, t) = level(a) + loading(a)·index(t) + cohort(t − a)`. Use `LeeCarter.over`.

    This is the model of Lee and Carter (1992), with the optional cohort term of Renshaw and
    Haberman (2006). The loadings sum to one and the index to zero. The cohort term has no mean
    and no linear trend, which the other terms could take over.

    Args:
        level: the mean log hazard of each age group, a_x.
        loading: each group's share of the change, b_x.
        index: the level of mortality in each year, k_t.
        cohort: the effect of each year of birth, or None.
        age: where each group starts. The first also holds below its start, and the last is open.
        smooth: whether neighbouring groups are drawn together, as far as the data call for.
        exceptional: set by `fit`. A year of a pandemic or a war has the rates of the last ordinary
            year times a curve in age, so the index runs through it by its prior alone.
    """

    level: Annotated[Floats, "group"] = real()
    loading: Annotated[Floats, "group"] = real()
    index: TimeSeries = eqx.field(kw_only=True)
    cohort: TimeSeries | None = None
    age: tuple[float, ...] = eqx.field(
        static=True, default=as_tuple(range(OPEN_AGE + 1)), converter=as_tuple
    )
    smooth: bool = eqx.field(static=True, default=True)
    exceptional: Shocks | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        for values in (self.level, self.loading):
            group_starts(self.age, values)

    @classmethod
    def over(
        cls,
        start: float,
        end: float,
        *,
        age: Any = None,
        cohort: bool = False,
        prior: Process | None = None,
        smooth: bool = True,
    ) -> Self:
        """The law for the years between the dates `start` and `end`, to be started from the data.

        `age` is single years up to 100 unless given. `prior` is that of the index, by default a
        random walk with drift. The cohort term is an autoregression.
        """
        age = as_tuple(range(OPEN_AGE + 1) if age is None else age)
        groups = len(group_starts(age, np.array(age)))
        prior = RandomWalk(**_scales(_INDEX_SCALE, groups)) if prior is None else prior
        return cls(
            **cls._first_terms(start, end, groups),
            loading=np.full(groups, 1 / groups),
            index=TimeSeries.over(start, end, prior, centred=True),
            cohort=_reverting(start - age[-1] - 1, end, 1) if cohort else None,
            age=age,
            smooth=smooth,
        )

    @classmethod
    def _first_terms(cls, start: float, end: float, groups: int) -> dict[str, Any]:
        return {"level": np.full(groups, UNSET)}

    def __call__(self, age: Values, time: Values) -> Array:
        return jnp.exp(self.level[self._group(age)] + self._change(age, time))

    def _group(self, age: Values) -> Any:
        return backend(age).searchsorted(np.array(self.age[1:]), age, side="right")

    def _change(self, age: Values, time: Values) -> Array:
        change = self.loading[self._group(age)] * self.index(self._ordinary(time))
        if self.exceptional is not None:
            change = change + self.exceptional(age, time)
        return change if self.cohort is None else change + self.cohort(time - age)

    def _ordinary(self, time: Values) -> Values:
        return time if self.exceptional is None else self.exceptional.last_ordinary(time)

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        # Ages without deaths take their distance from the typical schedule from their neighbours.
        known = (crude.value > 0) & (crude.weight > 0)
        if not known.any():
            return {"level": np.log(_typical(self._middles))}
        ratio = np.minimum(crude.value[known], 1.0) / _typical(crude.age[known])
        excess = np.interp(self._middles, crude.age[known], np.log(ratio))
        return {"level": np.log(_typical(self._middles)) + excess}

    def penalties(self) -> Mapping[str, Penalty]:
        excess = self.level - np.broadcast_to(np.log(_typical(self._middles)), self.level.shape)
        found = {"level_size": Penalty(excess.mean(axis=-1), _LEVEL_PRIOR, adaptive=False)}
        steps = self._steps(excess)
        if self.smooth and self.age[:2] == (0, 1):
            found["infant"] = Penalty(steps[..., 0], _INFANT_PRIOR, adaptive=False)
            steps = steps[..., 1:]
        found |= {"level_by_age": self._roughness(steps), **self._loading("loading", self.loading)}
        if isinstance(self.index.prior, RandomWalk):
            drift = self.index.prior.drift / len(self.age)
            found["drift"] = Penalty(drift - _USUAL_DRIFT, _DRIFT_PRIOR, adaptive=False)
        if self.cohort is not None:
            effects = self.cohort.values
            found["cohort_trend"] = constraint((np.linspace(-1, 1, len(effects)) * effects).mean())
            found |= _returns_to_zero("cohort", self.cohort)
        return found

    def _loading(self, name: str, loading: Float[Array, " group"]) -> dict[str, Penalty]:
        # Without a prior on their size, the loadings could look smooth by shrinking wherever
        # there are deaths, and make up their sum at the ages where there are none.
        relative, size = loading * len(loading), _LOADING_PRIOR if self.smooth else _FREE
        return {
            f"{name}_sum": constraint(loading.sum() - 1),
            f"{name}_size": Penalty((relative - 1) * np.sqrt(self._widths), size, adaptive=False),
            f"{name}_by_age": self._roughness(self._steps(relative)),
        }

    def _steps(self, values: Float[Array, "... group"]) -> Array:
        """The differences between groups, as steps of a random walk over single ages."""
        steps = jnp.diff(values, axis=-1)
        return steps / np.broadcast_to(np.sqrt(np.diff(self._middles)), steps.shape)

    def _roughness(self, steps: Array) -> Penalty:
        return Penalty(steps, _SMOOTH) if self.smooth else Penalty(steps, _FREE, adaptive=False)

    @property
    def _widths(self) -> Float[np.ndarray, " group"]:
        """The open group counts as wide as the one before it."""
        widths = np.diff(self.age)
        return np.append(widths, widths[-1] if len(widths) else 1.0)

    @property
    def _middles(self) -> Float[np.ndarray, " group"]:
        return self.age + self._widths / 2


class LiLee(Wrapper, LeeCarter):
    """Lee–Carter for two sexes that share one trend (Li and Lee, 2005). Use `LiLee.over`.

    `ln μ(sex, a, t) = level(sex, a) + loading(a)·index(t) ± gap_loading(a)·gap(t) / 2
    + cohort(t − a)`

    The sign is plus for males. `gap` is an autoregression, so the ratio of the sexes' rates
    settles at every age. Li and Lee give each population a second term of its own, and fit it
    after the first. Here the two are mirror images, which keeps the trend in the common term
    although all are fitted at once.

    It stands wherever a `BySex` does, and has a `female` and a `male`. The rows of `level` are in
    that order.
    """

    level: Annotated[Floats, "sex group"] = real()
    gap_loading: Annotated[Floats, "group"] = real()
    gap: TimeSeries = eqx.field(kw_only=True)
    _sex: str | None = eqx.field(static=True, default=None, init=False)

    _inner: ClassVar[tuple[str, ...]] = ()

    def __check_init__(self) -> None:
        group_starts(self.age, self.gap_loading)
        if self.level.shape[:-1] != (2,):
            raise InputError(f"level needs a row for each sex; got shape {self.level.shape}.")

    @classmethod
    def _first_terms(cls, start: float, end: float, groups: int) -> dict[str, Any]:
        return {
            "level": np.full((2, groups), UNSET),
            "gap_loading": np.full(groups, 1 / groups),
            "gap": _reverting(start, end, groups),
        }

    def _value(self, age: Values, time: Values, total: Values) -> Array:
        group, male = self._group(age), int(self._sex == "male")
        apart = (male - 0.5) * self.gap_loading[group] * self.gap(self._ordinary(time))
        return jnp.exp(self.level[male][group] + self._change(age, time) + apart)

    def _holds(self, kind: type) -> bool:
        return kind is BySex and self._sex is None

    def _for_sex(self, sex: str) -> Self:
        one = copy.copy(self)
        object.__setattr__(one, "_sex", sex)
        return one

    def penalties(self) -> Mapping[str, Penalty]:
        own = self._loading("gap_loading", self.gap_loading) | _returns_to_zero("gap", self.gap)
        return {**super().penalties(), **own}


def _scales(scale: float, groups: int) -> dict[str, float]:
    """For a series whose loadings sum to one over `groups`, and which is that much larger."""
    return {"scale": scale * groups, "scale_prior": _SCALE_PRIOR * groups}


def _reverting(start: float, end: float, groups: int) -> TimeSeries:
    prior = Autoregression(_PERSISTENCE, **_scales(_DEPARTURE_SCALE, groups))
    return TimeSeries.over(start, end, prior, centred=True)


def _returns_to_zero(name: str, series: TimeSeries) -> dict[str, Penalty]:
    """The series goes back to its own mean. Near a unit root, the data cannot place another."""
    if not isinstance(series.prior, Autoregression):
        return {}
    return {f"{name}_long_run": constraint(series.prior.mean)}


def _typical(age: np.ndarray) -> np.ndarray:
    """The typical hazard, with the first year of life taken as a whole."""
    return np.where(age < 1, typical_hazard(np.array([0.25, 0.75])).mean(), typical_hazard(age))
