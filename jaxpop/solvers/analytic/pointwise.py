"""The density at any age and time, by quadrature along the characteristic through it."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop.errors import InputError
from jaxpop.rates.births import BirthSeries
from jaxpop.rates.interpolation import CubicSpline
from jaxpop.rates.law import BySex, Values, as_floats, depends_on_density, evaluate
from jaxpop.rates.model import Model
from jaxpop.rates.parameters import require_set
from jaxpop.solvers.analytic.quadrature import carry, simpson
from jaxpop.solvers.population import SEXES
from jaxpop.solvers.renewal import fertility_of, given_births, newborn_shares

Curve: TypeAlias = Callable[[Array], Any]

# The panels of the renewal equation, in time and on each side of the first newborns' age.
_RENEWAL_PANELS = 100


def density(
    model: Model,
    initial: Curve,
    age: Values,
    time: Values,
    *,
    start: Values = 0.0,
    births: Curve | None = None,
    sexes: Sequence[str] = ("unsexed",),
    panels: int = 10,
    oldest: float = 120.0,
) -> Array:
    """People per year of age at `age` and `time`, which broadcast against each other.

    The characteristic through `(a, t)` goes back `τ = min(a/c, t − start)` years. With `S(s)` the
    survival over its last `s` years,

        u(a, t) = u₀(a − cτ)·S(τ)   + ∫₀^τ m(a − cs, t − s)·S(s) ds    where a ≥ c·(t − start)
        u(a, t) = B(t − τ)/c·S(τ)   + the same integral                elsewhere

    (Martinez et al., 2020; Malviya et al., 2024). For smooth rates the error falls with the
    fourth power of `panels`. Emigrants are not limited to the people there are.

    Args:
        model: the rates. None may depend on the total population or on size.
        initial: the density `u₀(age)` at `start`, with one row for each sex if there are two.
        age: ages, in years.
        time: dates, from `start` on. The result is NaN before it and at negative ages.
        start: the date of `initial`.
        births: births of both sexes per year, `B(time)`, in place of the model's. If the model's
            come from fertility or a crude rate, the renewal equation is solved for them.
        sexes: as in `Population`. With two, the result has a first axis for sex.
        panels: the even number of panels in Simpson's rule along a characteristic.
        oldest: the age at which `initial` ends. Only the renewal equation needs it.
    """
    sexes = (sexes,) if isinstance(sexes, str) else tuple(sexes)
    if sexes not in SEXES:
        raise InputError(f"sexes is one of {SEXES}; got {sexes}.")
    if depends_on_density(model) or model.growth is not None:
        raise InputError("Density dependence and growth in size have no closed form. Use solve.")
    require_set(model)
    age, time = jnp.broadcast_arrays(as_floats(age), as_floats(time))
    problem = _Problem(model, initial, as_floats(start), sexes, panels)
    values = _density(problem, births, age, time, oldest)
    return values if len(sexes) == 2 else values[0]


class _Problem(eqx.Module):
    model: Model
    initial: Curve
    start: Array
    sexes: tuple[str, ...] = eqx.field(static=True)
    panels: int = eqx.field(static=True)

    def newborn(self, age: Array, time: Array, births: Curve) -> Float[Array, "sex ..."]:
        """The density of those born since the start; `births` gives a row for each sex."""
        years = age / self.model.ageing_speed
        survival, migrants = self.along(age, time, years)
        return births(time - years) / self.model.ageing_speed * survival + migrants

    def original(self, age: Array, time: Array) -> Float[Array, "sex ..."]:
        """The density at the ages of those who were there at the start."""
        years = time - self.start
        survival, migrants = self.along(age, time, years)
        then = as_floats(self.initial(age - self.model.ageing_speed * years))
        return jnp.broadcast_to(then, survival.shape) * survival + migrants

    def along(self, age: Array, time: Array, years: Array) -> tuple[Array, Array]:
        """Survival over the `years` up to `(age, time)`, and their surviving migrants."""
        model = self.model

        def rate(law: Any, ago: Array) -> Array:
            if law is None:
                return jnp.zeros((len(self.sexes), *ago.shape))
            ages = jnp.maximum(age[..., None] - model.ageing_speed * ago, 0.0)
            return evaluate(law, self.sexes, ages, time[..., None] - ago)

        def loss(ago: Array) -> Array:
            leaving = rate(model.mortality, ago) + rate(model.emigration, ago)
            return leaving - rate(model.migration_rate, ago)

        def source(ago: Array) -> Array:
            first, second = (
                rate(law, ago) / (1 if isinstance(law, BySex) else len(self.sexes))
                for law in (model.migration, model.immigration)
            )
            return first + second

        return carry(loss, source, years, self.panels)

    def by_sex(self, births: Curve) -> Curve:
        shares = newborn_shares(self.model, self.sexes)
        return lambda time: jnp.tensordot(
            shares, jnp.broadcast_to(as_floats(births(time)), time.shape), axes=0
        )


@eqx.filter_jit
def _density(
    problem: _Problem, births: Curve | None, age: Array, time: Array, oldest: float
) -> Float[Array, "sex ..."]:
    model = problem.model
    if births is not None:
        born = problem.by_sex(births)
    elif isinstance(model.births, BirthSeries) or (model.births, model.fertility) == (None, None):
        born = _series(model, problem.sexes)
    else:
        born = problem.by_sex(_renewal(problem, time.max(), oldest))
    # Each side is asked only for points of its own, so that neither leaves its domain.
    divide = model.ageing_speed * (time - problem.start)
    younger = age < divide
    values = jnp.where(
        younger[None],
        problem.newborn(jnp.where(younger, age, divide), time, born),
        problem.original(jnp.where(younger, divide, age), time),
    )
    return jnp.where(((age < 0) | (time < problem.start))[None], jnp.nan, values)


def _series(model: Model, sexes: tuple[str, ...]) -> Curve:
    """The births per year of each sex under the model's series, or under none."""

    def at(time: Array) -> Array:
        if model.births is None:
            return jnp.zeros(len(sexes))
        series = model.births
        period = jnp.maximum(jnp.searchsorted(series.year, time, side="right") - 1, 0)
        steady = BirthSeries(series.values[:, period, None], 0.0, series.sexes)
        return given_births(eqx.tree_at(lambda m: m.births, model, steady), sexes, 0.0, 1.0)

    return lambda time: jnp.moveaxis(jnp.vectorize(at, signature="()->(sex)")(time), -1, 0)


