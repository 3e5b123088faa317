"""Many places in one call, beside a loop of jaxpop's own warm single fits."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from timing import Timed, against, best, ours

import jaxpop as jp


def towns(count: int) -> dict[str, jp.Data]:
    """Poisson samples of Denmark's counts for 2000 to 2010, at 1% to 10% of its size."""
    # Five parameters cannot follow a real town, and here only the time matters.
    warnings.simplefilter("ignore", jp.FitWarning)
    denmark, random = jp.datasets.denmark().between(2000, 2010), np.random.default_rng(0)

    def town(share: float) -> jp.Data:
        tables = denmark.tables().items()
        return replace(
            denmark, **{k: t.assign(value=1.0 * random.poisson(share * t.value)) for k, t in tables}
        )

    return {f"town {n}": town(share) for n, share in enumerate(random.uniform(0.01, 0.1, count))}


def parametric(data: jp.Data) -> jp.Model:
    return jp.Model(jp.mortality.Gompertz(), migration=jp.migration.Gaussian(), births=data.births)


def places() -> None:
    _compare("a five-parameter model", parametric, count=1000, looped=100)


def default_places() -> None:
    _compare("the default model", jp.default_model, count=8, looped=4)


def _compare(name: str, model: Any, count: int, looped: int) -> None:
    """The loop takes the first `looped` places, and its time is scaled to `count`."""
    data = towns(count)
    results, seconds = ours(f"{count:,} places, {name}", lambda: jp.fit_places(data, model), 1)
    print(f"  {sum(result.converged for result in results.values()):,} converged")
    some = list(data.values())[:looped]
    jp.fit(model(some[0]), some[0])
    singles, loop = best(lambda: [jp.fit(model(one), one) for one in some], 1)
    together, alone = (
        np.array([result.to_frame().fitted for result in fits])
        for fits in (list(results.values())[:looped], singles)
    )
    against("a loop", Timed(together, seconds), Timed(alone, loop * count / looped), 3, 1e-4)
