"""The person-years behind counts of events, from a table of the population."""

import numpy as np
from jaxtyping import Float

from jaxpop.errors import InputError
from jaxpop.observation.rows import SAME_DATE, Rows


def person_years(events: Rows, population: Rows) -> Float[np.ndarray, " row"]:
    """The population of each row's group at the middle of its period, times the period's length.

    It is linear between dates, and NaN outside them or where its groups do not make up the row's.
    """
    middle, years = (events.year + events.year_end) / 2, events.year_end - events.year
    if not (years > 0).all():
        raise InputError(
            "Events are counted over a period, so the table needs a year_end after each year. "
            'Read it as read_table(path, "deaths").'
        )
    people = np.full(events.size, np.nan)
    for sex, age, age_end in set(zip(events.sex, events.age, events.age_end, strict=True)):
        dates, counts = _group(population, sex, age, age_end)
        if len(dates):
            rows = (events.sex == sex) & (events.age == age) & (events.age_end == age_end)
            rows &= (middle > dates[0] - SAME_DATE) & (middle < dates[-1] + SAME_DATE)
            people[rows] = np.interp(middle[rows], dates, counts)
    return people * years


def _group(rows: Rows, sex: str, age: float, age_end: float) -> tuple[np.ndarray, np.ndarray]:
    """The dates at which a closed age group is counted whole, and its counts."""
    rows = rows.where((rows.age >= age) & (rows.age_end <= age_end) & np.isfinite(rows.age_end))
    own = rows.where(rows.sex == sex)
    if sex == "total" and own.size == 0 and rows.size:
        own = rows.both_sexes()
    dates, date = np.unique((own.year + own.year_end) / 2, return_inverse=True)
    whole = np.isclose(np.bincount(date, own.age_end - own.age), age_end - age)
    # A table with periods holds person-years already.
    years = own.year_end - own.year
    return dates[whole], np.bincount(date, own.value / np.where(years > 0, years, 1.0))[whole]
