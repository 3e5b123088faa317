"""`backtest_places`: past forecasts of many places, in the measures that planners use."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxpop._numerics import ROUNDING
from jaxpop.data.between_places import as_source, read_moves
from jaxpop.data.dataset import Data
from jaxpop.data.source import Source, Sources, Table
from jaxpop.errors import InputError
from jaxpop.fitting.default.model import default_model
from jaxpop.fitting.joint.fit import fit_jointly, whole_data
from jaxpop.fitting.joint.flows import checked_tables
from jaxpop.fitting.joint.panel import Panel, grid_of
from jaxpop.fitting.places import Places, fit_places
from jaxpop.forecasting.backtest.hamilton_perry import WIDTH, rivals
from jaxpop.forecasting.backtest.indicators import beside_outcomes, joined
from jaxpop.forecasting.backtest.origins import WHOLE_YEAR, Rolling, outcome_dates
from jaxpop.forecasting.backtest.scores import Scores, measures, terms
from jaxpop.forecasting.intervals import BOUNDS, summarise
from jaxpop.forecasting.joint.result import PlaceForecasts
from jaxpop.observation.rows import SAME_DATE, Rows
from jaxpop.observation.ungrouping import membership, ungrouped
from jaxpop.processes.settings import ForecastSettings
from jaxpop.rates.model import Model

_OPEN_AGE = 85
_SIZES = (2_500, 10_000, 50_000)
_BANDS = ("under 2,500", "2,500 to 9,999", "10,000 to 49,999", "50,000 and over")
_GROWTHS = (-0.005, 0.0, 0.01)
_PACES = ("under −0.5%", "−0.5% to 0", "0 to 1%", "1% and over")
_COVERAGE = ("coverage_80", "coverage_95", "total_coverage_80", "total_coverage_95")


@dataclass(frozen=True, eq=False, repr=False)
class PlacesBacktest(Scores):
    """What `backtest_places` returns.

    Attributes:
        cases: a row for each method, horizon, origin and place. It has the `people` at the origin,
            their yearly `growth` in the fitted years,
            the `observed` and forecast (`value`) totals, the `error` by sex and five-year group
            (Σ|forecast − observed| ÷ Σ observed), and the coverage of jaxpop's intervals.
        converged: whether every fit did.
        notes: what the user should know.
        indicators: as for a `Backtest`, behind a `place` column.
    """

    cases: pd.DataFrame
    converged: bool
    notes: tuple[str, ...]
    indicators: pd.DataFrame = field(default_factory=pd.DataFrame)

    def by_horizon(self) -> pd.DataFrame:
        """Means over places and origins, with the totals' `mape`, `median_ape` and `bias`."""
        return _measures(self.cases, ["method", "horizon"])

    def by_size(self) -> pd.DataFrame:
        """The same within bands of the size at the origin."""
        size = pd.cut(self.cases["people"], [0, *_SIZES, math.inf], right=False, labels=_BANDS)
        return _measures(self.cases.assign(size=size), ["method", "horizon", "size"])

    def by_growth(self) -> pd.DataFrame:
        """The same within bands of the yearly growth before the origin."""
        bands = pd.cut(self.cases["growth"], [-math.inf, *_GROWTHS, math.inf], False, _PACES)
        return _measures(self.cases.assign(growth=bands), ["method", "horizon", "growth"])

    @property
    def _heading(self) -> str:
        origins = ", ".join(f"{origin:g}" for origin in np.unique(self.cases["origin"]))
        places, horizon = self.cases["place"].nunique(), self.cases["horizon"].max()
        return f"{places:,} places, {horizon} years ahead, from {origins}"

    def _table(self) -> pd.DataFrame:
        own = self.by_size().query("method == 'jaxpop'")
        own = own.assign(method="jaxpop, " + own["size"].astype(str))
        table = pd.concat([self.by_horizon(), own]).query("horizon == horizon.max()")
        names = ["error", "mape", "median_ape", "bias", "coverage_80", "total_coverage_80"]
        shown = table[names].map(lambda x: "" if np.isnan(x) else f"{x:.1%}")
        return shown.assign(method=table["method"].to_numpy()).loc[:, ["method", *names]]

    def __repr__(self) -> str:
        return f"<PlacesBacktest: {self._heading}>"


