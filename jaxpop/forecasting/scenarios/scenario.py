"""A named list of changes, written in Python or TOML."""

import copy
import inspect
import tomllib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import equinox as eqx
from jaxtyping import Array, Float

from jaxpop._display import Compact
from jaxpop.data.names import find_place
from jaxpop.errors import InputError
from jaxpop.forecasting.scenarios.apply import apply, apply_to_states
from jaxpop.forecasting.scenarios.change import Change, require_known
from jaxpop.forecasting.targets.tables import KINDS, STANDARD
from jaxpop.rates.law import as_floats
from jaxpop.rates.model import Model
from jaxpop.rates.places import PlacesModel
from jaxpop.solvers.population import Population

Rates = TypeVar("Rates", Model, PlacesModel)

SHIPPED = ("epidemic", "fertility-decline", "migration-surge", "no-migration", "high", "low")
SHIPPED += tuple(
    f"{side}-{rate}"
    for rate in ("fertility", "life-expectancy", "migration")
    for side in ("high", "low")
)


@dataclass(frozen=True, eq=False)
class Given:
    """The arguments `assume` and `fixed`, with their names checked."""

    tables: dict[str, Any]
    fixed: set[str]

    @classmethod
    def of(cls, assume: Any, fixed: Iterable[str] | str = ()) -> "Given":
        def known(name: Any) -> str:
            require_known("what is assumed", name := str(name).strip().replace("-", "_"), KINDS)
            return name

        if not isinstance(assume, Mapping | None):
            raise InputError(f"assume maps names to tables; got {type(assume).__name__}.")
        tables = {known(name): table for name, table in (assume or {}).items()}
        return cls(tables, set(map(known, [fixed] if isinstance(fixed, str) else fixed)))

    def under(self, scenario: "Scenario | None") -> "Given":
        """With the scenario's tables in place of those of the same names."""
        if scenario is None or (own := scenario._given) is None:
            return self
        return Given(self.tables | own.tables, self.fixed | own.fixed)

    def __repr__(self) -> str:
        return ", ".join(self.tables)


class Scenario(Compact):
    """Changes to a model's rates, applied in order. Their amounts are its only leaves.

    Args:
        changes: a `Change`, or several.
        name: what tables and pictures call it.
        assume: tables, as for `forecast`, which meets them before it makes the changes.
        fixed: as for `forecast`.
    """

    changes: tuple[Change, ...]
    name: str = eqx.field(static=True)
    _given: Given | None = eqx.field(static=True, default=None)

    def __init__(
        self,
        changes: Change | Iterable[Change] = (),
        name: str = "scenario",
        *,
        assume: Mapping[str, Any] | None = None,
        fixed: Iterable[str] = (),
    ) -> None:
        self._given = Given.of(assume, fixed) if assume or fixed else None
        several = isinstance(changes, Iterable) and not isinstance(changes, str | dict)
        self.changes = tuple(changes) if several else (changes,)  # pyright: ignore[reportArgumentType, reportAttributeAccessIssue]
        self.name = name
        for change in self.changes:
            if not isinstance(change, Change):
                raise InputError(
                    f"A scenario is made of jaxpop.Change; got {change!r}. "
                    "For a file or a shipped scenario, use Scenario.read."
                )
        if not isinstance(name, str):
            raise InputError(f"name must be text; got {name!r}.")

    def apply(self, model: Rates, start: Population) -> Rates:
        """`model` with the changes, for a projection from `start`.

        Only the date, cells and sexes of `start` are read. `jit`, `grad` and `vmap` apply. In the
        model of many places, the changes that name none come first, and are of the total.
        """
        if self._given is not None:
            raise InputError(f'Scenario "{self.name}" has assumptions, which only forecast meets.')
        changed: Any = model
        for number, change in enumerate(self.changes, 1):
            try:
                changed = _applied(change, changed, start)
            except InputError as error:
                raise InputError(f'Scenario "{self.name}", change {number}: {error}') from None
        return changed

    @classmethod
    def read(cls, source: str | PathLike[str]) -> "Scenario":
        """A TOML file, or a shipped scenario, such as "high", "low" or "epidemic".

        A file has a `[[change]]` table for each `Change`, and may have a `name`, a table `[assume]`
        and a list `fixed`. Files to assume are looked for from its own folder.
        """
        path = Path(source)
        shipped = str(source) in SHIPPED and not path.is_file()
        file = files(__name__.rpartition(".")[0]) / f"{source}.toml" if shipped else path
        try:
            document = tomllib.loads(file.read_text("utf-8-sig"))
            given = {"assume": _assumed(document, path.parent), "fixed": document.get("fixed", ())}
            return cls(_changes(document), document.get("name", path.stem), **given)
        except OSError as error:
            raise InputError(
                f"{source}: cannot read it ({error.strerror}). "
                f"Give a TOML file, or one of {', '.join(SHIPPED)}."
            ) from None
        except UnicodeDecodeError:
            raise InputError(f"{source}: a TOML file must be saved as UTF-8.") from None
        except (tomllib.TOMLDecodeError, InputError) as error:
            raise InputError(f"{source}: {error}") from None


