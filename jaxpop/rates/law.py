"""What a rate law is, and how it declares its parameters."""

import abc
import copy
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxpop._display import Compact
from jaxpop._fields import UNSET as UNSET
from jaxpop._fields import Floats as Floats
from jaxpop._fields import Values as Values
from jaxpop._fields import as_floats as as_floats
from jaxpop._fields import as_optional_floats as as_optional_floats
from jaxpop._fields import as_tuple as as_tuple
from jaxpop._fields import given as given
from jaxpop._fields import positive as positive
from jaxpop._fields import real as real
from jaxpop._numerics import TINY
from jaxpop.errors import InputError
from jaxpop.priors.penalty import Penalty as Penalty
from jaxpop.rates.watched import Watched

Rate: TypeAlias = Callable[..., Any]
"""Anything called as `rate(age, time)`."""


class EmpiricalRates(NamedTuple):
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
        mass = np.abs(self.value) * width + TINY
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

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        """Starting values, by field name, for parameters that were left unset."""
        return {}

    def penalties(self) -> Mapping[str, Penalty]:
        """Priors on the parameters, by name. Both sexes share the scale of each name."""
        return {}

    def ends_with_data(self) -> bool:
        """Whether it describes the fitted years alone, and leaves its future to `forecast`.

        Otherwise it runs on as it is written, and any `TimeSeries` in it by its own prior. So does
        a law inside it that ends with the data, by the default forecast.
        """
        return False


class Constant(Law):
    """`level` at every age and time."""

    level: Floats = positive()

    def __call__(self, age: Values, time: Values) -> Array:
        return self.level * jnp.ones(jnp.shape(age))

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        return {"level": max(crude.mean(), 1e-8)}


def _watched(function: Rate) -> Watched:
    return function if isinstance(function, Watched) else Watched(function)


class Function(Law):
    """A plain function as a law with no parameters."""

    function: Rate = eqx.field(converter=_watched)

    def __call__(self, age: Values, time: Values) -> Array:
        return as_floats(self.function(jnp.asarray(age), jnp.asarray(time)))


def is_number(value: Any) -> bool:
    """Whether `value` is one real number: Python's, NumPy's or JAX's, traced or not."""
    if eqx.is_array(value):
        return value.shape == () and jnp.isdtype(value.dtype, ("integral", "real floating"))
    return isinstance(value, Real)


def as_law(rate: Any) -> Any:
    """Let a number or a plain function stand wherever a law does."""
    if rate is None or isinstance(rate, eqx.Module):
        return _widened(rate)
    if callable(rate):
        has_parameters = any(map(eqx.is_inexact_array, jax.tree.leaves(rate)))
        return _widened(rate) if has_parameters else Function(rate)
    if is_number(rate):
        return Constant(rate)
    raise InputError(
        f"A rate is a law, a function of (age, time) or a number; got {type(rate).__name__}. "
        "For values by age, use jaxpop.Table."
    )


def _widened(law: Any) -> Any:
    """`law` with its arrays of floats in the precision that everything else is in."""

    def is_narrow(leaf: Any) -> bool:
        is_float = eqx.is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating)
        return is_float and leaf.dtype.itemsize < jnp.result_type(float).itemsize

    if not any(map(is_narrow, jax.tree.leaves(law))):
        return law
    return jax.tree.map(lambda leaf: as_floats(leaf) if is_narrow(leaf) else leaf, law)


def for_sex(law: Any, sex: str) -> Any:
    """The law that applies to "female" or to "male"."""
    return getattr(law, sex) if isinstance(law, BySex) else law


class _Kind(type(eqx.Module)):
    """Makes a wrapper an instance of `BySex` or `DensityDependent` if a law inside it is one.

    It then has that class's interface too, so no code that uses laws need know about wrappers.
    """

    def __instancecheck__(cls, instance: Any) -> bool:
        if super().__instancecheck__(instance):
            return True
        passes_on = cls in (BySex, DensityDependent) and isinstance(instance, Wrapper)
        return passes_on and instance._holds(cls)


