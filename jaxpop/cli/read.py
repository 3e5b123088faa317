"""`jaxpop read`: print any table as tidy CSV."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from jaxpop.cli.inputs import KINDS, Inputs, reading_flags

_KINDS = ", ".join(kind.replace("_", "-") for kind in KINDS)


@reading_flags
def read(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Several files join in time.")
    ],
    inputs: Inputs,
    kind: Annotated[
        str | None,
        typer.Option(help=f"One of {_KINDS}. By default, what the file says, or else population."),
    ] = None,
) -> None:
    """Print a file as tidy CSV. What was detected goes to stderr."""
    from jaxpop.data import write_csv

    table = inputs.table(files, kind)
    if "year_end" in table and (table["year_end"] - table["year"]).round(9).eq(1).to_numpy().all():
        table = table.drop(columns="year_end")
    write_csv(table, sys.stdout)
