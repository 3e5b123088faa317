"""The events and special people of places, and what of them belongs to their total."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxpop._numerics import TINY
from jaxpop.data.dataset import Data
from jaxpop.events.basis import FEWEST_GROUPS, Basis
from jaxpop.events.boundaries import undeclared_changes
from jaxpop.events.declare import with_events
from jaxpop.events.detection import Counts, waves
from jaxpop.events.interpolation import interpolated
from jaxpop.events.record import Event, declared, notes_on
from jaxpop.events.special import Special
from jaxpop.fitting.history import exceptional_years
from jaxpop.fitting.joint.panel import Panel, grid_of
from jaxpop.observation.rows import SAME_DATE
from jaxpop.observation.ungrouping import membership, ungrouped, ungrouped_like
from jaxpop.processes.history import RECENT_YEARS


class Apart(NamedTuple):
    """What a joint fit keeps out of its rates.

    Attributes:
        events: the rebases, and the events of single places.
        counted: the counts as given, if the panel's are on another basis or lack the `special`.
        special: from the last count on, with a place axis after the date.
        warnings: on boundaries.
    """

    events: tuple[Event, ...] = ()
    counted: Float[np.ndarray, "place date group"] | None = None
    special: Special | None = None
    warnings: tuple[str, ...] = ()


def on_one_basis(
    panel: Panel, places: Mapping[str, Any], total: Data, detect: bool, notes: list[str]
) -> tuple[Panel, Data, Apart]:
    """The panel of households on the last basis; the data of its total; and what parts them."""
    grid, dates, counts = grid_of(panel.groups), panel.dates, panel.filled().swapaxes(0, 1)
    detect &= len(np.unique(panel.groups.age)) >= FEWEST_GROUPS
    events = dict.fromkeys(one for name in panel.names for one in declared(places[name]))
    events = [
        one for one in events if dates[0] < one.year_end + SAME_DATE and one.year <= dates[-1]
    ]
    shares = membership(panel.groups, grid)
    guides = (ungrouped(panel.groups._replace(value=x.sum(axis=0)), grid) + TINY for x in counts)
    people = np.array([ungrouped_like(*pair, shares) for pair in zip(guides, counts, strict=True)])
    tables = [places[name].special for name in panel.names]
    basis = Basis.of(Counts(dates, people, panel.names), grid, tables, events, detect, notes)
    households, events = basis.households, basis.events

    shared = [one for one in events if not one.place and one.event != "rebase"]
    total, events = with_events(total, shared), [one for one in events if one not in shared]
    if detect:  # The total's own fit finds those of the total again.
        shared = shared + interpolated(households.total, panel.groups, shared)
        events += interpolated(households, panel.groups, shared)
    notes += notes_on(events)
    if detect:
        events += waves(households, [*events, *shared, *waves(households.total, shared)])
    apart = Apart(tuple(events), warnings=tuple(undeclared_changes(places)))
    if not (any(basis.special) or (basis.factors != 1).any()):
        return panel, total, apart

    def grouped(people: np.ndarray) -> np.ndarray:
        return people.reshape(*people.shape[:2], -1).swapaxes(0, 1) @ shares.T + TINY

    apart = apart._replace(counted=panel.counts)
    panel = panel._replace(counts=panel.counts * grouped(households.people) / grouped(people))
    everyone = panel.filled().sum(axis=0)
    if any(basis.special):
        own = np.unique(np.concatenate([one.dates for one in basis.special if one]))
        none = np.zeros((len(own), *people.shape[2:]))
        special = np.stack([one.at(own) if one else none for one in basis.special], axis=1)
        apart = apart._replace(special=Special(own[len(dates) - 1 :], special[len(dates) - 1 :]))
        everyone = everyone + grouped(special[: len(dates)]).sum(axis=0)
        keys = pd.MultiIndex.from_product(
            [own, grid.sexes, grid.ages(0.0)], names=["year", "sex", "age"]
        )
        table = keys.to_frame(index=False).assign(value=special.sum(axis=1).ravel())
        ends = np.where(table["age"] < grid.cells - 1, table["age"] + 1, np.inf)
        total = replace(total, special=table.assign(age_end=ends))
    return panel, replace(total, population=panel.table(everyone)), apart


def exceptional(
    events: Sequence[Event], rate: str, panel: Panel, dates: np.ndarray
) -> Bool[np.ndarray, "place period"]:
    """In the periods between `dates`. A place whose recent ones would all be so has none."""
    own: dict[str, list[Event]] = {}
    for one in events:
        own.setdefault(one.place, []).append(one)
    found = np.tile(
        exceptional_years(own.get("", ()), rate, panel.dates, dates), (len(panel.names), 1)
    )
    for at, name in enumerate(panel.names):
        if name not in own:
            continue
        if rate == "interpolation":  # It is found for all places at once, and one may be exempt.
            found[at] &= ~exceptional_years(own[name], "ordinary", panel.dates, dates)
        found[at] |= exceptional_years(own[name], rate, panel.dates, dates)
    return found & ~found[:, dates[1:] > dates[-1] - RECENT_YEARS].all(axis=1, keepdims=True)


def shows_ages(
    events: Sequence[Event], panel: Panel, dates: np.ndarray
) -> Bool[np.ndarray, "place period"]:
    """The periods to which migration by age is fitted. Waves serve where no others are sound."""
    is_sound = ~exceptional(events, "interpolation", panel, dates)
    found = is_sound & ~exceptional(events, "migration", panel, dates)
    is_recent = dates[1:] > dates[-1] - RECENT_YEARS
    return np.where(found[:, is_recent].any(axis=1, keepdims=True), found, is_sound)
