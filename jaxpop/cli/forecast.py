"""`jaxpop forecast`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxpop.cli.fit import NOT_CONVERGED
from jaxpop.cli.forecast_files import side_files_in_the_way, write_forecast
from jaxpop.cli.ownership import (
    REPORT,
    REPORT_PAGE,
    SAVED_FIT,
    in_the_way,
    refuse_to_replace,
)
from jaxpop.cli.progress import progress, say
from jaxpop.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    from jaxpop.fitting.result import Fit
    from jaxpop.forecasting.forecast import Forecast

Draws = Annotated[
    int, typer.Option(metavar="N", help="Random futures behind the intervals; 0 for none.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same draws.")]


def forecast(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that fit wrote.")],
    to: Annotated[int, typer.Option(metavar="YEAR", help="The last year.")],
    out: Annotated[Path, typer.Option(metavar="CSV", help="The file to write.")],
    draws: Draws = 1000,
    seed: Seed = 0,
    scenario: Annotated[
        str | None,
        typer.Option(metavar="TOML", help="A scenario file, or the name of a shipped one."),
    ] = None,
) -> None:
    """Forecast from a saved fit, with 80% and 95% intervals."""
    _check_target(out, folder)
    refuse_to_replace(side_files_in_the_way(out, difference=scenario is not None))

    from jaxpop.fitting.saving.loading import load
    from jaxpop.forecasting.forecast import forecast

    change = None
    if scenario is not None:
        from jaxpop.forecasting.scenarios import Scenario

        change = Scenario.read(scenario)
    if (folder / "places.json").exists() and not (folder / "fit.json").exists():
        from jaxpop.cli.forecast_places import forecast_by_place

        sound = forecast_by_place(folder, out, change, to=to, draws=draws, seed=seed)
        raise typer.Exit(0 if sound else NOT_CONVERGED)
    result = load(folder)
    with progress("Forecasting"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The notes and exit code say it.
        baseline = future = forecast(result, to, draws=draws, seed=seed)
        if change is not None:
            future = forecast(result, to, draws=draws, seed=seed, scenario=change)
    written = write_forecast(future, out, None if change is None else baseline)
    scenarios = None if scenario is None else {Path(scenario).stem: future}
    written += _update_report(folder, result, baseline, scenarios)

    say(*(f"Note: {note}" for note in future.notes))
    print(future.summary())
    print(f"Wrote {', '.join(map(str, written))}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _check_target(out: Path, folder: Path) -> None:
    if out.is_dir():
        raise InputError(f"{out} is a folder. Name a file to write, such as {out}/forecast.csv.")
    if out.resolve() in [(folder / name).resolve() for name in (*SAVED_FIT, REPORT)]:
        raise InputError(f"{out} is part of the saved fit. Name another file to write.")


def _update_report(
    folder: Path, result: "Fit", baseline: "Forecast", scenarios: "dict[str, Forecast] | None"
) -> list[Path]:
    """The forecast is already written, so a folder that is read-only costs only the report."""
    from jaxpop.report import write_report

    report = folder / REPORT
    if in_the_way([report], REPORT_PAGE):
        say(f"Note: the report was not updated. {report} is not one that jaxpop wrote.")
        return []
    try:
        with progress("Drawing the report"):
            write_report(result, report, forecast=baseline, scenarios=scenarios)
    except InputError as error:
        say(f"Note: the report was not updated. {error}")
        return []
    return [report]
