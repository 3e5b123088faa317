"""The counts of one place, as tidy tables."""

import math
from dataclasses import dataclass, replace

import pandas as pd

from jaxpop._text import html_table, number
from jaxpop.errors import InputError

SOURCES = ("population", "deaths", "births", "immigration", "emigration", "net_migration")
ESTIMATES = ("mortality", "fertility", "life_expectancy", "total_fertility", "child_mortality")


@dataclass(frozen=True, eq=False)
class Data:
    """Counts for one place. Build it with `jaxpop.read`.

    Each table has the columns `year, sex, age, age_end, value`, is sorted by them, and counts
    nobody twice. `year` is a decimal date for the population and the start of the period for a
    flow; flows also carry `year_end`. A row for all ages has `age = 0` and `age_end = inf`.
    In `births`, `sex` is the child's and `age` the mother's. A missing cell has no row.

    `mortality` to `child_mortality` are estimates of rates, as from surveys. They have `year_end`,
    and may have a `standard_error`. Child mortality is the chance of dying before `age_end`,
    usually 5. `events` and `special` come from `jaxpop.declare`.
    """

    population: pd.DataFrame
    deaths: pd.DataFrame | None = None
    births: pd.DataFrame | None = None
    immigration: pd.DataFrame | None = None
    emigration: pd.DataFrame | None = None
    net_migration: pd.DataFrame | None = None
    place: str | None = None
    notes: tuple[str, ...] = ()
    """What reading detected and changed, file by file."""
    mortality: pd.DataFrame | None = None
    fertility: pd.DataFrame | None = None
    life_expectancy: pd.DataFrame | None = None
    total_fertility: pd.DataFrame | None = None
    child_mortality: pd.DataFrame | None = None
    events: pd.DataFrame | None = None
    special: pd.DataFrame | None = None

    def __repr__(self) -> str:
        def span(table: pd.DataFrame) -> str:
            years = table["year"].to_numpy()
            return f"{years.min():g} to {years.max():g}" if len(years) else "empty"

        place = [] if self.place is None else [repr(self.place)]
        spans = [f"{name} {span(x)}" for name, x in (self.tables() | self.estimates()).items()]
        return f"Data({', '.join(place + spans)})"

    def _repr_html_(self) -> str:
        rows = []
        for name, table in (self.tables() | self.estimates()).items():
            years, last = table["year"], table.loc[table["year"] == table["year"].max()]
            span = f"{years.min():g} to {years.max():g}" if len(table) else ""
            sexes, groups = ", ".join(table["sex"].unique()), str(table["age"].nunique())
            total = number(last["value"].sum()) if name in SOURCES else ""
            rows.append((name.replace("_", " "), span, sexes, groups, total))
        header = "", "years", "sexes", "age groups", "total in the last year"
        return html_table(self.place or "Data", header, rows, self.notes)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of counts that are present, by name."""
        return {name: table for name in SOURCES if (table := getattr(self, name)) is not None}

    def estimates(self) -> dict[str, pd.DataFrame]:
        """The tables of estimated rates that are present, by name."""
        return {name: table for name in ESTIMATES if (table := getattr(self, name)) is not None}

    def between(self, first: float, last: float) -> "Data":
        """The populations dated in the years `first` to `last`, and the flows between them.

        A whole number stands for the calendar year, so `between(2004, 2014)` keeps 1 July 2014.
        Flows that overlap the span of the kept populations stay, and so do estimates whose periods
        are centred in those years.
        """
        dates = self.population["year"].to_numpy()
        covered = f"the population covers {dates.min():g} to {dates.max():g}"
        if first > last:
            raise InputError(f"The years {first:g}:{last:g} run backwards.")
        if first < math.floor(dates.min()) or math.floor(last) > dates.max():
            raise InputError(f"The years {first:g}:{last:g} reach outside the data: {covered}.")
        keep = (dates >= first) & (dates < last + 1 if last == int(last) else dates <= last)
        if not keep.any():
            raise InputError(f"No population is dated in {first:g}:{last:g}: {covered}.")
        start, end = dates[keep].min(), dates[keep].max()
        tables = {"population": self.population.loc[keep].reset_index(drop=True)}
        for name, table in self.tables().items():
            if name != "population":
                rows = table.loc[(table["year_end"] > start) & (table["year"] < end)]
                tables[name] = rows.reset_index(drop=True) if len(rows) else None
        for name, table in self.estimates().items():
            middle = (table["year"] + table["year_end"]) / 2
            rows = table.loc[(middle >= first) & (middle < last + (last == int(last)))]
            tables[name] = rows.reset_index(drop=True) if len(rows) else None
        return replace(self, **tables)
