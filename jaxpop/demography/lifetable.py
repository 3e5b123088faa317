"""Period life tables, full and abridged."""

import math
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._display import Compact
from jaxpop._fields import is_traced
from jaxpop.demography.separation import Column, Rule, within_groups
from jaxpop.errors import InputError
from jaxpop.rates.checks import group_starts, require
from jaxpop.rates.law import as_floats, as_tuple
from jaxpop.solvers.schedules import mean_survival, sum_before

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")
Timing: TypeAlias = Literal["due", "immediate", "continuous"]


class LifeTable(Compact):
    """A life table whose last group is open. Build it with one of the `from_` methods.

    In a group of `n` years the hazard is constant, so `q = 1 − exp(−n·m)`. The rule "human" makes
    three exceptions. At age 0, `ax` follows Andreev and Kingkade (2015). At ages 1–4 it follows
    Coale and Demeny. In other groups wider than a year, the hazard rises at the slope of `ln m`
    between the neighbouring groups (Greville, 1943). Under either rule `q ≤ 1` and `m = d/L`.
    In the open group `q = 1` and `L = l/m`.

    Attributes:
        mx: deaths per person-year.
        qx: the chance of dying within the group.
        ax: the years lived in the group by those who die in it.
        lx: survivors to the start of the group.
        dx: deaths in the group.
        Lx: person-years lived in the group.
        Tx: person-years lived from the start of the group on.
        ex: life expectancy at the start of the group.
        age: where each group starts. The first need not be 0.
    """

    mx: Column
    qx: Column
    ax: Column
    lx: Column
    dx: Column
    Lx: Column
    Tx: Column
    ex: Column
    age: tuple[float, ...] = eqx.field(static=True, converter=as_tuple)

    @classmethod
    def from_rates(
        cls,
        mx: Any,
        age: Any = None,
        *,
        sex: str = "total",
        rule: Rule = "human",
        radix: Any = 100_000.0,
    ) -> "LifeTable":
        """The table of the death rates `mx`, with age along the last axis.

        Args:
            mx: deaths per person-year.
            age: where each group starts; single years from 0 if left out.
            sex: "female", "male" or "total". It selects the rule for young children.
            rule: "human", or "constant" for a constant hazard in every group.
            radix: the survivors at the first age.
        """
        mx = as_floats(mx)
        age = group_starts(age, mx)
        _require_rule(sex, rule)
        require(mx, age, lambda m: m >= 0, "The death rate", "A rate is zero or more.")
        why = "Nobody would ever die there; start the open group at a younger age."
        require(mx[..., -1:], age[-1:], lambda m: m > 0, "The open group's death rate", why)
        return _tabulate(mx, as_floats(radix), age, sex, rule)

    @classmethod
    def from_probabilities(
        cls,
        qx: Any,
        age: Any = None,
        *,
        open_rate: Any = None,
        sex: str = "total",
        rule: Rule = "human",
        radix: Any = 100_000.0,
    ) -> "LifeTable":
        """The table of the chances of dying `qx`: the inverse of `from_rates`.

        The last `q` is that of the open group and says nothing, so `open_rate` gives the death
        rate there. It defaults to the rate of the group before.
        """
        qx = as_floats(qx)
        age = group_starts(age, qx)
        _require_rule(sex, rule)
        if len(age) < 2:
            raise InputError("Chances of dying need at least one group below the open one.")
        why = "Below the open group it is at least 0 and less than 1."
        require(qx[..., :-1], age, lambda q: (q >= 0) & (q < 1), "The chance of dying", why)
        closed = _rates_of(qx[..., :-1], age, sex, rule)
        last = closed[..., -1] if open_rate is None else as_floats(open_rate)
        mx = _append(closed, jnp.broadcast_to(last, closed.shape[:-1]))
        return cls.from_rates(mx, age, sex=sex, rule=rule, radix=radix)

    @classmethod
    def from_survivors(
        cls,
        lx: Any,
        age: Any = None,
        *,
        open_rate: Any = None,
        sex: str = "total",
        rule: Rule = "human",
    ) -> "LifeTable":
        """The table of the survivors `lx`. `open_rate` is as in `from_probabilities`."""
        lx = as_floats(lx)
        age = group_starts(age, lx)
        why = "End the table at the last age that somebody reaches."
        require(lx, age, lambda alive: alive > 0, "The number of survivors", why)
        qx = _append(1 - lx[..., 1:] / lx[..., :-1], jnp.ones(lx.shape[:-1]))
        return cls.from_probabilities(
            qx, age, open_rate=open_rate, sex=sex, rule=rule, radix=lx[..., :1]
        )

    def abridge(self, age: Any = None) -> "LifeTable":
        """The same table in wider groups that start at `age`: by default 0, 1, 5, 10, …"""
        if age is None:
            age = [a for a in self.age if a in (self.age[0], 1) or a % 5 == 0]
        age = group_starts(age, np.zeros(len(age)))
        if missing := [a for a in age if a not in self.age]:
            raise InputError(f"No group of this table starts at age {missing[0]:g}.")
        return _join(self, age)

    def annuity(self, interest: Any, timing: Timing = "due") -> Column:
        """The present value of 1 a year for life, for a person at the start of each group.

        Within a group wider than a year, and in the open one, the hazard is taken as constant.

        Args:
            interest: the effective yearly rate `i`, such as 0.03. With `v = 1/(1 + i)`:
            timing: "due" is `Σ vᵏ·l(x + k)/l(x)` from k = 0, "immediate" the same from k = 1,
                and "continuous" the integral, which at no interest is `ex`.
        """
        check_annuity(interest, timing)
        width = np.diff(self.age)
        if timing != "continuous" and not np.allclose(width, width.round()):
            raise InputError("Yearly payments need groups of whole years. Abridge the table first.")
        return _annuity(self, as_floats(interest), timing)

    def to_frame(self) -> "pd.DataFrame":
        """The columns `age, age_end, mx, qx, ax, lx, dx, Lx, Tx, ex`."""
        from jaxpop._frames import life_table_frame

        return life_table_frame(self)


