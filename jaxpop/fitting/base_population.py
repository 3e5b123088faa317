"""The population that a fit starts from, with the detail that its first counts leave open."""

from collections.abc import Mapping
from typing import Annotated

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxpop.rates.law import Floats, Penalty, given, real
from jaxpop.solvers.grid import Cohorts

# First guesses, in logs: how far a cell is from the smooth curve, and from its neighbour's shift.
_SIZE, _SLOPE = 0.3, 0.03


class BasePopulation(eqx.Module):
    """The first population: `counts`, times `exp(shift)` in the `cells` that a fit estimates.

    If `firm`, it may not become rough, as it would by taking errors of age for real cohorts.
    """

    counts: Cohorts = given()
    shift: Annotated[Floats, "estimated"] = real()
    cells: tuple[int, ...] = eqx.field(static=True, default=())
    smooth: bool = eqx.field(static=True, default=True)
    firm: bool = eqx.field(static=True, default=False)

    @property
    def people(self) -> Cohorts:
        if not self.cells:
            return self.counts
        shift = jnp.zeros(self.counts.size).at[np.array(self.cells)].set(self.shift)
        return self.counts * jnp.exp(shift.reshape(self.counts.shape))

    def penalties(self) -> Mapping[str, Penalty]:
        if not self.cells:
            return {}
        if not self.smooth:
            return {"size": Penalty(self.shift, 3.0, adaptive=False)}
        neighbours = np.flatnonzero(np.diff(self.cells) == 1)
        # Small cohorts differ from their neighbours by Poisson noise as well.
        counts = self.counts.ravel()[np.array(self.cells)]
        chance = (self.counts.max() > 1) / (counts + 2)
        widening = jnp.sqrt(1 + (chance[1:] + chance[:-1]) / _SLOPE**2)
        return {
            "size": Penalty(self.shift, _SIZE, adaptive=False),
            "slope": Penalty((jnp.diff(self.shift) / widening)[neighbours], _SLOPE, not self.firm),
        }
