"""Learn the settings of the central forecast of migration, by gradients through the solver.

    python fits/priors/central_path.py --data DIR [--fits DIR]

It prints the values marked † in `ForecastSettings`. `panels.py` says what DIR holds. Fitting the
cases takes about ten minutes, and `--fits` keeps those fits for the next run.
"""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from panels import HORIZONS, Case, nations, places

import jaxpop as jp
from jaxpop.fitting.result import optimum
from jaxpop.forecasting.central.extrapolation import central_rates, is_confounded
from jaxpop.forecasting.central.fertility import PastFertility
from jaxpop.forecasting.central.migration import PastMigration
from jaxpop.forecasting.central.mortality import pace_of_decline, with_steady_decline
from jaxpop.forecasting.history import RECENT_YEARS, history_of
from jaxpop.forecasting.tables import Calendar
from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import membership
from jaxpop.solvers.solve import integrate

# Round first guesses. A weak penalty holds a setting near its guess where the data say little.
SHARES = {"sex_correlation": 0.8, "level_reversion": 0.2, "inflow_share": 0.8}
SHARES |= {"local_pattern_reversion": 0.4, "local_migration_damping": 0.8}
SIZES = {"fertility_step": 0.02, "open_size": 0.05, "level_scale": 0.02, "profile_scale": 0.01}
SIZES |= {"profile_span": 15.0, "youth_scale": 0.08, "widening": 0.2, "noise_weight": 1.0}
SIZES |= {"turnover": 0.05, "turnover_size": 30_000.0, "pattern_turnover": 0.2, "local_size": 1e6}
SIZES |= {"local_swing_persistence": 0.8, "local_detail_persistence": 1.0, "chance_weight": 2.0}
PENALTY, STEPS = 3e-4, 30
# The nations together weigh as much as this many panels of places.
NATIONS_WEIGHT = 5.0
_MOST_GROUPS = 202


class Example(NamedTuple):
    """One past forecast as arrays. `shares` takes each horizon's cells to its `outcomes`."""

    migration: PastMigration
    fertility: PastFertility
    level: Any
    model: jp.Model
    people: Any
    calendar: Calendar
    shares: Any
    outcomes: Any

    @classmethod
    def of(cls, case: Case, kept: Path | None) -> "Example":
        fit, settings = case.fit(kept), jp.ForecastSettings()
        future = jp.forecast(fit, int(fit.latest.time) + max(HORIZONS), draws=0)
        history = history_of(optimum(fit))
        if is_confounded(fit.model, history):
            history = with_steady_decline(history, pace_of_decline(history, settings), settings)
        past = PastMigration.of(history, RECENT_YEARS)
        births = PastFertility.of(history.fertility, history.unseen)
        calendar = Calendar.of(fit.latest.time, len(future.time), history.grid)
        level = eqx.filter_jit(central_rates)(
            past, births, history.grid, len(future.time), settings
        )
        shares = np.zeros((len(HORIZONS), _MOST_GROUPS, future.start.counts.size))
        outcomes = np.zeros(shares.shape[:2])
        for at, ahead in enumerate(HORIZONS):
            if (rows := Rows.of(case.outcome(ahead))).size:
                shares[at, : rows.size] = membership(rows, history.grid)
                outcomes[at, : rows.size] = rows.value
        people = future.start.counts
        return cls(past, births, level[1], future.model, people, calendar, shares, outcomes)


def settings_of(free: dict[str, Any]) -> jp.ForecastSettings:
    values = {name: jax.nn.sigmoid(free[name]) for name in SHARES}
    return jp.ForecastSettings(**values, **{name: jnp.exp(free[name]) for name in SIZES})


@eqx.filter_jit
@eqx.filter_value_and_grad
def error(free: dict[str, Any], example: Example) -> Any:
    """The mean over horizons of the relative errors in the absolute and the Euclidean norm."""
    calendar, years = example.calendar, len(example.calendar.year)
    net, level, _ = central_rates(*example[:2], calendar.grid, years, settings_of(free))
    schedule = example.model.fertility.values * jnp.exp(level - example.level)[:, None]
    model = replace(
        example.model,
        fertility=calendar.by_age(schedule[:, None, :]),
        migration_rate=calendar.by_cohort(net.rate),
        migration=calendar.by_cohort(net.inflow),
    )
    solution = integrate(model, example.people, calendar.year[0], calendar.grid, max(HORIZONS))
    people = solution.population[np.array(HORIZONS)].reshape(len(HORIZONS), -1)
    missed = jnp.einsum("hgc,hc->hg", example.shares, people) - example.outcomes
    seen = example.outcomes.any(axis=1)
    absolute = jnp.abs(missed).sum(axis=1) / (example.outcomes.sum(axis=1) + 1e-9)
    squares = (missed**2).sum(axis=1) / ((example.outcomes**2).sum(axis=1) + 1e-9)
    return ((absolute + jnp.sqrt(squares + 1e-18)) * seen).sum() / seen.sum()


def learn(panels: list[str], examples: list[Example]) -> dict[str, float]:
    first = {name: jnp.array(np.log(share / (1 - share))) for name, share in SHARES.items()}
    first |= {name: jnp.array(np.log(size)) for name, size in SIZES.items()}
    # Each panel counts by its error relative to that of the first guesses.
    totals: Counter = Counter()
    for panel, example in zip(panels, examples, strict=True):
        totals[panel] += float(error(first, example)[0])
    weights = np.array([(NATIONS_WEIGHT if p == "nations" else 1) / totals[p] for p in panels])
    weights /= NATIONS_WEIGHT + len(totals) - 1

    optimizer = optax.adam(optax.linear_schedule(0.2, 0.01, STEPS), b1=0.7)
    free, state = first, optimizer.init(first)
    for step in range(STEPS):
        values, gradients = zip(*jax.device_get([error(free, x) for x in examples]), strict=True)
        gradient = {
            name: weights @ [one[name] for one in gradients] + 2 * PENALTY * (free[name] - guess)
            for name, guess in first.items()
        }
        change, state = optimizer.update(gradient, state)
        free = optax.apply_updates(free, change)
        print(f"step {step}: error {weights @ values:.4f} of the first guesses'", flush=True)
    return {name: float(getattr(settings_of(free), name)) for name in first}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--fits", type=Path, metavar="DIR")
    options = parser.parse_args()
    cases = [case for case in (*places(options.data), *nations(options.data)) if case.tunes]
    examples = [Example.of(case, options.fits) for case in cases]
    for name, value in learn([case.panel for case in cases], examples).items():
        print(f"{name}: float = {float(f'{value:.3g}')}")


if __name__ == "__main__":
    main()
