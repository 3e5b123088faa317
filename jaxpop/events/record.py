"""An event in a population's history, and the table and the words for it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxpop.data.dataset import Data
from jaxpop.data.parsing.text import some
from jaxpop.observation.rows import SAME_DATE

RATES = ("mortality", "fertility", "migration")
KINDS = (*RATES, "rebase", "interpolation", "ordinary")
# A year belongs to an event that covers this much of it, or half of a shorter event.
_LEAST_OVERLAP = 0.25


class Event(NamedTuple):
    """One of `KINDS`, or a "boundary", from the date `year` up to the date `year_end`.

    Attributes:
        place: empty if it is of all places.
        people: what a rebase added to its count.
    """

    event: str
    year: float
    year_end: float
    place: str = ""
    detected: bool = False
    people: float = math.nan

    @property
    def period(self) -> str:
        if (self.year_end - self.year < 1 + SAME_DATE and not self.year % 1) or self.is_a_date:
            return f"in {self.year:g}"
        if self.year % 1 or self.year_end % 1:
            return f"from {self.year:g} to {self.year_end:g}"
        return f"in {self.year:g}–{self.year_end - 1:g}"

    @property
    def is_a_date(self) -> bool:
        return self.event in ("rebase", "boundary")


def declared(data: Data) -> list[Event]:
    table = data.events
    if table is None:
        return []
    columns = (table[name].tolist() for name in Event._fields[:4])
    return [Event(*row) for row in zip(*columns, strict=True)]


def frame_of(events: Iterable[Event]) -> pd.DataFrame:
    table = pd.DataFrame(sorted(events, key=lambda x: (x.place, x.year)), columns=Event._fields)  # pyright: ignore[reportArgumentType]
    return table.assign(year_end=table["year_end"].where(table["year_end"] > table["year"]))


def during(
    events: Iterable[Event], kind: str, starts: np.ndarray, ends: np.ndarray
) -> Bool[np.ndarray, " period"]:
    """Which of the periods from `starts` to `ends` have an event of this `kind`."""
    found = np.zeros(len(starts), bool)
    for one in events:
        if one.event == kind:
            overlap = np.minimum(ends, one.year_end) - np.maximum(starts, one.year)
            found |= overlap > min(_LEAST_OVERLAP, (one.year_end - one.year) / 2)
    return found


def notes_on(events: Iterable[Event]) -> list[str]:
    """Which years stay out of the trend, and what each rebase added."""
    notes = []
    for one in events:
        whose = f"{one.place}: " * bool(one.place)
        if one.event in RATES:
            how = "was taken as" if one.detected else "was declared"
            notes.append(
                f"{whose}{one.event.capitalize()} {one.period} {how} exceptional. It stays in the "
                "accounts, and out of the level and the trend."
            )
        elif one.event == "interpolation":
            how = "keep their shape by age, as if" if one.detected else "were declared to be"
            notes.append(
                f"{whose}The counts {one.period} {how} interpolated between censuses. The "
                "forecast keeps their net migration, with the age pattern from the other years."
            )
        elif one.event == "rebase" and not one.detected:
            notes.append(
                f"{whose}The rebase {one.period} is estimated at {one.people:+,.0f} people. It is "
                "not migration, and the rates are fitted on the new basis."
            )
    return notes


def warnings_on(events: Iterable[Event]) -> list[str]:
    """One warning for all the rebases that were not declared, or none."""
    found = [one for one in events if one.event == "rebase" and one.detected]
    others = some(f"{x.place} {x.period} ({x.people:+,.0f})".lstrip() for x in found[1:])
    return [
        f"{one.place}: "
        * bool(one.place)
        + f"The count of {one.year:g} steps by {one.people:+,.0f} people, even at ages that hardly "
        "move, so it is taken as a rebase and not as migration. "
        + f"So are these steps: {others}. "
        * bool(others)
        + "That follows a census, or the joining of two vintages of a series. If borders or "
        "coverage changed, say so: give --boundaries, or check the row in fitted_events.csv and "
        "give it to --events."
        for one in found[:1]
    ]
