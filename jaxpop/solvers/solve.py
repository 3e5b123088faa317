"""`solve`: a scheme's step, run through time by `jax.lax.scan`."""

import math
from collections.abc import Callable
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop.errors import InputError
from jaxpop.rates.law import as_floats
from jaxpop.rates.model import Model
from jaxpop.rates.parameters import require_set
from jaxpop.solvers import characteristics
from jaxpop.solvers.grid import Cohorts, Grid
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Flows, Solution

Scheme: TypeAlias = Callable[[Model, Grid, Cohorts, Array], tuple[Cohorts, Flows]]

SCHEMES: dict[str, Scheme] = {"characteristics": characteristics.step}

# Above this many cells × steps, a gradient recomputes each step rather than storing its insides.
_CHECKPOINT_ABOVE = 1_000_000


def solve(
    model: Model,
    start: Population,
    to: float,
    *,
    step: float | None = None,
    every: float | None = None,
    method: str = "characteristics",
) -> Solution:
    """Run `model` from the population `start` to the date `to`.

    It is a pure function of the arrays in `model` and `start`, so `jit`, `grad`, `jacfwd`,
    `hessian` and `vmap` apply. The dates and the step set shapes, so they are plain numbers.

    Args:
        model: the rates.
        start: the population, which carries its own date.
        to: the last date, in decimal years; a whole number of steps after the start.
        step: the step in years. By default a cohort crosses one cell of `start` in a step.
            Any other step first divides the people into cells to match.
        every: the years between saved populations; every step by default.
        method: the scheme.
    """
    if method not in SCHEMES:
        raise InputError(f"method is one of {', '.join(SCHEMES)}; got {method!r}.")
    require_set(model)
    _require_counts(start)
    if step is None:
        step = start.width / model.ageing_speed
    if not step > 0:
        raise InputError(f"step must be positive; got {step:g}.")
    start = start.regrid(step * model.ageing_speed)

    stride = 1 if every is None else round(every / step)
    if every is not None and (stride < 1 or not math.isclose(stride * step, every)):
        raise InputError(f"every must be a multiple of the step, {step:g}; got {every:g}.")
    saves = _count_intervals(start.time, to, stride * step)
    grid = Grid(start.sexes, start.counts.shape[-1], start.width, float(step))
    return march(model, start.counts, as_floats(start.time), grid, saves, stride, method)


@eqx.filter_jit
def march(
    model: Model,
    people: Cohorts,
    time: Array,
    grid: Grid,
    saves: int,
    stride: int = 1,
    method: str = "characteristics",
) -> Solution:
    """Take `saves × stride` steps from `time`, which is traced, saving after every `stride`."""

    def one_step(people: Cohorts, index: Array) -> tuple[Cohorts, Flows]:
        return SCHEMES[method](model, grid, people, time + index * grid.step)

    def one_save(people: Cohorts, indices: Array) -> tuple[Cohorts, tuple[Cohorts, Flows]]:
        if stride == 1:
            people, flows = one_step(people, indices[0])
        else:
            people, flows = jax.lax.scan(one_step, people, indices)
            flows = Flows(*(flow.sum(axis=0) for flow in flows))
        return people, (people, flows)

    if people.size * saves * stride > _CHECKPOINT_ABOVE:
        one_save = jax.checkpoint(one_save, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
    indices = jnp.arange(saves * stride, dtype=float).reshape(saves, stride)
    _, (later, flows) = jax.lax.scan(one_save, people, indices)
    return Solution(
        time + np.arange(saves + 1) * (stride * grid.step),
        jnp.concatenate([people[None], later]),
        *flows,
        width=grid.width,
        sexes=grid.sexes,
    )


def _count_intervals(start: float, to: float, interval: float) -> int:
    if not start <= to < math.inf:
        raise InputError(f"to must be a date from the start, {start:g}, on; got {to:g}.")
    count = (to - start) / interval
    if abs(count - round(count)) > 1e-6:
        below = start + math.floor(count) * interval
        raise InputError(
            f"to = {to:g} is not a whole number of steps of {interval:g} after {start:g}. "
            f"Use {below:g} or {below + interval:g}, or another step."
        )
    return round(count)


def _require_counts(start: Population) -> None:
    if isinstance(start.counts, jax.core.Tracer):  # pyright: ignore[reportAttributeAccessIssue]
        return
    counts = np.asarray(start.counts)
    for row, cell in np.argwhere(~(np.isfinite(counts) & (counts >= 0))):
        raise InputError(
            f"The starting population is {counts[row, cell]:g} at age {start.age[cell]:g} "
            f"({start.sexes[row]}). A count is a number of zero or more."
        )
