"""How well does the default model fit each 11-year window of Denmark, in single and five-year ages?

    python benchmarks/denmark.py

The difference in yearly net migration is a share of its mean absolute size in the single-year fit.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import jaxpop as jp


def in_five_year_groups(table: pd.DataFrame) -> pd.DataFrame:
    age = np.minimum(table["age"] // 5 * 5, 95)
    table = table.assign(age=age, age_end=np.where(age == 95, np.inf, age + 5))
    return table.groupby([name for name in table if name != "value"], as_index=False).sum()


def main() -> None:
    print("window     converged  relative error  net migration: mean, worst year")
    for first in range(1971, 2004):
        data = jp.datasets.denmark().between(first, first + 10)
        grouped = {
            name: in_five_year_groups(getattr(data, name)) for name in ("population", "deaths")
        }
        fits = jp.fit(data), jp.fit(replace(data, **grouped))
        single, coarse = (np.asarray(fit.solution.net_migration.sum(axis=(1, 2))) for fit in fits)
        gap = np.abs(coarse - single) / np.abs(single).mean()
        print(
            f"{first}-{first + 10}  {all(fit.converged for fit in fits)!s:9}  "
            f"{fits[0].relative_error:14.3%}  {gap.mean():19.1%}, {gap.max():.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
