"""Past forecasts as arrays, for training: what was known at an origin, and what came of it.

Thousands of fits would take hours. So the history that a fit would hand to the forecast is worked
out here straight from the counts, with the rates smoothed as a fit smooths them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from panels import Place, by_single_age, yearly_places
from patterns import intercensal_profile, local_hazard
from schedules import (
    AGES,
    BASIS,
    TREND_BASIS,
    fertility_moments,
    hazards,
    person_years,
    single_ages,
    spline_coefficients,
)
from world import STEP, Choice, Country, countries, registers

import jaxpop as jp
from jaxpop.demography.cohorts import cohort_change, older
from jaxpop.processes.central import Past
from jaxpop.processes.history import RECENT_YEARS, Covariates, History, Series, cohort_ages
from jaxpop.processes.mortality import usual_trend
from jaxpop.processes.random.step_sizes import Volatility
from jaxpop.rates.migration.intercensal import splines
from jaxpop.solvers.grid import Grid

GRID = Grid(("female", "male"), len(AGES), 1.0, 1.0)
FIRST_ORIGIN = 1970
_AGO = np.arange(RECENT_YEARS) - (RECENT_YEARS - 1.0)
_NONE = np.zeros(RECENT_YEARS)
_PLACES_APART = 3


class Example(NamedTuple):
    """One origin.

    Attributes:
        last: the log of the death rates in the last year.
        slope: their yearly change, or NaN where no deaths show it.
        schedule: fertility by age, adding up to 1.
        group: the group in which each age is scored.
        outcomes: people by sex and group at every fifth year. Zeros are unknown.
        lifespans: each sex's life expectancy then. Zeros are unknown.
    """

    past: Past
    volatility: Volatility
    people: Any
    last: Any
    slope: Any
    schedule: Any
    group: Any
    outcomes: Any
    lifespans: Any

    @classmethod
    def of(
        cls,
        history: History,
        date: float,
        people: np.ndarray,
        rates: tuple[np.ndarray, np.ndarray, np.ndarray],
        group: np.ndarray,
        later: np.ndarray,
        lifespans: np.ndarray,
    ) -> "Example":
        """`later` are the people at every fifth year, for as many as are known."""
        lifespan = person_years(np.exp(rates[0])).sum() / 2
        history = history._replace(life_expectancy=lifespan, date=date)
        outcomes = np.zeros((len(lifespans), 2, len(AGES)))
        outcomes[: len(later)] = later @ (group[:, None] == np.arange(len(AGES)))
        parts = Past.of(history), Volatility.of(history, True), people, *rates
        example = cls(*parts, group, outcomes, lifespans)
        return jax.tree.map(np.asarray, example)


def schedule_of(mean_age: float, spread: float) -> np.ndarray:
    shape = np.asarray(jp.fertility.Beta(1.0, mean_age, spread)(AGES, 0.0))
    return shape / shape.sum()


def usual_schedule(year: float) -> np.ndarray:
    """Where births have no ages. Mothers have grown older in all countries with registers."""
    return _SCHEDULES[int(np.clip((year - 1975) // 10, 0, len(_SCHEDULES) - 1))]


_SCHEDULES = [schedule_of(mean, 5.6) for mean in (27.5, 28.0, 29.0, 30.0, 30.5)]


def _passing(hazard: np.ndarray) -> np.ndarray:
    """The death rate of the cohort that ends a year at each age."""
    return (hazard + np.concatenate([0 * hazard[..., :1], hazard[..., :-1]], axis=-1)) / 2


def _yearly_history(
    counts: np.ndarray, hazard: np.ndarray, births: np.ndarray, schedule: np.ndarray, deaths: Series
) -> History:
    before = older(counts[:-1])
    before[..., 0] = births
    growth, people = cohort_change(before, counts[1:], 1.0)
    net = growth + _passing(hazard)
    net[..., -1] = 0
    born, mothers = births.sum(axis=1) + 0.5, (counts[1:, 0] + counts[:-1, 0] + 0.5) @ schedule / 2
    fertility = Series(np.log(born / mothers), _NONE, 1 / born, deaths.counted)
    parts = people, 0 * net, 0 * net, net, hazard, fertility, deaths
    return History(GRID, *parts, RECENT_YEARS, 1.0)


def _smoothed(deaths: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last log hazard of one sex and its slope, by a penalised Poisson regression."""
    level = np.tile(BASIS, (RECENT_YEARS, 1))
    design = np.column_stack([level, np.kron(_AGO[:, None], TREND_BASIS)])
    each = np.eye(design.shape[1])
    rough = np.diff(each[: BASIS.shape[1] - 1], 2, axis=0) / 0.1
    rough = np.vstack([rough, np.diff(each[BASIS.shape[1] :], axis=0) / 0.008, each / 3])
    expected = (exposure * hazards(np.zeros(BASIS.shape[1]))).ravel() + 1e-9
    found = each[: BASIS.shape[1] - 1].sum(axis=0) * np.log(deaths.sum() / expected.sum())
    for _ in range(8):
        mean = expected * np.exp(design @ found)
        precision = (design.T * mean) @ design + rough.T @ rough
        step = np.linalg.solve(
            precision, design.T @ (deaths.ravel() - mean) - rough.T @ rough @ found
        )
        found += step / max(1, np.abs(step).max())
    return np.log(hazards(found[: BASIS.shape[1]])), TREND_BASIS @ found[BASIS.shape[1] :]


