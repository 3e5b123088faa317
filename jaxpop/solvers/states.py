"""One step for people in several states, who move between them.

Half of a step's transitions come before each state's own step along the characteristics, and half
after it (Strang splitting). Each half is the exact flow under constant rates, so it is second order
and keeps counts non-negative however fast they are.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.errors import InputError
from jaxpop.rates.births import BirthSeries
from jaxpop.rates.law import depends_on_density, evaluate
from jaxpop.rates.migration.schedules import Scaled
from jaxpop.rates.model import COUNTED, RATES, Model
from jaxpop.rates.states import ByState, Interaction, each_route
from jaxpop.solvers.characteristics import CENTROID_AGES, CENTROID_TIMES, after_births, until_births
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.schedules import mean_survival
from jaxpop.solvers.solution import Flows, Solution

People: TypeAlias = Float[Array, "state sex age"]
Routes: TypeAlias = Float[Array, "state state sex age"]
"""From the first state to the second."""

# An interval is halved so often. In the shortest piece nobody moves twice.
_HALVINGS = 20
# Where fewer moves than this are expected of a person, so many terms are good to 10⁻⁹.
_SLOW, _TERMS = 0.75, 13


def states_named(model: Model) -> tuple[str, ...]:
    """In the order in which the transitions, and then the other rates, first name them."""
    names = [x for of in (model.transitions, model.newborns) for r in each_route(of) for x in r[:2]]
    laws = (getattr(model, rate) for rate in RATES)
    return tuple(dict.fromkeys(names + [x for by in laws if isinstance(by, ByState) for x in by]))


def require_states(model: Model, states: tuple[str, ...]) -> None:
    for name in (name for name in states_named(model) if name not in states):
        has = f"has {', '.join(states)}" if states else "has none. Give Population its states="
        raise InputError(f'The model names the state "{name}", and the population {has}.')
    for rate in RATES:
        if isinstance(laws := getattr(model, rate), ByState) and set(laws) != set(states):
            absent = min(set(states) - set(laws))
            raise InputError(f'{rate} has no law for "{absent}". Give it one, or None.')
    if states and (model.growth is not None or isinstance(model.births, BirthSeries)):
        raise InputError("States need a model by age, whose births come from fertility or a rate.")


def in_state(model: Model, state: str) -> Model:
    laws = {rate: law[state] for rate in RATES if isinstance(law := getattr(model, rate), ByState)}
    return replace(model, transitions=None, newborns=None, **laws)


def each_state(
    change: Callable[[Model, str], Model], model: Model, states: tuple[str, ...]
) -> Model:
    """`model` with `change(own, state)` made to each state's own rates."""
    own = {state: change(alone(model, states, state), state) for state in states}
    laws = {rate: {state: getattr(own[state], rate) for state in states} for rate in RATES}
    laws = {x: ByState(by) for x, by in laws.items() if any(y is not None for y in by.values())}
    return replace(model, births=own[states[0]].births, **laws)


def alone(model: Model, states: tuple[str, ...], state: str) -> Model:
    """As `in_state`, with its share of any law that counts the migrants of all."""
    laws = {x: law for x in COUNTED if not isinstance(law := getattr(model, x), ByState | None)}
    shares = {name: Scaled(law, 1 / len(states)) for name, law in laws.items()}
    return replace(in_state(model, state), **shares)


def of_state(solution: Solution, at: int) -> Solution:
    own = {name: getattr(solution, name)[:, at] for name in ("population", *Flows._fields)}
    total = own["population"].sum(axis=(1, 2))
    return replace(solution, **own, total=total, states=(), transitions=None)


def step_states(
    states: tuple[str, ...], model: Model, grid: Grid, people: People, time: Array
) -> tuple[People, tuple[Flows, Routes]]:
    people, early = _exchange(states, model, grid, people, time, 0)
    live, total = partial(_live, states, model, grid, people, time), people.sum()
    if depends_on_density(model):
        total = total + CENTROID_TIMES * (live(total)[0].sum() - total)
    people, flows = live(total)
    people, late = _exchange(states, model, grid, people, time, 1)
    return people, (flows, early + late)


