"""Learn headship, the ages of those who come to new homes, and how population follows dwellings.

    python fits/priors/housing.py --data DIR [--leave-out florida ...] [--out DIR]

This writes `housing.json`, in about three minutes. docs/learning.md has the method.
"""

import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from world import Choice

import jaxpop as jp
from jaxpop._runtime.batching import stack
from jaxpop._runtime.compiler import jit_with_options
from jaxpop.forecasting.forecast import assumed_for
from jaxpop.forecasting.paths import Imposed, central_path, each_draw, random_path
from jaxpop.forecasting.scenarios.scenario import Given
from jaxpop.forecasting.targets.housing import Response
from jaxpop.forecasting.targets.impose import Imposer
from jaxpop.priors import learned

ORIGINS = {"colorado": (2000, 2004, 2009), "florida": (2005, 2008, 2013), "california": (2013,)}
HORIZONS, WINDOW, DRAWS = range(5, 11), 10, 40
FIRST_GUESS = Response(0.6, 0.02, 0.4, 0.2, 0.003, 0.003)
# The three noises stand in for each other in the score, but not under a large plan. So a weak
# penalty keeps each from vanishing.
PENALTY = 0.01
# Broomfield became a county in 2001.
_NEW = "Broomfield"
_OLDEST, _CENSUS = 100, 2011.5


def headship(data: Path) -> list[float]:
    """Households per person outside group quarters, in England at the census of 2011."""
    households, people, apart = (
        pd.read_csv(data / f"places/england/{name}.csv.gz").query(f"year == {_CENSUS}")
        for name in ("households", "population", "group_quarters")
    )
    households, people, apart = (
        x.groupby("age")["value"].sum() for x in (households, people, apart)
    )
    rates, edges = (households / (people - apart)).to_numpy(), people.index.to_numpy(float)
    # Single ages with the same mean in every group.
    younger = PchipInterpolator(edges, np.append(0, np.cumsum(rates[:-1] * np.diff(edges))))
    return [*np.diff(younger(np.arange(edges[-1] + 1))).round(4), round(rates[-1], 4)]


def arrivals(data: Path) -> list[float]:
    """How a town's net migrants at each age rise with its net migration, in Norway's register."""
    table = pd.read_csv(data / "places/norway/population.csv.gz").query("year >= 2016")
    people = table.pivot_table("value", ["place", "year"], "age", "sum", fill_value=0).to_numpy()
    people = people.reshape(table["place"].nunique(), table["year"].nunique(), -1)[..., :_OLDEST]
    before, after = people[:, :-1, :-1].sum(axis=1), people[:, 1:, 1:].sum(axis=1)
    size = before.sum(axis=1, keepdims=True)
    gains = (after - before * after.sum(axis=0) / before.sum(axis=0)) / size
    weighted = gains.sum(axis=1) * np.sqrt(size[:, 0])
    slopes = np.maximum(gaussian_filter1d(weighted @ gains, 1.5, mode="nearest"), 0)
    # Infants have half a year in which to come.
    slopes = np.append(slopes[0] / 2, slopes)
    return (slopes / slopes.sum()).round(5).tolist()


class Case(NamedTuple):
    """One panel from one origin, with the dwellings that were really built."""

    panel: str
    state: Any
    imposed: Imposed
    horizons: list[int]
    counted: np.ndarray
    """The totals, by horizon and place."""

    def under(self, response: Sequence[float] | None) -> Imposed:
        """With no `response`, it is the trend forecast."""
        own = Response(*(np.asarray(x, float) for x in ([0] * 6 if response is None else response)))
        return self.imposed._replace(housing=self.imposed.housing._replace(response=own))

    def missed(self, response: Sequence[float] | None) -> np.ndarray:
        people = jit_with_options(central_path)(self.state, self.under(response)).path.people
        return np.asarray(people)[self.horizons].sum(axis=(2, 3)) / self.counted - 1

    def drawn(self, response: Sequence[float], draws: int = DRAWS) -> np.ndarray:
        """The log of each draw's totals over the counted ones."""
        chunks = each_draw(_totals, self.state, self.under(response), draws=draws, seed=0, width=1)
        return np.log(stack(chunks, draws)[:, self.horizons] / self.counted)