def check_annuity(interest: Any, timing: str) -> None:
    if timing not in get_args(Timing):
        raise InputError(f"timing is one of {', '.join(get_args(Timing))}; got {timing!r}.")
    is_numeric: bool = isinstance(interest, Real | np.ndarray | jax.Array)
    rate: Any = interest
    if not (is_numeric and np.ndim(rate) == 0 and (is_traced(rate) or -1 < rate < 1)):
        raise InputError(
            f"interest is one yearly rate between -1 and 1, such as 0.03 for 3%; got {interest!r}."
        )


@partial(jax.jit, static_argnums=2)
def _annuity(table: LifeTable, interest: Array, timing: Timing) -> Column:
    force, qx = jnp.log1p(interest), table.qx[..., :-1]
    width = jnp.broadcast_to(np.diff(table.age), qx.shape)
    # The cap keeps the hazard finite in a group that nobody survives, to rounding.
    cumulative_hazard = -jnp.log1p(-jnp.minimum(qx, 1 - jnp.finfo(qx.dtype).epsneg))
    fall, last = cumulative_hazard + force * width, table.mx[..., -1] + force
    if timing == "continuous":
        lived = width * (1 - qx) + table.ax[..., :-1] * qx
        paid, tail = lived * mean_survival(fall) / mean_survival(cumulative_hazard), 1 / last
    else:
        paid, tail = (
            width * mean_survival(fall) / mean_survival(fall / width),
            -1 / jnp.expm1(-last),
        )
    value = _from_the_end(paid, jnp.exp(-fall), jnp.where(last > 0, tail, math.inf))
    return value - 1 if timing == "immediate" else value


def _from_the_end(own: Column, carried: Column, last: Float[Array, "*batch"]) -> Column:
    """`y[x] = own[x] + carried[x]·y[x + 1]`. Backwards, it stays finite where `lx` underflows."""

    def earlier(later: Array, group: tuple[Array, Array]) -> tuple[Array, Array]:
        now = group[0] + group[1] * later
        return now, now

    groups = jnp.moveaxis(own, -1, 0), jnp.moveaxis(carried, -1, 0)
    return _append(jnp.moveaxis(jax.lax.scan(earlier, last, groups, reverse=True)[1], 0, -1), last)


@partial(jax.jit, static_argnums=(2, 3, 4))
def _tabulate(mx: Column, radix: Array, age: tuple[float, ...], sex: str, rule: Rule) -> LifeTable:
    closed, last = mx[..., :-1], 1 / mx[..., -1]
    width = jnp.broadcast_to(np.diff(age), closed.shape)
    hazard, share = within_groups(closed, age, sex, rule)
    dying, surviving = -jnp.expm1(-width * hazard), jnp.exp(-width * hazard)
    lived = width * (surviving + share * dying)
    ex = _from_the_end(lived, surviving, last)
    qx, ax = _append(dying, jnp.ones_like(last)), _append(width * share, last)
    lx = radix * jnp.exp(-sum_before(_append(width * hazard, last)))
    return LifeTable(mx, qx, ax, lx, lx * qx, lx * _append(lived, last), lx * ex, ex, age)


@partial(jax.jit, static_argnums=(1, 2, 3))
def _rates_of(qx: Column, age: tuple[float, ...], sex: str, rule: Rule) -> Column:
    """The death rates of the closed groups, by an iteration that contracts."""
    wanted = -jnp.log1p(-qx) / jnp.broadcast_to(np.diff(age), qx.shape)

    def improve(_: int, mx: Column) -> Column:
        hazard, _share = within_groups(mx, age, sex, rule)
        return wanted * jnp.where(mx > 0, mx, 1.0) / jnp.where(mx > 0, hazard, 1.0)

    return jax.lax.fori_loop(0, 100, improve, wanted)


@partial(jax.jit, static_argnums=1)
def _join(table: LifeTable, age: tuple[float, ...]) -> LifeTable:
    first = np.searchsorted(table.age, age)
    group = np.searchsorted(age, table.age, side="right") - 1
    member = (group[:, None] == np.arange(len(age))).astype(float)
    since = member * (np.array(table.age)[:, None] - np.array(age))
    dx, lived, lx = table.dx @ member, table.Lx @ member, table.lx[..., first]
    # Where nobody dies, the middle of the group stands for the age at death.
    middle = jnp.broadcast_to(np.diff(age, append=age[-1]) / 2, dx.shape)
    years = (table.dx * table.ax) @ member + table.dx @ since
    ax = jnp.where(dx > 0, years / jnp.where(dx > 0, dx, 1.0), middle)
    qx = jnp.minimum(dx / lx, 1.0).at[..., -1].set(1.0)
    return LifeTable(
        dx / lived, qx, ax, lx, dx, lived, table.Tx[..., first], table.ex[..., first], age
    )


def _append(closed: Column, last: Float[Array, "*batch"]) -> Column:
    return jnp.concatenate([closed, last[..., None]], axis=-1)


def _require_rule(sex: str, rule: str) -> None:
    if sex not in ("female", "male", "total"):
        raise InputError(f"sex is female, male or total; got {sex!r}.")
    if rule not in ("human", "constant"):
        raise InputError(f"rule is human or constant; got {rule!r}.")