class BySex(Compact, metaclass=_Kind):
    """One law for each sex."""

    female: Any
    male: Any

    def __init__(self, female: Any, male: Any) -> None:
        self.female, self.male = for_sex(as_law(female), "female"), for_sex(as_law(male), "male")


class DensityDependent(Compact, metaclass=_Kind):
    """A rate that also depends on the total population (Gurtin and MacCamy, 1974)."""

    @abc.abstractmethod
    def __call__(self, age: Values, time: Values, total: Values) -> Array:
        """The rate at `age` and `time` in a population of `total` people."""


class Wrapper(Law):
    """A law made from other laws, which may be by sex or depend on density.

    A subclass names the fields that hold them in `_inner`, and defines `_value`, in which `call`
    evaluates them. Around a `BySex` it has a `female` and a `male`, who share its parameters.
    """

    _inner: ClassVar[tuple[str, ...]] = ("law",)

    @abc.abstractmethod
    def _value(self, age: Values, time: Values, total: Values) -> Array: ...

    def __call__(self, age: Values, time: Values, total: Values | None = None) -> Array:
        name = type(self).__name__
        if isinstance(self, BySex):
            raise InputError(f"This {name} is given by sex. Use its .female or its .male.")
        if total is None and isinstance(self, DensityDependent):
            raise InputError(f"This {name} depends on density. Call it with (age, time, total).")
        return self._value(age, time, math.nan if total is None else total)

    def __getattr__(self, name: str) -> Any:
        if name in ("female", "male") and isinstance(self, BySex):
            return self._for_sex(name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _holds(self, kind: type) -> bool:
        return any(isinstance(law, kind) for law in laws_in(self))

    def _for_sex(self, sex: str) -> Self:
        return self._map(lambda law: for_sex(law, sex))

    def _map(self, change: Callable[[Any], Any]) -> Self:
        """The same wrapper around `change(law)`, for each law inside it."""
        # As when JAX rebuilds a pytree, the constructor is not run again.
        changed = copy.copy(self)
        for name in self._inner:
            object.__setattr__(changed, name, change(getattr(self, name)))
        return changed


def laws_in(law: Any) -> list[Any]:
    """The laws just inside a wrapper or a pair."""
    if isinstance(law, Wrapper):
        return [getattr(law, name) for name in law._inner]
    return [law.female, law.male] if isinstance(law, BySex) else []


def map_laws(change: Callable[[Any], Any], law: Any) -> Any:
    """`law` with each of `laws_in(law)` changed."""
    if isinstance(law, Wrapper):
        return law._map(change)
    return BySex(change(law.female), change(law.male)) if isinstance(law, BySex) else law


def ends_with_data(law: Any) -> bool:
    """Whether `law`, or each sex's, leaves its future to the default forecast."""
    laws = [for_sex(law, sex) for sex in ("female", "male")]
    return all(isinstance(one, Law) and one.ends_with_data() for one in laws)


def depends_on_density(tree: Any) -> bool:
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, DensityDependent))
    return any(isinstance(node, DensityDependent) for node in nodes)


def call(law: Any, age: Values, time: Values, total: Values) -> Array:
    """One sex's law, given the total population if it depends on that."""
    value = law(age, time, total) if isinstance(law, DensityDependent) else law(age, time)
    return as_floats(value)


def evaluate(
    law: Any, sexes: tuple[str, ...], age: Values, time: Values, total: Values = math.nan
) -> Float[Array, "sex ..."]:
    """A law's values for each of `sexes`, along a new first axis."""
    shape = jnp.broadcast_shapes(jnp.shape(age), jnp.shape(time))

    def values(one: Any) -> Array:
        return jnp.broadcast_to(call(one, age, time, total), shape)

    if not isinstance(law, BySex):
        return jnp.broadcast_to(values(law), (len(sexes), *shape))
    if not set(sexes) <= {"female", "male"}:
        raise InputError("A rate is given by sex, but the population is not split by sex.")
    rows = [values(for_sex(law, sex))[None] for sex in sexes]
    # XLA vectorises a choice between the rows, and not a stack of them.
    is_first = np.expand_dims(np.arange(len(rows)) == 0, tuple(range(1, len(shape) + 1)))
    return jnp.where(is_first, rows[0], rows[-1])
