"""Forecasts by cohort change, as planners make them (Hamilton and Perry, 1962)."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from jaxpop.demography.cohorts import older

Counts: TypeAlias = Float[np.ndarray, "place sex group"]
Path: TypeAlias = Float[np.ndarray, "horizon+1 place sex group"]

WIDTH = 5
_MOTHERS = 15, 45
# Fewer people than this give no ratio.
_NOBODY = 1e-6


def rivals(counts: Mapping[int, Counts], horizon: int, width: int = WIDTH) -> dict[str, Path]:
    """From counts in groups `width` years wide, by their years before the origin, which is 0.

    `ratios` multiply each cohort. `mixed` add the difference where it grew (Hauer, 2019), and
    `scaled` are those brought to the ratios' forecast of the whole. Each is learned from the last
    five years or the last ten. The step is the shortest that the groups and the dates allow, and
    years between the steps are interpolated.
    """
    if (step := next((x for x in range(width, 11, width) if x in counts), None)) is None:
        return {}
    found, known = {}, []
    for window in (5, 10):
        ends = [
            end for end in range(0, window - step + 1, step) if {end, end + step} <= set(counts)
        ]
        # Of ten yearly counts, the first five years overlap the last five by one.
        if window == 10 and step == 5 and ends == [0] and {4, 9} <= set(counts):
            ends = [0, 4]
        if ends == known:
            continue
        known = ends
        before, after = (np.mean([counts[end + x] for end in ends], axis=0) for x in (step, 0))
        own = before, after, counts[0]
        summed = (part.sum(axis=0, keepdims=True) for part in own)
        mixed = projected(*own, width, step, horizon, mixed=True)
        whole = projected(*summed, width=width, step=step, horizon=horizon)
        found[f"ratios_{window}"] = projected(*own, width, step, horizon)
        found[f"mixed_{window}"] = mixed
        found[f"scaled_{window}"] = mixed * _divide(whole, mixed.sum(axis=1, keepdims=True), 0.0)
    return dict(sorted(found.items()))


def projected(
    before: Counts,
    after: Counts,
    people: Counts,
    width: int,
    step: int,
    horizon: int,
    *,
    mixed: bool = False,
) -> Path:
    """`people` in each year, if every `step` years cohorts change as from `before` to `after`.

    Children keep their ratio to women aged 15 to 44, or to 20 to 49 if they are 5 to 9, and so on.
    """
    moved, ages = step // width, np.arange(people.shape[-1]) * width

    at_birth = ages[:, None] - ages[:moved] // WIDTH * WIDTH
    mothers = 1.0 * ((at_birth >= _MOTHERS[0]) & (at_birth < _MOTHERS[1]))
    if not step <= _MOTHERS[0] < ages[-1]:  # Of other species, all who are not newly born.
        mothers = np.outer(ages >= step, np.ones(moved))
    before = older(before, moved)
    gains, ratios = after - before, _divide(after, before, 1.0)
    children, path = _divide(after[..., :moved], after[:, :1] @ mothers, 0.0), [people]
    for _ in range(-(-horizon // step)):
        cohorts = older(path[-1], moved)
        grown = np.where(mixed & (gains > 0), cohorts + gains, cohorts * ratios)
        grown[..., :moved] = 0
        grown[..., :moved] = children * (grown[:, :1] @ mothers)
        path.append(grown)
    position = np.arange(horizon + 1)[:, None] / step
    return np.tensordot(np.maximum(1 - np.abs(position - np.arange(len(path))), 0), path, 1)


def _divide(part: np.ndarray, whole: np.ndarray, otherwise: float) -> np.ndarray:
    return np.where(whole > _NOBODY, part / np.maximum(whole, _NOBODY), otherwise)
