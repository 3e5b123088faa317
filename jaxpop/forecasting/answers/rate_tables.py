"""Reading a table of any rate per person, such as enrolment, prevalence or cost.

The reader knows such rates only as death rates, whose last age it always leaves open. So the
values are read as those, and the end of the last age as that of a population.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxpop.data import Source, read_table
from jaxpop.errors import InputError

# A bare last age from here on takes in all older people. A younger one ends school or work.
_OPEN_FROM = 80
# Gross enrolment can pass 100%.
_MOST_SHARE = 1.5
_OF_DEATH_RATES = re.compile("death rate|stands as year 0|Took the last age")
_IN_PERCENT = re.compile(r'Read mortality from "[^"]*(%|per ?cent|pct|pro[cz]ent)', re.IGNORECASE)
_NAMED_COLUMN = re.compile(r"""--column (?:"value=(.+?)"|'value=(.+?)'|value=(\S+))\.(?: |$)""")


def read_rates(source: Source) -> tuple[pd.DataFrame, list[str]]:
    """The tidy table of `source`, and notes on how it was read."""
    try:
        table = _values(source)
    except InputError as error:
        column = _column_in(error)
        if column is None or "If the columns are" in str(error):
            raise _reworded(error) from None
        source = _with_column(source, column)
        try:
            table = _values(source)
        except InputError as again:
            raise _reworded(again) from None
    if table.attrs.get("probabilities"):
        raise InputError(f"{source.name}: the heading is a life table's. Call the column rate.")
    said = table.attrs["notes"]
    notes = [
        note.replace("Read mortality", "Read rates").replace(": 0; ", ": any year; ")
        for note in said
        if not _OF_DEATH_RATES.search(note)
    ]
    if "units" not in source.options and not any("The values are per" in note for note in said):
        if any(map(_IN_PERCENT.search, said)):
            table["value"] /= 100
            notes.append(f"{source.name}: The heading says that the values are percentages.")
        elif _MOST_SHARE < table["value"].to_numpy().max() <= 100 * _MOST_SHARE:
            notes.append(f"{source.name}: Warning: if these are percentages, give --units percent.")
    ends = _ends(source, source.options.get("last_age", "closed"))
    if "last_age" not in source.options and max(ends) >= _OPEN_FROM:
        ends[max(ends)] = _ends(source, "open")[max(ends)]
    # Death rates that stop early gain an open group, which these must not have.
    table = table.loc[table["age"].isin(list(ends))].reset_index(drop=True)
    last = np.isinf(table["age_end"].to_numpy())
    table.loc[last, "age_end"] = [ends.get(age, np.inf) for age in table.loc[last, "age"]]
    return table, notes


def _values(source: Source) -> pd.DataFrame:
    """In the units that the table states, and otherwise per person, however large they are."""
    try:
        return read_table(source, "mortality")
    except InputError:
        if "units" in source.options:
            raise
        return read_table(source, "mortality", units="per-person")


def _ends(source: Source, last_age: Any) -> dict[float, float]:
    """Where the age group that starts at each age ends, the last group of a year first."""
    options: Any = {"year": 0} | source.options
    options |= {"units": "persons", "totals": "ignore", "last_age": last_age}
    counts = Source(source.table, **options)
    try:
        table = read_table(counts)
    except InputError as error:
        if (column := _column_in(error)) is None:
            raise _reworded(error) from None
        table = read_table(_with_column(counts, column))
    last = table.drop_duplicates(["year", "sex"], keep="last")
    return {age: end for part in (table, last) for age, end in part[["age", "age_end"]].to_numpy()}


def _column_in(error: InputError) -> str | None:
    """The column of numbers that the reader offers, where no heading is one that it knows."""
    found = _NAMED_COLUMN.search(str(error)) if "found no column" in str(error) else None
    return None if found is None else next(filter(None, found.groups()))


def _with_column(source: Source, column: str) -> Source:
    options: Any = dict(source.options)
    options["columns"] = {**options.get("columns", {}), "value": column}
    return Source(source.table, **options)


def _reworded(error: InputError) -> InputError:
    text = str(error).replace("Check --kind, or name", "Name")
    return InputError(re.sub(r"(column of|rows of|which) mortality", r"\1 rates", text))
