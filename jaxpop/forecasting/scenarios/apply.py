"""What a change means for each kind of model."""

import math
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxpop._numerics import ROUNDING
from jaxpop.data.names import find_place
from jaxpop.errors import InputError
from jaxpop.forecasting.scenarios.change import Change
from jaxpop.forecasting.scenarios.laws import Changed, ScaledSeries, Total, Window
from jaxpop.rates.births import CrudeRate
from jaxpop.rates.law import BySex, Function, Values
from jaxpop.rates.model import COUNTED, Model
from jaxpop.rates.states import Interaction, each_route
from jaxpop.rates.table import Table
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.population import Population
from jaxpop.solvers.states import each_state
from jaxpop.solvers.steering import MOVES, Band, Steered, usual_migrants


def apply(change: Change, model: Model, start: Population, strength: Any = 1.0) -> Model:
    editor, sets_total = (
        _Editor(change, start, strength),
        (change.rate, change.action) == ("migration", "set"),
    )
    if model.growth is not None or not (sets_total or isinstance(model, Steered)):
        return _changed(editor, model)
    (own, target), bands = (
        (model.pair(), model.bands) if isinstance(model, Steered) else ((model, model), ())
    )
    if not sets_total:
        return Steered.of(_changed(editor, own), _changed(editor, target), bands)
    # A total of exactly zero closes the borders. Any other leaves the moves as they are.
    laws = _scaled(editor, own, jnp.where(change.amount == 0, 0.0, 1.0))
    laws["migration"] = editor.edit("migration", laws["migration"])
    bands = tuple(dict.fromkeys([*bands, Band(change.age, change.age_end, change.sex)]))
    return Steered.of(replace(own, **laws), _changed(editor, target), bands)


def apply_to_states(change: Change, model: Model, start: Population) -> Model:
    """Migrants who are added to the whole are split evenly, as any one law that counts them is."""
    named = {find_place(name, start.states, "state") for name in change.place} or set(start.states)
    if change.rate in COUNTED and change.action != "scale" and not change.place:
        change = eqx.tree_at(lambda one: one.amount, change, change.amount / len(named))
    editor = _Editor(change, start, 1.0)
    if change.rate != "transitions":
        if change.place and change.rate.endswith("fertility") and model.fertility is None:
            raise InputError("the states share one crude birth rate, so leave out the state.")
        return each_state(
            lambda own, x: _changed(editor, own) if x in named else own, model, start.states
        )
    routes = {(origin, to): law for origin, to, law in each_route(model.transitions)}
    if not (chosen := [route for route in routes if route[0] in named]):
        raise InputError(f"the model has no transitions out of {', '.join(sorted(named))}.")
    if any(isinstance(routes[route], Interaction) for route in chosen):
        raise InputError("a transition that reads the population is changed in the model itself.")
    routes |= {route: editor.edit(change.rate, routes[route], **editor.terms) for route in chosen}
    return replace(model, transitions=routes)


def _changed(editor: "_Editor", model: Model) -> Model:
    change, sexes = editor.change, editor.grid.sexes
    if change.rate.endswith("fertility"):
        return _fertility(editor, model)
    if change.rate.startswith("migration"):
        return _net_migration(editor, model, change.rate)
    if change.rate == "transitions":
        raise InputError('the model has no transitions. Change the rate "migration" instead.')
    law = getattr(model, change.rate)
    if law is None and change.rate != "mortality" and change.action != "shift":
        raise InputError(
            f"the model has no {change.rate} of its own to {change.action}. "
            'Change net migration instead, with the rate "migration".'
        )
    if change.rate != "immigration":
        return replace(model, **{change.rate: editor.edit(change.rate, law, **editor.terms)})
    if law is None:
        return _net_migration(editor, model, "migration")
    total = editor.total(law, (change.sex,) if change.sex else sexes, len(sexes))
    return replace(model, immigration=editor.edit("immigration", law, total=total, **editor.terms))


