"""The death rates of the fitted years and of each future, with no population run through them."""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import ROUNDING
from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.fitting.key_figures import QUARTERS
from jaxpop.forecasting.paths import WIDTH, Imposed, each_draw
from jaxpop.forecasting.result import Part
from jaxpop.processes.random.innovations import Innovations
from jaxpop.processes.state import ForecastState
from jaxpop.rates.law import evaluate
from jaxpop.rates.model import Model
from jaxpop.rates.places import localised


def each_hazard(
    state: ForecastState,
    imposed: Imposed,
    part: Part | None,
    past: np.ndarray,
    draws: int,
    seed: int,
) -> Iterator[Float[np.ndarray, "path year sex cell"]]:
    """The central rates and then the draws', in chunks. The years from the dates `past` lead."""
    # Its name is left out, so that all places share their compiled code.
    shared = state, imposed, part and part._replace(name="", general=None, members=()), past
    yield np.asarray(jit_with_options(_hazards, RUN_ONCE)(None, *shared))[None]
    yield from each_draw(_hazards, *shared, draws=draws, seed=seed, width=WIDTH)


def _hazards(
    innovations: Innovations | None,
    state: ForecastState,
    imposed: Imposed,
    part: Part | None,
    past: Array,
) -> Float[Array, "year sex cell"]:
    """Those of one draw, or with no `innovations` the central ones."""

    def of(model: Model, dates: Array) -> Array:
        grid = state.grid
        return jax.vmap(partial(evaluate, model.mortality, grid.sexes, grid.ages()))(dates)

    fitted = state.fitted if innovations is None else state.drawn_fit(innovations)
    imposed = imposed._replace(fixed=None) if innovations is None else imposed
    future = imposed.rates(
        state.central(fitted) if innovations is None else state.draw(innovations)
    )
    quarters = jax.vmap(partial(of, fitted))(past[:, None] + QUARTERS[None, :])
    before = jnp.exp(jnp.log(quarters).mean(axis=1))
    # Just short of the middle, as for the indicators.
    ahead = state.time + np.arange(float(state.years)) + 0.5 - ROUNDING
    if part is None:
        return jnp.concatenate([before, of(future, ahead)])
    classes = []
    for local, factors, number in zip(part.local, part.factors, part.numbers, strict=True):
        own = Model(mortality=localised(future.mortality, factors, 0.0), fertility=0.0)
        own = own if imposed.adjustments is None else imposed.adjustments(own, number)
        own = Imposed(start=imposed.start, scenario=local).rates(own)
        own = own if imposed.fixed is None else imposed.fixed(own, number)
        classes.append(jnp.concatenate([before * factors[None, :, None], of(own, ahead)]))
    people = part.people[
        :, np.clip(np.arange(-len(past), state.years), 0, part.people.shape[1] - 1)
    ]
    return jnp.average(jnp.stack(classes), 0, people)
