"""Sizes past which the solver refuses, rather than run out of memory or run for days."""

import math
import os

from jaxpop._numerics import ROUNDING
from jaxpop.errors import InputError

MOST_CELLS = 2 * 10**6
"""For each sex. Over a human life, that is a cell every half hour."""
MOST_STEPS = 10**7
"""The solver tabulates a few dozen numbers for each step, so this takes gigabytes."""
MOST_UPDATES = 10**12
"""Cells times steps: about an hour, at a few nanoseconds each."""


def require_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise InputError(f"{name} must be positive and finite; got {value:g}.")


def require_cells(open_age: float, width: float) -> None:
    """Refuse a `width` that cuts the ages below `open_age` into too many cells, or into none."""
    require_positive("width", width)
    cells = float(open_age) / float(width)
    if not cells <= MOST_CELLS:
        raise InputError(
            f"A step or cell width of {width:g} cuts ages 0 to {open_age:g} into {cells:.3g} "
            f"cells, over the limit of {MOST_CELLS:,}. Use a longer step, such as 0.25."
        )
    if cells < 1 - ROUNDING:
        raise InputError(
            f"A step or cell width of {width:g} is more than all the ages, 0 to {open_age:g}. "
            "Use a shorter step."
        )


def require_steps(years: float, step: float, cells: int) -> None:
    """Refuse a run of `years` that has too many steps, or too many for its `cells`."""
    steps, most = float(years) / float(step), min(MOST_STEPS, MOST_UPDATES // cells)
    if not steps <= most:
        raise InputError(
            f"{years:g} years in steps of {step:g} are {steps:.3g} steps, over the limit of "
            f"{most:,} for {cells:,} cells. Use a longer step or an earlier end."
        )


def require_memory(numbers: float, what: str, advice: str) -> None:
    """Refuse to hold more float64 `numbers` than this machine could, where it tells its memory."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return
    if 8 * numbers > memory > 0:
        raise InputError(
            f"{what} would take {8 * numbers / 1e9:,.0f} GB, and this machine has "
            f"{memory / 1e9:,.0f} GB. {advice}"
        )
