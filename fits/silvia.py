"""Silvia (2015): how far US births can fall, by a Leslie matrix of 120 ages."""

from pathlib import Path

import jax
import numpy as np
from _common import panels, run, save, show
from jaxtyping import Array

import jaxpop as jp

AGE, BIRTHS, DEATHS = np.loadtxt(
    Path(__file__).parent / "tables" / "silvia_rates.csv", delimiter=",", skiprows=1, unpack=True
)
SCALES = (0.1, 1.0)
GIRLS = 1 / 2.05


def leslie(scale: Array | float) -> jp.Leslie:
    """The paper's matrix, with every birth rate multiplied by `scale`."""
    return jp.Leslie(scale * BIRTHS, 1 - DEATHS)


def share_as_coded(scale: Array) -> Array:
    """The paper's "15–64": entries 15 to 64, counted from 1, are the ages 14 to 63."""
    return leslie(scale).stable_ages[14:64].sum()


def share(scale: Array) -> Array:
    return leslie(scale).stable_ages[15:65].sum()


def main(out: Path) -> dict[str, float]:
    (stationary,) = jp.solve_for(lambda scale: leslie(scale).growth_rate, 1.0, SCALES)
    lowest, highest = jp.solve_for(share_as_coded, 0.6, SCALES)
    reached = jp.solve_for(share, 0.6, SCALES)
    (best,) = jp.solve_for(jax.grad(share), 0.0, (0.3, 1.0))

    rows = [
        ("growth rate", None, leslie(1.0).growth_rate, ".7f"),
        ("scale of births for a stationary population", "0.488666", stationary, ".7f"),
        ("lowest scale with 60% aged 14-63", "0.533371", lowest, ".7f"),
        ("highest scale with 60% aged 14-63", "0.71044", highest, ".7f"),
        ("scales with 60% aged 15-64", None, len(reached), ".0f"),
        ("largest share aged 15-64", None, share(best), ".2%"),
        ("scale with the largest share", None, best, ".4f"),
        ("growth rate, counting daughters only", None, leslie(GIRLS).growth_rate, ".7f"),
        ("stationary scale, counting daughters only", None, stationary / GIRLS, ".4f"),
    ]
    show("US women, Leslie matrix", rows)
    draw(out, float(lowest), float(highest))
    return {label: float(value) for label, _, value, _ in rows}


def draw(out: Path, lowest: float, highest: float) -> None:
    scales = np.linspace(*SCALES, 91)
    ages = np.asarray(jax.jit(jax.vmap(lambda scale: leslie(scale).stable_ages))(scales))
    figure, (left, right) = panels(1, 2)
    for scale, shares in zip(scales[::15], ages[::15], strict=True):
        left.plot(AGE, 100 * shares, label=f"{scale:.2f}")
    left.set(title="Stable ages", xlabel="age", ylabel="% of the population")
    left.legend(title="scale of births", frameon=False, ncols=3, fontsize="small")
    left.set_ylim(0, 4.5)

    right.plot(scales, 100 * ages[:, 14:64].sum(axis=1), label="ages 14–63, as in the paper")
    right.plot(scales, 100 * ages[:, 15:65].sum(axis=1), label="ages 15–64")
    right.axhline(60, color="grey", linewidth=0.8)
    right.plot([lowest, highest], [60, 60], "ko", markersize=4)
    right.set(title="Working ages", xlabel="scale of births", ylabel="% of the population")
    right.set(xlim=(0.3, 1), ylim=(54, 61))
    right.legend(frameon=False, loc="lower right")
    save(figure, out, "silvia")


if __name__ == "__main__":
    run(main, __doc__)
