"""From a tidy table of death rates to a hazard at every age.

Life tables, stable populations and projections all come this way, so they mend and refuse alike.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from jaxpop.errors import InputError

# Rates are often missing at ages that hardly anybody reaches. Below this share of survivors,
# the table can end at the gap.
_FEW_SURVIVORS = 0.01


class Schedule(NamedTuple):
    """Death rates in groups that start at `age` and leave no gap. The last group is open."""

    age: tuple[float, ...]
    rates: tuple[float, ...]


def death_schedules(
    table: Any, source: str, *, immortal: bool = False
) -> tuple[dict[tuple[float, str], Schedule], list[str]]:
    """The schedule of each year and sex, and notes on what was mended.

    Args:
        table: the columns `year, sex, age, age_end, value`, by name.
        source: what messages call the table.
        immortal: whether every rate of a year and sex may be zero.
    """
    columns = (
        np.asarray(table[name]).tolist() for name in ("year", "sex", "age", "age_end", "value")
    )
    groups = defaultdict(list)
    for year, sex, *group in sorted(zip(*columns, strict=True)):
        groups[year, sex].append(group)
    schedules, mended = {}, defaultdict(list)
    for (year, sex), rows in groups.items():
        age, age_end, rates = zip(*rows, strict=True)
        whose = f"{sex}, {year:g}" if year else sex
        if math.isfinite(age_end[-1]):
            raise InputError(
                f"{source}: the rates for {whose} stop at age {age_end[-1]:g}. They must end in an "
                "open group."
            )
        last = _before_gap(age, age_end, rates, source, whose)
        if any(rates):
            while rates[last] == 0:
                last -= 1
        elif immortal:
            mended["Warning: every death rate is zero, so nobody dies"].append(whose)
        else:
            raise InputError(f"{source}: every death rate for {whose} is zero.")
        if last < len(age) - 1:
            note = (
                "Where the oldest rates are zero or missing, the last positive one holds for life"
            )
            mended[note].append(f"{whose}, from age {age[last]:g}")
        schedules[year, sex] = Schedule(age[: last + 1], rates[: last + 1])
    notes = [
        f"{note} ({first}{f'; and {len(others)} more' if others else ''})."
        for note, (first, *others) in mended.items()
    ]
    return schedules, notes


def require_from_birth(schedules: dict[tuple[float, str], Schedule], source: str) -> None:
    """Refuse schedules that would let no child die."""
    for (_, sex), schedule in schedules.items():
        if schedule.age[0] > 0:
            raise InputError(
                f"{source}: the rates for {sex} start at age {schedule.age[0]:g}, not at 0."
            )


def _before_gap(
    age: tuple[float, ...],
    age_end: tuple[float, ...],
    rates: tuple[float, ...],
    source: str,
    whose: str,
) -> int:
    """The last group before any gap in the ages."""
    cumulative_hazard = 0.0
    for group in range(len(age) - 1):
        cumulative_hazard += rates[group] * (age_end[group] - age[group])
        if math.isclose(age_end[group], age[group + 1]):
            continue
        if age_end[group] > age[group + 1]:
            raise InputError(f"{source}: two rates for {whose} cover age {age[group + 1]:g}.")
        if math.exp(-cumulative_hazard) > _FEW_SURVIVORS:
            raise InputError(
                f"{source}: there is no value at age {age_end[group]:g} for {whose}. Add the death "
                f"rates from there to age {age[group + 1]:g}."
            )
        return group
    return len(age) - 1
