"""Past forecasts as arrays, for training: what a fit knew at its origin, and what came of it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from origins import GRID, Origin, of_registers, of_towns, of_world
from world import Choice

import jaxpop as jp
from jaxpop.processes.central import Past
from jaxpop.processes.history import RECENT_YEARS
from jaxpop.processes.mortality import parted
from jaxpop.processes.random.step_sizes import Volatility

# In steps of five years: the horizon of nations, and that of the long run.
HORIZONS, LONG_RUN = 4, 10


class Example(NamedTuple):
    """One origin. Its fields are those of `Origin` and `Fitted`.

    Attributes:
        pace: that of mortality, where yearly counts confound it with migration; else NaN.
        outcomes: people by sex and group at every fifth year. Zeros are unknown.
        lifespans: each sex's life expectancy then, unless the fit could not know its own.
    """

    past: Past
    volatility: Volatility
    people: Any
    last: Any
    slope: Any
    pace: Any
    schedule: Any
    group: Any
    outcomes: Any
    lifespans: Any

    @classmethod
    def of(cls, origin: Origin, settings: jp.ForecastSettings) -> "Example":
        history, is_confounded, people, last, slope, schedule = origin.fitted
        history, pace = parted(history, settings) if is_confounded else (history, None)
        past = Past.of(history)
        # All have one shape. A year that is made up has no weight.
        (level, noise), short = past.fertility[:2], (RECENT_YEARS - len(past.fertility.level), 0)
        fertility = np.pad(level, short, "edge"), np.pad(noise, short, constant_values=1.0)
        past = past._replace(
            fertility=past.fertility._replace(level=fertility[0], noise=fertility[1])
        )
        outcomes = origin.people @ (origin.group[:, None] == np.arange(GRID.cells))
        rates = last, slope, np.nan if pace is None else pace, schedule
        later = origin.group, outcomes, origin.lifespans * (not is_confounded)
        return jax.tree.map(
            np.asarray, cls(past, Volatility.of(history, True), people, *rates, *later)
        )

    def up_to(self, horizons: int) -> "Example":
        return self._replace(outcomes=self.outcomes[:horizons], lifespans=self.lifespans[:horizons])


def of_places(origins: Iterable[Origin], settings: jp.ForecastSettings) -> dict[str, list[Example]]:
    panels: dict[str, list[Example]] = {}
    for one in (one for one in origins if one.people.any()):
        name = "two counts" if one.fitted.history.counted == 1 else one.name
        panels.setdefault(name, []).append(Example.of(one, settings))
    return panels


def of_nations(choice: Choice, settings: jp.ForecastSettings) -> dict[str, list[Example]]:
    world = [Example.of(one, settings) for one in of_world(choice, LONG_RUN)]
    known = [np.count_nonzero(one.outcomes.any(axis=(1, 2))) for one in world]
    return {
        "world": [one.up_to(HORIZONS) for one in world],
        "long run": [one for one, own in zip(world, known, strict=True) if own >= max(known) - 2],
        "registers": [Example.of(one, settings) for one in of_registers(choice, HORIZONS)],
    }


def examples(choice: Choice, settings: jp.ForecastSettings) -> dict[str, list[Example]]:
    """By panel."""
    return of_nations(choice, settings) | of_places(of_towns(choice), settings)
