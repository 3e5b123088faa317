"""What a solver returns."""

from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxpop._display import Compact
from jaxpop._extras import dataset

if TYPE_CHECKING:
    import pandas as pd


class Flows(NamedTuple):
    """The events of one interval of time. `Solution` describes the fields."""

    births: Float[Array, " sex"]
    births_by_mother: Float[Array, " age"]
    deaths: Float[Array, "sex age"]
    immigration: Float[Array, "sex age"]
    emigration: Float[Array, "sex age"]
    net_migration: Float[Array, "sex age"]
    shortfall: Float[Array, "sex age"]


class Solution(Compact):
    """The population at each saved time, and the events between those times.

    Events are counted by the age at which they happen. To rounding, the change in the total over
    an interval is `births − deaths + net_migration`.

    Attributes:
        time: the saved times, in decimal years.
        population: people in each cell. The last cell is open-ended.
        total: people of all ages and sexes.
        births: the newborns who join each row of the population.
        births_by_mother: births of both sexes by the mother's age; zero for a given series.
        deaths: deaths.
        immigration: arrivals under the model's `immigration`.
        emigration: departures under the model's `emigration`.
        net_migration: all arrivals less all departures, under every migration law of the model.
        shortfall: the emigrants that `migration` asked for and a cohort did not have.
        width: the width of a cell, in years of age.
        sexes: what the rows are.
        places: the names along a further axis after time, which all but `time` and `total` have.
        states: the same for states. The births of a state are the newborns who join it.
        transitions: those who went from one state to another, if there are states.
    """

    time: Float[Array, " time"]
    population: Float[Array, "time sex age"]
    total: Float[Array, " time"]
    births: Float[Array, "time-1 sex"]
    births_by_mother: Float[Array, "time-1 age"]
    deaths: Float[Array, "time-1 sex age"]
    immigration: Float[Array, "time-1 sex age"]
    emigration: Float[Array, "time-1 sex age"]
    net_migration: Float[Array, "time-1 sex age"]
    shortfall: Float[Array, "time-1 sex age"]
    width: float = eqx.field(static=True)
    sexes: tuple[str, ...] = eqx.field(static=True)
    places: tuple[str, ...] = eqx.field(static=True, default=())
    states: tuple[str, ...] = eqx.field(static=True, default=())
    transitions: Float[Array, "time-1 state state sex age"] | None = None

    @property
    def age(self) -> Float[np.ndarray, " age"]:
        """Where each cell starts."""
        return np.arange(self.population.shape[-1]) * self.width

    def to_frame(self, kind: str = "population") -> "pd.DataFrame":
        """The population, or one of the flows, as a tidy table."""
        from jaxpop._frames import solution_frame

        return solution_frame(self, kind)

    def to_xarray(self) -> Any:
        """An xarray `Dataset`. Flows are by `period`, which is the date at which it begins."""
        group = "place" * bool(self.places) + "state" * bool(self.states)
        axes = {"births": "sex", "births_by_mother": "age", "transitions": "to sex age"}
        flows = [*Flows._fields, *["transitions"] * bool(self.states)]
        return dataset(
            {
                "population": (f"time {group} sex age", self.population),
                **{
                    x: (f"period {group} {axes.get(x, 'sex age')}", getattr(self, x)) for x in flows
                },
            },
            **{"time": self.time, "period": self.time[:-1], "sex": self.sexes, "age": self.age},
            **{"place": self.places, "state": self.states, "to": self.states},
        )
