"""What each publisher's layout means.

A module here has one function, `adapt(grid, kind)`. If the table is its publisher's, it
renames columns to the usual names, records the conventions in `grid.stated` and returns true. The
general reader does the rest, so a publisher's file may be re-saved in any way that others may.
"""

from jaxpop.data.parsing.grid import Grid
from jaxpop.data.publishers import (
    australia,
    canada,
    census,
    dhs,
    eurostat,
    hmd,
    wonder,
    worldbank,
    wpp,
)


def adapt(grid: Grid, kind: str | None) -> None:
    """Apply the conventions of the table's publisher, if it is a known one."""
    for publisher in (wonder, census, dhs, eurostat, wpp, hmd, worldbank, australia, canada):
        if publisher.adapt(grid, kind):
            return


def is_main_sheet(raw: Grid) -> bool:
    """Whether raw cells are the sheet to read, of the many in a publisher's workbook."""
    return dhs.is_age_table(raw) or australia.is_data_sheet(raw)