def _renewal(problem: _Problem, end: Array, oldest: float) -> Curve:
    """The births `B(t) = ∫β·u da` up to `end`, as the spline that meets it at every knot."""
    unit, weights = np.linspace(0, 1, _RENEWAL_PANELS + 1), simpson(_RENEWAL_PANELS)
    span = jnp.where(end > problem.start, end - problem.start, 1.0)
    time = jnp.broadcast_to(problem.start + span * unit[:, None], (len(unit), len(unit)))
    divide = problem.model.ageing_speed * (time - problem.start)
    younger, older = divide * unit[None], divide + oldest * unit[None]

    def curve(values: Array) -> Curve:
        return lambda date: CubicSpline(unit, values)((date - problem.start) / span)

    def children(age: Array, people: Array) -> Array:
        fertility = fertility_of(problem.model, problem.sexes, age, time, jnp.nan)
        return (people * fertility).sum(axis=0) @ weights  # pyright: ignore[reportOperatorIssue]

    def of_newborns(values: Array) -> Array:
        people = problem.newborn(younger, time, problem.by_sex(curve(values)))
        return children(younger, people) * divide[:, 0]

    none = jnp.zeros(len(unit))
    forced = children(older, problem.original(older, time)) * oldest + of_newborns(none)
    return curve(jnp.linalg.solve(np.eye(len(unit)) - jax.jacfwd(of_newborns)(none), forced))
