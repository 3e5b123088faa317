"""`jaxpop lifetable`: print the life tables of a file of death rates."""

import math
import sys
from collections import defaultdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxpop.cli.inputs import Inputs, reading_flags
from jaxpop.cli.schedule import death_rates
from jaxpop.errors import InputError


class Rule(StrEnum):
    human = "human"
    constant = "constant"


@reading_flags
def lifetable(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Death rates m, by age.")],
    inputs: Inputs,
    abridge: Annotated[
        bool, typer.Option("--abridge", help="Join the ages into 0, 1-4, 5-9, ...")
    ] = False,
    rule: Annotated[
        Rule, typer.Option(help="When in a group people die: as humans do, or at a constant rate.")
    ] = Rule.human,
    radix: Annotated[float, typer.Option(help="The survivors at the first age.")] = 100_000.0,
) -> None:
    """Print a life table for each year and sex, as CSV."""
    if not 0 < radix < math.inf:
        raise InputError(f"--radix must be a positive number; got {radix:g}.")
    rates = inputs.table(file, "mortality")
    schedules, notes = {}, defaultdict(list)
    for key, rows in rates.groupby(["year", "sex"]):
        year, sex = key  # pyright: ignore[reportGeneralTypeIssues]
        schedule = schedules[year, sex] = death_rates(rows, f"{file}, {sex}, {year:g}")
        if schedule.note:
            notes[schedule.note].append(f"{sex}, {year:g}, from age {schedule.age[-1]:g}")
    for note, places in notes.items():
        others = f"; and {len(places) - 1} more" if len(places) > 1 else ""
        print(f"{note} ({places[0]}{others}).", file=sys.stderr)

    import pandas as pd

    from jaxpop.data import write_csv
    from jaxpop.demography.lifetable import LifeTable

    frames: dict[Any, pd.DataFrame] = {}
    for (year, sex), (age, mx, _) in schedules.items():
        table = LifeTable.from_rates(mx, age, sex=sex, rule=rule.value, radix=radix)
        frames[year, sex] = (table.abridge() if abridge else table).to_frame()
    write_csv(pd.concat(frames, names=["year", "sex"]).reset_index(["year", "sex"]), sys.stdout)
