"""Rows that a table leaves out because their count is zero."""

import numpy as np
import pandas as pd

from jaxpop.data.joining import Named
from jaxpop.data.parsing.text import counted

# A count may be zero by chance if the same cell at another date, or the next age, is this small.
_FEW = 10
# The same for all the events of a year and sex: a Poisson count with this mean is zero once in 50.
_FEW_IN_ALL = 4


def with_zeros(tables: list[Named], notes: list[list[str]]) -> list[Named]:
    """The tables of one file's places, with a zero for each row that a small count would have had.

    A file that has ones but no zeros has left its zeros out. One that suppresses small counts has
    no ones, and keeps its gaps. `notes` are each table's, and gain a line.
    """
    values = np.concatenate([table["value"].to_numpy() for _, table in tables] or [[]])
    if not (len(values) and np.abs(values).min() <= 1):
        return tables
    every = pd.concat([table for _, table in tables])
    periods = every.filter(["year", "year_end"]).drop_duplicates().sort_values("year")
    sexes = np.array(sorted({"female", "male"} & set(every["sex"].unique())) or ["total"])
    groups = _usual_groups(every)
    found = []
    for (name, table), said in zip(tables, notes, strict=True):
        is_whole = len(table) == len(periods) * len(sexes) * len(groups)
        has_blanks = any("missing or suppressed" in note for note in said)
        if not (is_whole or has_blanks or 0 in table["value"].to_numpy()):
            zeros = _left_out(table, periods, sexes, groups)
            if len(zeros):
                table = pd.concat([table, zeros[table.columns]])
                table = pd.DataFrame(table).sort_values(["year", "sex", "age"], ignore_index=True)
                rows = counted(len(zeros), "absent row")
                said.append(f"{name}: There is no count of zero, so took {rows} as zero.")
        found.append(Named(name, table))
    return found


def _usual_groups(table: pd.DataFrame) -> np.ndarray:
    """The commonest age groups that do not overlap, in order."""
    groups: list[tuple[float, float]] = []
    for age, end in table.value_counts(["age", "age_end"]).to_dict():
        if all(end <= lower or age >= upper for lower, upper in groups):
            groups.append((age, end))
    return np.array(sorted(groups))


def _left_out(
    table: pd.DataFrame, periods: pd.DataFrame, sexes: np.ndarray, groups: np.ndarray
) -> pd.DataFrame:
    """The zeros of each period and sex in which every absent row is likely to be one."""
    counts = np.full((len(periods), len(sexes), len(groups)), np.nan)
    period = np.searchsorted(periods["year"], table["year"])
    age, end, sex, value = (table[x].to_numpy() for x in ("age", "age_end", "sex", "value"))
    row, group = np.nonzero((age[:, None] < groups[:, 1]) & (end[:, None] > groups[:, 0]))
    for at, label in enumerate(sexes):
        own = (sex[row] == label) | (sex[row] == "total") | (label == "total")
        counts[period[row[own]], at, group[own]] = np.abs(value[row[own]])
    absent, by_age = np.isnan(counts), pd.DataFrame(counts.reshape(-1, len(groups)))
    beside = np.fmin(by_age.ffill(axis=1).to_numpy(), by_age.bfill(axis=1).to_numpy())
    nearest = np.fmin(beside.reshape(counts.shape), np.fmin.reduce(counts, axis=0))
    is_zero = (~absent | (nearest <= _FEW)).all(axis=2)
    is_rare = "year_end" in table and np.nansum(counts, axis=2).mean() <= _FEW_IN_ALL
    is_zero = np.where(absent.all(axis=2), is_rare, is_zero)
    at, of_sex, group = np.nonzero(absent & is_zero[..., None])
    ages = {"age": groups[group, 0], "age_end": groups[group, 1]}
    return periods.iloc[at].assign(sex=sexes[of_sex].astype(object), **ages, value=0.0)
