"""What `backtest` returns: forecasts beside outcomes, and their scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxpop._text import Text, html_table

LEVELS = (80, 95)
_OLDEST_SCORED, _BAND = 100, 10
_CASE = ["method", "horizon", "origin"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts from past origins, beside what happened.

    The methods are `jaxpop`; `ratios_1`, `ratios_5` and `ratios_10`, which are cohort-change
    ratios over that many years, with intervals from their own earlier errors; and `frozen`, the
    last fitted rates. Scores cover the groups that start below age 100.

    Attributes:
        totals: what `to_frame` gives, for the whole population.
        converged: whether every fit did.
        notes: what the user should know about this backtest.
    """

    _cells: pd.DataFrame
    totals: pd.DataFrame
    converged: bool
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """`method, origin, horizon, year, sex, age, age_end, observed, value` and the bounds."""
        return self._cells.copy()

    def by_origin(self) -> pd.DataFrame:
        """The scores of each method, horizon and origin.

        `relative_error` is ‖value − observed‖₂ / ‖observed‖₂ over sexes and ages. `coverage_80`
        is the share of groups inside their interval. `interval_score_80` is the score of Gneiting
        and Raftery (2007), summed over groups and divided by the people; lower is better. The
        columns that start with `total_` are the same for the whole population.
        """
        totals = score(self.totals, _CASE).add_prefix("total_")
        return score(self._scored, _CASE).join(totals).reset_index()

    def by_horizon(self) -> pd.DataFrame:
        """The means of `by_origin` over the origins, and the number of `origins`."""
        return _mean_over_origins(self.by_origin(), ["method", "horizon"])

    def by_age(self) -> pd.DataFrame:
        """Like `by_horizon`, within bands of ten years of age."""
        cells = self._scored.assign(age=lambda cells: cells["age"] // _BAND * _BAND)
        scores = score(cells, [*_CASE, "age"]).reset_index()
        return _mean_over_origins(scores, ["method", "horizon", "age"])

    def summary(self) -> str:
        """Each method's error by horizon, and the coverage of jaxpop's intervals, as text."""
        notes = (f"Note: {note}" for note in self.notes)
        return Text("\n".join([self._heading, self._table().to_string(index=False), *notes]))

    def _repr_html_(self) -> str:
        table = self._table()
        return html_table(self._heading, list(table), table.to_numpy().tolist(), self.notes)

    @property
    def _heading(self) -> str:
        return f"Mean relative error and coverage by sex and age, {self._origins}"

    def _table(self) -> pd.DataFrame:
        scores = self.by_horizon()
        table = scores.pivot(index="horizon", columns="method", values="relative_error")
        table = table.loc[:, scores["method"].unique()]
        own = scores[scores["method"] == "jaxpop"].set_index("horizon")
        for level in LEVELS:
            table[f"in {level}%"] = own[f"coverage_{level}"]
        shown = {
            name: column.map(("{:.0%}" if str(name).startswith("in ") else "{:.2%}").format)
            for name, column in table.dropna(axis=1, how="all").items()
        }
        return pd.DataFrame(shown).reset_index().astype(str)

    def __repr__(self) -> str:
        return f"<Backtest: up to {self.totals['horizon'].max()} years ahead, {self._origins}>"

    @property
    def _scored(self) -> pd.DataFrame:
        return self._cells.loc[self._cells["age"] < _OLDEST_SCORED]

    @property
    def _origins(self) -> str:
        origins = np.unique(self.totals["origin"])
        if len(origins) == 1:
            return f"from {origins[0]:g}"
        return f"from {len(origins)} origins, {origins[0]:g} to {origins[-1]:g}"


def score(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The error, coverage and interval score of the `rows` that share each value of `keys`."""
    observed = rows["observed"]
    parts = {"missed": (rows["value"] - observed) ** 2, "size": observed**2, "people": observed}
    for level in LEVELS:
        lower, upper = rows[f"lower_{level}"], rows[f"upper_{level}"]
        outside = (lower - observed).clip(lower=0) + (observed - upper).clip(lower=0)
        parts[f"coverage_{level}"] = (outside == 0).astype(float).where(outside.notna())
        parts[f"interval_score_{level}"] = upper - lower + 2 / (1 - level / 100) * outside
    means: Any = rows[keys].assign(**parts).groupby(keys, sort=False).mean()
    scores = {"relative_error": np.sqrt(means["missed"] / means["size"])}
    scores |= {f"coverage_{level}": means[f"coverage_{level}"] for level in LEVELS}
    for level in LEVELS:
        scores[f"interval_score_{level}"] = means[f"interval_score_{level}"] / means["people"]
    return pd.DataFrame(scores)


def _mean_over_origins(scores: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = scores.drop(columns="origin").groupby(keys, sort=False)
    means: Any = groups.mean()
    means.insert(0, "origins", groups.size())
    return means.reset_index()
