"""`fit_places`: a fit for each of many places, with those of one shape run together."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import numpy as np

from jaxpop._runtime.batching import dealt, in_chunks, unstack
from jaxpop._runtime.compiler import QUICK_COMPILE
from jaxpop._runtime.threads import one_blas_thread
from jaxpop.data.dataset import Data
from jaxpop.errors import ConvergenceWarning, FitWarning, InputError
from jaxpop.events.boundaries import undeclared_changes
from jaxpop.fitting.default.model import default_model
from jaxpop.fitting.estimates import warn_unless_float64
from jaxpop.fitting.fit import conclude, model_and_data, parameters_at
from jaxpop.fitting.objective.problem import Problem
from jaxpop.fitting.optimisers.penalised import fit_penalised
from jaxpop.fitting.optimisers.rounds import Method, optimise
from jaxpop.fitting.optimisers.state import State
from jaxpop.fitting.result import Fit
from jaxpop.fitting.setup import Parameters, Setup, prepare
from jaxpop.rates.model import Model

__all__ = ["fit_places"]

Places: TypeAlias = Mapping[str, Data | InputError]
Recipe: TypeAlias = Callable[[Data], tuple[Model, dict[str, Any]]]
"""From a place's data to its model, and the keyword arguments of `fit`."""

# Places are prepared this many at a time, which bounds the memory.
_BATCH = 128
# So many gradients, with what each keeps of its solution, stay in cache.
_IN_STEP = 8
# What one place's odd counts can cause. A fault in the call itself, a TypeError, stops the run.
_FAULTS = (ValueError, ArithmeticError, LookupError)


@one_blas_thread
def fit_places(
    places: Places,
    model: Model | Callable[[Data], Model] = default_model,
    *,
    progress: Callable[[int], None] | None = None,
    **options: Any,
) -> dict[str, Fit | InputError]:
    """What `fit` gives for each place, or else the error that says why it has no fit.

    One `ConvergenceWarning` counts the places that failed or did not converge.

    Args:
        places: the data of each place by name, as from `read_places`. An error passes through.
        model: one model for every place, or a function from a place's data to its model.
        progress: called after each place with the number done.
        options: as in `fit`.
    """
    if not isinstance(places, Mapping):
        raise InputError(f"places maps names to data; got {type(places).__name__}.")
    for message in undeclared_changes(places):
        warnings.warn(message, FitWarning, stacklevel=3)
    found: dict[str, Fit | InputError] = {}
    for name, result in each_place(
        places, lambda data: (model(data) if callable(model) else model, options)
    ):
        found[name] = result
        if progress is not None:
            progress(len(found))
    results = {name: found[name] for name in places}
    if bad := [
        name for name, one in results.items() if not (isinstance(one, Fit) and one.converged)
    ]:
        names = _some(bad)
        message = f"{len(bad):,} of {len(results):,} places failed or did not converge: {names}."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    if doubtful := [n for n, one in results.items() if isinstance(one, Fit) and one.warnings]:
        message = f"{len(doubtful):,} of {len(results):,} fits have warnings: {_some(doubtful)}."
        warnings.warn(message, FitWarning, stacklevel=3)
    return results


def _some(names: list[str]) -> str:
    return ", ".join(map(str, names[:5])) + ", ..." * (len(names) > 5)


def each_place(places: Places, recipe: Recipe) -> Iterator[tuple[str, Fit | InputError]]:
    """Each place's result as soon as it is ready, in no particular order."""
    warn_unless_float64()
    prepared = ((name, _attempt(partial(_Place.of, data, recipe))) for name, data in places.items())
    # With batches of even size, the last is not left too small to share a compiled program.
    batches = max(math.ceil(len(places) / _BATCH), 1)
    batch = dict(islice(prepared, math.ceil(len(places) / batches)))
    while batch:
        results, batch = _fit_batch(batch), {}
        for result in results:
            yield result
            # Python prepares the next batch while the other cores fit this one.
            batch.update(islice(prepared, 1))


