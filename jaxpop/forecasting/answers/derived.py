"""Derived indicators: people times a rate per person, added up over ages and sexes."""

import math
import re
from itertools import pairwise
from typing import Any, Unpack

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import ROUNDING
from jaxpop.data.source import Options, Source
from jaxpop.errors import InputError
from jaxpop.observation.rows import SAME_DATE, Rows
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution

_BAND = re.compile(r"\s*(?:(female|male)[ :]+)?(\d+)\s*(?:(\+)|[-–]\s*(\d+))?\s*")
# So few people are older that one rate can stand for them all.
_NEGLIGIBLE_FROM = 100
_MOST_GROUPS_SHOWN = 8


class Derived:
    """The sum of `rate × people` over ages and sexes: pupils, workers, households or a cost.

    Give it to `Forecast.derive` for intervals. Called on a `Population` or a `Solution`, it gives
    the value at each date and place, and is differentiable: an output for `seek` and `sensitivity`.

    Ages and sexes that the table does not cover count as zero, and its groups need not match the
    population's. A year's rates hold until the next year given; the first also hold before.

    Args:
        rates: a path, DataFrame or `Source` of rates per person by age, and perhaps by sex and
            year; or a band of whole ages, both included, as `"6-15"`, `"80+"` or `"female 15-49"`.
        options: for a table, those of `read`.

    Attributes:
        notes: how the table was read.
    """

    def __init__(self, rates: Any, **options: Unpack[Options]) -> None:
        if isinstance(rates, Source):
            rates, options = rates.table, options | rates.options
        self._is_band = is_band(rates)
        if self._is_band:
            if options:
                raise InputError(f"A band of ages takes no options; got {', '.join(options)}.")
            self._name, self.notes = f'The band "{rates}"', ()
            self._rows = _band(rates)
            return
        from jaxpop.forecasting.answers.rate_tables import read_rates

        source = Source(rates, **options)
        table, notes = read_rates(source)
        self._name, self._rows = source.name, Rows.of(table)
        self.notes = (*notes, *(f"{source.name}: {note}" for note in _remarks(self._rows)))

    def __call__(self, people: Population | Solution) -> Float[Array, "*time_and_place"]:
        if not isinstance(people, Population | Solution):
            got = type(people).__name__
            raise InputError(f"A derived indicator is of a Population or a Solution; got {got}.")
        counts = people.counts if isinstance(people, Population) else people.population
        years, rates = in_cells(self, people)
        at = jnp.maximum(jnp.searchsorted(years, people.time + SAME_DATE, side="right") - 1, 0)
        rates = jnp.asarray(rates)[at]
        return (counts * (jnp.expand_dims(rates, -3) if people.places else rates)).sum((-2, -1))

    def __repr__(self) -> str:
        return f"<Derived: {describe(self)}>"


def is_band(rates: Any) -> bool:
    return isinstance(rates, str) and _BAND.fullmatch(rates) is not None


def rows_of(derived: Derived) -> Rows:
    return derived._rows


def describe(derived: Derived) -> str:
    """What is counted, in a few words."""
    rows = derived._rows
    sexes = set(rows.sex)
    whom = f"{rows.sex[0]}s" if sexes in ({"female"}, {"male"}) else "people"
    counted = f"{whom} aged {_label(rows.age.min(), rows.age_end.max())}"
    return counted if derived._is_band else f"{counted}, times the rates of {derived._name}"


def by_date(derived: Derived, solution: Solution) -> Float[np.ndarray, "time sex age"]:
    """The rate in each cell of `solution`."""
    years, rates = in_cells(derived, solution)
    return rates[in_force(years, np.asarray(solution.time))]


def in_force(years: np.ndarray, dates: Any) -> Any:
    return np.maximum(np.searchsorted(years, dates + SAME_DATE, side="right") - 1, 0)


