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
# The open group's hazard goes on rising as it did over this many years of age before it.
_TREND_YEARS = 15
# Human adults' hazards rise by about 0.1 a year. Anything much steeper is noise.
_STEEPEST_RISE = 0.15
# A human table that ends between these ages has stopped before its people do.
_EARLY_END = 30, 95
# Nobody expects to reach this age, so an open group that promises it is really a closed one.
_TOO_OLD = 110
STOPPED = "the death rates stop at {:g}. Beyond that they rise as before, which is a guess"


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
        age, rates = age[: last + 1], rates[: last + 1]
        end = 2 * age[-1] - age[max(last - 1, 0)]
        if stops_early(end, np.array(rates)) and _is_closed(np.array(age), np.array(rates)):
            rate = open_rate(np.array(age), np.append(age[1:], end), np.array(rates), end)
            age, rates = (*age, end), (*rates, rate)
            mended[f"Warning: {STOPPED.format(end)}"].append(whose)
        schedules[year, sex] = Schedule(age, rates)
    notes = [
        f"{note} ({first}{f'; and {len(others)} more' if others else ''})."
        for note, (first, *others) in mended.items()
    ]
    return schedules, notes


def stops_early(end: float, rates: np.ndarray) -> bool:
    """Whether rates that end at the age `end` are still rising, with many years of life left."""
    is_rising = len(rates) > 2 and rates[-1] > rates[max(len(rates) - 5, 1)] > 0
    return bool(is_rising and _EARLY_END[0] <= end <= _EARLY_END[1])


def open_rate(age: np.ndarray, end: np.ndarray, rates: np.ndarray, start: float) -> float:
    """`1 / e(start)` under the Gompertz hazard that fits the last closed groups, or above it."""
    known = rates > 0
    if not known.any():
        return 0.0
    middle, rates = ((age + end) / 2)[known] - start, rates[known]
    recent = (middle >= middle[-1] - _TREND_YEARS) | (np.arange(len(middle)) >= len(middle) - 2)
    middle, logs = middle[recent], np.log(rates[recent])
    slope = np.polyfit(middle, logs, 1)[0] if len(middle) > 1 else 0.0
    slope = float(np.clip(slope, 0, _STEEPEST_RISE))
    level = max(np.exp(np.mean(logs - slope * middle)), rates[-1])
    if slope == 0:
        return float(rates[-1])
    # The cumulative hazard at death is exponential, so Gauss–Laguerre gives the mean lifetime.
    cumulative, weights = np.polynomial.laguerre.laggauss(64)
    return float(slope / (weights @ np.log1p(slope * cumulative / level)))


def _is_closed(age: np.ndarray, rates: np.ndarray) -> bool:
    """Whether the last rate is too low for all older ages, by itself and by the rise before it."""
    expected = open_rate(age[:-1], age[1:], rates[:-1], age[-1])
    return age[-1] + 1 / rates[-1] > _TOO_OLD and rates[-1] < expected / 2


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
