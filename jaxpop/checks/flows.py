"""The check of deaths, births and migrants against the population, year by year.

Each row is set beside what the population's own counts lead one to expect. Years that are too far
from that, or from the other years, are left out of the fit with a warning.
"""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import gammainc, gammaincc

from jaxpop._numerics import ROUNDING
from jaxpop.checks.counts import DEVIATIONS, Totals
from jaxpop.observation.rows import Rows
from jaxpop.rates.mortality.classic import typical_hazard

_AGES = np.arange(111.0)
_HAZARD = typical_hazard(_AGES + 0.5)
# Counted over expected events in any human population. Japan's deaths are 0.4 of the typical
# schedule's, and Sweden's of 1750 were 4. Births are set beside the youngest children.
_HUMAN = {"deaths": (0.12, 25.0), "births": (0.4, 2.5)}
# That ratio over its lower and upper quartile in the years around. Nine months are too few.
_FEWEST, _MOST, _NEAR_YEARS = 0.8, 1.7, 6
# The same for the last year, over the lowest of those before it.
_FEWEST_AT_END = 0.86
# Natural increase per person per year is within this of 1%, and a census may revise as much.
_INCREASE, _UNEXPLAINED = 0.01, 0.06
# The same ratio over the median of the places'.
_MOST_AMONG_PLACES = 1.8
_FALSE_ALARM = 1e-5
_CHECK = "Check the units and dates"
_MOVES = ("immigration", "emigration")


def checked_flows(tables: Mapping[str, Rows]) -> tuple[dict[str, Rows], list[str]]:
    """`tables` without the years that the population contradicts, and a warning for each kind."""
    population, kept, found = tables["population"], dict(tables), []
    for kind, rows in tables.items():
        if kind == "population":
            continue
        years, period = np.unique(rows.year, return_inverse=True)
        counted = np.bincount(period, rows.value)
        if kind in _HUMAN:
            usual, odd = _vital(kind, rows, population)
        else:
            usual, odd = _migrants(kind, rows, Totals.of(population))
        if odd.any():
            is_short = odd[-1] and odd.sum() == 1 and counted[-1] < usual[-1]
            advice = "The last year looks incomplete" if is_short else _CHECK
            found.append(_left_out(kind, years[odd], counted[odd], usual[odd], advice))
            kept[kind] = rows.where(~odd[period])
    return {kind: rows for kind, rows in kept.items() if rows.size}, found


def unlike_the_others(kind: str, places: Mapping[str, Mapping[str, Rows]]) -> dict[str, str]:
    """A warning for each place whose deaths or births are out of all proportion to the others'."""
    own = {name: tables for name, tables in places.items() if kind in tables}
    counted = np.array([tables[kind].value.sum() for tables in own.values()])
    expected = np.array(
        [expected_events(kind, x[kind], x["population"]).sum() for x in own.values()]
    )
    if len(own) < 3 or not expected.any():
        return {}
    usual = np.median(counted[expected > 0] / expected[expected > 0]) * expected
    odd = _is_beyond(counted, usual / _MOST_AMONG_PLACES, usual * _MOST_AMONG_PLACES)
    return {
        name: _left_out(kind, np.unique(own[name][kind].year), counted[at], usual[at], _CHECK)
        for at, name in enumerate(own)
        if odd[at]
    }


def _left_out(
    kind: str, years: np.ndarray, counted: np.ndarray, usual: np.ndarray, advice: str
) -> str:
    when = f"{years[0]:g}" if len(years) == 1 else f"{len(years)} years from {years[0]:g}"
    return (
        f"The count of {kind.replace('_', ' ')} in {when} is {counted.sum():,.0f}, where the other "
        f"counts suggest {usual.sum():,.0f}, so it is left out. {advice}."
    )


def expected_events(kind: str, rows: Rows, population: Rows) -> Float[np.ndarray, " row"]:
    """Deaths under typical mortality; or births, as many a year as there are infants.

    A period's births are shared among its rows as they were counted.
    """
    dates, people = _by_single_age(population)
    middles, period = np.unique((rows.year + rows.year_end) / 2, return_inverse=True)
    sexes = np.column_stack([rows.sex != "male", rows.sex != "female"])
    if kind == "births":
        born = np.interp(middles + 0.5, dates, people[:, :, 0].sum(axis=1))[period]
        both = np.array([sexes[period == at].any(axis=0).mean() for at in range(len(middles))])
        shares = (rows.value + ROUNDING) / np.bincount(period, rows.value + ROUNDING)[period]
        return born * both[period] * shares * (rows.year_end - rows.year)
    weights = np.array([np.interp(middles, dates, alone) for alone in np.eye(len(dates))])
    younger = np.cumsum(np.tensordot(weights.T, people * _HAZARD, 1), axis=2)
    younger = np.pad(younger, ((0, 0), (0, 0), (1, 0)))
    lower, upper = (np.minimum(age, len(_AGES)).astype(int) for age in (rows.age, rows.age_end))
    deaths = younger[period, :, upper] - younger[period, :, lower]
    return (deaths * sexes).sum(axis=1) * (rows.year_end - rows.year)


