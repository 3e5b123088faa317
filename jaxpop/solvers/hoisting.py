"""Moving work out of the loop over time, when it is the same at every step.

A law such as `level·exp(slope·a)` is written as a function of age and time, and XLA would work it
out again at every step. So the step is traced once, and whatever does not depend on its
arguments is computed before the loop.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Var, jaxpr_as_fun


def hoisted(function: Callable[..., Any], *like: Any) -> Callable[..., Any]:
    """`function`, for arguments shaped as `like`, with the work that needs none of them done."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*like)
    program = traced.jaxpr
    varying, before, inside = set(program.invars), [], []
    for equation in program.eqns:
        if equation.effects or varying.intersection(_variables(equation.invars)):
            varying.update(equation.outvars)
            inside.append(equation)
            continue
        before.append(equation)
        # A broadcast is free inside the loop, but outside it would be stored at full size.
        if equation.primitive.name == "broadcast_in_dim":
            inside.append(equation)

    read = [value for equation in inside for value in equation.invars] + program.outvars
    made = {*program.invars, *(value for equation in inside for value in equation.outvars)}
    fixed = [value for value in dict.fromkeys(_variables(read)) if value not in made]
    first = program.replace(invars=[], outvars=fixed, eqns=before, effects=set())
    values = jaxpr_as_fun(ClosedJaxpr(first, traced.consts))()
    rest = jaxpr_as_fun(ClosedJaxpr(program.replace(constvars=fixed, eqns=inside), values))
    return lambda *arguments: jax.tree.structure(shapes).unflatten(
        rest(*jax.tree.leaves(arguments))
    )


def _variables(values: list[Any]) -> list[Any]:
    return [value for value in values if isinstance(value, Var)]