def _fit_batch(batch: "dict[str, _Place | InputError]") -> Iterator[tuple[str, Fit | InputError]]:
    alike: dict[Any, dict[str, _Place]] = {}
    for name, place in batch.items():
        if isinstance(place, InputError):
            yield name, place
        else:
            alike.setdefault(place.shape, {})[name] = place
    for group in alike.values():
        yield from _fit_together(group)


class _Place(NamedTuple):
    """One place, ready to fit."""

    data: Data
    setup: Setup
    notes: list[str]
    problem: Problem
    method: Method
    max_steps: int

    @classmethod
    def of(cls, data: Data | InputError, recipe: Recipe) -> "_Place":
        if isinstance(data, InputError):
            raise data
        if not isinstance(data, Data):
            raise InputError(f"A place needs data from jaxpop.read; got {type(data).__name__}.")
        model, options = recipe(data)
        options = dict(options)
        optimizer, max_steps = options.pop("optimizer", None), options.pop("max_steps", 200)
        steps = options.pop("optimizer_steps", None)
        setup, notes = prepare(*model_and_data(model, data), **options)
        problem = setup.problem()
        return cls(data, setup, notes, problem, Method.choose(optimizer, problem, steps), max_steps)

    @property
    def shape(self) -> Any:
        """Places that agree in this share one compiled program."""
        leaves, structure = jax.tree.flatten(self.problem)
        kinds = tuple(np.shape(leaf) if eqx.is_array(leaf) else leaf for leaf in leaves)
        return structure, kinds, self.method, self.max_steps

    def result(self, state: State, parameters: Parameters) -> Fit:
        parameters = eqx.combine(jax.device_put(parameters), self.setup.parameters)
        setup = self.setup._replace(parameters=parameters)
        return conclude(self.data, setup, self.problem, state, self.method, self.notes)


def _fit_together(group: dict[str, _Place]) -> Iterator[tuple[str, Fit | InputError]]:
    places, waiting = list(group.values()), iter(group.items())
    try:
        for end in _ends(places):
            name, place = next(waiting)
            yield name, _attempt(partial(place.result, *end))
    except InputError as error:  # The model does not suit places of this shape.
        yield from ((name, error) for name, _ in waiting)


def _ends(places: list[_Place]) -> Iterator[tuple[State, Parameters]]:
    if places[0].method.runs_in_python(places[0].problem):
        yield from dealt(_fit_in_python, places)
        return
    each = (eqx.filter(place.problem, eqx.is_array) for place in places)
    problems = jax.tree.map(lambda *arrays: np.stack(arrays), *each)
    # A user's law may hold functions and Python numbers, which the places of a group share.
    rest = eqx.filter(places[0].problem, eqx.is_array, inverse=True)
    shared = rest, places[0].method, np.array(places[0].max_steps)
    # Adam takes the same number of steps everywhere, so those places can go in step.
    width = 1 if places[0].method.first is None else min(_IN_STEP, len(places))
    for ends in in_chunks(_fit_one, problems, *shared, width=width, settings=QUICK_COMPILE):
        yield from unstack(ends)


def _fit_in_python(place: _Place) -> tuple[State, Parameters]:
    state = fit_penalised(place.problem, place.max_steps, row_order=place.setup.row_order())
    return state, eqx.filter(parameters_at(place.problem, state.vector), eqx.is_array)


def _fit_one(
    arrays: Problem, rest: Problem, method: Method, max_steps: int
) -> tuple[State, Parameters]:
    problem = eqx.combine(arrays, rest)
    state = optimise(problem, method, max_steps)
    return state, eqx.filter(problem.at(state.vector), eqx.is_array)


def _attempt(work: Callable[[], Any]) -> Any:
    try:
        return work()
    except InputError as error:
        return error
    except _FAULTS as error:
        return InputError(f"These counts cannot be fitted ({type(error).__name__}: {error}).")
