"""The files of a forecast."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxpop._files import staged
from jaxpop.cli.ownership import INDICATOR_TABLE, in_the_way

if TYPE_CHECKING:
    from jaxpop.forecasting.forecast import Forecast


def write_forecast(
    future: "Forecast", path: Path, baseline: "Forecast | None" = None
) -> list[Path]:
    """Write `NAME.csv` and `NAME_indicators.csv`, and return their paths.

    With a `baseline`, `NAME_difference.csv` holds the indicators less those of the baseline.
    """
    from jaxpop.data import write_csv

    tables = {path: future.to_frame(), _beside(path, "indicators"): future.indicators()}
    if baseline is not None:
        tables[_beside(path, "difference")] = future.difference(baseline).indicators()
    with staged(path.parent) as scratch:
        for target, table in tables.items():
            write_csv(table, scratch / target.name)
    return list(tables)


def side_files_in_the_way(path: Path, difference: bool = False) -> list[Path]:
    """The user's own files that `write_forecast` would replace beside `path`."""
    labels = ["indicators", "difference"] if difference else ["indicators"]
    return in_the_way((_beside(path, label) for label in labels), INDICATOR_TABLE)


def _beside(path: Path, label: str) -> Path:
    return path.with_name(f"{path.stem}_{label}{path.suffix}")
