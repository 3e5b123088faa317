"""`fit`: every free parameter at once, by gradients through the whole solution."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np

from jaxpop._runtime.background import while_compiling
from jaxpop._runtime.threads import blas_threads_for, one_blas_thread
from jaxpop.checks.misfit import relative_error
from jaxpop.data.dataset import Data
from jaxpop.errors import FitWarning, InputError
from jaxpop.fitting.default.model import default_model
from jaxpop.fitting.estimates import (
    estimates_of,
    warn_of_unfitted,
    warn_unless_converged,
    warn_unless_float64,
)
from jaxpop.fitting.key_figures import yearly_rates
from jaxpop.fitting.objective.problem import Problem
from jaxpop.fitting.optimisers.rounds import Method, optimise_with_progress
from jaxpop.fitting.optimisers.state import State
from jaxpop.fitting.optimum import Optimum
from jaxpop.fitting.result import Fit
from jaxpop.fitting.setup import Setup, prepare, true_counts
from jaxpop.fitting.states.result import StatesFit
from jaxpop.fitting.states.setup import ByStates, has_states, prepare_states
from jaxpop.fitting.uncertainty.sandwich import clustered_variance, cohorts_of
from jaxpop.fitting.uncertainty.stochasticity import has_few_cohorts, variance_from_chance
from jaxpop.observation.own import Observation
from jaxpop.rates.model import Model
from jaxpop.solvers.population import Population


@one_blas_thread
def fit(
    model: Model | Data,
    data: Data | ByStates | None = None,
    *,
    likelihood: str = "quasi-poisson",
    optimizer: Any = None,
    freeze: Iterable[str] = (),
    start: Population | Literal["estimate"] | None = None,
    step: float | None = None,
    max_steps: int = 200,
    progress: Callable[[int], None] | None = None,
    optimizer_steps: int | None = None,
    census: bool = False,
    observations: Mapping[str, Observation] | None = None,
) -> Fit:
    """Fit `model` to every count in `data` that it predicts. `fit(data)` uses `default_model`.

    A fit that does not converge is still returned, with a `ConvergenceWarning` and its `status`.
    One that is far from its counts, or whose rates are not human, gives a `FitWarning`.

    Args:
        model: the rates. Their values are the starting values; unset ones come from the data.
        data: the counts, in any age groups and at any dates. For a model with states, they map
            a state, a tuple of states or "total" to its counts, as `read_places` gives them.
        likelihood: "quasi-poisson", "poisson" or "least-squares".
        optimizer: "gauss-newton"; "optax", which is Adam and then L-BFGS; or any optax optimiser,
            which takes Adam's place. By default, optax for up to 20 unpenalised parameters.
        freeze: parameters to hold, such as "mortality.slope", "migration" or "*.level".
        start: the first population. By default it is the first counts, taken as exact.
            "estimate" treats them as noisy, like the later ones.
        step: the solver's step in years; by default 1, or the narrowest age group.
        max_steps: the most Gauss–Newton steps, or runs of L-BFGS.
        progress: called before each step with the number done.
        optimizer_steps: lets the optax optimiser run the whole fit, for this many steps, with no
            L-BFGS after it. The result has its `loss_history`.
        census: the counts have errors of age and coverage, which are fitted too. A forecast then
            starts from the estimated true population.
        observations: your own by name, each an `Observation`. They are fitted with the counts.
    """
    model, counts = model_and_data(model, data)
    warn_unless_float64()
    options = {"start": start, "step": step, "census": census, "observations": observations}
    options |= {"likelihood": likelihood, "freeze": freeze}
    if has_states(model, counts, start):
        counts, setup, notes = prepare_states(model, counts, **options)
    else:
        setup, notes = prepare(model, counts, **options)
    problem = setup.problem()
    method = Method.choose(optimizer, problem, optimizer_steps)
    warn_of_unfitted(problem)
    with while_compiling(_rehearse, setup):
        state = optimise_with_progress(problem, method, max_steps, progress, setup.row_order())
    setup = setup._replace(parameters=parameters_at(problem, state.vector))
    result = conclude(counts, setup, problem, state, method, notes)
    warn_unless_converged(result)
    for message in result.warnings:
        warnings.warn(message, FitWarning, stacklevel=3)
    return result


def _rehearse(setup: Setup) -> None:
    """Compile what the checks of the result will run."""
    Optimum(setup, {}, np.zeros((0, 0)), {}, {}).people_at(setup.time)
    if setup.is_human:
        yearly_rates(setup)


def model_and_data(model: Model | Data, data: Any) -> tuple[Model, Any]:
    if isinstance(model, Data) and data is None:
        return default_model(model), model
    if isinstance(model, Model) and isinstance(data, Data | Mapping):
        return model, data
    if isinstance(model, Mapping):
        raise InputError("For the default model of places or states, use fit_jointly.")
    got = ", ".join(type(argument).__name__ for argument in (model, data) if argument is not None)
    raise InputError(f"Give (data) or (model, data), with data from jaxpop.read; got ({got}).")


def conclude(
    data: Data, setup: Setup, problem: Problem, state: State, method: Method, notes: list[str]
) -> Fit:
    """The result of a fit that has stopped. `setup` holds the fitted parameters."""
    with blas_threads_for(problem.transform.size):
        fields = estimates_of(problem, state, method, notes, wider_variances(setup, problem))
    fitted = dict(zip(setup.tables, map(np.asarray, state.predicted), strict=False))
    if setup.parameters.census is not None:
        true = np.asarray(true_counts(problem, setup.parameters))
        fields["relative_error"] = relative_error(setup.tables["population"].value, true)
    return (StatesFit if setup.states else Fit)(**fields, data=data, _setup=setup, _fitted=fitted)


def wider_variances(setup: Setup, problem: Problem) -> list[Any]:
    """The estimates of the parameters' variances that allow for errors which last."""
    cohorts = cohorts_of(setup.tables, setup.parameters.ageing_speed)
    cohorts = np.append(cohorts, cohorts.max() + 1 + np.arange(setup.own_rows))
    wider = [partial(clustered_variance, cluster=cohorts)]
    if has_few_cohorts(setup, problem):
        wider.append(partial(variance_from_chance, setup, problem))
    return wider


def parameters_at(problem: Problem, vector: Any) -> Any:
    with np.errstate(all="ignore"):
        return problem.transform.unpack(np.asarray(vector), problem.parameters, np)
