"""Small line charts as bare SVG paths, which keep hundreds of pages light and quick to make."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxpop._numerics import ROUNDING

# The plot within a picture of 440 by 220: its left, top, width and height.
_PLOT = 62, 8, 362, 188
_MOST_TICKS = 5

Line = tuple[np.ndarray, np.ndarray]


def sketch(
    lines: dict[str, Line],
    band: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None,
    marks: Sequence[float] = (),
    with_zero: bool = False,
) -> dict[str, Any]:
    """The `lines` by their style, any `band` between two more, upright `marks`, and the ticks."""
    band = band if band is not None and np.isfinite(band[1]).all() else None
    across = np.concatenate([x for x, _ in lines.values()])
    up = np.concatenate(
        [*(y for _, y in lines.values()), *(band[1:] if band else ()), [0.0] * with_zero]
    )
    low, high, first, last = up.min(), up.max(), across.min(), across.max()
    # A steady place must look steady.
    room = max(0.05 * high - (high - low), 0) / 2 + ROUNDING
    low, high, (left, top, width, height) = low - room, high + room, _PLOT

    def right(x: Any) -> Any:
        return np.rint(left + width * (x - first) / (last - first + ROUNDING)).astype(int).tolist()

    def down(y: Any) -> Any:
        return np.round(top + height * (high - y) / (high - low), 1).tolist()

    def path(x: np.ndarray, y: np.ndarray) -> str:
        return "M" + " ".join(map("{},{}".format, right(x), down(y)))

    xs, ys = _ticks(first, last, 1.0), _ticks(low, high)
    decimals = max(-math.floor(math.log10(ys[1] - ys[0]) + ROUNDING), 0) if len(ys) > 1 else 0
    labels = [
        f"{y / 1e6:g}M" if high >= 1e7 else f"{y:z,.{decimals}f}".replace("-", "−") for y in ys
    ]
    return {
        "lines": {style: path(*line) for style, line in lines.items()},
        "band": path(np.append(band[0], band[0][::-1]), np.append(band[1], band[2][::-1]))
        if band
        else "",
        "marks": "".join(
            f"M{x},{top}v{height}" for x in right(np.array([m for m in marks if m >= first]))
        ),
        "grid": "".join(f"M{left},{y}h{width}" for y in down(ys)),
        "across": list(zip(right(xs), map("{:g}".format, xs), strict=True)),
        "up": list(zip(down(ys), labels, strict=True)),
    }


def _ticks(low: float, high: float, least: float = ROUNDING) -> np.ndarray:
    """Round numbers from `low` to `high`."""
    wanted = max((high - low) / _MOST_TICKS, least)
    unit = 10.0 ** math.floor(math.log10(wanted))
    step = next(unit * n for n in (1, 2, 5, 10) if unit * n >= wanted)
    return step * np.arange(math.ceil(low / step), math.floor(high / step + ROUNDING) + 1)
