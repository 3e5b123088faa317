"""The files of a forecast."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from jaxpop._extras import as_arrow, names_parquet, parquet
from jaxpop._files import staged_file
from jaxpop.cli.ownership import (
    FORECAST_TABLE,
    INDICATOR_TABLE,
    MOVES_TABLE,
    REPORT_PAGE,
    REVISION_TABLE,
    VARIANTS_TABLE,
    begins,
    in_the_way,
    is_our_workbook,
)
from jaxpop.cli.progress import progress, say
from jaxpop.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


_LABELS = {
    **dict.fromkeys(("indicators", "difference", "comparison"), INDICATOR_TABLE),
    "variants": VARIANTS_TABLE,
    "revision": REVISION_TABLE,
}


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def write_table(table: "pd.DataFrame", path: Path, sheet: str) -> None:
    """As CSV, or as a workbook or Parquet if that is what `path` names."""
    if is_workbook(path):
        from jaxpop.report.workbook import write_workbook

        write_workbook({sheet: table}, path)
    elif names_parquet(path):
        with staged_file(path) as scratch:
            parquet().write_table(as_arrow(table), scratch)
    else:
        from jaxpop.data import write_csv

        write_csv(table, path)


def update_report(report: Path, write: Callable[[Path], None], is_named: bool) -> list[Path]:
    """The forecast is already written, so a folder that is read-only costs only the report."""
    if not is_named and in_the_way([report], REPORT_PAGE):
        say(f"Note: the report was not updated. {report} is not one that jaxpop wrote.")
        return []
    try:
        with progress("Drawing the report"):
            write(report)
    except InputError as error:
        if is_named:
            raise
        say(f"Note: the report was not updated. {error}")
        return []
    return [report]


def side_files_in_the_way(path: Path, *labels: str) -> list[Path]:
    """The user's own files that the indicators, and tables with these `labels`, would replace."""
    labels = () if is_workbook(path) else ("indicators", *labels)
    return [own for label in labels for own in in_the_way([beside(path, label)], _LABELS[label])]


@contextmanager
def replacing(path: Path) -> Iterator[None]:
    """Once the block has written a forecast to `path`, delete the side files of an earlier one."""

    def stamp(file: Path) -> tuple[int, int]:
        return file.stat().st_ino, file.stat().st_mtime_ns

    sums = [beside(path, label) for label in ("total", "groups")]
    if is_workbook(path):
        books = [*sums, beside(path, "moves")] if is_our_workbook(path) else []
        earlier = list(filter(is_our_workbook, books))
    else:
        mains = (
            [path, *sums * begins(path, "place,|state,")] if begins(path, FORECAST_TABLE) else []
        )
        patterns = {beside(main, x): start for main in mains for x, start in _LABELS.items()}
        if len(mains) > 1:
            patterns |= dict.fromkeys(sums, FORECAST_TABLE) | {beside(path, "moves"): MOVES_TABLE}
        earlier = [file for file, pattern in patterns.items() if begins(file, pattern)]
    stamps = {file: stamp(file) for file in earlier}
    yield
    for file, before in stamps.items():
        if file.exists() and stamp(file) == before:
            file.unlink()
            say(f"Deleted {file}, which belonged to the earlier {path.name}.")


def sums_in_the_way(path: Path, groups: bool, moves: bool, *labels: str) -> list[Path]:
    """The same for what a joint forecast adds. `labels` are those of `side_files_in_the_way`."""
    sums = [beside(path, label) for label in ("total", *["groups"] * groups)]
    found = [other for own in sums for other in side_files_in_the_way(own, *labels)]
    if is_workbook(path):
        every = in_the_way([*sums, *[beside(path, "moves")] * moves])
        return [book for book in every if not is_our_workbook(book)]
    found += in_the_way([beside(path, "moves")] * moves, MOVES_TABLE)
    return in_the_way(sums, FORECAST_TABLE) + found


def beside(path: Path, label: str) -> Path:
    return path.with_name(f"{path.stem}_{label}{path.suffix}")
