"""One step along the characteristics.

In a step, a cohort crosses two Lexis triangles: the rest of its own age cell, then the start of
the next. It spends half a step in each, on average, under the rates at the triangle's centroid.
This is second order, counts events by the age at which they happen, and never samples a table
of rates on the edge of a group.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.rates.law import depends_on_density
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Cohorts, Grid, Rates, rates_at, total_of
from jaxpop.solvers.renewal import fertility_of, given_births, newborn_shares
from jaxpop.solvers.solution import Flows
from jaxpop.solvers.survival import exp

# The centroids of the two triangles, as fractions of a cell and of a step.
CENTROID_AGES = np.array([[2 / 3], [1 / 3]])
CENTROID_TIMES = np.array([[1 / 3], [2 / 3]])


class Events(NamedTuple):
    """What happens to each cohort in one triangle."""

    exposure: Cohorts
    deaths: Cohorts
    immigration: Cohorts
    emigration: Cohorts
    net_migration: Cohorts
    shortfall: Cohorts


def step(model: Model, grid: Grid, people: Cohorts, time: Array) -> tuple[Cohorts, Flows]:
    """Move `people` from `time` one step on."""
    total = people.sum()
    if depends_on_density(model):
        # A trial step says how the total moves, which keeps the second order.
        trial, _ = _step(model, grid, people, time, total)
        total = total + CENTROID_TIMES * (trial.sum() - total)
    return _step(model, grid, people, time, total)


def _step(
    model: Model, grid: Grid, people: Cohorts, time: Array, total: Array
) -> tuple[Cohorts, Flows]:
    return after_births(until_births(model, grid, people, time, total), grid)


class Midway(NamedTuple):
    """A step's first triangle and all its births, and the rates of its second."""

    people: Cohorts
    early: Events
    births: Float[Array, " sex"]
    by_mother: Float[Array, " age"]
    after: Rates


def until_births(
    model: Model,
    grid: Grid,
    people: Cohorts,
    time: Array,
    total: Array,
    portions: Mapping[str, float] | None = None,
) -> Midway:
    """`portions` are the shares that these people have of some of the laws that count migrants."""
    ages, times, half = grid.ages(CENTROID_AGES), time + CENTROID_TIMES * grid.step, grid.step / 2
    rates = rates_at(model, grid, ages, times, total)
    for name, portion in (portions or {}).items():
        if (whole := getattr(rates, name)) is not None:
            rates = rates._replace(**{name: whole * portion})
    fertility = fertility_of(model, grid.sexes, ages, times, total)
    before, after = (Rates(*(_triangle(rate, side) for rate in rates)) for side in (0, 1))

    people, early = live(people, before, half)
    people = grow_older(people)

    if fertility is None:
        births = given_births(model, grid.sexes, time, time + grid.step)
        by_mother = jnp.zeros(grid.cells)
    else:
        shares = newborn_shares(model, grid.sexes)
        # Under a law of fertility only the first row gives birth.
        mothers = slice(1 if model.births is None else None)
        exposures = early.exposure, live(people, after, half)[1].exposure
        first, second = (fertility[mothers, side] * exposures[side][mothers] for side in (0, 1))
        by_mother = _both_sexes(first + second)
        born = total_of(by_mother)
        echo = births_to_newborns(born, half, fertility[:, 1], shares)
        births, by_mother = (born + echo) * shares, by_mother + echo * _first_cell(grid.cells)
    return Midway(people, early, births, by_mother, after)


def after_births(midway: Midway, grid: Grid) -> tuple[Cohorts, Flows]:
    people, early, births, by_mother, after = midway
    people, late = live(add_newborns(people, births), after, grid.step / 2)
    events = (first + second for first, second in zip(early[1:], late[1:], strict=True))
    return people, Flows(births, by_mother, *events)


