"""`jaxpop forecast`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxpop.cli.fit import NOT_CONVERGED, exit_unless_sound
from jaxpop.cli.forecast_extras import ExtraFiles, NamedRates, named_rates, rates_of
from jaxpop.cli.forecast_files import (
    beside,
    replacing,
    side_files_in_the_way,
    sums_in_the_way,
    update_report,
)
from jaxpop.cli.inputs import Inputs, reading_flags
from jaxpop.cli.ownership import (
    check_target,
    holds_joint,
    holds_places,
    refuse_to_replace,
)
from jaxpop.cli.progress import progress, quietly, say
from jaxpop.errors import InputError

Draws = Annotated[
    int, typer.Option(metavar="N", help="Random futures behind the intervals; 0 for none.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same draws.")]
ScenarioName = Annotated[
    str | None, typer.Option(metavar="TOML", help="A scenario file, or the name of a shipped one.")
]
Derive = Annotated[
    list[NamedRates] | None,
    typer.Option(
        metavar="NAME=FILE",
        parser=named_rates,
        help="An indicator from rates per person by age, or from a band such as 6-15 or 80+.",
    ),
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
    derive: Derive = None,
    compare: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A publisher's projection, to set beside.")
    ] = None,
    groups: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For a joint fit: the columns place and group, to sum."),
    ] = None,
    control: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Future populations to meet, by migration."),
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
    if groups and folder.is_dir() and not holds_joint(folder):
        raise InputError(f"--groups needs a fit with --joint, which {folder} is not.")
    files = ExtraFiles(derive or (), compare, inputs)

    from jaxpop._runtime.batching import meanwhile
    from jaxpop.cli.forecast_outputs import write_forecast
    from jaxpop.cli.forecast_places import forecast_by_place
    from jaxpop.cli.places import is_writer
    from jaxpop.data.between_places import read_groups
    from jaxpop.fitting.load import load
    from jaxpop.forecasting.answers.comparison import verdicts
    from jaxpop.forecasting.forecast import forecast
    from jaxpop.forecasting.scenarios import Scenario
    from jaxpop.report.page import about_the_past, write_page

    change = None if scenario is None else Scenario.read(scenario)
    options: dict[str, Any] = {"to": to, "draws": draws, "seed": seed}
    options["control"] = None if control is None else inputs._source(control, "control")
    if holds_places(folder):
        with replacing(out):
            sound = forecast_by_place(folder, out, change, files, **options)
        raise typer.Exit(0 if sound else NOT_CONVERGED)
    result, members = load(folder), {}
    if is_joint := holds_joint(folder):
        has_moves = result._evidence.moves is not None
        refuse_to_replace(sums_in_the_way(out, groups is not None, has_moves, *labels))
        members = {} if groups is None else read_groups(groups, result.places, result.left_out)
    extras = files.for_fit(result)

    def run(title: str, scenario: Scenario | None) -> Any:
        with progress(title, draws * is_joint, "draws") as done:
            own = {"scenario": scenario, "progress": done if is_joint else None}
            return forecast(result, **options, **own).derive(**rates_of(extras))

    with quietly(), meanwhile(about_the_past, result) as past:
        future = run("Forecasting", change)
        baseline = None if change is None else run("Forecasting the baseline", None)
    if not is_writer():
        return
    with replacing(out):
        written, total, glances = write_forecast(future, out, baseline, extras, members)
    scenarios = {} if scenario is None else {Path(scenario).stem: total.future}
    content = total.baseline or total.future, scenarios, total.comparison, glances
    written += update_report(folder, lambda to: write_page(result, to, *content, past.result()))

    say(*(f"Note: {note}" for note in total.future.notes))
    print(
        f"The sum of {len(future):,} places:\n" if is_joint else "", total.future.summary(), sep=""
    )
    if control is not None:
        found = total.future._indicators
        net, added = (found[x][:-1].mean() for x in ("net_migration", "control_migration"))
        print(
            f"The control implies net migration of {net:+,.0f} a year, of which it adds "
            f"{added:+,.0f}. See the indicator control_migration for each year."
        )
    if total.comparison is not None:
        title = f"\n{extras[None].source} beside the forecast:"
        print(title, *verdicts(total.comparison), "", sep="\n")
    print(f"Wrote {', '.join(map(str, written))}")
    exit_unless_sound(result)