def of_registers(data: jp.Data, until: float) -> Iterator[Example]:
    """Every yearly origin of a nation with counts of deaths and births."""
    assert data.deaths is not None and data.births is not None
    dates, counts = by_single_age(data.population.query("sex != 'total'"))
    years, deaths = by_single_age(data.deaths.query("sex != 'total'"))
    births = data.births.groupby("year")["value"].sum()
    for at in np.flatnonzero((dates >= FIRST_ORIGIN) & (dates + STEP < min(dates[-1] + 1, until))):
        window = dates[at] + _AGO - 1
        if not (
            np.isin(window, years) & np.isin(window, dates) & np.isin(window, births.index)
        ).all():
            continue
        people, died = counts[at - RECENT_YEARS : at + 1], deaths[np.isin(years, window)]
        exposure = (people[1:] + people[:-1]) / 2
        last, slope = np.stack([_smoothed(died[:, x], exposure[:, x]) for x in (0, 1)], axis=1)
        hazard = np.exp(last + _AGO[:, None, None] * slope)
        total, expected = died.sum(axis=(1, 2)), (hazard * exposure).sum(axis=(1, 2))
        level = np.log((hazard * exposure[-1]).sum(axis=(1, 2)))
        series = Series(level, np.log(total / expected), 1 / total, RECENT_YEARS)
        hazard *= (total / expected)[:, None, None]
        born = births.loc[window].to_numpy()[:, None] * np.array([1, 1.055]) / 2.055
        schedule = usual_schedule(dates[at])
        history = _yearly_history(people, hazard, born, schedule, series)
        later = counts[np.isin(dates, dates[at] + np.array([5, 10])) & (dates < until)]
        ages = np.where(AGES < 99, np.arange(len(AGES)), -1)
        yield Example.of(
            history, dates[at], people[-1], (last, slope, schedule), ages, later, np.zeros((2, 2))
        )


