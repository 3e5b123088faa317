"""Checks on values given by age group. Traced values cannot be seen, and pass."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxpop._fields import is_traced
from jaxpop.errors import InputError
from jaxpop.rates.law import as_tuple


def group_starts(age: Any, values: Any) -> tuple[float, ...]:
    """Where the groups along the last axis of `values` start: single years unless `age` says."""
    groups = values.shape[-1] if values.ndim else 0
    starts = as_tuple(range(groups) if age is None else age)
    if groups == 0 or len(starts) != groups:
        raise InputError(
            f"There must be one value for each of the {len(starts)} age groups, and at least one; "
            f"got shape {values.shape}."
        )
    if not (np.isfinite(starts).all() and starts[0] >= 0 and (np.diff(starts) > 0).all()):
        raise InputError(f"Ages are finite, increasing and not negative; got {starts}.")
    return starts


def require(
    values: Any, age: Sequence[float], valid: Callable[[np.ndarray], Any], what: str, why: str
) -> None:
    """Refuse the first of `values` that is not finite and `valid`, naming its age."""
    if is_traced(values):
        return
    values = np.asarray(values)
    for place in np.argwhere(~(np.isfinite(values) & valid(values))):
        raise InputError(f"{what} at age {age[place[-1]]:g} is {values[tuple(place)]:g}. {why}")
