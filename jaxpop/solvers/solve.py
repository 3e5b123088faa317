"""`solve`: a scheme's step, run through time by `jax.lax.scan`."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop._fields import is_traced, is_transformed
from jaxpop._numerics import SLIGHT
from jaxpop._runtime.compiler import FAST_RUN, accepted
from jaxpop.errors import InputError
from jaxpop.rates.law import as_floats
from jaxpop.rates.model import Model
from jaxpop.rates.parameters import require_values
from jaxpop.rates.places import PlacesModel
from jaxpop.solvers import characteristics, crank_nicolson, size
from jaxpop.solvers.checkpoints import checkpointed_scan
from jaxpop.solvers.grid import Cohorts, Grid, total_of
from jaxpop.solvers.hoisting import hoisted
from jaxpop.solvers.limits import require_memory, require_positive, require_steps
from jaxpop.solvers.places import step_places
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Flows, Solution
from jaxpop.solvers.special import Held, holding_apart
from jaxpop.solvers.states import require_states, step_states
from jaxpop.solvers.steering import Scheme, steered

SCHEMES: dict[str, Scheme] = {
    "characteristics": characteristics.step,
    "crank-nicolson": crank_nicolson.step,
}

# Above this many cells × steps, a gradient recomputes each step rather than storing its insides.
_CHECKPOINT_ABOVE = 1_000_000
_AT_ONCE_BELOW = 100_000


def solve(
    model: Model | PlacesModel,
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
            Any other step first divides the people into cells to match. A size-structured model
            keeps the cells of `start` whatever the step, and its default is at most a year.
        every: the years between saved populations; every step by default.
        method: "characteristics", or "crank-nicolson", which ripples behind a jump in the age
            profile and can go negative.
    """
    if method not in SCHEMES:
        raise InputError(f"method is one of {', '.join(SCHEMES)}; got {method!r}.")
    names = model.names if isinstance(model, PlacesModel) else ()
    if names != start.places or (names and (step not in (None, 1) or method != "characteristics")):
        raise InputError(
            "The model of a joint fit runs from the people of its own places, such as its .latest, "
            "in yearly steps along the characteristics. Any other runs from one population."
        )
    if start.states and method != "characteristics":
        raise InputError(f"A model with states is solved along characteristics; got {method!r}.")
    if start.special is not None and model.growth is not None:
        raise InputError("Special populations keep their ages, so they need a model by age.")
    values, structure = jax.tree.flatten(model)
    _require_counts(start, model.birth_size)
    if step is None:
        step = float(min(start.width / model.ageing_speed, math.inf if model.growth is None else 1))
    require_positive("step", step)
    if not start.time <= to < math.inf:
        raise InputError(f"to must be a date from the start, {start.time:g}, on; got {to:g}.")
    # `regrid` would see this too, but calling a Module's method is slow beside a small projection.
    if model.growth is None and step * model.ageing_speed != start.width:
        start = start.regrid(step * model.ageing_speed)
    require_steps(to - start.time, step, start.counts.size)

    stride = 1 if every is None else _count_stride(every, step, start.counts.size)
    saves = _count_intervals(start.time, to, stride * step)
    # Under `jit` the populations are stored only if the caller goes on to use them.
    leaves = [start.counts, *values]
    if not (is_inside := any(map(is_traced, leaves))):
        what = f"{saves + 1:,} populations of {start.counts.size:,} cells"
        require_memory((saves + 1) * start.counts.size, what, "Save fewer, with every=.")
    grid = Grid(start.sexes, start.counts.shape[-1], start.width, float(step))
    # Sorting arrays from the rest takes longer than a small projection does.
    is_plain = all(isinstance(leaf, jax.Array) for leaf in leaves)
    flat = _flat_integrate(is_transformed())
    run = partial(flat, structure, values) if is_plain else partial(integrate, model)
    time: Any = np.array(start.time)
    special = None if start.special is None else Held(time, start.special)
    if not (is_small := not is_inside and start.counts.size * saves * stride < _AT_ONCE_BELOW):
        require_values(values, structure)
    people = as_floats(start.counts)
    solution = run(people, time, grid, saves, stride, method, special, start.states)
    if is_small:  # The check takes as long as the solution, which XLA is working out meanwhile.
        require_values(values, structure)
    return solution


