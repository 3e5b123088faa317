"""A table to read, with the options that settle what it leaves ambiguous."""

from collections.abc import Mapping, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Literal, TypeAlias, TypedDict, Unpack

import pandas as pd

from jaxpop._extras import as_pandas
from jaxpop.errors import InputError


class Options(TypedDict, total=False):
    """How to read a table. Each is needed only where the table does not say."""

    place: str | None
    """The place to keep, by name or code."""
    columns: Mapping[str, str] | None
    """Columns by role, each a name, a letter or a position: `{"age": "Alder", "value": "C"}`.
    In place of a role, `"skip"` leaves columns out, and `"female 2020"` gives one a heading."""
    where: Mapping[str, str] | None
    """Keep the rows with these values, such as `{"Variant": "High"}`. `"*"` adds all up."""
    year: float | None
    """The year of a table that has none."""
    reference_date: str | None
    """The day that a population's years stand for: `"07-01"`, `"31 December"`."""
    year_ends: str | None
    """The day on which a year of flows ends: `"09-30"` for US fiscal years."""
    sex: str | None
    """The sex of a table that has none."""
    sex_codes: Mapping[str, str] | None
    """The meaning of codes for sex, such as `{"1": "male", "2": "female"}`."""
    units: str | float | None
    """Any multiplier; persons, thousands or millions; per-person, percent, per-1000 or per any
    other number; or probability."""
    last_age: Literal["open", "closed"] | None
    """Whether a last age with no `+` takes in all older people."""
    totals: Literal["check", "ignore"] | None
    """Whether totals far from the sum of their parts are an error (the default)."""
    decimal: Literal["point", "comma", ".", ","] | None
    """The decimal mark."""
    encoding: str | None
    """The text encoding, where it is not UTF-8, UTF-16 or Windows-1252."""
    sheet: str | None
    """The sheet of a workbook."""
    header: str | int | None
    """The rows of the header, from 1: `3`, `"3:4"` or `"none"`."""
    range: str | None
    """The cells that hold the table, or only its data: `"A5:F40"`, `"5:40"` or `"B:F"`."""
    labels: Mapping[str, str] | None
    """The meaning of labels and codes, such as `{"Naised": "female", "999": "total"}`. `"skip"`
    leaves their rows or columns out."""
    age_offset: float | None
    """What to add to codes to make them ages: -101 if 101 stands for age 0."""
    date_order: Literal["day-first", "month-first"] | None
    """Whether 01/07/2020 is 1 July or 7 January, where no date of the table shows it."""


_CHOICES = {
    "last_age": ("open", "closed"),
    "totals": ("check", "ignore"),
    "date_order": ("day-first", "month-first"),
    "decimal": ("point", "comma", ".", ","),
}

Table: TypeAlias = str | PathLike[str] | pd.DataFrame | pd.Series


class Source:
    """A file or DataFrame with options of its own, which override those of the call.

    >>> read(population=[Source("2009.csv", year=2009), Source("2019.csv", year=2019)])
    """

    def __init__(self, table: Table, **options: Unpack[Options]) -> None:
        if isinstance(table := as_pandas(table), pd.Series):
            table = table.to_frame(table.name or "value")
        if not isinstance(table, str | PathLike | pd.DataFrame):
            raise InputError(f"Give a path or a DataFrame to read, not {type(table).__name__}.")
        for name in options.keys() - Options.__annotations__.keys():
            raise TypeError(f"{name!r} is not an option: {', '.join(Options.__annotations__)} are.")
        for name, allowed in _CHOICES.items():
            if (value := options.get(name)) is not None and value not in allowed:
                flag = "--" + name.replace("_", "-")
                raise InputError(f'{flag} takes {" or ".join(allowed[:2])}, not "{value}".')
        self.table = table
        self.options = Options(**{k: v for k, v in options.items() if v is not None})  # type: ignore

    @property
    def name(self) -> str:
        """What messages call this table."""
        if isinstance(self.table, pd.DataFrame):
            return "DataFrame"
        return Path(fspath(self.table)).name or fspath(self.table)

    def __repr__(self) -> str:
        return f"Source({', '.join([self.name, *(f'{k}={v!r}' for k, v in self.options.items())])})"


Sources: TypeAlias = Table | Source | Sequence[Table | Source]


def listed(sources: Sources, options: Options) -> list[Source]:
    """Each of `sources` with `options` as its defaults."""
    many = sources if isinstance(sources, list | tuple) else [sources]
    return [
        Source(one.table, **{**options, **one.options})
        if isinstance(one, Source)
        else Source(one, **options)  # type: ignore
        for one in many
    ]