def in_cells(derived: Derived, people: Population | Solution) -> tuple[np.ndarray, np.ndarray]:
    """Mean rates by year, sex and cell. The open cell `A+` has those of its first year."""
    rows, open_age = derived._rows, float(people.age[-1])
    edges = np.concatenate([rows.age, rows.age_end])
    inside = edges[np.isfinite(edges) & (edges > open_age + ROUNDING)]
    tolerated = not derived._is_band and rows.age.min() < _NEGLIGIBLE_FROM <= open_age
    if len(inside) and not tolerated:
        raise InputError(
            f"{derived._name}: age {inside.min():g} lies inside the population's open group "
            f"{open_age:g}+. End the ages at {open_age:g}, or leave the last group open."
        )
    return in_groups(derived, people.sexes, np.append(people.age, open_age + 1))


def in_groups(
    derived: Derived, sexes: tuple[str, ...], edges: np.ndarray
) -> tuple[Float[np.ndarray, " year"], Float[np.ndarray, "year sex group"]]:
    return rates_in_groups(derived._rows, derived._name, sexes, edges)


def rates_in_groups(
    rows: Rows, name: str, sexes: tuple[str, ...], edges: np.ndarray
) -> tuple[Float[np.ndarray, " year"], Float[np.ndarray, "year sex group"]]:
    """The years of a table, and its mean rates between the finite `edges`."""
    overlap = np.minimum(rows.age_end[:, None], edges[1:]) - np.maximum(
        rows.age[:, None], edges[:-1]
    )
    shares = np.round(np.maximum(overlap, 0) / np.diff(edges), 9)
    years, year = np.unique(rows.year, return_inverse=True)
    rates = {}
    for sex in ("female", "male"):
        rates[sex] = np.zeros((len(years), len(edges) - 1))
        own = np.isin(rows.sex, (sex, "total"))
        np.add.at(rates[sex], year[own], shares[own] * rows.value[own, None])
    if not set(sexes) <= set(rates) and not np.array_equal(rates["female"], rates["male"]):
        raise InputError(
            f"{name}: the rates are by sex, but the population is not. Give rates for "
            "both sexes together."
        )
    return years, np.stack([rates.get(sex, rates["female"]) for sex in sexes], axis=1)


def _band(text: str) -> Rows:
    sex, first, is_open, last = _BAND.fullmatch(text).groups()  # pyright: ignore[reportOptionalMemberAccess]
    age, end = float(first), math.inf if is_open else float(last or first) + 1
    if end <= age:
        raise InputError(f'A band runs from the younger age to the older, as 6-15; got "{text}".')
    return Rows(*(np.array([value]) for value in (0.0, 0.0, sex or "total", age, end, 1.0)))


def _label(age: float, end: float) -> str:
    if math.isinf(end):
        return f"{age:g}+"
    if age % 1 or end % 1:
        return f"{age:g} to under {end:g}"
    return f"{age:g}" if end == age + 1 else f"{age:g}–{end - 1:g}"


def _remarks(rows: Rows) -> list[str]:
    """What the user should check: the ages, the size of the rates, and gaps in time."""
    groups = sorted(set(zip(rows.age, rows.age_end, strict=True)))
    widths = np.array([end - age for age, end in groups])
    # Of a long list, the ends and each group that is not as wide as the one before it.
    telling = np.append(True, widths[1:] != widths[:-1]) | (len(groups) <= _MOST_GROUPS_SHOWN)
    telling[-1] = True
    labels = [
        _label(*group) if shown else "…" for group, shown in zip(groups, telling, strict=True)
    ]
    listed = ", ".join(now for before, now in pairwise(["", *labels]) if now != before)
    notes = [
        f"Rates from {rows.value.min():g} to {rows.value.max():g} per person, at ages {listed}. "
        "Other ages count as zero."
    ]
    if len(sexes := set(rows.sex)) == 1 and sexes != {"total"}:
        notes.append(f"Only {rows.sex[0]}s have rates, so only they count.")
    years, sizes = np.unique(rows.year, return_counts=True)
    if (np.diff(years) > 1 + SAME_DATE).any():
        notes.append("Each year's rates hold until the next year given.")
    if sizes.min() < sizes.max():
        notes.append(
            f"Warning: {years[sizes.argmin()]:g} has fewer rates than {years[sizes.argmax()]:g}. "
            "A missing rate counts as zero."
        )
    return notes
