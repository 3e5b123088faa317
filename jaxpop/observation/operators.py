"""The observation operator: from the solver's cells and steps to the data's groups and dates."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpop._numerics import ROUNDING
from jaxpop.errors import InputError
from jaxpop.observation.periods import Parts, part_edges
from jaxpop.observation.rows import Rows
from jaxpop.rates.law import as_floats
from jaxpop.rates.migration.schedules import Scaled, as_recorded, has_delta
from jaxpop.rates.model import Model
from jaxpop.solvers.characteristics import migrants
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.renewal import share_of_births
from jaxpop.solvers.solution import Solution


class Grouping(eqx.Module):
    """A matrix of weights along one axis, of which the first rows may just copy their cells.

    Single years of age and yearly dates are such rows, and copying them is far cheaper.
    """

    copied: int = eqx.field(static=True)
    rest: Float[Array, "group cell"]

    @classmethod
    def of(cls, weights: Float[np.ndarray, "group cell"]) -> "Grouping":
        differs = weights != np.eye(*weights.shape)
        side = min(weights.shape)
        plain = ~differs.any(axis=1)[:side] & ~differs.any(axis=0)[:side]
        copied = side if plain.all() else int(plain.argmin())
        return cls(copied, as_floats(weights[copied:, copied:]))

    def __call__(self, values: Array, axis: int) -> Array:
        first, others = jnp.split(values, [self.copied], axis)
        if not len(self.rest):
            return first
        others = jnp.moveaxis(jnp.tensordot(others, self.rest, (axis, 1)), -1, axis)
        return jnp.concatenate([first, others], axis)


class Operator(eqx.Module):
    """A linear map from values by (time, sex, cell) to the rows of a table.

    A population between two steps is interpolated, and people are spread evenly over their cell.
    Where the periods of a flow cut the steps, its values are those of the `parts`. `row` picks the
    groups that were counted, unless all were.
    """

    in_time: Grouping
    in_sex: Grouping
    in_age: Grouping
    row: Int[Array, " row"] | None
    parts: Parts | None

    def __call__(
        self,
        values: Float[Array, "time sex cell"],
        factors: Float[Array, "period sex cell"] | None = None,
    ) -> Float[Array, " row"]:
        """With `factors`, each cell is miscounted by its own before it is grouped."""
        if factors is None:
            grouped = self.in_time(self.in_sex(self.in_age(values, 2), 1), 0).ravel()
        else:
            grouped = self.in_sex(self.in_age(self.in_time(values, 0) * factors, 2), 1).ravel()
        return grouped if self.row is None else grouped[self.row]

    @classmethod
    def of(cls, rows: Rows, grid: Grid, start: float, steps: int) -> "Operator":
        periods, period = _distinct(rows.year, rows.year_end)
        groups, group = _distinct(rows.age, rows.age_end)
        labels, label = np.unique(rows.sex, return_inverse=True)
        shape = len(periods), len(labels), len(groups)
        row = np.ravel_multi_index((period, label, group), shape)
        in_time, ends = time_weights(periods, grid, start, steps), (periods - start) / grid.step
        edges = part_edges(ends, steps) if np.diff(periods).any() else None
        if edges is not None:
            middles = (edges[:-1] + edges[1:]) / 2
            in_time = 1.0 * ((ends[:, :1] < middles) & (middles < ends[:, 1:]))
        return cls(
            Grouping.of(in_time),
            Grouping.of(sex_weights(labels, grid.sexes)),
            Grouping.of(age_weights(groups, grid)),
            None if np.array_equal(row, np.arange(np.prod(shape))) else jax.device_put(row),
            None if edges is None else Parts.of(edges, steps),
        )


def time_weights(
    periods: Float[np.ndarray, "period 2"], grid: Grid, start: float, steps: int
) -> Float[np.ndarray, "period time"]:
    """The share of each step that lies in each period; or, for dates, of each step's ends."""
    periods = (periods - start) / grid.step
    if (periods[:, 0] == periods[:, 1]).all():
        return np.maximum(1 - np.abs(periods[:, :1] - np.arange(steps + 1)), 0)
    return _overlap(periods, steps)


def sex_weights(labels: np.ndarray, sexes: tuple[str, ...]) -> Float[np.ndarray, "label sex"]:
    return 1.0 * ((labels[:, None] == np.array(sexes)) | (labels[:, None] == "total"))


def age_weights(
    groups: Float[np.ndarray, "group 2"], grid: Grid
) -> Float[np.ndarray, "group cell"]:
    """The share of each cell that belongs to each group `[age, age_end)`."""
    open_age = (grid.cells - 1) * grid.width
    if (oldest := groups[np.isfinite(groups)].max()) > open_age + ROUNDING:
        raise InputError(
            f"The data tell ages apart up to {oldest:g}, but the starting population's last "
            f"cell is {open_age:g}+. Give it more cells."
        )
    closed = _overlap(groups / grid.width, grid.cells - 1)
    return np.column_stack([closed, np.isinf(groups[:, 1])])


def observable(source: str, model: Model, solution: Solution) -> Float[Array, "time sex cell"]:
    """What the counts of `source` measure. Under fertility, births always have two sexes."""
    if source == "births":
        if model.fertility is None:
            return solution.births[:, :, None] * np.eye(1, len(solution.age))[None]
        shares = jnp.stack([share_of_births(model, sex) for sex in ("female", "male")])
        return shares[None, :, None] * solution.births_by_mother[:, None, :]
    law = {"immigration": model.immigration, "net_migration": model.migration}.get(source)
    flow = getattr(solution, source)
    if not has_delta(law):
        return flow
    others = model.immigration, model.emigration, model.migration_rate
    is_alone = source == "immigration" or all(other is None for other in others)
    if model.growth is not None and is_alone and isinstance(law, Scaled):
        # Sizes move across the cells, where `_moved` is only a second-order approximation.
        return flow / law.factor
    real, recorded = (_moved(one, model, solution) for one in (law, as_recorded(law)))
    if source == "immigration":
        return flow + recorded - real
    # Where a cohort ran out, the same share of the recorded emigrants is missing.
    short = (solution.shortfall > 0) & (real < 0)
    missing = jnp.where(short, solution.shortfall / jnp.where(short, -real, 1.0), 0.0)
    return flow + (recorded - real) * (1 - jnp.minimum(missing, 1.0))


def _moved(law: Any, model: Model, solution: Solution) -> Float[Array, "time sex cell"]:
    """The people that one law of counts moves in each step of `solution`."""
    step: Any = solution.time[1] - solution.time[0]
    grid = Grid(solution.sexes, len(solution.age), solution.width, step)
    totals = jnp.stack([solution.total[:-1], solution.total[1:]], axis=1)
    people = jax.vmap(lambda *when: migrants(law, grid, *when))(solution.time[:-1], totals)
    born_into = np.clip(solution.age + solution.width - model.birth_size, 0, solution.width)
    return people * (born_into / solution.width)[None, None, :]


def _distinct(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct intervals, and the index of each row among them."""
    lowers, at_lower = np.unique(lower, return_inverse=True)
    uppers, at_upper = np.unique(upper, return_inverse=True)
    pairs, index = np.unique(at_lower * len(uppers) + at_upper, return_inverse=True)
    return np.stack([lowers[pairs // len(uppers)], uppers[pairs % len(uppers)]], axis=1), index


def _overlap(intervals: np.ndarray, count: int) -> np.ndarray:
    """How much of each of the unit intervals from 0 to `count` lies in each of `intervals`."""
    below = np.clip(np.round(intervals, 9)[:, :, None] - np.arange(count), 0, 1)
    return below[:, 1] - below[:, 0]
