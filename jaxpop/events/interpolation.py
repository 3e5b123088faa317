"""Years whose counts were interpolated between two censuses age by age, and not along cohorts.

A large cohort then stays at its age, and looks like the same arrivals and departures every year.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from jaxpop._numerics import TINY
from jaxpop.demography.cohorts import cohort_change
from jaxpop.events.cohorts import ByCount
from jaxpop.events.detection import YEARLY, Counts, runs_of
from jaxpop.events.record import Event, during
from jaxpop.observation.rows import Rows
from jaxpop.rates.migration.surface import mobility

ByCohort: TypeAlias = Float[np.ndarray, "year sex cell"]

# No school, campus or pension gives one of these ages a peak of its own.
_FIRST, _END = 30, 60
# A variance per person. Cohorts differ in size by at least chance, which is 1; a year's moves in
# a register give about 0.1.
_JAGGED = 0.5
# Such a count is at least so many times nearer to the last one age by age than cohort by cohort.
_NEARER = 4.0
# It lasts at least so many years. As many sound ones must follow, to show the ages of migrants.
_FEWEST_YEARS = 3


def interpolated(counts: Counts, rows: Rows, events: Sequence[Event]) -> list[Event]:
    """Such years in the median place, beyond `events`. The `rows` must have single ages."""
    is_read = (rows.age_end > _FIRST) & (rows.age < _END)
    if counts.people.shape[-1] <= _END or not np.allclose((rows.age_end - rows.age)[is_read], 1):
        return []
    by_cohort, by_age = (_jaggedness(counts.people, older) for older in (1, 0))
    starts, ends = counts.periods
    found = (by_cohort > np.maximum(_JAGGED, _NEARER * by_age)) & (abs(ends - starts - 1) < YEARLY)
    found &= np.cumsum(by_cohort[::-1] < _JAGGED)[::-1] >= _FEWEST_YEARS
    for kind in ("interpolation", "ordinary"):
        found &= ~during((one for one in events if not one.place), kind, starts, ends)
    runs = runs_of("interpolation", found, counts.periods)
    return [one for one in runs if round(one.year_end - one.year) >= _FEWEST_YEARS]


def mending(
    rate: ByCohort, people: ByCohort, is_interpolated: Bool[np.ndarray, " year"]
) -> ByCohort:
    """What gives such years the other years' net migration by age, and keeps each one's total."""
    if is_interpolated.all() or not is_interpolated.any():
        return np.zeros_like(rate)
    usual = np.average(rate[~is_interpolated], 0, people[~is_interpolated] + TINY)
    mobile = mobility(np.arange(float(rate.shape[-1])))
    level = ((rate - usual) * people).sum(axis=(1, 2)) / ((people * mobile).sum(axis=(1, 2)) + TINY)
    return (usual + level[:, None, None] * mobile - rate) * is_interpolated[:, None, None]


def _jaggedness(people: ByCount, older: int) -> Float[np.ndarray, " interval"]:
    """The variance per person of the change from each count to the next, between adjacent ages."""
    before, after = people[:-1, ..., _FIRST - older : _END - older], people[1:, ..., _FIRST:_END]
    change, size = cohort_change(before, after, 1.0)
    # The second difference of white noise has six times its variance.
    squares = np.diff(change, 2) ** 2 * size[..., 1:-1] / 6
    return np.median(squares.mean(axis=(2, 3)), axis=1)
