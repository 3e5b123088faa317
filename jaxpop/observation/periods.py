"""Flows that are counted over other periods than the solver's steps.

Counts of 1 July make steps from July to June, and deaths are counted by calendar year. Were each
step's deaths spread evenly, a year's count would be a moving average of three years' rates, and
fitting it would turn noise into a sawtooth. So a step is cut where a period ends, and each part has
the rates and the people of its own middle.
"""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpop.observation.rows import SAME_DATE, Rows
from jaxpop.rates.migration.schedules import as_recorded
from jaxpop.rates.model import Model
from jaxpop.solvers.characteristics import CENTROID_TIMES
from jaxpop.solvers.grid import Grid, rates_at
from jaxpop.solvers.renewal import fertility_of, share_of_births
from jaxpop.solvers.solution import Solution

_SAME_DAY = 0.01


class Parts(eqx.Module):
    """The parts into which periods cut the steps. One beyond the ends belongs to the nearest step.

    Attributes:
        step: the step of each part.
        middle: where its middle lies, in steps from the start of that step.
        length: in steps.
    """

    step: Int[Array, " part"]
    middle: Float[Array, " part"]
    length: Float[Array, " part"]

    @classmethod
    def of(cls, edges: Float[np.ndarray, " part+1"], steps: int) -> "Parts":
        middle = (edges[:-1] + edges[1:]) / 2
        step = np.clip(np.floor(middle), 0, steps - 1).astype(int)
        return cls(*map(jnp.asarray, (step, middle - step, np.diff(edges))))

    def __call__(
        self,
        events: Float[Array, "step sex cell"],
        source: str,
        model: Model,
        solution: Solution,
        grid: Grid,
    ) -> Float[Array, "part sex cell"]:
        """A part's share of its step's events, plus what its own rates and people add to that."""
        people, start = solution.population, solution.time[:-1]
        before, after = people[self.step], people[self.step + 1]
        within = jnp.maximum(before + self.middle[:, None, None] * (after - before), 0)
        own = _intensity(source, model, grid, start[self.step] + self.middle * grid.step, within)
        mean = (people[:-1] + people[1:]) / 2
        early, late = (
            _intensity(source, model, grid, start + share * grid.step, mean)
            for share in CENTROID_TIMES.ravel()
        )
        surplus = grid.step * (own - (early + late)[self.step] / 2)
        return self.length[:, None, None] * (events[self.step] + surplus)


def part_edges(periods: Float[np.ndarray, "period 2"], steps: int) -> np.ndarray | None:
    """The ends of the steps and of `periods`, in steps; or None if no period cuts a step."""
    if np.abs(periods - periods.round()).max() < SAME_DATE:
        return None
    return np.union1d(periods.round(9), np.arange(steps + 1.0))


def year_begins(rows: Rows) -> float:
    """The fraction of a calendar year at which the last period, or the last count, begins."""
    return round(float(rows.year.max() + SAME_DATE) % 1 - SAME_DATE, 9) + 0.0


def straddles(flow: Rows, population: Rows) -> bool:
    """Whether the periods of `flow` begin on another day than that of the counts."""
    return _SAME_DAY < abs(year_begins(flow) - year_begins(population)) < 1 - _SAME_DAY


def _intensity(
    source: str, model: Model, grid: Grid, time: Array, people: Float[Array, "time sex cell"]
) -> Float[Array, "time sex cell"]:
    """The events a year that `source` would count, at these moments."""
    people = people.swapaxes(0, 1)
    where = grid.ages()[None, :], time[:, None], people.sum(axis=(0, 2))[:, None]
    if source == "births":
        if model.fertility is None:
            return jnp.zeros((len(time), 1, 1))
        born = (jnp.asarray(fertility_of(model, grid.sexes, *where)) * people).sum(axis=0)
        shares = jnp.stack([share_of_births(model, sex) for sex in ("female", "male")])
        return shares[None, :, None] * born[:, None, :]
    recorded = "migration" if source == "net_migration" else "immigration"
    model = replace(model, **{recorded: as_recorded(getattr(model, recorded))})
    rates = rates_at(model, grid, *where)
    terms = {
        "deaths": [(rates.hazard, people)],
        "immigration": [(rates.immigration, 1.0)],
        "emigration": [(rates.emigration, people)],
        "net_migration": [
            (rates.migration, 1.0),
            (rates.immigration, 1.0),
            (rates.migration_rate, people),
            (rates.emigration, -people),
        ],
    }
    events = sum(rate * exposed for rate, exposed in terms[source] if rate is not None)
    return jnp.asarray(events).swapaxes(0, 1)
