"""The rates of many places: those of their total, and each place's deviations from them."""

from typing import Annotated, Any, NamedTuple, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._display import Compact
from jaxpop.rates.law import BySex, Floats, Law, Values, call, for_sex, real
from jaxpop.rates.migration.intercensal import splines
from jaxpop.rates.model import Model

ByPlace: TypeAlias = Float[Array, "place sex cell"]
"""By cohort, which has the cell in which it ends the year."""

SINGLE_AGES = np.r_[0, 16:25]
"""Birth, leaving school and starting to study fall on single ages, which no spline resolves."""
_SEXES = ("female", "male")


def migration_basis(sexes: int, cells: int) -> Float[np.ndarray, "coefficient sex cell"]:
    """The age patterns of a place's net migration: a spline for each sex, and `SINGLE_AGES`."""
    ages = np.arange(float(cells))
    smooth = np.kron(np.eye(sexes), splines(ages).T * (ages > 0))
    single = np.tile(1.0 * (SINGLE_AGES[:, None] == ages), (1, sexes))
    return np.vstack([smooth, single]).reshape(-1, sexes, cells)


class Moves(NamedTuple):
    """Moves from each place to each other. The flow is leavers × `routes` × `attraction`, rescaled.

    Attributes:
        leaving: the share of each cohort that moves to another place in a year.
        routes: how much each origin, in the rows, favours each destination.
        attraction: how much each destination draws each cohort.
    """

    leaving: ByPlace
    routes: Float[Array, "place place"]
    attraction: ByPlace

    def net(self, cohorts: ByPlace) -> ByPlace:
        """The arrivals less the departures."""
        per_route, choice = self._per_route(cohorts)
        return self.attraction * jnp.tensordot(self.routes.T, per_route, 1) - per_route * choice

    def between(self, cohorts: ByPlace) -> Float[Array, "place place"]:
        """The people of all ages who go from each place to each other."""
        per_route = self._per_route(cohorts)[0]
        return self.routes * jnp.tensordot(per_route, self.attraction, ((1, 2), (1, 2)))

    def _per_route(self, cohorts: ByPlace) -> tuple[ByPlace, ByPlace]:
        choice = jnp.tensordot(self.routes, self.attraction, 1)
        return cohorts * self.leaving / jnp.where(choice > 0, choice, 1.0), choice


class Course(NamedTuple):
    """What adds to the lasting deviations in each year from `origin`. The last year holds on.

    Attributes:
        fertility: in logs.
        rate: net migration per person.
        inflow: arrivals who come whatever the size of their cohort, if there are any.
        share: each place's share of all people, at which it has that inflow.
        elasticity: of the inflow to the place's share.
        shocks: in a draw, what adds to `rate`, as a function of the year's row.
    """

    origin: Array
    fertility: Float[Array, "year place"]
    rate: Float[Array, "year place sex cell"]
    inflow: Float[Array, "year place sex cell"] | None = None
    share: Float[Array, " place"] | None = None
    elasticity: Array | None = None
    shocks: Any = None

    def year(self, time: Array) -> Array:
        """The row of the year that starts nearest to `time`."""
        return jnp.clip(jnp.round(time - self.origin), 0, len(self.rate) - 1).astype(int)


class Deviations(Compact):
    """How each place differs from the total, year after year.

    Attributes:
        mortality: the log of its death rates over the total's.
        fertility: the log of its birth rates over the total's.
        migration: its net migration per person, as coefficients of `migration_basis`; or None.
    """

    mortality: Annotated[Floats, "*place sex"] = real()
    fertility: Annotated[Floats, "*place"] = real()
    migration: Annotated[Floats, "*place coefficient"] = real(None)

    @classmethod
    def of(cls, vector: Any, sexes: int) -> "Deviations":
        """From the coefficients of migration, of mortality and of fertility, along a last axis."""
        return cls(vector[..., -sexes - 1 : -1], vector[..., -1], vector[..., : -sexes - 1])

    def vector(self) -> Float[Array, "*place parameter"]:
        return jnp.concatenate([self.migration, self.mortality, self.fertility[..., None]], axis=-1)

    def net(self, cells: int) -> Float[Array, "*place sex cell"] | float:
        if self.migration is None:
            return 0.0
        return jnp.tensordot(self.migration, migration_basis(self.mortality.shape[-1], cells), 1)


def _inputs(default: Any) -> Any:
    return eqx.field(default=default, metadata={"role": "given"})


class PlacesModel(Compact):
    """The model of a joint fit, or of its forecast. `solve` runs it from the people by place.

    It reads as `whole` does, so `model.mortality` is the total's law.

    Attributes:
        whole: the model of the sum of the places.
        places: each place's lasting deviations from it.
        local: the changes of a scenario that name places. Each is called with a place's model and
            its number, and returns the changed model.
    """

    whole: Model
    places: Deviations
    course: Course = _inputs(None)
    moves: Moves | None = _inputs(None)
    local: tuple[Any, ...] = _inputs(())
    names: tuple[str, ...] = eqx.field(static=True, default=())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "whole":
            raise AttributeError(name)
        return getattr(self.whole, name)


class _Local(Law):
    law: Any
    factor: Array
    total: Array

    def __call__(self, age: Values, time: Values) -> Array:
        return self.factor * call(self.law, age, time, self.total)


def localised(law: Any, factors: Float[Array, " sex"], total: Any) -> Any:
    """A law of all places, whose people are `total`, times one place's factor for each sex."""
    if len(factors) == 1:
        return _Local(for_sex(law, "female"), factors[0], total)
    return BySex(*(_Local(for_sex(law, x), factors[at], total) for at, x in enumerate(_SEXES)))
