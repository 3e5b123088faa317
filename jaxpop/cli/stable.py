"""`jaxpop stable`: print what follows if a year's rates last."""

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxpop.cli.inputs import Inputs, reading_flags
from jaxpop.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxpop.demography.hazards import Schedule
    from jaxpop.demography.stable import StablePopulation

_WIDTH = 0.125


@reading_flags
def stable(
    mortality: Annotated[
        list[Path], typer.Option(metavar="FILE", help="mx, qx, lx, or deaths and population.")
    ],
    fertility: Annotated[
        list[Path],
        typer.Option(
            metavar="FILE",
            help="Births per woman per year; or, given twice, a total rate and an age pattern.",
        ),
    ],
    inputs: Inputs,
    sex_ratio: Annotated[float, typer.Option(help="Boys born for each girl.")] = 1.05,
    at: Annotated[
        float | None,
        typer.Option(metavar="YEAR", help="Use this year's rates, not each file's last."),
    ] = None,
) -> None:
    """Print R0, Lotka's r, the generation time and the stable ages, as JSON."""
    if not 0 <= sex_ratio < math.inf:
        raise InputError(f"--sex-ratio must be a number of zero or more; got {sex_ratio:g}.")
    if at is not None and not math.isfinite(at):
        raise InputError(f"--at must be a year; got {at:g}.")
    deaths_file, births_file = (
        " and ".join(path.name for path in paths) for paths in (mortality, fertility)
    )
    deaths_year, deaths = _in_force(inputs.table(mortality, "mortality"), deaths_file, at)
    births_year, births = _in_force(inputs.table(fertility, "fertility"), births_file, at)
    schedules = _by_sex(deaths, deaths_file, deaths_year)
    births = _of_mothers(births, births_file, births_year)

    from jaxpop.demography.stable import population
    from jaxpop.rates.law import BySex, as_floats
    from jaxpop.rates.model import Model
    from jaxpop.rates.table import Table

    hazards = [Table(schedule.rates, schedule.age) for schedule in schedules.values()]
    try:
        maternity = Table.from_frame(births)
    except InputError as error:
        raise InputError(f"{births_file}: {error}") from None
    model = Model(
        mortality=BySex(*hazards) if len(hazards) == 2 else hazards[0],
        fertility=maternity,
        sex_ratio=as_floats(sex_ratio),
    )
    last_ages = (schedule.age[-1] for schedule in schedules.values())
    open_age = math.ceil(max(*last_ages, float(births["age_end"].to_numpy().max())))
    result = population(model, sexes=tuple(schedules), open_age=open_age, width=_WIDTH)
    barren = float(result.net_reproduction) == 0
    if barren:
        print("No girl is born, so R0 is 0, and there is no r or stable age.", file=sys.stderr)
    elif not math.isfinite(result.birth_rate):
        raise InputError(
            f"These rates have no stable ages: births fall at r = {result.intrinsic_rate:.4g}, "
            f"faster than the open age group of {deaths_file} dies."
        )
    if_born = {
        "r": result.intrinsic_rate,
        "generation_time": result.generation_time,
        "mean_age_at_childbearing": result.mean_age_at_childbearing,
        "birth_rate": result.birth_rate,
        "death_rate": result.death_rate,
    }
    summary = {
        "R0": float(result.net_reproduction),
        **{name: None if barren else float(value) for name, value in if_born.items()},
        "total_fertility": float(births["value"].to_numpy() @ (births["age_end"] - births["age"])),
        "sex_ratio": sex_ratio,
        "mortality_year": deaths_year,
        "fertility_year": births_year,
        "stable_ages": [] if barren else _shares(result, schedules),
    }
    print(json.dumps(summary, indent=2, allow_nan=False))


def _in_force(table: "pd.DataFrame", file: str, at: float | None) -> tuple[float, "pd.DataFrame"]:
    """The latest year that does not start after `at`, and its rows."""
    years = table["year"].to_numpy()
    if at is not None and at < years.min():
        raise InputError(f"{file} starts in {years.min():g}, after --at {at:g}.")
    year = float(years.max() if at is None else years[years <= at].max())
    if years.min() < years.max():
        print(f"{file}: using the rates of {year:g}.", file=sys.stderr)
    return year, table.loc[years == year]


def _by_sex(rows: "pd.DataFrame", file: str, year: float) -> "dict[str, Schedule]":
    from jaxpop.demography.hazards import death_schedules, require_from_birth

    present = set(rows["sex"])
    choices = [
        sexes for sexes in (("female", "male"), ("female",), ("total",)) if present >= {*sexes}
    ]
    if not choices:
        raise InputError(f"{file} has only men's death rates in {year:g}. Births need women's.")
    schedules, notes = death_schedules(rows.loc[rows["sex"].isin(choices[0])], file)
    require_from_birth(schedules, file)
    for note in notes:
        print(note, file=sys.stderr)
    return {sex: schedules[year, sex] for sex in choices[0]}


def _of_mothers(rows: "pd.DataFrame", file: str, year: float) -> "pd.DataFrame":
    """One schedule of fertility, whose last group ends."""
    present = set(rows["sex"])
    if present == {"male"}:
        raise InputError(f"{file} has only men's fertility in {year:g}. Give births per woman.")
    rows = rows.loc[rows["sex"] == ("female" if "female" in present else "total")].copy()
    age, age_end, rates = (rows[name].tolist() for name in ("age", "age_end", "value"))
    if math.isinf(age_end[-1]):
        if len(age) == 1:
            raise InputError(f"{file}: fertility must be given by age, or with an age_end.")
        rows["age_end"] = [*age_end[:-1], end := age[-1] + age_end[-2] - age[-2]]
        if rates[-1] > 0:
            print(
                f"{file}: the open group {age[-1]:g}+ is taken to end at {end:g}.", file=sys.stderr
            )
    return rows


def _shares(result: "StablePopulation", schedules: "dict[str, Schedule]") -> list[dict[str, Any]]:
    """The stable shares in the groups of the death rates. An open group ends at `null`."""
    import numpy as np

    records = []
    for shares, (sex, schedule) in zip(np.asarray(result.shares), schedules.items(), strict=True):
        older = np.interp(schedule.age, result.age, np.cumsum(shares[::-1])[::-1])
        groups = schedule.age, (*schedule.age[1:], None), -np.diff(older, append=0)
        records += [
            {"sex": sex, "age": age, "age_end": age_end, "value": abs(float(value))}
            for age, age_end, value in zip(*groups, strict=True)
        ]
    return records
