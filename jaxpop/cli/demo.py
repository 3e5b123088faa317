"""`jaxpop demo`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxpop._files import staged
from jaxpop.cli.fit import NOT_CONVERGED, run_fit
from jaxpop.cli.forecast_files import side_files_in_the_way, sums_in_the_way, write_forecast
from jaxpop.cli.ownership import (
    FORECAST_TABLE,
    REPORT,
    in_the_way,
    in_the_way_of_a_fit,
    refuse_to_replace,
)
from jaxpop.cli.progress import progress, say

_FIRST, _LAST, _HORIZON = 2003, 2013, 2050
_PLACE_DRAWS = 500


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path(
        "jaxpop-demo"
    ),
    places: Annotated[
        bool, typer.Option("--places", help="Rogaland's municipalities instead, from 2026.")
    ] = False,
) -> None:
    """Fit Denmark from the embedded data, and forecast it to 2050."""
    table = out / "forecast.csv"
    refuse_to_replace(
        in_the_way_of_a_fit(out, joint=places)
        + in_the_way([table], FORECAST_TABLE)
        + side_files_in_the_way(table)
        + (sums_in_the_way(table, groups=False, moves=False) if places else [])
    )
    if places:
        raise typer.Exit(0 if _rogaland(out, table.name) else NOT_CONVERGED)
    say(f"Denmark, {_FIRST} to {_LAST}. Source: Statistics Denmark.")
    with staged(out) as scratch:
        from jaxpop._runtime.batching import meanwhile
        from jaxpop.cli.outputs import write_fit
        from jaxpop.data.datasets import denmark
        from jaxpop.fitting.default.model import default_model
        from jaxpop.forecasting.forecast import forecast

        data = denmark().between(_FIRST, _LAST)
        result = run_fit(default_model(data), data)

        from jaxpop.report.page import about_the_past, write_page

        with meanwhile(result.summary) as summary:
            with progress("Forecasting"), meanwhile(forecast, result, _HORIZON) as forecasting:
                past = about_the_past(result)
                write_fit(result, scratch)
            future = forecasting.result()
            with progress("Writing the results"):
                write_forecast(future, scratch / table.name)
                write_page(result, scratch / REPORT, future, {}, past=past)
    print(summary.result(), future.summary(), sep="\n\n")
    print(f"\nWrote {out}: open {out / REPORT}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _rogaland(out: Path, table: str) -> bool:
    say("Rogaland's municipalities, 2016 to 2026. Source: Statistics Norway, under NLOD 2.0.")
    with staged(out) as scratch:
        from jaxpop.cli.inputs import JointInputs
        from jaxpop.cli.joint_fit import run_joint_fit, write_joint_fit
        from jaxpop.cli.joint_forecast import write_joint_forecast
        from jaxpop.data.datasets import rogaland
        from jaxpop.forecasting.joint.forecast import forecast_places
        from jaxpop.report.page import write_page

        result = run_joint_fit(JointInputs(dict(rogaland()), {}))
        with progress("Forecasting", _PLACE_DRAWS, "draws") as done:
            futures = forecast_places(result, _HORIZON, draws=_PLACE_DRAWS, progress=done)
        write_joint_fit(result, scratch)
        _, total, glances = write_joint_forecast(futures, scratch / table)
        write_page(result, scratch / REPORT, total.future, {}, None, glances)
    print(result.summary(), total.future.summary(), sep="\n\n")
    print(f"\nWrote {out}: open {out / REPORT}")
    return result.converged
