"""`jaxpop demo`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxpop._files import staged
from jaxpop.cli.fit import NOT_CONVERGED, run_fit
from jaxpop.cli.forecast_files import side_files_in_the_way, write_forecast
from jaxpop.cli.ownership import (
    FORECAST_TABLE,
    REPORT,
    in_the_way,
    in_the_way_of_a_fit,
    refuse_to_replace,
)
from jaxpop.cli.progress import progress, say

_FIRST, _LAST, _HORIZON = 2003, 2013, 2050


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path(
        "jaxpop-demo"
    ),
) -> None:
    """Fit Denmark from the embedded data, and forecast it to 2050."""
    table = out / "forecast.csv"
    refuse_to_replace(
        in_the_way_of_a_fit(out)
        + in_the_way([table], FORECAST_TABLE)
        + side_files_in_the_way(table)
    )
    say(f"Denmark, {_FIRST} to {_LAST}. Source: Statistics Denmark.")
    with staged(out) as scratch:
        from jaxpop.cli.outputs import write_fit
        from jaxpop.data.datasets import denmark
        from jaxpop.fitting.default.model import default_model
        from jaxpop.forecasting.forecast import forecast
        from jaxpop.report import write_report

        data = denmark().between(_FIRST, _LAST)
        result = run_fit(default_model(data), data)
        with progress("Forecasting"):
            future = forecast(result, _HORIZON)
        with progress("Writing the results"):
            write_fit(result, scratch)
            write_forecast(future, scratch / table.name)
            write_report(result, scratch / REPORT, forecast=future)
    print(result.summary(), future.summary(), sep="\n\n")
    print(f"\nWrote {out}: open {out / REPORT}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)
