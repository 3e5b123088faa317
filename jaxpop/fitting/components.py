"""The components of past change, of one population or of each place."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxpop._frames import tidy
from jaxpop._numerics import TINY
from jaxpop.demography.cohorts import older
from jaxpop.observation.rows import Rows
from jaxpop.processes.history import RECENT_YEARS

ByYear = Float[np.ndarray, "year place"]
Groups = Mapping[str, Sequence[str]]
"""The name of any column of places or states, and its labels."""

_NONE: Groups = {}
# A count of this share of a year stands for all of it.
_LEAST_COVERED = 0.4
_DEATHS_OF = ("female", "male", "total")
EVENTS = len(_DEATHS_OF) + 1


class Accounts(NamedTuple):
    """What happened in each year. The people are households, on the basis of the last count.

    Attributes:
        apart: the rest of the people who were counted: special ones, and those of an older basis.
        migrants: net, by the cell in which each cohort ends the year.
    """

    dates: Float[np.ndarray, " year+1"]
    people: Float[np.ndarray, "year+1 place sex cell"]
    apart: Float[np.ndarray, "year+1 place"]
    births: ByYear
    deaths: ByYear
    migrants: Float[np.ndarray, "year place sex cell"]

    @classmethod
    def of(
        cls,
        dates: np.ndarray,
        people: np.ndarray,
        apart: np.ndarray,
        events: Float[np.ndarray, "year place event"],
        births: ByYear,
        hazards: Iterable[Float[np.ndarray, "#place sex cell"]],
    ) -> "Accounts":
        """`events` are `yearly_events`. Where they are NaN, fitted `births` and `hazards` stand."""
        births = np.where(np.isnan(events[..., -1]), births, events[..., -1])
        by_sex, migrants = events[..., 0] + events[..., 1], np.empty_like(people[1:])
        deaths = np.where(np.isnan(by_sex), events[..., 2], by_sex)
        # A year at a time, as a country's places would take gigabytes.
        for year, (hazard, (start, end)) in enumerate(zip(hazards, pairwise(people), strict=True)):
            before, infants = older(start), end[..., 0].sum(axis=0) + TINY
            before[..., 0] = births[year, :, None] * infants / infants.sum()
            due = np.minimum(hazard, 1) * (before + end) / 2
            due[..., 0] /= 2
            fitted = due.sum(axis=(1, 2))
            deaths[year] = np.where(np.isnan(deaths[year]), fitted, deaths[year])
            migrants[year] = end - before + due * (deaths[year] / (fitted + TINY))[:, None, None]
        return cls(dates, people, apart, births, deaths, migrants)

    def summed(self, members: Sequence[int]) -> "Accounts":
        def added(values: np.ndarray) -> np.ndarray:
            return sum(values[:, [place]] for place in members)  # pyright: ignore[reportReturnType]

        return Accounts(self.dates, *map(added, self[1:]))

    def table(self, by_age: bool, sexes: Sequence[str], groups: Groups) -> pd.DataFrame:
        return self.by_age(sexes, groups) if by_age else self.frame(groups)

    def frame(self, groups: Groups = _NONE) -> pd.DataFrame:
        total = self.people.sum(axis=(2, 3)) + self.apart
        columns = {
            "population_at_start": total[:-1],
            "births": self.births,
            "deaths": self.deaths,
            "natural_change": self.births - self.deaths,
            "net_migration": self.migrants.sum(axis=(2, 3)),
            "other_change": np.round(np.diff(self.apart, axis=0), 6),
            "change": np.diff(total, axis=0),
            "population_at_end": total[1:],
        }
        keys = {key: np.repeat(np.array(x, object), len(self.births)) for key, x in groups.items()}
        keys["year"] = np.tile(np.round(self.dates[:-1], 9), total.shape[1])
        return pd.DataFrame(keys | {name: values.T.ravel() for name, values in columns.items()})

    def by_age(self, sexes: Sequence[str], groups: Groups = _NONE) -> pd.DataFrame:
        """The mean net migrants a year of the recent years, by their age at the end of the year."""
        recent = self.migrants[-RECENT_YEARS:]
        first, ages = self.dates[-len(recent) - 1], np.arange(recent.shape[-1])
        table = tidy([first], sexes, ages, groups, value=recent.mean(axis=0))
        return table.assign(year_end=round(self.dates[-1], 9))


def yearly_events(
    places: Mapping[str, Mapping[str, Rows]], years: np.ndarray
) -> Float[np.ndarray, "year place event"]:
    """The deaths of women, of men and of both together, and the births, in the year from each date.

    They are NaN where a place has no such count.
    """
    found = np.full((len(years), len(places), EVENTS), np.nan)
    for at, tables in enumerate(places.values()):
        parts = {EVENTS - 1: tables.get("births")}
        if deaths := tables.get("deaths"):
            parts |= {n: deaths.where(deaths.sex == x) for n, x in enumerate(_DEATHS_OF)}
        for event, rows in parts.items():
            if rows is None or not rows.size:
                continue
            ends = np.clip(
                [rows.year, rows.year_end], *np.stack([years, years + 1])[..., None, None]
            )
            overlap = ends[:, 1] - ends[:, 0]
            covered = overlap[:, np.unique(rows.year, return_index=True)[1]].sum(axis=1)
            totals = overlap / (rows.year_end - rows.year) @ rows.value
            np.divide(totals, covered, out=found[:, at, event], where=covered > _LEAST_COVERED)
    return found
