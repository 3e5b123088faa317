"""Populations without ages."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpop.errors import InputError
from jaxpop.rates.law import Values, as_floats
from jaxpop.solvers.analytic.quadrature import carry

InTime: TypeAlias = Values | Callable[[Array], Any]


def total(
    initial: Values,
    time: Values,
    *,
    start: Values = 0.0,
    birth_rate: InTime = 0.0,
    death_rate: InTime = 0.0,
    migrants: InTime = 0.0,
    panels: int = 100,
) -> Array:
    """The solution at `time` of `P' = (b − d)·P + g`, with `P = initial` at `start`.

    The crude rates `b` and `d` are per person per year, and `g` is net migrants per year. Each is
    a number or a function of time. With numbers alone the result is exact:
    `(P₀ + g/r)·exp(r·t) − g/r` with `r = b − d`, and its limit where `r` is zero. With a function
    it takes Simpson's rule on `panels` panels.
    """
    initial, time = as_floats(initial), as_floats(time)
    years = time - start
    if not (callable(birth_rate) or callable(death_rate) or callable(migrants)):
        growth = (as_floats(birth_rate) - death_rate) * years
        return initial * jnp.exp(growth) + migrants * years * _mean_of_exp(growth)

    def at(rate: InTime, ago: Array) -> Array:
        value = rate(time[..., None] - ago) if callable(rate) else rate
        return jnp.broadcast_to(as_floats(value), ago.shape)

    left, gained = carry(
        lambda ago: at(death_rate, ago) - at(birth_rate, ago),
        lambda ago: at(migrants, ago),
        years,
        panels,
    )
    return initial * left + gained


def yearly_totals(
    initial: Values,
    years: int,
    *,
    birth_rate: Values = 0.0,
    death_rate: Values = 0.0,
    migrants: Values = 0.0,
) -> Float[Array, " years+1"]:
    """The balance equation `P[n+1] = P[n] + b·P[n] − d·P[n] + g`, from `P[0] = initial`.

    Each of the rates `b` and `d` and the net migrants `g` is a number, or one for each year.
    """
    series = {"birth_rate": birth_rate, "death_rate": death_rate, "migrants": migrants}
    for name, values in series.items():
        if (shape := as_floats(values).shape) not in ((), (years,)):
            raise InputError(f"{name} is a number or one for each of {years} years; got {shape}.")

    def one_year(people: Array, year: list[Array]) -> tuple[Array, Array]:
        born, dying, arriving = year
        people = people * (1 + born - dying) + arriving
        return people, people

    yearly = [jnp.broadcast_to(as_floats(values), (years,)) for values in series.values()]
    return jnp.append(as_floats(initial), jax.lax.scan(one_year, as_floats(initial), yearly)[1])


def _mean_of_exp(x: Array) -> Array:
    """`(exp(x) − 1)/x`, with the right value and derivatives at zero."""
    small = jnp.abs(x) < 1e-3
    safe = jnp.where(small, 1.0, x)
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5)))
    return jnp.where(small, series, jnp.expm1(safe) / safe)
