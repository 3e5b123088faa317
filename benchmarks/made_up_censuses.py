"""Rough censuses of a known population.

People here misstate their ages one by one, and round them. The fit's model of errors knows nothing
of that mechanism: it has only smooth factors and a liking for each digit.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

_OPEN_AGE = 85


def _stated(ages: int, random: np.random.Generator) -> np.ndarray:
    """The chance that someone of each age states each age."""
    age = np.arange(ages)
    rounding = random.uniform(0.15, 0.5) * np.minimum(age / 50, 1)
    to_tens = random.uniform(0.3, 0.7)
    moves = np.diag(1 - rounding)
    for step, share in ((10, to_tens), (5, 1 - to_tens)):
        nearest = np.minimum(np.floor(age / step + 0.45).astype(int) * step, ages - 1)
        np.add.at(moves, (age, nearest), share * rounding)
    overstating = random.uniform(0, 0.15) * (age >= 60)
    older = np.eye(ages)[np.minimum(age + 5, ages - 1)]
    return (np.diag(1 - overstating) + overstating[:, None] * older) @ moves


def miscounted(
    truth: np.ndarray, dates: Sequence[float], random: np.random.Generator
) -> pd.DataFrame:
    """A tidy table, from the people at each date by sex and single age."""
    age, tables = np.arange(_OPEN_AGE + 1.0), []
    for date, people in zip(dates, truth, strict=True):
        ages = np.arange(people.shape[1])
        found = random.uniform(0.95, 1.02) * (1 - random.uniform(0, 0.15) * (ages < 3))
        young_men = np.outer([0, random.uniform(0, 0.08)], (ages >= 18) & (ages < 35))
        counts = random.poisson((people * found * (1 - young_men)) @ _stated(len(ages), random))
        for sex, row in zip(("female", "male"), counts, strict=True):
            value = np.append(row[:_OPEN_AGE], row[_OPEN_AGE:].sum()).astype(float)
            columns = {"age": age, "age_end": np.append(age[1:], np.inf), "value": value}
            tables.append(pd.DataFrame({"year": date, "sex": sex, **columns}))
    return pd.concat(tables, ignore_index=True)
