"""Time series workbooks of the Australian Bureau of Statistics."""

import re

import numpy as np

from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.words.headings import LEVELS

_PREAMBLE = 12


def is_data_sheet(raw: Grid) -> bool:
    """Whether raw cells are the first sheet of series, and not the index before it."""
    return raw.sheet == "Data1"


def adapt(grid: Grid, kind: str | None) -> bool:
    """Rows about each series come before the data, and a date's 1st stands for its whole month."""
    dates = grid.columns[0]
    top = [dates.text(row) for row in range(min(_PREAMBLE, len(grid.rows)))]
    if "Series ID" not in top or " ;" not in grid.columns[-1].name:
        return False
    grid.stated.publisher, grid.stated.at_end = "ABS time series", True
    yearly = all("Annual" in column.name.split(LEVELS) for column in grid.columns[1:])
    grid.keep(np.arange(len(grid.rows)) > top.index("Series ID"))
    for column in grid.columns[1:]:
        name, unit, *_ = *column.name.split(LEVELS), ""
        column.name = name + {"000": " (thousands)", "Percent": " %"}.get(unit.strip("'"), "")
    months = dates.mapped(lambda text: re.sub(r"^(\d{4})-(\d\d)-01.*", r"\1M\2", text), "year")
    grid.replace(dates, [months])
    ends = re.search(r"M(\d\d)", months.text(0))
    if ends and yearly and kind not in (None, "population"):
        grid.stated.year_ends = int(ends[1]) / 12
        grid.replace(months, [months.mapped(lambda text: text[:4])])
    return True
