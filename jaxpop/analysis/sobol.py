"""`sobol`: which parameters an output's variance comes from."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Array, Float
from scipy.stats import qmc, sobol_indices

from jaxpop.analysis.ensemble import ensemble
from jaxpop.analysis.output_checks import Output, number, require_function
from jaxpop.errors import InputError
from jaxpop.solvers.limits import require_memory

__all__ = ["sobol"]

_RESAMPLES = 400
_MOST_SAMPLES = 2**30  # The length of SciPy's Sobol sequence.


def sobol(
    output: Output,
    model: Any,
    ranges: Mapping[str, tuple[float, float]],
    *,
    samples: int = 1024,
    seed: int = 0,
) -> pd.DataFrame:
    """Each parameter's share of the variance of `output(model)`, when all vary over their ranges.

    `first_order` is the share that a parameter explains alone, and `total_order` includes its
    interactions (by `scipy.stats.sobol_indices`). Each has a 95% bootstrap interval, from
    `_lower` to `_upper`. It takes `samples × (parameters + 2)` runs of the model.

    Args:
        output: a JAX function from the model to one number.
        model: a `Model`, or any other pytree.
        ranges: the lowest and highest value of each parameter, named as in `ensemble`. The
            parameters are taken as independent and uniform.
        samples: a power of two.
        seed: the same seed gives the same result.
    """
    require_function(output)
    if not (isinstance(samples, Integral) and samples > 1 and samples & (samples - 1) == 0):
        raise InputError(f"samples is a power of two, such as 1024; got {samples!r}.")
    if samples > _MOST_SAMPLES:
        raise InputError(f"samples is at most {_MOST_SAMPLES:,}; got {samples:,}.")
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed is a whole number, 0 or more; got {seed!r}.")
    lower, upper = _ends(ranges)
    random, count = np.random.default_rng(seed), len(ranges)
    # The designs, their join and the points scaled to the ranges are all held at once.
    numbers = 3 * int(samples) * (count + 2) * count
    require_memory(numbers, f"{samples:,} samples of {count} parameters", "Ask for fewer.")

    # Two independent designs; then the first again, with one parameter at a time from the second.
    first, second = np.split(qmc.Sobol(2 * count, rng=random).random(samples), 2, axis=1)
    mixed = [np.where(swapped, second, first) for swapped in np.eye(count, dtype=bool)]
    points = lower + (upper - lower) * np.concatenate([first, second, *mixed])
    runs = ensemble(_Number(output), model, dict(zip(ranges, points.T, strict=True)))
    for point in points[runs.failed]:
        at = ", ".join(f"{name} = {value:g}" for name, value in zip(ranges, point, strict=True))
        raise InputError(f"The output has no value at {at}. Narrow the ranges.")

    values = runs.values.reshape(count + 2, 1, samples)
    resampled = [
        _indices(values[..., random.integers(samples, size=samples)]) for _ in range(_RESAMPLES)
    ]
    table = np.stack([_indices(values), *np.quantile(resampled, [0.025, 0.975], axis=0)], axis=1)
    columns = [
        f"{kind}_order{end}" for kind in ("first", "total") for end in ("", "_lower", "_upper")
    ]
    return pd.DataFrame(table.reshape(6, -1).T, pd.Index(list(ranges), name="parameter"), columns)


class _Number(eqx.Module):
    output: Output

    def __call__(self, model: Any) -> Array:
        return number(self.output, model)


def _indices(values: Float[np.ndarray, "design 1 sample"]) -> Float[np.ndarray, "2 parameter"]:
    runs: Any = {"f_A": values[0], "f_B": values[1], "f_AB": values[2:]}
    result = sobol_indices(func=runs, n=values.shape[-1])
    return np.stack([result.first_order, result.total_order])


def _ends(ranges: Mapping[str, tuple[float, float]]) -> Float[np.ndarray, "2 parameter"]:
    if not (isinstance(ranges, Mapping) and len(ranges) >= 2):
        raise InputError(
            f"ranges maps two or more parameters to (lowest, highest); got {ranges!r}."
        )
    for name, ends in ranges.items():
        is_pair = np.shape(ends) == (2,) and all(isinstance(end, Real) for end in ends)
        if not (is_pair and -math.inf < ends[0] < ends[1] < math.inf):
            raise InputError(f"The range of {name} is a finite (lowest, highest); got {ends!r}.")
    return np.array(list(ranges.values()), dtype=float).T