def _totals(*arguments: Any) -> Any:
    return random_path(*arguments).people.sum(axis=(2, 3))


def cases(data: Path, panel: str) -> Iterator[Case]:
    people, dwellings = (
        pd.read_csv(data / f"places/{panel}/{name}.csv.gz").query(f"place != '{_NEW}'")
        for name in ("population", "dwellings")
    )
    places, totals = (
        jp.read_places(people, by="place"),
        people.pivot_table("value", "year", "place", "sum"),
    )
    for origin in ORIGINS[panel]:
        first = max(origin - WINDOW, int(totals.index[0]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jp.FitWarning)
            fit = jp.fit_jointly({name: own.between(first, origin) for name, own in places.items()})
        state, known = (
            fit._future(max(HORIZONS) + 1, None),
            set(dwellings["year"]) & set(totals.index),
        )
        assumed = assumed_for(
            fit, Given.of({"dwellings": dwellings[dwellings["place"].isin(fit.places)]})
        )
        horizons = [ahead for ahead in HORIZONS if fit.latest.time + ahead in known]
        counted = totals.loc[fit.latest.time + np.array(horizons), list(fit.places)].to_numpy()
        imposed = Imposer(fit, state, None, assumed, []).central(None)
        yield Case(panel, state.with_noise(0), imposed, horizons, counted)


def _least(score: Callable[[np.ndarray], float], units: Sequence[float]) -> np.ndarray:
    """Three numbers that are not negative, from a first guess of `units`."""
    options = {"xatol": 0.03, "fatol": 2e-3, "initial_simplex": 1 + 0.3 * np.eye(4, 3)}
    search = {"method": "Nelder-Mead", "bounds": [(0, None)] * 3, "options": options}
    return units * minimize(lambda x: score(units * x), np.ones(3), **search).x


def central_response(examples: list[Case]) -> np.ndarray:
    """That with the least error of totals, over the trend's."""
    trend = [np.abs(one.missed(None)).mean() for one in examples]

    def error(central: np.ndarray) -> float:
        errors = [np.abs(one.missed([*central, 0, 0, 0])).mean() for one in examples]
        return float(np.mean(np.divide(errors, trend)))

    return _least(error, FIRST_GUESS[:3])


def learn(examples: list[Case]) -> Response:
    """The central response, and then the noise with the best 80% interval score."""
    trend = [np.abs(one.missed(None)).mean() for one in examples]
    central, units = central_response(examples), np.array(FIRST_GUESS)
    # A draw's logs are nearly linear in each noise, so one more run shows each one's effect.
    plain = [one.drawn([*central, 0, 0, 0]) for one in examples]
    effects = [
        np.stack([one.drawn([*central, *noise]) - own for noise in np.diag(units[3:])], axis=-1)
        for one, own in zip(examples, plain, strict=True)
    ]

    def score(noise: np.ndarray) -> float:
        found = []
        for own, effect, usual in zip(plain, effects, trend, strict=True):
            lower, upper = np.quantile(own + effect @ noise, (0.1, 0.9), axis=0, method="weibull")
            outside = np.maximum(lower, 0) - np.minimum(upper, 0)
            found.append((upper - lower + 10 * outside).mean() / usual)
        return float(np.mean(found) + PENALTY * (np.log(noise + 1e-9) ** 2).sum())

    noise = units[3:] * _least(score, (1, 1, 1))
    return Response(*(float(f"{value:.3g}") for value in (*central, *noise)))


def main() -> None:
    choice = Choice.from_arguments(__doc__)
    patterns = {"headship": headship(choice.data), "arrivals": arrivals(choice.data)}
    learned.housing().update(patterns)
    examples = [
        one for panel in ORIGINS if choice.allows(panel) for one in cases(choice.data, panel)
    ]
    lines = (
        f' "{name}": {json.dumps(x)}' for name, x in (learn(examples)._asdict() | patterns).items()
    )
    (choice.out / learned.HOUSING).write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    main()
