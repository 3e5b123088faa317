"""`write_workbook`: forecasts and tables as a spreadsheet."""

import math
import textwrap
from collections.abc import Mapping
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError, XlsxWriterException

from jaxpop._files import staged_file
from jaxpop.errors import InputError
from jaxpop.forecasting.joint.futures import Futures
from jaxpop.forecasting.joint.result import PlaceForecasts
from jaxpop.forecasting.result import Forecast
from jaxpop.report.sheets import CHARTED, by_place, forecast_sheets, with_sums

__all__ = ["write_workbook"]

# Excel's limits: the rows and columns of a sheet, and the characters of a cell and a sheet's name.
MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS, _LONGEST_NAME = 1_048_576, 16_384, 32_767, 31
_KEYS = ("place", "group", "to", "year", "cohort", "sex", "age", "age_end", "indicator", "item")
_KEYS += ("variant", "cause", "state")
_LABELS = ("year", "year_end", "first_year", "last_year", "cohort", "age", "age_end")
# The decimals shown for numbers that reach each size. The cells keep every digit.
_DECIMALS = ((1000, 0), (200, 1), (10, 2), (1.5, 3), (0, 5))
_WIDEST, _LINE_POINTS = 90, 15
_MOST_POINTS = 409  # Excel's limit on the height of a row.
_HEADER = {"bold": True, "bottom": 1, "bg_color": "#E4E7EB"}


def write_workbook(
    result: Forecast | pd.DataFrame | Mapping[str, Forecast] | Mapping[str, pd.DataFrame],
    path: str | PathLike[str],
    *,
    baseline: Forecast | None = None,
    comparison: pd.DataFrame | None = None,
    title: str | None = None,
) -> None:
    """Write an XLSX workbook. Text stays text, and a table too long for one sheet runs on.

    A forecast gives the sheets Summary, Population (with years across), Components, Indicators,
    Assumptions, one for each bound, By year with a chart, and the past's components.
    `read_table(path, sheet="Population")` reads it back.

    Args:
        result: a `Forecast`, or a mapping of places to them; a table, or a mapping of sheets'
            names to them. A table's index is left out.
        path: the file. An earlier one is replaced only once the new one is whole.
        baseline: for one forecast, another to subtract in a sheet Difference.
        comparison: for one forecast, what its `compare` returned, for a sheet Comparison.
        title: of the workbook and its charts.
    """
    sheets = _sheets(result, baseline, comparison)
    with staged_file(path) as scratch:
        try:
            with Workbook(scratch, {"constant_memory": True, "tmpdir": scratch.parent}) as book:
                book.set_properties({"author": "jaxpop", "title": title or ""})
                for name, table in sheets.items():
                    _write_table(book, str(name), table)
                    if name in CHARTED and "Assumptions" in sheets:
                        _add_chart(book, name, table, title)
        except FileCreateError as error:
            raise InputError(f"{path}: cannot write here ({error}).") from None
        except XlsxWriterException as error:
            raise InputError(f"{path}: {error}") from None


def _sheets(result: Any, baseline: Any, comparison: Any) -> Mapping[str, pd.DataFrame]:
    if isinstance(result, Forecast) and isinstance(baseline, Forecast | None):
        return forecast_sheets(result, baseline, comparison)
    if baseline is not None or comparison is not None:
        raise InputError("baseline and comparison go with one Forecast, and baseline is another.")
    if isinstance(result, pd.DataFrame):
        return {"Table": result}
    if isinstance(result, Mapping) and result:
        if all(isinstance(one, pd.DataFrame) for one in result.values()):
            return result
        if all(isinstance(one, Forecast) for one in result.values()):
            sheets = by_place({place: forecast_sheets(one) for place, one in result.items()})
            if isinstance(result, PlaceForecasts) and isinstance(result._source, Futures):
                return with_sums(sheets, {"total": forecast_sheets(result.total)})
            return sheets
    raise InputError(
        "write_workbook takes a Forecast, a DataFrame, or a mapping of names to one kind of them; "
        f"got {type(result).__name__}."
    )


