"""Intervals from draws."""

import numpy as np

BOUNDS = {"lower_80": 0.1, "upper_80": 0.9, "lower_95": 0.025, "upper_95": 0.975}


def summarise(central: np.ndarray, draws: np.ndarray) -> dict[str, np.ndarray]:
    """`central` as `value`, and the quantiles of `draws`, widened if need be to include it."""
    if len(draws) == 0:
        return {"value": central} | {name: np.full_like(central, np.nan) for name in BOUNDS}
    # One sort gives NumPy's quantiles in a fraction of the time. It puts any NaN last.
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(draws, 0, -1)), axis=-1)
    below, share = np.divmod(np.array(list(BOUNDS.values())) * (len(draws) - 1), 1)
    lower, upper = (ordered[..., np.minimum(below + x, len(draws) - 1).astype(int)] for x in (0, 1))
    with np.errstate(invalid="ignore"):
        quantiles = np.where(np.isnan(ordered[..., -1:]), np.nan, lower + share * (upper - lower))
    quantiles = np.moveaxis(quantiles, -1, 0)
    return {"value": central} | {
        name: (np.minimum if level < 0.5 else np.maximum)(bound, central)
        for (name, level), bound in zip(BOUNDS.items(), quantiles, strict=True)
    }
