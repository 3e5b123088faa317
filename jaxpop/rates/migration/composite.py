"""Migration as a sum of parts."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxpop.errors import InputError
from jaxpop.rates.law import (
    UNSET,
    BySex,
    EmpiricalRates,
    Floats,
    Law,
    Values,
    Wrapper,
    as_law,
    call,
    for_sex,
    given,
    positive,
    real,
)
from jaxpop.rates.migration.schedules import Scaled


class Net(Wrapper):
    """`arrivals(a, t) − departures(a, t)`, each in people per year of age per year.

    With a yearly total and an age profile in each, as `RogersCastro` has, this is the
    `m_in(t)·f_in(a) − m_out(t)·f_out(a)` of Malviya et al. (2024). If only one of the two is by
    sex, the other is split evenly.
    """

    arrivals: Any = eqx.field(converter=as_law)
    departures: Any = eqx.field(converter=as_law)

    _inner: ClassVar[tuple[str, ...]] = ("arrivals", "departures")

    def _value(self, age: Values, time: Values, total: Values) -> Array:
        return call(self.arrivals, age, time, total) - call(self.departures, age, time, total)

    def _for_sex(self, sex: str) -> Self:
        return self._map(
            lambda law: for_sex(law, sex) if isinstance(law, BySex) else Scaled(law, 0.5)
        )


class Mico(Law):
    """Children and three bells in age, times a wave in time (Micó, Soler and Caselles, 2006).

    `(children·exp(−child_decline·a) + Σ heights[k]·exp(−½((a − peaks[k])/spreads[k])²))·4s(1 − s)`

    `s = 1/(1 + exp(−pace·(t − origin − delay)))` is a logistic curve, so the wave is its
    derivative, scaled to 1 at its crest, `delay` years after `origin`. The original has a third
    parameter in time, which only rescales the heights.
    """

    children: Floats = real()
    child_decline: Floats = positive(0.1)
    heights: Annotated[Floats, "bell"] = real((UNSET,) * 3)  # pyright: ignore[reportArgumentType]
    peaks: Annotated[Floats, "bell"] = real((UNSET,) * 3)  # pyright: ignore[reportArgumentType]
    spreads: Annotated[Floats, "bell"] = positive((UNSET,) * 3)  # pyright: ignore[reportArgumentType]
    pace: Floats = positive(0.1)
    delay: Floats = real(0.0)
    origin: Floats = given()

    def __check_init__(self) -> None:
        shapes = (self.heights.shape, self.peaks.shape, self.spreads.shape)
        if len(set(shapes)) > 1 or self.heights.ndim != 1:
            raise InputError(
                f"heights, peaks and spreads need one value for each bell; got shapes {shapes}."
            )

    def __call__(self, age: Values, time: Values) -> Array:
        profile = self.children * jnp.exp(-self.child_decline * age)
        for height, peak, spread in zip(self.heights, self.peaks, self.spreads, strict=True):
            profile += height * jnp.exp(-0.5 * ((age - peak) / spread) ** 2)
        arrived = jax.nn.sigmoid(self.pace * (time - self.origin - self.delay))
        return profile * 4 * arrived * (1 - arrived)

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        _, mean, spread = crude.moments()
        peaks = mean + spread * np.linspace(-0.6, 1.0, len(self.peaks))
        return {
            "children": crude.mean(0, 5),
            "heights": np.interp(peaks, crude.age, crude.value) / 1.5,
            "peaks": peaks,
            "spreads": np.full(len(peaks), spread / 2),
        }
