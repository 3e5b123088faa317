"""What `forecast` returns."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
from jaxtyping import Float, Int

from jaxpop._extras import dataset
from jaxpop._text import Text, html_table, number
from jaxpop.data.source import Options, Source, Sources
from jaxpop.demography.by_year import INDICATORS
from jaxpop.errors import InputError
from jaxpop.forecasting.answers.comparison import compare
from jaxpop.forecasting.answers.derived import Derived, by_date, rows_of
from jaxpop.forecasting.answers.revision import revision
from jaxpop.forecasting.intervals import summarise
from jaxpop.observation.rows import Rows
from jaxpop.solvers.population import Population
from jaxpop.solvers.solution import Solution

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Paths:
    """A central path and random ones, with their intervals as tables.

    Attributes:
        time: the dates, a year apart. The first is that of the last observed population.
        draws: the people in each random future, in the solver's cells.
        indicator_draws: each indicator in each random future, by name.
        seed: the seed of the draws.
    """

    time: Float[np.ndarray, " time"]
    draws: Float[np.ndarray, "draw time sex age"]
    indicator_draws: dict[str, Float[np.ndarray, "draw time"]]
    seed: int
    _central: Float[np.ndarray, "time sex age"]
    _indicators: dict[str, Float[np.ndarray, " time"]]
    _groups: Rows
    _shares: Float[np.ndarray, "group sex*age"]
    _precision: type = float
    """That in which the draws' gaps to the central path were kept."""

    @property
    def grouped_draws(self) -> Float[np.ndarray, "draw time group"]:
        """`draws` in the data's own sexes and age groups, as the rows of a year of `to_frame`."""
        return self._grouped(self.draws)

    def _grouped(self, people: np.ndarray) -> np.ndarray:
        cells, shares = people.reshape(*people.shape[:-2], self._shares.shape[1]), self._shares
        return cells if np.array_equal(shares, np.eye(len(shares))) else cells @ shares.T

    def to_frame(self) -> "pd.DataFrame":
        """The people in the last age groups of the data, with 80% and 95% intervals.

        The columns are `year, sex, age, age_end, value, lower_80, upper_80, lower_95, upper_95`.
        Bounds do not add up over ages: those of totals are in `indicators`. With no draws, the
        bounds are NaN.
        """
        import pandas as pd

        groups, years = self._groups, len(self.time)
        central = self._grouped(self._central)
        least = -np.inf if self._precision is float else 0.0  # A rounded gap may overshoot.
        rows = np.tile(np.arange(groups.size), years)
        keys = {
            "sex": _index(tuple(groups.sex.tolist())).take(rows),
            "age": groups.age[rows],
            "age_end": groups.age_end[rows],
        }
        values = summarise(central, self.grouped_draws, precision=self._precision)
        values = {name: np.maximum(x.ravel(), least) for name, x in values.items()}
        return pd.DataFrame({"year": np.repeat(self.time, groups.size)} | keys | values)

    def indicators(self) -> "pd.DataFrame":
        """Totals, ratios and rates: `year, indicator, value` and the bounds, from whole draws.

        The indicators are `total`, `median_age`, `dependency_ratio`, `young_dependency_ratio`,
        `old_age_dependency_ratio` (working ages are 15 to 64), `life_expectancy` (also with
        `_female` and `_male`), `total_fertility`, `births`, `deaths` and `net_migration`, as far
        as the model has them; then any from assumptions, and derived ones.
        Rates and flows belong to the twelve months
        from `year`. A model by size has `median_size`, which is also there as `median_age`.
        """
        import pandas as pd

        names, none = self._names(), np.empty(0)
        draws = np.hstack([self.indicator_draws.get(name, none) for name in names])
        values = summarise(np.concatenate([self._indicators[name] for name in names]), draws)
        keys = {
            "year": np.tile(self.time, len(names)),
            "indicator": _index(tuple(names)).repeat(len(self.time)),
        }
        return pd.DataFrame(keys | values)

    def to_xarray(self) -> Any:
        """An xarray `Dataset`: `value` by time, sex and the data's ages, and the indicators.

        Each has its draws beside it, as `value_draws` and so on.
        """
        sexes, ages = list(dict.fromkeys(self._groups.sex)), np.unique(self._groups.age)
        at = list(map(sexes.index, self._groups.sex)), np.searchsorted(ages, self._groups.age)
        people = np.full((len(self.draws) + 1, len(self.time), len(sexes), len(ages)), np.nan)
        people[0][:, *at], people[1:][..., *at] = self._grouped(self._central), self.grouped_draws
        found = {"value": ("time sex age", people[0])}
        found |= {name: ("time", self._indicators[name]) for name in self._names()}
        draws = {"value": people[1:], **self.indicator_draws} if len(self.draws) else {}
        found |= {f"{name}_draws": (f"draw {found[name][0]}", x) for name, x in draws.items()}
        return dataset(found, time=self.time, sex=sexes, age=ages, draw=range(len(self.draws)))

    def summary(self) -> str:
        """The first and last value of each indicator as text, the last with its 80% interval."""
        rows = self._rows()
        left = max(26, *(len(row[0]) for row in rows))
        wide = max(14, *(len(cell) + 2 for row in rows for cell in row[1:3]))
        lines = [f"{a:<{left}}{b:>{wide}}{c:>{wide}}   {d}".rstrip() for a, b, c, d in rows]
        return Text("\n".join(lines))

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        return html_table(repr(self)[1:-1], header, rows, getattr(self, "notes", ()))

    def _rows(self) -> list[tuple[str, ...]]:
        dates = (f"{date:g}" for date in self.time[[0, -1]])
        return [("", *dates, "80% interval" if len(self.draws) else "")] + [
            (name.replace("_", " "), *map(number, values[[0, -1]]), self._interval(name))
            for name in shown(self._names())
            for values in [self._indicators[name]]
        ]

    def _names(self) -> list[str]:
        return [
            name
            for name in dict.fromkeys([*INDICATORS, *self._indicators])
            if name in self._indicators
        ]

    def _interval(self, name: str) -> str:
        if len(self.draws) == 0:
            return ""
        last = summarise(self._indicators[name][-1], self.indicator_draws[name][:, -1])
        return f"{number(last['lower_80'])} to {number(last['upper_80'])}"

    def __repr__(self) -> str:
        text = f"total {number(self._indicators['total'][-1])} in {self.time[-1]:g}"
        if len(self.draws):
            text += f" (80%: {self._interval('total')}), {len(self.draws):,} draws"
        return f"<{type(self).__name__} from {self.time[0]:g}: {text}>"


