"""Migrants looked up in a table."""

from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from jaxtyping import ArrayLike

from jaxpop.rates.law import EmpiricalRates, Floats, real
from jaxpop.rates.migration.schedules import RogersCastro
from jaxpop.rates.table import Table

_OLDEST_MIGRANT = 100.0


class Counts(Table):
    """A `Table` of people per year of age per year, of either sign.

    `Counts.from_frame` takes a tidy table of migrants and divides by the width of each group and
    the length of each period. It spreads an open group, such as 65+ or all ages, up to age 100
    by the standard Rogers–Castro schedule.
    """

    values: Annotated[Floats, "*period group"] = real()

    __init__ = Table.__init__

    def guess(self, crude: EmpiricalRates) -> Mapping[str, ArrayLike]:
        return {"values": self._group_means(crude)}

    @classmethod
    def _from_rows(cls, columns: Mapping[str, np.ndarray], sex: str) -> Self:
        year_end = columns.get("year_end", columns["year"] + 1)
        per_year = columns["value"] / (year_end - columns["year"])
        standard = np.asarray(RogersCastro(1.0)(np.arange(0.5, _OLDEST_MIGRANT), 0.0))
        rows = []
        for index in np.flatnonzero(columns["sex"] == sex):
            year, age, age_end = (columns[name][index] for name in ("year", "age", "age_end"))
            if np.isfinite(age_end):
                rows.append((year, age, age_end, per_year[index] / (age_end - age)))
                continue
            weights = standard[int(age) :] if age < _OLDEST_MIGRANT else np.ones(1)
            for offset, share in enumerate(weights / weights.sum()):
                rows.append((year, age + offset, age + offset + 1, per_year[index] * share))
        densities = dict(zip(("year", "age", "age_end", "value"), np.array(rows).T, strict=True))
        return super()._from_rows({**densities, "sex": np.full(len(rows), sex)}, sex)
