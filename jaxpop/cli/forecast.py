"""`jaxpop forecast`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from jaxpop.cli.fit import NOT_CONVERGED
from jaxpop.cli.forecast_extras import ExtraFiles, NamedRates, named_rates
from jaxpop.cli.forecast_files import (
    beside,
    replacing,
    side_files_in_the_way,
    sums_in_the_way,
    update_report,
    write_forecast,
)
from jaxpop.cli.inputs import Inputs, reading_flags
from jaxpop.cli.ownership import (
    check_target,
    holds_joint,
    holds_places,
    refuse_to_replace,
)
from jaxpop.cli.progress import progress, say
from jaxpop.errors import ConvergenceWarning, InputError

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
    groups: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For a joint fit: the columns place and group, to sum."),
    ] = None,
    control: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For a joint fit: future populations to meet."),
    ] = None,
) -> None:
    """Forecast from a saved fit, with 80% and 95% intervals."""
    check_target(out, folder, "forecast.csv")
    labels = scenario is not None, compare is not None
    refuse_to_replace(side_files_in_the_way(out, *labels))
    if inputs.settings and not (derive or compare or control):
        raise InputError(
            "The reading flags are for the files of --derive, --compare and --control."
        )
    read = [Path(file).resolve() for file in (*(derive or ()), compare, groups, control) if file]
    added = [beside(out, label) for label in ("total", "groups")] * holds_joint(folder)
    for path in (path for path in (out, *added) if path.resolve() in read):
        raise InputError(f"{path} is also a file to read. Name another file to write.")
    if (groups or control) and folder.is_dir() and not holds_joint(folder):
        raise InputError(f"--groups and --control need a fit with --joint, which {folder} is not.")
    files = ExtraFiles(derive or (), compare, inputs)

    from jaxpop._runtime.batching import meanwhile
    from jaxpop.fitting.load import load
    from jaxpop.forecasting.answers.comparison import verdicts
    from jaxpop.forecasting.forecast import forecast
    from jaxpop.report.page import about_the_past, write_page

    change = None
    if scenario is not None:
        from jaxpop.forecasting.scenarios import Scenario

        change = Scenario.read(scenario)
    if holds_places(folder):
        from jaxpop.cli.forecast_places import forecast_by_place

        with replacing(out):
            sound = forecast_by_place(folder, out, change, files, to=to, draws=draws, seed=seed)
        raise typer.Exit(0 if sound else NOT_CONVERGED)
    result = load(folder)
    if holds_joint(folder):
        from jaxpop.cli.joint_forecast import forecast_jointly
        from jaxpop.fitting.joint.result import inside_of

        has_moves = inside_of(result)[1].moves is not None
        refuse_to_replace(sums_in_the_way(out, groups is not None, has_moves, *labels))
        held = None if control is None else inputs._source(control, "control")
        options = {"to": to, "draws": draws, "seed": seed}
        with replacing(out):
            sound = forecast_jointly(result, folder, out, change, files, held, groups, **options)
        raise typer.Exit(0 if sound else NOT_CONVERGED)
    extras = files.for_one(result.data.place)
    with progress("Forecasting"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The notes and exit code say it.
        with meanwhile(about_the_past, result) as past:
            baseline = future = forecast(result, to, draws=draws, seed=seed).derive(
                **extras.derived
            )
            if change is not None:
                future = forecast(result, to, draws=draws, seed=seed, scenario=change)
                future = future.derive(**extras.derived)
    comparison = extras.comparison(future)
    with replacing(out):
        written = write_forecast(future, out, None if change is None else baseline, comparison)
    scenarios = {} if scenario is None else {Path(scenario).stem: future}
    content = baseline, scenarios, comparison, None
    written += update_report(folder, lambda to: write_page(result, to, *content, past.result()))

    say(*(f"Note: {note}" for note in future.notes))
    print(future.summary())
    if comparison is not None:
        print(f"\n{extras.source} beside the forecast:", *verdicts(comparison), "", sep="\n")
    print(f"Wrote {', '.join(map(str, written))}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)
