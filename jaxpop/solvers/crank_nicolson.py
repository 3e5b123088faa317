"""One Crank–Nicolson step: central differences in age, and the trapezoid rule in time.

The flow of people through the edge between two cells is the ageing speed times the mean of their
densities, so the accounts balance. The scheme is second order and stable, but dispersive: a jump
in the age profile trails ripples, and a count can go negative. Nothing is clipped, since that
would create people, and so no shortfall is reported.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.rates.law import depends_on_density
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Cohorts, Grid, rates_at
from jaxpop.solvers.renewal import fertility_of, given_births, newborn_shares
from jaxpop.solvers.solution import Flows

# Rates are the mean of two moments, as the middle of a step can be the edge of a table's period.
_TIME = np.array([[1 / 4], [3 / 4]])


def step(model: Model, grid: Grid, people: Cohorts, time: Array) -> tuple[Cohorts, Flows]:
    """Move `people` from `time` one step on."""
    total = people.sum()
    if depends_on_density(model):
        trial, _ = _step(model, grid, people, time, total)
        total = (total + trial.sum()) / 2
    return _step(model, grid, people, time, total)


def _step(
    model: Model, grid: Grid, people: Cohorts, time: Array, total: Array
) -> tuple[Cohorts, Flows]:
    ages, times, nobody = grid.ages()[None], time + _TIME * grid.step, jnp.zeros_like(people)
    dying, net_migrants, gaining, immigrants, leaving = (
        nobody if rate is None else rate.mean(axis=1) * grid.step
        for rate in rates_at(model, grid, ages, times, total)
    )
    fertility = fertility_of(model, grid.sexes, ages, times, total)

    # The mean population of the step is linear in the births. Solving for the people without
    # births, and for one newborn, keeps the births implicit and the matrix tridiagonal.
    newborn = np.broadcast_to(np.eye(1, grid.cells), people.shape)
    sources = jnp.stack([people + (net_migrants + immigrants) / 2, newborn / 2], axis=-1)
    crossing = model.ageing_speed * grid.step / grid.width
    without_births, per_birth = jnp.unstack(
        _mean_population(sources, dying + leaving - gaining, crossing), axis=-1
    )

    if fertility is None:
        bearing, births = nobody, given_births(model, grid.sexes, time, time + grid.step)
    else:
        bearing, shares = fertility.mean(axis=1) * grid.step, newborn_shares(model, grid.sexes)
        echo = (bearing * per_birth).sum(axis=1) @ shares
        births = shares * (bearing * without_births).sum() / (1 - echo)

    mean = without_births + births[:, None] * per_birth
    return 2 * mean - people, Flows(
        births=births,
        births_by_mother=(bearing * mean).sum(axis=0),
        deaths=dying * mean,
        immigration=immigrants,
        emigration=leaving * mean,
        net_migration=net_migrants + immigrants + (gaining - leaving) * mean,
        shortfall=nobody,
    )


def _mean_population(
    sources: Float[Array, "sex age case"], loss: Cohorts, crossing: float
) -> Float[Array, "sex age case"]:
    """Solve `N + ½(loss·N + outflow − inflow) = sources`, at the Courant number `crossing`."""
    closed = loss.shape[1] - 1
    # The flow out of closed cell j is `behind[j]·N[j−1] + own[j]·N[j] + ahead[j]·N[j+1]`.
    behind, own, ahead = np.zeros(closed), np.full(closed, 0.5), np.full(closed, 0.5)
    # The open cell has no density, so the flow into it is extrapolated from below.
    behind[-1], own[-1], ahead[-1] = (-0.5, 1.5, 0.0) if closed > 1 else (0.0, 1.0, 0.0)
    bands = (behind - np.append(0, own[:-1]), own - np.append(0, ahead[:-1]), ahead)
    lower, middle, upper = (
        jnp.broadcast_to(band * crossing / 2, (len(loss), closed)) for band in bands
    )

    younger = jax.lax.linalg.tridiagonal_solve(
        lower, 1 + middle + loss[:, :-1] / 2, upper, sources[:, :-1]
    )
    entering = own[-1] * younger[:, -1:] + behind[-1] * younger[:, -2:][:, :1]
    oldest = (sources[:, -1:] + entering * crossing / 2) / (1 + loss[:, -1:, None] / 2)
    return jnp.concatenate([younger, oldest], axis=1)
