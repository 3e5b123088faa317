"""Gaussian processes in yearly steps: the density of a series, and its paths beyond the end."""

import abc
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Float

from jaxpop._display import Compact
from jaxpop._fields import Floats, as_floats, as_optional_floats, given, positive, real
from jaxpop.errors import InputError
from jaxpop.priors.penalty import Penalty

# Wide for the yearly change in the logarithm of a rate. A fit comes down from a scale that is too
# large in fewer steps than it climbs from one that is too small.
_FIRST_SCALE = 0.1

# Where a coefficient starts, and the centre of its prior.
_USUAL_COEFFICIENT, _USUAL_DAMPING = 0.5, 0.8

# A coefficient of 1 has no stationary variance and no Fisher's z, so both stop here.
_NEARLY_ONE = 0.999


class Process(Compact):
    """A prior for a series, with independent normal innovations of standard deviation `scale`.

    The first axis of a series is the year. Further axes hold independent series, and the
    parameters broadcast against them.
    """

    scale: eqx.AbstractVar[Floats]
    scale_prior: Floats = eqx.field(
        default=None, converter=as_optional_floats, kw_only=True, metadata={"role": "given"}
    )

    @abc.abstractmethod
    def _innovations(self, values: Float[Array, "year ..."]) -> Penalty:
        """The independent normal terms of `values`, and their standard deviations."""

    @abc.abstractmethod
    def _future(self, values: Array, shocks: Array) -> Array:
        """`future`, for innovations that have been scaled, and axes that already agree."""

    def log_density(self, values: Float[ArrayLike, "year ..."]) -> Float[Array, ""]:
        """The log density of `values` at these parameters, summed over any further axes."""
        terms, scale, _ = self.penalty(values)
        return norm.logpdf(terms, scale=scale).sum()

    def future(
        self, values: Float[ArrayLike, "year ..."], innovations: Float[ArrayLike, "ahead ..."]
    ) -> Float[Array, "ahead ..."]:
        """The years after `values`, for standard normal `innovations`. Zeros give the mean."""
        values, innovations = self._aligned(_series(values), innovations)
        return self._future(values, _yearly(self.scale, innovations) * innovations)

    def penalties(self) -> Mapping[str, Penalty]:
        """The priors of the parameters themselves.

        `scale` is half-normal with the scale `scale_prior`, or else flat. A fit works on its
        logarithm, whose density is then proportional to `scale·exp(−(scale / scale_prior)² / 2)`:
        that of a normal term `1 / scale_prior` with the standard deviation `1 / scale`. The first
        factor has no units, and keeps an estimate from collapsing to zero.
        """
        inverse = 0.0 if self.scale_prior is None else 1 / self.scale_prior
        terms = jnp.broadcast_to(inverse, jnp.shape(self.scale))
        return {"inverse_scale": Penalty(terms, 1 / self.scale, adaptive=False)}

    def penalty(self, values: Float[ArrayLike, "year ..."]) -> Penalty:
        """The independent normal terms of `log_density`, which is how a fit sees it."""
        terms, scale, _ = self._innovations(*self._aligned(_series(values)))
        return Penalty(terms, jnp.broadcast_to(scale, terms.shape), adaptive=False)

    def _aligned(self, *series: Any) -> list[Array]:
        """Each of `series`, with the axes after its first broadcast against the parameters."""
        arrays = [as_floats(one) for one in series]
        if any(array.ndim == 0 for array in arrays):
            raise InputError("innovations need one row for each year ahead; got a single number.")
        shapes = [array.shape[1:] for array in arrays]
        parameters = [jnp.shape(leaf) for leaf in jax.tree.leaves(self)]
        try:
            shape = jnp.broadcast_shapes(*shapes, *parameters)
        except ValueError:
            raise InputError(
                f"After the year, the series have the shapes {shapes}, and the parameters of the "
                f"{type(self).__name__} have {parameters}. They must broadcast together."
            ) from None
        return [jax.vmap(lambda row: jnp.broadcast_to(row, shape))(array) for array in arrays]


class RandomWalk(Process):
    """`x[t] = x[t−1] + drift + scale·ε[t]`, with nothing assumed of the first value.

    Args:
        drift: the mean change in a year.
        scale: the standard deviation of that change.
        scale_prior: the scale of a half-normal prior on `scale`, which is otherwise flat.
    """

    drift: Floats = real(0.0)
    scale: Floats = positive(_FIRST_SCALE)

    def _innovations(self, values: Array) -> Penalty:
        changes = jnp.diff(values, axis=0)
        return Penalty(changes - _yearly(self.drift, changes), self.scale)

    def _future(self, values: Array, shocks: Array) -> Array:
        return values[-1:] + jnp.cumsum(_yearly(self.drift, shocks) + shocks, axis=0)


