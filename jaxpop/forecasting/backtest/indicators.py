"""A past forecast's indicators, beside those that the later counts show."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxpop._numerics import NEGLIGIBLE
from jaxpop.data.dataset import Data
from jaxpop.demography.by_year import of_population
from jaxpop.errors import InputError
from jaxpop.forecasting.backtest.baselines import CohortRatios
from jaxpop.forecasting.backtest.origins import WHOLE_YEAR, outcome_dates, until
from jaxpop.forecasting.intervals import BOUNDS
from jaxpop.forecasting.result import Forecast
from jaxpop.observation.rows import SAME_DATE, Rows, for_sexes
from jaxpop.observation.ungrouping import data_grid, membership, regroup, ungrouped
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.schedules import years_left

COLUMNS = ("method", "origin", "horizon", "year", "indicator", "observed", "value", *BOUNDS)
_RATIO_WINDOW, _LEAST_OLDEST_RATE = 5, 0.1


def beside_outcomes(future: Forecast, data: Data, wanted: Iterable[str]) -> Iterator[pd.DataFrame]:
    """The rows of jaxpop; of `ratios_5`, for what people alone give; and of `last`, no change."""
    names = list(
        dict.fromkeys([*([wanted] if isinstance(wanted, str) else wanted), *future.derived])
    )
    if not names:
        return
    table, start, horizon = future.indicators(), future.start, len(future.time) - 1
    for name in set(names) - set(table["indicator"]):
        known = ", ".join(table["indicator"].unique())
        raise InputError(f"This forecast has the indicators {known}; got {name!r}.")
    grid = Grid(start.sexes, len(start.age), start.width, start.width)
    counts = for_sexes(Rows.of(data.population), grid.sexes)
    own = data_grid(counts, (), grid.sexes)

    def people(date: float) -> np.ndarray | None:
        rows = counts.where(np.abs(counts.year - date) < WHOLE_YEAR)
        return regroup(ungrouped(rows.at(rows.year[0]), own), own, grid) if rows.size else None

    def of_people(people: np.ndarray, date: float) -> dict[str, float]:
        fields = {"time": np.array([date]), "population": people[None], "total": people.sum()[None]}
        solution = replace(future.solution, **fields)
        found = of_population(solution, True) | {n: x(solution) for n, x in future.derived.items()}
        return {name: float(values[0]) for name, values in found.items()}

    def of_year(date: float) -> dict[str, float]:
        return _of_events(data, date, people(date), people(date + 1), grid)

    last = of_people(np.asarray(start.counts), start.time) | of_year(start.time - 1)
    ratios = CohortRatios(for_sexes(Rows.of(until(data, start.time).population), grid.sexes))
    path = ratios.project(_RATIO_WINDOW, horizon)
    for ahead, date in outcome_dates(np.unique(counts.year), start.time, horizon).items():
        observed = of_people(people(date), date) | of_year(date)  # pyright: ignore[reportArgumentType]
        rivals = {"last": last}
        if path is not None:
            rivals[f"ratios_{_RATIO_WINDOW}"] = of_people(
                regroup(path[ahead], ratios.grid, grid), date
            )
        rows = [table[table["year"] == future.time[ahead]].assign(method="jaxpop")]
        rows += [
            pd.DataFrame({"method": method, "indicator": list(x), "value": list(x.values())})
            for method, x in rivals.items()
        ]
        rows = pd.concat(rows).assign(origin=start.time, horizon=ahead, year=date)
        rows = rows.assign(observed=rows["indicator"].map(observed.get).astype(float))
        yield rows.loc[rows["indicator"].isin(names) & rows["observed"].notna(), list(COLUMNS)]


def joined(parts: list[pd.DataFrame], wanted: Iterable[str]) -> pd.DataFrame:
    table = (
        pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=pd.Index(COLUMNS))
    )
    for name in {wanted} if isinstance(wanted, str) else set(wanted):
        if name not in set(table["indicator"]):
            raise InputError(
                f"The later years do not show {name}. It needs their deaths or births, which for a "
                "rate are by age, with the population at both ends of the year; or its own table."
            )
    return table


def _of_events(
    data: Data, date: float, before: np.ndarray | None, after: np.ndarray | None, grid: Grid
) -> dict[str, float]:
    """Those of the twelve months from `date`. Rates are events over exposure in each age group."""
    found = {}
    for kind in ("deaths", "births"):
        if (table := getattr(data, kind)) is None:
            continue
        rows = Rows.of(table)
        overlap = np.diff(np.clip([rows.year, rows.year_end], date, date + 1), axis=0)[0]
        if overlap[np.unique(rows.year, return_index=True)[1]].sum() < 1 - SAME_DATE:
            continue
        events, now = rows.value * overlap / (rows.year_end - rows.year), 0 * rows.year
        found[kind], oldest = events.sum(), (grid.cells - 1) * grid.width
        if before is None or after is None or len(np.unique(rows.age[overlap > 0])) < 3:
            continue
        sex = rows.sex if kind == "deaths" else np.full(rows.size, grid.sexes[0])
        ages = np.minimum(rows.age, oldest), np.where(rows.age_end > oldest, np.inf, rows.age_end)
        rows = for_sexes(
            Rows(now, now, sex, *ages, events).where(overlap > 0).summed()[0], grid.sexes
        )
        shares, exposure = membership(rows, grid), (before + after) / 2 + NEGLIGIBLE
        rates = (rows.value / (shares @ exposure.ravel()) @ shares).reshape(exposure.shape)
        if kind == "births":
            found["total_fertility"] = rates[0].sum() * grid.width
            continue
        # A village may have no death at its oldest ages, which would leave nobody ever to die.
        rates[:, -1] = np.maximum(rates[:, -1], _LEAST_OLDEST_RATE)
        by_sex = dict(zip(grid.sexes, rates, strict=True)) if "total" not in rows.sex else {}
        by_sex = {f"_{sex}": x for sex, x in by_sex.items()} | {"": np.average(rates, 0, exposure)}
        found |= {
            f"life_expectancy{n}": float(years_left(x, grid.width)) for n, x in by_sex.items()
        }
    if before is not None and after is not None and {"births", "deaths"} <= set(found):
        found["net_migration"] = after.sum() - before.sum() - found["births"] + found["deaths"]
    for kind in ("life_expectancy", "total_fertility"):
        if (table := getattr(data, kind)) is not None:
            rows = Rows.of(table)
            rows = rows.where(
                (rows.year <= date + 0.5) & (date + 0.5 < rows.year_end) & (rows.age == 0)
            )
            for sex, value in zip(rows.sex, rows.value, strict=True):
                is_of_one_sex = kind == "life_expectancy" and sex != "total"
                found.setdefault(kind + f"_{sex}" * is_of_one_sex, value)
    return found
