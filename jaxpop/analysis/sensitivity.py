"""How an output responds to each parameter, and to each rate by age and year."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxpop._frames import behind
from jaxpop._numerics import SLIGHT
from jaxpop.analysis.output_checks import Output, number, require_function
from jaxpop.errors import InputError
from jaxpop.rates.births import BirthSeries, CrudeRate
from jaxpop.rates.law import (
    BySex,
    Constant,
    Values,
    Wrapper,
    call,
    depends_on_density,
    evaluate,
)
from jaxpop.rates.model import COUNTED, RATES, Model
from jaxpop.rates.parameters import Slot, Transform, leaves, require_set
from jaxpop.rates.places import PlacesModel
from jaxpop.rates.table import Table
from jaxpop.solvers.grid import Grid
from jaxpop.solvers.limits import require_memory, require_steps
from jaxpop.solvers.population import Population
from jaxpop.solvers.solve import solve
from jaxpop.solvers.states import alone, each_state

__all__ = ["rate_sensitivity", "sensitivity"]

_NUMBERS_A_ROW = 16  # Eight columns, for each of at least two rates.


def sensitivity(output: Output, model: Any) -> pd.DataFrame:
    """The `value`, `gradient` and `elasticity` of every parameter, indexed by name.

    The gradient is `∂y/∂θ` for `y = output(model)`. The elasticity is `(θ/y)·∂y/∂θ`: the percent
    that the output changes when the parameter rises by one percent.

    Args:
        output: a JAX function from the model to one number.
        model: a `Model`, or any other pytree, such as a `Scenario` or `{"model": …, "start": …}`.
    """
    require_function(output)
    require_set(model)
    # Unlike a fit, this keeps zeros and takes no logarithms.
    slots = (
        Slot(leaf.name, leaf.position, False, leaf.value.shape, tuple(range(leaf.value.size)))
        for leaf in leaves(model)
        if leaf.role != "given"
    )
    transform = Transform(tuple(slots))
    if not transform.size:
        raise InputError(
            f"This {type(model).__name__} has no parameters. Of a fit, give its model."
        )
    values, (result, gradient) = jax.device_get(_by_parameter(output, model, transform))
    columns = {
        "value": values,
        "gradient": gradient,
        "elasticity": _relative(gradient, result) * values,
    }
    return pd.DataFrame(columns, index=pd.Index(transform.names, name="parameter"))


@eqx.filter_jit
def _by_parameter(output: Output, model: Any, transform: Transform) -> tuple[Array, Any]:
    values = transform.pack(model)
    return values, jax.value_and_grad(lambda at: number(output, transform.unpack(at, model)))(
        values
    )


def rate_sensitivity(
    output: Output, model: Model | PlacesModel, start: Population, to: float
) -> pd.DataFrame:
    """The response of `output(model)` to each rate in each year, sex and age, whatever its law.

    The columns are `rate, year, sex, age, age_end, value, gradient, elasticity`. The gradient is
    per unit added to the rate in that one cell, and elasticities add up over cells. Each rate of
    the model is there, and always `migration`, whose gradient is the effect of one more migrant
    a year for each year of age. `value` is the rate in the middle of the cell.

    Args:
        output: a JAX function from the model to one number.
        model: the rates. Of the model of many places, they are those of the total.
            With states, they are each state's, behind a `state` column.
        start: the population whose ages and sexes label the cells; the years run from its date.
        to: the date at which the years end. They are a year long, or one step if that is longer.
    """
    require_function(output)
    if isinstance(model, PlacesModel) and isinstance(start, Population):
        total = Population(start.counts.sum(axis=0), start.time, start.width, start.sexes)
        return rate_sensitivity(eqx.Partial(_of_total, output, model), model.whole, total, to)
    if not (isinstance(model, Model) and isinstance(start, Population)):
        got = f"{type(model).__name__} and {type(start).__name__}"
        raise InputError(f"rate_sensitivity takes a Model and a Population; got {got}.")
    if states := start.states:
        tables = {}
        for state, counts in zip(states, start.counts, strict=True):
            own = (
                alone(model, states, state),
                Population(counts, start.time, start.width, start.sexes),
            )
            tables[state] = rate_sensitivity(
                eqx.Partial(_of_state, output, model, states, state), *own, to
            )
        return behind("state", tables)
    require_set(model)
    if not start.time < to < math.inf:
        raise InputError(f"to must be a date after the start, {start.time:g}; got {to:g}.")
    period = max(start.width / model.ageing_speed, 1.0) if model.growth is None else 1.0
    require_steps(to - start.time, period, start.counts.size)
    rows = (to - start.time) / period * start.counts.size
    require_memory(_NUMBERS_A_ROW * rows, f"A table of the years to {to:g}", "Choose fewer.")
    edges = start.time + period * np.arange(math.ceil((to - start.time) / period - SLIGHT) + 1)
    cells = _Cells(Grid(start.sexes, len(start.age), start.width, period), tuple(edges.tolist()))
    total = np.full(len(edges) - 1, np.nan)
    if depends_on_density(model):
        path = solve(model, start, edges[-1])
        total = np.interp(edges[:-1] + period / 2, path.time, path.total)

    result, values, nudges = jax.device_get(_by_rate(output, model, cells, total))
    frames = []
    for name in (name for name in (*RATES, "births") if name in values):
        sex, year, age = (index.ravel() for index in np.indices(values[name].shape))
        ages = np.append(start.age[: values[name].shape[-1]], np.inf)
        keys = {"rate": name, "year": edges[year], "sex": np.array(cells.sexes(name, model))[sex]}
        columns = {
            "age": ages[age],
            "age_end": ages[age + 1],
            "value": values[name].ravel(),
            "gradient": nudges[name][0].ravel(),
            "elasticity": _relative(nudges[name][1].ravel(), result),
        }
        frames.append(pd.DataFrame(keys | columns).sort_values("year", kind="stable"))
    return pd.concat(frames, ignore_index=True)


def _of_total(output: Output, model: PlacesModel, whole: Model) -> Array:
    return output(replace(model, whole=whole))


def _of_state(
    output: Output, model: Model, states: tuple[str, ...], state: str, own: Model
) -> Array:
    return output(each_state(lambda other, name: own if name == state else other, model, states))


class _Cells(NamedTuple):
    """The sexes, ages and periods in which rates are nudged."""

    grid: Grid
    edges: tuple[float, ...]

    def sexes(self, name: str, model: Model) -> tuple[str, ...]:
        if name == "fertility" and self.grid.sexes != ("unsexed",):
            return ("female",)
        if name == "births" and isinstance(model.births, BirthSeries):
            return model.births.sexes
        return self.grid.sexes

    def table(self, values: Float[Array, "period age"]) -> Table:
        """`values` in the cells, and zero before and after them."""
        ages, years = np.arange(self.grid.cells) * self.grid.width, (-math.inf, *self.edges)
        return Table(jnp.pad(values, ((1, 1), (0, 0))), ages, year=years)


class _Nudged(Wrapper):
    """`share·law·(1 + relative) + added`"""

    law: Any
    added: Table
    relative: Table
    share: float = eqx.field(static=True)

    def _value(self, age: Values, time: Values, total: Values) -> Array:
        before = 0.0 if self.law is None else call(self.law, age, time, total)
        return self.share * before * (1 + self.relative(age, time)) + self.added(age, time)


class _NudgedSeries(BirthSeries):
    series: Any = None

    def __init__(self, series: BirthSeries, added: Array, edges: tuple[float, ...]) -> None:
        super().__init__(jnp.pad(added, ((0, 0), (1, 1))), (-math.inf, *edges), series.sexes)
        self.series = series

    def between(self, start: Values, end: Values) -> Float[Array, " sex"]:
        return self.series.between(start, end) + super().between(start, end)


@eqx.filter_jit
def _by_rate(
    output: Output, model: Model, cells: _Cells, total: np.ndarray
) -> tuple[Array, Any, Any]:
    """The output, each rate in each cell, and the gradients for an added and a relative nudge."""
    laws = {name: getattr(model, name) for name in RATES}
    laws["births"] = model.births.rate if isinstance(model.births, CrudeRate) else None
    laws = {name: law for name, law in laws.items() if law is not None or name == "migration"}
    edges, period = np.array(cells.edges), cells.grid.step

    def share(name: str) -> float:
        """The solver splits one count evenly between the sexes, but not a pair of them."""
        is_split = name in COUNTED and not isinstance(laws[name], BySex)
        return 1 / len(cells.grid.sexes) if is_split else 1.0

    where = cells.grid.ages()[None, :], edges[:-1, None] + period / 2, total[:, None]
    values = {
        name: share(name)
        * evaluate(
            Constant(jnp.zeros(())) if law is None else law, cells.sexes(name, model), *where
        )
        for name, law in laws.items()
    }
    if isinstance(model.births, BirthSeries):
        births = jax.vmap(model.births.between, out_axes=1)(edges[:-1], edges[1:])
        values["births"] = births[:, :, None] / period

    def nudged(name: str, added: Array, relative: Array) -> Any:
        if name not in laws:
            return _NudgedSeries(
                model.births, (added + relative * values[name])[..., 0], cells.edges
            )
        law, each = laws[name], []
        for row, sex in enumerate(cells.sexes(name, model)):
            one = getattr(law, sex) if isinstance(law, BySex) else law
            each.append(
                _Nudged(one, cells.table(added[row]), cells.table(relative[row]), share(name))
            )
        law = BySex(*each) if len(each) == 2 else each[0]
        return CrudeRate(law) if name == "births" else law

    def result(nudges: dict[str, tuple[Array, Array]]) -> Array:
        rates = {name: nudged(name, *pair) for name, pair in nudges.items()}
        return number(output, replace(model, **rates))

    zeros = {name: (jnp.zeros_like(value),) * 2 for name, value in values.items()}
    value, gradients = jax.value_and_grad(result)(zeros)
    return value, values, gradients


def _relative(change: np.ndarray, result: Any) -> np.ndarray:
    if not np.isfinite(result):
        raise InputError(f"The output is {float(result)} for this model, so it has no gradient.")
    return change / result if result else np.full_like(change, np.nan)
