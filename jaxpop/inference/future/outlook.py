"""Everything that a forecast takes from a fit, as one pytree."""

import math

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxpop.inference.future.course import Course, disentangled, is_entangled
from jaxpop.inference.future.history import history_of
from jaxpop.inference.future.laws import Calendar
from jaxpop.inference.future.luck import Luck, draw_luck
from jaxpop.inference.future.variation import Variation
from jaxpop.inference.result import Fit
from jaxpop.inference.setup import Unknowns, _regrid
from jaxpop.rates.law import as_floats
from jaxpop.rates.model import Model
from jaxpop.rates.parameters import Packing
from jaxpop.solvers.grid import Cohorts, Grid
from jaxpop.solvers.population import Population


class Outlook(eqx.Module):
    """The start, the rates and their uncertainty, for the years from `time`.

    Only shapes are static. Outlooks of one shape share their compiled code, whatever the place
    or the date, and can be stacked for `vmap`.

    Attributes:
        root: a square root of the covariance of the packed parameters (Laplace's approximation).
        person: the size of one person: 1, or 0 if the counts are shares.
        turnover: the variance of a cohort's chance gain in a year, per person in it.
    """

    people: Cohorts
    time: Array
    unknowns: Unknowns
    packing: Packing
    root: Float[Array, "parameter parameter"]
    course: Course
    variation: Variation
    person: Array
    turnover: Cohorts
    grid: Grid = eqx.field(static=True)

    @classmethod
    def of(cls, result: Fit, years: int) -> "Outlook":
        model, start, history = result.model, result.latest, history_of(result)
        if is_entangled(model, history):
            history = disentangled(history)
        step = 1 / math.ceil(1 / result._setup.grid.step - 1e-9)
        if model.growth is None:
            start = _regrid(start, step * model.ageing_speed, extend=True)
        grid = Grid(start.sexes, start.counts.shape[1], start.width, step)
        calendar = Calendar.of(start.time, years, history.grid)
        variation, turnover = Variation.of(model, history, calendar)
        cohort = np.minimum(grid.ages() // history.grid.width, history.grid.cells - 1).astype(int)
        return cls(
            people=start.counts,
            time=as_floats(start.time),
            unknowns=result._setup.unknowns,
            packing=result._problem.packing,
            root=as_floats(_root(result._covariance, result._problem.packing.is_positive)),
            course=Course.of(model, history, calendar, start.time),
            variation=variation,
            person=as_floats(history.person),
            turnover=as_floats(turnover[:, cohort]),
            grid=grid,
        )

    @property
    def years(self) -> int:
        return len(self.course.calendar.year)

    def start(self, date: float) -> Population:
        return Population(self.people, date, self.grid.width, self.grid.sexes)

    def luck(self, seed: int, numbers: range) -> Luck:
        return draw_luck(seed, numbers, len(self.root), self.years, self.people.shape)

    def central(self) -> Model:
        return self.course(self.unknowns.model)

    def draw(self, luck: Luck) -> Model:
        """The rates of one random future: other parameters, carried forward and then varied."""
        vector = self.packing.pack(self.unknowns) + self.root @ luck.parameters
        model = self.course(self.packing.unpack(vector, self.unknowns).model)
        return model if model.growth is not None else self.variation(model, luck)


def _root(covariance: np.ndarray, is_log: np.ndarray) -> np.ndarray:
    """The symmetric root of the correlations, rescaled. Unlike eigenvectors, it is unique.

    A logarithm that the data leave almost free would give absurd rates, where Laplace's
    approximation no longer holds, so its standard deviation stops at one.
    """
    size = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / (np.outer(size, size) + 1e-300))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root * np.where(is_log, np.minimum(size, 1), size)[:, None]
