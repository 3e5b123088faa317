"""Tables of estimates: their standard errors, and the checks on their sizes."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpop.data.parsing.check.cells import Cells
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.numbers import INVALID, parse_numbers
from jaxpop.data.parsing.text import figure, quoted
from jaxpop.data.parsing.words.headings import split_heading
from jaxpop.data.parsing.words.vocabulary import SEXES

INDICATORS = ("life_expectancy", "total_fertility", "child_mortality")
"""The kinds that have one number for a date and sex."""

# As whole words, also beside underscores and before a capital, as in seFemale.
_ERROR = re.compile(
    r"(?<![A-Za-z0-9])(?i:s\.?e\.?|s\.?d\.?|st(andar)?d?.?(err(or)?|dev(iation)?)s?)"
    r"(?![a-z0-9]|(?<=[A-Z])[A-Z](?![a-z]))"
)
_RANGES = {
    "life_expectancy": (0.0, 100.0),
    "total_fertility": (0.0, 12.0),
    "child_mortality": (0.0, 0.9),
}
_CHILDHOOD = 5.0


class StandardErrors(NamedTuple):
    """Columns of standard errors, set aside with the file's number for each of their rows."""

    columns: list[Column]
    rows: np.ndarray

    @classmethod
    def take(cls, grid: Grid) -> "StandardErrors":
        found = [column for column in grid.columns if _ERROR.search(column.name)]
        grid.columns = [column for column in grid.columns if column not in found]
        return cls(found, grid.rows)

    def shares(self, grid: Grid, cells: Cells, mark: str) -> np.ndarray:
        """Each cell's error over its value, by period, sex and group. NaN where there is none."""
        errors = np.full(len(cells.row), np.nan)
        at = np.searchsorted(self.rows, grid.rows[cells.row])
        for column in self.columns:
            sex = split_heading(_ERROR.sub(" ", column.name)).sex
            own = np.flatnonzero(cells.sex == SEXES.index(sex) if sex else np.ones(len(at), bool))
            if len(np.unique(at[own])) < len(own) or not np.isnan(errors[own]).all():
                raise grid.error(
                    f"cannot tell which values the standard errors in {column.shown} belong to. "
                    "Give each estimate a row of its own, with one standard_error."
                )
            errors[own] = parse_numbers(column.labels, mark)[column.codes][at[own]]
            for bad in own[(errors[own] <= 0) | (errors[own] == INVALID)].tolist():
                cause = f"{quoted(column.text(int(at[bad])))} is no standard error above zero."
                raise grid.error(cause, int(cells.row[bad]))
        return cells.spread(errors / np.where(cells.value > 0, cells.value, np.nan), np.nan)


def checked(
    grid: Grid, table: pd.DataFrame, kind: str, said: bool, notes: list[str]
) -> pd.DataFrame:
    """A table of one of `INDICATORS`, with the ages that each figure is about."""
    age, end = table["age"].to_numpy(), table["age_end"].to_numpy()
    what = kind.replace("_", " ")
    if kind == "life_expectancy":
        table = table.assign(age_end=np.inf)
    elif age.any() or (kind == "total_fertility" and np.isfinite(end).any()):
        other = "fertility" if kind == "total_fertility" else "mortality"
        raise grid.error(f"{what} has no age groups. For rates by age, use --{other}.")
    elif kind == "total_fertility":
        table = table.assign(sex="female")
    else:
        table = table.assign(age_end=np.where(np.isinf(end), _CHILDHOOD, end))
        if not said and (table["value"].to_numpy() > 1).any():
            notes.append("Took child mortality as per 1,000 births; --units sets another.")
            table = table.assign(value=table["value"] / 1000)
    low, high = _RANGES[kind]
    # Life expectancy at birth below this is more likely another column, or another unit.
    least = np.where((kind == "life_expectancy") & (age == 0), 10.0, low)
    for at in np.flatnonzero((table["value"] <= least) | (table["value"] > high)):
        row = table.iloc[at]
        raise grid.error(f"{figure(row['value'])} in {row['year']:g} is no {what} (--units).")
    return table
