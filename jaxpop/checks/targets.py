"""The check of given future populations against the forecast that they are to steer."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from jaxpop.checks.counts import DEVIATIONS
from jaxpop.errors import InputError
from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import membership
from jaxpop.solvers.grid import Grid

# A figure that is further from the forecast, as a factor, is more likely in other units.
_UNLIKELY = 5.0
# A bold plan departs from the trend by this factor, and by that much more in each year.
_BOLD, _BOLD_YEARLY = 1.5, 1.02
# Net migrants a year per person. Qatar's boom of 2005 to 2009 had about 0.15.
_MANY_MIGRANTS, _MOST_MIGRANTS = 0.05, 0.3


def check_targets(
    figures: Mapping[int | None, Rows],
    free: Float[np.ndarray, "year place sex*cell"],
    grid: Grid,
    origin: float,
    names: Sequence[str],
    source: str,
) -> list[str]:
    """Refuse figures that are in other units or cannot all be met, and warn of bold ones.

    Args:
        figures: by the number of the place, or None for the total. `year` counts from `origin`.
        free: the people at the end of each year, with no such figures.
    """
    found = []
    for ahead in np.unique(np.concatenate([rows.year for rows in figures.values()])):
        people, bold = free[int(ahead) - 1], _bold(ahead)
        ratios, date = {}, f"{origin + ahead:g}"
        for place, rows in figures.items():
            if not (rows := rows.at(ahead)).size:
                continue
            own = membership(rows, grid) @ (people.sum(axis=0) if place is None else people[place])
            ratios[place] = rows.value.sum() / max(own.sum(), 1)
            whom = "the whole" if place is None else names[place]
            for sex in np.unique(rows.sex):
                wanted, usual = rows.value[rows.sex == sex].sum(), own[rows.sex == sex].sum()
                text = (
                    f"{source} has {wanted:,.0f} {'people' if sex == 'total' else sex + 's'} for "
                    f"{whom} in {date}, where the forecast has {usual:,.0f}."
                )
                # The whole's figure may be a place's, under a name that the fit does not have.
                is_sum = place is None and len(names) > 1
                if _differ(wanted, usual, bold if is_sum else _UNLIKELY):
                    raise InputError(f"{text} Check its --units, and whom it counts.")
                found += [f"Warning: {text}"] * _differ(wanted, usual, bold)
        others = [place for place in range(len(names)) if place not in ratios]
        if None in ratios and others and len(ratios) > 1:
            totals = people.sum(axis=1)
            left = ratios.pop(None) * totals.sum() - sum(x * totals[at] for at, x in ratios.items())
            usual = totals[others].sum()
            if left <= 0 or _differ(left, usual, _UNLIKELY if len(others) == 1 else bold):
                raise InputError(
                    f"{source}: the figures for {date} cannot all be met. They leave {left:,.0f} "
                    f"people for the other places, where the forecast has {usual:,.0f}."
                )
    return found[:1]


def is_another(given: float, forecast: float, ahead: float) -> bool:
    """Whether a figure for `ahead` years on is too far from the forecast to be of its people."""
    return _differ(given, forecast, _bold(ahead))


def _bold(ahead: float) -> float:
    return min(_BOLD * _BOLD_YEARLY**ahead, _UNLIKELY)


def _differ(one: float, other: float, factor: float) -> bool:
    smaller, larger = sorted((one, other))
    return bool(larger > factor * (smaller + 2 * DEVIATIONS))


def check_migrants(rows: Rows, people: float, source: str, whom: str) -> list[str]:
    """Refuse net migration that is out of all proportion to the `people`, and warn of much."""
    yearly = np.bincount(rows.year.astype(int), rows.value)
    most = yearly[np.abs(yearly).argmax()]
    text = f"{source} has {most:+,.0f} net migrants in a year for {whom}, of {people:,.0f} people."
    if abs(most) > _MOST_MIGRANTS * people + DEVIATIONS:
        raise InputError(f"{text} Check its --units, and give year_end if a period is longer.")
    return [f"Warning: {text}"] * bool(abs(most) > _MANY_MIGRANTS * people + DEVIATIONS)
