"""The files of a forecast."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxpop._files import staged
from jaxpop.cli.ownership import INDICATOR_TABLE, in_the_way

if TYPE_CHECKING:
    import pandas as pd

    from jaxpop.forecasting.forecast import Forecast


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def write_table(table: "pd.DataFrame", path: Path, sheet: str) -> None:
    """As CSV, or as a workbook if that is what `path` names."""
    if is_workbook(path):
        from jaxpop.report.workbook import write_workbook

        write_workbook({sheet: table}, path)
    else:
        from jaxpop.data import write_csv

        write_csv(table, path)


def write_forecast(
    future: "Forecast",
    path: Path,
    baseline: "Forecast | None" = None,
    comparison: "pd.DataFrame | None" = None,
) -> list[Path]:
    """Write one workbook, or `NAME.csv` and `NAME_indicators.csv`, and return their paths.

    With a `baseline`, `NAME_difference.csv` holds the indicators less those of the baseline.
    A `comparison` goes to `NAME_comparison.csv`.
    """
    from jaxpop.data import write_csv

    if is_workbook(path):
        from jaxpop.report.workbook import write_workbook

        write_workbook(future, path, baseline=baseline, comparison=comparison)
        return [path]
    tables = {path: future.to_frame(), _beside(path, "indicators"): future.indicators()}
    if baseline is not None:
        tables[_beside(path, "difference")] = future.difference(baseline).indicators()
    if comparison is not None:
        tables[_beside(path, "comparison")] = comparison
    with staged(path.parent) as scratch:
        for target, table in tables.items():
            write_csv(table, scratch / target.name)
    return list(tables)


def side_files_in_the_way(
    path: Path, difference: bool = False, comparison: bool = False
) -> list[Path]:
    """The user's own files that `write_forecast` would replace beside `path`."""
    labels = ["indicators", *["difference"] * difference, *["comparison"] * comparison]
    beside = [] if is_workbook(path) else [_beside(path, label) for label in labels]
    return in_the_way(beside, INDICATOR_TABLE)


def _beside(path: Path, label: str) -> Path:
    return path.with_name(f"{path.stem}_{label}{path.suffix}")
