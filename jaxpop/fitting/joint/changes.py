"""What each place's cohorts did beyond the whole's, and how much of that is chance."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d
from scipy.special import exprel

from jaxpop.observation.operators import sex_weights
from jaxpop.observation.rows import Rows
from jaxpop.rates.migration.surface import mobility
from jaxpop.solvers.places import WholeYear

ByYear: TypeAlias = Float[np.ndarray, "year place sex cell"]

# Where counts are years apart and cannot show it: moves per person per year at the mobile ages.
_UNSEEN_TURNOVER = 0.2
# The level of migration is measured below this age, and above infancy.
_OLDEST = 70
# The usual noise counts for this many cells of a place's own, and usual swings for so many years.
_PRIOR_CELLS, _PRIOR_YEARS = 0.5, 3.0
_TINY = 1e-12


def older(people: np.ndarray) -> np.ndarray:
    """Each cohort in the cell in which it will end the year. The first cell is empty."""
    moved = np.concatenate([0 * people[..., :1], people[..., :-1]], axis=-1)
    moved[..., -1] += people[..., -1]
    return moved


def yearly_totals(
    tables: Sequence[Rows | None], years: np.ndarray, sexes: tuple[str, ...]
) -> Float[np.ndarray, "year place sex"]:
    """Events in each year from `years`, shared evenly between any sexes that a row joins.

    They are NaN in a year that a place's table does not cover.
    """
    found = np.full((len(years), len(tables), len(sexes)), np.nan)
    for place, rows in enumerate(tables):
        if rows is None:
            continue
        in_sex = np.ones((rows.size, 1)) if sexes == ("total",) else sex_weights(rows.sex, sexes)
        in_sex = in_sex / np.maximum(in_sex.sum(axis=1, keepdims=True), 1)
        overlap = np.minimum(rows.year_end, years[:, None] + 1) - np.maximum(
            rows.year, years[:, None]
        )
        overlap = np.maximum(overlap, 0)
        covered = overlap[:, np.unique(rows.year, return_index=True)[1]].sum(axis=1)
        totals = overlap / (rows.year_end - rows.year) * rows.value @ in_sex
        found[covered > 0.4, place] = (totals / (covered[:, None] + _TINY))[covered > 0.4]
    return found


class Changes(NamedTuple):
    """The yearly log growth of each cohort, less the whole's.

    Attributes:
        people: the logarithmic mean size of the cohort, which times `rate` is what it gained.
        births: the place's share of the whole's births, as counted or as its infants show.
        due: the same share, had its women the whole's fertility.
        born: the whole's births.
    """

    rate: ByYear
    people: ByYear
    births: Float[np.ndarray, "year place"]
    due: Float[np.ndarray, "year place"]
    born: Float[np.ndarray, " year"]

    @classmethod
    def of(cls, people: ByYear, whole: WholeYear, births: np.ndarray, is_count: float) -> "Changes":
        """`births` are by year and place, and NaN where none were counted."""
        infants, before = people[1:, :, :, 0].sum(axis=2), older(people[:-1])
        counted = ~np.isnan(births)
        per_infant = np.nansum(births, axis=1) / ((infants * counted).sum(axis=1) + _TINY)
        per_infant = np.where(per_infant > 0, per_infant, 1.0)
        births = np.where(counted, births, infants * per_infant[:, None])
        births = births / (births.sum(axis=1, keepdims=True) + _TINY)
        newborn = births[:, :, None] * people[1:, :, :, 0].sum(axis=1, keepdims=True)
        before[..., 0] = np.where(counted[:, :, None], newborn, people[1:, :, :, 0])
        ratio = people[1:].sum(axis=1, keepdims=True) / (before.sum(axis=1, keepdims=True) + _TINY)
        floor = is_count / 2 + 1e-9 * people.mean()
        expected = before * ratio + floor
        rate = np.log((people[1:] + floor) / expected)
        due = np.einsum("tpa,ta->tp", people[1:, :, 0] + people[:-1, :, 0], whole.fertility) + _TINY
        return cls(
            rate,
            expected * exprel(rate),
            births,
            due / due.sum(axis=1, keepdims=True),
            infants.sum(axis=1),
        )

    def last(self, years: int) -> "Changes":
        return Changes(*(values[-years:] for values in self))

    @property
    def mean(self) -> Float[np.ndarray, "place sex cell"]:
        return (self.rate * self.people).sum(axis=0) / self.people.sum(axis=0)


def mobile_ages(cells: int) -> Float[np.ndarray, " cell"]:
    """The shape in which the level of migration moves."""
    return mobility(np.arange(float(cells))) * (np.arange(cells) > 0)


class Noise(NamedTuple):
    """How a place's cohorts vary from year to year.

    Attributes:
        turnover: the variance of a cohort's chance gain in a year, per person in it.
        level: each year's level of migration, less its mean.
        level_noise: the variance that chance gives that.
        swings: its variance beyond chance.
    """

    turnover: Float[np.ndarray, "place sex cell"]
    level: Float[np.ndarray, "year place"]
    level_noise: Float[np.ndarray, " place"]
    swings: Float[np.ndarray, " place"]

    @classmethod
    def of(cls, changes: Changes, hazard: np.ndarray, counted: int, is_count: float) -> "Noise":
        """`counted` is the number of gaps between counts in these years."""
        departure, usual = changes.rate - changes.mean, changes.people.mean(axis=0)
        mobile = mobile_ages(departure.shape[-1])
        weights = usual * mobile * (np.arange(len(mobile)) < _OLDEST)
        weights /= (weights * mobile).sum(axis=(1, 2), keepdims=True)
        level = (departure * weights).sum(axis=(2, 3))
        turnover = np.broadcast_to(is_count * (_UNSEEN_TURNOVER * mobile + hazard), usual.shape)
        if counted > 2:
            rest = departure - level[:, :, None, None] * mobile
            turnover = _turnover(rest, changes.people) * len(departure) / (counted - 1)
        turnover = turnover + 1e-10 * usual
        noise = (weights**2 * turnover / usual).sum(axis=(1, 2))
        own = (level**2).sum(axis=0) / max(counted - 1, 1) - noise * (counted > 1)
        # A village cannot show its swings, and takes the typical ones.
        typical = max(np.median(own[noise <= np.median(noise)]), _TINY)
        trust = (counted - 1) * (np.maximum(own, typical) / (np.maximum(own, typical) + noise)) ** 2
        swings = (trust * np.maximum(own, 0) + _PRIOR_YEARS * typical) / (trust + _PRIOR_YEARS)
        return cls(turnover, level, noise, swings)


def _turnover(rest: ByYear, people: ByYear) -> Any:
    """A curve in age for all places, times a smooth factor for each."""
    squares = gaussian_filter1d((rest**2 * people).mean(axis=0), 1.0, mode="nearest")
    usual = people.mean(axis=0)
    # In a cohort of a few people, the half person that keeps logarithms finite hides some noise.
    weights = usual / (usual + 3) / (squares.mean(axis=(1, 2), keepdims=True) + _TINY)
    curve = (squares * weights).sum(axis=0) / weights.sum(axis=0) + _TINY
    factor = gaussian_filter1d((squares / curve).mean(axis=1), 6.0, mode="nearest")
    factor = (factor + _PRIOR_CELLS * factor[:, :_OLDEST].mean(axis=1, keepdims=True)) / (
        1 + _PRIOR_CELLS
    )
    return curve * factor[:, None, :]
