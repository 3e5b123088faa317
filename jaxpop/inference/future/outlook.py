"""Everything that a forecast takes from a fit, as one pytree."""

import math
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxpop.inference.result import Fit
from jaxpop.inference.setup import Unknowns, _regrid
from jaxpop.rates.model import Model
from jaxpop.rates.parameters import Packing
from jaxpop.solvers.grid import Cohorts, Grid
from jaxpop.solvers.population import Population


class Outlook(eqx.Module):
    """The start, the central rates and their uncertainty, for `years` years from `time`."""

    model: Model
    start: Population
    people: Cohorts
    time: Array
    unknowns: Unknowns
    packing: Packing
    root: Float[Array, "parameter parameter"]
    person: Array
    turnover: Cohorts
    grid: Grid = eqx.field(static=True)
    years: int = eqx.field(static=True)

    @classmethod
    def of(cls, result: Fit, years: int) -> "Outlook":
        setup, start = result._setup, result.latest
        step = 1 / math.ceil(1 / setup.grid.step - 1e-9)
        if result.model.growth is None:
            start = _regrid(start, step * result.model.ageing_speed, extend=True)
        values, vectors = np.linalg.eigh(result._covariance)
        return cls(
            model=result.model,
            start=start,
            people=start.counts,
            time=jnp.asarray(start.time, float),
            unknowns=setup.unknowns,
            packing=result._problem.packing,
            root=jnp.asarray(vectors * np.sqrt(np.maximum(values, 0))),
            person=jnp.ones(()),
            turnover=jnp.asarray(np.full(start.counts.shape, 0.01)),
            grid=Grid(start.sexes, start.counts.shape[1], start.width, step),
            years=years,
        )

    def draw(self, key: PRNGKeyArray) -> tuple[Model, Cohorts]:
        """The rates and the starting population of one random future."""
        vector = self.packing.pack(self.unknowns) + self.root @ jax.random.normal(
            key, self.root.shape[1:]
        )
        return self.packing.unpack(vector, self.unknowns).model, self.people
