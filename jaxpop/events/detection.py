"""The events of a population or of places: those declared, and those that the counts show."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxpop._numerics import TINY
from jaxpop.checks.flows import expected_events
from jaxpop.demography.cohorts import LINGERS, along_cohorts
from jaxpop.errors import InputError
from jaxpop.events.cohorts import ByCount, Cohorts
from jaxpop.events.outliers import Series, exceptional_runs
from jaxpop.events.record import Event, during
from jaxpop.observation.rows import SAME_DATE, Rows
from jaxpop.rates.mortality.classic import typical_hazard

# An exceptional run lasts at most so many years.
_LONGEST = 3
# `fits/priors/events.py` measures what is `usual`. The odds say how rare an event is taken to be.
MORTALITY = Series(usual=0.019, odds=1 / 50, longest=_LONGEST, has_trend=True, rises=True)
FERTILITY = Series(usual=0.031, odds=1 / 1000, longest=1, has_trend=True)
MIGRATION = Series(usual=0.0029, odds=1 / 500, longest=_LONGEST, has_trend=False, rises=True)
REBASE = Series(usual=0.0016, odds=1 / 200, longest=1, has_trend=False, walks=(0.0,))

# A rebase is at least this share of the people, and of the level of migration that it looks like.
# That share is about 0.15 for migrants, and 0.55 if all ages step alike.
_LEAST_REBASE, _LEAST_SETTLED = 0.005, 1 / 3
# Counts are yearly if they are within this of a year apart.
YEARLY = 0.3
# These are no surprise anywhere: the years of COVID-19, and those in which borders opened again and
# six million people fled Ukraine.
_EXPECTED = Event("mortality", 2020, 2023), Event("migration", 2022, 2024)
_MOTHERS, _SETTLED = slice(22, 38), slice(45, 65)


class Counts(NamedTuple):
    """The people of some places by single age. One population is one place, with no name."""

    dates: Float[np.ndarray, " date"]
    people: ByCount
    names: Sequence[str] = ("",)

    @property
    def total(self) -> "Counts":
        return Counts(self.dates, self.people.sum(axis=1, keepdims=True))

    @property
    def periods(self) -> tuple[np.ndarray, np.ndarray]:
        return self.dates[:-1], self.dates[1:]

    def cohorts(self) -> Cohorts:
        return Cohorts.of(self.dates, self.people)

    def interval_before(self, year: float) -> int:
        """That which ends with the first count from `year` on; or −1 if there is none."""
        at = int(np.searchsorted(self.dates, year - SAME_DATE)) - 1
        return at if at < len(self.dates) - 1 else -1


def suspected_rebases(counts: Counts, events: Sequence[Event]) -> list[Event]:
    """Each count at which all ages stepped alike. Among many places, each needs more evidence."""
    cohorts, found = counts.cohorts(), []
    (steps, noise), moves = cohorts.steps(), cohorts.migration()[0]
    moves, kind = moves - np.median(moves, axis=0), REBASE._replace(odds=REBASE.odds / len(noise))
    for place, name in enumerate(counts.names):
        known = np.zeros(len(steps), bool)
        for one in _of(events, name):
            if (
                one.event in ("rebase", "ordinary")
                and (at := counts.interval_before(one.year)) >= 0
            ):
                known[at] = True
        known |= during(_of(events, name), "ordinary", *counts.periods)
        known |= during(_of(events, name), "migration", *counts.periods)
        known |= cohorts.gaps > 1 + YEARLY
        for at, _ in exceptional_runs(steps[:, place], noise[place], known, kind):
            step, mobile = steps[at, place], moves[at, place] * cohorts.gaps[at]
            if abs(step) > max(_LEAST_REBASE, _LEAST_SETTLED * mobile * np.sign(step)):
                date = float(counts.dates[at + 1])
                found.append(Event("rebase", date, date, name, detected=True))
    return found


def rebased(
    counts: Counts, events: Sequence[Event], dates: np.ndarray
) -> tuple[ByCount, list[Event]]:
    """What brings each cohort at `dates` to the last basis; and each rebase with its size."""
    rebases = {
        (one.place, counts.interval_before(one.year)): one
        for one in events
        if one.event == "rebase"
    }
    factors, sized = np.ones((len(dates), *counts.people.shape[1:])), []
    for (name, at), one in rebases.items():
        if at < 0 or (name and ("", at) in rebases):
            continue
        own = slice(None) if not name else slice(place := counts.names.index(name), place + 1)
        is_ordinary = np.array(
            [not {("", n), (name, n)} & rebases.keys() for n in range(len(counts.dates) - 1)]
        )
        is_calm = is_ordinary & ~during(_of(events, name), "migration", *counts.periods)
        is_calm &= ~during(_of(events, name), "interpolation", *counts.periods)
        if not is_ordinary.any():
            raise InputError(
                f"A rebase in {one.year:g} needs two counts on one basis, to show what is "
                "ordinary. For censuses of different coverage, use --census."
            )
        part = Counts(counts.dates, counts.people[:, own])
        is_ordinary, people = is_calm if is_calm.any() else is_ordinary, part.people[at + 1]
        logs = shared = part.total.cohorts().rebase(at, is_ordinary)
        if len(people) > 1:
            logs = part.cohorts().rebase(at, is_ordinary, shared)
            before = ((people + TINY) * np.exp(-logs)).sum(axis=0) / (people + TINY).sum(axis=0)
            logs += np.log(before) + shared
        date = counts.dates[at + 1 : at + 2]
        earlier = dates < date[0] - SAME_DATE
        factors[earlier, own] *= _back_in_time(logs, date, dates[earlier])
        added = float(-(people * np.expm1(-logs)).sum())
        sized.append(one._replace(year=float(date[0]), year_end=float(date[0]), people=added))
    return factors, sized


def _back_in_time(logs: np.ndarray, date: np.ndarray, earlier: np.ndarray) -> ByCount:
    """The factors at `earlier` dates, along each cohort.

    What all ages share is a share of the people. The rest is a number of people, who were a smaller
    share of an old cohort before it was thinned by death.
    """
    ages, level = np.arange(logs.shape[-1]), logs[..., _SETTLED].mean(axis=-1, keepdims=True)
    hazard = np.cumsum(typical_hazard(np.arange(ages[-1] + date[0] - earlier.min() + 2)))
    later = np.interp(ages + (date - earlier)[:, None], np.arange(len(hazard)), hazard)
    survival = np.exp(hazard[ages] - later)[:, None, None]
    return np.exp(level + survival * along_cohorts((logs - level)[None], date, earlier))


def waves(counts: Counts, events: Sequence[Event]) -> list[Event]:
    """The exceptional years of migration that are not among `events`."""
    levels, noise = counts.cohorts().migration()
    return [
        one
        for place, name in enumerate(counts.names)
        for one in _found(
            "migration", MIGRATION, levels[:, place], noise[place], counts.periods, events, name
        )
    ]


def vital_events(
    counts: Counts, tables: Mapping[str, Rows], events: Sequence[Event]
) -> list[Event]:
    """The same of mortality and fertility, in one population."""
    periods, people = counts.periods, counts.people[:, 0]
    logs, noise = (values[..., 0] for values in counts.cohorts().mortality())
    deaths = logs, noise, periods
    if (rows := tables.get("deaths")) is not None:
        deaths = yearly_ratios(rows, expected_events("deaths", rows, tables["population"]))
    infants, women = people[1:, :, 0].sum(axis=1), people[:, 0, _MOTHERS].sum(axis=1) + TINY
    births = (
        np.log((infants + TINY) / (women[1:] + women[:-1])),
        1 / (infants.mean() + TINY),
        periods,
    )
    if (rows := tables.get("births")) is not None:
        rows = rows.both_sexes().all_ages() if "male" in rows.sex else rows.all_ages()
        middles = (rows.year + rows.year_end) / 2
        births = yearly_ratios(rows, np.interp(middles, counts.dates, women))
    return _found("mortality", MORTALITY, *deaths, events) + _found(
        "fertility", FERTILITY, *births, events
    )


def lingering(events: Sequence[Event], rate: str, origin: float) -> Float[np.ndarray, " year"]:
    """How much of each year from `origin` an unfinished event is expected to fill.

    One that was declared ends when it says. A detected run is as likely to have any length that is
    still open to it.
    """
    found = np.zeros(LINGERS)
    for one in events:
        if one.event == rate and one.year < origin < one.year_end + SAME_DATE:
            more = max(_LONGEST - round(one.year_end - one.year), 0) * one.detected
            left = one.year_end + np.arange(more + 1)[:, None] - origin
            found = np.maximum(found, np.clip(left - np.arange(LINGERS), 0, 1).mean(axis=0))
    return found


def yearly_ratios(rows: Rows, expected: np.ndarray) -> tuple[np.ndarray, float, tuple]:
    """The log of counted over expected events in each year, its Poisson variance, and the years."""
    if not rows.size:
        return np.zeros(0), 0.0, (np.zeros(0), np.zeros(0))
    is_yearly = np.abs(rows.year_end - rows.year - 1) < YEARLY
    year = np.round(rows.year - rows.year.min()).astype(int)
    counted, due = (np.bincount(year, x * is_yearly) for x in (rows.value, expected))
    starts = rows.year.min() + np.arange(len(counted))
    logs = np.where(counted > 0, np.log((counted + TINY) / (due + TINY)), math.nan)
    return logs, 1 / (np.median(counted) + TINY), (starts, starts + 1)


def _found(
    rate: str,
    kind: Series,
    values: np.ndarray,
    noise: float | np.ndarray,
    periods: tuple[np.ndarray, np.ndarray],
    events: Sequence[Event],
    place: str = "",
) -> list[Event]:
    (starts, ends), own = periods, _of(events, place)
    known = during(own, rate, *periods) | (np.abs(ends - starts - 1) > YEARLY)
    found, suspect = [], during(_EXPECTED, rate, *periods)
    is_wanted, at = ~during(own, "ordinary", *periods), np.arange(len(starts))
    for first, end in exceptional_runs(values, float(noise), known, kind, suspect):
        found += runs_of(rate, is_wanted & (at >= first) & (at < end), periods, place)
    return found


def runs_of(
    kind: str, is_found: np.ndarray, periods: tuple[np.ndarray, np.ndarray], place: str = ""
) -> list[Event]:
    """A detected event for each unbroken run of periods."""
    edges, (starts, ends) = np.flatnonzero(np.diff(np.pad(1 * is_found, 1))), periods
    return [
        Event(kind, float(starts[first]), float(ends[end - 1]), place, detected=True)
        for first, end in edges.reshape(-1, 2)
    ]


def _of(events: Sequence[Event], place: str) -> list[Event]:
    return [one for one in events if one.place in ("", place)]
