"""`backtest_places`: past forecasts of many places, in the measures that planners use."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.interpolate import PchipInterpolator

from jaxpop._text import Text, html_table
from jaxpop.data.between_places import as_source, read_moves
from jaxpop.data.dataset import Data
from jaxpop.data.source import Source, Sources, Table
from jaxpop.errors import ConvergenceWarning, FitWarning, InputError
from jaxpop.fitting.joint.fit import fit_jointly, whole_data
from jaxpop.fitting.joint.flows import checked_tables
from jaxpop.fitting.joint.panel import Panel, grid_of
from jaxpop.fitting.places import Places, fit_places
from jaxpop.forecasting.backtest.hamilton_perry import WIDTH, rivals
from jaxpop.forecasting.backtest.rolling import choose_origins, outcome_dates, since, until
from jaxpop.forecasting.forecast import check_draws
from jaxpop.forecasting.joint.forecast import forecast_places
from jaxpop.forecasting.joint.result import PlaceForecasts
from jaxpop.observation.rows import SAME_DATE, Rows
from jaxpop.observation.ungrouping import membership, ungrouped

_OPEN_AGE = 85
_SIZES = (2_500, 10_000, 50_000)
_BANDS = ("under 2,500", "2,500 to 9,999", "10,000 to 49,999", "50,000 and over")
_COVERAGE = ("coverage_80", "coverage_95", "total_coverage_80", "total_coverage_95")


@dataclass(frozen=True, eq=False, repr=False)
class PlacesBacktest:
    """What `backtest_places` returns.

    Attributes:
        cases: a row for each method, horizon, origin and place. It has the `people` at the origin,
            the `observed` and forecast (`value`) totals, the `error` by sex and five-year group
            (Σ|forecast − observed| ÷ Σ observed), and the coverage of jaxpop's intervals.
        converged: whether every fit did.
        notes: what the user should know.
    """

    cases: pd.DataFrame
    converged: bool
    notes: tuple[str, ...]

    def by_horizon(self) -> pd.DataFrame:
        """Means over places and origins, with the totals' `mape`, `median_ape` and `bias`."""
        return _measures(self.cases, ["method", "horizon"])

    def by_size(self) -> pd.DataFrame:
        """The same within bands of the size at the origin."""
        size = pd.cut(self.cases["people"], [0, *_SIZES, math.inf], right=False, labels=_BANDS)
        return _measures(self.cases.assign(size=size), ["method", "horizon", "size"])

    def summary(self) -> str:
        """Each method's measures at the last horizon, and jaxpop's by size, as text."""
        notes = (f"Note: {note}" for note in self.notes)
        return Text("\n".join([self._heading, self._table().to_string(index=False), *notes]))

    def _repr_html_(self) -> str:
        table = self._table()
        return html_table(self._heading, list(table), table.to_numpy().tolist(), self.notes)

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
    means = {name: (name, "mean") for name in ("bias", *_COVERAGE)}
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
) -> PlacesBacktest:
    """Fit the years up to each origin, forecast, and compare with six methods of cohort change.

    `places`, `whole` and `moves` are as in `fit_jointly`, and the rest as in `backtest`. Without
    `joint`, each place is fitted alone.
    """
    check_draws(draws, seed)
    if not joint and (whole or moves is not None):
        raise InputError("Moves, and tables for the whole, need a joint fit.")
    notes: list[str] = []
    panel = Panel.of(places, notes)
    own = {name: data for name in panel.names if isinstance(data := places[name], Data)}
    notes += [f"{name} is left out: {why}" for name, why in panel.left_out.items()]
    total = whole_data(panel, checked_tables(panel, own, notes)[1], whole or {}, notes)
    counted = None if moves is None else read_moves(as_source(moves), panel.names, notes)
    groups, counts = in_five_year_groups(panel)
    cases, converged = [], True
    for done, origin in enumerate(choose_origins(total, horizon, window, origins)):
        if progress is not None:
            progress(done)
        known = {name: _known(data, origin, window) for name, data in own.items()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.simplefilter("ignore", FitWarning)
            if joint:
                past = since(until(total, origin), origin - window)
                tables = {k: x for k in whole or () if (x := getattr(past, k)) is not None}
                moved = _moves_known(counted, origin, window)
                fits: Any = fit_jointly(known, whole=tables, moves=moved)
                converged &= fits.converged
            else:
                fits = fit_places(known)
                converged &= all(getattr(fit, "converged", False) for fit in fits.values())
            futures = forecast_places(fits, origin + horizon, draws=draws, seed=seed)
        notes += [
            f"From {origin:g}, {name} is left out: {x}" for name, x in futures.left_out.items()
        ]
        cases += scored(futures, panel, groups, counts, origin, window)
    return PlacesBacktest(_best_forms(pd.concat(cases)), converged, tuple(notes))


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
    younger = PchipInterpolator(edges, counts.cumsum(axis=-1) - counts, axis=-1)
    return np.concatenate([np.diff(younger(np.arange(edges[-1] + 1))), counts[..., -1:]], axis=-1)


def _moves_known(moves: pd.DataFrame | None, origin: float, window: int) -> pd.DataFrame | None:
    """The moves before `origin`, unless none of them is in the window."""
    if moves is None:
        return None
    year = moves["year"].to_numpy()
    before = moves["year_end"].to_numpy() < origin + SAME_DATE
    return moves.loc[before] if (year[before] >= origin - window).any() else None


def _known(data: Data, origin: float, window: int) -> Data | InputError:
    if (np.unique(data.population["year"]) < origin + SAME_DATE).sum() < 2:
        return InputError("It has too few counts before then.")
    return since(until(data, origin), origin - window)


def in_five_year_groups(panel: Panel) -> tuple[Rows, np.ndarray]:
    """The groups that are scored, and the counts by place, date, sex and group."""
    grid, rows = grid_of(panel.groups), panel.groups
    age = np.arange(0.0, min(rows.age.max(), _OPEN_AGE) + 1, WIDTH)
    start, end = (np.tile(x, len(grid.sexes)) for x in (age, np.append(age[1:], np.inf)))
    sex = np.repeat(grid.sexes, len(age))
    groups = Rows(np.zeros(len(sex)), np.zeros(len(sex)), sex, start, end, np.zeros(len(sex)))
    # Where the counts' groups do not nest in these, they are divided as the whole's are.
    guide = ungrouped(rows._replace(value=panel.counts[:, -1].sum(axis=0) + 1e-9), grid).ravel()
    inside = membership(rows, grid) * guide
    shares = inside / inside.sum(axis=1, keepdims=True) @ membership(groups, grid).T
    return groups, (panel.counts @ shares).reshape(*panel.counts.shape[:2], len(grid.sexes), -1)


def scored(
    futures: PlaceForecasts,
    panel: Panel,
    groups: Rows,
    counts: np.ndarray,
    origin: float,
    window: int,
) -> Iterator[pd.DataFrame]:
    members = [panel.names.index(name) for name in futures]
    counts, ago = counts[members], origin - panel.dates
    whole_years = np.flatnonzero(
        (np.abs(ago - ago.round()) < 0.1) & (ago > -0.5) & (ago < window + 0.5)
    )
    past = {round(ago[at]): counts[:, at] for at in whole_years if np.isfinite(counts[:, at]).all()}
    central, bounds = [], []
    for future in futures.values():
        grid = grid_of(groups)._replace(cells=future.start.counts.shape[1])
        shares = membership(groups, grid)
        shares = np.vstack([shares, shares.sum(axis=0)]).T
        people = np.asarray(future.solution.population)
        central.append(people.reshape(len(people), -1) @ shares)
        drawn = future.draws.reshape(-1, len(people), len(shares)) @ shares
        bounds.append(
            np.quantile(drawn, (0.1, 0.025, 0.9, 0.975), axis=0)
            if len(drawn)
            else np.full((4, *central[-1].shape), np.nan)
        )
    horizon = len(central[0]) - 1
    paths = {("jaxpop", 1): np.swapaxes(central, 0, 1)[..., :-1]}
    paths |= {(name, WIDTH): path for name, path in rivals(past, horizon).items()}
    single = _by_single_age(panel)[members]
    single = {round(ago[at]): single[:, at] for at in whole_years if round(ago[at]) in past}
    group = np.minimum(np.arange(single[0].shape[-1]) // WIDTH, counts.shape[-1] - 1)
    member = group[:, None] == np.arange(counts.shape[-1])
    paths |= {(name, 1): path @ member for name, path in rivals(single, horizon, 1).items()}
    for ahead, date in outcome_dates(panel.dates, origin, horizon).items():
        observed = counts[:, panel.dates.tolist().index(date)].reshape(len(members), -1)
        totals = observed.sum(axis=1)
        lower, upper = np.split(np.array(bounds)[:, :, ahead], 2, axis=1)
        outcome = np.column_stack([observed, totals])[:, None]
        held = np.where(np.isnan(lower), np.nan, (lower <= outcome) & (outcome <= upper))
        coverage = dict(
            zip(_COVERAGE, [*held[..., :-1].mean(axis=2).T, *held[..., -1].T], strict=True)
        )
        for (method, width), path in paths.items():
            values = path[ahead].reshape(observed.shape)
            case = {"method": method, "horizon": ahead, "origin": origin, "place": list(futures)}
            case |= {"people": past[0].sum(axis=(1, 2)), "observed": totals, "value": values.sum(1)}
            case["width"] = width
            case["error"] = np.abs(values - observed).sum(axis=1) / totals
            case |= coverage if method == "jaxpop" else dict.fromkeys(_COVERAGE, np.nan)
            yield pd.DataFrame(case).query("observed > 0")
