"""Demographic stochasticity: the chance in each year's births, deaths and moves."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop._numerics import TINY
from jaxpop.solvers.grid import Cohorts, Grid
from jaxpop.solvers.solution import Solution


class DemographicStochasticity(NamedTuple):
    """Poisson noise in each year's births, deaths and moves.

    Attributes:
        is_count: 1 if the values count people, and so have Poisson noise; 0 if they are shares.
        turnover: the variance of a cohort's chance gain in a year, per person in it.
    """

    is_count: Array
    turnover: Cohorts

    def disturb(self, year: Solution, grid: Grid, normal: Array) -> Solution:
        """A year's outcome with demographic noise: each count of events has a Poisson variance.

        The noise is Gaussian, and is cut at the same distance on both sides so that no count goes
        negative and none is biased. The accounts still balance.
        """
        people, is_count, cohorts = year.population, self.is_count, (-2, -1)
        of_births = normal[..., 0, :, -1]
        of_deaths, of_moves = normal[..., 0, :, :-1], normal[..., 1, :, :-1]

        def noise(variance: Array, normal: Array, most: Array) -> Array:
            return jnp.clip(jnp.sqrt(variance + TINY) * (variance > 0) * normal, -most, most)

        is_infant = np.arange(grid.cells) < (first := round(1 / grid.step))
        infants = people[..., :first].sum(axis=-1)
        births = noise(is_count * year.births, of_births, jnp.minimum(year.births, infants))
        gain = (births / (infants + TINY))[..., None]
        people = people * jnp.where(np.broadcast_to(is_infant, people.shape), 1 + gain, 1.0)
        # Deaths are reported as a total, so only the total need stay positive.
        deaths = noise(is_count * year.deaths, of_deaths, people)
        expected, added = (x.sum(axis=cohorts, keepdims=True) for x in (year.deaths, deaths))
        deaths = deaths * jnp.minimum(1, expected / (jnp.abs(added) + TINY))
        people = people - deaths
        moves = jnp.maximum(is_count * (year.immigration + year.emigration), self.turnover * people)
        migrants = noise(moves, of_moves, people)
        people = jnp.maximum(people + migrants, 0)
        return replace(
            year,
            population=people,
            total=people.sum(),
            births=year.births + births,
            deaths=year.deaths + deaths,
            net_migration=year.net_migration + migrants,
        )