def _write_table(book: Workbook, name: str, table: pd.DataFrame) -> None:
    if table.shape[1] > _MOST_COLUMNS:
        raise InputError(
            f"{name} has {table.shape[1]:,} columns, and a sheet holds {_MOST_COLUMNS:,}."
        )
    styles = {
        n: book.add_format({"num_format": "#,##0" + ".00000"[: n + (n > 0)]}) for n in range(6)
    }
    text, label = book.add_format({"num_format": "@"}), book.add_format({"align": "right"})
    wrapped = book.add_format({"num_format": "@", "text_wrap": True, "valign": "top"})
    columns = [table.iloc[:, at] for at in range(table.shape[1])]
    numeric = [column.dtype.kind in "iuf" for column in columns]
    decimals = _decimals(table, numeric)
    widths = [_width(*own) for own in zip(columns, numeric, decimals, strict=True)]
    frozen = next((at for at, key in enumerate(table.columns) if key not in _KEYS), 0)
    headers = [book.add_format(_HEADER | {"align": side}) for side in ("left", "right")]
    # A date such as a census day is an endless decimal.
    date, date_header = (book.add_format(x | {"num_format": "0.00"}) for x in ({}, _HEADER))
    values = [column.to_numpy() for column in columns]

    for part, first in enumerate(range(0, max(len(table), 1), MOST_ROWS - 1), start=1):
        suffix = f" ({part})"
        sheet = book.add_worksheet(name[: _LONGEST_NAME - len(suffix)] + suffix if first else name)
        sheet.freeze_panes(1, frozen)
        for at, heading in enumerate(table.columns):
            sheet.set_column(at, at, widths[at])
            if isinstance(heading, Real) and math.isfinite(heading):
                style = date_header if _is_endless(float(heading)) else headers[1]
                sheet.write_number(0, at, float(heading), style)
            else:
                sheet.write_string(0, at, str(heading), headers[numeric[at]])
        for row, index in enumerate(range(first, min(first + MOST_ROWS - 1, len(table))), start=1):
            lines = 1
            for at, column in enumerate(values):
                value = column[index]
                if pd.isna(value):
                    continue
                if isinstance(value, Real) and math.isfinite(value):
                    shown = decimals[at]
                    if shown is None:
                        style = date if _is_endless(float(value)) else label
                    else:
                        style = styles[shown[index]]
                    sheet.write_number(row, at, float(value), style)
                elif len(words := str(value)) <= _WIDEST:
                    sheet.write_string(row, at, words, label if numeric[at] else text)
                elif len(words) <= _MOST_CHARACTERS:
                    lines = max(lines, len(textwrap.wrap(words, _WIDEST)))
                    sheet.set_row(row, min(_LINE_POINTS * lines, _MOST_POINTS))
                    sheet.write_string(row, at, words, wrapped)
                else:
                    raise InputError(
                        f"{name}, row {row + 1}: a cell holds {_MOST_CHARACTERS:,} characters; "
                        f"got {len(words):,}."
                    )


def _add_chart(book: Workbook, name: str, table: pd.DataFrame, title: str | None) -> None:
    """The first place's rows by year, below a table with years across."""
    first, last = sum(isinstance(x, str) for x in table.columns), table.shape[1] - 1
    keys, sheet = table.iloc[:, 0].to_numpy(), book.get_worksheet_by_name(name)
    rows = np.flatnonzero(keys == keys[0]) + 1 if first > 1 else np.arange(len(keys)) + 1
    chart: Any = book.add_chart({"type": "line"})
    for row in rows.tolist():
        cells = {"categories": [name, 0, first, 0, last], "values": [name, row, first, row, last]}
        chart.add_series(cells | {"name": [name, row, first - 1], "line": {"width": 2}})
    whom = f": {keys[0]}" * (first > 1)
    # A title such as Sheet!A1 would be read as a reference, unless its mark is another character.
    heading = f"{title or 'Population'}{whom}".replace("!", "\N{FULLWIDTH EXCLAMATION MARK}")
    chart.set_title({"name": heading, "name_font": {"size": 13}})
    chart.set_y_axis(
        {"num_format": "#,##0", "major_gridlines": {"visible": True, "line": {"color": "#E4E7EB"}}}
    )
    chart.set_legend({"position": "bottom", "none": len(rows) == 1})
    chart.set_size({"width": 760, "height": 360})
    if sheet is not None:
        sheet.insert_chart(len(table) + 2, first, chart)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)


def _is_endless(label: float) -> bool:
    return round(label, 4) != label


def _decimals(table: pd.DataFrame, numeric: list[bool]) -> list[np.ndarray | None]:
    """By column and row, from the largest number of the column, or of the row's indicator."""
    quantities = [
        at for at, name in enumerate(table.columns) if numeric[at] and name not in _LABELS
    ]
    sizes = np.abs(table.iloc[:, quantities].to_numpy(dtype=float, na_value=np.nan))
    sizes = np.nan_to_num(sizes, posinf=0)
    if "indicator" in table.columns:
        largest = pd.Series(sizes.max(axis=1, initial=0)).groupby(table["indicator"].to_numpy())
        sizes = largest.transform("max").to_numpy()[:, None]
    else:
        sizes = sizes.max(axis=0, initial=0)
        if any(isinstance(name, Real) for name in table.columns):  # Years across are one quantity.
            sizes = sizes.max(initial=0)
    found = np.select([sizes >= least for least, _ in _DECIMALS], [n for _, n in _DECIMALS])
    found = np.broadcast_to(found, (len(table), len(quantities)))
    by_column = dict(zip(quantities, found.T, strict=True))
    return [by_column.get(at) for at in range(table.shape[1])]


def _width(column: pd.Series, numeric: bool, decimals: np.ndarray | None) -> float:
    """Wide enough that no number shows as ###."""
    if decimals is not None and len(column):
        sizes = np.nan_to_num(np.abs(column.to_numpy(dtype=float, na_value=np.nan)), posinf=0)
        longest = max(len(f"-{sizes[decimals == n].max():,.{n}f}") for n in np.unique(decimals))
    else:
        cells = column.dropna().unique()
        longest = max((len(f"{x:.8g}" if numeric else str(x)) for x in cells), default=0)
    return min(max(longest, len(str(column.name))), _WIDEST) + 3
