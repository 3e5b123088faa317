"""The boundary at age 0: who gives birth, and which rows the newborns join."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpop.errors import InputError
from jaxpop.rates.births import CrudeRate
from jaxpop.rates.law import Values, evaluate
from jaxpop.rates.model import Model


def share_of_births(model: Model, sex: str) -> Array:
    """The share of all births that are of `sex`."""
    girls = 1 / (1 + model.sex_ratio)
    return {"female": girls, "male": model.sex_ratio * girls}.get(sex, jnp.ones_like(girls))


def newborn_shares(model: Model, sexes: tuple[str, ...]) -> Float[Array, " sex"]:
    """The share of births that joins each row. A crude rate of one row counts its own births."""
    if isinstance(model.births, CrudeRate) and len(sexes) == 1:
        return jnp.ones(1)
    return jnp.stack([share_of_births(model, sex) for sex in sexes])


def fertility_of(
    model: Model, sexes: tuple[str, ...], age: Values, time: Values, total: Values
) -> Float[Array, "sex ..."] | None:
    """Births per person per year in each row, or None if births do not depend on the people.

    Where the sexes are counted together, women are taken to be the share that they were at birth.
    """
    if isinstance(model.births, CrudeRate):
        return evaluate(model.births.rate, sexes, age, time, total)
    if model.fertility is None:
        return None
    if sexes == ("male",):
        raise InputError("A population of men alone needs births, not fertility.")
    per_woman = evaluate(model.fertility, ("female",), age, time, total)
    if len(sexes) == 2:
        return jnp.concatenate([per_woman, jnp.zeros_like(per_woman)])
    return per_woman * share_of_births(model, "female") if sexes == ("total",) else per_woman


def given_births(
    model: Model, sexes: tuple[str, ...], start: Values, end: Values
) -> Float[Array, " sex"]:
    """The newborns of each row from `start` to `end`, under a series of births or none."""
    series = model.births
    if series is None:
        return jnp.zeros(len(sexes))
    counts = series.between(start, end)
    if set(sexes) <= set(series.sexes):
        return jnp.stack([counts[series.sexes.index(sex)] for sex in sexes])
    covered = sum(share_of_births(model, sex) for sex in series.sexes)
    return counts.sum() / covered * newborn_shares(model, sexes)
