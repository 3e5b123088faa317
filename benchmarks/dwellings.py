"""Forecasts given the dwellings that were really built, against the trend, on panels left out.

    python benchmarks/dwellings.py --data DIR

Each panel is scored with coefficients that were learned from the other two.
"""

import argparse
from pathlib import Path

import numpy as np
from left_out import conclude, show

from housing import ORIGINS, cases, learn  # isort: skip

MOST, COVERAGE, DRAWS = 0.75, (0.72, 0.88), 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    every = [one for panel in ORIGINS for one in cases(parser.parse_args().data, panel)]
    rows, missed = {}, []
    for panel in ORIGINS:
        response = learn([one for one in every if one.panel != panel])
        own = [one for one in every if one.panel == panel]
        trend, led = ([np.abs(one.missed(x)).ravel() for one in own] for x in (None, response))
        bounds = np.hstack(
            [np.quantile(x.drawn(response, DRAWS), (0.1, 0.9), 0).reshape(2, -1) for x in own]
        )
        held, ratio = (
            np.mean(bounds[0] * bounds[1] < 0),
            np.hstack(led).mean() / np.hstack(trend).mean(),
        )
        rows[panel] = {
            "trend": f"{np.hstack(trend).mean():.1%}",
            "housing-led": f"{np.hstack(led).mean():.1%}",
            "ratio": f"{ratio:.2f}",
            "by origin": ", ".join(
                f"{a.mean() / b.mean():.2f}" for a, b in zip(led, trend, strict=True)
            ),
            "totals in 80%": f"{held:.0%}",
        }
        print(panel, response, flush=True)
        missed += [f"error of {panel}"] * bool(ratio > MOST)
        missed += [f"coverage of {panel}"] * (not COVERAGE[0] <= held <= COVERAGE[1])
    show("Places' totals, five to ten years on", rows)
    conclude(missed)


if __name__ == "__main__":
    main()
