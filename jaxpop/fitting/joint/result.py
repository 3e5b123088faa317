"""What `fit_jointly` returns."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxpop._text import Text, html_table, number
from jaxpop.checks.counts import leaps, orphans, spikes
from jaxpop.checks.misfit import misfits, relative_error
from jaxpop.checks.rates import implausible_rates
from jaxpop.data.parsing.text import quoted, some
from jaxpop.fitting.joint.changes import Changes, Noise
from jaxpop.fitting.joint.panel import Panel
from jaxpop.fitting.joint.pooling import Pooled
from jaxpop.fitting.key_figures import yearly_rates
from jaxpop.fitting.result import Fit, optimum
from jaxpop.observation.rows import Rows
from jaxpop.rates.basis import backend
from jaxpop.rates.law import evaluate
from jaxpop.solvers.places import Moves
from jaxpop.solvers.schedules import years_left

_SHOWN = 10
MOST_FERTILITY = 4.0
"""The most that a place's fertility differs from the whole's, as a factor. Kiryas Joel's is 3."""


class Evidence(NamedTuple):
    """All that a forecast takes from the places, as arrays.

    Attributes:
        people: at the last date, by single age.
        moved: the net rate that `moves` give each cohort of the usual size.
        is_count: 1 if the values count people, and so have Poisson noise; 0 if they are shares.
    """

    people: Float[np.ndarray, "place sex cell"]
    changes: Changes
    noise: Noise
    pooled: Pooled
    moves: Moves | None
    moved: Float[np.ndarray, "place sex cell"]
    is_count: Any

    def fertility(self, weights: Any) -> tuple[Any, Any]:
        """Each place's log fertility over the whole's, with years so weighted, and its noise."""
        born = weights * self.changes.born
        births, due = born @ self.changes.births, born @ self.changes.due
        noise = self.is_count * ((weights * born) @ self.changes.due + 0.5) / (due + 0.5) ** 2
        ratio = (births + self.is_count / 2 + 1e-12) / (due + self.is_count / 2 + 1e-12)
        return backend(ratio).clip(ratio, 1 / MOST_FERTILITY, MOST_FERTILITY), noise

    def lasting_fertility(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and variance of those logs, under a normal prior fitted to them."""
        ratio, noise = self.fertility(np.ones(len(self.changes.born)))
        logs, spread = np.log(ratio), 0.01
        for _ in range(30):
            weights = 1 / (spread + noise)
            centre = np.average(logs, weights=weights)
            mean, variance = centre + spread * weights * (logs - centre), spread * weights * noise
            spread = (np.sum((mean - centre) ** 2 + variance) + 0.01) / (len(logs) + 1)
        return mean, variance  # pyright: ignore[reportPossiblyUnboundVariable]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JointFit:
    """What `fit_jointly` returns. `forecast_places` forecasts it, and `load` reads it back.

    Attributes:
        whole: the fit of the sum of the places.
        notes: what the user should know about the places.
    """

    whole: Fit
    notes: tuple[str, ...]
    _panel: Panel
    _evidence: Evidence
    _fitted: Float[np.ndarray, "place date group"]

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
    def converged(self) -> bool:
        return self.whole.converged

    @property
    def relative_error(self) -> float:
        """‖observed − fitted‖₂ / ‖observed‖₂ over all places."""
        known = ~np.isnan(self._panel.counts)
        return relative_error(self._panel.counts[known], self._fitted[known])

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Places that are missing, or whose counts or rates are odd; and the whole's warnings."""
        found = []
        if missing := self.left_out:
            found.append(
                f"The total is missing {len(missing):,} of the places, which had bad input: "
                f"{some(map(quoted, missing), _SHOWN)}."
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
        table = pd.concat(dict.fromkeys(self.places, one), names=["place"]).reset_index("place")
        table = table.assign(observed=self._panel.counts.ravel(), fitted=self._fitted.ravel())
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
        evidence, counts = self._evidence, self._panel.counts
        pooled, people = evidence.pooled, evidence.changes.people.mean(axis=0)
        squares = np.nansum((counts - self._fitted) ** 2, axis=(1, 2))
        columns = {
            "place": self.places,
            "people": counts[:, -1].sum(axis=1),
            "relative_error": np.sqrt(squares / np.nansum(counts**2, axis=(1, 2))),
            "fertility": np.exp(evidence.lasting_fertility()[0]),
            "mortality": np.exp(pooled.mortality.mean(axis=1)),
            "net_migration": np.average(pooled.net + pooled.detail, (1, 2), people),
            "own_weight": pooled.own_weight,
        }
        return pd.DataFrame(columns | {f"kind_{n}": x for n, x in enumerate(pooled.scores.T, 1)})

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
        from jaxpop.fitting.joint.saving import save

        save(self, folder)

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
        return f"{len(self.places):,} places: relative error {self.relative_error:.2%}{shown}"

    def _remarks(self) -> list[str]:
        own = [message for message in self.warnings if message not in self.whole.warnings]
        return [*(f"Note: {note}" for note in self.notes), *(f"Warning: {x}" for x in own)]

    @cached_property
    def _misfits(self) -> dict[str, str]:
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
        setup, evidence = optimum(self.whole).setup, self._evidence
        grid, time = setup.grid, self._panel.dates[-1] - 0.5
        hazard = evaluate(self.whole.model.mortality, grid.sexes, grid.ages(), time)
        lives = np.asarray(
            years_left(hazard[None] * np.exp(evidence.pooled.mortality)[..., None], 1.0)
        )
        children = yearly_rates(setup)["total_fertility"][-1] * np.exp(
            evidence.lasting_fertility()[0]
        )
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
        return f"<JointFit: {len(self.places):,} places, relative error {self.relative_error:.2%}>"


def inside_of(fit: JointFit) -> tuple[Panel, Evidence, np.ndarray]:
    """The counts, the evidence and the fitted counts, for the package's own use."""
    return fit._panel, fit._evidence, fit._fitted


def misfits_of(fit: JointFit) -> dict[str, str]:
    """For each place, a warning if its counts leap or are far from the fit, or else nothing."""
    return fit._misfits
