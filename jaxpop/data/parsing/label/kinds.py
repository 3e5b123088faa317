"""Which kind of table the headings say that it is."""

from jaxpop.data.dataset import ESTIMATES, SOURCES
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.label import series
from jaxpop.data.parsing.numbers import is_numeric
from jaxpop.data.parsing.words.headings import split_heading
from jaxpop.data.parsing.words.vocabulary import is_cohort, measures_for, role_of

KINDS = (*SOURCES, *ESTIMATES, "sex_ratio")
WITHIN = {
    ("immigration", "net_migration"),
    ("mortality", "life_expectancy"),
    ("fertility", "total_fertility"),
}
"""What a table may say that it is, and still hold the kind that was asked for."""


def measures_named(grid: Grid) -> set[str]:
    """The measures that the headings, or a column of indicators, name in so many words."""
    names = [c.name for c in grid.columns if not (role_of(c.name) or is_cohort(c.name))]
    stacked = grid.find(*series.INDICATORS)
    if stacked and len(stacked.labels) <= series.MOST_SERIES and not is_numeric(stacked):
        names = [name for name in names if split_heading(name).measure != "value"]
        names += stacked.distinct()
    return {h.measure for h in map(split_heading, names) if not h.rest or h.day is not None}


def kind_in_columns(grid: Grid) -> str | None:
    """The kind of table that the headings name. A population comes first."""
    measures = measures_named(grid)
    return next((kind for kind in KINDS if measures & set(measures_for(kind))), None)


def has_deaths_and_people(grid: Grid) -> bool:
    """Whether death rates are to be had only by dividing deaths by a population."""
    measures = measures_named(grid)
    rates = measures & {*measures_for("mortality"), "rate"} or grid.has("Crude Rate", "Notes")
    return not rates and "deaths" in measures and bool(measures & {*measures_for("population")})
