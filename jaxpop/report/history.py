"""The indicators of a fit's own years, under the names that a forecast gives them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxpop._runtime.compiler import RUN_ONCE, jit_with_options
from jaxpop.demography.by_year import of_population
from jaxpop.fitting.result import Fit, optimum
from jaxpop.forecasting.answers.derived import Derived, by_date
from jaxpop.solvers.schedules import years_left
from jaxpop.solvers.solution import Solution


def history(fit: Fit) -> dict[str, pd.Series]:
    """Each indicator by date. Rates and flows are per year, at the start of each step."""
    solution = _with_special(fit)
    time, by_age = np.asarray(solution.time), fit.model.growth is None
    stocks = jit_with_options(of_population, RUN_ONCE)(solution, by_age)
    found = {name: pd.Series(np.asarray(values), time) for name, values in stocks.items()}
    flows = {
        name: np.asarray(getattr(solution, name)).reshape(len(time) - 1, -1).sum(axis=1)
        / np.diff(time)
        for name in ("births", "deaths", "net_migration")
    }
    if by_age and fit.model.fertility is not None:
        by_year = fit.rates().query("rate == 'fertility'").groupby("year")["value"]
        rates = pd.Series(by_year.sum())
        found["total_fertility"] = rates * solution.width / fit.model.ageing_speed
    if by_age and fit.model.mortality is not None:
        flows |= _life_expectancies(fit.solution, fit.model.ageing_speed)
    return found | {name: pd.Series(values, time[:-1]) for name, values in flows.items()}


def derived_history(fit: Fit, derived: Derived) -> pd.Series:
    solution = _with_special(fit)
    values = np.einsum("tsa,tsa->t", solution.population, by_date(derived, solution))
    return pd.Series(values, np.asarray(solution.time))


def _with_special(fit: Fit) -> Solution:
    """The fitted solution, with the special people and what migration did to their number."""
    solution, setup = fit.solution, optimum(fit).setup
    if (special := setup.special_at(np.asarray(solution.time), setup.grid)) is None:
        return solution
    people, moved = solution.population + special, solution.net_migration + np.diff(special, axis=0)
    return replace(solution, population=people, total=people.sum(axis=(1, 2)), net_migration=moved)


def _life_expectancies(solution: Solution, ageing_speed: float) -> dict[str, np.ndarray]:
    """From deaths over person-years. An empty cell takes the rate of the age before it."""
    people, deaths = np.asarray(solution.population), np.asarray(solution.deaths)
    lived = (people[:-1] + people[1:]) / 2 * np.diff(np.asarray(solution.time))[:, None, None]
    rows = {"life_expectancy": slice(None)}
    if len(solution.sexes) == 2:
        rows |= {"life_expectancy_female": slice(0, 1), "life_expectancy_male": slice(1, 2)}
    found = {}
    for name, row in rows.items():
        rates = pd.DataFrame(deaths[:, row].sum(axis=1)) / lived[:, row].sum(axis=1)
        rates = rates.where(np.isfinite(rates) & (rates > 0)).ffill(axis=1).bfill(axis=1)
        if rates.notna().all(axis=None):
            left = jit_with_options(years_left, RUN_ONCE)
            found[name] = np.asarray(left(rates.to_numpy(), solution.width / ageing_speed))
    return found