class Part(NamedTuple):
    """How the mortality of some places of a joint fit follows from the total's.

    Attributes:
        error: the standard error of the log of its level, by sex.
        general: the changes of the scenario that name no place.
        local: those that do, for each class of its places.
        factors: each class's death rates over the total's, before those changes.
        numbers: of a place in each class.
    """

    name: str
    error: Float[np.ndarray, " sex"]
    general: Any
    local: tuple[Any, ...]
    factors: Float[np.ndarray, "class sex"]
    people: Float[np.ndarray, "class time sex age"]
    numbers: Int[np.ndarray, " class"]
    members: tuple[str, ...]
    axis: str = "place"


class Difference(Paths):
    """One forecast less another, draw by draw. It has `to_frame` and `indicators`."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast(Paths):
    """What `forecast` returns. It also has `time`, `draws`, `indicator_draws` and `seed`.

    Attributes:
        start: the last observed population.
        model: the central future rates, under the scenario if there is one. That of a joint
            fit's places is `PlaceForecasts.model`.
        solution: the central path, which is `solve(model, start, time[-1], every=1)`.
        scenario: the scenario, or None.
        notes: what the user should know about this forecast.
        derived: what `derive` added, by name.
    """

    start: Population
    model: Any
    solution: Solution
    scenario: Any
    notes: tuple[str, ...]
    derived: dict[str, Derived] = field(default_factory=dict)
    _fit: Any = None
    _settings: Any = None
    _place: Part | None = None
    _assumed: dict[str, Any] = field(default_factory=dict)
    _mortality: Any = None
    _past: Any = None

    def derive(self, /, **indicators: Any) -> "Forecast":
        """This forecast with more indicators, such as `derive(pupils="enrolment.csv", old="80+")`.

        Each is a `Derived`, or what one is made from. It is worked out in every draw, so its
        intervals are those of the population: the rates themselves are taken as certain.
        """
        central, draws = dict(self._indicators), dict(self.indicator_draws)
        derived, notes = dict(self.derived), list(self.notes)
        for name, rates in indicators.items():
            check_name(name)
            if name in central and name not in derived:
                raise InputError(f'This forecast has "{name}" already. Choose another name.')
            derived[name] = one = rates if isinstance(rates, Derived) else Derived(rates)
            weights = by_date(one, self.solution)
            central[name] = np.einsum("tsa,tsa->t", self._central, weights)
            if len(self.draws):
                draws[name] = np.einsum("dtsa,tsa->dt", self.draws, weights)
            edges, groups = np.append(rows_of(one).age, rows_of(one).age_end), self._groups
            cut = (groups.age[:, None] < edges) & (edges < groups.age_end[:, None])
            if cut.any():
                notes.append(
                    f'"{name}" divides age groups that the counts do not, first at '
                    f"{edges[cut.any(axis=0)].min():g}. The people on each side are estimates."
                )
        return replace(
            self,
            derived=derived,
            notes=tuple(dict.fromkeys(notes)),
            indicator_draws=draws,
            _indicators=central,
        )

    def compare(self, projection: Sources, **options: Unpack[Options]) -> "pd.DataFrame":
        """A publisher's projection beside this forecast, at the publisher's own dates.

        It has the columns of `indicators`, and `official` and `outside`. That is "above 95",
        "above 80", "below 80" or "below 95", or empty within the 80% interval. The indicators are
        `total`, `aged_0_14`, `aged_15_64`, `aged_65_plus` and the derived ones, as far as the
        projection's groups give them exactly. The projection and the options are as for `read`.
        """
        from jaxpop.data import read_table

        table = read_table(projection, **options)
        first = projection[0] if isinstance(projection, list | tuple) else projection
        name = (first if isinstance(first, Source) else Source(first)).name  # pyright: ignore[reportArgumentType]
        return compare(self, table, "The projection" if name == "DataFrame" else name)

    def difference(self, baseline: "Forecast") -> Difference:
        """This forecast less `baseline`, which has the same fit, end, seed and number of draws.

        The two share their random numbers, so the intervals are those of the difference alone.
        A derived indicator that `baseline` lacks is worked out for it with the same rates.
        Forecasts from different years give the central difference alone, in the years of both.
        """
        if self.time[0] != baseline.time[0]:
            baseline, shared = (
                with_derived_of(self, baseline),
                np.intersect1d(self.time, baseline.time),
            )
            if not len(shared):
                raise InputError(
                    f"Forecasts from {self.time[0]:g} and {baseline.time[0]:g} share no date."
                )
            return self._central_in(shared).difference(baseline._central_in(shared))
        for name, own, other in (
            ("last date", self.time[-1], baseline.time[-1]),
            ("number of draws", len(self.draws), len(baseline.draws)),
            ("seed", self.seed, baseline.seed),
            ("sexes and ages", self._central.shape[1:], baseline._central.shape[1:]),
        ):
            if own != other:
                raise InputError(
                    f"To compare forecasts, give them one {name}; got {own} and {other}."
                )

        baseline = with_derived_of(self, baseline)

        def less(own: dict[str, np.ndarray], other: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: own[name] - other[name] for name in own if name in other}

        return Difference(
            time=self.time,
            draws=self.draws - baseline.draws,
            indicator_draws=less(self.indicator_draws, baseline.indicator_draws),
            seed=self.seed,
            _central=self._central - baseline._central,
            _indicators=less(self._indicators, baseline._indicators),
            _groups=self._groups,
            _shares=self._shares,
        )

    def revision(self, old: "Forecast") -> "pd.DataFrame":
        """Why the central total differs from that of an `old` forecast: `year, cause, value`.

        The causes are the new `base`, `fertility`, `mortality` and `migration`. They add up to the
        difference, in every year that the two share.
        """
        if not isinstance(old, Forecast):
            raise InputError(f"A revision is from an earlier Forecast; got {type(old).__name__}.")
        return revision(self.solution, old.solution)

    def _central_in(self, dates: np.ndarray) -> "Forecast":
        kept = np.isin(self.time, dates)
        central = {name: values[kept] for name, values in self._indicators.items()}
        fields = {"time": dates, "seed": 0, "draws": self.draws[:0, kept], "indicator_draws": {}}
        return replace(self, _central=self._central[kept], _indicators=central, **fields)


@lru_cache(maxsize=8)
def _index(labels: tuple[str, ...]) -> "pd.Index":
    """Every place of a joint fit has the same labels, and pandas is slow to take in text."""
    import pandas as pd

    return pd.Index(labels)


def with_derived_of(source: Forecast, other: Forecast) -> Forecast:
    """`other` with the derived indicators of `source` that it lacks."""
    missing = {name: one for name, one in source.derived.items() if name not in other.derived}
    return other.derive(**missing) if missing else other


def check_name(name: str) -> None:
    if name in (*INDICATORS, "control_migration") or not (name.strip() and name.isprintable()):
        raise InputError(
            f"A derived indicator needs a name of its own, on one line; got {name!r}. "
            f"These are taken: {', '.join(INDICATORS)}."
        )


def shown(names: list[str]) -> list[str]:
    """The indicators to show a reader: a model by size has no median age."""
    return [name for name in names if name != "median_age" or "median_size" not in names]
