"""A projection from given tables of rates, with no fit."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxpop._numerics import ROUNDING
from jaxpop.demography.hazards import death_schedules, require_from_birth
from jaxpop.errors import InputError
from jaxpop.observation.operators import age_weights, sex_weights
from jaxpop.observation.rows import SAME_DATE, Rows, sexes_in
from jaxpop.observation.ungrouping import data_grid, membership, ungrouped
from jaxpop.rates.migration.counts import Counts
from jaxpop.rates.model import Model
from jaxpop.rates.table import Table
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.population import Population
from jaxpop.solvers.solve import solve

if TYPE_CHECKING:
    import pandas as pd


def project(
    population: "pd.DataFrame",
    to: float,
    *,
    mortality: "pd.DataFrame",
    fertility: "pd.DataFrame",
    net_migration: "pd.DataFrame | None" = None,
    sex_ratio: float = 1.05,
    since: float | None = None,
) -> "pd.DataFrame":
    """Project a population yearly through the year `to`, in its own age groups.

    The arguments are tidy tables, as from `read_table`. The first year of a rate holds before
    it, and the last from then on. Notes for the reader are in the result's `attrs["notes"]`.

    Args:
        population: the counts to start from.
        to: the last calendar year. From 1 July 2024, `to=2050` ends on 1 July 2050.
        mortality: death rates m, per person per year. Where the oldest are zero or missing, the
            last positive one holds for life.
        fertility: births of both sexes per woman per year.
        net_migration: immigrants less emigrants, in people.
        sex_ratio: boys born for each girl.
        since: the year to start from, if not the last in `population`.
    """
    import pandas as pd

    if not 0 <= sex_ratio < 2:
        raise InputError(f"The sex ratio is boys per girl, such as 1.05; got {sex_ratio:g}.")
    first, years = _first(Rows.of(population), since, to)
    date, sexes = float(first.year[0]), sexes_in(first)
    hazards, mended = _at_every_age(for_sexes("mortality", Rows.of(mortality), sexes))
    rates = {"mortality": hazards, "fertility": _of_mothers(Rows.of(fertility))}
    if net_migration is not None:
        rates["net migration"] = for_sexes("net migration", Rows.of(net_migration), sexes)

    grid = data_grid(first, rates.values(), sexes, human=None if net_migration is None else True)
    _require_no_gap(first, grid)
    laws = {name: _law(name, rows) for name, rows in rates.items()}
    model = Model(
        mortality=laws["mortality"],
        fertility=laws["fertility"],
        migration=laws.get("net migration"),
        sex_ratio=sex_ratio,
    )
    start = Population(ungrouped(first, grid), date, grid.width, sexes)
    step = 1 / math.ceil(1 / grid.width - ROUNDING)
    solution = solve(model, start, date + years, step=step, every=1)

    solved = Grid(sexes, len(solution.age), solution.width, step)
    in_age = age_weights(np.stack([first.age, first.age_end], axis=1), solved)
    people = np.asarray(solution.population)
    values = np.einsum("tsc,rs,rc->tr", people, sex_weights(first.sex, sexes), in_age)
    values[0] = first.value
    keys = {name: np.tile(getattr(first, name), years + 1) for name in ("sex", "age", "age_end")}
    dates = np.repeat(date + np.arange(years + 1), first.size)
    frame = pd.DataFrame({"year": dates, **keys, "value": values.ravel()})
    frame.attrs["notes"] = (*mended, *_notes(rates, date, float(solution.shortfall.sum())))
    return frame


def _first(population: Rows, since: float | None, to: float) -> tuple[Rows, int]:
    """The rows to start from, and the years to run."""
    dates = np.unique(population.year)
    covered = f"{dates[0]:g} to {dates[-1]:g}" if len(dates) > 1 else f"only {dates[0]:g}"
    if since is not None:
        exact = np.abs(dates - since) < SAME_DATE
        dates = dates[exact if exact.any() else np.floor(dates) == since]
        if len(dates) == 0:
            raise InputError(f"There is no population for {since:g}: the table has {covered}.")
    years = to - math.floor(dates[-1])
    if not 0 < years <= 1000:
        raise InputError(
            f"Cannot project from {dates[-1]:g} to {to:g}: the end must be 1 to 1,000 years later. "
            f"The population has {covered}; --since (since=) chooses the start."
        )
    return population.at(dates[-1]), math.floor(years)


def for_sexes(name: str, rows: Rows, sexes: tuple[str, ...]) -> Rows:
    """The rows for the population's sexes. A total of migrants cannot stand for one sex."""
    counted, present = name == "net migration", set(rows.sex)
    if set(sexes) <= present:
        return rows.where(np.isin(rows.sex, sexes))
    if "total" in present and (len(sexes) == 2 or not counted):
        return rows.where(rows.sex == "total")
    if counted and sexes == ("total",) and present == {"female", "male"}:
        return rows.both_sexes()
    raise InputError(
        f"The population is {' and '.join(sexes)}, but the {name} is "
        f"{' and '.join(sorted(present))}. Give {name} for the same sexes."
    )


def _of_mothers(rows: Rows) -> Rows:
    if ((rows.age == 0) & np.isinf(rows.age_end)).any():
        raise InputError("Fertility needs mothers' ages. Add an age pattern to a total rate.")
    return rows.where(rows.sex == "female") if "female" in rows.sex else rows


def _law(name: str, rows: Rows) -> Any:
    try:
        return (Counts if name == "net migration" else Table).from_frame(rows._asdict())
    except InputError as error:
        raise InputError(f"In the {name}: {error}") from None


def _at_every_age(mortality: Rows) -> tuple[Rows, list[str]]:
    """A table is zero outside its ages, which for mortality would make people immortal."""
    schedules, notes = death_schedules(mortality._asdict(), "The mortality", immortal=True)
    require_from_birth(schedules, "The mortality")
    ends = dict(zip(mortality.year, mortality.year_end, strict=True))
    rows = [
        (year, ends[year], sex, *group)
        for (year, sex), (age, rates) in schedules.items()
        for group in zip(age, (*age[1:], math.inf), rates, strict=True)
    ]
    return Rows(*map(np.array, zip(*rows, strict=True))), notes


def _require_no_gap(first: Rows, grid: Grid) -> None:
    counted = membership(first, grid).sum(axis=0).reshape(len(grid.sexes), -1) > 0
    for row, cell in np.argwhere(~counted & (grid.ages() < first.age.max())):
        raise InputError(
            f"The population of {first.year[0]:g} has no count at age {cell * grid.width:g} "
            f"({grid.sexes[row]}). A projection needs every age; write 0 where there is nobody."
        )


def _notes(rates: dict[str, Rows], date: float, shortfall: float) -> tuple[str, ...]:
    notes = [
        f"The {name} starts in {rows.year.min():g}; that year is also used from {date:g}."
        for name, rows in rates.items()
        if rows.year.min() > date + SAME_DATE
    ]
    if shortfall >= 0.5:
        notes.append(f"Cohorts ran out of people for {shortfall:,.0f} of the net emigrants.")
    return tuple(notes)
