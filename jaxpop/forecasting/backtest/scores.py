"""What `backtest` returns: forecasts beside outcomes, and their scores."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxpop._text import Text, html_table, number

LEVELS = (80, 95)
_OLDEST_SCORED, _BAND = 100, 10
_CASE = ["method", "horizon", "origin"]


class Scores:
    """What the backtests of one population and of places share."""

    notes: tuple[str, ...]
    indicators: pd.DataFrame
    _heading: Any
    _table: Any

    def by_indicator(self) -> pd.DataFrame:
        """The scores of each indicator that was asked for, by method and horizon.

        `mean_error` and `mean_absolute_error` are in its own units. The other methods are `last`,
        which expects no change, and `ratios_5`.
        """
        rows, keys = self.indicators, ["indicator", "method", "horizon"]
        missed = rows["value"] - rows["observed"]
        own: Any = rows[keys].assign(mean_error=missed, mean_absolute_error=missed.abs())
        return own.groupby(keys).mean().join(score(rows, keys)).reset_index()

    def summary(self) -> str:
        """Each method's errors, and the coverage of jaxpop's intervals, as text."""
        lines = [self._heading, self._table().to_string(index=False)]
        if len(self.indicators):
            table = self.by_indicator()
            table = table[
                table["horizon"] == table.groupby("indicator")["horizon"].transform("max")
            ]
            table = table.pivot_table("mean_absolute_error", ["indicator", "horizon"], "method")
            lines += [
                "Mean absolute error",
                table.reset_index().to_string(index=False, na_rep="", float_format=number),
            ]
        return Text("\n".join([*lines, *(f"Note: {note}" for note in self.notes)]))

    def _repr_html_(self) -> str:
        table = self._table()
        return html_table(self._heading, list(table), table.to_numpy().tolist(), self.notes)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Scores):
    """Forecasts from past origins, beside what happened.

    The methods are `jaxpop`; `ratios_1`, `ratios_5` and `ratios_10`, which are cohort-change
    ratios over that many years, with intervals from their own earlier errors; and `frozen`, the
    last fitted rates. Scores cover the groups that start below age 100.

    Attributes:
        totals: what `to_frame` gives, for the whole population.
        converged: whether every fit did.
        notes: what the user should know about this backtest.
        indicators: the same for each `indicator` that was asked for.
    """

    _cells: pd.DataFrame
    totals: pd.DataFrame
    converged: bool
    notes: tuple[str, ...]
    indicators: pd.DataFrame = field(default_factory=pd.DataFrame)

    def to_frame(self) -> pd.DataFrame:
        """`method, origin, horizon, year, sex, age, age_end, observed, value` and the bounds."""
        return self._cells.copy()

    def by_origin(self) -> pd.DataFrame:
        """The scores of each method, horizon and origin.

        `relative_error` is ‖value − observed‖₂ / ‖observed‖₂ over sexes and ages, and `error` is
        Σ|value − observed| / Σ observed. `coverage_80` is the share of groups inside their
        interval. `interval_score_80` is the score of Gneiting and Raftery (2007), summed over
        groups and divided by the people; lower is better. The columns that start with `total_`
        are the same for the whole population.
        """
        totals = score(self.totals, _CASE).add_prefix("total_")
        table = score(self._scored, _CASE).join(totals).reset_index()
        # Columns that programs may read by position stay where they are.
        return table.assign(error=table.pop("error"), total_error=table.pop("total_error"))

    def by_horizon(self) -> pd.DataFrame:
        """The means of `by_origin` over the origins, and the number of `origins`."""
        return _mean_over_origins(self.by_origin(), ["method", "horizon"])

    def by_age(self) -> pd.DataFrame:
        """Like `by_horizon`, within bands of ten years of age."""
        cells = self._scored.assign(age=lambda cells: cells["age"] // _BAND * _BAND)
        scores = score(cells, [*_CASE, "age"]).reset_index()
        return _mean_over_origins(scores, ["method", "horizon", "age"])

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


def terms(observed: Any, found: Any) -> dict[str, Any]:
    """What is averaged over the rows of a forecast. `found` has its `value` and its bounds."""
    missed = found["value"] - observed
    parts = {
        "squares": missed**2,
        "size": observed**2,
        "missed": abs(missed),
        "people": abs(observed),
    }
    for level in LEVELS:
        lower, upper = found[f"lower_{level}"], found[f"upper_{level}"]
        outside = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
        parts[f"coverage_{level}"] = 1 - np.sign(outside)
        parts[f"interval_score_{level}"] = upper - lower + 2 / (1 - level / 100) * outside
    return parts


def measures(means: Any) -> dict[str, Any]:
    """The errors, coverage and interval scores, from the means of `terms`."""
    scores = {"relative_error": np.sqrt(means["squares"] / means["size"])}
    scores |= {f"coverage_{level}": means[f"coverage_{level}"] for level in LEVELS}
    for level in LEVELS:
        scores[f"interval_score_{level}"] = means[f"interval_score_{level}"] / means["people"]
    return scores | {"error": means["missed"] / means["people"]}


def score(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The `measures` of the `rows` that share each value of `keys`."""
    parts = rows[keys].assign(**terms(rows["observed"], rows))
    return pd.DataFrame(measures(parts.groupby(keys, sort=False).mean()))


def _mean_over_origins(scores: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = scores.drop(columns="origin").groupby(keys, sort=False)
    means: Any = groups.mean()
    means.insert(0, "origins", groups.size())
    return means.reset_index()
