"""The World Bank's indicators, from its site, DataBank or the R and Python packages."""

import re

from jaxpop.data.parsing.grid import Grid

_CODE = re.compile(r"SP\.POP\.")


def adapt(grid: Grid, kind: str | None) -> bool:
    """The Bank's definition of `SP.POP.TOTL` says that its populations are mid-year estimates."""
    codes = grid.find("Indicator Code", "Series Code", "indicator_id", "indicator", "series")
    coded = codes is not None and any(map(_CODE.match, codes.distinct()))
    named = grid.find("Indicator Name", "Series Name")
    headed = any(_CODE.search(column.name) or "[YR" in column.name for column in grid.columns)
    if not (coded or headed or (named and grid.has("Country Name", "Country Code"))):
        return False
    grid.stated.publisher, grid.stated.day = "World Bank indicators", 0.5
    if codes and named:
        grid.replace(codes, [])
    return True
