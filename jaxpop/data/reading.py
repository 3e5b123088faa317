"""Read tables."""

from typing import Unpack

import numpy as np
import pandas as pd

from jaxpop.data.dataset import SOURCES, Data
from jaxpop.data.source import Options, Sources, listed


def read_table(
    source: Sources, kind: str = "population", **options: Unpack[Options]
) -> pd.DataFrame:
    """Read tidy CSV."""
    tables = [s.table for s in listed(source, options)]
    table = pd.concat([t if isinstance(t, pd.DataFrame) else pd.read_csv(t) for t in tables])
    if "sex" not in table:
        table["sex"] = "female" if kind == "fertility" else "total"
    if "age" not in table:
        table["age"] = 0.0
    table = table.sort_values(["year", "sex", "age"], ignore_index=True)
    if "age_end" not in table:
        table["age_end"] = table.groupby(["year", "sex"])["age"].shift(-1).fillna(np.inf)
    columns = ["year", "sex", "age", "age_end", "value"]
    if kind != "population":
        columns.append("year_end")
        if "year_end" not in table:
            table["year_end"] = table["year"] + 1
    table = table[columns].astype({c: float for c in columns if c != "sex"})
    table.attrs["notes"] = ()
    return table


def read(
    population: Sources,
    deaths: Sources | None = None,
    births: Sources | None = None,
    immigration: Sources | None = None,
    emigration: Sources | None = None,
    net_migration: Sources | None = None,
    **options: Unpack[Options],
) -> Data:
    """Read the counts of one place."""
    given = zip(
        SOURCES, (population, deaths, births, immigration, emigration, net_migration), strict=True
    )
    tables = {k: read_table(s, k, **options) for k, s in given if s is not None}
    return Data(**tables, place=options.get("place"))
