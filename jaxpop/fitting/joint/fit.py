"""`fit_jointly`: all places as one model."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop._runtime.threads import one_blas_thread
from jaxpop.data.dataset import ESTIMATES, SOURCES, Data
from jaxpop.data.reading import read
from jaxpop.data.source import Source, Sources, Table
from jaxpop.errors import FitWarning, InputError
from jaxpop.fitting.fit import fit
from jaxpop.fitting.joint.changes import Changes, Noise, mobile_ages, yearly_totals
from jaxpop.fitting.joint.flows import checked_tables, summed_flows
from jaxpop.fitting.joint.moves import checked_moves, fit_moves
from jaxpop.fitting.joint.panel import Panel
from jaxpop.fitting.joint.pooling import Pooled, pool
from jaxpop.fitting.joint.result import MOST_FERTILITY, Evidence, JointFit
from jaxpop.fitting.joint.single_ages import yearly_people
from jaxpop.fitting.places import Places
from jaxpop.fitting.result import Fit, optimum
from jaxpop.observation.rows import SAME_DATE, Rows
from jaxpop.observation.ungrouping import membership
from jaxpop.rates.model import Model
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.places import Deviations, Moves, WholeYear, mid_year, step_places

RECENT_YEARS = 10
"""The years from which a place's lasting deviations are learned."""
# A year's cohort changes beyond chance, per person at the mobile ages; and the same for births.
_YEARLY_SHOCK, _YEARLY_BIRTHS = 0.02, 0.05


@one_blas_thread
def fit_jointly(
    places: Places,
    *,
    whole: Mapping[str, Sources] | None = None,
    moves: Table | Source | None = None,
    progress: Callable[[int], None] | None = None,
) -> JointFit:
    """Fit the default model to the sum of the places, and each place's deviations from it.

    A village borrows its rates from the others, and a city keeps its own. A place with bad input
    is left out, with a `FitWarning`.

    Args:
        places: the data of each place by name, as from `read_places`. Deaths and births may be
            there for all, some or none.
        whole: tables for all places together, by the names of the arguments of `read`.
        moves: a table `place,to,year,sex,age,age_end,value`. Sex and the ages may be left out.
        progress: called before each step with the number done.
    """
    if not isinstance(places, Mapping):
        raise InputError(f"places maps names to data; got {type(places).__name__}.")
    notes: list[str] = []
    panel = Panel.of(places, notes)
    panel, own = checked_tables(panel, places, notes)
    counted_moves = None if moves is None else checked_moves(moves, panel, notes)
    tell = progress or (lambda done: None)
    result = fit(whole_data(panel, own, whole or {}, notes), progress=tell)
    if result.status == "not_finite":
        raise InputError(f"The sum of the places cannot be fitted. {result.notes[0]}")

    evidence, fitted = _deviations(
        panel, own, result, counted_moves, lambda n: tell(result.steps + n)
    )
    joint = JointFit(
        whole=result, notes=tuple(notes), _panel=panel, _evidence=evidence, _fitted=fitted
    )
    for message in joint.warnings[: len(joint.warnings) - len(result.warnings)]:
        warnings.warn(message, FitWarning, stacklevel=3)
    return joint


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


