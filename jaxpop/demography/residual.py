"""Migration as what births and deaths leave unexplained."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpop._numerics import SLIGHT
from jaxpop.errors import InputError
from jaxpop.rates.model import Model
from jaxpop.solvers.population import Population
from jaxpop.solvers.solve import solve


def residual_migration(
    model: Model, first: Population, second: Population, *, step: float | None = None
) -> Float[Array, "sex age"]:
    """The census `second`, less what `model` makes of the census `first`, in the cells of `second`.

    This is the forward survival method. For a model without migration it counts the net migrants
    who are alive at the second census, by their age then, with the children born to them since.
    It also holds every error of the censuses and the rates. `step` is as in `solve`; a date
    between two steps is interpolated.
    """
    if not second.time > first.time:
        raise InputError(f"The second census, {second.time:g}, must follow {first.time:g}.")
    if first.sexes != second.sexes:
        raise InputError(f"The censuses have different rows: {first.sexes} and {second.sexes}.")
    if step is None:
        step = first.width / model.ageing_speed
    if not step > 0:
        raise InputError(f"step must be positive; got {step:g}.")
    span = (second.time - first.time) / step
    steps = max(math.ceil(span - SLIGHT), 1)
    solution = solve(model, first, first.time + steps * step, step=step)
    before, after = solution.population[-2:]
    between = after + (steps - span) * (before - after)
    expected = Population(between, second.time, solution.width, first.sexes).regrid(second.width)

    closed = second.counts.shape[-1] - 1
    if expected.counts.shape[-1] <= closed:
        raise InputError(
            f"The first census is open from age {expected.age[-1]:g} and the second from "
            f"{second.age[-1]:g}. Join the second's oldest groups, or ungroup the first."
        )
    oldest = expected.counts[:, closed:].sum(axis=1, keepdims=True)
    return second.counts - jnp.concatenate([expected.counts[:, :closed], oldest], axis=1)
