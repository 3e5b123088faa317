"""The check of a population's counts against one another, date by date."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxpop.data.parsing.text import figure
from jaxpop.errors import InputError
from jaxpop.observation.rows import SPARSE_FROM, Rows

DEVIATIONS = 5.0
"""The standard deviations of Poisson noise by which a count must be off to be doubted."""
# A boom town grows by about a tenth in a year.
_LEAP = 0.2
# No people has grown or shrunk by more, in a year or over any span. A slip of units is 10 at least.
_MOST_IN_A_YEAR, _MOST_EVER = 6.0, 200.0
# A cell that is this many times its neighbours in age, in time and in its cohort is a slip.
_SPIKE = 4.0
# Children under five for each woman of fertile age. Niger has one.
_YOUNG, _MOST_CHILDREN = 5, 2.0
# A count is whole if it covers this share of the ages below 85.
_OLD, _WHOLE = 85, 0.95


class Totals(NamedTuple):
    """The people of one sex, or of all, at the dates at which every age was counted."""

    dates: Float[np.ndarray, " date"]
    people: Float[np.ndarray, " date"]

    @classmethod
    def of(cls, population: Rows) -> "Totals":
        dates, date = np.unique(population.year, return_inverse=True)
        ages = np.minimum(population.age_end, _OLD) - np.minimum(population.age, _OLD)
        covered = np.bincount(date, ages * np.where(population.sex == "total", 2, 1))
        whole = covered >= _WHOLE * covered.max()
        return cls(dates[whole], np.bincount(date, population.value)[whole])

    def leaps(self) -> Float[np.ndarray, " gap"]:
        """1 or −1 where the total rises or falls within a year or so by more than people move."""
        smaller, gaps = np.minimum(self.people[:-1], self.people[1:]), np.diff(self.dates)
        bound = _LEAP * smaller * np.maximum(gaps, 1) + DEVIATIONS * np.sqrt(smaller + 1)
        change = np.diff(self.people)
        return np.sign(change) * (np.abs(change) > bound) * (gaps < SPARSE_FROM)


def require_one_unit(population: Rows) -> None:
    """Refuse a count that is too many times the next, as when one of them is in thousands."""
    for sex in ("female", "male", "total"):
        if not (own := population.sex == sex).any():
            continue
        dates, people = Totals.of(population.where(own))
        dates, people = dates[people > 0], people[people > 0]
        most = np.minimum(_MOST_IN_A_YEAR * (1 + _LEAP) ** (np.diff(dates) - 1), _MOST_EVER)
        smaller, larger = np.sort([people[:-1], people[1:]], axis=0)
        # A handful of people may be joined by many; a total in thousands has decimals.
        handful = DEVIATIONS * (np.sqrt(smaller) + 1) * (smaller % 1 == 0)
        for at in np.flatnonzero(larger > most * (smaller + handful)):
            whom = "population" if sex == "total" else f"{sex} population"
            raise InputError(
                f"The {whom} is {figure(people[at])} in {dates[at]:g} and "
                f"{figure(people[at + 1])} in {dates[at + 1]:g}. Is one of them in other units, "
                "or of another place? Correct it, or leave that date out."
            )


def without_blips(population: Rows) -> tuple[Rows, list[str]]:
    """`population` without the counts that leap and at once leap back, and a warning for each."""
    dates, totals = counts = Totals.of(population)
    signs = counts.leaps()
    blips = 1 + np.flatnonzero(signs[:-1] * signs[1:] < 0)
    return population.where(~np.isin(population.year, dates[blips])), [
        f"The count of {dates[at]:g} is {figure(totals[at])}, between {figure(totals[at - 1])} and "
        f"{figure(totals[at + 1])}, so it is left out."
        for at in blips
    ]


def leaps(population: Rows) -> list[str]:
    """A warning if the total changes within a year or so by more than people move."""
    dates, totals = counts = Totals.of(population)
    return [
        f"The count goes from {totals[at]:,.0f} in {dates[at]:g} to {totals[at + 1]:,.0f} in "
        f"{dates[at + 1]:g}. That is taken as migration. "
        "If borders or coverage changed, give --boundaries, or a rebase in --events."
        for at in np.flatnonzero(counts.leaps())[-1:]
    ]


def spikes(population: Rows) -> list[str]:
    """A warning if one age group at one date is many times the same and the next groups around."""
    dates, date = np.unique(population.year, return_inverse=True)
    sex = (population.sex == "male") + 2 * (population.sex == "total")
    ages, age = np.unique(population.age, return_inverse=True)
    counts = np.full((len(dates) + 2, 3, len(ages) + 2), np.nan)
    counts[date + 1, sex, age + 1] = population.value
    steps = [(when, older) for when in (0, 1, 2) for older in (0, 1, 2) if (when, older) != (1, 1)]
    around = np.fmax.reduce([counts[date + when, sex, age + older] for when, older in steps])
    is_spike = population.value > _SPIKE * around + DEVIATIONS**2
    return [
        f"The count of {population.sex[at]} aged {population.age[at]:g} in "
        f"{population.year[at]:g} is {figure(float(population.value[at]))}, where the ages "
        f"and dates beside it have at most {figure(around[at])}. Check it."
        for at in np.flatnonzero(is_spike & np.isfinite(population.age_end))[-1:]
    ]


def orphans(population: Rows) -> list[str]:
    """A warning if the last count has more young children than its women can have borne."""
    last = population.at(population.year.max())
    children = last.value[last.age_end <= _YOUNG].sum()
    women = last.value[(last.sex == "female") & (last.age_end > 15) & (last.age < 50)].sum()
    if "female" not in last.sex or children <= _MOST_CHILDREN * women + DEVIATIONS**2:
        return []
    return [
        f"There are {children:,.0f} children under {_YOUNG}, but {women:,.0f} women aged 15 to 49."
    ]
