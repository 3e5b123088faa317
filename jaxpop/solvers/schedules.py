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
# Nobody survives this cumulative hazard, in float64.
_FATAL = 750.0
# Up to this many, XLA multiplies by a triangle of ones faster than it adds up in turn.
_FEW_CELLS = 150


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
    series = 1 - z * (1 / 2 - z * (1 / 6 - z * (1 / 24 - z / 120)))
    # Not `expm1`, which XLA does not vectorise.
    return jnp.where(small, series, (1 - exp(-cumulative_hazard)) / safe)


@jax.jit
def years_left(hazard: Float[Any, "*batch age"], width: float) -> Float[Array, "*batch"]:
    """Life expectancy in cells that each take `width` years to cross. The last is open."""
    hazard = jnp.asarray(hazard)
    cumulative, cells = hazard * width, hazard.shape[-1]
    # `Σ l(x)·L(x)/l(x)`, with no loop over the ages to compile.
    alive = exp(-sum_before(jnp.minimum(cumulative, _FATAL), finite=True))
    is_open = np.broadcast_to(np.arange(cells) == cells - 1, hazard.shape)
    to_the_end = 1 / jnp.where(is_open, hazard, 1.0)
    lived = alive * jnp.where(is_open, to_the_end, width * mean_survival(cumulative))
    return lived @ np.ones(cells, lived.dtype)


def sum_before(
    values: Float[Array, "*batch age"], finite: bool = False
) -> Float[Array, "*batch age"]:
    """The sum of the entries before each one. It is faster if they are known to be `finite`."""
    if finite and (cells := values.shape[-1]) <= _FEW_CELLS:
        return values @ np.tri(cells, k=-1, dtype=values.dtype).T
    return jnp.cumulative_sum(values, axis=-1, include_initial=True)[..., :-1]


def _require_linear(tree: Any, name: str) -> None:
    if depends_on_density(tree):
        raise InputError(
            f"{name} depends on the size of the population. Fix the size first, as in "
            "lambda age, time: law(age, time, total)."
        )
