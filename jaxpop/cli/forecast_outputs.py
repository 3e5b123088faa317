"""Writing a forecast: of one population, or of a joint fit's places, their total and groups."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxpop._extras import as_arrow, names_parquet, parquet
from jaxpop._files import staged
from jaxpop._runtime.batching import in_threads
from jaxpop.cli.forecast_extras import Extras
from jaxpop.cli.forecast_files import beside, is_workbook, write_table
from jaxpop.cli.forecast_request import Runs
from jaxpop.cli.progress import progress
from jaxpop.data.parsing.text import quoted
from jaxpop.data.writing import write_csv, write_rows
from jaxpop.errors import InputError
from jaxpop.forecasting.result import Forecast
from jaxpop.report.page import Beside
from jaxpop.report.places import Glance
from jaxpop.report.sheets import by_place, forecast_sheets, side_by_side, with_sums

_AT_ONCE = 16


class Part(NamedTuple):
    """A population, a place or a sum of places, and the places that it should hold but does not."""

    runs: Runs
    comparison: pd.DataFrame | None = None
    revision: pd.DataFrame | None = None
    missing: tuple[str, ...] = ()

    @classmethod
    def of(cls, runs: Runs, own: Callable[[Any], Forecast], extra: Extras | None) -> "Part":
        """`own` takes this part from each forecast. It may be missing from the old one."""
        found = Runs(own(runs.main), {name: own(x) for name, x in runs.scenarios.items()})
        try:
            old = None if runs.old is None else own(runs.old)
        except (KeyError, InputError):
            old = None
        revision = None if old is None else found.shown.revision(old)
        return cls(found, extra and extra.comparison(found.shown), revision)

    def content(self, out: Path, lacks: bool = False) -> dict[str, pd.DataFrame]:
        """The sheets of a workbook; or the tables of CSV files, by the label in each one's name."""
        (main, scenarios, _), future = self.runs, self.runs.shown
        baseline, variants = (main, {}) if len(scenarios) == 1 else (None, scenarios)
        if is_workbook(out):
            sheets = forecast_sheets(future, baseline, self.comparison, variants, self.revision)
            for place in self.missing:
                sheets["Assumptions"].loc[len(sheets["Assumptions"])] = ["Missing place", place]
            return sheets
        tables = {
            "": future.to_frame(),
            "indicators": future.indicators(),
            "difference": baseline and future.difference(baseline).indicators(),
            "comparison": self.comparison,
            "variants": side_by_side(main, variants) if variants else None,
            "revision": self.revision,
        }
        added = {"missing_places": "; ".join(self.missing)}
        return {x: t.assign(**added) if lacks else t for x, t in tables.items() if t is not None}

    def glance(self) -> Glance:
        return Glance.of(self.runs.main, self.runs.scenarios, self.revision)


class Written(NamedTuple):
    """The files, and what a report needs."""

    paths: list[Path]
    total: Part
    beside: Beside


def write_forecast(
    runs: Runs,
    out: Path,
    extras: Mapping[str | None, Extras] | None = None,
    groups: Mapping[str, list[str]] | None = None,
    title: str | None = None,
    side_books: bool = False,
) -> Written:
    """`extras` are by place, and under None those of one population or of the total.

    A workbook holds everything. `side_books` repeat its sums and moves, as released scripts expect.
    """
    glances, districts, extras, futures = {}, {}, extras or {}, runs.main

    def summed(name: str, places: list[str], extra: Any = None) -> Part:
        if not (present := [place for place in places if place in futures]):
            raise InputError(f"No place of the group {quoted(name)} is in the fit.")
        is_all = len(present) == len(futures)
        own = Part.of(runs, lambda whole: whole.total if is_all else whole.sum(present), extra)
        return own._replace(missing=tuple(place for place in places if place not in futures))

    def place(name: str) -> tuple[Any, Glance]:
        own = Part.of(runs, itemgetter(name), extras.get(name))
        return own.content(out), own.glance()

    def places() -> Iterator[tuple[str, Any]]:
        with progress(f"Writing the {futures._axis}s", len(futures), f"{futures._axis}s") as done:
            # Threads gain only where there are draws to sort, which needs no interpreter.
            each = in_threads if len(total.runs.main.draws) else map
            for name, (content, glances[name]) in zip(futures, each(place, futures), strict=True):
                yield name, content
                done(len(glances))

    with staged(out.parent) as scratch:
        target = scratch / out.name
        if isinstance(futures, Forecast):
            total = Part.of(runs, lambda whole: whole, extras.get(None))
            _write([("", total.content(out))], target, None, title)
        else:
            total = summed("total", [*futures, *futures.left_out], extras.get(None))
            whole, sums = total.content(out, lacks := bool(futures.left_out)), {}
            for name, members in (groups or {}).items():
                own = summed(name, members)
                sums[name], districts[name] = own.content(out, lacks), own.glance()
            moves = {"Moves": runs.shown.moves()} if futures._has_moves else {}
            if is_workbook(out):
                every = {"total": whole} | {
                    f"{x} (group)" if x == "total" else x: y for x, y in sums.items()
                }
                _write(
                    [("", with_sums(by_place(dict(places()), futures._axis), every) | moves)],
                    target,
                    None,
                    title,
                )
            else:
                _write(places(), target, futures._axis)
            if side_books or not is_workbook(out):
                _write([("", whole)], beside(target, "total"), None)
                if sums:
                    _write(sums.items(), beside(target, "groups"), "group")
                for sheet, table in moves.items():
                    write_table(table, beside(target, "moves"), sheet)
        written = sorted(out.with_name(path.name) for path in scratch.iterdir())
    return Written(
        written, total, Beside(total.comparison, title, total.revision, glances, districts)
    )


def _write(
    parts: Iterable[tuple[str, dict[str, pd.DataFrame]]],
    path: Path,
    key: str | None,
    title: str | None = None,
) -> None:
    """The content of each part, behind the column `key`. Other files take a few parts at a time."""
    if is_workbook(path):
        from jaxpop.report.workbook import write_workbook

        sheets = dict(parts)
        write_workbook(sheets[""] if key is None else by_place(sheets, key), path, title=title)
        return
    writers: dict[str, Callable[[pd.DataFrame], Any]] = {}
    with ExitStack() as files:
        parts = iter(parts)
        while some := dict(islice(parts, _AT_ONCE)):
            for label in dict.fromkeys(label for tables in some.values() for label in tables):
                own = {name: tables[label] for name, tables in some.items() if label in tables}
                table = pd.concat(own.values(), ignore_index=True)
                if key is not None:
                    numbers = np.repeat(np.arange(len(own)), list(map(len, own.values())))
                    table.insert(0, key, pd.Categorical.from_codes(numbers, pd.Index(own)))
                if label not in writers:
                    writers[label] = _appender(beside(path, label) if label else path, table, files)
                writers[label](table)


def _appender(path: Path, like: pd.DataFrame, files: ExitStack) -> Callable[[pd.DataFrame], Any]:
    """Starts a file with the columns of `like`, and gives what adds a table's rows to it."""
    if names_parquet(path):
        writer = files.enter_context(parquet().ParquetWriter(path, as_arrow(like).schema))
        return lambda table: writer.write_table(as_arrow(table))
    write_csv(
        like.head(0), stream := files.enter_context(path.open("w", encoding="utf-8", newline=""))
    )
    return partial(write_rows, stream=stream)
