"""The size-structured model of Sinko and Streifer (1967), along its characteristics.

`u_t + (g·u)_x = −(μ + ε − ν)·u + m`, where `g·u` at the birth size is the births.

A cohort is the people between two characteristics, which move by `dx/dt = g(x, t)`. Nobody
crosses one, so a cohort lives as it does in the age-structured step, and each step adds a cohort
of newborns. Cohorts are shared out over the fixed cells only to be reported. That never feeds
back, so there is no numerical diffusion.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import NEGLIGIBLE
from jaxpop.errors import InputError
from jaxpop.rates.law import depends_on_density, evaluate
from jaxpop.rates.model import Model
from jaxpop.solvers.characteristics import add_newborns, give_birth, grow_older, live
from jaxpop.solvers.grid import Cohorts, Grid, Rates, rates_at
from jaxpop.solvers.renewal import fertility_of, given_births, newborn_shares
from jaxpop.solvers.solution import Flows

Edges: TypeAlias = Float[Array, "sex cohort"]

# A cohort narrower than this share of a cell is a point: its density would be rounding error.
_POINT = 1e-9
# Growth is sampled just inside a step, whose ends can be the edges of a table's periods.
_INSIDE = 1e-9


class Moving(NamedTuple):
    """Cohorts and the size at which each starts. The last is the open cell, which stays put."""

    people: Float[Array, "sex cohort"]
    edges: Edges


def too_small(cells: int, width: float, birth_size: float) -> np.ndarray:
    """Which cells are closed and wholly below the birth size, so that nobody is in them."""
    return np.append(np.arange(1, cells) * width <= birth_size * (1 + NEGLIGIBLE), False)


def release(model: Model, grid: Grid, people: Cohorts, steps: int) -> Moving:
    """Make each cell a cohort, and add empty ones at the top to make room for `steps` more."""
    if not model.birth_size < _top(grid):
        raise InputError(
            f"birth_size must be below the open cell, {_top(grid):g}+; got {model.birth_size:g}."
        )
    spare = jnp.zeros((len(people), steps + 1))
    people = jnp.concatenate([people[:, :-1], spare, people[:, -1:]], axis=1)
    edges = np.clip(np.arange(people.shape[1]) * grid.width, model.birth_size, _top(grid))
    return Moving(people, jnp.broadcast_to(edges, people.shape))


def count(grid: Grid, cohorts: Moving) -> Cohorts:
    """The people in each fixed cell."""
    people = _to_cells(grid, cohorts.people[None], cohorts.edges)[0]
    return jnp.where(people < 0, 0.0, people)


def step(model: Model, grid: Grid, cohorts: Moving, time: Array) -> tuple[Moving, Flows]:
    """Move `cohorts` from `time` one step on."""
    total, change = cohorts.people.sum(), 0.0
    if depends_on_density(model):
        trial, _ = _step(model, grid, cohorts, time, lambda _: total)
        change = trial.people.sum() - total
    return _step(model, grid, cohorts, time, lambda part: total + part * change)


def _step(
    model: Model, grid: Grid, cohorts: Moving, time: Array, total: Callable[[float], Array]
) -> tuple[Moving, Flows]:
    people, old = cohorts
    grown = _grow(model, grid, old, time, total)
    top, half = jnp.full((len(old), 1), _top(grid)), grid.step / 2
    smallest = jnp.full_like(top, model.birth_size)
    new = jnp.concatenate([smallest, jnp.minimum(grown[:, :-2], top), top], axis=1)

    def triangle(edges: Edges, apex: Edges, part: float) -> tuple[Rates, Array | None]:
        """The rates at the centroids of the triangles that have their bases between `edges`."""
        closed = (edges[:, :-1] + edges[:, 1:] + apex[:, :-1]) / 3
        sizes = jnp.concatenate([closed, top + 0.5], axis=1)
        spans = jnp.diff(edges, axis=1, append=top + 1)
        return _rates(model, grid, sizes, spans, time + part * grid.step, total(part))

    before, early_fertility = triangle(old, jnp.minimum(grown, top), 1 / 3)
    after, late_fertility = triangle(new, old, 2 / 3)

    people, early = live(people, before, half)
    people = grow_older(_outgrow(grid, people, grown))

    if early_fertility is None or late_fertility is None:
        births = given_births(model, grid.sexes, time, time + grid.step)
        first = second = jnp.zeros(people.shape[1])
    else:
        shares = newborn_shares(model, grid.sexes)
        first = (early_fertility * early.exposure).sum(axis=0)
        second = give_birth(people, after, half, late_fertility, shares, first.sum())
        births = (first.sum() + second.sum()) * shares

    people, late = live(add_newborns(people, births), after, half)
    # All events of both triangles are shared out in one call, which is quicker to compile.
    by_cohort = [
        jnp.stack([jnp.broadcast_to(born, people.shape), *events[1:]])
        for born, events in ((first, early), (second, late))
    ]
    by_cell = jax.vmap(partial(_to_cells, grid))(jnp.stack(by_cohort), jnp.stack([old, new]))
    by_mother, *events = by_cell.sum(axis=0)
    return Moving(people, new), Flows(births, by_mother[0], *events)


def _grow(
    model: Model, grid: Grid, edges: Edges, time: Array, total: Callable[[float], Array]
) -> Edges:
    """Where the characteristics through `edges` are a step later, by classical Runge–Kutta."""

    def gain(size: Edges, part: float) -> Edges:
        size = jnp.clip(size, model.birth_size, _top(grid))
        speed = evaluate(model.growth, grid.sexes, size, time + part * grid.step, total(part))
        return _own_rows(speed) * grid.step

    first = gain(edges, _INSIDE)
    second = gain(edges + first / 2, 0.5)
    third = gain(edges + second / 2, 0.5)
    fourth = gain(edges + third, 1 - _INSIDE)
    grown = edges + (first + 2 * (second + third) + fourth) / 6
    # True characteristics never cross, but those of a long step over a jump in growth can.
    return jnp.sort(jnp.maximum(grown, model.birth_size), axis=1)


def _rates(
    model: Model, grid: Grid, sizes: Edges, spans: Edges, time: Array, total: Array
) -> tuple[Rates, Array | None]:
    """The rates and the fertility at `sizes`, for cohorts that take migrants from `spans`."""
    unit_cells = grid._replace(cells=sizes.shape[1], width=1.0)
    rates = jax.tree.map(_own_rows, rates_at(model, unit_cells, sizes, time, total))  # pyright: ignore[reportArgumentType]
    migration, immigration = jax.tree.map(
        lambda density: density * spans, (rates.migration, rates.immigration)
    )
    fertility = jax.tree.map(_own_rows, fertility_of(model, grid.sexes, sizes, time, total))
    return rates._replace(migration=migration, immigration=immigration), fertility


def _outgrow(grid: Grid, people: Array, edges: Edges) -> Array:
    """Move those who have grown past the last closed cell into the open one."""
    closed, widths = people[:, :-1], jnp.diff(edges, axis=1)
    part = _part_below(grid, _top(grid) - edges[:, :-1], widths)
    inside = _people_below(closed, _tilt(grid, closed[None], widths)[0], part)
    oldest = people[:, -1:] + (closed - inside).sum(axis=1, keepdims=True)
    return jnp.concatenate([inside, oldest], axis=1)


def _to_cells(
    grid: Grid, counts: Float[Array, "kind sex cohort"], edges: Edges
) -> Float[Array, "kind sex age"]:
    """Share `counts` out over the fixed cells, with a linear density in each cohort."""
    closed, widths = counts[..., :-1], jnp.diff(edges, axis=1)
    bounds = jnp.asarray(np.arange(1, grid.cells - 1) * grid.width)
    cohort = jax.vmap(lambda row: jnp.searchsorted(row[1:-1], bounds))(edges)

    def at_bounds(values: Array) -> Array:
        index = jnp.expand_dims(cohort, tuple(range(values.ndim - 2)))
        return jnp.take_along_axis(values, index, axis=-1)

    part = _part_below(grid, bounds[None] - at_bounds(edges), at_bounds(widths))
    running = jnp.cumulative_sum(closed, axis=-1, include_initial=True)
    within = _people_below(at_bounds(closed), at_bounds(_tilt(grid, closed, widths)), part[None])
    smaller = at_bounds(running) + within
    cells = jnp.diff(smaller, axis=-1, prepend=0.0, append=running[..., -1:])
    return jnp.concatenate([cells, counts[..., -1:]], axis=-1)


def _tilt(grid: Grid, counts: Float[Array, "kind sex cohort"], widths: Array) -> Array:
    """The slope of the density in each cohort, times the square of its width."""
    wide = widths > _POINT * grid.width
    density = counts / jnp.where(wide, widths, 1.0)[None]
    paired = wide[:, :-1] & wide[:, 1:]
    rises = jnp.where(paired[None], jnp.diff(density, axis=-1), 0.0)
    gaps = jnp.where(paired, (widths[:, :-1] + widths[:, 1:]) / 2, 0.0)

    def both_sides(values: Array) -> Array:
        padded = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, 1)])
        return padded[..., :-1] + padded[..., 1:]

    run = both_sides(gaps)
    tilt = both_sides(rises) * (widths**2 / jnp.where(run > 0, run, 1.0))[None]
    # A steeper slope would change the sign of the density at one end of the cohort.
    return jnp.clip(tilt, -2 * jnp.abs(counts), 2 * jnp.abs(counts))


def _part_below(grid: Grid, distance: Array, widths: Array) -> Array:
    """The share of each cohort's width that is within `distance` of its lower edge."""
    wide = widths > _POINT * grid.width
    part = jnp.clip(distance / jnp.where(wide, widths, 1.0), 0.0, 1.0)
    return jnp.where(wide, part, jnp.where(distance > 0, 1.0, 0.0))


def _people_below(counts: Array, tilt: Array, part: Array) -> Array:
    return part * (counts + tilt * (part - 1) / 2)


def _own_rows(values: Float[Array, "sex sex cohort"]) -> Float[Array, "sex cohort"]:
    """Each sex's rates at its own sizes."""
    return jnp.stack([values[row, row] for row in range(len(values))])


def _top(grid: Grid) -> float:
    return (grid.cells - 1) * grid.width
