"""What a rate law is, and how it declares its parameters."""

import abc
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxpop.errors import InputError
from jaxpop.rates.display import Compact

Values: TypeAlias = Array | np.ndarray | float
"""Ages, times or rates: anything that broadcasts."""

Floats: TypeAlias = Any
"""A field that is given as a number, a list or an array, and is kept as a JAX array."""

Rate: TypeAlias = Callable[..., Any]
"""Anything called as `rate(age, time)`."""

UNSET = math.nan
"""A parameter left at this value takes its starting value from the data."""


def as_floats(value: Any) -> Array:
    return jnp.asarray(value, dtype=float)


def as_optional_floats(value: Any) -> Array | None:
    return None if value is None else as_floats(value)


def as_tuple(values: Any) -> tuple[float, ...]:
    return tuple(float(value) for value in values)


def real(default: float | None = UNSET) -> Any:
    """Declare a parameter of either sign. Without a default, `fit` starts it from the data."""
    return eqx.field(default=default, converter=as_optional_floats)


def positive(default: float | None = UNSET) -> Any:
    """Declare a parameter that `fit` keeps above zero by working on its logarithm."""
    return eqx.field(default=default, converter=as_optional_floats, metadata={"role": "positive"})


def given(default: float | None = UNSET) -> Any:
    """Declare an array that is an input, such as a date: it is traced but never fitted."""
    return eqx.field(default=default, converter=as_optional_floats, metadata={"role": "given"})


class Penalty(NamedTuple):
    """A Gaussian prior: `values`, which are functions of the parameters, should be near zero.

    `scale` is their standard deviation. If `adaptive`, it is only a first guess, and `fit`
    estimates it from the data; that is how the smoothness of a spline is chosen.

    A scale may also be a function of parameters, or differ from value to value. It is then used
    as it is, and `log(scale)` joins the objective for each value, as in a normal density.
    """

    values: Array
    scale: Values
    adaptive: bool = True


class Crude(NamedTuple):
    """Rough rates by age, worked out from the data, from which a law starts."""

    age: Float[np.ndarray, " age"]
    value: Float[np.ndarray, " age"]
    weight: Float[np.ndarray, " age"]

    def mean(self, youngest: float = 0.0, oldest: float = math.inf) -> float:
        """The weighted mean over a range of ages, or at the nearest age if it is empty."""
        inside = (self.age >= youngest) & (self.age < oldest) & (self.weight > 0)
        if not inside.any():
            return float(self.value[np.argmin(np.abs(self.age - youngest))])
        return float(np.average(self.value[inside], weights=self.weight[inside]))

    def moments(self) -> tuple[float, float, float]:
        """The integral of the curve over age, and the mean and spread of its absolute value."""
        width = np.gradient(self.age) if len(self.age) > 1 else np.ones(1)
        mass = np.abs(self.value) * width + 1e-300
        mean = np.average(self.age, weights=mass)
        spread = np.sqrt(np.average((self.age - mean) ** 2, weights=mass))
        return float(self.value @ width), float(mean), max(float(spread), 1.0)


class Law(Compact):
    """A rate as a function of age and time. Subclass it to write your own.

    Declare parameters with `real` and `positive`, and inputs with `given`. `__call__` gets
    arrays of ages and times that broadcast against each other.
    """

    @abc.abstractmethod
    def __call__(self, age: Values, time: Values) -> Array:
        """The rate at `age` (years) and `time` (decimal years)."""

    def guess(self, crude: Crude) -> Mapping[str, ArrayLike]:
        """Starting values, by field name, for parameters that were left unset."""
        return {}

    def penalties(self) -> Mapping[str, Penalty]:
        """Priors on the parameters, by name. Both sexes share the scale of each name."""
        return {}


class Constant(Law):
    """`level` at every age and time."""

    level: Floats = positive()

    def __call__(self, age: Values, time: Values) -> Array:
        return self.level * jnp.ones(jnp.shape(age))

    def guess(self, crude: Crude) -> Mapping[str, ArrayLike]:
        return {"level": max(crude.mean(), 1e-8)}


class Function(Law):
    """A plain function as a law with no parameters."""

    function: Rate = eqx.field(static=True)

    def __call__(self, age: Values, time: Values) -> Array:
        return as_floats(self.function(jnp.asarray(age), jnp.asarray(time)))


def as_law(rate: Any) -> Any:
    """Let a number or a plain function stand wherever a law does."""
    if rate is None or isinstance(rate, eqx.Module):
        return rate
    if callable(rate):
        return Function(rate) if jax.tree_util.all_leaves([rate]) else rate
    if isinstance(rate, int | float) or getattr(rate, "shape", None) == ():
        return Constant(rate)
    raise InputError(
        f"A rate is a law, a function of (age, time) or a number; got {type(rate).__name__}. "
        "For values by age, use jaxpop.Table."
    )


class BySex(Compact):
    """One law for each sex."""

    female: Any = eqx.field(converter=as_law)
    male: Any = eqx.field(converter=as_law)


class DensityDependent(Compact):
    """A rate that also depends on the total population (Gurtin and MacCamy, 1974)."""

    @abc.abstractmethod
    def __call__(self, age: Values, time: Values, total: Values) -> Array:
        """The rate at `age` and `time` in a population of `total` people."""


def depends_on_density(tree: Any) -> bool:
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, DensityDependent))
    return any(isinstance(node, DensityDependent) for node in nodes)


def evaluate(
    law: Any, sexes: tuple[str, ...], age: Values, time: Values, total: Values = math.nan
) -> Float[Array, "sex ..."]:
    """A law's values for each of `sexes`, along a new first axis."""
    shape = jnp.broadcast_shapes(jnp.shape(age), jnp.shape(time))

    def call(one: Any) -> Array:
        value = one(age, time, total) if isinstance(one, DensityDependent) else one(age, time)
        return jnp.broadcast_to(as_floats(value), shape)

    if not isinstance(law, BySex):
        return jnp.broadcast_to(call(law), (len(sexes), *shape))
    if not set(sexes) <= {"female", "male"}:
        raise InputError("A rate is given by sex, but the population is not split by sex.")
    return jnp.stack([call(getattr(law, sex)) for sex in sexes])
