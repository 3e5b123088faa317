"""Learn the settings of towns, alone and among others, by gradient descent through the solver.

    python fits/priors/joint.py --data DIR [--leave-out norway ...] [--until YEAR] [--out DIR]

Run `forecast.py` first, with the same arguments. This rewrites `settings.json`, in about ten
minutes. docs/learning.md has the method.
"""

import json
import warnings
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import examples as alone
import forecast as stage
import jax
import jax.numpy as jnp
import numpy as np
from world import STEP, Choice

import jaxpop as jp
from jaxpop.fitting.joint.panel import Panel
from jaxpop.forecasting.backtest.places import in_five_year_groups
from jaxpop.forecasting.paths import Imposed, central_path, random_path
from jaxpop.observation.ungrouping import membership
from jaxpop.priors import learned
from jaxpop.processes.places import PlacesState

ORIGINS = {
    "norway": (2016, 2021),
    "florida": (2009, 2014),
    "sweden": tuple(range(1981, 2012, 5)),
    "iceland": (2008, 2013),
    "colorado": (2004, 2009),
    "england": (2001, 2006),
}
# Eight regions say less than hundreds of towns.
WEIGHTS = {"sweden": 0.8, "iceland": 0.4}
TOWNS = (
    *(name for name in stage.FIRST_GUESSES if name.startswith(("local_", "turnover"))),
    *stage.PLACE_GUESSES,
)
STEPS, DRAWS, HORIZON, WINDOW = 150, 2, 10, 10
# The towns alone count for this many panels.
ALONE = 3.0


class Example(NamedTuple):
    """One panel from one origin. `outcomes` are by horizon, place and group; zero if unknown."""

    state: PlacesState
    groups: np.ndarray
    outcomes: np.ndarray


@cache
def read_panel(data: Path, name: str) -> dict[str, Any]:
    return jp.read_places(data / "places" / name / "population.csv.gz", by="place")


def examples(places: Mapping[str, Any], origins: tuple, until: float = np.inf) -> Iterator[Example]:
    panel = Panel.of(places, [])
    groups, counts = in_five_year_groups(panel)
    by_year = dict(zip(panel.dates.astype(int), counts.swapaxes(0, 1), strict=True))
    by_year = {year: x.reshape(len(x), -1) for year, x in by_year.items() if year < until}
    for origin in (year for year in origins if year + STEP in by_year):
        first = max(origin - WINDOW, min(by_year))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jp.FitWarning)
            fit = jp.fit_jointly({x: places[x].between(first, origin) for x in panel.names})
        state, kept = fit._future(HORIZON + 1, None), np.isin(panel.names, fit.places)
        later = [by_year.get(origin + x, 0 * by_year[origin])[kept] for x in (STEP, HORIZON)]
        yield Example(state, membership(groups, state.grid).T, np.array(later))


@eqx.filter_jit
@eqx.filter_value_and_grad
def loss(free: dict[str, Any], example: Example, innovations: Any) -> Any:
    """The central path's error and the draws' CRPS, with the total's own error taken out."""
    (state, groups, outcomes), settings = example, stage.settings_of(free)
    state = PlacesState.of(state.whole, state.record, state.places, settings)

    def scored(people: Any) -> Any:
        people = people[STEP::STEP].reshape(*outcomes.shape[:2], -1) @ groups
        return people * outcomes.sum(axis=1, keepdims=True) / people.sum(axis=1, keepdims=True)

    drawn = jax.vmap(lambda x: scored(random_path(x, state, Imposed()).people))(innovations)
    central, totals = scored(central_path(state, Imposed())[2].people), outcomes.sum(axis=2) + 1e-9
    errors, weights = jnp.abs(central - outcomes).sum(axis=2) / totals, 1 / jnp.sqrt(outcomes + 10)
    errors += (stage.crps(drawn, outcomes) * weights).sum(2) / ((outcomes * weights).sum(2) + 1e-9)
    errors += stage.crps(drawn.sum(axis=3), totals) / totals / 2
    known = outcomes.any(axis=(1, 2))
    return (known * errors.mean(axis=1) / np.array([1, 1.6])).sum() / known.sum()


def learn(
    panels: dict[str, list[Example]],
    towns: dict[str, list[alone.Example]],
    first: dict[str, float],
    steps: int = STEPS,
) -> dict[str, float]:
    """`first` are all the settings so far. Those of `TOWNS` move."""
    start = {name: np.array(stage.unbounded(name, value)) for name, value in first.items()}
    random = np.random.default_rng(0)
    of_towns = stage.relative(towns, first, random)

    def of_panel(free: dict[str, Any], example: Example, seed: int) -> Any:
        return loss(start | free, example, example.state.innovations(seed, range(DRAWS)))

    # Each origin counts by its score relative to that of the first settings.
    usual = {name: [of_panel({}, x, 0)[0] for x in own] for name, own in panels.items()}

    def scored(free: dict[str, Any], step: int) -> list:
        found = [(of_towns(free, stage.some_places(towns, random)), ALONE)]
        for name, own in panels.items():
            at = step % len(own)
            found.append((of_panel(free, own[at], step), WEIGHTS.get(name, 1) / usual[name][at]))
        return [jax.tree.map(lambda x, by=weight: np.asarray(x) * by, one) for one, weight in found]

    return first | stage.descend({name: first[name] for name in TOWNS}, scored, steps, 0.08)


def main() -> None:
    choice = Choice.from_arguments(__doc__)
    first = json.loads((choice.out / learned.SETTINGS).read_text("utf-8"))
    panels = {
        name: list(examples(read_panel(choice.data, name), origins, choice.until))
        for name, origins in ORIGINS.items()
        if choice.allows(name)
    }
    towns = alone.of_places(choice, jp.ForecastSettings(**first))
    stage.write(learn({name: own for name, own in panels.items() if own}, towns, first), choice.out)


if __name__ == "__main__":
    main()
