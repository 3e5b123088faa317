"""`jaxpop lifetable`: print the life tables of a file of mortality."""

import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxpop.cli.inputs import Inputs, reading_flags
from jaxpop.errors import InputError


class Rule(StrEnum):
    human = "human"
    constant = "constant"


@reading_flags
def lifetable(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="By age: mx, qx, lx, or deaths and population.")
    ],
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

    import numpy as np
    import pandas as pd

    from jaxpop.data import write_csv
    from jaxpop.demography.hazards import death_schedules
    from jaxpop.demography.lifetable import LifeTable

    schedules, notes = death_schedules(rates, str(file))
    for note in notes:
        print(note, file=sys.stderr)
    chances_end = rates.attrs.get("probabilities", {})
    oldest = {(year, sex): age for year, sex, age in rates[["year", "sex", "age"]].to_numpy()}
    frames: dict[Any, pd.DataFrame] = {}
    for (year, sex), (age, mx) in schedules.items():
        if (end := chances_end.get((year, sex))) is None:
            table = LifeTable.from_rates(mx, age, sex=sex, rule=rule.value, radix=radix)
        else:
            # A table that stops at a q below 1 keeps it, and gains an open group after it.
            if end > age[-1] == oldest[year, sex]:
                age, mx = (*age, end), (*mx, mx[-1])
            qx = -np.expm1(-np.multiply(mx, np.diff(age, append=np.inf)))
            table = LifeTable.from_probabilities(
                qx, age, open_rate=mx[-1], sex=sex, rule=rule.value, radix=radix
            )
        frames[year, sex] = (table.abridge() if abridge else table).to_frame()
    write_csv(pd.concat(frames, names=["year", "sex"]).reset_index(["year", "sex"]), sys.stdout)
