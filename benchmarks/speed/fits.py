"""The United States, 2004 to 2014: the objective's gradient, the default fit, and refits."""

from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy_models import Default, SixParameters
from scipy.optimize import least_squares
from timing import Timed, against, at_most, best, duration, in_turns, ours

import jaxpop as jp
from jaxpop.fitting.objective.problem import Linearisation, Variances
from jaxpop.fitting.objective.variances import first_variances, update
from jaxpop.fitting.result import optimum
from jaxpop.fitting.setup import prepare
from jaxpop.fitting.uncertainty.refit import Noise

REFITS, NOISE = 100, 0.01


def united_states(data: Path) -> jp.Data:
    names = "US-EST00INT-ALLDATA.csv", "nc-est2019-agesex-res.csv"
    return jp.read(
        [data / "us/population" / name for name in names],
        data / "us/deaths/wonder_mcd_1999-2020_year_singleage_sex.csv",
        data / "us/births/NCHS_-_Births_and_General_Fertility_Rates__United_States.csv",
    ).between(2004, 2014)


def six_parameters(us: jp.Data) -> tuple[jp.Model, jp.Data, dict[str, Any]]:
    """Martinez et al.'s model at their values, the counts that they use, and `fit`'s options."""
    migrants = jp.migration.Gaussian(137464.0, 34.74, 16.34, 0.0083, 2004.5)
    model = jp.Model(
        mortality=jp.mortality.Gompertz(1.8106e-4, 0.0644),
        migration=jp.migration.Scaled(migrants, 0.138),
        births=us.births,
    )
    table = us.population[us.population.age < 85]
    table = table.groupby(["year", "age", "age_end"], as_index=False).sum().assign(sex="total")
    return model, jp.Data(table), {"likelihood": "least-squares", "freeze": "migration.law.scale"}


def gradient(data: Path) -> None:
    us = united_states(data)
    _gradient("default", jp.default_model(us), us, {})
    _gradient("six-parameter", *six_parameters(us))


def _gradient(name: str, model: jp.Model, data: jp.Data, options: dict[str, Any]) -> None:
    problem: Any = prepare(model, data, **options)[0].problem()
    vector, variances = problem.transform.pack(problem.parameters), first_variances(problem)
    objective = jax.jit(lambda vector: problem.objective(vector, variances))
    slope = jax.jit(jax.grad(objective))
    solve = jax.jit(lambda vector: problem.predict.solve(problem.at(vector)))
    mine = ours(f"Gradient of the {name} US objective", lambda: slope(vector), 10, 100)

    nudge = 1e-6 * np.random.default_rng(0).normal(size=len(vector))
    difference = (objective(vector + nudge) - objective(vector - nudge)) / 2
    np.testing.assert_allclose(mine.answer @ nudge, difference, rtol=1e-5)
    works = (partial(work, vector) for work in (slope, solve, objective))
    both, forward, value = (run.seconds for run in in_turns(*works, repeats=200, calls=10))
    at_most(f"{duration(both)} against {duration(forward)} for one solve:", both / forward, 3)
    print(f"  against {duration(value)} for the objective alone: {both / value:.2f}")


def default_fit(data: Path) -> None:
    us = united_states(data)
    result, seconds = ours("The default US fit", lambda: jp.fit(us), 3)
    print(f"  {len(result.parameters)} parameters, {result.steps} steps, {result.status}")
    mine, twin = (
        Timed(np.concatenate(list(optimum(result).fitted.values())), seconds),
        Default(result),
    )
    problem = prepare(jp.default_model(us), us)[0].problem()
    start = np.asarray(problem.transform.pack(problem.parameters))
    observed, weights = jax.device_get((problem.observed, problem.weights))
    sizes = np.cumsum([len(counts) for counts in observed])

    def scales(variances: Variances) -> np.ndarray:
        sources = np.repeat(variances.sources, np.diff(sizes, prepend=0))
        return np.sqrt(np.append(sources, np.asarray(variances.priors)[problem.prior_of_term]))

    def residuals(vector: np.ndarray, scale: np.ndarray) -> np.ndarray:
        parts = []
        for mean, count, weight in zip(twin(vector), observed, weights, strict=True):
            excess = (mean - count) / (count + 1)
            deviance = 2 * (count + 1) * np.maximum(excess - np.log1p(excess), 0)
            parts.append(np.sign(excess) * np.sqrt(weight * deviance))
        return np.concatenate([*parts, twin.penalised(vector)]) / scale

    def minimise(vector: np.ndarray, variances: Variances) -> Any:
        return least_squares(residuals, vector, x_scale="jac", args=(scales(variances),))

    @jax.jit
    def choose(variances: Variances, values: Any, jacobian: Any) -> Variances:
        (*r, penalised), (*j, slopes) = (jax.numpy.split(x, sizes) for x in (values, jacobian))
        sums = [(a @ a, a @ a, a @ b, b.T @ b) for a, b in zip(r, j, strict=True)]
        linear = Linearisation(
            *map(jax.numpy.stack, zip(*sums, strict=True)), penalised, slopes.T, (), (), ()
        )
        return jax.lax.fori_loop(0, 3, lambda _, old: update(problem, linear, old), variances)

    def whole() -> np.ndarray:
        """Fit, and choose the variances by jaxpop's rule, until they settle as they do there."""
        vector, variances = start, first
        for _ in range(20):
            found, scale = minimise(vector, variances), scales(variances)
            vector, old = found.x, variances
            variances = choose(old, found.fun * scale, found.jac * scale[:, None])
            if np.abs(np.log(np.concatenate(variances) / np.concatenate(old))).max() < 0.05:
                break
        return np.concatenate(twin(vector))

    first = first_variances(problem)
    choose(first, scales(first), np.ones((len(scales(first)), len(start))))
    against("SciPy", mine, best(whole, 1), 30, 2e-4)
    told = best(lambda: np.concatenate(twin(minimise(start, optimum(result).variances).x)), 1)
    against("SciPy, told the final variances,", mine, told, None, 1e-5)


def refits(data: Path) -> None:
    model, counts, options = six_parameters(united_states(data))
    result = jp.fit(model, counts, **options)
    found, seconds = ours(
        f"{REFITS} refits of the six-parameter US model, with noise of {NOISE:.0%}",
        lambda: jp.refit(result, REFITS, noise=NOISE),
    )
    twin, problem, noise = SixParameters(result), optimum(result).problem, Noise.of(result, NOISE)
    noisy = [noise(problem, optimum(result).variances, 0, member) for member in range(REFITS)]
    noisy = jax.device_get([(one.observed[0], one.parameters.start.counts[0]) for one in noisy])
    start, positive = (
        np.asarray(problem.transform.pack(problem.parameters)),
        problem.transform.is_positive,
    )

    def in_scipy(observed: np.ndarray, people: np.ndarray) -> np.ndarray:
        vector = least_squares(lambda x: twin(x, people) - observed, start, method="lm").x
        return np.exp(vector, where=positive, out=vector)

    unit = result.parameters.estimate.to_numpy()
    rival = best(lambda: np.array([in_scipy(*member) for member in noisy]) / unit, 3)
    against("SciPy", Timed(found.estimates.to_numpy() / unit, seconds), rival, 20, 1e-3)
