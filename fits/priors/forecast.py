"""Learn `ForecastSettings` by gradient descent through the solver, on thousands of past origins.

    python fits/priors/forecast.py --data DIR [--leave-out NAME ...] [--until YEAR] [--out DIR]

Run `patterns.py` before it, and `joint.py` after, with the same arguments. This writes
`settings.json`, in about ten minutes of one core once `origins.py` has made the fits.
docs/learning.md has the method, and what DIR holds.
"""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from examples import HORIZONS, Example, examples
from origins import GRID
from world import STEP, Choice

import jaxpop as jp
from jaxpop._runtime.compiler import QUICK_COMPILE, accepted
from jaxpop.priors import learned
from jaxpop.processes.central import CentralRates, central_rates
from jaxpop.processes.mortality import from_own_slope, future_mortality, usual_trend
from jaxpop.processes.random.deviations import RateProcesses
from jaxpop.processes.random.innovations import Innovations, draw_innovations
from jaxpop.processes.random.stochasticity import DemographicStochasticity
from jaxpop.processes.settings import range_of
from jaxpop.processes.state import yearly
from jaxpop.processes.tables import Calendar
from jaxpop.solvers.schedules import years_left

FIRST_GUESSES = json.loads(Path(__file__).with_name("first_guesses.json").read_text("utf-8"))
PLACE_GUESSES = json.loads(Path(__file__).with_name("first_place_guesses.json").read_text("utf-8"))
STEPS, BATCH, LONG_BATCH, DRAWS = 500, 16, 6, 3
# A weak penalty holds a setting near its first guess where the data say little.
PENALTY = 1e-4
# Every step takes a batch of each of these, and one of a panel of places.
NATIONS = ("world", "registers", "long run")
# An origin is drawn e times as often as one 25 years before it, since the future is most like it.
RECENCY = 1.0
# A year's error in life expectancy counts as this share of the people. With less, mortality is
# bent to make up for errors in migration.
LIFESPAN_WEIGHT = 0.02
_REPORTED = 50


def settings_of(free: dict[str, Any]) -> jp.ForecastSettings:
    def bounded(name: str) -> Any:
        low, high = range_of(name)
        return (
            jnp.exp(free[name])
            if high == math.inf
            else low + (high - low) * jax.nn.sigmoid(free[name])
        )

    return jp.ForecastSettings(**PLACE_GUESSES | {name: bounded(name) for name in free})


def unbounded(name: str, value: float) -> float:
    low, high = range_of(name)
    return math.log(value if high == math.inf else (value - low) / (high - value))


def paths(
    example: Example, central: CentralRates, innovations: Innovations, settings: jp.ForecastSettings
) -> tuple[Any, Any]:
    """People by group, and life expectancy, at every fifth year of one future."""
    years, (net, levels, last) = len(central.fertility), central
    calendar, steps = Calendar.of(0.0, years, GRID), example.volatility.steps(GRID, settings)
    trend = settings.fertility_trend_share * (levels - last)
    processes = RateProcesses(calendar, settings, steps, trend, jnp.zeros_like(steps.level))
    births, deaths, moves = processes.deviations(innovations)

    usual = usual_trend(GRID, example.past.covariates, settings, np.arange(float(years)))
    gap = (jnp.nan_to_num(example.pace) - 1) * usual[0]
    hazard = jnp.where(
        jnp.isnan(example.pace),
        from_own_slope(example.last, example.slope, usual, settings),
        future_mortality(example.last, gap, usual, settings),
    )
    hazard *= jnp.exp(deaths)[:, None, :]
    model = jp.Model(
        mortality=calendar.by_age(hazard),
        fertility=calendar.by_age(jnp.outer(jnp.exp(levels + births), example.schedule)[:, None]),
        migration_rate=calendar.by_cohort(net.rate + moves.by_year()),
        migration=calendar.by_cohort(net.inflow),
    )
    chance = DemographicStochasticity(example.volatility.is_count, steps.turnover)

    def disturbed(_: Any, year: jp.Solution, ahead: Any) -> tuple[jp.Solution, None]:
        return chance.disturb(year, GRID, innovations.chance[ahead]), None

    solution = yearly(model, example.people, jnp.zeros(()), GRID, years, disturbed)[0]
    member = 1.0 * (example.group[:, None] == np.arange(GRID.cells))
    return solution.population[STEP::STEP] @ member, years_left(hazard[2::STEP], 1.0)


def crps(draws: Any, outcome: Any) -> Any:
    """The continuous ranked probability score, without bias for few draws (Ferro, 2014)."""
    apart = jnp.abs(draws[:, None] - draws[None]).sum(axis=(0, 1)) / (len(draws) * (len(draws) - 1))
    return jnp.abs(draws - outcome).mean(axis=0) - apart / 2


