"""From counts in any groups to the solver's cells."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np
from jaxtyping import Float

from jaxpop._numerics import ROUNDING, TINY
from jaxpop.demography.composite_link import raked, smoothest
from jaxpop.errors import InputError
from jaxpop.observation.operators import age_weights, sex_weights
from jaxpop.observation.rows import Rows
from jaxpop.rates.mortality.classic import typical_hazard
from jaxpop.solvers.grid import Grid

HUMAN_FROM, _HUMAN_OPEN_AGE = 50, 100
_MOST_CELLS = 20_000
_NEGLIGIBLE = 1e-3
# For `ungrouped_like`: the weights of curvature and of slope beside it, and the corrections made.
_STIFFNESS, _TAUTNESS, _SPREADINGS = 1e-4, 0.03, 4


def is_human(grid: Grid) -> bool:
    return (grid.cells - 1) * grid.width >= HUMAN_FROM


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
    if (oldest >= HUMAN_FROM if human is None else human) or oldest == 0:
        oldest = max(oldest, _HUMAN_OPEN_AGE)
    cells = math.ceil(oldest / width - ROUNDING) + 1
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


def ungrouped(rows: Rows, grid: Grid) -> Float[np.ndarray, "sex cell"]:
    """The counts of one date divided among the cells, keeping every group's total.

    Within groups and across gaps, the log of the counts is as smooth as it can be, relative to a
    typical survival curve (the penalised composite link model of Eilers, 2007).
    """
    sexes, shares = len(grid.sexes), membership(rows, grid)
    guide = np.tile(_survivors(grid), sexes)
    # A last group such as 99+ holds too few people to be worth the smoothing.
    grouped = rows.value[np.count_nonzero(shares, axis=1) > 1].sum()
    if grouped > _NEGLIGIBLE * rows.value.sum() or not shares.any(axis=0).all():
        guide = smoothest(shares, rows.value, guide, sexes)
    return raked(guide, shares, rows.value).reshape(sexes, -1)


def rake(guide: np.ndarray, rows: Rows, grid: Grid) -> Float[np.ndarray, "sex cell"]:
    """`guide` scaled within each row's group to match its count. Other cells stay as they are."""
    return raked(np.ravel(guide), membership(rows, grid), rows.value).reshape(np.shape(guide))


def ungrouped_like(
    guide: Float[np.ndarray, "sex cell"], counts: Float[np.ndarray, "place row"], shares: np.ndarray
) -> Float[np.ndarray, "place sex cell"]:
    """Many populations' counts, each divided as `guide` times a factor that is smooth in age.

    `shares` is the `membership` of the rows. Every group keeps its total.
    """
    people = np.outer(counts.sum(axis=1) / guide.sum(), guide)
    if len(shares) < guide.size / 2:
        identity = np.eye(guide.shape[1])
        slope, bend = np.diff(identity, axis=0), np.diff(identity, 2, axis=0)
        roughness = np.kron(np.eye(len(guide)), bend.T @ bend + _TAUTNESS * slope.T @ slope)
        means = shares / shares.sum(axis=1, keepdims=True)
        # From the means of a curve over the groups to the smoothest such curve.
        spread = np.linalg.solve(means.T @ means + _STIFFNESS * roughness, means.T).T
        # Half a person keeps an empty group from dragging its neighbours down.
        least = 0.5 * (counts.max() > 1) + ROUNDING
        for _ in range(_SPREADINGS):
            people *= np.exp(np.log((counts + least) / (people @ shares.T + least)) @ spread)
    people *= (counts / (people @ shares.T + TINY)) @ shares
    return people.reshape(len(counts), *guide.shape)


def regroup(people: np.ndarray, source: Grid, target: Grid) -> Float[np.ndarray, "sex cell"]:
    """The same people in the cells of `target`, spread evenly within those of `source`."""
    edges, wanted = (np.arange(grid.cells) * grid.width for grid in (source, target))
    younger = np.cumsum(people, axis=1) - people
    younger = np.stack([np.interp(wanted, edges, row) for row in younger])
    if source == target:  # Differences of sums would lose the oldest cells to rounding.
        return people
    return np.maximum(np.diff(younger, append=people.sum(axis=1, keepdims=True)), 0)


@cache
def _survivors(grid: Grid) -> np.ndarray:
    if not is_human(grid):
        return np.ones(grid.cells)
    hazard = np.minimum(typical_hazard(grid.ages()), 0.7)
    alive = np.exp(-(np.cumsum(hazard) - hazard / 2) * grid.width)
    return np.append(alive[:-1], alive[-1] / (hazard[-1] * grid.width))
