"""How likely each place's counts are, given its deviations from the total.

The solver carries a place from each of its counts to the next, under the total's mortality and
fertility and its own deviations. Each row that it predicts is then scaled so that, with no
deviations, the places would add up to what was counted. That factor holds the total's migration,
and any errors of a census. The rows are quasi-Poisson, and their dispersion is the turnover.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import NEGLIGIBLE, ROUNDING, TINY
from jaxpop._runtime.batching import in_chunks, stack
from jaxpop._runtime.compiler import QUICK_COMPILE
from jaxpop.demography.cohorts import cohort_change
from jaxpop.events.record import Event
from jaxpop.fitting.components import EVENTS
from jaxpop.fitting.joint.events import exceptional, shows_ages
from jaxpop.fitting.joint.history import Changes, yearly_dates
from jaxpop.fitting.joint.panel import Panel
from jaxpop.fitting.optimum import Optimum
from jaxpop.observation.operators import Operator, time_weights
from jaxpop.observation.rows import SAME_DATE, Rows
from jaxpop.observation.ungrouping import membership
from jaxpop.processes.history import RECENT_YEARS
from jaxpop.processes.migration import UNCOUNTED_TURNOVER
from jaxpop.rates.migration.surface import mobility
from jaxpop.rates.model import Model
from jaxpop.rates.places import Deviations, migration_basis
from jaxpop.solvers.grid import Cohorts, Grid
from jaxpop.solvers.places import by_cohort, closed_place
from jaxpop.solvers.schedules import mean_survival
from jaxpop.solvers.solve import integrate

ByRow: TypeAlias = Float[np.ndarray, "*place interval row"]
"""The groups of the count that ends an interval, and then its `yearly_events`."""
Outcomes: TypeAlias = Float[Array, "interval cell+event"]
"""The same, with the people still in the solver's cells."""

_WIDTH = 8
_DIFFERENCE = 1e-5
# What no curve fits, however large the place: of migration per person a year, and of log events.
_MISFIT_OF_COUNTS, _MISFIT_OF_EVENTS = 0.001, 0.01
# Deaths are Poisson. So are births, but they show again as infants, which halves their weight.
_OF_EVENTS = np.array([1.0, 1.0, 1.0, 2.0])
# A place's turnover is smoothed over these years of age. Its mean over all ages has this weight.
_BANDWIDTH, _OWN_MEAN = 6.0, 1 / 3
# With fewer intervals, the usual turnover is a floor.
_ENOUGH_INTERVALS = 3


class Intervals(NamedTuple):
    """What all places share in the time from each count to the next.

    Attributes:
        at_end: the weight of each of the solver's dates in the next count.
        within: the share of each step that comes before it.
        slopes: of the log of each outcome in each parameter, for the total. They are nearly the
            same in every place, and serve all for the curvature. Gradients are each place's own.
    """

    whole: Model
    grid: Grid
    groups: Operator
    total: Float[Any, "interval sex cell"]
    time: Float[Any, " interval"]
    at_end: Float[Any, "interval step+1"]
    within: Float[Any, "interval step"]
    slopes: Float[np.ndarray, "parameter interval cell+event"]

    @classmethod
    def of(cls, whole: Optimum, groups: Rows, dates: np.ndarray, total: np.ndarray) -> "Intervals":
        """Its `slopes` are still zero."""
        grid, spans = whole.setup.grid, np.diff(dates)[:, None]
        steps = int(np.ceil(spans.max() - SAME_DATE))
        spans, now = np.minimum(spans, steps), np.zeros(groups.size)
        size = len(migration_basis(*total.shape[1:])) + len(grid.sexes) + 1
        return cls(
            *(whole.setup.parameters.model, grid),
            Operator.of(groups._replace(year=now, year_end=now), grid, 0.0, 0),
            *(total, dates[:-1]),
            time_weights(spans * [1, 1], grid, 0.0, steps),
            time_weights(spans * [0, 1], grid, 0.0, steps),
            np.zeros((size, len(spans), total[0].size + EVENTS)),
        )

    def solve(self, own: Deviations, start: Float[Array, "interval sex cell"]) -> Outcomes:
        grid, migration = self.grid, by_cohort(jnp.asarray(own.net(self.grid.cells)))

        def one(
            people: Cohorts, total: Cohorts, time: Array, at_end: Array, within: Array
        ) -> Array:
            model = replace(
                closed_place(self.whole, own, grid, total, time), migration_rate=migration
            )
            solution = integrate(model, people, time, grid, len(within))
            deaths, births = within @ solution.deaths.sum(axis=2), within @ solution.births
            events = jnp.stack([deaths[0], deaths[-1], deaths.sum(), births.sum()])
            return jnp.append(jnp.tensordot(at_end, solution.population, 1), events) + TINY

        return jax.vmap(one)(start, self.total, self.time, self.at_end, self.within)

    def observe(self, outcomes: Outcomes) -> Float[Array, "interval row"]:
        people, events = jnp.split(outcomes, [self.total[0].size], axis=1)
        counts = jax.vmap(self.groups)(people.reshape(len(people), 1, *self.total.shape[1:]))
        return jnp.concatenate([counts, events], axis=1)


