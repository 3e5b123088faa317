"""A user's function, compared by what it computes rather than by its identity.

`jit` remembers a function object. It would compile a new lambda again, and would go on using the
old value of a variable that the function reads from outside. Tracing afresh avoids both.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun

from jaxpop._fields import is_traced


@dataclass(frozen=True)
class _Program:
    operations: tuple[Any, ...]
    outputs: Any
    jaxpr: Any = field(compare=False)


class Traced(eqx.Module):
    """`function` for arguments shaped as `like`. The arrays that it closes over are its leaves."""

    constants: list[Any]
    program: _Program = eqx.field(static=True)

    def __init__(self, function: Callable[..., Any], *like: Any) -> None:
        traced, shapes = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*like)
        # JAX wraps NumPy constants in a type of its own.
        self.constants = [c if eqx.is_array(c) else np.asarray(c) for c in traced.consts]
        operations = tuple(_operations(traced.jaxpr))
        self.program = _Program(operations, jax.tree.structure(shapes), traced.jaxpr)

    def __call__(self, *arguments: Any) -> Any:
        function = jaxpr_as_fun(ClosedJaxpr(self.program.jaxpr, self.constants))
        return self.program.outputs.unflatten(function(*jax.tree.leaves(arguments)))


def fingerprint(thing: Any) -> Iterator[Any]:
    """Everything that decides what a program computes: its operations, settings and constants.

    Operands are numbered as they appear. Most parts are text or bytes. A setting that is neither a
    program nor a plain value, such as a rule for derivatives, comes as it is.
    """
    if isinstance(thing, ClosedJaxpr):
        yield from map(_contents, thing.consts)
        thing = thing.jaxpr
    if isinstance(thing, Jaxpr):
        yield from _remembered(thing)
    elif isinstance(thing, tuple | list):
        yield str(len(thing))
        for item in thing:
            yield from fingerprint(item)
    else:
        is_plain = isinstance(thing, int | float | str | np.generic | np.dtype | None)
        yield repr(thing) if is_plain else thing


@lru_cache(maxsize=32)
def _remembered(program: Any) -> tuple[Any, ...]:
    """A function under `jit` gives the very same program each time that it is traced."""
    return tuple(_operations(program))


def _operations(program: Any) -> Iterator[Any]:
    numbers: dict[Any, int] = {}

    def names(values: Any) -> Iterator[str | bytes]:
        for value in values:
            yield repr(value.aval)
            is_literal = isinstance(value, Literal)
            yield (
                _contents(value.val) if is_literal else str(numbers.setdefault(value, len(numbers)))
            )

    yield from names([*program.constvars, *program.invars])
    for equation in program.eqns:
        yield equation.primitive.name
        yield from fingerprint(list(equation.params.items()))
        yield from names([*equation.invars, *equation.outvars])
    yield from names(program.outvars)


def _contents(value: Any) -> str | bytes:
    if is_traced(value):
        return str(id(value))
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return np.asarray(value).tobytes()