def _deviations(
    panel: Panel,
    places: Mapping[str, Mapping[str, Rows]],
    whole: Fit,
    counted_moves: Any,
    progress: Any,
) -> tuple[Evidence, np.ndarray]:
    """What a forecast needs, and the fitted counts."""
    inside, (first, last) = optimum(whole), panel.dates[[0, -1]]
    grid, is_count = inside.setup.grid, float(np.nanmax(panel.counts) > 1)
    years = last - np.arange(math.ceil(last - first - SAME_DATE), -1.0, -1)
    people, path = (
        yearly_people(panel, inside, years),
        np.array([inside.people_at(x) for x in years]),
    )
    rates = jax.device_get(jit_with_options(whole_years, RUN_ONCE)(whole.model, grid, years, path))

    def totals(kind: str, sexes: tuple[str, ...]) -> np.ndarray:
        return yearly_totals([own.get(kind) for own in places.values()], years[:-1], sexes)

    changes = Changes.of(people, rates, totals("births", ("total",))[..., 0], is_count)
    recent, hazard = changes.last(RECENT_YEARS), rates.hazard[-RECENT_YEARS:].mean(axis=0)
    counted = int((panel.dates > years[-RECENT_YEARS - 1 :][0] + SAME_DATE).sum())
    noise = Noise.of(recent, hazard, min(counted, len(recent.rate)), is_count)

    deaths = totals("deaths", grid.sexes)[-RECENT_YEARS:]
    due = np.einsum("tpsa,tsa->tps", people[1:] + people[:-1], rates.hazard / 2)[-RECENT_YEARS:]
    deaths, due = np.nansum(deaths, axis=0), (due * ~np.isnan(deaths)).sum(axis=0)
    pooled = pool(recent, noise, hazard, (deaths, due), progress)
    # The places' deaths add up to the whole's.
    weights = np.einsum("psa,sa->ps", people[-1], rates.hazard[-1])
    level = np.log((weights * np.exp(pooled.mortality)).sum(axis=0) / weights.sum(axis=0))
    pooled = pooled._replace(mortality=pooled.mortality - level)

    moves, moved = None, np.zeros_like(people[0])
    if counted_moves is not None:
        cohorts = np.asarray(jax.vmap(mid_year)(rates, jnp.asarray(people[:-1])))[-RECENT_YEARS:]
        moves = fit_moves(counted_moves, panel.names, years[-len(cohorts) - 1 : -1], cohorts, grid)
        departed, arrived = moves.flows(cohorts.mean(axis=0))  # pyright: ignore[reportArgumentType]
        moved = np.asarray(arrived - departed) / recent.people.mean(axis=0)
    evidence = Evidence(people[-1], recent, noise, pooled, moves, moved, np.array(is_count))

    own = _past(changes, noise, pooled, hazard, moved, is_count)
    solved = np.asarray(jit_with_options(_run, RUN_ONCE)(rates, own, moves, grid, people[0]))
    weights = np.maximum(1 - np.abs(panel.dates[:, None] - years), 0)
    fitted = np.tensordot(weights, solved.reshape(*solved.shape[:2], -1), 1)
    return evidence, fitted.swapaxes(0, 1) @ membership(panel.groups, grid).T


def whole_years(model: Model, grid: Grid, years: Any, people: Any) -> WholeYear:
    """The rates in each year of a path of the whole."""
    each = jax.vmap(lambda *year: WholeYear.of(model, grid, *year))
    return each(years[:-1], people[:-1], people[1:])


def _past(
    changes: Changes, noise: Noise, pooled: Pooled, hazard: Any, moved: Any, is_count: float
) -> Deviations:
    """Each year's deviations: the lasting ones, and what that year adds beyond chance."""
    lasting, mobile = pooled.net + pooled.detail, mobile_ages(hazard.shape[-1])
    rest = changes.rate - lasting + np.minimum(hazard, 1) * pooled.mortality[:, :, None]
    weights = changes.people * mobile / (changes.people * mobile**2).sum(axis=(2, 3), keepdims=True)
    level = (rest * weights).sum(axis=(2, 3), keepdims=True) * mobile
    shocks = _YEARLY_SHOCK**2 * (0.1 + mobile**2) + (0.3 * lasting) ** 2
    kept = shocks / (shocks + is_count * 0.1 * (0.1 + mobile) / changes.people)
    net = lasting + level + kept * (rest - level) - moved

    born = changes.born[:, None]
    usual = (changes.births * born).sum(axis=0) / (changes.due * born).sum(axis=0)
    kept = _YEARLY_BIRTHS**2 / (_YEARLY_BIRTHS**2 + is_count / (changes.due * born + 1e-12))
    fertility = np.clip(usual + kept * (changes.births / changes.due - usual), 1e-9, MOST_FERTILITY)
    mortality = np.broadcast_to(np.exp(pooled.mortality), (len(net), *pooled.mortality.shape))
    return Deviations(mortality, fertility, net, np.zeros(len(net)), None, np.zeros(len(net)))  # pyright: ignore[reportArgumentType]


def _run(rates: WholeYear, own: Deviations, moves: Moves | None, grid: Grid, start: Array) -> Array:
    """From the first counts, never restarted."""

    def one_year(people: Array, year: tuple[WholeYear, Deviations]) -> tuple[Array, Array]:
        people, _ = step_places(*year, moves, grid, people)
        return people, people

    return jnp.concatenate([start[None], jax.lax.scan(one_year, start, (rates, own))[1]])
