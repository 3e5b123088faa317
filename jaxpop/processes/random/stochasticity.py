"""Demographic stochasticity: the chance in each year's births, deaths and moves."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Cohorts, Grid
from jaxpop.solvers.solution import Solution
from jaxpop.solvers.solve import integrate


class DemographicStochasticity(NamedTuple):
    """Poisson noise in each year's births, deaths and moves.

    Attributes:
        is_count: 1 if the values count people, and so have Poisson noise; 0 if they are shares.
        turnover: the variance of a cohort's chance gain in a year, per person in it.
    """

    is_count: Array
    turnover: Cohorts

    def integrate(
        self, model: Model, start: Cohorts, time: Array, grid: Grid, normals: Array
    ) -> Solution:
        """One year for each row of `normals`."""

        def one_year(people: Cohorts, given: tuple[Array, Array]) -> tuple[Cohorts, Solution]:
            year = integrate(model, people, given[0], grid, 1, round(1 / grid.step))
            year = self.disturb(jax.tree.map(lambda values: values[-1], year), grid, given[1])
            return year.population, year

        _, later = jax.lax.scan(one_year, start, (time + np.arange(float(len(normals))), normals))
        times = jnp.concatenate([time[None], later.time])
        population = jnp.concatenate([start[None], later.population])
        total = jnp.concatenate([start.sum()[None], later.total])
        return replace(later, time=times, population=population, total=total)

    def disturb(self, year: Solution, grid: Grid, normal: Array) -> Solution:
        """A year's outcome with demographic noise: each count of events has a Poisson variance.

        The noise is Gaussian, and is cut at the same distance on both sides so that no count goes
        negative and none is biased. The accounts still balance.
        """
        people, is_count = year.population, self.is_count

        def noise(variance: Array, normal: Array, most: Array) -> Array:
            return jnp.clip(jnp.sqrt(variance + 1e-60) * (variance > 0) * normal, -most, most)

        first_year = np.arange(people.shape[1]) < round(1 / grid.step)
        infants = people * first_year[None, :]
        births = noise(
            is_count * year.births, normal[0, :, -1], jnp.minimum(year.births, infants.sum(axis=1))
        )
        people = people + infants * (births / (infants.sum(axis=1) + 1e-100))[:, None]
        # Deaths are reported as a total, so only the total need stay positive.
        deaths = noise(is_count * year.deaths, normal[0, :, :-1], people)
        deaths = deaths * jnp.minimum(1, year.deaths.sum() / (jnp.abs(deaths.sum()) + 1e-100))
        people = people - deaths
        moves = jnp.maximum(is_count * (year.immigration + year.emigration), self.turnover * people)
        migrants = noise(moves, normal[1, :, :-1], people)
        people = jnp.maximum(people + migrants, 0)
        return replace(
            year,
            population=people,
            total=people.sum(),
            births=year.births + births,
            deaths=year.deaths + deaths,
            net_migration=year.net_migration + migrants,
        )