class Counts(NamedTuple):
    """One place's, or all. `weight` is one over the dispersion, or 0 where nothing was counted."""

    start: Float[Any, "*place interval sex cell"]
    observed: ByRow
    factor: ByRow
    weight: ByRow


class Expansion(NamedTuple):
    """Half the scaled deviance at some parameters, to the second order, and what they predict."""

    cost: Float[np.ndarray, "*place"]
    gradient: Float[np.ndarray, "*place parameter"]
    information: Float[np.ndarray, "*place parameter parameter"]
    predicted: ByRow
    outcomes: Outcomes


def _cost(vector: Array, counts: Counts, intervals: Intervals) -> tuple[Array, Outcomes]:
    outcomes = intervals.solve(Deviations.of(vector, len(intervals.grid.sexes)), counts.start)
    ratio = counts.factor * intervals.observe(outcomes) / counts.observed
    return (counts.weight * counts.observed * (ratio - 1 - jnp.log(ratio))).sum(), outcomes


def _expand(place: tuple[Array, Counts], intervals: Intervals) -> tuple:
    (cost, outcomes), gradient = jax.value_and_grad(_cost, has_aux=True)(*place, intervals)
    _, observed, factor, weight = place[1]
    predicted = factor * intervals.observe(outcomes)
    # Fisher's weights, where the fit is exact. Far from it, these make a step the log of the miss.
    root = factor * jnp.sqrt(weight * mean_survival(jnp.log(predicted / observed)) / predicted)
    rows = jax.vmap(lambda slopes: (root * intervals.observe(outcomes * slopes)).ravel())
    # Those who survive feel a change in log mortality in proportion to the mortality.
    own = Deviations.of(place[0], len(intervals.grid.sexes))
    logs = Deviations(own.mortality, 0 * own.fertility, 0 * own.migration).vector()
    is_people = np.arange(outcomes.shape[1]) < intervals.total[0].size
    jacobian = rows(intervals.slopes * jnp.exp(jnp.outer(logs, is_people))[:, None])
    return cost, gradient, jacobian @ jacobian.T, predicted, outcomes


