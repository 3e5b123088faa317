"""Rates frozen at one time, and survival under a hazard that is constant within each cell."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._numerics import ROUNDING
from jaxpop.errors import InputError
from jaxpop.rates.law import BySex, as_floats, as_law, depends_on_density, evaluate
from jaxpop.rates.model import COUNTED, Model
from jaxpop.rates.parameters import require_set
from jaxpop.solvers.population import SEXES
from jaxpop.solvers.renewal import fertility_of, newborn_shares
from jaxpop.solvers.survival import exp

_PARTS_PER_YEAR = 8
# Below this cumulative hazard, five terms of a series are closer than the formula.
_SMALL = 1e-3


class Schedules(NamedTuple):
    """Rates per person per year in equal parts of cells of age. The last entry is the open age.

    Attributes:
        hazard: deaths and emigration, less the rate of net migration.
        fertility: births of both sexes.
        newborns: the share of births that joins each row.
        years: the time that it takes to cross one part.
    """

    hazard: Float[Array, "sex part"]
    fertility: Float[Array, "sex part"]
    newborns: Float[Array, " sex"]
    years: Float[Array, ""]


def parts_of(width: float) -> int:
    """The parts into which a cell is cut to integrate over it."""
    return math.ceil(width * _PARTS_PER_YEAR - ROUNDING)


def closed_cells(open_age: float, width: float) -> int:
    cells = open_age / width if width > 0 else math.nan
    if not (1 <= cells < math.inf and math.isclose(cells, round(cells))):
        raise InputError(
            f"open_age must be a positive multiple of a positive width; got {open_age:g} "
            f"and {width:g}."
        )
    return round(cells)


def freeze(model: Model, sexes: tuple[str, ...], time: Any, cells: int, width: float) -> Schedules:
    """The rates of a population that renews itself, in `cells` closed cells and an open one."""
    require_set(model)
    _require_linear(model, "A rate")
    if model.growth is not None:
        raise InputError("The model is structured by size, and this needs one structured by age.")
    if sexes not in SEXES:
        raise InputError(f"sexes is one of {SEXES}; got {sexes}.")
    for name in COUNTED:
        if getattr(model, name) is not None:
            raise InputError(
                f"The model has {name} in people a year, and this needs every rate per person. "
                "Leave it out, or give migration_rate."
            )
    time = as_floats(time)
    if time.ndim:
        raise InputError(f"time is one date; got shape {time.shape}. Use jax.vmap for several.")
    return _sample(model, sexes, time, cells, width)


@eqx.filter_jit
def _sample(
    model: Model, sexes: tuple[str, ...], time: Array, cells: int, width: float
) -> Schedules:
    parts = parts_of(width)
    age = np.append((np.arange(cells * parts) + 0.5) * width / parts, cells * width + 0.5)
    fertility = fertility_of(model, sexes, age, time, math.nan)
    if fertility is None:
        raise InputError("The model needs fertility or a crude birth rate.")
    hazard = jnp.zeros_like(fertility)
    for law, sign in ((model.mortality, 1), (model.emigration, 1), (model.migration_rate, -1)):
        if law is not None:
            hazard += sign * evaluate(law, sexes, age, time)
    years = as_floats(width / parts / model.ageing_speed)
    return Schedules(hazard, fertility, newborn_shares(model, sexes), years)


def law_of(rates: Any, name: str, sex: str | None) -> Any:
    """The law `name` of a model, or `rates` itself if it is a law, for one sex."""
    law = getattr(rates, name) if isinstance(rates, Model) else as_law(rates)
    if law is None:
        raise InputError(f"The model has no {name}.")
    if isinstance(law, BySex):
        if sex not in ("female", "male"):
            raise InputError(f"{name} is given by sex, so sex is 'female' or 'male'; got {sex!r}.")
        law = getattr(law, sex)
    _require_linear(law, name)
    require_set(law)
    return law


def mean_survival(cumulative_hazard: Array) -> Array:
    """`(1 − exp(−z))/z`: the share of an interval lived, when the hazard integrates to `z`."""
    small = jnp.abs(cumulative_hazard) < _SMALL
    z, safe = jnp.where(small, cumulative_hazard, 0.0), jnp.where(small, 1.0, cumulative_hazard)
    return jnp.where(small, _series(z), -jnp.expm1(-safe) / safe)


def _series(z: Array) -> Array:
    return 1 - z * (1 / 2 - z * (1 / 6 - z * (1 / 24 - z / 120)))


@jax.jit
def years_left(hazard: Float[Any, "*batch age"], width: float) -> Float[Array, "*batch"]:
    """Life expectancy in cells that each take `width` years to cross. The last is open."""
    by_age = jnp.moveaxis(jnp.asarray(hazard), -1, 0)

    def younger(later: Array, cumulative: Array) -> tuple[Array, None]:
        """`e(x) = L(x) + p(x)·e(x + 1)`, which takes one exponential a cell."""
        survival, is_small = exp(-cumulative), jnp.abs(cumulative) < _SMALL
        share = (1 - survival) / jnp.where(is_small, 1.0, cumulative)
        return width * jnp.where(is_small, _series(cumulative), share) + survival * later, None

    return jax.lax.scan(younger, 1 / by_age[-1], by_age[:-1] * width, reverse=True)[0]


def sum_before(values: Float[Array, "*batch age"]) -> Float[Array, "*batch age"]:
    """The sum of the entries before each one."""
    return jnp.cumulative_sum(values, axis=-1, include_initial=True)[..., :-1]


def _require_linear(tree: Any, name: str) -> None:
    if depends_on_density(tree):
        raise InputError(
            f"{name} depends on the size of the population. Fix the size first, as in "
            "lambda age, time: law(age, time, total)."
        )
