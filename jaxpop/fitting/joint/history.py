"""The record of the places' past: what each cohort did in each year, beyond the total's."""

import math
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxpop._numerics import NEGLIGIBLE, ROUNDING, TINY
from jaxpop.demography.cohorts import along_cohorts, cohort_change, older
from jaxpop.fitting.joint.panel import Panel
from jaxpop.fitting.optimum import Optimum
from jaxpop.observation.rows import SAME_DATE
from jaxpop.observation.ungrouping import membership, ungrouped_like
from jaxpop.processes.migration import UNCOUNTED_TURNOVER
from jaxpop.rates.law import as_floats
from jaxpop.rates.migration.surface import mobility
from jaxpop.rates.places import Course, Deviations

ByYear: TypeAlias = Float[np.ndarray, "year place sex cell"]

MOST_FERTILITY = 4.0
"""The most that a place's fertility differs from the total's, as a factor. Kiryas Joel's is 3."""
# A year's deviations beyond chance: of migration per person at the mobile ages, as a share of the
# long-run rate, and of log fertility. They shape the fitted path alone, and no forecast.
_YEARLY_MIGRATION, _YEARLY_SHARE, _YEARLY_FERTILITY = 0.02, 0.3, 0.05


def yearly_dates(panel: Panel) -> Float[np.ndarray, " year+1"]:
    """A year apart, back from the last count to the first or just before it."""
    first, last = panel.dates[[0, -1]]
    return last - np.arange(math.ceil(last - first - SAME_DATE), -1.0, -1)


def _by_single_age(panel: Panel, whole: Optimum) -> Float[np.ndarray, "date place sex cell"]:
    """The people at each count. Under a census, they have the total's corrections."""
    shares, people = membership(panel.groups, whole.setup.grid), []
    for date, counts in zip(panel.dates, panel.filled().swapaxes(0, 1), strict=True):
        guide = whole.people_at(date) + ROUNDING
        people.append(own := ungrouped_like(guide, counts, shares))
        if whole.setup.parameters.census is not None:
            own += ROUNDING * own.mean(axis=(1, 2), keepdims=True)
            own *= guide / own.sum(axis=0)
    return np.array(people)


class Changes(NamedTuple):
    """The places' people and births in each of the `yearly_dates`.

    Attributes:
        counted: the people at each count, by single age.
        people: at the start of each year, and at the end of the last.
        newborns: from which each year's youngest cohort starts.
        hazard: the total's death rate, by cohort.
        births: as counted, or as the place's infants show them.
        due: the births that its women would have had with the total's fertility.
    """

    counted: Float[np.ndarray, "date place sex cell"]
    people: ByYear
    newborns: Float[np.ndarray, "year place sex"]
    hazard: Float[np.ndarray, "year sex cell"]
    births: Float[np.ndarray, "year place"]
    due: Float[np.ndarray, "year place"]
    is_count: float

    @classmethod
    def of(cls, panel: Panel, whole: Optimum, events: np.ndarray) -> "Changes":
        counted, births = _by_single_age(panel, whole), events[..., -1]
        dates, people, is_count = yearly_dates(panel), counted, float(np.nanmax(panel.counts) > 1)
        if dates.shape != panel.dates.shape or np.abs(dates - panel.dates).max() > SAME_DATE:
            then, now = (
                np.array([whole.people_at(date)[None] + ROUNDING for date in these])
                for these in (panel.dates, dates)
            )
            people = now * along_cohorts(counted / then, panel.dates, dates)
        infants = people[1:, :, :, 0]
        born, is_known = infants.sum(axis=2), ~np.isnan(births)
        per_birth = (born * is_known).sum(axis=1) / (np.nansum(births, axis=1) + TINY)
        births = np.where(is_known, births * per_birth[:, None], born)
        sexes = infants.sum(axis=1, keepdims=True) / (born.sum(axis=1)[:, None, None] + TINY)
        newborns = np.where(is_known[..., None], births[..., None] * sexes, infants)

        hazard, fertility = whole.vital_rates(dates[:-1])
        due = np.einsum("tpa,ta->tp", people[1:, :, 0] + people[:-1, :, 0], fertility) + NEGLIGIBLE
        due *= births.sum(axis=1, keepdims=True) / due.sum(axis=1, keepdims=True)
        return cls(counted, people, newborns, hazard, births, due, is_count)

    def last(self, years: int) -> "Changes":
        yearly = {x: getattr(self, x)[-years:] for x in ("newborns", "hazard", "births", "due")}
        return self._replace(people=self.people[-years - 1 :], **yearly)

    def gains(self) -> tuple[ByYear, ByYear]:
        """The log of each cohort-change ratio over the total's, and the cohort's mean size.

        Their product is what it gained. They are not kept, as they can take gigabytes.
        """
        rate, exposure = np.empty_like(self.people[1:]), np.empty_like(self.people[1:])
        for year, (start, end) in enumerate(pairwise(self.people)):
            before = older(start)
            before[..., 0] = self.newborns[year]
            before *= end.sum(axis=0) / (before.sum(axis=0) + TINY)
            rate[year], exposure[year] = cohort_change(before, end, self.is_count)
        return rate, exposure

    def migration(self, mortality: Float[np.ndarray, "place sex"]) -> tuple[ByYear, ByYear]:
        """As `gains`, for net migration alone, given each place's log `mortality`."""
        rate, exposure = self.gains()
        extra = np.expm1(mortality - np.average(mortality, 0, self.people[-1].sum(axis=2)))
        rate += np.minimum(self.hazard, 1)[:, None] * extra[..., None]
        return rate, exposure

    def fertility(self) -> tuple[Float[np.ndarray, "year place"], Float[np.ndarray, "year place"]]:
        """The log of fertility over the total's, and its Poisson variance."""
        least = self.is_count / 2 + NEGLIGIBLE
        ratio = (self.births + least) / (self.due + least)
        noise = self.is_count / (self.due + 0.5) + NEGLIGIBLE
        return np.log(np.clip(ratio, 1 / MOST_FERTILITY, MOST_FERTILITY)), noise

    def movers(self) -> ByYear:
        """Those who can move in each year: the cohorts that live to its middle."""
        cohorts = older(self.people[:-1]) * np.exp(-self.hazard / 2)[:, None]
        cohorts[..., 0] = self.people[1:, :, :, 0]
        return cohorts

    def course(self, origin: float, fitted: Deviations, moved: np.ndarray) -> Course:
        """What each year adds to the long-run deviations, shrunk by its Poisson noise."""
        cells = self.people.shape[-1]
        long_run, mobile = np.asarray(fitted.net(cells)), mobility(np.arange(float(cells)))
        rest, exposure = self.migration(np.asarray(fitted.mortality))
        rest -= long_run
        weights = exposure * mobile
        level = (rest * weights).sum((2, 3)) / (weights * mobile).sum((2, 3))
        level = level[..., None, None] * mobile
        signal = (_YEARLY_MIGRATION * mobile) ** 2 + (_YEARLY_SHARE * long_run) ** 2
        noise = self.is_count * UNCOUNTED_TURNOVER / 2 * mobile / exposure
        rate = level + signal / (signal + noise) * (rest - level) - moved

        logs, noise = self.fertility()
        mean = np.average(logs, 0, 1 / noise)
        logs = mean + (logs - mean) * _YEARLY_FERTILITY**2 / (_YEARLY_FERTILITY**2 + noise)
        return Course(*map(as_floats, (origin, logs - np.asarray(fitted.fertility), rate)))
