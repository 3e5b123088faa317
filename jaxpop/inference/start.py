"""The population that a solution starts from, made from counts in any groups."""

import math
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from typing import Annotated

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxpop.errors import InputError
from jaxpop.inference.observe import age_weights, sex_weights
from jaxpop.inference.rows import Rows
from jaxpop.rates.law import Floats, Penalty, given, real
from jaxpop.rates.mortality.classic import typical_hazard
from jaxpop.solvers.grid import Cohorts, Grid

_HUMAN_FROM, _HUMAN_OPEN_AGE = 50, 100
_MOST_CELLS = 20_000
_NEGLIGIBLE = 1e-3


class Start(eqx.Module):
    """The first population: `counts`, times `exp(shift)` in the `cells` that a fit estimates."""

    counts: Cohorts = given()
    shift: Annotated[Floats, "estimated"] = real()
    cells: tuple[int, ...] = eqx.field(static=True, default=())
    smooth: bool = eqx.field(static=True, default=True)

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
        counts = self.counts.ravel()[np.array(self.cells)]
        chance = (self.counts.max() > 1) / (counts + 2)
        widening = jnp.sqrt(1 + (chance[1:] + chance[:-1]) / 0.03**2)
        return {
            "size": Penalty(self.shift, 0.3, adaptive=False),
            "slope": Penalty((jnp.diff(self.shift) / widening)[neighbours], 0.03),
        }


def is_human(grid: Grid) -> bool:
    return (grid.cells - 1) * grid.width >= _HUMAN_FROM


def data_grid(
    population: Rows, others: Iterable[Rows], sexes: tuple[str, ...], *, human: bool | None = None
) -> Grid:
    """Cells fine enough for the population's groups, and old enough for those of every table.

    The rates of an open cell do not rise with age, which is too crude for 65+ or 85+. So a table
    that reaches human ages gets cells up to 100 at least, unless `human` says otherwise.
    """
    width = min(1.0, round(float((population.age_end - population.age).min()), 12))
    edges = np.concatenate([part for rows in (population, *others) for part in rows[3:5]])
    oldest = edges[np.isfinite(edges)].max()
    if (oldest >= _HUMAN_FROM if human is None else human) or oldest == 0:
        oldest = max(oldest, _HUMAN_OPEN_AGE)
    cells = math.ceil(oldest / width - 1e-9) + 1
    if cells > _MOST_CELLS:
        raise InputError(
            f"Ages up to {oldest:g} in groups as narrow as {width:g} need {cells:,} cells; "
            f"the limit is {_MOST_CELLS:,}."
        )
    return Grid(sexes, cells, width, width)


def membership(rows: Rows, grid: Grid) -> Float[np.ndarray, "row sex*cell"]:
    """The share of each cell that each row counts."""
    in_age = age_weights(np.stack([rows.age, rows.age_end], axis=1), grid)
    in_sex = sex_weights(rows.sex, grid.sexes)
    return (in_sex[:, :, None] * in_age[:, None, :]).reshape(rows.size, -1)


def observed_alone(rows: Rows, grid: Grid) -> Float[np.ndarray, " sex*cell"]:
    """Whether each cell is a row of its own."""
    shares = membership(rows, grid)
    return shares[np.count_nonzero(shares, axis=1) == 1].sum(axis=0) > 0


def spread(rows: Rows, grid: Grid) -> Float[np.ndarray, "sex cell"]:
    """The counts of one date divided among the cells, keeping every group's total.

    Within groups and across gaps, the log of the counts is as smooth as it can be, relative to a
    typical survival curve (the penalised composite link model of Eilers, 2007).
    """
    sexes, shares = len(grid.sexes), membership(rows, grid)
    guide = np.tile(_survivors(grid), sexes)
    # A last group such as 99+ holds too few people to be worth the smoothing.
    grouped = rows.value[np.count_nonzero(shares, axis=1) > 1].sum()
    if grouped > _NEGLIGIBLE * rows.value.sum() or not shares.any(axis=0).all():
        guide = _smoothest(shares, rows.value, guide, sexes)
    return _raked(guide, shares, rows.value).reshape(sexes, -1)


def rake(guide: np.ndarray, rows: Rows, grid: Grid) -> Float[np.ndarray, "sex cell"]:
    """`guide` scaled within each row's group to match its count. Other cells stay as they are."""
    return _raked(np.ravel(guide), membership(rows, grid), rows.value).reshape(np.shape(guide))


def _raked(guide: np.ndarray, shares: np.ndarray, totals: np.ndarray) -> np.ndarray:
    counts, covered = np.maximum(guide, 1e-12), shares.sum(axis=0)
    for _ in range(100):  # One pass is exact, unless groups share a cell.
        ratio = totals / np.maximum(shares @ counts, 1e-300)
        factor = np.where(covered > 0, ratio @ shares / np.maximum(covered, 1e-300), 1.0)
        counts = counts * factor
        if np.allclose(shares @ counts, totals, rtol=1e-12, atol=0):
            break
    return counts


@cache
def _survivors(grid: Grid) -> np.ndarray:
    if not is_human(grid):
        return np.ones(grid.cells)
    hazard = np.minimum(typical_hazard(grid.ages()), 0.7)
    alive = np.exp(-(np.cumsum(hazard) - hazard / 2) * grid.width)
    return np.append(alive[:-1], alive[-1] / (hazard[-1] * grid.width))


@lru_cache(maxsize=2)
def _roughness(sexes: int, cells: int) -> np.ndarray:
    identity = np.eye(cells)
    slope, bend = np.diff(identity, axis=0), np.diff(identity, 2, axis=0)
    roughness = np.kron(np.eye(sexes), bend.T @ bend + 2e-3 * slope.T @ slope)
    if sexes == 2:
        roughness += 1e-8 * np.kron([[1, -1], [-1, 1]], identity)
    return roughness


def _smoothest(shares: np.ndarray, totals: np.ndarray, guide: np.ndarray, sexes: int) -> np.ndarray:
    roughness = _roughness(sexes, len(guide) // sexes)
    # Small groups are noisy, so they shape their neighbours less.
    floor = 1e-6 * totals.mean() + 1e-12
    trust = 10 * (totals + floor) / (totals.mean() + floor)
    logs = np.full(len(guide), np.log((totals.sum() + floor) / (shares @ guide).sum()))
    for _ in range(50):
        counts = guide * np.exp(logs)
        sums = shares @ counts
        jacobian = shares * counts / sums[:, None]
        weighted = jacobian.T * trust
        gradient = weighted @ np.log(sums / (totals + floor)) + roughness @ logs
        change = np.linalg.solve(weighted @ jacobian + roughness, gradient)
        logs -= change / max(1, np.abs(change).max() / 2)
        if np.abs(change).max() < 1e-3:
            break
    return guide * np.exp(logs)