def _sparse_history(
    ends: np.ndarray, hazard: np.ndarray, profiles: np.ndarray, levels: np.ndarray
) -> History:
    """From counts five or ten years apart, with a profile of migration for each gap."""
    rates = profiles.reshape(len(profiles), 2, -1) @ splines(cohort_ages(GRID)).T
    net = np.repeat(rates, RECENT_YEARS // len(profiles), axis=0)
    people = np.linspace(ends[0], ends[-1], 2 * RECENT_YEARS + 1)[1::2] + 0.5
    # The children of two age groups show two levels, and the fit draws a line through them.
    line = levels[1] + (_AGO + 2) * (levels[1] - levels[0]) / STEP
    fertility = Series(line, _NONE, 1 / people[:, :, 0].sum(axis=1), 0)
    parts = people, net, net, 0 * net, np.broadcast_to(hazard, net.shape), fertility
    return History(GRID, *parts, Series(_NONE, _NONE, _NONE, 0), len(profiles), 1.0)


def of_country(country: Country, horizons: int) -> Iterator[Example]:
    """Each origin twice: from two censuses, and from counts every five years."""
    coefficients, people = spline_coefficients(country.mortality), single_ages(country.people)
    logs, (total, mean_age, spread) = (
        np.log(hazards(coefficients)),
        fertility_moments(country.fertility),
    )
    lifespans = person_years(np.exp(logs)).sum(axis=-1)
    for at in np.flatnonzero(country.dates[:-1] >= FIRST_ORIGIN):
        slope = (logs[at - 1] - logs[at - 2]) / STEP
        slope = slope @ np.linalg.pinv(TREND_BASIS).T @ TREND_BASIS.T
        rates = logs[at - 1] + 2 * slope, slope, schedule_of(mean_age[at - 1], spread[at - 1])
        hazard, ends = np.exp(logs[at - 2 : at]), people[at - 2 : at + 1]
        lived = np.zeros((horizons, 2))
        lived[: len(lifespans) - at] = lifespans[at : at + horizons]
        for profiles in (
            [intercensal_profile(ends[0], ends[2], hazard.mean(axis=0), 2 * STEP)],
            [intercensal_profile(*ends[k : k + 2], hazard[k], STEP) for k in (0, 1)],
        ):
            history = _sparse_history(
                ends, hazard[1], np.array(profiles), np.log(total[at - 2 : at])
            )
            later = people[at + 1 : at + 1 + horizons]
            yield Example.of(
                history,
                country.dates[at],
                people[at],
                rates,
                AGES.astype(int) // STEP,
                later,
                lived,
            )


def of_place(
    place: Place, vital: dict[str, np.ndarray], trend: np.ndarray
) -> Iterator[tuple[str, Example]]:
    """Every third origin of a town or county, from its counts alone; and one from two of them."""
    group, unknown = np.minimum(AGES.astype(int), 85) // STEP, np.zeros((2, 2))
    origins = range(len(place.dates) - 1 - STEP, RECENT_YEARS - 1, -1)
    for at in origins[len(place.name) % _PLACES_APART :: _PLACES_APART]:
        counts, year = place.people[at - RECENT_YEARS : at + 1], place.dates[at]
        hazard, schedule = local_hazard(counts, year, vital), usual_schedule(year)
        past = hazard * np.exp((_AGO + 4.5)[:, None, None] * trend)
        history = _yearly_history(counts, past, counts[1:, :, 0], schedule, Series(*[_NONE] * 3, 0))
        rates = np.log(past[-1]), np.full_like(hazard, np.nan), schedule
        outcome = group, place.people[at + STEP : at + 2 * STEP + 1 : STEP], unknown
        yield place.name.split("/")[0], Example.of(history, year, counts[-1], rates, *outcome)
        if at - _PLACES_APART < RECENT_YEARS:
            profile = intercensal_profile(counts[0], counts[-1], hazard, RECENT_YEARS)
            levels = np.log(np.exp(history.fertility.fitted).reshape(2, -1).mean(axis=1))
            history = _sparse_history(counts, hazard, profile[None], levels)
            yield "two counts", Example.of(history, year, counts[-1], rates, *outcome)


def examples(
    choice: Choice, horizons: int, guesses: jp.ForecastSettings
) -> dict[str, list[Example]]:
    """By panel. Those of "world" look `horizons` five-year steps ahead, and the others two."""
    world = (one for one in countries(choice.un, choice.until) if choice.allows(one.name))
    panels = {"world": [example for one in world for example in of_country(one, horizons)]}
    nations = (x for code, x in registers(choice.data).items() if choice.allows(code))
    panels["registers"] = [
        example for one in nations for example in of_registers(one, choice.until)
    ]
    return panels | of_places(choice, guesses)


def of_places(choice: Choice, guesses: jp.ForecastSettings) -> dict[str, list[Example]]:
    with np.load(choice.out / "patterns.npz") as arrays:
        vital = {name: arrays[name].astype(float) for name in arrays}
    panels, trend = {}, usual_trend(GRID, Covariates(1.0, 0.0), guesses)
    for place in yearly_places(choice):
        for panel, example in of_place(place, vital, trend):
            panels.setdefault(panel, []).append(example)
    return panels
