"""Multistate life tables: the years that are expected in each state."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop.errors import InputError
from jaxpop.rates.law import BySex, depends_on_density, evaluate
from jaxpop.rates.model import Model
from jaxpop.rates.parameters import require_set
from jaxpop.rates.states import Interaction, each_route
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.schedules import closed_cells, parts_of
from jaxpop.solvers.states import (
    generator,
    in_state,
    product,
    rates_by_route,
    require_states,
    states_named,
    years_spent,
)

if TYPE_CHECKING:
    import pandas as pd


def multistate_life_table(
    model: Model, time: float = 0.0, *, born: str | None = None, open_age: float = 110.0
) -> "pd.DataFrame":
    """The years left in each state at each exact age, under the rates of one date.

    The columns are `sex, age, state, lx`, and `ex_NAME` for each state, which add up to `ex`.
    `state` is that at this age, and `lx` the share of newborns who are then in it. The rows of the
    state "all" are of all survivors, so their `ex_well` is healthy life expectancy.

    Args:
        model: its mortality and transitions are used.
        time: the date, in decimal years.
        born: the state of the newborns; by default the first that the transitions name.
        open_age: the rates of this age hold from then on.
    """
    from jaxpop._frames import multistate_frame

    states, laws = states_named(model), (model.mortality, model.transitions)
    if not states or model.mortality is None or (born := born or states[0]) not in states:
        raise InputError(f"It needs a model with mortality and states, and born among {states}.")
    routes = (law for *_, law in each_route(model.transitions))
    if depends_on_density(laws) or any(isinstance(law, Interaction) for law in routes):
        raise InputError("A rate reads the population, so the model has no life table of its own.")
    require_states(model, states)
    require_set(laws)
    nodes = jax.tree.leaves(laws, is_leaf=lambda node: isinstance(node, BySex))
    sexes = ("female", "male") if any(isinstance(x, BySex) for x in nodes) else ("total",)
    parts = parts_of(1.0)
    grid = Grid(sexes, closed_cells(open_age, 1.0) * parts + 1, 1 / parts, 1 / parts)
    alive, left = (np.asarray(x)[::parts] for x in _expected(model, states, grid, time, born))
    if not np.isfinite(left).all():
        raise InputError(
            f"Some people never die after age {open_age:g}, so their years are endless."
        )

    survivors = alive.sum(axis=-1, keepdims=True)
    mixed = np.einsum("asi,asij->asj", alive / np.where(survivors > 0, survivors, np.nan), left)
    left, alive = (
        np.concatenate(x, axis=2) for x in ([mixed[:, :, None], left], [survivors, alive])
    )
    return multistate_frame(sexes, states, alive.swapaxes(0, 1), left.swapaxes(0, 1))


def _expected(
    model: Model, states: tuple[str, ...], grid: Grid, time: float, born: str
) -> tuple[Array, Array]:
    """By cell and sex: the survivors in each state, and their years left in each."""
    where, nothing = (grid.sexes, grid.ages(), time), jnp.zeros((len(grid.sexes), grid.cells))
    laws = (in_state(model, state).mortality for state in states)
    dying = jnp.stack([nothing if law is None else evaluate(law, *where) for law in laws])
    rates = rates_by_route(model.transitions, states, *where, 0.0)
    whole, spent = generator(rates, dying), years_spent(rates, grid.width, dying)
    chances = np.eye(len(states))[:, :, None, None] + product(spent, whole)
    whole, spent, chances = (jnp.transpose(x, (3, 2, 0, 1)) for x in (whole, spent, chances))

    def older(alive: Array, chance: Array) -> tuple[Array, Array]:
        return jnp.einsum("si,sij->sj", alive, chance), alive

    def younger(left: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        return (left := cell[0] + cell[1] @ left), left

    first = jnp.zeros((len(grid.sexes), len(states))).at[:, states.index(born)].set(1.0)
    last = jnp.linalg.inv(-whole[-1])
    left = jax.lax.scan(younger, last, (spent[:-1], chances[:-1]), reverse=True)[1]
    return jax.lax.scan(older, first, chances)[1], jnp.concatenate([left, last[None]])