def score(
    example: Example, central: CentralRates, innovations: Innovations, settings: jp.ForecastSettings
) -> Any:
    """The errors of the central path, which is the first, and the CRPS of the others."""
    people, lifespans = jax.vmap(paths, (None, None, 0, None))(
        example, central, innovations, settings
    )
    outcomes = example.outcomes
    totals, missed = outcomes.sum(axis=(1, 2)) + 1e-9, people[0] - outcomes
    errors = jnp.abs(missed).sum(axis=(1, 2)) / totals
    errors += jnp.sqrt(
        (missed**2).sum(axis=(1, 2)) / ((outcomes**2).sum(axis=(1, 2)) + 1e-9) + 1e-18
    )
    # Weights by the root of a group's size give the old a say in their own intervals.
    weights = (outcomes > 0) / jnp.sqrt(outcomes + 10)
    ranked = (crps(people[1:], outcomes) * weights).sum(axis=(1, 2))
    errors += ranked / ((outcomes * weights).sum(axis=(1, 2)) + 1e-9)
    errors += crps(people[1:].sum(axis=(2, 3)), totals) / totals / 2
    lived = crps(lifespans[1:], example.lifespans) + jnp.abs(lifespans[0] - example.lifespans)
    errors += LIFESPAN_WEIGHT * (lived * (example.lifespans > 0)).sum(axis=1)
    # Errors grow with the horizon, and so that each counts alike they are divided by it.
    known = outcomes.any(axis=(1, 2))
    return jnp.where(known, errors / np.arange(1, len(known) + 1), 0).sum() / known.sum()


@eqx.filter_jit(compiler_options=accepted(QUICK_COMPILE))
@eqx.filter_value_and_grad
def loss(free: dict[str, Any], batch: Example, innovations: Innovations) -> Any:
    settings, years = settings_of(free), STEP * batch.outcomes.shape[1]
    # Not vmap: on a CPU, two batched LAPACK calls at once can each wait for the other's thread.
    central = jax.lax.map(lambda past: central_rates(past, GRID, years, settings), batch.past)
    return jax.vmap(score, (0, 0, 0, None))(batch, central, innovations, settings).mean()


def sample(panel: list[Example], random: np.random.Generator) -> tuple[Example, Innovations]:
    weights = np.exp([RECENCY * example.past.covariates.date for example in panel])
    size = LONG_BATCH if len(panel[0].outcomes) > HORIZONS else BATCH
    chosen = [panel[at] for at in random.choice(len(panel), size, p=weights / weights.sum())]
    years, numbers = STEP * len(chosen[0].outcomes), range(size * (DRAWS + 1))
    drawn = draw_innovations(random.integers(2**31), numbers, 0, 0, years, chosen[0].people.shape)
    drawn = Innovations(*(x.reshape(size, DRAWS + 1, *x.shape[1:]) for x in drawn))
    for normals in (drawn.lasting, drawn.steps, drawn.chance):
        normals[:, 0] = 0
    return jax.tree.map(lambda *parts: np.stack(parts), *chosen), drawn


def descend(
    first: dict[str, float], scored: Callable[[dict[str, Any], int], list], steps: int, rate: float
) -> dict[str, float]:
    """Adam from `first`. `scored(free, step)` gives some losses' relative values and gradients."""
    start = {name: np.array(unbounded(name, value)) for name, value in first.items()}
    schedule = optax.cosine_decay_schedule(rate, steps, 0.02)
    optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule))

    @jax.jit
    def update(free: Any, state: Any, slopes: tuple[Any, ...]) -> tuple[Any, Any]:
        def total(value: Any, guess: Any, *parts: Any) -> Any:
            return sum(parts) / len(parts) + 2 * PENALTY * (value - guess)

        change, state = optimizer.update(jax.tree.map(total, free, start, *slopes), state)
        return optax.apply_updates(free, change), state

    free, state, scores = start, optimizer.init(start), []
    for step in range(1, steps + 1):
        values, slopes = zip(*scored(free, step), strict=True)
        free, state = update(free, state, tuple({n: x[n] for n in free} for x in slopes))
        scores.append(values)
        if step % _REPORTED == 0:
            print(f"step {step}:", np.mean(scores[-_REPORTED:], 0).round(3), flush=True)
    return {name: float(f"{getattr(settings_of(free), name):.3g}") for name in first}


def relative(
    panels: dict[str, list[Example]], first: dict[str, float], random: np.random.Generator
) -> Callable[[dict[str, Any], str], Any]:
    """The loss on a batch of one panel, over that of the `first` settings, and its gradient."""
    start = {name: np.array(unbounded(name, value)) for name, value in first.items()}
    usual = {
        name: np.mean([loss(start, *sample(panel, random))[0] for _ in range(8)])
        for name, panel in panels.items()
    }
    return lambda free, name: jax.tree.map(
        lambda x: np.asarray(x) / usual[name], loss(start | free, *sample(panels[name], random))
    )


def some_places(panels: dict[str, list[Example]], random: np.random.Generator) -> str:
    """A panel is drawn as often as the root of its origins."""
    shares = {name: len(own) ** 0.5 for name, own in panels.items() if name not in NATIONS}
    return str(random.choice(list(shares), p=np.array([*shares.values()]) / sum(shares.values())))


def learn(panels: dict[str, list[Example]], steps: int = STEPS) -> dict[str, float]:
    random = np.random.default_rng(0)
    of = relative(panels, FIRST_GUESSES, random)

    def scored(free: dict[str, Any], step: int) -> list:
        return [of(free, name) for name in (*NATIONS, some_places(panels, random))]

    return descend(FIRST_GUESSES, scored, steps, 0.06) | PLACE_GUESSES


def write(settings: dict[str, float], folder: Path) -> None:
    (folder / learned.SETTINGS).write_text(json.dumps(settings, indent=1) + "\n", "utf-8")


def main() -> None:
    choice = Choice.from_arguments(__doc__)
    panels = examples(choice, jp.ForecastSettings(**FIRST_GUESSES | PLACE_GUESSES))
    print(*(f"{name}: {len(panel):,} origins" for name, panel in panels.items()), flush=True)
    write(learn(panels), choice.out)


if __name__ == "__main__":
    main()