def _live(
    states: tuple[str, ...], model: Model, grid: Grid, people: People, time: Array, total: Array
) -> tuple[People, Flows]:
    """Each state's own step. Newborns go to their states before they meet any rate."""
    # As for the sexes, one law that counts people is split evenly.
    shares = {x: 1 / len(states) for x in COUNTED if not isinstance(getattr(model, x), ByState)}
    halves = [
        until_births(in_state(model, state), grid, own, time, total, shares)
        for state, own in zip(states, people, strict=True)
    ]
    births = jnp.stack([half.births for half in halves])
    if model.newborns is not None:
        when = np.zeros(1), time + grid.step / 2, people
        others = rates_by_route(model.newborns, states, grid.sexes, *when)[..., 0]
        moved = births[:, None] * others / jnp.maximum(others.sum(axis=1, keepdims=True), 1)
        births = births + moved.sum(axis=0) - moved.sum(axis=1)
    ends = [after_births(x._replace(births=b), grid) for x, b in zip(halves, births, strict=True)]
    return jax.tree.map(lambda *each: jnp.stack(each), *ends)


def rates_by_route(
    routes: Any, states: tuple[str, ...], sexes: tuple[str, ...], age: Any, time: Any, people: Any
) -> Routes:
    shape = len(sexes), len(age)
    rates = [[jnp.zeros(shape) for _ in states] for _ in states]
    for origin, destination, law in each_route(routes):
        if isinstance(law, Interaction):
            values = law(age, time, dict(zip(states, people, strict=True)))
            values = jnp.broadcast_to(values, shape)
        else:
            values = evaluate(law, sexes, age, time, jnp.sum(people))
        rates[states.index(origin)][states.index(destination)] = values
    return jnp.stack([jnp.stack(row) for row in rates])


def _exchange(
    states: tuple[str, ...], model: Model, grid: Grid, people: People, time: Array, side: int
) -> tuple[People, Routes]:
    """The transitions in one of a step's two Lexis triangles."""
    if model.transitions is None:
        return people, jnp.zeros((len(states), *people.shape))
    where = grid.sexes, grid.ages(CENTROID_AGES[side]), time + CENTROID_TIMES[side, 0] * grid.step
    rates_among = partial(rates_by_route, model.transitions, states, *where)

    def move(rates: Routes, years: float) -> tuple[People, Routes]:
        moves = _exposure(people, rates, years)[:, None] * rates
        after = people + reduce(jnp.add, moves) - reduce(jnp.add, moves.swapaxes(0, 1))
        return jnp.where(after < 0, 0.0, after), moves

    rates, laws = rates_among(people), (law for *_, law in each_route(model.transitions))
    if depends_on_density(model.transitions) or any(isinstance(x, Interaction) for x in laws):
        # The rates are those of the people half of the way through.
        rates = rates_among(move(rates, grid.step / 4)[0])
    return move(rates, grid.step / 2)


def _exposure(people: People, rates: Routes, years: float) -> People:
    """The person-years that `people` spend in each state. Slow rates need only a short series."""

    def by_series() -> People:
        whole, found = generator(rates) * years, people[None]
        for term in range(_TERMS, 1, -1):
            found = people[None] + product(found, whole) / term
        return found[0] * years

    def by_halving() -> People:
        return product(people[None], years_spent(rates, years))[0]

    is_slow = rates.max() * (len(rates) - 1) * years < _SLOW
    # Or a gradient would store the insides of the branch that was not taken.
    return jax.lax.cond(is_slow, jax.checkpoint(by_series), jax.checkpoint(by_halving))


def generator(rates: Routes, lost: Any = 0.0) -> Routes:
    """`Q`, whose diagonal is minus all that leaves a state, with what is `lost` from them all."""
    return rates - np.eye(len(rates))[:, :, None, None] * (rates.sum(axis=1) + lost)[:, None]


def years_spent(rates: Routes, years: float, lost: Any = 0.0) -> Routes:
    """`M = ∫ exp(Q·t) dt`: of these `years`, the time in each state, by the state at their start.

    The chances of ending in each are `I + M·Q`. Twice the interval has `2·M + M·Q·M`.
    """
    whole, piece = generator(rates, lost), years / 2**_HALVINGS
    first = np.eye(len(rates))[:, :, None, None] * piece * mean_survival(-whole * piece)

    def doubled(_: Any, spent: Routes) -> Routes:
        return 2 * spent + product(product(spent, whole), spent)

    return jax.lax.fori_loop(0, _HALVINGS, doubled, first)


def product(first: Routes, second: Routes) -> Routes:
    """Of the matrices in each cell. XLA runs a sum of terms faster than one over a short axis."""
    return reduce(jnp.add, (first[:, at, None] * second[None, at] for at in range(len(second))))
