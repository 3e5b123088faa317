"""`jaxpop forecast`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxpop.cli.fit import NOT_CONVERGED
from jaxpop.cli.forecast_extras import ExtraFiles, NamedRates, named_rates
from jaxpop.cli.forecast_files import side_files_in_the_way, write_forecast
from jaxpop.cli.inputs import Inputs, reading_flags
from jaxpop.cli.ownership import (
    REPORT,
    REPORT_PAGE,
    check_target,
    holds_places,
    in_the_way,
    refuse_to_replace,
)
from jaxpop.cli.progress import progress, say
from jaxpop.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxpop.fitting.result import Fit
    from jaxpop.forecasting.forecast import Forecast

Draws = Annotated[
    int, typer.Option(metavar="N", help="Random futures behind the intervals; 0 for none.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same draws.")]
ScenarioName = Annotated[
    str | None, typer.Option(metavar="TOML", help="A scenario file, or the name of a shipped one.")
]


@reading_flags
def forecast(
    inputs: Inputs,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that fit wrote.")],
    to: Annotated[int, typer.Option(metavar="YEAR", help="The last year.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV or XLSX file to write.")],
    draws: Draws = 1000,
    seed: Seed = 0,
    scenario: ScenarioName = None,
    derive: Annotated[
        list[NamedRates] | None,
        typer.Option(
            metavar="NAME=FILE",
            parser=named_rates,
            help="An indicator from rates per person by age, or from a band such as 6-15 or 80+.",
        ),
    ] = None,
    compare: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A publisher's projection, to set beside.")
    ] = None,
) -> None:
    """Forecast from a saved fit, with 80% and 95% intervals."""
    check_target(out, folder, "forecast.csv")
    refuse_to_replace(side_files_in_the_way(out, scenario is not None, compare is not None))
    if inputs.settings and not (derive or compare):
        raise InputError("The reading flags are for the files of --derive and --compare.")
    if out.resolve() in [Path(file).resolve() for file in (*(derive or ()), compare) if file]:
        raise InputError(f"{out} is also a file to read. Name another file to write.")
    files = ExtraFiles(derive or (), compare, inputs)

    from jaxpop.fitting.load import load
    from jaxpop.forecasting.answers.comparison import verdicts
    from jaxpop.forecasting.forecast import forecast

    change = None
    if scenario is not None:
        from jaxpop.forecasting.scenarios import Scenario

        change = Scenario.read(scenario)
    if holds_places(folder):
        from jaxpop.cli.forecast_places import forecast_by_place

        sound = forecast_by_place(folder, out, change, files, to=to, draws=draws, seed=seed)
        raise typer.Exit(0 if sound else NOT_CONVERGED)
    result = load(folder)
    extras = files.for_one(result.data.place)
    with progress("Forecasting"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The notes and exit code say it.
        baseline = future = forecast(result, to, draws=draws, seed=seed).derive(**extras.derived)
        if change is not None:
            future = forecast(result, to, draws=draws, seed=seed, scenario=change)
            future = future.derive(**extras.derived)
    comparison = extras.comparison(future)
    written = write_forecast(future, out, None if change is None else baseline, comparison)
    scenarios = None if scenario is None else {Path(scenario).stem: future}
    written += _update_report(folder, result, baseline, scenarios, comparison)

    say(*(f"Note: {note}" for note in future.notes))
    print(future.summary())
    if comparison is not None:
        print(f"\n{extras.source} beside the forecast:", *verdicts(comparison), "", sep="\n")
    print(f"Wrote {', '.join(map(str, written))}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _update_report(
    folder: Path,
    result: "Fit",
    baseline: "Forecast",
    scenarios: "dict[str, Forecast] | None",
    comparison: "pd.DataFrame | None",
) -> list[Path]:
    """The forecast is already written, so a folder that is read-only costs only the report."""
    from jaxpop.report import write_report

    report = folder / REPORT
    if in_the_way([report], REPORT_PAGE):
        say(f"Note: the report was not updated. {report} is not one that jaxpop wrote.")
        return []
    try:
        with progress("Drawing the report"):
            write_report(result, report, baseline, scenarios, comparison=comparison)
    except InputError as error:
        say(f"Note: the report was not updated. {error}")
        return []
    return [report]