class Likelihood(NamedTuple):
    """Of the counts of the last `RECENT_YEARS`, and from the count before if none begins them."""

    intervals: Intervals
    counts: Counts

    @classmethod
    def of(
        cls,
        panel: Panel,
        changes: Changes,
        events: np.ndarray,
        whole: Optimum,
        own: Sequence[Event],
    ) -> "Likelihood":
        """`own` are the events of single places. What is exceptional in a place has no weight."""
        grid, years = whole.setup.grid, yearly_dates(panel)
        first = max(np.searchsorted(panel.dates, years[-1] - RECENT_YEARS + SAME_DATE) - 1, 0)
        dates, start = panel.dates[first:], changes.counted[first:-1].swapaxes(0, 1)
        start, counts = start + ROUNDING * start.mean(), panel.filled()[:, first + 1 :]
        intervals = Intervals.of(whole, panel.groups, dates, start.sum(axis=0))
        spans = intervals.within.sum(axis=1, keepdims=True)

        overlap = time_weights(np.c_[dates[:-1], dates[1:]], grid, years[0], len(events))
        covered, events = (
            np.einsum("it,tpe->pie", overlap, x) for x in (~np.isnan(events), np.nan_to_num(events))
        )
        observed = np.concatenate([counts, events], axis=2)
        covered = np.concatenate([np.ones_like(counts), covered / spans], axis=2)
        bare = Counts(start, *[np.ones_like(covered)] * 3)
        closed = cls(intervals, bare).at(np.zeros((len(start), len(intervals.slopes)))).predicted
        scale = covered * observed.sum(axis=0) / ((covered * closed).sum(axis=0) + TINY)

        growth, size = cohort_change(closed * scale, observed, changes.is_count)
        rate, exposure = (x[..., :-EVENTS] for x in (growth / spans, size * spans))
        is_ordinary = shows_ages([*whole.setup.events, *own], panel, dates)[..., None]
        covered[..., :-EVENTS] *= is_ordinary
        covered[..., -EVENTS:-1] *= ~exceptional(own, "mortality", panel, dates)[..., None]
        covered[..., -1] *= ~exceptional(own, "fertility", panel, dates)
        turnover = _turnover(
            rate, exposure * (is_ordinary + TINY), membership(panel.groups, grid), changes
        )
        of_counts = spans * turnover + _MISFIT_OF_COUNTS**2 * exposure * spans.sum()
        of_events = _MISFIT_OF_EVENTS**2 * size[..., -EVENTS:] * len(spans)
        dispersion = np.concatenate([of_counts, of_events + _OF_EVENTS * changes.is_count], axis=2)
        # Half a person, who shares the fate of the rest, keeps an empty cohort's logarithm finite.
        least = changes.is_count / 2 + ROUNDING * counts.mean()
        scaled = Counts(start, observed + least, scale + least / closed, (covered > 0) / dispersion)
        return cls(_with_slopes(intervals, bare), scaled)

    def overdispersion(self, here: Expansion, vague: np.ndarray) -> Float[np.ndarray, " place"]:
        """Pearson's statistic for each row, over all intervals, of what no step could fit; or 1.

        `vague` is a precision that keeps the step finite.
        """
        observed, weight = self.counts.observed, self.counts.weight
        missed = ((observed - here.predicted) * weight).sum(axis=1) ** 2
        missed = (missed / ((observed * weight).sum(axis=1) + TINY)).sum(axis=1)
        step = np.linalg.solve(here.information + vague, here.gradient[..., None])[..., 0]
        return np.maximum((missed - (step * here.gradient).sum(axis=1)) / observed.shape[2], 1)

    def cost(self, places: Deviations) -> Float[Array, " place"]:
        """Minus the log likelihood of each place, up to a constant. It is a pure function."""
        each = jax.vmap(lambda own, counts: _cost(own, counts, self.intervals)[0])
        return each(places.vector(), self.counts)

    def at(self, vectors: Float[np.ndarray, "place parameter"]) -> Expansion:
        places = vectors, self.counts
        chunks = in_chunks(_expand, places, self.intervals, width=_WIDTH, settings=QUICK_COMPILE)
        return Expansion(*stack(chunks, len(vectors)))


def _with_slopes(intervals: Intervals, like: Counts) -> Intervals:
    """They come by differences, from the program that is compiled for the places anyway."""
    vectors = _DIFFERENCE * np.eye(len(intervals.slopes) + 1, len(intervals.slopes))
    total = intervals.total, *(values[0] for values in like[1:])
    copies = Counts(*(np.broadcast_to(x, (len(vectors), *np.shape(x))) for x in total))
    logs = np.log(Likelihood(intervals, copies).at(vectors).outcomes)
    return intervals._replace(slopes=(logs[:-1] - logs[-1]) / _DIFFERENCE)


def _turnover(rate: ByRow, exposure: ByRow, shares: np.ndarray, changes: Changes) -> np.ndarray:
    """The variance of chance gains per person-year: a curve for all, times each place's factor."""
    means = shares * (changes.people[-1].sum(axis=0).ravel() + NEGLIGIBLE)
    means /= means.sum(axis=1, keepdims=True)
    ages = np.indices(changes.hazard[-1].shape)[1].ravel() + 0.5
    least = UNCOUNTED_TURNOVER * mobility(ages) + changes.hazard[-1].ravel()
    least = changes.is_count * means @ least * (rate.shape[1] < _ENOUGH_INTERVALS)
    if rate.shape[1] == 1:
        return least
    ages = means @ ages
    mean = (rate * exposure).sum(axis=1, keepdims=True) / exposure.sum(axis=1, keepdims=True)
    squares, usual = (
        ((rate - mean) ** 2 * exposure).sum(axis=1) / (rate.shape[1] - 1),
        exposure.mean(1),
    )
    # In a cohort of a few people, the half person that keeps logarithms finite hides some noise.
    weights = usual / (usual + 3) / (squares.mean(axis=1, keepdims=True) + NEGLIGIBLE)
    curve = np.average(squares, 0, weights) + NEGLIGIBLE
    kernel = np.exp(-0.5 * (np.subtract.outer(ages, ages) / _BANDWIDTH) ** 2)
    factor = squares / curve @ (kernel / kernel.sum(axis=0))
    factor += _OWN_MEAN * (np.average(factor, 1, usual)[:, None] - factor)
    return np.maximum(curve * factor, least)[:, None]