class _Editor:
    """A change, placed on the dates, cells and sexes of a starting population."""

    def __init__(self, change: Change, start: Population, strength: Any) -> None:
        self.change = change
        self.grid = Grid(start.sexes, start.counts.shape[-1], start.width, start.width)
        if change.sex is not None and change.sex not in start.sexes:
            raise InputError(f"sex is {change.sex}, but the population is {start.sexes[0]}.")
        if change.age > (oldest := start.age[-1]) + ROUNDING:
            raise InputError(f"age is {change.age:g}, but the oldest group is {oldest:g}+.")
        begin, end = change.dates(start.time)
        self.window = Window(begin, end, change.phase_in, change.age, change.age_end, strength)  # pyright: ignore[reportArgumentType]
        factor = {"scale": change.amount, "shift": 1.0, "set": 0.0}[change.action]
        self.terms = {
            "factor": factor,
            "amount": 0.0 if change.action == "scale" else change.amount,
        }

    def edit(self, rate: str, law: Any, **terms: Any) -> Any:
        """`law`, changed for the sexes concerned."""
        sex, law = self.change.sex, Function(_nothing) if law is None else law
        signed = rate.startswith("migration")

        def changed(one: Any, share: float = 1.0) -> Any:
            shared = terms | {"amount": terms.get("amount", 0.0) * share}
            return Changed(one, self.window, signed=signed, **shared)

        if not isinstance(law, BySex):
            if sex is None or len(self.grid.sexes) == 1:
                return changed(law)
            if rate in COUNTED:
                # The solver splits one law evenly between the sexes, but not a pair of laws.
                law = Changed(law, Window(0.0, math.inf), 0.5, signed=signed)  # pyright: ignore[reportArgumentType]
            law = BySex(law, law)
        if sex is not None:
            halves = {"female": law.female, "male": law.male}
            return BySex(**halves | {sex: changed(halves[sex])})
        share = 1 / len(self.grid.sexes) if "profile" in terms else 1.0
        return BySex(changed(law.female, share), changed(law.male, share))

    def total(self, law: Any, sexes: tuple[str, ...], split: int = 1) -> Total | None:
        if self.change.action == "scale":
            return None
        share = 1.0 if isinstance(law, BySex) else 1 / split
        return Total(law, share, self.grid._replace(sexes=sexes))

    def migrants(self) -> Table:
        """The standard ages of migrants, as a density that adds up to one over the cells."""
        lower, spans = np.arange(self.grid.cells) * self.grid.width, self.grid.spans
        inside = np.diff(np.clip([lower, lower + spans], self.window.age, self.window.age_end).T)
        people = usual_migrants(self.grid)[1] * inside[:, 0] / spans
        return Table(people / people.sum() / spans, lower, lower[-1] + 1)


def _scaled(editor: _Editor, model: Model, factor: Any) -> dict[str, Any]:
    laws = {name: getattr(model, name) for name in MOVES}
    return {
        name: None if law is None else editor.edit(name, law, factor=factor)
        for name, law in laws.items()
    }


def _net_migration(editor: _Editor, model: Model, rate: str) -> Model:
    laws = {name: getattr(model, name) for name in MOVES}
    if editor.change.action != "shift":
        laws = _scaled(editor, model, editor.terms["factor"])
    if editor.change.action != "scale":
        ungrouped = {"profile": editor.migrants()} if rate == "migration" else {}
        laws[rate] = editor.edit(rate, laws[rate], amount=editor.change.amount, **ungrouped)
    return replace(model, **laws)


def _fertility(editor: _Editor, model: Model) -> Model:
    change, law = editor.change, model.fertility
    if law is not None:
        total = editor.total(law, ("female",)) if change.rate == "total_fertility" else None
        law = law.female if isinstance(law, BySex) else law
        return replace(model, fertility=editor.edit("fertility", law, total=total, **editor.terms))
    if model.births is None:
        raise InputError("the model has neither fertility nor births to change.")
    if change.action != "scale" or (change.age, change.age_end) != (0, math.inf):
        raise InputError(
            "the model has births but no fertility by age, so it can only be scaled, at all ages."
        )
    if isinstance(model.births, CrudeRate):
        rate = editor.edit("fertility", model.births.rate, **editor.terms)
        return replace(model, births=CrudeRate(rate))
    return replace(model, births=ScaledSeries(model.births, editor.window, change.amount))


def _nothing(age: Values, time: Values) -> float:
    return 0.0
