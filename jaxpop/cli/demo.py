"""`jaxpop demo`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxpop._files import staged
from jaxpop.cli.fit import NOT_CONVERGED, run_fit
from jaxpop.cli.forecast import write_forecast
from jaxpop.cli.progress import progress, say

_FIRST, _LAST, _HORIZON = 2003, 2013, 2050


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path(
        "jaxpop-demo"
    ),
) -> None:
    """Fit Denmark from the embedded data, and forecast it to 2050."""
    say(f"Denmark, {_FIRST} to {_LAST}. Source: Statistics Denmark.")
    with staged(out) as scratch:
        from jaxpop.cli.outputs import write_fit
        from jaxpop.data.datasets import denmark
        from jaxpop.inference.forecast import forecast
        from jaxpop.report import write_report

        result = run_fit(denmark().between(_FIRST, _LAST))
        with progress("Forecasting"):
            future = forecast(result, _HORIZON)
        with progress("Writing the results"):
            write_fit(result, scratch)
            write_forecast(future, scratch / "forecast.csv")
            write_report(result, scratch / "report.html", forecast=future)
    print(result.summary(), future.summary(), sep="\n\n")
    print(f"\nWrote {out}: open {out / 'report.html'}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)
