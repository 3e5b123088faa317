"""The rates of a population, together."""

from typing import Any

import equinox as eqx

from jaxpop._display import Compact
from jaxpop.errors import InputError
from jaxpop.rates.births import as_births
from jaxpop.rates.law import BySex, Constant, Floats, as_law, laws_in, map_laws, positive
from jaxpop.rates.migration.composite import Net
from jaxpop.rates.migration.schedules import Uniform
from jaxpop.rates.states import ByState, as_rate, as_routes

RATES = ("mortality", "fertility", "migration", "migration_rate", "immigration", "emigration")
"""The fields of `Model` that hold a law."""

COUNTED = ("migration", "immigration")
"""The rates that are people per year of age per year. The others are per person per year."""


def _as_net_law(rate: Any) -> Any:
    """Net migration has either sign, so a constant must not be held positive."""
    if isinstance(law := as_rate(rate), ByState):
        return ByState({state: _as_net_law(own) for state, own in law.items()})
    if isinstance(law, Constant):
        return Uniform(law.level)
    return law if isinstance(law, Net) else map_laws(_as_net_law, law)


def _require_per_person(law: Any, name: str) -> None:
    """`Net` splits a law between the sexes, which is wrong for a rate per person."""
    if isinstance(law, Net) and isinstance(law.arrivals, BySex) != isinstance(
        law.departures, BySex
    ):
        raise InputError(f"{name} is per person, so give both parts of its Net by sex, or neither.")
    for inner in law.values() if isinstance(law, ByState) else laws_in(law):
        _require_per_person(inner, name)


class Model(Compact):
    """The rates in `u_t + c·u_a = −(μ + ε − ν)·u + m`, with `c·u(0, t)` the births.

    Each rate is a law, a `BySex` pair of laws, a function of `(age, time)` or a number. A rate
    that is left out is zero. One law for two sexes applies to each if it is per person, and is
    split evenly between them if it counts people. The same holds for states, and `ByState`.

    Args:
        mortality: the death hazard μ, per person per year.
        fertility: births of both sexes per woman per year.
        births: in place of `fertility`, a tidy table of births, a `BirthSeries` or a `CrudeRate`.
        migration: net migrants, in people per year of age per year; part of m.
        migration_rate: net migration ν, per person per year.
        immigration: immigrants, in people per year of age per year; part of m.
        emigration: the emigration hazard ε, per person per year.
        sex_ratio: boys born for each girl.
        ageing_speed: c, the years of age gained in a year. It shapes the grid, so it is static.
        growth: the size gained per year, g. It makes the model size-structured: `c·u_a` becomes
            `(g·u)_x`, and every age in the laws, the population and the data is read as a size.
        birth_size: the size of a newborn in a size-structured model. Nobody is smaller.
        transitions: rates per person per year between states, as `{("well", "ill"): law}`.
        newborns: likewise, the share of the children of mothers in the first state who are born
            into the second. The others take their mother's.
    """

    mortality: Any = eqx.field(default=None, converter=as_rate)
    fertility: Any = eqx.field(default=None, converter=as_rate)
    births: Any = eqx.field(default=None, converter=as_births)
    migration: Any = eqx.field(default=None, converter=_as_net_law)
    migration_rate: Any = eqx.field(default=None, converter=_as_net_law)
    immigration: Any = eqx.field(default=None, converter=as_rate)
    emigration: Any = eqx.field(default=None, converter=as_rate)
    sex_ratio: Floats = positive(1.05)
    ageing_speed: float = eqx.field(default=1.0, converter=float, static=True)
    growth: Any = eqx.field(default=None, converter=as_law)
    birth_size: float = eqx.field(default=0.0, converter=float, static=True)
    transitions: Any = eqx.field(default=None, converter=as_routes)
    newborns: Any = eqx.field(default=None, converter=as_routes)

    def __check_init__(self) -> None:
        for name in RATES:
            if name not in COUNTED:
                _require_per_person(getattr(self, name), name)
        if self.fertility is not None and self.births is not None:
            raise InputError("A model takes fertility or births, not both.")
        if not self.ageing_speed > 0:
            raise InputError(f"ageing_speed must be positive; got {self.ageing_speed:g}.")
        if not self.birth_size >= 0:
            raise InputError(f"birth_size cannot be negative; got {self.birth_size:g}.")
        if self.birth_size and self.growth is None:
            raise InputError("birth_size needs growth. Without it, everyone is born at age 0.")
