"""From a model with states, and counts by state, to the setup of a fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxpop._numerics import ROUNDING
from jaxpop.data.dataset import SOURCES, Data
from jaxpop.data.parsing.words.vocabulary import is_total
from jaxpop.errors import InputError
from jaxpop.fitting.base_population import BasePopulation
from jaxpop.fitting.setup import Setup, prepare
from jaxpop.fitting.states.counts import Counts
from jaxpop.observation.rows import Rows, comparable, span_of
from jaxpop.observation.ungrouping import membership, ungrouped_like
from jaxpop.rates.law import as_floats
from jaxpop.rates.model import Model
from jaxpop.solvers.population import Population
from jaxpop.solvers.states import require_states, states_named

ByStates: TypeAlias = Mapping[Any, Data | InputError]
"""Counts under the name of a state, a tuple of such names, or "total"."""


def has_states(model: Model, data: Any, start: Any) -> bool:
    return bool(isinstance(data, Mapping) or states_named(model) or getattr(start, "states", ()))


def prepare_states(
    model: Model, data: Data | ByStates, start: Any, **options: Any
) -> tuple[Data, Setup, list[str]]:
    """The counts of all states together, the setup, and notes. `options` are those of `prepare`."""
    data = data if isinstance(data, Mapping) else {"total": data}
    given = start if isinstance(start, Population) else None
    states = _states(model, data, given)
    keyed = {_members(key, states): _usable(key, one) for key, one in data.items()}
    if options["census"] or len(keyed) < len(data):
        why = "census is for one population or a joint fit" if options["census"] else None
        raise InputError(f"A model with states: {why or 'the same states are counted twice'}.")
    counted = _by_source({key: _rows_of(one) for key, one in keyed.items()})
    totals = {name: x.once()[0].implied(np.ones(len(states))) for name, x in counted.items()}
    first, counts = (None, None) if given else _first_count(counted["population"], states)
    if not totals["population"].size:
        raise InputError(f"The counts never add up to all of {', '.join(states)}. Give a total.")
    frames: dict[str, Any] = {name: _frame(name, x) for name, x in totals.items() if x.size}
    whole = Data(**frames)
    time, end = given.time if given else first.year[0], totals["population"].year.max()  # pyright: ignore[reportOptionalMemberAccess]
    if given is None and time < end:
        whole = whole.between(time, end)
    elif given is None:
        span_of(Data(_frame("population", first)))  # pyright: ignore[reportArgumentType]
    summed = given and Population(given.counts.sum(axis=0), time, given.width, given.sexes)
    setup, notes = prepare(model, whole, start=summed or start, has_states=True, **options)

    if given is None:
        guide, shares = np.asarray(setup.parameters.start.counts), membership(first, setup.grid)  # pyright: ignore[reportArgumentType]
        people = ungrouped_like(guide + ROUNDING, counts, shares)  # pyright: ignore[reportArgumentType]
    else:
        people = given.regrid(setup.grid.width).counts
    cells = tuple(range(people.size * (start == "estimate")))
    beginning = BasePopulation(as_floats(people), np.zeros(len(cells)), cells, smooth=False)
    tables, doubts = {}, []
    for key, one in keyed.items():
        tables[key], said = comparable(one, model, setup.grid.sexes, time, end)
        notes += [note for note in said if note not in notes and "population" not in note]
    used = {}
    for source, own in _by_source(tables).items():
        used[source], differ = own.once()
        doubts += [
            f"In {year:g}, a sum of the {source.replace('_', ' ')} is not that of its states, so "
            "the states' own counts are used."
            for year in np.unique(differ.year)[:1]
        ]
    setup = setup._replace(
        parameters=replace(setup.parameters, start=beginning),
        tables={source: own.rows for source, own in used.items()},
        members={source: own.members for source, own in used.items()},
        states=states,
        warnings=tuple(doubts),
    )
    return whole, setup, notes


def _states(model: Model, data: ByStates, start: Population | None) -> tuple[str, ...]:
    named = [x for key in data for x in (key if isinstance(key, tuple) else [key])]
    named = tuple(
        dict.fromkeys([*states_named(model), *(x for x in named if not is_total(str(x)))])
    )
    if start is not None and not start.states:
        raise InputError("The start of a model with states needs them too. Give it states=.")
    if len(states := named if start is None else start.states) < 2:
        raise InputError(f"A model with states needs two or more; got {len(states)}.")
    require_states(model, states)
    return states


def _members(key: Any, states: tuple[str, ...]) -> tuple[bool, ...]:
    names = key if isinstance(key, tuple) else [key]
    if key not in states and not isinstance(key, tuple) and is_total(str(key)):
        names = states
    for name in (name for name in names if name not in states):
        raise InputError(f'"{name}" is counted, but the states are {", ".join(states)}.')
    return tuple(state in names for state in states)


def _usable(key: Any, data: Any) -> Data:
    if not isinstance(data, Data):
        why = data if isinstance(data, InputError) else f"give data; got {type(data).__name__}."
        raise InputError(f"{key}: {why}")
    if data.estimates() or data.events is not None or data.special is not None:
        raise InputError(f"{key}: a model with states takes counts, and no estimates or events.")
    return data


def _rows_of(data: Data) -> dict[str, Rows]:
    return {source: Rows.of(table) for source, table in data.tables().items()}


def _by_source(tables: Mapping[tuple[bool, ...], Mapping[str, Rows]]) -> dict[str, Counts]:
    each = {x: {key: own[x] for key, own in tables.items() if x in own} for x in SOURCES}
    return {source: Counts.of(own) for source, own in each.items() if own}


def _first_count(people: Counts, states: tuple[str, ...]) -> tuple[Rows, np.ndarray]:
    """The groups of the first date at which every state is known, and the counts by state."""
    for date in np.unique(people.rows.year):
        then = people.where(people.rows.year == date).once()[0]
        total, *each = map(then.implied, (np.ones(len(states)), *np.eye(len(states))))
        if total.size and all(rows.size == total.size for rows in each):
            for state, rows in zip(states, each, strict=True):
                if rows.value.min() < -ROUNDING * total.value.sum():
                    raise InputError(f'In {date:g}, the sums leave "{state}" fewer than nobody.')
            return total, np.maximum([rows.value for rows in each], 0)
    raise InputError(
        f"At no date are all of {', '.join(states)} counted in the same age groups. Give such a "
        "count, or start=Population(..., states=...)."
    )


def _frame(source: str, rows: Rows) -> pd.DataFrame:
    columns = ["year", "sex", "age", "age_end", "value", *["year_end"] * (source != "population")]
    return pd.DataFrame({name: getattr(rows, name) for name in columns})
