"""Learn how places' deviations from their whole go on, by gradient descent through the solver.

    python fits/priors/joint.py --data DIR [--leave-out norway ...] [--until YEAR] [--out DIR]

This writes `places.json`, in about five minutes of one core. docs/learning.md has the method.
"""

import json
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from forecast import crps
from world import STEP, Choice

import jaxpop as jp
from jaxpop.fitting.joint.panel import Panel
from jaxpop.fitting.joint.result import inside_of
from jaxpop.forecasting.backtest.places import in_five_year_groups
from jaxpop.forecasting.joint import paths
from jaxpop.forecasting.joint.deviations import Outlook
from jaxpop.forecasting.joint.forecast import prepared
from jaxpop.observation.ungrouping import membership
from jaxpop.priors import learned

ORIGINS = {
    "norway": (2016, 2021),
    "florida": (2009, 2014),
    "sweden": tuple(range(1981, 2012, 5)),
    "iceland": (2008, 2013),
}
# Eight regions say less than hundreds of towns.
WEIGHTS = {"norway": 1.0, "florida": 1.0, "sweden": 0.8, "iceland": 0.4}
FIRST_GUESSES = json.loads(Path(__file__).with_name("first_place_guesses.json").read_text("utf-8"))
STEPS, DRAWS, HORIZON, WINDOW, PENALTY = 120, 2, 10, 10, 3e-4


class Example(NamedTuple):
    """One panel from one origin. `outcomes` are by horizon, place and group; zero if unknown."""

    evidence: Any
    fertility: Any
    rates: Any
    grid: Any
    groups: np.ndarray
    outcomes: np.ndarray


@cache
def read_panel(data: Path, name: str) -> dict[str, Any]:
    return jp.read_places(data / "places" / name / "population.csv.gz", by="place")


def examples(data: Path, name: str, until: float = np.inf) -> Iterator[Example]:
    places = read_panel(data, name)
    panel = Panel.of(places, [])
    groups, counts = in_five_year_groups(panel)
    by_year = dict(zip(panel.dates.astype(int), counts.swapaxes(0, 1), strict=True))
    by_year = {year: x.reshape(len(x), -1) for year, x in by_year.items() if year < until}
    for origin in (year for year in ORIGINS[name] if year + STEP in by_year):
        first = max(origin - WINDOW, min(by_year))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jp.FitWarning)
            fit = jp.fit_jointly({n: x.between(first, origin) for n, x in places.items()})
        state, evidence = prepared(fit, HORIZON, None)[0], inside_of(fit)[1]
        yield Example(
            evidence,
            evidence.lasting_fertility(),
            eqx.filter_jit(paths.central_rates)(state, None),
            state.grid,
            membership(groups, state.grid).T,
            np.array([by_year.get(origin + x, 0 * by_year[origin]) for x in (STEP, HORIZON)]),
        )


def _kind(name: str) -> str:
    if name.endswith("size_effect"):
        return "real"
    return "share" if name.endswith(("damping", "discount", "memory", "share")) else "positive"


def settings_of(free: dict[str, Any]) -> dict[str, Any]:
    links = {"real": lambda x: x / 2, "share": jax.nn.sigmoid, "positive": jnp.exp}
    return {name: links[_kind(name)](value) for name, value in free.items()}


def unbounded(name: str, value: float) -> np.ndarray:
    links = {"real": lambda x: 2 * x, "share": lambda x: np.log(x / (1 - x)), "positive": np.log}
    return np.array(links[_kind(name)](value))


@eqx.filter_jit
@eqx.filter_value_and_grad
def loss(free: dict[str, Any], smallest: Any, example: Example, key: Any) -> Any:
    """The central path's error and the draws' CRPS, with the whole's own error taken out."""
    settings, outcomes = settings_of(free) | {"smallest_size": smallest}, example.outcomes
    outlook = Outlook.of(example.evidence, example.fertility, example.grid, settings)
    places = paths.Places(example.evidence.people, outlook, None, settings)

    def future(key: Any) -> Any:
        people = paths.run(example.rates, places, example.grid, key).solution.population
        people = people[STEP - 1 :: STEP].reshape(*outcomes.shape[:2], -1) @ example.groups
        return people * outcomes.sum(axis=1, keepdims=True) / people.sum(axis=1, keepdims=True)

    drawn, totals = jax.vmap(future)(jax.random.split(key, DRAWS)), outcomes.sum(axis=2) + 1e-9
    errors = jnp.abs(future(None) - outcomes).sum(axis=2) / totals
    weights = 1 / jnp.sqrt(outcomes + 10)
    errors += (crps(drawn, outcomes) * weights).sum(2) / ((outcomes * weights).sum(2) + 1e-9)
    errors += crps(drawn.sum(axis=3), totals) / totals / 2
    known = outcomes.any(axis=(1, 2))
    return (known * errors.mean(axis=1) / np.array([1, 1.6])).sum() / known.sum()


def learn(panels: dict[str, list[Example]]) -> dict[str, float]:
    first = {name: unbounded(name, value) for name, value in FIRST_GUESSES.items()}
    # The effects of size are not carried below the places that they were learned from.
    sizes = [own[0].evidence.people.sum(axis=(1, 2)) for own in panels.values()]
    smallest = np.array(min(np.quantile(own, 0.05) for own in sizes))
    # Each origin counts by its score relative to that of the first guesses.
    usual = {
        n: [loss(first, smallest, x, jax.random.key(0))[0] for x in own]
        for n, own in panels.items()
    }
    shares = np.array([WEIGHTS[name] for name in panels])
    rate = optax.cosine_decay_schedule(0.1, STEPS, 0.02)
    optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rate))

    @jax.jit
    def update(free: Any, state: Any, slopes: list[Any], weights: Any) -> tuple[Any, Any]:
        def total(value: Any, guess: Any, *parts: Any) -> Any:
            return jnp.stack(parts) @ weights + 2 * PENALTY * (value - guess)

        change, state = optimizer.update(jax.tree.map(total, free, first, *slopes), state)
        return optax.apply_updates(free, change), state

    free, state, scores = first, optimizer.init(first), []
    for step in range(1, STEPS + 1):
        found = [
            loss(free, smallest, x[step % len(x)], jax.random.key(step)) for x in panels.values()
        ]
        values, slopes = zip(*found, strict=True)
        scales = np.array([own[step % len(own)] for own in usual.values()])
        free, state = update(free, state, list(slopes), shares / shares.sum() / scales)
        scores.append(np.array(values) / scales)
        if step % 28 == 0:
            print(f"step {step}:", *panels, np.mean(scores[-28:], 0).round(3), flush=True)
    found = settings_of(free) | {"smallest_size": smallest}
    return {name: float(f"{value:.3g}") for name, value in found.items()}


def write(settings: dict[str, float], path: Path) -> None:
    path.write_text(json.dumps(settings, indent=1) + "\n", "utf-8")


def main() -> None:
    choice = Choice.from_arguments(__doc__)
    panels = {n: list(examples(choice.data, n, choice.until)) for n in ORIGINS if choice.allows(n)}
    write(learn({name: own for name, own in panels.items() if own}), choice.out / learned.PLACES)


if __name__ == "__main__":
    main()
