"""Writing a forecast: of one population, or of a joint fit's places, their total and groups."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
import pandas as pd

from jaxpop._files import staged
from jaxpop._runtime.batching import in_threads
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

_AT_ONCE = 16


class Part(NamedTuple):
    """A population, a place or a sum of places, and the places that it should hold but does not."""

    future: Forecast
    baseline: Forecast | None = None
    comparison: pd.DataFrame | None = None
    missing: tuple[str, ...] = ()

    def content(self, out: Path, lacks: bool = False) -> dict[str, pd.DataFrame]:
        """The sheets of a workbook; or the tables of CSV files, by the label in each one's name."""
        if is_workbook(out):
            return self.sheets()
        future, baseline, comparison, missing = self
        tables = {"": future.to_frame(), "indicators": future.indicators()}
        if baseline is not None:
            tables["difference"] = future.difference(baseline).indicators()
        tables |= {} if comparison is None else {"comparison": comparison}
        added = {"missing_places": "; ".join(missing)}
        return (
            {label: table.assign(**added) for label, table in tables.items()} if lacks else tables
        )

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

    def place(name: str) -> tuple[Any, Glance]:
        own = part(itemgetter(name), extras.get(name))
        return own.content(out), Glance.of(own.baseline or own.future)

    def places(futures: PlaceForecasts) -> Iterator[tuple[str, Any]]:
        with progress("Writing the places", len(futures), "places") as done:
            for name, (content, glances[name]) in zip(
                futures, in_threads(place, futures), strict=True
            ):
                yield name, content
                done(len(glances))

    with staged(out.parent) as scratch:
        target = scratch / out.name
        if isinstance(future, Forecast):
            total = part(lambda whole: whole, extras.get(None))
            _write([("", total.content(out))], target, None)
        else:
            total = summed(future, "total", [*future, *future.left_out], extras.get(None))
            lacks = bool(future.left_out)
            _write(places(future), target, "place")
            _write([("", total.content(out, lacks))], beside(target, "total"), None)
            if groups:
                districts = (
                    (name, summed(future, name, own).content(out, lacks))
                    for name, own in groups.items()
                )
                _write(districts, beside(target, "groups"), "group")
            if future.model.moves is not None:
                write_table(future.moves(), beside(target, "moves"), "Moves")
        written = sorted(out.with_name(path.name) for path in scratch.iterdir())
    return Written(written, total, glances or None)


def _write(
    parts: Iterable[tuple[str, dict[str, pd.DataFrame]]], path: Path, key: str | None
) -> None:
    """The content of each part, behind the column `key`. CSV files take a few parts at a time."""
    if is_workbook(path):
        from jaxpop.report.workbook import write_workbook

        sheets = dict(parts)
        write_workbook(sheets[""] if key is None else by_place(sheets, key), path)
        return
    streams: dict[str, TextIO] = {}
    with ExitStack() as files:
        parts = iter(parts)
        while some := dict(islice(parts, _AT_ONCE)):
            for label in dict.fromkeys(label for tables in some.values() for label in tables):
                own = {name: tables[label] for name, tables in some.items() if label in tables}
                table = pd.concat(own.values(), ignore_index=True)
                if key is not None:
                    numbers = np.repeat(np.arange(len(own)), list(map(len, own.values())))
                    table.insert(0, key, pd.Categorical.from_codes(numbers, pd.Index(own)))
                write_csv(table, text := io.StringIO())
                header, _, rows = text.getvalue().partition("\n")
                if label not in streams:
                    target = beside(path, label) if label else path
                    streams[label] = files.enter_context(
                        target.open("w", encoding="utf-8", newline="")
                    )
                    streams[label].write(f"{header}\n")
                streams[label].write(rows)
