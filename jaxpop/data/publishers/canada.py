"""Full tables from Statistics Canada."""

from jaxpop.data.parsing.grid import Grid


def adapt(grid: Grid, kind: str | None) -> bool:
    """The download has no title. That of the yearly populations says "on July 1"."""
    if not grid.has("REF_DATE", "GEO", "VECTOR", "VALUE"):
        return False
    grid.stated.publisher, grid.stated.day = "Statistics Canada table", 0.5
    grid.drop("DGUID", "UOM_ID", "SCALAR_ID", "VECTOR", "COORDINATE", "DECIMALS")
    return True
