"""One change to one rate, and the checks on it."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Real
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxpop._display import Compact
from jaxpop._fields import is_traced
from jaxpop.errors import InputError
from jaxpop.rates.law import as_floats

RATES = (
    "mortality",
    "fertility",
    "total_fertility",
    "migration",
    "migration_rate",
    "immigration",
    "emigration",
    "transitions",
)
# A yearly rate above one per person is nearly always a total that was given to the wrong rate.
_TOTALS = {
    "fertility": 'For children per woman, use the rate "total_fertility".',
    "migration_rate": 'For people a year, use the rate "migration".',
    "emigration": 'For people a year, use the rate "migration".',
}


class Change(Compact):
    """Scale, shift or set one rate over a range of ages and years.

    | rate | `shift` and `set` are in |
    |---|---|
    | mortality, emigration, transitions | events per person per year, at each age |
    | fertility | births per woman per year, at each age |
    | total_fertility | children per woman, spread like the model's fertility |
    | migration | net migrants a year in all; those who are added have the usual ages |
    | migration_rate | net migrants per person per year, at each age |
    | immigration | immigrants a year in all, spread like the model's immigrants |

    Setting `migration` keeps the model's own arrivals and departures, and adds or removes the
    difference; but `set=0` closes the borders. Scaling it, or scaling or setting `migration_rate`,
    acts on every way that the model has of moving people. A rate that cannot be negative
    stops at zero.

    Args:
        rate: one of the names above.
        scale: a factor. Give exactly one of `scale`, `shift` and `set`; it is the only leaf.
        shift: an amount to add.
        set: a value that replaces the rate.
        age: the youngest age affected.
        age_end: the first age that is not.
        sex: "female" or "male"; by default both.
        year: the date on which the change begins; by default the start of the projection.
        after: in place of `year`, the years from the start of the projection.
        year_end: the date on which the change is over; by default never.
        lasting: in place of `year_end`, its length in years.
        phase_in: the years over which it grows in a straight line to its full size.
        place: a place, or a list of them, each of which has the change; by default the whole.
        state: the same for states. A change to `transitions` is to all those out of the state.
    """

    amount: Array
    rate: str = eqx.field(static=True)
    action: str = eqx.field(static=True)
    age: float = eqx.field(static=True)
    age_end: float = eqx.field(static=True)
    sex: str | None = eqx.field(static=True)
    year: float | None = eqx.field(static=True)
    after: float | None = eqx.field(static=True)
    year_end: float | None = eqx.field(static=True)
    lasting: float | None = eqx.field(static=True)
    phase_in: float = eqx.field(static=True)
    place: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        rate: str,
        *,
        scale: Any = None,
        shift: Any = None,
        set: Any = None,
        age: float = 0.0,
        age_end: float = math.inf,
        sex: str | None = None,
        year: float | None = None,
        after: float | None = None,
        year_end: float | None = None,
        lasting: float | None = None,
        phase_in: float = 0.0,
        place: str | Iterable[str] | None = None,
        state: str | Iterable[str] | None = None,
    ) -> None:
        if place is not None and state is not None:
            raise InputError("Give place or state, not both.")
        place = state if place is None else place
        several = isinstance(place, Iterable) and not isinstance(place, str)
        self.place = () if place is None else tuple(map(str, place if several else [place]))  # pyright: ignore[reportArgumentType]
        if several and not self.place:
            raise InputError("place is an empty list. Leave it out to change the whole.")
        if rate in ("net_migration", "births"):
            meant = "fertility" if rate == "births" else "migration"
            raise InputError(f'There is no rate "{rate}". Did you mean "{meant}"?')
        require_known("rate", rate, RATES)
        amounts = {"scale": scale, "shift": shift, "set": set}
        actions = [action for action, amount in amounts.items() if amount is not None]
        if len(actions) != 1:
            got = " and ".join(actions) or "none"
            raise InputError(f"Give one of scale, shift and set for {rate}; got {got}.")
        if sex is not None:
            require_known("sex", sex, ("female", "male"))
        self.rate, self.action, self.sex = rate, actions[0], sex
        self.age, self.age_end = _years("age", age), _years("age_end", age_end)
        self.phase_in = _years("phase_in", phase_in)
        dates = {"year": year, "after": after, "year_end": year_end, "lasting": lasting}
        self.year, self.after, self.year_end, self.lasting = (
            None if value is None else _years(name, value) for name, value in dates.items()
        )
        self.amount = self._checked(amounts[self.action])

    def __check_init__(self) -> None:
        for absolute, relative in (("year", "after"), ("year_end", "lasting")):
            if getattr(self, absolute) is not None and getattr(self, relative) is not None:
                raise InputError(f"Give {absolute} or {relative}, not both.")
        for first, last in (("age", "age_end"), ("year", "year_end")):
            lower, upper = getattr(self, first), getattr(self, last)
            if lower is not None and upper is not None and upper <= lower:
                raise InputError(
                    f"{last} is the first {first} that is left unchanged, so it must be above "
                    f"{first}, {lower:g}; got {upper:g}."
                )
        if self.lasting == 0:
            raise InputError("lasting must be above zero; got 0.")
        if self.sex is not None and self.rate.endswith("fertility"):
            raise InputError(f"Fertility is per woman and takes no sex; got {self.sex!r}.")
        if self.rate == "fertility" and self.action != "scale" and self.age_end == math.inf:
            raise InputError(
                f"To {self.action} fertility at each age, give age and age_end. "
                + _TOTALS["fertility"]
            )

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and highest amounts that mean anything."""
        if self.action == "scale":
            return 0.0, math.inf
        most = 1.0 if self.rate in _TOTALS else math.inf
        return (-most if self.action == "shift" or self.rate.startswith("migration") else 0.0), most

    def dates(self, start: float) -> tuple[float, float]:
        """When the change begins and ends, in a projection from the date `start`."""
        begin = start + (self.after or 0.0) if self.year is None else self.year
        end = begin + (self.lasting or math.inf) if self.year_end is None else self.year_end
        if end <= max(begin, start):
            raise InputError(
                f"it ends in {end:g}, but cannot begin until {max(begin, start):g}. "
                "For years from the start of the projection, use after and lasting."
            )
        if self.year is not None and self.year < 200 < start:
            raise InputError(
                f"year is a date; got {self.year:g}. For years from the start, use after."
            )
        return begin, end

    def _checked(self, amount: Any) -> Array:
        if is_traced(amount):
            return as_floats(amount)
        value = np.asarray(None if isinstance(amount, list | tuple) else amount)
        what = f"{self.action} for {self.rate}"
        if value.dtype.kind not in "iuf" or value.ndim or not np.isfinite(value):
            raise InputError(f"{what} must be one finite number; got {amount!r}.")
        if value < 0 and self.action == "scale":
            raise InputError(f"{what} cannot be negative; got {value:g}. A fall of 20% is 0.8.")
        if value < 0 and self.limits[0] == 0:
            raise InputError(f"{what} cannot be negative; got {value:g}.")
        if abs(value) > self.limits[1]:
            raise InputError(
                f"{what} is per person per year, so at most 1; got {value:g}. {_TOTALS[self.rate]}"
            )
        return as_floats(amount)


def require_known(what: str, name: Any, known: Iterable[str]) -> None:
    known = list(known)
    if name not in known:
        hint = "".join(
            f' Did you mean "{near}"?' for near in get_close_matches(str(name), known, 1)
        )
        raise InputError(f'{what} is one of {", ".join(known)}; got "{name}".{hint}')


def _years(name: str, value: Any) -> float:
    may_be_infinite = name in ("age_end", "year_end", "lasting")
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise InputError(f"{name} must be a number of zero or more; got {value!r}.")
    if math.isinf(value) and not may_be_infinite:
        raise InputError(f"{name} must be finite; got {value!r}.")
    return float(value)