class _Local(eqx.Module):
    """A change to the model of the place with this number, if `applies` is 1 there."""

    change: Change
    applies: Float[Array, " place"]
    start: Population

    def __call__(self, model: Model, number: Array) -> Model:
        return apply(self.change, model, self.start, self.applies[number])


def _applied(change: Change, model: Model | PlacesModel, start: Population) -> Model | PlacesModel:
    if not isinstance(model, PlacesModel):
        if start.states:
            return apply_to_states(change, model, start)
        if change.place:
            raise InputError("it names places, so it is for a forecast of places.")
        return apply(change, model, start)
    if not change.place:
        return replace(model, whole=apply(change, model.whole, start))
    named = {find_place(name, model.names, "place") for name in change.place}
    local = _Local(change, as_floats([name in named for name in model.names]), start)
    # A change that does not suit a place is refused here, where the error can give its number.
    apply(change, Model(mortality=0.0, fertility=0.0), start)
    return replace(model, local=(*model.local, local))


def named_places(
    scenario: Scenario | None, places: Collection[str]
) -> list[tuple[Change, set[str]]]:
    """The changes that name places, each with those of `places` that it means."""
    if scenario is None:
        return []
    where = f'Scenario "{scenario.name}"'
    named = (change for change in scenario.changes if change.place)
    return [(change, {find_place(x, places, where) for x in change.place}) for change in named]


def narrowed(
    scenario: Scenario | None, place: str | None, places: Collection[str]
) -> Scenario | None:
    """`scenario` as it is for one of `places`, or with no changes that name any if that is None."""
    if scenario is None or not (named := named_places(scenario, places)):
        return scenario
    own, changes = {id(change) for change, names in named if place in names}, []
    for change in scenario.changes:
        if not change.place or id(change) in own:
            changes.append(change := copy.copy(change))
            object.__setattr__(change, "place", ())
    given = scenario._given or Given({}, set())
    return Scenario(changes, scenario.name, assume=given.tables, fixed=given.fixed)


def changes_of(scenario: Scenario | None) -> Scenario | None:
    """`scenario` without its assumptions."""
    is_plain = scenario is None or scenario._given is None
    return scenario if scenario is None or is_plain else Scenario(scenario.changes, scenario.name)


def _assumed(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    if not isinstance(tables := document.get("assume", {}), dict):
        raise InputError("write [assume] once, with a line for each table.")
    for name, given in tables.items():
        if not isinstance(given, str | dict):
            raise InputError(f'assume {name} as "FILE", or as {{ 2030 = 1.5, 2040 = 1.6 }}.')
    return {
        name: folder / given if isinstance(given, str) and given != STANDARD else given
        for name, given in tables.items()
    }


def _changes(document: dict[str, Any]) -> list[Change]:
    for key in document:
        require_known(
            "a key above the first [[change]]", key, ("name", "change", "assume", "fixed")
        )
    tables = document.get("change", [])
    tables = tables if isinstance(tables, list) else [tables]
    if not (tables or "assume" in document) or not all(isinstance(x, dict) for x in tables):
        raise InputError("a scenario needs a [[change]] table for each change, and at least one.")
    changes, keys = [], list(inspect.signature(Change.__init__).parameters)[1:]
    for number, table in enumerate(tables, 1):
        try:
            for key in table:
                require_known("a key", key, keys)
            changes.append(Change(**{"rate": ""} | table))
        except InputError as error:
            raise InputError(f"change {number}: {error}") from None
    return changes
