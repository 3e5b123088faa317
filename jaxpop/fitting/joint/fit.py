"""`fit_jointly`: all places as one model."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop._runtime.threads import one_blas_thread
from jaxpop.data.dataset import ESTIMATES, SOURCES, Data
from jaxpop.data.reading import read
from jaxpop.data.source import Source, Sources, Table
from jaxpop.errors import ConvergenceWarning, FitWarning, InputError
from jaxpop.fitting.components import yearly_events
from jaxpop.fitting.default.model import default_model
from jaxpop.fitting.fit import fit
from jaxpop.fitting.joint.events import Apart, on_one_basis
from jaxpop.fitting.joint.flows import checked_tables, summed_flows
from jaxpop.fitting.joint.history import Changes, yearly_dates
from jaxpop.fitting.joint.likelihood import Likelihood
from jaxpop.fitting.joint.moves import checked_moves, fit_moves
from jaxpop.fitting.joint.panel import Panel
from jaxpop.fitting.joint.pooling import pool
from jaxpop.fitting.joint.result import JointFit
from jaxpop.fitting.joint.saving import Evidence
from jaxpop.fitting.places import Places
from jaxpop.fitting.result import Fit, optimum
from jaxpop.observation.operators import time_weights
from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import membership
from jaxpop.processes.history import RECENT_YEARS
from jaxpop.rates.model import Model
from jaxpop.rates.places import PlacesModel
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.solve import integrate

_CHILDREN, _MANY = 15, 1000


@one_blas_thread
def fit_jointly(
    places: Places,
    model: Model | Callable[[Data], Model] = default_model,
    *,
    whole: Mapping[str, Sources] | None = None,
    moves: Table | Source | None = None,
    progress: Callable[[int], None] | None = None,
    max_steps: int = 200,
    states: bool = False,
    **options: Any,
) -> JointFit:
    """Fit a model to the sum of the places, and each place's deviations from it.

    A village borrows its rates from the others, and a city keeps its own. A place with bad input
    is left out, with a `FitWarning`.

    Args:
        places: the data of each place by name, as from `read_places`. Deaths and births may be
            there for all, some or none.
        model: for the sum, or a function from its data to its model. It needs mortality and births.
        whole: tables for all places together, by the names of the arguments of `read`.
        moves: a table `place,to,year,sex,age,age_end,value`. Sex and the ages may be left out.
        progress: called before each step with the number done.
        max_steps: the most steps for the sum, and again for the places.
        states: `places` are states, such as nationalities. Tables then have a `state` column, and
            a state's net migration includes its net transitions, but for those in `moves`.
        options: as in `fit`, such as `census`.
    """
    if not isinstance(places, Mapping):
        raise InputError(f"places maps names to data; got {type(places).__name__}.")
    notes: list[str] = []
    panel = Panel.of(places, notes)
    if states:
        _require_all_ages(panel)
    panel, own = checked_tables(panel, places, notes)
    counted_moves = None if moves is None else checked_moves(moves, panel, notes)
    tell = progress or (lambda done: None)
    data = whole_data(panel, own, whole or {}, notes)
    data = replace(data, place=f"{len(panel.names):,} states") if states else data
    panel, data, apart = on_one_basis(panel, places, data, not options.get("census"), notes)
    model = model(data) if callable(model) else model
    if not isinstance(model, Model):
        raise InputError(f"model is a Model, or a function that returns one; got {model!r}.")
    has_births = model.fertility is not None or model.births is not None
    is_human = model.mortality is not None and model.growth is None and model.ageing_speed == 1
    if not (has_births and is_human and options.get("step") in (None, 1)):
        raise InputError(
            "A joint fit needs a model by age with deaths and births, in yearly steps."
        )
    result = fit(model, data, progress=tell, max_steps=max_steps, **options)
    if result.status == "not_finite":
        raise InputError(f"The sum of the places cannot be fitted. {result.notes[0]}")
    places_of = result, panel, own, counted_moves, apart, max_steps
    joint = replace(_with_places(*places_of, lambda n: tell(result.steps + n)), notes=tuple(notes))
    joint = replace(joint, _evidence=joint._evidence._replace(axis="state" if states else "place"))
    if result.converged and not joint.converged:
        message = f"The fit of the places did not converge ({joint.status})."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    for message in joint.warnings[: len(joint.warnings) - len(result.warnings)]:
        warnings.warn(message, FitWarning, stacklevel=3)
    return joint


def _require_all_ages(panel: Panel) -> None:
    """A level of schooling has nobody under some age, and so no rate that could be borrowed."""
    young = panel.groups.age < _CHILDREN
    for name, counts in zip(panel.names, np.nansum(panel.counts, axis=1), strict=True):
        if counts.sum() > _MANY and not (counts[young].any() and counts[~young].any()):
            raise InputError(
                f'"{name}" has nobody {"over" if counts[young].any() else "under"} {_CHILDREN}, so '
                "it needs transitions that say who enters it, and when. Give jaxpop.fit a Model "
                "with transitions= and newborns=, as in docs/states.md."
            )


def whole_data(
    panel: Panel,
    places: Mapping[str, Mapping[str, Rows]],
    whole: Mapping[str, Sources],
    notes: list[str],
) -> Data:
    for kind in whole.keys() - {*SOURCES[1:], *ESTIMATES}:
        raise InputError(f"whole holds {', '.join((*SOURCES[1:], *ESTIMATES))}; got {kind!r}.")
    population = panel.table(panel.filled().sum(axis=0))
    flows: dict[str, Any] = summed_flows(places, notes)
    data = Data(population, **flows)
    if whole:
        tables: Any = whole
        given = read(Source(population, units="persons"), **tables)
        said = tuple(note for note in given.notes if not note.startswith("population DataFrame"))
        data = replace(data, **{kind: getattr(given, kind) for kind in whole}, notes=said)
        if panel.left_out:
            notes.append("The tables for the whole still count the places that were left out.")
    return replace(data, place=f"{len(panel.names):,} places")


def _with_places(
    whole: Fit,
    panel: Panel,
    tables: Mapping[str, Mapping[str, Rows]],
    counted_moves: pd.DataFrame | None,
    apart: Apart,
    max_steps: int,
    progress: Callable[[int], None],
) -> JointFit:
    inside, years = optimum(whole), yearly_dates(panel)
    grid, events = inside.setup.grid, yearly_events(tables, years[:-1])
    changes, moves = Changes.of(panel, inside, events), None
    estimates = pool(
        Likelihood.of(panel, changes, events, inside, apart.events), max_steps, progress
    )
    if counted_moves is not None:
        recent = years[:-1][-RECENT_YEARS:], changes.movers()[-RECENT_YEARS:]
        moves = fit_moves(counted_moves, panel.names, *recent, grid)
    evidence = Evidence(panel, events, *estimates, moves, panel.counts, apart)
    joint = JointFit(whole=whole, notes=(), _evidence=evidence, _known_changes=changes)
    start = joint.model, joint.start.counts, np.asarray(years[0])
    people = jit_with_options(_population, RUN_ONCE)(*start, grid, len(events))
    at_counts = time_weights(np.c_[panel.dates, panel.dates], grid, years[0], len(events))
    people = np.tensordot(at_counts, people, 1).reshape(len(at_counts), len(panel.names), -1)
    fitted = people.swapaxes(0, 1) @ membership(panel.groups, grid).T
    return replace(joint, _evidence=evidence._replace(fitted=fitted))


def _population(model: PlacesModel, people: Array, time: Array, grid: Grid, years: int) -> Array:
    return integrate(model, people, time, grid, years).population
