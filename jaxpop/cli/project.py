"""`jaxpop project`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxpop.cli.forecast_files import write_table
from jaxpop.cli.inputs import Inputs, reading_flags
from jaxpop.cli.ownership import check_format
from jaxpop.cli.progress import say


@reading_flags
def project(
    inputs: Inputs,
    population: Annotated[
        list[Path], typer.Option(metavar="FILE", help="The counts to start from.")
    ],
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
    to: Annotated[int, typer.Option(metavar="YEAR", help="The last year.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The CSV, XLSX or Parquet file to write.")
    ],
    net_migration: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Immigrants less emigrants.")
    ] = None,
    sex_ratio: Annotated[float, typer.Option(help="Boys born for each girl.")] = 1.05,
    since: Annotated[
        float | None, typer.Option(metavar="YEAR", help="The year to start from, if not the last.")
    ] = None,
) -> None:
    """Project a population from given rates, with no fit."""
    check_format(out)
    start = inputs.table(population, "population")
    rates = {
        "mortality": inputs.table(mortality, "mortality"),
        "fertility": inputs.table(fertility, "fertility"),
        "net_migration": inputs.table(net_migration, "net_migration") if net_migration else None,
    }

    from jaxpop.forecasting.project import project

    table = project(start, to, sex_ratio=sex_ratio, since=since, **rates)
    say(*table.attrs["notes"])
    write_table(table, out, "Population")
    years, values = table["year"].to_numpy(), table["value"].to_numpy()
    ends = (f"{values[years == year].sum():,.0f} in {year:g}" for year in years[[0, -1]])
    print(f"Wrote {out}: from {' to '.join(ends)}")
