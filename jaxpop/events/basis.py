"""Bringing counts to one basis: without special populations, and with no rebase between them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpop._numerics import TINY
from jaxpop.checks.counts import Totals
from jaxpop.data.dataset import Data
from jaxpop.errors import InputError
from jaxpop.events.cohorts import ByCount
from jaxpop.events.detection import Counts, rebased, suspected_rebases, vital_events, waves
from jaxpop.events.interpolation import interpolated
from jaxpop.events.record import Event, declared
from jaxpop.events.special import Special
from jaxpop.observation.rows import SAME_DATE, Rows
from jaxpop.observation.ungrouping import membership, ungrouped
from jaxpop.rates.mortality.classic import typical_hazard
from jaxpop.solvers.grid import Grid

# Counts in fewer age groups cannot tell the ages that move from those that do not.
FEWEST_GROUPS = 10


class Basis(NamedTuple):
    """The households of some places on the last basis, and what parts them from the counts.

    Attributes:
        factors: that bring the households at each date to the last basis.
        special: of each place, or None.
        events: as declared, and with every rebase and its size.
    """

    households: Counts
    factors: ByCount
    special: list[Special | None]
    events: list[Event]

    @classmethod
    def of(
        cls,
        counts: Counts,
        grid: Grid,
        special: Sequence[Any],
        events: Sequence[Event],
        detect: bool,
        notes: list[str],
    ) -> "Basis":
        """`special` has a tidy table, or None, for each place. `detect` looks for rebases."""
        dates, people, held, said = counts.dates, counts.people.copy(), [], []
        for at, (name, table) in enumerate(zip(counts.names, special, strict=True)):
            try:
                own = None if table is None else Special.of(table, dates, people[:, at], grid, said)
            except InputError as error:
                raise InputError(f"{name}: " * bool(name) + str(error)) from None
            people[:, at] -= 0.0 if own is None else own.people[: len(dates)]
            held.append(own)
        notes += dict.fromkeys(said)
        counts, events = counts._replace(people=people), list(events)
        if detect:
            events += suspected_rebases(counts.total, events)
        if detect and len(counts.names) > 1:
            events += suspected_rebases(counts, events)
        factors, rebases = rebased(counts, events, dates)
        events = [one for one in events if one.event != "rebase"] + rebases
        return cls(counts._replace(people=people * factors), factors, held, events)


class Adjusted(NamedTuple):
    """One population's tables as a fit takes them, its events, and its special people."""

    tables: dict[str, Rows]
    events: tuple[Event, ...] = ()
    special: Special | None = None


def adjusted(
    tables: Mapping[str, Rows], data: Data, grid: Grid, detect: set[str], notes: list[str]
) -> Adjusted:
    """`grid` has single ages. `detect` names the kinds of event to look for."""
    tables, population = dict(tables), tables["population"]
    first, last = population.year.min(), population.year.max()
    events = [one._replace(place="") for one in declared(data)]
    events = [one for one in events if first < one.year_end + SAME_DATE and one.year <= last]
    dates = Totals.of(population).dates
    groups = [len(np.unique(population.at(date).age)) for date in dates]
    dates = dates[np.array(groups) >= min(FEWEST_GROUPS, max(groups))]
    detect = detect if max(groups) >= FEWEST_GROUPS else set()
    if len(dates) < 2 or not (detect or events or data.special is not None):
        return Adjusted(tables, tuple(events))
    people = np.array([ungrouped(population.at(date), grid) for date in dates])[:, None]
    basis = Basis.of(Counts(dates, people), grid, [data.special], events, "rebase" in detect, notes)
    households, (special,), events = basis.households, basis.special, basis.events

    def scaled(rows: Rows, before: np.ndarray, after: np.ndarray) -> Rows:
        """Each row, times the ratio of its cells at the count that is nearest to it."""
        near = np.abs((rows.year + rows.year_end)[:, None] / 2 - dates).argmin(axis=1)
        ratio = np.ones(rows.size)
        for at in np.unique(near):
            shares = membership(rows.where(near == at), grid)
            ratio[near == at] = (shares @ after[at].ravel() + TINY) / (
                shares @ before[at].ravel() + TINY
            )
        return rows._replace(value=rows.value * ratio)

    if special is not None or (basis.factors != 1).any():
        tables["population"] = scaled(population, people, households.people)
    if special is not None and "deaths" in tables:
        # They have the same death rates as the households.
        due = typical_hazard(grid.ages()) * (people + TINY)
        share = households.people / basis.factors / (people + TINY)
        tables["deaths"] = scaled(tables["deaths"], due, due * share)
    if "migration" in detect:
        events += interpolated(households, population, events)
    if detect:
        found = vital_events(households, tables, events) + waves(households, events)
        events += [one for one in found if one.event in detect]
    return Adjusted(tables, tuple(events), special)