def _is_beyond(
    counted: np.ndarray, fewest: np.ndarray, most: np.ndarray
) -> Bool[np.ndarray, "..."]:
    """Whether Poisson counts with a mean between these bounds would hardly ever be so far out."""
    low, high = gammaincc(counted + 1, fewest), np.where(counted > 0, gammainc(counted, most), 1)
    return np.minimum(low, high) < _FALSE_ALARM


def _vital(kind: str, rows: Rows, population: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The usual count of each period, and whether its own is too far from that."""
    years, period = np.unique(rows.year, return_inverse=True)
    counted = np.bincount(period, rows.value)
    expected = np.bincount(period, expected_events(kind, rows, population))
    if not (expected > 0).all():
        return counted, np.zeros(len(years), bool)
    ratios, (lowest, highest) = counted / expected, _HUMAN[kind]
    odd = _is_beyond(counted, lowest * expected, highest * expected)
    if odd.mean() > 0.5 or len(years) < 3:
        return expected, odd & _is_beyond(counted, lowest * expected / 2, highest * expected * 2)
    near = np.argsort(np.abs(years[:, None] - years), axis=1, kind="stable")[:, 1 : _NEAR_YEARS + 1]
    usual = np.median(ratios[near], axis=1) * expected
    lower, upper = np.quantile(ratios[near], (0.25, 0.75), axis=1) * expected
    fewest, most = _FEWEST * lower, _MOST * upper
    fewest[-1] = max(fewest[-1], _FEWEST_AT_END * ratios[near[-1]].min() * expected[-1])
    if kind == "deaths":
        # Those who die in a famine or a war are missing from the next count.
        dates, people = Totals.of(population)
        growth = np.interp(years + 1, dates, people) - np.interp(years, dates, people)
        most += 2 * np.maximum(np.median(growth[near], axis=1) - growth - usual / 4, 0)
    # Births are set beside infants, whose count is as noisy as theirs.
    share = 0.5 if kind == "births" else 1.0
    return usual, _is_beyond(share * counted, share * fewest, share * most)


def _migrants(kind: str, rows: Rows, population: Totals) -> tuple[np.ndarray, np.ndarray]:
    """Net migration must be near the growth, and no gross flow can outnumber the people."""
    years, first, period = np.unique(rows.year, return_index=True, return_inverse=True)
    ends, counted = rows.year_end[first], np.bincount(period, rows.value)
    before, after = (np.interp(dates, *population) for dates in (years, ends))
    lived = np.maximum(before, after) * (ends - years)
    if kind in _MOVES:
        return lived / 10, counted > lived + DEVIATIONS**2
    usual = after - before - _INCREASE * lived
    is_seen = np.median(np.diff(population.dates)) < 1.5 if len(population.dates) > 1 else False
    allowed = (_UNEXPLAINED if is_seen else 4 * _UNEXPLAINED) * lived + DEVIATIONS * np.sqrt(lived)
    return usual, (np.abs(counted - usual) > allowed) & (np.abs(counted) > allowed)


def _by_single_age(population: Rows) -> tuple[np.ndarray, Float[np.ndarray, "date 2 age"]]:
    """The whole counts, spread within each group as the survivors of a typical life table are."""
    dates = Totals.of(population).dates
    rows = population.where(np.isin(population.year, dates))
    alive = np.exp(-np.cumsum(_HAZARD))
    groups, group = np.unique(rows.age + 1j * np.minimum(rows.age_end, 999), return_inverse=True)
    lower = np.minimum(np.floor(groups.real), _AGES[-1])
    shares = alive * ((lower[:, None] <= _AGES) & (groups.imag[:, None] > _AGES))
    counts = np.zeros((len(dates), 2, len(groups)))
    for sex, other in enumerate(("male", "female")):
        share = np.where(rows.sex == "total", 0.5, rows.sex != other)
        np.add.at(counts[:, sex], (np.searchsorted(dates, rows.year), group), share * rows.value)
    return dates, counts @ (shares / shares.sum(axis=1, keepdims=True))
