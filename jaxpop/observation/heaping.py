"""Age heaping in a table of the population."""

from typing import NamedTuple

import numpy as np

from jaxpop._numerics import TINY
from jaxpop.demography.heaping import OLDEST, myers, whipple
from jaxpop.observation.rows import Rows

# The UN calls data approximate from here.
_APPROXIMATE = 110.0
# In a small place, chance alone moves Whipple's index by this many standard errors only rarely.
_STANDARD_ERRORS = 4.0


class Heaping(NamedTuple):
    year: float
    whipple: float
    myers: float
    is_clear: bool


def heaping_by_date(population: Rows) -> list[Heaping]:
    """The indices of all sexes together, at each date that has single ages."""
    found = []
    for date in np.unique(population.year):
        rows = population.at(date)
        rows = rows.where(
            (rows.age_end - rows.age == 1) & (rows.age < OLDEST) & (rows.age % 1 == 0)
        )
        age = rows.age.astype(int)
        if not np.isin(np.arange(10, OLDEST), age).all():
            continue
        counts = np.bincount(age, rows.value)
        chance = 200 / np.sqrt(counts[23:63].sum() + TINY) * (population.value.max() > 1)
        least = max(_APPROXIMATE, 100 + _STANDARD_ERRORS * chance)
        found.append(Heaping(date, whipple(counts), myers(counts), whipple(counts) > least))
    return found


def notes_on_heaping(population: Rows) -> list[str]:
    if not (heaped := [one for one in heaping_by_date(population) if one.is_clear]):
        return []
    worst = max(heaped, key=lambda one: one.whipple)
    return [
        f"The counts show age heaping on 0 and 5: Whipple's index is {worst.whipple:.0f} in "
        f"{worst.year:g}, where 100 is none. The heaps are taken for real cohorts. To correct "
        "them, give --census, or census=True."
    ]
