"""A user's plain function, in a form that `jit` compiles again when its values change.

`jit` knows a function by its identity, so it would keep the first value of any variable or
attribute that the function reads. Here the function is traced whenever JAX takes the pytree
apart, and a digest of what it computes becomes part of the pytree's structure.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp

from jaxpop._runtime.traced import fingerprint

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
    for part in fingerprint(traced):
        # Any other setting is a new object at every trace.
        if isinstance(part, str | bytes):
            digest.update(part if isinstance(part, bytes) else f"{part};".encode())
    return digest.digest()
