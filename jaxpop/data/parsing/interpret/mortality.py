"""Death rates from what a table gives: rates, probabilities, survivors, or deaths and people."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxpop.data.parsing.text import figure
from jaxpop.demography.hazards import STOPPED, open_rate, stops_early
from jaxpop.errors import InputError

Refuse = Callable[[str], InputError]

_KEYS = ["year", "sex", "age", "age_end"]


def from_survivors(table: pd.DataFrame, refuse: Refuse) -> pd.DataFrame:
    """The probabilities of dying, `q = 1 − l(x + n) / l(x)`. The last age reached has `q = 1`."""
    table = table.loc[table["value"] > 0].reset_index(drop=True)
    if table.empty:
        raise refuse("there are no survivors (lx) at any age.")
    following = table.groupby(["year", "sex"])[["age", "value"]].shift(-1)
    chance = (1 - following["value"] / table["value"]).fillna(1.0)
    if chance.to_numpy().min() < 0:
        row = table.iloc[int(chance.to_numpy().argmin())]
        raise refuse(
            f"survivors (lx) cannot rise with age, as they do after {figure(row['value'])} at age "
            f"{row['age']:g}. If this is another column of a life table, choose the right one "
            "(--column)."
        )
    return table.assign(value=chance, age_end=following["age"].fillna(np.inf))


def from_probabilities(table: pd.DataFrame, refuse: Refuse, notes: list[str]) -> pd.DataFrame:
    """`m = −ln(1 − q) / n`, the constant hazard that gives `q` over a group `n` years wide.

    `attrs["probabilities"]` holds, for each year and sex, the age up to which `q` was given.
    """
    parts, given, extended = [], {}, set()
    for when, rows in table.groupby(["year", "sex"], sort=False):
        certain = np.flatnonzero(rows["value"].to_numpy() >= 1)
        rows = rows.iloc[: certain[0] + 1] if len(certain) else rows
        age, end, chance = (rows[name].to_numpy().copy() for name in ("age", "age_end", "value"))
        if len(rows) == 1 and (len(certain) or np.isinf(end[0])):
            raise refuse("probabilities of dying need age groups with an end, and a value below 1.")
        # An open group with q < 1 is where the table stopped, and is as wide as the one before.
        width = np.where(np.isinf(end), np.roll(end - age, 1), end - age)
        rates = -np.log1p(-np.where(chance < 1, chance, 0)) / width
        if len(certain):
            end[-1], rates[-1] = np.inf, open_rate(age[:-1], end[:-1], rates[:-1], age[-1])
            extended.add(age[-1])
        given[when] = float(age[-1] if np.isinf(end[-1]) else end[-1])
        parts.append(rows.assign(age_end=end, value=rates))
    notes.append("Turned probabilities of dying into hazards by −ln(1 − q) / n.")
    if extended:
        notes.append(
            f"The table does not give the death rate of the open group ({min(extended):g}+), so it "
            "continues the rise of the groups before it."
        )
    table = pd.concat(parts, ignore_index=True)
    table.attrs["probabilities"] = given
    return table


def with_open_group(table: pd.DataFrame, last: np.ndarray, notes: list[str]) -> pd.DataFrame:
    """Rates that stop before the oldest ages rise on. Any other `last` group holds for life."""
    added = []
    for _, rows in table.groupby(["year", "sex"], sort=False):
        age, end, rates = (rows[name].to_numpy() for name in ("age", "age_end", "value"))
        if stops_early(end[-1], rates):
            rate = open_rate(age, end, rates, end[-1])
            added.append(rows.iloc[-1:].assign(age=end[-1], age_end=np.inf, value=rate))
            last[table.index.get_loc(rows.index[-1])] = False
    table.loc[last, "age_end"] = np.inf
    notes += ["The death rate of the last age holds for all older ages."] * bool(last.any())
    if added:
        notes.append(f"Warning: {STOPPED.format(added[0]['age'].iloc[0])}.")
        attrs, table = table.attrs, pd.concat([table, *added]).sort_values(_KEYS, ignore_index=True)
        table.attrs = attrs
    return table


def from_counts(
    deaths: pd.DataFrame, people: pd.DataFrame, refuse: Refuse, notes: list[str]
) -> pd.DataFrame:
    """Deaths over person-years, wherever both are known and somebody was at risk."""
    table = deaths.merge(people.rename(columns={"value": "people"}), on=_KEYS)
    table = table.loc[table["people"] > 0].reset_index(drop=True)
    if table.empty:
        raise refuse("no year, sex and age has both deaths and a population.")
    notes.append("Took death rates as deaths over the population, which stands for person-years.")
    if len(table) < len(deaths):
        notes.append(f"{len(deaths) - len(table):,} of the groups have no population, so no rate.")
    return table.assign(value=table["value"] / table.pop("people"))
