"""Why one forecast differs from an earlier one.

Each is rewritten as a cohort-component projection, which gives back its own path exactly. The new
base, fertility, death rates and net migrants then take the place of the old ones in every order,
and each cause has the mean of its effects (Das Gupta, 1993; Shapley's value).
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxpop._numerics import ROUNDING, SLIGHT
from jaxpop.demography.cohorts import older
from jaxpop.errors import InputError
from jaxpop.solvers.solution import Solution

CAUSES = ("base", "fertility", "mortality", "migration")


class _Projection(NamedTuple):
    """Cohorts have the cell in which they end the year.

    Attributes:
        fertility: each sex's newborns per person in the first row, by the mother's cohort; and in
            a last place those who have no mother there, as under a given series of births.
        mortality: deaths over the cohort at the start, with half of its migrants.
    """

    base: Float[np.ndarray, "sex cell"]
    fertility: Float[np.ndarray, "year sex cell+1"]
    mortality: Float[np.ndarray, "year sex cell"]
    migration: Float[np.ndarray, "year sex cell"]

    @classmethod
    def of(cls, solution: Solution, first: int, years: int, cells: int) -> "_Projection":
        starts = np.searchsorted(solution.age, np.arange(cells) - ROUNDING)
        people, deaths, mothers = (
            np.add.reduceat(np.asarray(x)[first:], starts, axis=-1)
            for x in (solution.population, solution.deaths, solution.births_by_mother)
        )
        people, deaths, mothers = people[: years + 1], deaths[:years], mothers[:years]
        births, before = np.asarray(solution.births)[first : first + years], older(people[:-1])
        women = before[:, 0]
        shares = births / (mothers.sum(axis=1, keepdims=True) + SLIGHT)
        rates = shares[..., None] * (_by_cohort(mothers) * women / (women**2 + SLIGHT))[:, None]
        others = births - np.einsum("tsa,ta->ts", rates, women)
        before[..., 0], deaths = births, _by_cohort(deaths)
        migrants = people[1:] - before + deaths
        at_risk = before + migrants / 2
        hazard = deaths * at_risk / (at_risk**2 + SLIGHT)
        # Solved for anew, so that the guard against empty cohorts loses nobody.
        hazard = np.clip(hazard, 0, 1.5)
        migrants = (people[1:] - before * (1 - hazard)) / (1 - hazard / 2)
        return cls(people[0], np.concatenate([rates, others[..., None]], axis=-1), hazard, migrants)

    def totals(self) -> Float[np.ndarray, "year+1 *mix"]:
        people, found = self.base, [self.base.sum(axis=(-2, -1))]
        for fertility, hazard, migrants in zip(
            *(np.moveaxis(x, -3, 0) for x in self[1:]), strict=True
        ):
            people = older(people)
            people[..., 0] = (fertility[..., :-1] * people[..., :1, :]).sum(axis=-1) + fertility[
                ..., -1
            ]
            people = people + migrants - hazard * (people + migrants / 2)
            found.append(people.sum(axis=(-2, -1)))
        return np.array(found)


def _by_cohort(events: np.ndarray) -> np.ndarray:
    """Half of the events at an age are of the cohort that ends the year a cell higher."""
    return (events + older(events)) / 2


def revision(new: Solution, old: Solution) -> pd.DataFrame:
    now, then = np.asarray(new.time), np.asarray(old.time)
    later = round(now[0] - then[0])
    if abs(now[0] - then[0] - later) > SLIGHT or not 0 <= later < len(then):
        raise InputError(
            f"The old forecast runs from {then[0]:g} to {then[-1]:g}, and the new one starts in "
            f"{now[0]:g}. That must be one of the old one's dates."
        )
    if new.sexes != old.sexes:
        raise InputError(f"The old forecast is of {old.sexes}, and the new one of {new.sexes}.")
    years = min(len(now), len(then) - later) - 1
    cells = math.floor(min(new.age[-1], old.age[-1]) + ROUNDING) + 1
    pair = _Projection.of(old, later, years, cells), _Projection.of(new, 0, years, cells)
    mixes = np.array(list(product((0, 1), repeat=len(CAUSES))))
    each = (np.stack(parts)[mixes[:, at]] for at, parts in enumerate(zip(*pair, strict=True)))
    others, most = mixes.sum(axis=1, keepdims=True) - mixes, len(CAUSES) - 1
    weights = (
        (2 * mixes - 1)
        / len(CAUSES)
        / np.array([math.comb(most, n) for n in range(most + 1)])[others]
    )
    values = _Projection(*each).totals() @ weights
    keys = {
        "year": np.repeat(np.round(now[: years + 1], 9), len(CAUSES)),
        "cause": CAUSES * (years + 1),
    }
    return pd.DataFrame(keys | {"value": values.ravel()})
