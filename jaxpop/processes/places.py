"""The future of the places of a joint fit.

Each place has the processes that it would have alone. Being joint adds the estimates that it
borrows, the shocks that it shares, and the pool, which holds the sum of the places to their total.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpop.processes.central import Past, central_rates
from jaxpop.processes.random.deviations import RateProcesses
from jaxpop.processes.random.innovations import (
    LEVEL,
    STEPS,
    Innovations,
    noise_table,
    normals,
    place_innovations,
)
from jaxpop.processes.random.step_sizes import Volatility
from jaxpop.processes.random.stochasticity import DemographicStochasticity
from jaxpop.processes.settings import ForecastSettings
from jaxpop.processes.state import ForecastState, Future
from jaxpop.rates.model import Model
from jaxpop.rates.places import ByPlace, Course, Deviations, Moves, PlacesModel
from jaxpop.solvers.solution import Solution

# So many places' processes are worked out at once, which bounds the memory.
_BATCH = 512


class PlacesPast(NamedTuple):
    """All that a forecast reads of the places. Each array is by place.

    Attributes:
        people: at the last date.
        past: each place's own history, with what it borrows.
        volatility: that of its deviations from the total.
        error: the standard errors of `fitted`, but for migration.
        migration_root: a root of the covariance of its net migration, along the largest directions.
        loadings: of its level of migration on shocks that all share, one for each past year.
        moved: the net rate that `moves` gave each cohort.
    """

    people: ByPlace
    past: Past
    volatility: Volatility
    fitted: Deviations
    error: Deviations
    migration_root: Float[Any, "place direction sex cell"]
    loadings: Float[Array, "place year"]
    moves: Moves | None
    moved: Float[Any, "place sex cell"]
    special: Float[Any, "year+1 place sex cell"] | None = None


class PlaceInnovations(NamedTuple):
    """The total's random numbers, and the seed and number of the draw, which make the places'."""

    whole: Innovations
    draw: Int[np.ndarray, "*draw 2"]

    def key(self, purpose: int) -> Array:
        key = jax.random.fold_in(jax.random.key(self.draw[0]), self.draw[1])
        return jax.random.fold_in(key, purpose)


class PlacesState(Future):
    """As `ForecastState`, for the places of a joint fit. `noise` is a `noise_table`, or None."""

    whole: ForecastState
    record: PlacesPast
    course: Course
    processes: RateProcesses
    places: tuple[str, ...] = eqx.field(static=True)
    noise: Float[Any, " number"] | None = None

    @classmethod
    def of(
        cls, whole: ForecastState, record: PlacesPast, names: tuple[str, ...], s: ForecastSettings
    ) -> "PlacesState":
        """It is differentiable in the settings `s`, which is how they are learned."""
        grid, years = whole.grid, whole.years

        def one_place(own: tuple[Past, Volatility]) -> tuple:
            net, levels, _ = central_rates(own[0], grid, years, s)
            return net.rate, net.inflow, levels, own[1].steps(grid, s)

        past = record.past, record.volatility
        rate, inflow, levels, steps = jax.lax.map(one_place, past, batch_size=_BATCH)
        sizes = record.past.migration.people.sum(axis=(1, 2, 3))
        course = Course(
            origin=whole.time,
            fertility=(levels - record.fitted.fertility[:, None]).T,
            rate=(rate - record.moved[:, None]).swapaxes(0, 1),
            inflow=inflow.swapaxes(0, 1),
            share=sizes / sizes.sum(),
            elasticity=jnp.asarray(s.inflow_growth_share),
        )
        # A town alone has the total's shocks too, which here come from the total itself.
        steps = steps._replace(
            fertility=s.place_fertility_weight * steps.fertility,
            level=s.place_level_weight * steps.level,
            profile=s.place_profile_weight * steps.profile,
        )
        processes = RateProcesses(whole.calendar, s, steps, jnp.zeros(years), 0 * record.moved[0])
        start = record.people, whole.time, grid, whole.calendar, record.special
        return cls(*start, whole, record, course, processes, names)

    @property
    def fitted(self) -> PlacesModel:
        return PlacesModel(self.whole.fitted, self.record.fitted)

    def central(self, model: PlacesModel) -> PlacesModel:
        """The central future of `model`. Its lasting migration moves the course that was fitted."""
        own, cells, course = model.places, self.grid.cells, self.course
        if own.migration is not self.record.fitted.migration:
            change = jnp.asarray(own.net(cells) - self.record.fitted.net(cells))[None]
            course = course._replace(rate=course.rate + change)
        return self._model(self.whole.central(model.whole), own.mortality, own.fertility, course)

    def innovations(self, seed: int, numbers: range) -> PlaceInnovations:
        draws = np.array([(seed, number) for number in numbers], dtype=np.uint32)
        return PlaceInnovations(self.whole.innovations(seed, numbers), draws)

    def with_noise(self, seed: int) -> "PlacesState":
        places, sexes, cells = self.people.shape
        return replace(self, noise=noise_table(seed, places * max(2 * sexes * (cells + 1), STEPS)))

    def draw(self, innovations: PlaceInnovations) -> PlacesModel:
        record, (places, directions, sexes, _) = self.record, self.record.migration_root.shape
        errors = normals(innovations.key(0), (places, directions + sexes + 1), self.noise)
        of_moves, of_deaths, of_births = jnp.split(errors, [directions, directions + sexes], axis=1)
        own = place_innovations(innovations.key(1), places, self.years, self.noise)
        shared = normals(innovations.key(2), (self.years, record.loadings.shape[1]), self.noise)
        level = own.steps[..., LEVEL] * jnp.sqrt(1 - (record.loadings**2).sum(axis=1))[:, None]
        own = own._replace(steps=own.steps.at[..., LEVEL].set(level + record.loadings @ shared.T))

        def deviations(steps: tuple, own: Innovations) -> tuple:
            return replace(self.processes, steps=steps).deviations(own)[::2]

        births, moves = jax.vmap(deviations)(self.processes.steps, own)
        lasting = (of_moves[:, :, None, None] * record.migration_root).sum(axis=1)
        moves = moves._replace(lasting=self.processes.settings.place_error_weight * lasting)
        return self._model(
            self.whole.draw(innovations.whole),
            record.fitted.mortality + of_deaths * record.error.mortality,
            record.fitted.fertility + of_births[:, 0] * record.error.fertility,
            self.course._replace(fertility=self.course.fertility + births.T, shocks=moves),
        )

    def drawn_start(self, innovations: PlaceInnovations) -> ByPlace:
        """Errors of a census move every place alike."""
        if self.whole.start_root is None:
            return self.people
        return self.people * jnp.exp(self.whole.start_root @ innovations.whole.parameters)[None]

    def disturb(self, year: Solution, innovations: PlaceInnovations, ahead: Array) -> Solution:
        places, sexes, cells = self.people.shape
        key, shape = jax.random.fold_in(innovations.key(3), ahead), (places, 2, sexes, cells + 1)
        is_count, turnover = self.whole.stochasticity.is_count, self.processes.steps.turnover
        chance = DemographicStochasticity(is_count, turnover)
        return chance.disturb(year, self.grid, normals(key, shape, self.noise))

    def spare(self, innovations: PlaceInnovations) -> Float[Array, "place 3"]:
        own = normals(innovations.key(4), (len(self.people), 3))
        return own.at[:, 2].set(self.whole.spare(innovations.whole)[0, 2])

    def _model(
        self, whole: Model, mortality: Array, fertility: Array, course: Course
    ) -> PlacesModel:
        own = Deviations(mortality, fertility)
        return PlacesModel(whole, own, course, self.record.moves, names=self.places)
