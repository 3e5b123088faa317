"""`jaxpop forecast`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxpop.cli.fit import NOT_CONVERGED, exit_unless_sound
from jaxpop.cli.forecast_extras import ExtraFiles, NamedRates, named_rates, named_table, rates_of
from jaxpop.cli.forecast_files import (
    beside,
    is_workbook,
    replacing,
    side_files_in_the_way,
    sums_in_the_way,
    update_report,
)
from jaxpop.cli.inputs import Inputs, reading_flags
from jaxpop.cli.ownership import (
    REPORT,
    check_target,
    holds_joint,
    holds_places,
    refuse_to_replace,
)
from jaxpop.cli.progress import quietly, say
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
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The CSV, XLSX or Parquet file to write.")
    ],
    draws: Draws = 1000,
    seed: Seed = 0,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TOML", help="A file, or a shipped one such as high. Repeat it for variants."
        ),
    ] = None,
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
    assume: Annotated[
        list[NamedRates] | None,
        typer.Option(
            metavar="NAME=FILE",
            parser=named_table,
            help="A future to meet: total_fertility, life_expectancy, net_migration, fertility, "
            "mortality, population, dwellings, completions, households or headship.",
        ),
    ] = None,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="An assumption that every draw meets.")
    ] = None,
    since: Annotated[
        Path | None, typer.Option(metavar="DIR", help="An older fit: explain the revision.")
    ] = None,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Of the report and workbook.")
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="HTML", help="Write the report here, not in the fit's folder."),
    ] = None,
) -> None:
    """Forecast from a saved fit, with 80% and 95% intervals."""
    check_target(out, folder, "forecast.csv")
    scenarios, assume = scenario or [], assume or []
    asked = {"difference": len(scenarios) == 1, "variants": len(scenarios) > 1}
    labels = [
        x for x, is_so in (asked | {"comparison": compare, "revision": since}).items() if is_so
    ]
    refuse_to_replace(side_files_in_the_way(out, *labels))
    if inputs.settings and not (derive or compare or control or assume):
        raise InputError(
            "The reading flags are for the files of --derive, --compare, --control and --assume."
        )
    read = (*(derive or ()), *assume, *scenarios, compare, groups, control)
    _check_files(folder, out, report, [Path(file).resolve() for file in read if file])
    if groups and folder.is_dir() and not holds_joint(folder):
        raise InputError(f"--groups needs a fit with --joint, which {folder} is not.")
    if since is not None and len({(holds_joint(x), holds_places(x)) for x in (folder, since)}) > 1:
        raise InputError(
            f"{since} must be a fit of the same kind as {folder}: with --by or --joint alike."
        )
    if (folder / "law.json").is_file() and not (folder / "fit.json").exists():
        raise InputError(f"{folder} holds mortality alone. Use jaxpop lifetable --period for it.")
    files = ExtraFiles(derive or (), compare, inputs)

    from jaxpop._runtime.background import meanwhile
    from jaxpop.cli.forecast_request import Request
    from jaxpop.cli.places import is_writer
    from jaxpop.data.between_places import read_groups
    from jaxpop.fitting.groups import names_in
    from jaxpop.fitting.load import load

    wanted = (
        {"to": to, "draws": draws, "seed": seed},
        _given(assume, fix, control, inputs),
        scenarios,
    )
    if holds_places(folder):
        from jaxpop.cli.forecast_places import forecast_by_place, read_index

        request = Request.of(*wanted, tuple(read_index(folder)))
        with replacing(out):
            sound = forecast_by_place(folder, out, request, files, since, title)
        raise typer.Exit(0 if sound else NOT_CONVERGED)

    result, members = load(folder), {}
    # Programs of the releases, which had none of these options, read the sums from other workbooks.
    side_books = not (assume or since or title or report or len(scenarios) > 1)
    if is_joint := bool(names_in(result)):
        has_moves = not holds_joint(folder) or result._evidence.moves is not None
        if side_books or not is_workbook(out):
            refuse_to_replace(sums_in_the_way(out, groups is not None, has_moves, *labels))
        members = {} if groups is None else read_groups(groups, result.places, result.left_out)
    request = Request.of(
        *wanted,
        *((result.places, getattr(result, "groups", {})) if is_joint else [result.data.place]),
    )
    extras, old = files.for_fit(result), since and load(since)
    with quietly(), meanwhile(_about_the_past, result) as past:
        runs = request.run(result, rates_of(extras), old)
    if not is_writer():
        return

    from jaxpop.cli.forecast_outputs import write_forecast
    from jaxpop.report.page import write_page

    with replacing(out):
        written, total, more = write_forecast(runs, out, extras, members, title, side_books)
    content = *total.runs[:2], more._replace(past=past.result())
    written += update_report(
        report or folder / REPORT, lambda to: write_page(result, to, *content), bool(report)
    )
    if is_joint and old and (new := [x for x in result.places if x not in old.places]):
        say(f"Note: {since} has no {', '.join(new[:5])}, so only the total's revision covers them.")
    _tell(
        total,
        f"The sum of {len(runs.main):,} {result._axis}s:\n" if is_joint else "",
        extras[None].source,
    )
    print(f"Wrote {', '.join(map(str, written))}")
    exit_unless_sound(result)


def _about_the_past(result: Any) -> dict[str, Any]:
    """It imports matplotlib too, while XLA works out the forecast."""
    from jaxpop.report.page import about_the_past

    return about_the_past(result)


def _check_files(folder: Path, out: Path, report: Path | None, read: list[Path]) -> None:
    mains = [out, *[beside(out, label) for label in ("total", "groups")] * holds_joint(folder)]
    for path in (path for path in (*mains, report) if path and path.resolve() in read):
        raise InputError(f"{path} is also a file to read. Name another file to write.")
    if report is None:
        return
    if holds_places(folder):
        raise InputError(f"--report needs one population or a joint fit, which {folder} is not.")
    if report.suffix.lower() not in (".html", ".htm") or report.is_dir():
        raise InputError(
            f"--report names an HTML file, such as {out.with_suffix('.html')}; got {report}."
        )


def _given(
    assume: list[NamedRates], fix: list[str] | None, control: Path | None, inputs: Inputs
) -> Any:
    from jaxpop.forecasting.scenarios.scenario import Given
    from jaxpop.forecasting.targets.tables import STANDARD

    tables: dict[str, Any] = (
        {} if control is None else {"population": inputs._source(control, "control")}
    )
    for file in assume:
        if (name := file.label.replace("-", "_")) in tables:
            raise InputError(f"{name} is assumed twice. Put all of its places in one file.")
        is_standard = (name, file) == ("headship", STANDARD) and not Path(file).is_file()
        tables[name] = STANDARD if is_standard else inputs._source(Path(file), name)
    return Given.of(tables, fix or ())


def _tell(total: Any, heading: str, projection: str) -> None:
    from jaxpop.forecasting.answers.comparison import verdicts
    from jaxpop.report.assumptions import imposed
    from jaxpop.report.scenarios import revised

    (main, scenarios, _), future = total.runs, total.runs.shown
    notes = (note for one in (future, *scenarios.values()) for note in one.notes)
    say(*(f"Note: {note}" for note in dict.fromkeys(notes)))
    print(heading + future.summary(), *imposed(future), sep="\n")
    if "population" in future._assumed:
        net, added = (
            future._indicators[x][:-1].mean() for x in ("net_migration", "control_migration")
        )
        print(
            f"The control implies net migration of {net:+,.0f} a year, of which it adds "
            f"{added:+,.0f}. See the indicator control_migration for each year."
        )
    for name, one in scenarios.items() if len(scenarios) > 1 else ():
        own, usual = (x._indicators["total"][-1] for x in (one, main))
        print(f"Variant {name}: {own:,.0f} people in {one.time[-1]:g}, {own - usual:+,.0f}.")
    if total.revision is not None:
        print(revised(total.revision))
    if total.comparison is not None:
        print(f"\n{projection} beside the forecast:", *verdicts(total.comparison), "", sep="\n")
