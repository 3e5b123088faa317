"""Rates that differ by state, and transitions that read the population."""

import abc
from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpop._display import Compact
from jaxpop._numerics import ROUNDING, TINY
from jaxpop.errors import InputError
from jaxpop.rates.law import (
    Floats,
    Law,
    Values,
    as_floats,
    as_law,
    as_tuple,
    call,
    given,
)


class ByState(dict[str, Any]):
    """One law for each state, as `ByState(well=0.01, ill=0.05)` or from a mapping.

    It needs every state of the population. None leaves the rate out in that state. The parameters
    have names such as `mortality.ill.level`.
    """

    def __init__(self, laws: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        super().__init__({name: as_rate(law) for name, law in {**(laws or {}), **named}.items()})

    def __getitem__(self, key: Any) -> Any:
        return self[key[0]][key[1]] if isinstance(key, tuple) else super().__getitem__(key)

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    def __call__(self, *_: Any) -> Any:
        raise InputError(f"This rate is given by state. Choose one of {', '.join(self)}.")

    def __repr__(self) -> str:
        return f"ByState({', '.join(f'{name}={law!r}' for name, law in self.items())})"


def _rebuilt(names: tuple[str, ...], laws: Any) -> ByState:
    """As for any pytree, the constructor is not run again."""
    found = ByState()
    found.update(zip(names, laws, strict=True))
    return found


jax.tree_util.register_pytree_with_keys(
    ByState, lambda x: ([(jax.tree_util.DictKey(k), v) for k, v in x.items()], tuple(x)), _rebuilt
)


def as_rate(rate: Any) -> Any:
    return rate if isinstance(rate, ByState) else as_law(rate)


def as_routes(routes: Any) -> ByState | None:
    """From laws by pairs of states, to those by the first state and then by the second."""
    if routes is None or isinstance(routes, ByState):
        return routes
    pairs = list(routes) if isinstance(routes, Mapping) else [None]
    if not all(isinstance(x, tuple) and len(x) == 2 and x[0] != x[1] for x in pairs):
        raise InputError('Give a law for each pair of two states, as {("well", "ill"): 0.02}.')
    found: dict[str, dict[str, Any]] = {}
    for (origin, destination), law in routes.items():
        found.setdefault(origin, {})[destination] = law
    return ByState({origin: ByState(laws) for origin, laws in found.items()})


def each_route(routes: ByState | None) -> Iterator[tuple[str, str, Any]]:
    for origin, laws in (routes or {}).items():
        yield from ((origin, to, law) for to, law in laws.items() if law is not None)


class Interaction(Compact):
    """A transition rate that reads the population. Subclass it to write your own."""

    @abc.abstractmethod
    def __call__(self, age: Values, time: Values, people: Mapping[str, Array]) -> Array:
        """The rate in each cell, or each sex and cell, given each state's people in the same."""


class Infection(Interaction):
    """A force of infection: `λ(a) = transmission(a, t) · Σ_b contacts[a, b] · I_b / N_b`.

    Args:
        transmission: the chance that a contact infects; a law or a number.
        infectious: the state, or states, that make up `I`. `N` is everyone.
        contacts: a year's contacts of one person in each age group with people of each.
        age: where each group starts. The last is open.
    """

    transmission: Law
    infectious: tuple[str, ...] = eqx.field(static=True)
    contacts: Floats = given()
    age: tuple[float, ...] = eqx.field(static=True, default=(0.0,))

    def __init__(
        self, transmission: Any, infectious: Any, contacts: Any = 1.0, age: Any = (0.0,)
    ) -> None:
        self.transmission, self.age = as_law(transmission), as_tuple(age)
        self.infectious = (infectious,) if isinstance(infectious, str) else tuple(infectious)
        self.contacts = jnp.atleast_2d(as_floats(contacts))
        is_ordered = self.age[0] == 0 and (np.diff(self.age) > 0).all()
        if self.contacts.shape != (len(self.age),) * 2 or not is_ordered:
            raise InputError(
                f"contacts needs a row and a column for each age group, and age their starts, "
                f"rising from 0; got shape {self.contacts.shape} and {list(self.age)}."
            )

    def __call__(self, age: Values, time: Values, people: Mapping[str, Array]) -> Array:
        for name in set(self.infectious) - set(people):
            raise InputError(f'"{name}" is infectious, but the states are {", ".join(people)}.')
        group = np.searchsorted(self.age, np.asarray(age) + ROUNDING) - 1
        within = np.eye(len(self.age))[group]
        ill, everyone = (
            jnp.stack([people[name] for name in names]).sum(axis=(0, 1)) @ within
            for names in (self.infectious, people)
        )
        share = ill / jnp.where(everyone > TINY, everyone, 1.0)
        return call(self.transmission, age, time, everyone.sum()) * (self.contacts @ share)[group]
