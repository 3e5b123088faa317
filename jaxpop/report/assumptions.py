"""What was imposed on a forecast, in words."""

import math

import numpy as np

from jaxpop.data.parsing.text import some
from jaxpop.forecasting.result import Forecast
from jaxpop.forecasting.targets.tables import Assumption
from jaxpop.observation.rows import SAME_DATE, Rows
from jaxpop.report import words

_SUBJECTS = {
    "total_fertility": ("Total fertility", "is assumed"),
    "life_expectancy": ("Life expectancy", "is assumed"),
    "net_migration": ("Net migration", "is assumed"),
    "fertility": ("Birth rates by age", "are assumed"),
    "mortality": ("Death rates by age", "are assumed"),
    "population": ("The population", "is not forecast, but held to given figures"),
    "dwellings": ("The dwellings", "are given"),
    "completions": ("New dwellings", "are given"),
    "households": ("The households", "are set to a count"),
    "headship": ("Households", "follow headship by age"),
}
_RATES = tuple(_SUBJECTS)[:5]
_MOST_FIGURES = 3


def imposed(forecast: Forecast, beyond: Forecast | None = None) -> list[str]:
    """A sentence for each assumption that bears on `forecast`, and is not also that of `beyond`."""
    part, found = forecast._place, []
    shared = {} if beyond is None else beyond._assumed
    for name, one in forecast._assumed.items():
        if name in shared and _is_same(one, shared[name]):
            continue
        own = [place for place in (part.members if part else ()) if place in one.tables]
        is_part = part is not None and part.name != forecast._fit.data.place
        if None in one.tables or not one.tables:
            whom = " of all places together" * (is_part and name != "headship")
            found.append(_sentence(name, one, whom, None, forecast.time[0]))
        if own:
            whom = f" in {some(own, 5)}"
            found.append(
                _sentence(name, one, whom, own[0] if len(own) == 1 else "", forecast.time[0])
            )
    return found


def held_until(forecast: Forecast) -> float | None:
    """The last year in which a control sets this very population, if one does."""
    if (one := forecast._assumed.get("population")) is None:
        return None
    part = forecast._place
    if None in one.tables and (part is None or part.name == forecast._fit.data.place):
        return float(np.max(one.tables[None]["year"]))
    if part is None or not set(part.members) <= set(one.tables):
        return None
    return min(float(np.max(one.tables[place]["year"])) for place in part.members)


def _is_same(one: Assumption, other: Assumption) -> bool:
    is_alike = (one.fixed, one.tables.keys()) == (other.fixed, other.tables.keys())
    return is_alike and all(table.equals(other.tables[x]) for x, table in one.tables.items())


def _sentence(name: str, one: Assumption, whom: str, place: str | None, origin: float) -> str:
    subject, verb = _SUBJECTS[name]
    source = "" if one.source.startswith("The table of") else f" ({one.source})"
    text, after = f"{subject}{whom} {verb}{source}", ""
    if place in one.tables:
        rows = Rows.of(one.tables[place])
        rows = rows.where(rows.year > math.floor(origin + SAME_DATE) - 0.5)
        if figures := _figures(name, rows):
            text += f": {figures}"
        if name in ("dwellings", "completions") and figures:
            after = " After that, the trend goes on."
    if name in _RATES:
        after = (
            " Every simulated future has the same." if one.fixed else " The ranges vary around it."
        )
    elif name in ("dwellings", "completions") and one.fixed:
        after += " Every dwelling is taken to be filled."
    return f"{text}.{after}"


def _figures(name: str, rows: Rows) -> str:
    years = np.unique(rows.year)
    if name in ("fertility", "mortality", "headship", "households") or not len(years):
        return ""
    if name == "completions":
        return f"{rows.value.sum():,.0f} from {years[0]:g} to {rows.year_end.max() - 1:g}"

    def at(year: float) -> str:
        own = rows.at(year)
        if name == "life_expectancy":
            pairs = zip(own.value, own.sex, strict=True)
            return " and ".join(f"{x:.4g}" + f" for {sex}s" * (sex != "total") for x, sex in pairs)
        value = own.value.sum()
        return f"{value:.3g}" if name == "total_fertility" else words.fixed(value, 0)

    shown = [f"{at(year)} in {math.floor(year)}" for year in years]
    return ", ".join(shown) if len(shown) <= _MOST_FIGURES else f"from {shown[0]} to {shown[-1]}"