def migrants(law: Any, grid: Grid, time: Array, totals: Array) -> Cohorts:
    """The people that a law of counts moves in the step from `time`, with the total at each end."""
    total = totals[0] + CENTROID_TIMES * (totals[1] - totals[0])
    rates = rates_at(
        Model(migration=law),
        grid,
        grid.ages(CENTROID_AGES),
        time + CENTROID_TIMES * grid.step,
        total,
    )
    return jnp.asarray(rates.migration).sum(axis=1) * grid.step / 2


def live(people: Cohorts, rates: Rates, years: float) -> tuple[Cohorts, Events]:
    """Survive half of `years`, migrate, and survive the other half (Strang splitting)."""
    survival = 1.0 if rates.hazard is None else exp(rates.hazard * (-years / 2))
    stayers = people * survival
    residents, immigration, emigration, shortfall = migrate(stayers, rates, years)
    survivors = residents * survival
    exposure = (stayers + residents) * years / 2
    deaths = (people + residents) * (1 - survival)
    return survivors, Events(
        exposure, deaths, immigration, emigration, residents - stayers, shortfall
    )


def migrate(
    people: Cohorts, rates: Rates, years: float
) -> tuple[Cohorts, Cohorts, Cohorts, Cohorts]:
    """The people after `years` of migration alone; and the immigrants, emigrants and shortfall."""
    nobody = jnp.zeros_like(people)
    staying = 1.0 if rates.emigration is None else jnp.exp(-rates.emigration * years / 2)
    growth = 1.0 if rates.migration_rate is None else jnp.exp(rates.migration_rate * years / 2)

    stayers = people * staying
    joined, shortfall = stayers * growth, nobody
    if arrivals := [flow for flow in (rates.migration, rates.immigration) if flow is not None]:
        joined = joined + sum(arrivals) * years
        joined, shortfall = jnp.where(joined < 0, 0.0, joined), jnp.where(joined < 0, -joined, 0.0)
    joined = joined * growth
    remaining = joined * staying

    immigration = nobody if rates.immigration is None else rates.immigration * years
    emigration = nobody if rates.emigration is None else (people + joined) * (1 - staying)
    return remaining, immigration, emigration, shortfall


def give_birth(
    people: Cohorts, rates: Rates, years: float, fertility: Cohorts, shares: Array, born: Array
) -> Float[Array, " age"]:
    """The births of the second triangle by mother's age, given those `born` in the first."""
    by_mother = births_to(people, rates, years, fertility)
    echo = births_to_newborns(born + by_mother.sum(), years, fertility, shares)
    return by_mother + echo * _first_cell(len(by_mother))


def births_to(
    people: Cohorts, rates: Rates, years: float, fertility: Cohorts
) -> Float[Array, " age"]:
    """The births to `people` in the next `years`, by mother's age."""
    _, events = live(people, rates, years)
    return _both_sexes(fertility * events.exposure)


def births_to_newborns(born: Array, years: float, fertility: Cohorts, shares: Array) -> Array:
    """Where age 0 is fertile, as under a crude rate, those `born` give birth in their own step.

    Leaving that out would cost an order of accuracy.
    """
    # A step too long to resolve the echo must not turn it negative.
    echo = jnp.minimum((fertility[:, 0] * shares).sum() * years, 0.5)
    return born * (echo / (1 - echo))


def grow_older(people: Cohorts) -> Cohorts:
    """Move each cohort one cell up. The open cell keeps its own, and the first is left empty."""
    oldest = people[:, -2:-1] + people[:, -1:]
    return jnp.concatenate([jnp.zeros_like(oldest), people[:, :-2], oldest], axis=1)


def add_newborns(people: Cohorts, births: Float[Array, " sex"]) -> Cohorts:
    return people + births[:, None] * _first_cell(people.shape[1])[None, :]


def _both_sexes(counts: Cohorts) -> Float[Array, " age"]:
    """Adding rows is vectorised, which XLA's sum over so short an axis is not."""
    return counts[0] if len(counts) == 1 else counts[0] + counts[1]


def _first_cell(cells: int) -> np.ndarray:
    return np.eye(1, cells)[0]


def _triangle(rate: Array | None, side: int) -> Array | None:
    return None if rate is None else rate[:, side]
