"""What `fit_jointly` returns."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxpop._frames import behind
from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options, settings_for
from jaxpop._text import Text, html_table, number
from jaxpop.checks.counts import leaps, orphans, spikes
from jaxpop.checks.misfit import misfits, relative_error
from jaxpop.checks.rates import implausible_rates
from jaxpop.data.parsing.text import quoted, some
from jaxpop.events.record import Event, frame_of, warnings_on
from jaxpop.fitting.components import Accounts
from jaxpop.fitting.future import central_solution, separated, years_to
from jaxpop.fitting.groups import ByGroup
from jaxpop.fitting.joint.future import places_past, without_local_waves
from jaxpop.fitting.joint.history import Changes, yearly_dates
from jaxpop.fitting.joint.likelihood import Likelihood
from jaxpop.fitting.joint.panel import Panel
from jaxpop.fitting.joint.saving import Evidence, save
from jaxpop.fitting.key_figures import yearly_rates
from jaxpop.fitting.optimisers.state import STATUSES
from jaxpop.fitting.optimum import concretely, kept
from jaxpop.fitting.result import Fit, optimum, require_shape
from jaxpop.observation.rows import Rows
from jaxpop.processes.history import RECENT_YEARS
from jaxpop.processes.places import PlacesState
from jaxpop.processes.settings import ForecastSettings, checked
from jaxpop.rates.law import evaluate
from jaxpop.rates.places import Deviations, PlacesModel
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.population import Population
from jaxpop.solvers.schedules import years_left
from jaxpop.solvers.solution import Solution

_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JointFit(ByGroup):
    """What `fit_jointly` returns. `forecast` forecasts it, and `load` reads it back.

    Attributes:
        whole: the fit of the sum of the places.
        notes: what the user should know about the places.
    """

    whole: Fit
    notes: tuple[str, ...]
    _evidence: Evidence
    _known_changes: Changes | None = None

    @kept
    def model(self) -> PlacesModel:
        """The total's model as `.whole`, and each place's deviations from it as `.places`.

        `solve(model, start, to)` runs it through the fitted years.
        """
        course = self._changes.course(self.start.time, self._deviations, self._moved)
        moves = self._evidence.moves
        return PlacesModel(self.whole.model, self._deviations, course, moves, names=self.places)

    @kept
    def start(self) -> Population:
        """The people of each place from which the fitted solution starts."""
        return self._population(0)

    @kept
    def latest(self) -> Population:
        """The people of each place at the last count, by single age."""
        special = self._evidence.apart.special
        return self._population(-1, 0.0 if special is None else special.people[0])

    @property
    def events(self) -> pd.DataFrame:
        """As `Fit.events`: those of the total, and of each place."""
        return frame_of(one for one in self._events if one.event != "boundary")

    def log_density(self, model: PlacesModel) -> Float[Array, ""]:
        """As `Fit.log_density`: the total's, plus that of the deviations given the fitted total."""
        require_shape(self.model, model)
        prior, cost = (
            self._evidence.prior,
            eqx.filter_jit(Likelihood.cost)(self._likelihood, model.places),
        )
        cost = cost / prior.overdispersion + prior.cost(model.places.vector())
        return self.whole.log_density(model.whole) - cost.sum()

    def central_path(
        self, model: PlacesModel, to: float, *, settings: ForecastSettings | None = None
    ) -> Solution:
        """As `Fit.central_path`. Its `population` is by time, place, sex and age."""
        require_shape(self.model, model)
        return central_solution(self._future(years_to(to, self.latest.time) + 1, settings), model)

    @property
    def places(self) -> tuple[str, ...]:
        return self._panel.names

    @property
    def left_out(self) -> dict[str, str]:
        """Why each other place is not in the fit."""
        return dict(self._panel.left_out)

    @property
    def groups(self) -> dict[str, list[str]]:
        """The names in the data that are sums, such as regions, and the places in each."""
        return dict(self._panel.sums)

    @property
    def status(self) -> str:
        """As a `Fit`'s: the total's, or the places' if that converged."""
        return STATUSES[self._evidence.pooled.status] if self.whole.converged else self.whole.status

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def relative_error(self) -> float:
        """‖observed − fitted‖₂ / ‖observed‖₂ over all places."""
        known = ~np.isnan(self._panel.counts)
        return relative_error(self._panel.counts[known], self._fitted[known])

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Places that are missing, or whose counts or rates are odd; and the whole's warnings."""
        apart = self._evidence.apart
        found = [*apart.warnings, *warnings_on(apart.events)]
        if missing := self.left_out:
            found.append(
                f"The total is missing {len(missing):,} of the {self._axis}s, which had bad "
                f"input: {some(map(quoted, missing), _SHOWN)}."
            )
        doubts = [f"{name}: {message}" for name, message in self._misfits.items() if message]
        found += doubts[:_SHOWN]
        if others := [name for name, message in self._misfits.items() if message][_SHOWN:]:
            found.append(f"There are warnings for {some(map(quoted, others), _SHOWN)} too.")
        return (*found, *self.whole.warnings)

    def to_frame(self) -> pd.DataFrame:
        """`place, year, sex, age, age_end, observed, fitted`. The fit is never restarted.

        `observed` is NaN in a group that the place has no count of.
        """
        one = self._panel.table(self._fitted[0]).drop(columns="value")
        table = behind(self._axis, dict.fromkeys(self.places, one))
        used, counted = self._panel.counts, self._evidence.apart.counted
        counted = used if counted is None else counted
        fitted = self._fitted + (counted - used)
        table = table.assign(observed=counted.ravel(), fitted=fitted.ravel())
        table = table.loc[table["observed"].notna()].reset_index(drop=True)
        is_counted = self._panel.is_counted[~np.isnan(self._panel.counts)]
        return table.assign(observed=table["observed"].where(is_counted))

    def deviations(self) -> pd.DataFrame:
        """A row for each place, which says how it differs from the whole in the last ten years.

        `people` is its last count and `relative_error` that of its fit. `fertility` and `mortality`
        are factors on the whole's rates. `net_migration` is per person-year, beyond the whole's.
        `own_weight` is the weight of its own counts in its migration, beside the other places'.
        `kind_1` and so on are its scores on the patterns of `kinds`, in standard deviations.
        """
        pooled, own, counts = self._evidence.pooled, self._deviations, self._panel.counts
        special = self._evidence.apart.special
        squares = np.nansum((counts - self._fitted) ** 2, axis=(1, 2))
        columns = {
            self._axis: self.places,
            "people": counts[:, -1].sum(axis=1) + (special.people[0].sum((1, 2)) if special else 0),
            "relative_error": np.sqrt(squares / np.nansum(counts**2, axis=(1, 2))),
            "fertility": np.exp(own.fertility),
            "mortality": np.exp(np.asarray(own.mortality).mean(axis=1)),
            "net_migration": pooled.net,
            "own_weight": pooled.own_weight,
        }
        return pd.DataFrame(columns | {f"kind_{n}": x for n, x in enumerate(pooled.scores.T, 1)})

    def components(self, by_age: bool = False) -> pd.DataFrame:
        """As `Fit.components`, behind a `place` column."""
        return self._accounts.table(by_age, self.latest.sexes, {self._axis: self.places})

    def kinds(self) -> pd.DataFrame:
        """The age patterns in which the places' migration differs most: `kind, sex, age, value`."""
        patterns, sexes = self._evidence.pooled.kinds, self.whole.latest.sexes
        keys = [range(1, len(patterns) + 1), sexes, range(patterns.shape[-1])]
        table = pd.MultiIndex.from_product(keys, names=["kind", "sex", "age"]).to_frame(index=False)
        return table.assign(value=patterns.ravel())

    def summary(self) -> str:
        """The whole's summary, the largest places' deviations, and the notes, as text."""
        header, *rows = self._rows()
        width = max(len(row[0]) for row in rows)
        lines = [
            f"  {row[0]:<{width}}" + "".join(f"{x:>15}" for x in row[1:]) for row in (header, *rows)
        ]
        whole = self.whole.summary()
        return Text("\n".join([f"The whole {whole}", self._headline(), *lines, *self._remarks()]))

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `joint.json` and `joint.npz`, beside the whole's `fit.json` and `fit.npz`."""
        save(folder, self.whole, self.notes, self._evidence._replace(misfits=self._misfits))

    def _future(self, years: int, settings: ForecastSettings | None) -> PlacesState:
        fit, past = self.whole, (self._changes, self._evidence)
        with concretely():
            whole = fit._future(years, settings, without_local_waves(fit._history, *past))
            history = separated(fit.model, fit._history, checked(settings))[0]
            record = places_past(history, *past, self._moved, self._events)
            if (special := self._evidence.apart.special) is not None:
                dates = self.latest.time + np.arange(years + 1)
                record = record._replace(people=self.latest.counts, special=special.at(dates))
            make = jit_with_options(PlacesState.of, settings_for(years * record.people.size))
            return make(whole, record, self.places, whole.extrapolation.settings)

    @property
    def _events(self) -> tuple[Event, ...]:
        return (*optimum(self.whole).setup.events, *self._evidence.apart.events)

    @property
    def _axis(self) -> str:
        return self._evidence.axis

    @property
    def _panel(self) -> Panel:
        return self._evidence.panel

    @property
    def _fitted(self) -> Float[np.ndarray, "place date group"]:
        return self._evidence.fitted

    @kept
    def _deviations(self) -> Deviations:
        return Deviations.of(self._evidence.pooled.vector, len(self.whole.start.sexes))

    @kept
    def _changes(self) -> Changes:
        given = self._panel, optimum(self.whole), self._evidence.events
        return self._known_changes or Changes.of(*given)

    @kept
    def _accounts(self) -> Accounts:
        panel, changes, dates = self._panel, self._changes, yearly_dates(self._panel)
        counted, apart = self._evidence.apart.counted, np.zeros((len(dates), len(self.places)))
        if counted is not None:
            gaps = (panel._replace(counts=counted).filled() - panel.filled()).sum(axis=2)
            apart = np.transpose([np.interp(dates, panel.dates, own) for own in gaps])
        factors = np.exp(self._deviations.mortality)[..., None]
        events = self._evidence.events, changes.births, (x * factors for x in changes.hazard)
        return Accounts.of(dates, changes.people, apart, *events)

    @kept
    def _likelihood(self) -> Likelihood:
        counts = self._panel, self._changes, self._evidence.events
        return Likelihood.of(*counts, optimum(self.whole), self._evidence.apart.events)

    @kept
    def _moved(self) -> Float[np.ndarray, "place sex cell"]:
        """The net rate that the counted moves give each cohort of the usual size."""
        recent, moves = self._changes.last(RECENT_YEARS), self._evidence.moves
        if moves is None:
            return np.zeros_like(recent.people[0])
        return np.asarray(moves.net(recent.movers().mean(axis=0))) / recent.gains()[1].mean(axis=0)

    def _population(self, at: int, special: np.ndarray | float = 0.0) -> Population:
        people, date = self._changes.people[at] + special, float(yearly_dates(self._panel)[at])
        return Population(people, date, 1.0, self.whole.start.sexes, self.places)

    def _rows(self) -> list[tuple[str, ...]]:
        table = self.deviations().nlargest(_SHOWN, "people")
        return [("", "people", "fertility", "mortality", "net migration", "own weight")] + [
            (
                name,
                number(people),
                f"× {births:.2f}",
                f"× {deaths:.2f}",
                f"{net:+.2%}",
                f"{own:.0%}",
            )
            for name, people, _, births, deaths, net, own in table.to_numpy()[:, :7]
        ]

    def _headline(self) -> str:
        shown = f"; the {_SHOWN} largest" * (len(self.places) > _SHOWN)
        return (
            f"{len(self.places):,} {self._axis}s: relative error {self.relative_error:.2%}{shown}"
        )

    def _remarks(self) -> list[str]:
        own = [message for message in self.warnings if message not in self.whole.warnings]
        return [*(f"Note: {note}" for note in self.notes), *(f"Warning: {x}" for x in own)]

    @cached_property
    def _misfits(self) -> dict[str, str]:
        if self._evidence.misfits is not None:
            return self._evidence.misfits
        one, found, panel = Rows.of(self._panel.table(self._fitted[0])), {}, self._panel
        for at, (name, rates) in enumerate(zip(self.places, self._last_rates(), strict=True)):
            known = ~np.isnan(panel.counts[at].ravel())
            rows = one._replace(value=panel.counts[at].ravel()).where(known)
            doubts = misfits({"population": rows}, {"population": self._fitted[at].ravel()[known]})
            doubts += leaps(rows) + spikes(rows) + orphans(rows) + implausible_rates(rates)
            found[name] = " ".join([panel.warnings.get(name, ""), *doubts]).strip()
        return found

    def _last_rates(self) -> list[dict[str, np.ndarray]]:
        """Each place's life expectancy and total fertility in the last year."""
        setup, own = optimum(self.whole).setup, self._deviations
        grid, time = setup.grid, self._panel.dates[-1] - 0.5
        rates = self.whole.model.mortality, np.exp(own.mortality), grid, np.asarray(time)
        lives = np.asarray(jit_with_options(_life_expectancies, RUN_ONCE)(*rates))
        children = yearly_rates(setup)["total_fertility"][-1] * np.exp(own.fertility)
        names = (
            [f"life_expectancy_{sex}" for sex in grid.sexes]
            if len(grid.sexes) == 2
            else ["life_expectancy"]
        )
        rows = np.column_stack([lives, children])[..., None]
        return [dict(zip([*names, "total_fertility"], row, strict=True)) for row in rows]

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        return html_table(self._headline(), header, rows, self._remarks())

    def __repr__(self) -> str:
        count = f"{len(self.places):,} {self._axis}s"
        return f"<JointFit: {count}, relative error {self.relative_error:.2%}>"


def _life_expectancies(
    law: Any, factors: Array, grid: Grid, time: Array
) -> Float[Array, "place sex"]:
    return years_left(evaluate(law, grid.sexes, grid.ages(), time)[None] * factors[..., None], 1.0)