def _integrate(
    model: Any,
    people: Cohorts,
    time: Array,
    grid: Grid,
    saves: int,
    stride: int = 1,
    method: str = "characteristics",
    special: Held | None = None,
    states: tuple[str, ...] = (),
) -> Solution:
    """Take `saves × stride` steps from `time`, which is traced, saving after every `stride`."""
    # With growth, each step adds a cohort to those that are followed.
    cohorts = people.size + (0 if model.growth is None else saves * stride)
    require_steps(saves * stride * grid.step, grid.step, cohorts)
    scheme: Callable[..., Any]
    if isinstance(model, Model):
        require_states(model, states)
    if states:
        scheme, state = partial(step_states, states), people
    elif model.growth is None:
        scheme, state = step_places if isinstance(model, PlacesModel) else SCHEMES[method], people
    elif method == "characteristics":
        # A fit fills the cells that its data leave out, but none below the birth size exist.
        people = jnp.where(
            size.too_small(grid.cells, grid.width, model.birth_size)[None], 0, people
        )
        scheme, state = size.step, size.release(model, grid, people, saves * stride)
    else:
        raise InputError(f"A model with growth is solved along characteristics; got {method!r}.")

    def one_step(state: Any, index: Array) -> tuple[Any, Flows]:
        now = time + index * grid.step
        step = partial(steered, scheme, cast(Model, model), grid, time=now)
        if special is None:
            return step(state)
        return holding_apart(step, state, special.at(now), special.at(now + grid.step))

    indices = jnp.arange(saves * stride, dtype=float).reshape(saves, stride)
    step, rows = hoisted(one_step, state, indices, small=grid.cells)
    is_large = jax.tree.leaves(state)[0].size * saves * stride > _CHECKPOINT_ABOVE
    scan = checkpointed_scan if is_large else jax.lax.scan

    def add_step(sums: tuple[Any, Flows], row: Any) -> tuple[tuple[Any, Flows], None]:
        state, flows = step(sums[0], row)
        return (state, jax.tree.map(jnp.add, sums[1], flows)), None

    def one_save(state: Any, rows: Any) -> tuple[Any, tuple[Cohorts, Array, Flows]]:
        first = [column[0] for column in rows]
        if stride == 1:
            state, flows = step(state, first)
        else:
            none = jax.tree.map(jnp.zeros_like, jax.eval_shape(step, state, first)[1])
            (state, flows), _ = scan(add_step, (state, none), rows, length=stride)
        counts = state if model.growth is None else size.count(grid, state)
        # Summed here, so that a caller who wants only totals never stores the ages.
        return state, (counts, total_of(counts), flows)

    _, (later, totals, flows) = scan(one_save, state, rows, length=saves)
    flows, transitions = cast(Any, flows) if states else (flows, None)
    return Solution(
        time + np.arange(saves + 1) * (stride * grid.step),
        jnp.concatenate([people[None], later]),
        jnp.concatenate([people.sum()[None], totals]),
        *flows,
        width=grid.width,
        sexes=grid.sexes,
        places=model.names if isinstance(model, PlacesModel) else (),
        states=states,
        transitions=transitions,
    )


integrate = eqx.filter_jit(_integrate)


def _of_arrays(structure: Any, values: list[Array], *others: Any) -> Solution:
    return _integrate(structure.unflatten(values), *others)


@cache
def _flat_integrate(is_nested: bool) -> Callable[..., Solution]:
    """`integrate`, for a model that has been flattened already."""
    options = None if is_nested else accepted(FAST_RUN)
    return jax.jit(_of_arrays, static_argnums=(0, 4, 5, 6, 7, 9), compiler_options=options)


def _count_stride(every: float, step: float, cells: int) -> int:
    require_positive("every", every)
    require_steps(every, step, cells)
    stride = round(every / step)
    if not math.isclose(stride * step, every):
        raise InputError(f"every must be a multiple of the step, {step:g}; got {every:g}.")
    return stride


def _count_intervals(start: float, to: float, interval: float) -> int:
    count = (to - start) / interval
    if abs(count - round(count)) > SLIGHT:
        below = start + math.floor(count) * interval
        raise InputError(
            f"to = {to:g} is not a whole number of steps of {interval:g} after {start:g}. "
            f"Use {below:g} or {below + interval:g}, or another step."
        )
    return round(count)


def _require_counts(start: Population, birth_size: float) -> None:
    if is_traced(start.counts):
        return
    counts = np.asarray(start.counts)
    if not birth_size and counts.min() >= 0 and counts.max() < math.inf:
        return
    for *place, row, cell in np.argwhere(~(np.isfinite(counts) & (counts >= 0))):
        raise InputError(
            f"The starting population is {counts[*place, row, cell]:g} at age {start.age[cell]:g} "
            f"({start.sexes[row]}). A count is a number of zero or more."
        )
    too_small = size.too_small(len(start.age), start.width, birth_size)
    for row, cell in np.argwhere((counts > 0) & too_small):
        raise InputError(
            f"The starting population is {counts[row, cell]:g} at size {start.age[cell]:g} "
            f"({start.sexes[row]}), which is below the birth size, {birth_size:g}."
        )
