"""Meeting a total of net migration, while a population keeps its own arrivals and departures."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import ROUNDING
from jaxpop.rates.law import as_floats
from jaxpop.rates.migration.schedules import RogersCastro
from jaxpop.rates.model import Model
from jaxpop.rates.mortality.classic import typical_hazard
from jaxpop.solvers.grid import Cohorts, Grid
from jaxpop.solvers.solution import Flows

Scheme = Callable[[Model, Grid, Cohorts, Array], tuple[Cohorts, Flows]]
MOVES = ("migration", "migration_rate", "immigration", "emigration")
"""The fields of `Model` that move people."""


class Band(NamedTuple):
    """Some ages of one sex, or of all if that is None."""

    age: float
    age_end: float
    sex: str | None


class Steered(Model):
    """A model whose net migration in each of `bands` is what the laws in `target` would give.

    Its own laws move people as ever, and migrants of the usual ages make up the difference.
    """

    target: tuple[Any, ...] = ()
    bands: tuple[Band, ...] = eqx.field(static=True, default=())

    @classmethod
    def of(cls, own: Model, target: Model, bands: tuple[Band, ...]) -> "Steered":
        rates = {field.name: getattr(own, field.name) for field in fields(Model)}
        return cls(**rates, target=tuple(getattr(target, name) for name in MOVES), bands=bands)

    def pair(self) -> tuple[Model, Model]:
        """The model under its own laws of migration, and under those of its target."""
        own = Model(**{field.name: getattr(self, field.name) for field in fields(Model)})
        return own, replace(own, **dict(zip(MOVES, self.target, strict=True)))


def steered(
    scheme: Scheme, model: Model, grid: Grid, people: Cohorts, time: Array
) -> tuple[Cohorts, Flows]:
    """One step of `scheme`. Half of any difference moves before it, and the rest after."""
    if not isinstance(model, Steered):
        return scheme(model, grid, people, time)
    (own, target), parts = model.pair(), _parts(model.bands, grid)
    asked = scheme(target, grid, people, time)[1]

    def lacking(net: Cohorts) -> Float[Array, " part"]:
        return jnp.tensordot(parts, asked.net_migration - asked.shortfall - net, 2)

    early = _shared(
        lacking(scheme(own, grid, people, time)[1].net_migration) / 2, parts, grid, people
    )
    people, flows = scheme(own, grid, people + early, time)
    late = _shared(lacking(flows.net_migration + early), parts, grid, people)
    return people + late, flows._replace(net_migration=flows.net_migration + early + late)


@cache
def usual_migrants(grid: Grid) -> tuple[Float[np.ndarray, " cell"], Float[np.ndarray, " cell"]]:
    """The standard rates of Rogers and Castro (1981), and the migrants that they give.

    Those are of a stationary population under typical mortality, so few of them are very old.
    """
    with jax.ensure_compile_time_eval():
        rates = np.asarray(RogersCastro(as_floats(1.0))(grid.ages(), 0.0))
    hazard = typical_hazard(grid.ages()) * grid.spans
    return rates, rates * grid.spans * np.exp(hazard / 2 - np.cumsum(hazard))


def _parts(bands: tuple[Band, ...], grid: Grid) -> Float[np.ndarray, "part sex cell"]:
    """The cells that lie in the same bands. Where no two bands overlap, those are the bands."""
    lower = np.arange(grid.cells) * grid.width
    inside = [
        np.outer(
            [band.sex in (None, sex) for sex in grid.sexes],
            (lower + grid.spans > band.age + ROUNDING) & (lower < band.age_end - ROUNDING),
        )
        for band in bands
    ]
    kinds, kind = np.unique(np.reshape(inside, (len(bands), -1)), axis=1, return_inverse=True)
    parts = [kind.ravel() == at for at in np.flatnonzero(kinds.any(axis=0))]
    return np.reshape(parts, (len(parts), len(grid.sexes), -1)).astype(float)


def _shared(net: Float[Array, " part"], parts: np.ndarray, grid: Grid, people: Cohorts) -> Cohorts:
    """Arrivals have the usual ages. Those who leave are of the people here, at the usual rates."""
    rates, migrants = usual_migrants(grid)
    leavers, arrivals = people * rates[None, :], migrants[None, None, :]
    weights = parts * jnp.where((net < 0)[:, None, None], leavers[None], arrivals)
    sums = weights.sum(axis=(1, 2))
    return jnp.maximum(jnp.tensordot(net / jnp.where(sums > 0, sums, 1), weights, 1), -people)
