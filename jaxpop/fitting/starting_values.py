"""Starting values: rough rates from the data, and the parameters that they suggest."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import cached_property, partial
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxpop._numerics import ROUNDING, TINY
from jaxpop.observation.operators import sex_weights
from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import is_human, ungrouped
from jaxpop.priors import TimeSeries
from jaxpop.rates.births import CrudeRate
from jaxpop.rates.law import BySex, EmpiricalRates, Law, as_floats, map_laws
from jaxpop.rates.model import COUNTED, RATES, Model
from jaxpop.rates.mortality.classic import typical_hazard
from jaxpop.solvers.grid import Grid

# Where a law of transition starts from, per person per year.
_TRANSITION = 0.01


def with_starting_values(model: Model, tables: Mapping[str, Rows], grid: Grid) -> Model:
    """`model` with each unset parameter given a value that suits the data."""
    rough, laws = _MeanEvents(tables, grid), {}
    for name in (*RATES, "births"):
        law = getattr(model, name)
        if not _has_unset(law) or (name == "births" and not isinstance(law, CrudeRate)):
            continue
        if len(grid.sexes) == 2:
            law = started_by_sex(law, partial(rough.crude, name))
        rows = [0] if name == "fertility" else list(range(len(grid.sexes)))
        laws[name] = started(law, rough.crude(name, rows)) if _has_unset(law) else law
    for name in (name for name in ("transitions", "newborns") if _has_unset(getattr(model, name))):
        slow = EmpiricalRates(rough.age, np.full(grid.cells, _TRANSITION), np.ones(grid.cells))
        laws[name] = started(getattr(model, name), slow)
    return _with_fields(model, laws)


def started_by_sex(law: Any, crude: Callable[[list[int]], EmpiricalRates]) -> Any:
    """Each half of every pair in `law` starts from the counts of its own sex."""
    if type(law) is BySex:
        return BySex(started(law.female, crude([0])), started(law.male, crude([1])))
    return map_laws(lambda inner: started_by_sex(inner, crude), law)


def started(tree: Any, crude: EmpiricalRates) -> Any:
    """`tree` with the unset parameters of every law in it guessed from `crude`."""

    def fill(law: Any) -> Any:
        if not isinstance(law, Law) or not _has_unset(law):
            return law
        guesses, values = law.guess(crude), {}
        for field in fields(law):
            value = getattr(law, field.name)
            if not _has_unset(value):
                continue
            if field.name in guesses:
                values[field.name] = _guessed(value, guesses[field.name])
            else:
                values[field.name] = started(value, crude)
        return _with_fields(law, values)

    return jax.tree.map(fill, tree, is_leaf=lambda node: isinstance(node, Law))


def _guessed(value: Any, guess: Any) -> Any:
    """`value` with `guess` wherever it is unset. A guess for a series is one for its values."""
    if isinstance(value, TimeSeries):
        return _with_fields(value, {"values": _guessed(value.values, guess)})
    return as_floats(np.where(np.isnan(value), guess, value))


def _with_fields(module: Any, values: dict[str, Any]) -> Any:
    if not values:
        return module
    return eqx.tree_at(
        lambda one: [getattr(one, name) for name in values], module, list(values.values())
    )


def _has_unset(tree: Any) -> bool:
    arrays = filter(eqx.is_inexact_array, jax.tree.leaves(tree))
    return any(np.isnan(np.asarray(array)).any() for array in arrays)


class _MeanEvents:
    """Events a year in each sex and cell, averaged over the data."""

    def __init__(self, tables: Mapping[str, Rows], grid: Grid) -> None:
        self.tables, self.grid, self.age = tables, grid, grid.ages()
        dates = np.unique(tables["population"].year)
        self.years = max(dates[-1] - dates[0], grid.step)
        self.dates = dates[np.unique(np.linspace(0, len(dates) - 1, 3).round().astype(int))]

    def crude(self, rate: str, rows: list[int]) -> EmpiricalRates:
        events = {
            "mortality": lambda: self.deaths,
            "fertility": lambda: self.births_by_mother,
            "births": lambda: self.people * self.births / self.people.sum(),
            "immigration": lambda: self._flow("immigration", np.abs(self.net_migration)),
            "emigration": lambda: self._flow("emigration", np.abs(self.net_migration)),
        }.get(rate, lambda: self.net_migration)()
        events, people = events[rows].sum(axis=0), self.people[rows].sum(axis=0)
        value = events / (self.grid.spans if rate in COUNTED else people)
        return EmpiricalRates(self.age, value, people * self.years)

    @cached_property
    def censuses(self) -> list[np.ndarray]:
        return [ungrouped(self.tables["population"].at(date), self.grid) for date in self.dates]

    @cached_property
    def people(self) -> np.ndarray:
        people = np.mean(self.censuses, axis=0)
        return people + ROUNDING * people.mean() + TINY

    @cached_property
    def deaths(self) -> np.ndarray:
        if is_human(self.grid):
            hazard = typical_hazard(self.age)
        else:
            hazard = np.full(self.grid.cells, 2 / self.age[-1])
        return self._flow("deaths", hazard * self.people)

    @cached_property
    def births(self) -> float:
        return float(self.people[:, 0].sum() / self.grid.width)

    @cached_property
    def births_by_mother(self) -> np.ndarray:
        shape = np.exp(-0.5 * ((self.age - 29) / 5.8) ** 2) if is_human(self.grid) else 1.0
        # Half of the newborns are not in a row of women, and half of a total are not women.
        births = self.births * (2.05 if self.grid.sexes in (("female",), ("total",)) else 1.0)
        return shape * self.people * births / (shape * self.people[0]).sum()

    @cached_property
    def net_migration(self) -> np.ndarray:
        """What cohorts gained between censuses, beyond what mortality explains."""
        at_risk = np.cumsum(self.deaths / self.people, axis=1) * self.grid.width
        gains = np.zeros_like(self.people)
        for index, gap in enumerate(np.diff(self.dates)):
            moved = int(np.clip(round(gap / self.grid.width), 1, max(self.grid.cells - 2, 1)))
            survival = np.exp(at_risk[:, : -moved - 1] - at_risk[:, moved:-1])
            before, after = self.censuses[index : index + 2]
            gain = after[:, moved:-1] - before[:, : -moved - 1] * survival
            gains[:, moved // 2 : moved // 2 + gain.shape[1]] += gain / self.years
        return self._flow("net_migration", gains)

    def _flow(self, source: str, guide: np.ndarray) -> np.ndarray:
        """`guide`, brought to the yearly counts of `source` in each group, if there are any."""
        if source not in self.tables:
            return guide
        rows = self.tables[source]
        pooled, count = rows._replace(
            year=0 * rows.year,
            year_end=0 * rows.year,
            value=rows.value / (rows.year_end - rows.year),
        ).summed()
        in_sex = sex_weights(pooled.sex, self.grid.sexes) > 0
        in_age = (self.age >= pooled.age[:, None]) & (self.age < pooled.age_end[:, None])
        inside = (in_sex[:, :, None] & in_age[:, None, :]).reshape(pooled.size, -1)
        weight = (np.abs(guide) + ROUNDING * self.people).ravel()
        factor = pooled.value / count / np.maximum(inside @ weight, TINY)
        # Where the groups of different years overlap, the last one counts.
        last = pooled.size - 1 - inside[::-1].argmax(axis=0)
        return np.where(inside.any(axis=0), factor[last] * weight, guide.ravel()).reshape(
            guide.shape
        )