class Autoregression(Process):
    """`x[t] − mean = coefficient·(x[t−1] − mean) + scale·ε[t]`, stationary from the first value.

    Args:
        coefficient: the share of a departure from the mean that is left a year later. Beyond −1
            or 1, it acts as that bound.
        mean: the level to which the series returns.
        scale: the standard deviation of an innovation.
        scale_prior: the scale of a half-normal prior on `scale`, which is otherwise flat.
    """

    coefficient: Floats = real(_USUAL_COEFFICIENT)
    mean: Floats = real(0.0)
    scale: Floats = positive(_FIRST_SCALE)

    def _innovations(self, values: Array) -> Penalty:
        return _whitened(values - _yearly(self.mean, values), self.coefficient, self.scale)

    def _future(self, values: Array, shocks: Array) -> Array:
        mean = _yearly(self.mean, values)
        return mean + _decaying((values - mean)[-1], self.coefficient, shocks)

    def penalties(self) -> Mapping[str, Penalty]:
        own = _stationarity(self.coefficient, _USUAL_COEFFICIENT)
        return {**super().penalties(), "coefficient": own}


class DampedTrend(Process):
    """A series whose slope `s[t] = x[t] − x[t−1]` fades towards `drift`: ARIMA(1, 1, 0).

    `s[t] − drift = damping·(s[t−1] − drift) + scale·ε[t]`

    Nothing is assumed of the first value, and the first slope is stationary.

    Args:
        damping: the share of the slope's departure from `drift` that is left a year later. Beyond
            −1 or 1, it acts as that bound.
        drift: the slope in the long run. It is given, and never fitted.
        scale: the standard deviation of an innovation in the slope.
        scale_prior: the scale of a half-normal prior on `scale`, which is otherwise flat.
    """

    damping: Floats = real(_USUAL_DAMPING)
    drift: Floats = given(0.0)
    scale: Floats = positive(_FIRST_SCALE)

    def _innovations(self, values: Array) -> Penalty:
        return _whitened(self._excess_slopes(values), self.damping, self.scale)

    def _future(self, values: Array, shocks: Array) -> Array:
        last = self._excess_slopes(values)[-1] if len(values) > 1 else jnp.zeros_like(values[0])
        slopes = _yearly(self.drift, shocks) + _decaying(last, self.damping, shocks)
        return values[-1:] + jnp.cumsum(slopes, axis=0)

    def penalties(self) -> Mapping[str, Penalty]:
        return {**super().penalties(), "damping": _stationarity(self.damping, _USUAL_DAMPING)}

    def _excess_slopes(self, values: Array) -> Array:
        return jnp.diff(values, axis=0) - _yearly(self.drift, values)


def _series(values: ArrayLike) -> Array:
    values = as_floats(values)
    if values.ndim == 0 or len(values) == 0:
        raise InputError(
            f"A series needs a value for each of one or more years; got shape {values.shape}."
        )
    return values


def _yearly(parameter: Array, series: Array) -> Array:
    """`parameter` in the shape of one year of `series`, with an axis for the year."""
    return jnp.broadcast_to(parameter, (1, *series.shape[1:]))


def _whitened(departures: Array, coefficient: Array, scale: Array) -> Penalty:
    """The innovations of a stationary AR(1) about zero. The first is the first value itself."""
    coefficient, scale = _yearly(coefficient, departures), _yearly(scale, departures)
    later = departures[1:] - _within(coefficient, 1.0) * departures[:-1]
    stationary = scale / jnp.sqrt(1 - _within(coefficient, _NEARLY_ONE) ** 2)
    scales = jnp.concatenate([stationary[: len(departures)], jnp.broadcast_to(scale, later.shape)])
    return Penalty(jnp.concatenate([departures[:1], later]), scales)


def _decaying(last: Array, coefficient: Array, shocks: Array) -> Array:
    """An AR(1) about zero, in the years after the value `last`."""
    coefficient = jnp.broadcast_to(_within(coefficient, 1.0), last.shape)

    def year(before: Array, shock: Array) -> tuple[Array, Array]:
        now = coefficient * before + shock
        return now, now

    return jax.lax.scan(year, last, shocks)[1]


def _stationarity(coefficient: Array, usual: float) -> Penalty:
    """A standard normal prior on Fisher's z, `atanh(coefficient)`, which walls in (−1, 1).

    Past the wall it follows its tangent, so that an optimiser that oversteps is led back.
    """
    inside = _within(coefficient, _NEARLY_ONE)
    z = jnp.arctanh(inside) + (coefficient - inside) / (1 - _NEARLY_ONE**2)
    return Penalty(z - math.atanh(usual), 1.0, adaptive=False)


def _within(coefficient: Array, bound: float) -> Array:
    return jnp.clip(coefficient, -bound, bound)
