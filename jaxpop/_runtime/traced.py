"""A user's function, compared by what it computes rather than by its identity.

`jit` remembers a function object. It would compile a new lambda again, and would go on using the
old value of a variable that the function reads from outside. Tracing afresh avoids both.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun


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
        self.program = _Program(_operations(traced.jaxpr), jax.tree.structure(shapes), traced.jaxpr)

    def __call__(self, *arguments: Any) -> Any:
        function = jaxpr_as_fun(ClosedJaxpr(self.program.jaxpr, self.constants))
        return self.program.outputs.unflatten(function(*jax.tree.leaves(arguments)))


def _operations(jaxpr: Any) -> tuple[Any, ...]:
    """Every operation with its settings and its operands, which are numbered as they appear."""
    numbers: dict[Any, int] = {}

    def names(values: Any) -> tuple[Any, ...]:
        return tuple(
            (value.aval, np.asarray(value.val).tobytes())
            if isinstance(value, Literal)
            else (value.aval, numbers.setdefault(value, len(numbers)))
            for value in values
        )

    return (
        names([*jaxpr.constvars, *jaxpr.invars]),
        *((e.primitive, *e.params.items(), names(e.invars), names(e.outvars)) for e in jaxpr.eqns),
        names(jaxpr.outvars),
    )
