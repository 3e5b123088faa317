"""`jaxpop demo`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxpop._files import staged
from jaxpop.cli.fit import exit_unless_sound, prepared_fit
from jaxpop.cli.forecast_files import side_files_in_the_way, sums_in_the_way
from jaxpop.cli.inputs import JointInputs
from jaxpop.cli.ownership import (
    FORECAST_TABLE,
    REPORT,
    in_the_way,
    in_the_way_of_a_fit,
    refuse_to_replace,
)
from jaxpop.cli.progress import progress, say

_FIRST, _LAST, _HORIZON = 2003, 2013, 2050
_DRAWS, _PLACE_DRAWS = 1000, 500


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
        say("Rogaland's municipalities, 2016 to 2026. Source: Statistics Norway, under NLOD 2.0.")
    else:
        say(f"Denmark, {_FIRST} to {_LAST}. Source: Statistics Denmark.")
    with staged(out) as scratch:
        from jaxpop._runtime.background import while_compiling
        from jaxpop.cli.outputs import write_fit
        from jaxpop.data.datasets import denmark, rogaland
        from jaxpop.forecasting.forecast import forecast

        result = prepared_fit(
            JointInputs(dict(rogaland()), {}) if places else denmark().between(_FIRST, _LAST)
        )()

        def the_past() -> tuple[dict[str, Any], str]:
            write_fit(result, scratch)
            return about_the_past(result), result.summary()

        from jaxpop.cli.forecast_outputs import write_forecast
        from jaxpop.cli.forecast_request import Runs
        from jaxpop.report.page import about_the_past, write_page

        with progress("Forecasting"), while_compiling(the_past) as done:
            future = forecast(result, _HORIZON, draws=_PLACE_DRAWS if places else _DRAWS)
        past, summary = done.result()
        _, total, beside = write_forecast(Runs(future, {}), scratch / table.name)
        with progress("Drawing the report"):
            write_page(result, scratch / REPORT, total.runs.main, {}, beside._replace(past=past))
    print(summary, total.runs.main.summary(), sep="\n\n")
    print(f"\nWrote {out}: open {out / REPORT}")
    exit_unless_sound(result)
