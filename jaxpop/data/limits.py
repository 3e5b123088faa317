"""Sizes past which reading refuses. The UN's single-age files (4 million rows) are well inside."""

from jaxpop.errors import InputError

MAX_BYTES = 2 * 10**9
"""Of a text file, after decompression."""
MAX_WORKBOOK_BYTES = 500 * 10**6
"""Of a workbook, after decompression."""
MAX_FILE_CELLS = 400 * 10**6
"""Rows times columns of a text file."""
MAX_SHEET_CELLS = 30 * 10**6
"""Rows times columns of a sheet."""
MAX_COLUMNS = 20_000
MAX_AGE = 150
MAX_AGE_GROUPS = 2_000
MAX_YEAR = 3000
MAX_YEAR_GAP = 300
"""Between one date and the next."""
MAX_GRID_CELLS = 2 * 10**6
"""Dates times age groups, for one place."""


def too_large(name: str, what: str, limit: int, unit: str) -> InputError:
    """The refusal of something over a limit."""
    return InputError(
        f"{name}: {what} is over the limit of {limit:,} {unit}. Split it, or keep only the places "
        "and years that you need."
    )
