"""Intervals from draws."""

from collections.abc import Iterable, Mapping

import numpy as np

from jaxpop.errors import InputError

BOUNDS = {"lower_80": 0.1, "upper_80": 0.9, "lower_95": 0.025, "upper_95": 0.975}
# So many columns of draws are sorted at a time.
_IN_CACHE = 160


def bounds_at(levels: Iterable[float] | None) -> dict[str, float]:
    """The names and quantiles of the ends of central intervals."""
    if levels is None:
        return BOUNDS
    found = {}
    for level in np.atleast_1d(np.asarray(levels, float)).tolist():
        if not 0 < level < 1:
            raise InputError(f"A level is between 0 and 1, such as 0.995; got {level:g}.")
        tail = round((1 - level) / 2, 12)
        found |= {f"lower_{100 * level:g}": tail, f"upper_{100 * level:g}": 1 - tail}
    return found


def summarise(
    central: np.ndarray,
    draws: np.ndarray,
    bounds: Mapping[str, float] = BOUNDS,
    precision: type = float,
) -> dict[str, np.ndarray]:
    """`central` as `value`, and the quantiles of `draws`, widened if need be to include it.

    With a lower `precision`, their gaps to `central` are sorted in it, which is twice as fast.
    """
    if len(draws) == 0:
        return {"value": central} | {name: np.full_like(central, np.nan) for name in bounds}
    # One sort gives NumPy's quantiles in a fraction of the time. It puts any NaN last.
    below, share = np.divmod(np.array(list(bounds.values())) * (len(draws) - 1), 1)
    ranks = np.minimum(np.r_[below, below + 1, np.inf], len(draws) - 1).astype(int)
    columns, picked = np.reshape(draws, (len(draws), -1)), []
    origin = np.zeros(columns.shape[1]) if precision is float else np.ravel(central)
    for first in range(0, max(columns.shape[1], 1), _IN_CACHE):
        part = slice(first, first + _IN_CACHE)
        gaps = np.empty_like(columns[:, part], precision)
        ordered = np.subtract(columns[:, part], origin[part], out=gaps).T.copy()
        ordered.sort(axis=-1)
        picked.append(ordered[:, ranks] + origin[part, None])
    ordered = np.concatenate(picked).reshape(*np.shape(draws)[1:], len(ranks))
    lower, upper = np.split(ordered[..., :-1], 2, axis=-1)
    with np.errstate(invalid="ignore"):
        quantiles = np.where(np.isnan(ordered[..., -1:]), np.nan, lower + share * (upper - lower))
    quantiles = np.moveaxis(quantiles, -1, 0)
    return {"value": central} | {
        name: (np.minimum if level < 0.5 else np.maximum)(bound, central)
        for (name, level), bound in zip(bounds.items(), quantiles, strict=True)
    }
