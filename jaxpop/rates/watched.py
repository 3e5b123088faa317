"""A user's plain function, in a form that `jit` compiles again when its values change.

`jit` knows a function by its identity, so it would keep the first value of any variable or
attribute that the function reads. Here the function is traced whenever JAX takes the pytree
apart, and a digest of what it computes becomes part of the pytree's structure.
"""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxpop._fields import is_traced

# A scalar broadcasts with any array that a function holds. One that indexes its ages needs axes.
_PROBES = ((), (2, 1))


@dataclass(frozen=True)
class _Key:
    identity: tuple[int, ...]
    digest: Any
    watched: "Watched" = field(compare=False)


@jax.tree_util.register_pytree_node_class
class Watched:
    """`function(age, time)` as a pytree with no leaves."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        # What cannot be traced, or is different every time, is compiled once for each `Watched`.
        self.probe = next((shape for shape in _PROBES if _is_steady(function, shape)), None)

    def __call__(self, age: Any, time: Any) -> Any:
        return self.function(age, time)

    def __repr__(self) -> str:
        return repr(self.function)

    def tree_flatten(self) -> tuple[tuple[()], _Key]:
        digest = None if self.probe is None else _digest(self.function, self.probe)
        # Each look-up of a bound method makes a new object.
        parts = (
            getattr(self.function, "__func__", self.function),
            getattr(self.function, "__self__", None),
        )
        return (), _Key(tuple(map(id, parts)), digest or id(self), self)

    @classmethod
    def tree_unflatten(cls, key: _Key, _: Any) -> "Watched":
        return key.watched


def _is_steady(function: Callable[..., Any], shape: tuple[int, ...]) -> bool:
    digest = _digest(function, shape)
    return digest is not None and digest == _digest(function, shape)


def _digest(function: Callable[..., Any], shape: tuple[int, ...]) -> bytes | None:
    probe = jax.ShapeDtypeStruct(shape, jnp.result_type(float))
    try:
        # The lambda is new, or JAX would answer from its own cache.
        traced = jax.make_jaxpr(lambda age, time: function(age, time))(probe, probe)
    except Exception:  # A real fault is raised again, in its place, when the rate is evaluated.
        return None
    digest = hashlib.blake2b()
    for part in _describe(traced):
        digest.update(part if isinstance(part, bytes) else f"{part};".encode())
    return digest.digest()


def _describe(thing: Any) -> Iterator[Any]:
    """Everything that decides what a program, or one of the settings in it, computes."""
    if isinstance(thing, ClosedJaxpr):
        yield from map(_contents, thing.consts)
        thing = thing.jaxpr
    if isinstance(thing, Jaxpr):
        yield from _operations(thing)
    elif isinstance(thing, tuple | list):
        for item in thing:
            yield from _describe(item)
    elif isinstance(thing, int | float | str | np.generic | np.dtype | None):
        # Other settings, such as the rules for derivatives, are new objects at every trace.
        yield repr(thing)


def _operations(program: Any) -> Iterator[Any]:
    numbers: dict[Any, int] = {}

    def names(values: Any) -> Iterator[Any]:
        for value in values:
            yield value.aval
            is_literal = isinstance(value, Literal)
            yield _contents(value.val) if is_literal else numbers.setdefault(value, len(numbers))

    yield from names([*program.constvars, *program.invars])
    for equation in program.eqns:
        yield equation.primitive.name
        yield from _describe(list(equation.params.items()))
        yield from names([*equation.invars, *equation.outvars])
    yield from names(program.outvars)


def _contents(value: Any) -> Any:
    if is_traced(value):
        return id(value)
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return np.asarray(value).tobytes()
