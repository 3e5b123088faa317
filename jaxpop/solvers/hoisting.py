"""Moving work out of the loop over time.

A law such as `level·exp(slope·a)·exp(−decline·t)` is written as a function of age and time, and
XLA would work all of it out again at every step. So the step is traced once and taken apart. What
is the same at every step is computed once. What is small and depends on time alone is computed for
all steps together, which costs about as much as one. The loop keeps the rest.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Var, jaxpr_as_fun, primitives
from jaxtyping import Array

Step = Callable[[Any, Any], Any]

# Finding a table's year compares the time with each of its years.
_FEW_INDICES = 512


def hoisted(step: Step, state: Any, times: Array, small: int) -> tuple[Step, list[Array]]:
    """A lighter `step(state, row)`, and the table with a row for each of `times`.

    The table holds only values of fewer than `small` numbers a row. Larger ones would push an
    ensemble out of cache.
    """
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(state, jnp.zeros((), times.dtype))
    program = traced.jaxpr
    *states, time = program.invars
    moving, timely = set(states), {time}
    once, ahead, inside = [], [], []
    for equation in program.eqns:
        read = _variables(equation.invars)
        is_timely = not timely.isdisjoint(read)
        is_large = any(_is_large(value, small) for value in equation.outvars)
        if equation.effects or not moving.isdisjoint(read) or (is_timely and is_large):
            moving.update(equation.outvars)
            inside.append(equation)
        elif is_timely:
            timely.update(equation.outvars)
            ahead.append(equation)
        else:
            once.append(equation)
            # A broadcast is free inside the loop, but outside it would be stored at full size.
            if equation.primitive is primitives.broadcast_in_dim_p:
                inside.append(equation)

    def part(equations: list[Any], known: dict[Any, Any], inputs: Any, outputs: Any) -> Any:
        effects = program.effects if equations is inside else set()
        piece = program.replace(
            constvars=list(known), invars=inputs, outvars=outputs, eqns=equations, effects=effects
        )
        return jaxpr_as_fun(ClosedJaxpr(piece, list(known.values())))

    needed = _unmade(inside, program.outvars, states)
    columns = [value for value in needed if value in timely]
    for_loop = [value for value in needed if value not in timely]
    for_table = _unmade(ahead, columns, [time])
    fixed = list(dict.fromkeys(for_loop + for_table))
    constants = dict(zip(program.constvars, traced.consts, strict=True))
    values = dict(zip(fixed, part(once, constants, [], fixed)(), strict=True))

    tabulate = part(ahead, {value: values[value] for value in for_table}, [time], columns)
    for _ in times.shape:
        tabulate = jax.vmap(tabulate)
    known = {value: values[value] for value in for_loop}
    rest = part(inside, known, [*states, *columns], program.outvars)

    def lighter(state: Any, row: list[Array]) -> Any:
        return jax.tree.structure(shapes).unflatten(rest(*jax.tree.leaves(state), *row))

    return lighter, tabulate(times)


def _unmade(equations: list[Any], outputs: list[Any], given: list[Any]) -> list[Any]:
    """What `equations` and `outputs` read that is neither made by those equations nor `given`."""
    read = [value for equation in equations for value in equation.invars] + list(outputs)
    made = {*given, *(value for equation in equations for value in equation.outvars)}
    return [value for value in dict.fromkeys(_variables(read)) if value not in made]


def _variables(values: list[Any]) -> list[Any]:
    return [value for value in values if isinstance(value, Var)]


def _is_large(value: Any, small: int) -> bool:
    is_float = jnp.issubdtype(getattr(value.aval, "dtype", float), jnp.floating)
    return getattr(value.aval, "size", 1) >= (small if is_float else max(small, _FEW_INDICES))
