"""A publisher's projection beside a forecast."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxpop.checks.targets import is_another
from jaxpop.errors import InputError
from jaxpop.forecasting.answers.derived import Derived, by_date, in_force, in_groups, rows_of
from jaxpop.forecasting.intervals import BOUNDS, summarise
from jaxpop.observation.rows import SAME_DATE, Rows

if TYPE_CHECKING:
    from jaxpop.forecasting.result import Forecast

BANDS = {"total": "0+", "aged_0_14": "0-14", "aged_15_64": "15-64", "aged_65_plus": "65+"}
COLUMNS = ["year", "indicator", "value", *BOUNDS, "official", "outside"]


def compare(forecast: "Forecast", table: pd.DataFrame, source: str) -> pd.DataFrame:
    """Each sum that the tidy `table` can give exactly, at its own dates within the forecast."""
    official, time, solution = Rows.of(table), forecast.time, forecast.solution
    dates = np.unique(official.year)
    within = dates[(dates > time[0] - SAME_DATE) & (dates < time[-1] + SAME_DATE)]
    if not (within > time[0] + SAME_DATE).any():
        raise InputError(
            f"{source} runs from {dates[0]:g} to {dates[-1]:g}, and the forecast from {time[0]:g} "
            f"to {time[-1]:g}. They share no future date."
        )
    has_bands = (
        forecast._fit.model.growth is None and "old_age_dependency_ratio" in forecast._indicators
    )
    sums = {name: Derived(ages) for name, ages in BANDS.items() if has_bands or name == "total"}
    records = []
    for name, derived in (sums | forecast.derived).items():
        rates = by_date(derived, solution)
        central = np.einsum("tsa,tsa->t", forecast._central, rates)
        draws = np.einsum("dtsa,tsa->dt", forecast.draws, rates)
        for date in within:
            if (theirs := _sum(official.at(date), derived, solution.sexes)) is None:
                continue
            # Between two dates of the forecast, each draw is taken to run straight.
            weights = np.maximum(1 - np.abs(time - date), 0)
            ours = {
                key: float(x) for key, x in summarise(central @ weights, draws @ weights).items()
            }
            found = {"year": date, "indicator": name, "official": theirs}
            records.append(found | ours | {"outside": _outside(theirs, ours)})
    if not records:
        raise InputError(
            f"{source} covers neither the forecast's whole population nor a whole band of its "
            "ages. Check its sexes and ages."
        )
    frame = pd.DataFrame(records, columns=pd.Index(COLUMNS))
    frame.attrs |= {
        "source": source,
        "origin": time[0],
        "notes": tuple(table.attrs.get("notes", ())),
    }
    if forecast.scenario is not None:
        frame.attrs["scenario"] = forecast.scenario.name
    return frame


def require_comparison(table: object) -> None:
    if not (isinstance(table, pd.DataFrame) and set(COLUMNS) <= set(table.columns) and len(table)):
        raise InputError(
            f"comparison is what Forecast.compare returns; got {type(table).__name__}."
        )


def verdicts(comparison: pd.DataFrame) -> list[str]:
    """For each indicator, the last difference, and where the projection leaves the intervals."""
    sentences, first = [], comparison.iloc[0]
    if is_another(
        first["official"], first["value"], first["year"] - comparison.attrs.get("origin", -np.inf)
    ):
        sentences.append(
            f"Warning: it has {first['official']:,.0f} people in {first['year']:g}, where the "
            f"forecast has {first['value']:,.0f}. Check its --units, and which place it is of."
        )
    for name in dict.fromkeys(comparison["indicator"]):
        rows = comparison.loc[comparison["indicator"] == name]
        last = rows.iloc[-1]
        gap = last["official"] / last["value"] - 1 if last["value"] else np.nan
        size = f"{abs(gap):.1%} {'above' if gap > 0 else 'below'}" if last["value"] else "against"
        text = f"{label(name)}: {last['official']:,.0f} in {last['year']:g}, {size} the forecast's "
        text += f"{last['value']:,.0f}."
        # The forecast starts from counts, with no interval that a projection could lie in.
        rows = rows.loc[rows["upper_95"] > rows["lower_95"]]
        years, outside = rows["year"].to_numpy(), rows["outside"].to_numpy()
        clauses = [
            f"{side} the {level}% interval in {_runs(years, np.isin(outside, kinds))}"
            for side in ("above", "below")
            for level, kinds in ((80, [f"{side} 80", f"{side} 95"]), (95, [f"{side} 95"]))
            if np.isin(outside, kinds).any()
        ]
        if len(rows):
            text += f" It is {'; '.join(clauses) or 'within the 80% interval throughout'}."
        sentences.append(text)
    return sentences


def label(name: str) -> str:
    if name in BANDS:
        return "Population" if name == "total" else f"Aged {BANDS[name].replace('-', '–')}"
    return name.replace("_", " ")


def _sum(rows: Rows, derived: Derived, sexes: tuple[str, ...]) -> float | None:
    """`derived` of one date's `rows`. None if they miss a part, or its rate changes within one."""
    own = rows_of(derived)
    edges = np.unique(np.concatenate([[0], rows.age, rows.age_end, own.age, own.age_end]))
    edges = np.append(edges[np.isfinite(edges)], edges[np.isfinite(edges)][-1] + 1)
    wanted = sexes if sexes in (("female",), ("male",)) else ("female", "male")
    years, rates = in_groups(derived, wanted, edges)
    rates = rates[in_force(years, rows.year[0])]
    of_sex = rows.sex[:, None] == np.array(wanted)
    of_sex |= (rows.sex == "total")[:, None] & (len(wanted) == 2)
    of_age = (rows.age[:, None] <= edges[:-1]) & (edges[:-1] < rows.age_end[:, None])
    covers = of_sex[:, :, None] & of_age[:, None, :]
    met = [(people, rates[mask]) for people, mask in zip(rows.value, covers, strict=True)]
    met = [(people, rate) for people, rate in met if len(rate)]
    # A projection may stop at an age that nobody passes.
    needed = (rates != 0) & (edges[:-1] < 100)
    if (covers.sum(axis=0)[needed] != 1).any() or any(np.ptp(rate) > 0 for _, rate in met):
        return None
    return float(sum(people * rate[0] for people, rate in met))


def _outside(official: float, ours: dict[str, float]) -> str:
    if ours["upper_95"] > ours["lower_95"]:
        for level in (95, 80):
            if official > ours[f"upper_{level}"]:
                return f"above {level}"
            if official < ours[f"lower_{level}"]:
                return f"below {level}"
    return ""


def _runs(years: np.ndarray, chosen: np.ndarray) -> str:
    """Such as "2021, 2030 to 2050"."""
    starts, ends = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2).T
    return ", ".join(
        f"{years[start]:g}" + f" to {years[end - 1]:g}" * int(end - start > 1)
        for start, end in zip(starts, ends, strict=True)
    )
