"""One year's death rates from a tidy table, made fit for a life table."""

import math
from typing import TYPE_CHECKING, NamedTuple

from jaxpop.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# Rates are often missing at ages that hardly anybody reaches. Below this share of survivors,
# the table can end at the gap.
_FEW_SURVIVORS = 0.01


class Schedule(NamedTuple):
    """Death rates whose last group is open. `note` says what was done to make it so."""

    age: tuple[float, ...]
    rates: tuple[float, ...]
    note: str | None


def death_rates(rows: "pd.DataFrame", place: str) -> Schedule:
    """The rows of one year and sex. `place` names them in an error."""
    age, age_end, rates = (rows[name].tolist() for name in ("age", "age_end", "value"))
    if not any(rates):
        raise InputError(f"{place}: every death rate is zero.")
    last, exposure = len(age) - 1, 0.0
    for group in range(last):
        exposure += rates[group] * (age_end[group] - age[group])
        if not math.isclose(age_end[group], age[group + 1]):
            if math.exp(-exposure) > _FEW_SURVIVORS:
                raise InputError(
                    f"{place}: there is no death rate from age {age_end[group]:g} to "
                    f"{age[group + 1]:g}. Add the missing rows."
                )
            last = group
            break
    while rates[last] == 0:
        last -= 1

    note = None
    if last < len(age) - 1:
        note = "Where the oldest rates are zero or missing, the last positive one holds for life"
    elif math.isfinite(age_end[last]):
        note = (
            "The last age group is not open, so its rate holds for life. "
            "This overstates life expectancy if many reach it"
        )
    return Schedule(tuple(age[: last + 1]), tuple(rates[: last + 1]), note)
