"""Memory at the largest sizes, and how time grows with size."""

from functools import partial

import jax
import numpy as np
from ensembles import MODEL, draw, totals
from places import parametric, towns
from timing import at_most, best, duration, ours, peak_gigabytes

import jaxpop as jp


def million() -> None:
    vary, output, shares = draw(1_000_000), totals(), [0.025, 0.5, 0.975]

    def summarise() -> tuple[np.ndarray, np.ndarray]:
        runs = jp.ensemble(output, MODEL, vary)
        return runs.mean, runs.quantile(shares)

    (mean, quantiles), seconds = best(summarise, 1)
    print(f"\nA million members, summarised for each of 100 years: {duration(seconds)}")
    at_most("peak memory in GB", peak_gigabytes(), 2)
    # The first years of every member fit in memory, so there the summaries can be checked.
    exact = jp.ensemble(totals(10), MODEL, vary).values
    np.testing.assert_allclose(mean[:11], exact.mean(axis=0), rtol=1e-10)
    ranks = (exact[:, None, 1:] < quantiles[:, 1:11]).mean(axis=0)
    print(f"  the quantiles' ranks are off by at most {np.abs(ranks.T - shares).max():.0e}")


def checkpoints() -> None:
    """Peak memory only rises within a process, so the smallest case goes first."""

    def final(sexes: int, every: float | None, model: jp.Model) -> jax.Array:
        start = jp.Population(np.full((sexes, 121), 1e4), 0)
        return jp.solve(model, start, 100, step=1 / 64, every=every).total[-1]

    for sexes, every in (2, 1.0), (1, None), (2, None):
        kept = "every step" if every is None else "every year"
        title = f"Gradient at step 1/64, 120 ages, 100 years: {sexes} rows of people, {kept} kept"
        slope = ours(title, partial(jax.jit(jax.grad(partial(final, sexes, every))), MODEL), 1)
        at_most("peak memory in GB", peak_gigabytes(), 2)
        nudged = {"fertility.total": [1 - 1e-5, 1 + 1e-5]}
        lower, upper = jp.ensemble(partial(final, sexes, 100), MODEL, nudged).values
        np.testing.assert_allclose(slope.answer.fertility.total, (upper - lower) / 2e-5, rtol=1e-6)


def scaling() -> None:
    def run(members: int, years: int) -> float:
        return best(partial(jp.ensemble, totals(years), MODEL, draw(members)), 4).seconds

    def fit(count: int) -> float:
        return best(partial(jp.fit_places, towns(count), parametric), 2).seconds

    print("\nThe time of ten times the work")
    base = run(5000, 100)
    at_most("5,000 to 50,000 members", run(50_000, 100) / base, 12)
    at_most("100 to 1,000 years", run(5000, 1000) / base, 12)
    at_most("25 to 250 places", fit(250) / fit(25), 12)
