"""The six forecasts by cohort change that planners use for places (Hamilton and Perry, 1962)."""

import numpy as np
from jaxtyping import Float

WIDTH = 5
_MOTHERS = 3, 9


def rivals(
    counts: dict[int, Float[np.ndarray, "place sex group"]], horizon: int
) -> dict[str, Float[np.ndarray, "horizon+1 place sex group"]]:
    """From counts in five-year groups, by their years before the origin, which is 0.

    `ratios` multiply each cohort. `mixed` add the difference where it grew (Hauer, 2019), and
    `scaled` are those brought to the ratios' forecast of the whole. Each is learned from the last
    five years or the last ten. Years between the steps are interpolated.
    """
    if (step := next((years for years in (5, 10) if years in counts), None)) is None:
        return {}
    # Of ten yearly counts, the first five years overlap the last five by one.
    earlier = [ago for ago in (5, 4) if step == 5 and {ago, ago + 5} <= set(counts)][:1]
    windows = {step: [0]} | ({10: [0, *earlier]} if earlier else {})
    found, steps = {}, -(-horizon // step)
    for years, ends in windows.items():
        before, after = (np.mean([counts[end + x] for end in ends], axis=0) for x in (step, 0))
        own = before, after, counts[0]
        summed = before.sum(0)[None], after.sum(0)[None], counts[0].sum(0)[None]
        mixed = _projected(*own, step // WIDTH, steps, True)
        whole = _projected(*summed, step // WIDTH, steps, False)
        found[f"ratios_{years}"] = _projected(*own, step // WIDTH, steps, False)
        found[f"mixed_{years}"] = mixed
        found[f"scaled_{years}"] = mixed * whole / (mixed.sum(axis=1, keepdims=True) + 1e-300)
    position = np.arange(horizon + 1)[:, None] / step
    weights = np.maximum(1 - np.abs(position - np.arange(steps + 1)), 0)
    return {name: np.tensordot(weights, path, 1) for name, path in sorted(found.items())}


def _projected(
    before: np.ndarray, after: np.ndarray, people: np.ndarray, moved: int, steps: int, mixed: bool
) -> np.ndarray:
    def older(counts: np.ndarray) -> np.ndarray:
        oldest = counts[..., -moved - 1 :].sum(axis=-1, keepdims=True)
        return np.concatenate([counts[..., : -moved - 1], oldest], axis=-1)

    def mothers(counts: np.ndarray) -> np.ndarray:
        women = [counts[:, :1, _MOTHERS[0] + k : _MOTHERS[1] + k].sum(-1) for k in range(moved)]
        return np.stack(women, axis=-1)

    cohorts = older(before)
    gains = after[..., moved:] - cohorts
    ratios = np.where(cohorts > 0, after[..., moved:] / np.maximum(cohorts, 1e-12), 1.0)
    children, path = after[..., :moved] / np.maximum(mothers(after), 1e-12), [people]
    for _ in range(steps):
        grown = np.where(mixed & (gains > 0), older(path[-1]) + gains, older(path[-1]) * ratios)
        grown = np.concatenate([0 * children, grown], axis=-1)
        grown[..., :moved] = children * mothers(grown)
        path.append(grown)
    return np.array(path)
