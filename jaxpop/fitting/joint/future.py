"""From the record of the places' past to what their future reads of it."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxpop._numerics import TINY
from jaxpop.events.detection import lingering
from jaxpop.events.interpolation import mending
from jaxpop.events.record import Event
from jaxpop.fitting.joint.events import exceptional, shows_ages
from jaxpop.fitting.joint.history import MOST_FERTILITY, Changes, yearly_dates
from jaxpop.fitting.joint.saving import Evidence
from jaxpop.processes.central import Past
from jaxpop.processes.history import RECENT_YEARS, History, Series, cohort_ages, standing_for
from jaxpop.processes.migration import Borrowed
from jaxpop.processes.places import PlacesPast
from jaxpop.processes.random.step_sizes import Volatility
from jaxpop.rates.migration.surface import mobility
from jaxpop.rates.places import Deviations

# The share of the variance that past years show to be common to places that is taken to recur.
_COMMON = 0.6


def places_past(
    whole: History, changes: Changes, evidence: Evidence, moved: np.ndarray, every: Sequence[Event]
) -> PlacesPast:
    """Each place's history is the total's, plus its own deviations. `every` has all events."""
    sexes, cells = changes.people.shape[2:]
    count = min(len(whole.people), len(changes.births), RECENT_YEARS)
    years = slice(-count, None)
    vectors = evidence.pooled.vector, evidence.pooled.error, evidence.prior.mean
    fitted, error, peers = (Deviations.of(vector, sexes) for vector in vectors)
    rate, exposure = changes.last(count).migration(np.asarray(fitted.mortality))
    logs, noise = (values[years] for values in changes.fertility())
    pooled = np.clip(fitted.fertility, -np.log(MOST_FERTILITY), np.log(MOST_FERTILITY))
    dates, events = yearly_dates(panel := evidence.panel)[-len(rate) - 1 :], evidence.apart.events
    waves = exceptional(events, "migration", panel, dates) | whole.exceptional_migration[years]
    waves &= ~waves.all(axis=1, keepdims=True)
    for at in np.flatnonzero((odd := exceptional(events, "fertility", panel, dates)).any(axis=1)):
        logs[:, at] = standing_for(odd[at], len(logs)) @ logs[:, at]
    logs = logs + pooled - np.average(logs, 0, 1 / noise)

    shared, level = (
        (whole.net + whole.residual)[years],
        whole.fertility.fitted + whole.fertility.residual,
    )
    level = standing_for(whole.exceptional_fertility, len(level)) @ level
    shared[..., 0] += whole.residual[years, :, 0]
    usual = np.average(
        np.broadcast_to(shared[:, None], rate.shape), 0, exposure * ~waves.T[..., None, None]
    )
    estimate, peers = (usual + np.asarray(x.net(cells)) for x in (fitted, peers))
    # The pooled estimate has not seen interpolated years, whose level of migration still counts.
    interpolated = exceptional(every, "interpolation", panel, dates)
    seen = shows_ages(every, panel, dates)[..., None, None]
    for at in np.flatnonzero(interpolated.any(axis=1)):
        own, people = rate[:, at], exposure[:, at] + TINY
        own += mending(own, people, interpolated[at])
        estimate[at] += np.average(own, 0, people * ~waves[at, :, None, None])
        estimate[at] -= np.average(own, 0, people * seen[at])
    leaving = 0 * usual if evidence.moves is None else np.asarray(evidence.moves.leaving)
    borrowed = Borrowed(estimate, peers, leaving)
    counted, none = min(whole.counted, len(rate)), np.zeros_like(shared)
    if whole.uncounted > 0:
        counted = max(round(whole.counted * len(rate) / len(whole.people)), 1)

    def one_place(at: int) -> tuple[Past, Volatility]:
        of_place = [one for one in events if one.place == panel.names[at]]
        own = whole._replace(
            people=exposure[:, at],
            net=none,
            surface=shared,
            residual=rate[:, at],
            hazard=whole.hazard[years],
            fertility=Series(
                level[years].mean() + logs[:, at], 0 * logs[:, at], noise[:, at], counted
            ),
            counted=counted,
            later_fertility=np.zeros(0),
            exceptional_migration=waves[at],
            lingering_wave=np.maximum(
                whole.lingering_wave, lingering(of_place, "migration", whole.date)
            ),
        )
        migration, fertility, covariates = Past.of(own)
        migration = migration._replace(borrowed=Borrowed(*(x[at] for x in borrowed)))
        fertility = fertility._replace(level=level[years] + logs[:, at], shared=level[years])
        return Past(migration, fertility, covariates), Volatility.of(own, migrates=True)

    past, volatility = jax.tree.map(lambda *x: np.array(x), *map(one_place, range(len(moved))))
    weights = exposure.mean(axis=0) * mobility(cohort_ages(whole.grid))
    swings = (rate * weights).sum(axis=(2, 3)).T / weights.sum(axis=(1, 2))[:, None]
    swings -= swings.mean(axis=1, keepdims=True)
    chance = np.maximum(volatility.turnover, 0) * weights**2 / exposure.mean(axis=0)
    chance = len(rate) * chance.sum(axis=(1, 2)) / weights.sum(axis=(1, 2)) ** 2
    squares = (swings**2).sum(axis=1) + TINY
    loadings = swings * np.sqrt(_COMMON * np.maximum(1 - chance / squares, 0) / squares)[:, None]
    return PlacesPast(
        *(changes.people[-1], past, volatility, fitted, error),
        *(evidence.pooled.root, loadings, evidence.moves, moved),
    )


def without_local_waves(whole: History, changes: Changes, evidence: Evidence) -> History:
    """The total's history, less the waves that were declared for single places."""
    events, years = (
        [x for x in evidence.apart.events if not x.detected],
        min(len(whole.net), len(changes.births)),
    )
    waves = exceptional(
        events, "migration", evidence.panel, yearly_dates(evidence.panel)[-years - 1 :]
    )
    if not waves.any():
        return whole
    residual, (rate, exposure) = whole.residual.copy(), changes.last(years).gains()
    for at in np.flatnonzero(waves.any(axis=1)):
        own = (whole.net + whole.residual)[-years:] + rate[:, at]
        excess = own - np.tensordot(standing_for(waves[at], years), own, 1)
        residual[-years:] -= excess * exposure[:, at] / exposure.sum(axis=1)
    return whole._replace(residual=residual)
