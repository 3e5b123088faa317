"""The check of fitted and forecast rates: has any human population had the like?"""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from jaxpop.checks.counts import DEVIATIONS
from jaxpop.demography.by_year import LABELS
from jaxpop.solvers.solution import Solution

# A little beyond the records. Women in Hong Kong and Japan live to 88, and no population has
# lasted with under 15 years. Married Hutterites had about 10 children, and some Chinese cities 0.4.
_HUMAN_RANGE = {"life_expectancy": (15.0, 91.0), "total_fertility": (0.35, 11.0)}
# Records rise by about a quarter of a year in each year (Oeppen and Vaupel, 2002).
_RECORD_GAIN = 0.25
# Men's life expectancy less women's. It was +2 in South Asia in 1960, and −14 in Russia in 1994.
_SEX_GAP = -16.0, 2.5
# The most change in a year outside wars and famines, and in each year of a zigzag of three: in
# years of life, and in the log of fertility. The pandemic of 2020 took 2 years from American men.
_SWINGS = {"life_expectancy": (4.0, 1.2), "total_fertility": (0.35, 0.08)}
# How far each moves with the log of its events. For life expectancy that is Keyfitz's e-dagger.
_CHANCE = {"life_expectancy": 12.0, "total_fertility": 1.0}
# What the over-80s lose to deaths and moves, over their deaths, in any town.
_OLD, _OLD_LOSSES = 80, (0.5, 1.8)
_MOST_LISTED = 10


def implausible_rates(
    indicators: Mapping[str, Float[np.ndarray, " year"]],
    years: Float[np.ndarray, " year"] | None = None,
    *,
    ahead: bool = False,
    swings: bool = True,
    events: float = np.inf,
) -> list[str]:
    """A warning for each yearly life expectancy or total fertility that cannot be believed.

    Args:
        indicators: by name. Any others are passed over.
        years: their dates, if they follow one another.
        ahead: whether they are a forecast's, which may set new records of life expectancy.
        swings: whether to doubt sudden changes, which a scenario may well ask for.
        events: about the births or deaths of a year, whose Poisson noise is no reason for doubt.
    """
    found, whose = [], "forecast" if ahead else "fitted"
    advice = "Check the units, dates and ages of the counts."
    for name, values in indicators.items():
        kind = name.removesuffix("_female").removesuffix("_male")
        if kind not in _HUMAN_RANGE or f"{name}_female" in indicators:
            continue
        lowest, highest = _HUMAN_RANGE[kind]
        gained = _RECORD_GAIN * np.arange(len(values)) * (ahead and kind == "life_expectancy")
        outside = np.flatnonzero(~((lowest <= values) & (values <= highest + gained)))
        if len(outside):
            at = outside[np.abs(values[outside] - lowest).argmax()]
            found.append(
                f"The {whose} {LABELS[name]} is {values[at]:.3g}{_in(years, at)}, and no human "
                f"population has been outside {lowest:g} to {highest:g}. {advice} Without deaths "
                "and births, migration can also be mistaken for them."
            )
        elif swings and years is not None and (at := _sudden(values, kind, events)) is not None:
            found.append(
                f"The {whose} {LABELS[name]} swings from {values[at - 1]:.3g} to {values[at]:.3g}"
                f"{_in(years, at)}. Unless that happened, a year's counts are wrong. {advice}"
            )
    if {"life_expectancy_female", "life_expectancy_male"} <= indicators.keys():
        gaps = indicators["life_expectancy_male"] - indicators["life_expectancy_female"]
        at = int(np.abs(gaps - np.mean(_SEX_GAP)).argmax())
        if not _SEX_GAP[0] <= gaps[at] <= _SEX_GAP[1]:
            who = "men outlive women" if gaps[at] > 0 else "women outlive men"
            found.append(
                f"In the {whose} rates {who} by {abs(gaps[at]):.1f} years{_in(years, at)}. Check "
                "that the sexes are the right way round in every table."
            )
    return found


def implausible_forecasts(
    indicators: Mapping[str, Float[np.ndarray, "place year"]],
    years: Float[np.ndarray, " year"],
    names: Sequence[str | None],
    *,
    swings: bool,
) -> list[str]:
    """`implausible_rates` for each place's central forecast, of which the first few are listed."""
    found = [
        f"Warning: {f'{name}: ' * (len(names) > 1)}{message}"
        for at, name in enumerate(names)
        for message in implausible_rates(
            {key: values[at] for key, values in indicators.items()},
            years,
            ahead=True,
            swings=swings,
        )
    ]
    more = len(found) - _MOST_LISTED
    return found[:_MOST_LISTED] + [f"Warning: {more:,} more rates are as odd."] * (more > 0)


def unaccounted_old(solution: Solution) -> list[str]:
    """A warning if the deaths are far from what the oldest cohorts lose, who seldom move."""
    old = solution.age >= _OLD
    deaths, net = (
        float(np.asarray(x)[..., old].sum()) for x in (solution.deaths, solution.net_migration)
    )
    lost, noise = deaths - net, DEVIATIONS * np.sqrt(deaths + abs(net) + 1)
    if _OLD_LOSSES[0] * deaths - noise <= lost <= _OLD_LOSSES[1] * deaths + noise:
        return []
    return [
        f"The people over {_OLD} lose {lost:,.0f} from count to count, but {deaths:,.0f} of them "
        "die. The rest is taken as migration. Check that the deaths are of these people, and all "
        "of them."
    ]


def _sudden(values: np.ndarray, kind: str, events: float) -> int | None:
    """The year of the largest change, if it is too large, or ends a zigzag."""
    changes = np.diff(np.log(values) if kind == "total_fertility" else values)
    single, zigzag = np.add(_SWINGS[kind], _CHANCE[kind] * np.sqrt(2 / events) * np.array([4, 2]))
    signs = np.sign(changes) * (np.abs(changes) > zigzag)
    is_odd = np.abs(changes) > single
    is_odd[2:] |= (signs[2:] * signs[1:-1] < 0) & (signs[1:-1] * signs[:-2] < 0)
    return int((np.abs(changes) * is_odd).argmax()) + 1 if is_odd.any() else None


def _in(years: np.ndarray | None, at: int) -> str:
    return "" if years is None else f" in {years[at]:g}"
