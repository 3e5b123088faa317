"""`jaxpop forecast` over a folder that `jaxpop fit --by --joint` wrote."""

import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import pandas as pd

from jaxpop._files import staged
from jaxpop.cli.forecast_extras import ExtraFiles, Extras
from jaxpop.cli.forecast_files import (
    beside,
    forecast_tables,
    is_workbook,
    update_report,
    write_table,
)
from jaxpop.cli.places import is_writer
from jaxpop.cli.progress import progress, say
from jaxpop.data import Source, write_csv
from jaxpop.data.between_places import read_groups
from jaxpop.data.parsing.text import quoted
from jaxpop.errors import ConvergenceWarning, InputError
from jaxpop.fitting.joint.result import JointFit
from jaxpop.forecasting.answers.comparison import verdicts
from jaxpop.forecasting.joint.forecast import forecast_places
from jaxpop.forecasting.joint.result import PlaceForecasts, futures_of
from jaxpop.forecasting.result import Forecast
from jaxpop.report.page import write_page
from jaxpop.report.places import Glance
from jaxpop.report.sheets import by_place, forecast_sheets
from jaxpop.report.workbook import write_workbook


class Part(NamedTuple):
    """A place, a group or the total, and the places that it should hold but does not."""

    name: str
    future: Forecast
    baseline: Forecast | None = None
    comparison: pd.DataFrame | None = None
    missing: tuple[str, ...] = ()


def forecast_jointly(
    fit: JointFit,
    folder: Path,
    out: Path,
    scenario: Any,
    files: ExtraFiles,
    control: Source | None,
    groups: Path | None,
    **options: Any,
) -> bool:
    """Returns whether the fit converged with every place in it."""
    members = {} if groups is None else read_groups(groups, fit.places, fit.left_out)
    extras, of_whole = files.for_joint(fit.places)
    rates = {name: {x: extras[x].derived[name] for x in extras} for name in of_whole.derived}

    def run(title: str, scenario: Any) -> PlaceForecasts:
        with progress(title, options["draws"], "draws") as done, warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The notes and exit code say it.
            own = {"scenario": scenario, "control": control, "progress": done}
            return forecast_places(fit, **options, **own).derive(**rates)

    futures = run("Forecasting", scenario)
    baseline = None if scenario is None else run("Forecasting the baseline", None)
    if not is_writer():
        return True
    written, total, glances = write_joint_forecast(
        futures, out, baseline, members, extras, of_whole
    )
    scenarios = {} if scenario is None else {scenario.name: total.future}
    content = total.baseline or total.future, scenarios, total.comparison, glances
    written += update_report(folder, lambda path: write_page(fit, path, *content))

    say(*(f"Note: {note}" for note in total.future.notes))
    print(f"The sum of {len(futures):,} places:", total.future.summary(), sep="\n")
    if control is not None:
        print(_implied(total.future))
    if total.comparison is not None:
        print(f"\n{of_whole.source} beside the forecast:", *verdicts(total.comparison), sep="\n")
    print(f"Wrote {', '.join(map(str, written))}")
    return fit.converged and not fit.left_out


def write_joint_forecast(
    futures: PlaceForecasts,
    out: Path,
    baseline: PlaceForecasts | None = None,
    groups: dict[str, list[str]] | None = None,
    extras: dict[str, Extras] | None = None,
    of_whole: Extras | None = None,
) -> tuple[list[Path], Part, dict[str, Glance]]:
    """Write the places, their total, the groups and the moves. Also returns what a report needs."""
    glances = {}

    def summed(name: str, places: list[str], extra: Extras | None = None) -> Part:
        present = [place for place in places if place in futures]
        if not present:
            raise InputError(f"No place of the group {quoted(name)} is in the fit.")
        future, missing = futures.sum(present), tuple(x for x in places if x not in futures)
        comparison = None if extra is None else extra.comparison(future)
        return Part(name, future, baseline and baseline.sum(present), comparison, missing)  # pyright: ignore[reportArgumentType]

    def places() -> Iterator[Part]:
        with progress("Writing the places", len(futures), "places") as done:
            for count, (name, future) in enumerate(futures.items(), 1):
                part = Part(name, future, None if baseline is None else baseline[name])
                glances[name] = Glance.of(part.baseline or future)
                yield part._replace(comparison=extras[name].comparison(future) if extras else None)
                done(count)

    total = summed("total", [*futures, *futures.left_out], of_whole)
    with staged(out.parent) as scratch:
        target, lacks = scratch / out.name, bool(futures.left_out)
        _write(places(), target, "place", False)
        _write([total], beside(target, "total"), None, lacks)
        if groups:
            districts = (summed(name, own) for name, own in groups.items())
            _write(districts, beside(target, "groups"), "group", lacks)
        if futures_of(futures).moves is not None:
            write_table(futures.moves(), beside(target, "moves"), "Moves")
        written = sorted(out.with_name(path.name) for path in scratch.iterdir())
    return written, total, glances


def _write(parts: Iterable[Part], path: Path, key: str | None, lacks: bool) -> None:
    """Each part behind the column `key`. CSV files are written one part at a time."""
    if is_workbook(path):
        sheets = {part.name: _sheets(part) for part in parts}
        write_workbook(sheets["total"] if key is None else by_place(sheets, key), path)
        return
    streams: dict[Path, TextIO] = {}
    with ExitStack() as files:
        for part in parts:
            for target, table in forecast_tables(part.future, path, *part[2:4]).items():
                table = table.assign(missing_places="; ".join(part.missing)) if lacks else table
                if key is not None:
                    table.insert(0, key, part.name)
                write_csv(table, text := io.StringIO())
                header, _, rows = text.getvalue().partition("\n")
                if target not in streams:
                    opened = target.open("w", encoding="utf-8", newline="")
                    streams[target] = files.enter_context(opened)
                    streams[target].write(f"{header}\n")
                streams[target].write(rows)


def _sheets(part: Part) -> dict[str, pd.DataFrame]:
    sheets = forecast_sheets(*part[1:4])
    for place in part.missing:
        sheets["Assumptions"].loc[len(sheets["Assumptions"])] = ["Missing place", place]
    return sheets


def _implied(total: Forecast) -> str:
    table = total.indicators().pivot(index="year", columns="indicator", values="value").iloc[:-1]
    return (
        f"The control implies net migration of {table['net_migration'].mean():+,.0f} a year, of "
        f"which it adds {table['control_migration'].mean():+,.0f}. See the indicator "
        "control_migration for each place and year."
    )
