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
    start = jp.Population(np.full((2, 121), 1e4), 0).regrid(1 / 64)

    def final(model: jp.Model) -> jax.Array:
        return jp.solve(model, start, 100, every=every).total[-1]

    for every in (1.0, None):
        title = f"Gradient at step 1/64, two sexes, 120 ages, 100 years, {every=}"
        slope = ours(title, partial(jax.jit(jax.grad(lambda model: final(model))), MODEL), 1).answer
        at_most("peak memory in GB", peak_gigabytes(), 2)
    lower, upper = jp.ensemble(final, MODEL, {"fertility.total": [1 - 1e-5, 1 + 1e-5]}).values
    np.testing.assert_allclose(slope.fertility.total, (upper - lower) / 2e-5, rtol=1e-6)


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
