"""What each publisher's layout means.

A module here has one function, `adapt(grid, kind, options)`. If the table is its publisher's, it
renames columns to the usual names, records the conventions in `grid.stated` and returns true. The
general reader does the rest, so a publisher's file may be re-saved in any way that others may.
"""

from jaxpop.data.grid import Grid
from jaxpop.data.publishers import census, dhs, eurostat, hmd, wonder, wpp
from jaxpop.data.source import Options


def adapt(grid: Grid, kind: str | None, options: Options) -> None:
    """Apply the conventions of the table's publisher, if it is a known one."""
    for publisher in (wonder, census, dhs, eurostat, wpp, hmd):
        if publisher.adapt(grid, kind, options):
            return
