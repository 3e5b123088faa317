"""Writing a forecast: of one population, or of a joint fit's places, their total and groups."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import pandas as pd

from jaxpop._files import staged
from jaxpop.cli.forecast_extras import Extras
from jaxpop.cli.forecast_files import beside, is_workbook, write_table
from jaxpop.cli.progress import progress
from jaxpop.data import write_csv
from jaxpop.data.parsing.text import quoted
from jaxpop.errors import InputError
from jaxpop.forecasting.joint.result import PlaceForecasts
from jaxpop.forecasting.result import Forecast
from jaxpop.report.places import Glance
from jaxpop.report.sheets import by_place, forecast_sheets


class Part(NamedTuple):
    """A population, a place or a sum of places, and the places that it should hold but does not."""

    future: Forecast
    baseline: Forecast | None = None
    comparison: pd.DataFrame | None = None
    missing: tuple[str, ...] = ()

    def tables(self, path: Path) -> dict[Path, pd.DataFrame]:
        """`NAME.csv`, its indicators, those less the baseline's, and the comparison."""
        future, baseline, comparison, _ = self
        tables = {path: future.to_frame(), beside(path, "indicators"): future.indicators()}
        if baseline is not None:
            tables[beside(path, "difference")] = future.difference(baseline).indicators()
        return tables | ({} if comparison is None else {beside(path, "comparison"): comparison})

    def sheets(self) -> dict[str, pd.DataFrame]:
        sheets = forecast_sheets(*self[:3])
        for place in self.missing:
            sheets["Assumptions"].loc[len(sheets["Assumptions"])] = ["Missing place", place]
        return sheets


class Written(NamedTuple):
    """The files, and what a report needs."""

    paths: list[Path]
    total: Part
    glances: dict[str, Glance] | None


def write_forecast(
    future: Forecast | PlaceForecasts,
    out: Path,
    baseline: Forecast | PlaceForecasts | None = None,
    extras: Mapping[str | None, Extras] | None = None,
    groups: Mapping[str, list[str]] | None = None,
) -> Written:
    """`extras` are by place, and under None those of one population or of the total."""
    glances, extras = {}, extras or {}

    def part(of: Callable[[Any], Forecast], extra: Extras | None) -> Part:
        own = of(future)
        return Part(own, baseline and of(baseline), extra and extra.comparison(own))  # pyright: ignore[reportArgumentType]

    def summed(futures: PlaceForecasts, name: str, places: list[str], extra: Any = None) -> Part:
        if not (present := [place for place in places if place in futures]):
            raise InputError(f"No place of the group {quoted(name)} is in the fit.")
        missing = tuple(place for place in places if place not in futures)
        return part(lambda whole: whole.sum(present), extra)._replace(missing=missing)

    def places(futures: PlaceForecasts) -> Iterator[tuple[str, Part]]:
        with progress("Writing the places", len(futures), "places") as done:
            for name in futures:
                yield name, (own := part(itemgetter(name), extras.get(name)))
                glances[name] = Glance.of(own.baseline or own.future)
                done(len(glances))

    with staged(out.parent) as scratch:
        target = scratch / out.name
        if isinstance(future, Forecast):
            _write(
                [("", total := part(lambda whole: whole, extras.get(None)))], target, None, False
            )
        else:
            total = summed(future, "total", [*future, *future.left_out], extras.get(None))
            lacks = bool(future.left_out)
            _write(places(future), target, "place", False)
            _write([("", total)], beside(target, "total"), None, lacks)
            if groups:
                districts = ((name, summed(future, name, own)) for name, own in groups.items())
                _write(districts, beside(target, "groups"), "group", lacks)
            if future.model.moves is not None:
                write_table(future.moves(), beside(target, "moves"), "Moves")
        written = sorted(out.with_name(path.name) for path in scratch.iterdir())
    return Written(written, total, glances or None)


def _write(parts: Iterable[tuple[str, Part]], path: Path, key: str | None, lacks: bool) -> None:
    """Each part behind the column `key`. CSV files are written one part at a time."""
    if is_workbook(path):
        from jaxpop.report.workbook import write_workbook

        sheets = {name: part.sheets() for name, part in parts}
        write_workbook(sheets[""] if key is None else by_place(sheets, key), path)
        return
    streams: dict[Path, TextIO] = {}
    with ExitStack() as files:
        for name, part in parts:
            for target, table in part.tables(path).items():
                table = table.assign(missing_places="; ".join(part.missing)) if lacks else table
                if key is not None:
                    table.insert(0, key, name)
                write_csv(table, text := io.StringIO())
                header, _, rows = text.getvalue().partition("\n")
                if target not in streams:
                    opened = target.open("w", encoding="utf-8", newline="")
                    streams[target] = files.enter_context(opened)
                    streams[target].write(f"{header}\n")
                streams[target].write(rows)