def _measures(cases: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    missed = cases["value"] / cases["observed"] - 1
    groups = cases.assign(bias=missed, ape=missed.abs()).groupby(keys, observed=True)
    means = {name: (name, "mean") for name in ("bias", *_COVERAGE, "relative_error")}
    return groups.agg(
        forecasts=("error", "size"),
        error=("error", "mean"),
        mape=("ape", "mean"),
        median_ape=("ape", "median"),
        **means,
    ).reset_index()


def backtest_places(
    places: Places,
    horizon: int = 10,
    *,
    joint: bool = True,
    whole: Mapping[str, Sources] | None = None,
    moves: Table | Source | None = None,
    origins: Iterable[float] | None = None,
    window: int = 10,
    draws: int = 300,
    seed: int = 0,
    progress: Callable[[int], None] | None = None,
    model: Callable[[Data], Model] = default_model,
    settings: ForecastSettings | None = None,
    indicators: Iterable[str] = (),
    derive: Mapping[str, Any] | None = None,
    **options: Any,
) -> PlacesBacktest:
    """Fit the years up to each origin, forecast, and compare with six methods of cohort change.

    `places`, `whole` and `moves` are as in `fit_jointly`, and the rest as in `backtest`. Without
    `joint`, each place is fitted alone.
    """
    rolling = Rolling(horizon, window, model, draws, seed, settings, derive)
    if not joint and (whole or moves is not None):
        raise InputError("Moves, and tables for the whole, need a joint fit.")
    panel = Panel.of(places, notes := rolling.notes)
    own = {name: data for name in panel.names if isinstance(data := places[name], Data)}
    notes += [f"{name} is left out: {why}" for name, why in panel.left_out.items()]
    total = whole_data(panel, checked_tables(panel, own, notes)[1], whole or {}, notes)
    counted = None if moves is None else read_moves(as_source(moves), panel.names, notes)

    def fit_until(origin: float) -> Any:
        known = {
            name: rolling.known(data, origin)
            if (np.unique(data.population["year"]) < origin + SAME_DATE).sum() > 1
            else InputError("It has too few counts before then.")
            for name, data in own.items()
        }
        if not joint:
            return fit_places(known, model, **options)
        past = rolling.known(total, origin)
        tables = {kind: x for kind in whole or () if (x := getattr(past, kind)) is not None}
        moved = _moves_known(counted, origin, window)
        return fit_jointly(known, model, whole=tables, moves=moved, **options)

    cases, others = [], []
    for origin, futures in rolling.forecasts(total, origins, fit_until, progress):
        cases += scored(futures, panel, origin, window)
        for name in futures if indicators or derive else ():
            for rows in beside_outcomes(futures[name], own[name], indicators):
                others.append(rows.assign(place=name)[["place", *rows]])
    outcome = rolling.outcome(bool(cases))
    return PlacesBacktest(_best_forms(pd.concat(cases)), *outcome, joined(others, indicators))


def _best_forms(cases: pd.DataFrame) -> pd.DataFrame:
    """Of each method's forms, the one that erred least at each horizon, among the fullest."""
    keys = ["method", "horizon", "width"]
    forms = cases.groupby(keys, as_index=False).agg(error=("error", "mean"), size=("error", "size"))
    best = forms.sort_values(["size", "error"], ascending=[False, True]).drop_duplicates(keys[:2])
    return cases.merge(best[keys]).drop(columns="width")


def _by_single_age(panel: Panel) -> Float[np.ndarray, "place date sex age"]:
    """Wider groups are cut by a monotone curve through the counts below each age."""
    edges = np.unique(panel.groups.age)
    counts = np.nan_to_num(panel.counts).reshape(*panel.counts.shape[:2], -1, len(edges))
    from scipy.interpolate import PchipInterpolator  # Slow to import, and every report is here.

    younger = PchipInterpolator(edges, counts.cumsum(axis=-1) - counts, axis=-1)
    return np.concatenate([np.diff(younger(np.arange(edges[-1] + 1))), counts[..., -1:]], axis=-1)


def _moves_known(moves: pd.DataFrame | None, origin: float, window: int) -> pd.DataFrame | None:
    """The moves before `origin`, unless none of them is in the window."""
    if moves is None:
        return None
    year = moves["year"].to_numpy()
    before = moves["year_end"].to_numpy() < origin + SAME_DATE
    return moves.loc[before] if (year[before] >= origin - window).any() else None


def in_five_year_groups(panel: Panel) -> tuple[Rows, np.ndarray]:
    """The groups that are scored, and the counts by place, date, sex and group."""
    grid, rows = grid_of(panel.groups), panel.groups
    age = np.arange(0.0, min(rows.age.max(), _OPEN_AGE) + 1, WIDTH)
    start, end = (np.tile(x, len(grid.sexes)) for x in (age, np.append(age[1:], np.inf)))
    sex = np.repeat(grid.sexes, len(age))
    groups = Rows(np.zeros(len(sex)), np.zeros(len(sex)), sex, start, end, np.zeros(len(sex)))
    # Where the counts' groups do not nest in these, they are divided as the whole's are.
    guide = ungrouped(rows._replace(value=panel.counts[:, -1].sum(axis=0) + ROUNDING), grid).ravel()
    inside = membership(rows, grid) * guide
    shares = inside / inside.sum(axis=1, keepdims=True) @ membership(groups, grid).T
    return groups, (panel.counts @ shares).reshape(*panel.counts.shape[:2], len(grid.sexes), -1)


def scored(
    futures: PlaceForecasts, panel: Panel, origin: float, window: int
) -> Iterator[pd.DataFrame]:
    members, (groups, counts) = [panel.names.index(x) for x in futures], in_five_year_groups(panel)
    counts, single, ago = counts[members], _by_single_age(panel)[members], origin - panel.dates
    is_past = (np.abs(ago - ago.round()) < WHOLE_YEAR) & (ago > -0.5) & (ago < window + 0.5)
    past = np.flatnonzero(is_past & np.isfinite(counts).all(axis=(0, 2, 3)))
    sizes = counts[:, past].sum(axis=(2, 3)) + ROUNDING
    growth = np.log(sizes[:, -1] / sizes[:, 0]) / max(ago[past[0]], 1)
    own = []
    for future in futures.values():
        shares = membership(groups, grid_of(groups)._replace(cells=len(future.start.age)))
        shares = np.vstack([shares, shares.sum(axis=0)]).T
        people = future._central, future.draws
        central, draws = (x.reshape(*x.shape[:-2], len(shares)) @ shares for x in people)
        own.append(summarise(central, draws))
    horizon = len(own[0]["value"]) - 1
    # Each is by horizon, place and group. The last group is the total.
    paths = {("jaxpop", 1): {name: np.stack([x[name] for x in own], axis=1) for name in own[0]}}
    for width, known in ((WIDTH, counts), (1, single)):
        group = np.minimum(np.arange(known.shape[-1]) * width // WIDTH, counts.shape[-1] - 1)
        for name, path in rivals(
            {round(ago[x]): known[:, x] for x in past}, horizon, width
        ).items():
            path = (path @ (group[:, None] == np.unique(group))).reshape(*path.shape[:2], -1)
            path = np.concatenate([path, path.sum(axis=2, keepdims=True)], axis=2)
            paths[name, width] = {"value": path} | dict.fromkeys(BOUNDS, path * np.nan)
    for ahead, date in outcome_dates(panel.dates, origin, horizon).items():
        observed = counts[:, panel.dates.tolist().index(date)].reshape(len(members), -1)
        observed = np.column_stack([observed, observed.sum(axis=1)])
        for (method, width), path in paths.items():
            parts = terms(observed, {name: values[ahead] for name, values in path.items()})
            scores = measures({name: values[:, :-1].mean(axis=1) for name, values in parts.items()})
            scores |= {f"total_{name}": parts[name][:, -1] for name in _COVERAGE[:2]}
            case = {"method": method, "horizon": ahead, "origin": origin, "place": list(futures)}
            case |= {"people": counts[:, past[-1]].sum(axis=(1, 2)), "observed": observed[:, -1]}
            case |= {"value": path["value"][ahead, :, -1], "width": width}
            case |= {name: scores[name] for name in ("error", *_COVERAGE, "relative_error")}
            yield pd.DataFrame(case | {"growth": growth}).query("observed > 0")
