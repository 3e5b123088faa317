"""Learn the settings of towns, alone and among others, by gradient descent through the solver.

    python fits/priors/joint.py --data DIR [--leave-out norway ...] [--until YEAR] [--out DIR]

Run `forecast.py` first, with the same arguments. This rewrites `settings.json`, in about twenty
minutes. docs/learning.md has the method.
"""

import json
from typing import Any, NamedTuple

import equinox as eqx
import examples as alone
import forecast as stage
import jax
import jax.numpy as jnp
import numpy as np
from origins import GRID, at_every_fifth, joint_fits, of_towns, panel_of
from world import STEP, Choice

import jaxpop as jp
from jaxpop._runtime.compiler import QUICK_COMPILE, accepted
from jaxpop.fitting.joint.panel import Panel
from jaxpop.forecasting.backtest.places import in_five_year_groups
from jaxpop.forecasting.paths import Imposed, central_path, random_path
from jaxpop.observation.ungrouping import membership
from jaxpop.priors import learned
from jaxpop.processes.places import PlacesState

# Eight regions say less than hundreds of towns.
WEIGHTS = {"sweden": 0.8, "iceland": 0.4}
TOWNS = (
    *(name for name in stage.FIRST_GUESSES if name.startswith(("local_", "turnover"))),
    *stage.PLACE_GUESSES,
)
STEPS, DRAWS, HORIZON = 120, 2, 10
# The towns alone count for this many panels.
ALONE = 3.0


class Example(NamedTuple):
    """One panel from one origin. `outcomes` are by horizon, place and group; zero if unknown."""

    state: PlacesState
    groups: np.ndarray
    outcomes: np.ndarray


def outcomes_of(fit: jp.JointFit, panel: Panel, until: float) -> tuple[np.ndarray, np.ndarray]:
    """The share of each cell in each group; and the counts by horizon, place and group."""
    groups, counts = in_five_year_groups(panel)
    counts = np.nan_to_num(counts[np.isin(panel.names, fit.places)]).swapaxes(0, 1)
    later = at_every_fifth(panel.dates, counts, fit.latest.time, HORIZON // STEP, until)
    return membership(groups, GRID._replace(cells=len(fit.latest.age))).T, later.reshape(
        *later.shape[:2], -1
    )


def example_of(fit: jp.JointFit, panel: Panel, until: float = np.inf) -> Example:
    return Example(fit._future(HORIZON + 1, None), *outcomes_of(fit, panel, until))


@eqx.filter_jit(compiler_options=accepted(QUICK_COMPILE))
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
    of_alone = stage.relative(towns, first, random)

    def of_panel(free: dict[str, Any], example: Example, seed: int) -> Any:
        return loss(start | free, example, example.state.innovations(seed, range(DRAWS)))

    # Each origin counts by its score relative to that of the first settings.
    usual = {name: [of_panel({}, x, 0)[0] for x in own] for name, own in panels.items()}

    def scored(free: dict[str, Any], step: int) -> list:
        found = [(of_alone(free, stage.some_places(towns, random)), ALONE)]
        for name, own in panels.items():
            at = step % len(own)
            found.append((of_panel(free, own[at], step), WEIGHTS.get(name, 1) / usual[name][at]))
        return [jax.tree.map(lambda x, by=weight: np.asarray(x) * by, one) for one, weight in found]

    return first | stage.descend({name: first[name] for name in TOWNS}, scored, steps, 0.08)


def main() -> None:
    choice = Choice.from_arguments(__doc__)
    first = json.loads((choice.out / learned.SETTINGS).read_text("utf-8"))
    panels: dict[str, list[Example]] = {}
    for name, fit in joint_fits(choice):
        own = example_of(fit, panel_of(choice.data, name), choice.until)
        panels.setdefault(name, []).append(own)
    towns = alone.of_places(of_towns(choice), jp.ForecastSettings(**first))
    stage.write(learn(panels, towns, first), choice.out)


if __name__ == "__main__":
    main()
