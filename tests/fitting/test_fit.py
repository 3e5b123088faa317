"""Fits of small models to counts worked out from a closed form, with no solver involved."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import optax
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import erf, gammaln, xlogy

import jaxpop as jp
from jaxpop.fitting.setup import prepare

LEVEL, SLOPE, BIRTHS = 2e-3, 0.09, 5000.0
SCALE, PEAK, SPREAD = 60.0, 18.0, 6.0
TRUTH = np.array([LEVEL, SLOPE, SCALE, PEAK, SPREAD])
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


def survival(younger, older):
    return np.exp(-LEVEL / SLOPE * (np.exp(SLOPE * older) - np.exp(SLOPE * younger)))


def density(age, years):
    """The exact solution, `years` after the start: a cohort's survivors, and its migrants."""
    then = np.maximum(age - years, 0)
    first = BIRTHS * (1 + 0.2 * np.sin(then / 5)) * survival(0, then)
    arrival = then[..., None] + (age - then)[..., None] * NODES
    arrivals = SCALE * np.exp(-0.5 * ((arrival - PEAK) / SPREAD) ** 2)
    migrants = (arrivals * survival(arrival, age[..., None])) @ WEIGHTS * (age - then)
    return first * survival(then, age) + migrants


def table(years, edges, count):
    rows = [
        (2000 + year, "total", age, end, count(age + (end - age) * NODES, year) * (end - age))
        for year in years
        for age, end in pairwise(edges)
    ]
    return pd.DataFrame(rows, columns=["year", "sex", "age", "age_end", "value"])


def population(years=range(9), edges=range(41)):
    return table(years, list(edges), lambda age, year: density(age, year) @ WEIGHTS)


def deaths(years=range(8), edges=range(0, 41, 5)):
    def count(age, year):
        people = density(*np.meshgrid(age, year + NODES))
        return WEIGHTS @ (people * LEVEL * np.exp(SLOPE * age)) @ WEIGHTS

    frame = table(years, list(edges), count)
    return frame.assign(year_end=frame.year + 1)


def noisy(frame, rng):
    return frame.assign(value=rng.poisson(frame.value).astype(float))


MODEL = jp.Model(
    mortality=jp.mortality.Gompertz(), migration=jp.migration.Gaussian(), births=BIRTHS
)
EXACT = jp.Data(population(), deaths())
rng = np.random.default_rng(1)
NOISY = jp.Data(
    pd.concat([population([0]), noisy(population(range(1, 9)), rng)], ignore_index=True),
    noisy(deaths(), rng),
)


@pytest.fixture(scope="module")
def noisy_fit():
    return jp.fit(MODEL, NOISY, optimizer="gauss-newton")


def test_parameters_are_recovered_from_exact_counts():
    result = jp.fit(MODEL, EXACT, optimizer="gauss-newton")
    assert result.converged
    np.testing.assert_allclose(result.parameters.estimate, TRUTH, rtol=3e-3)
    assert result.relative_error < 1e-4


def test_parameters_are_recovered_from_noisy_counts_within_their_errors(noisy_fit):
    estimate, error = noisy_fit.parameters.to_numpy().T
    assert noisy_fit.converged
    assert (np.abs(estimate - TRUTH) < 3 * error).all()
    assert (error < 0.1 * TRUTH).all()
    assert noisy_fit.dispersion["population"] == pytest.approx(1, abs=0.25)
    assert noisy_fit.effective_parameters == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize("optimizer", [None, optax.adam(1e-2)], ids=["default", "own"])
def test_optax_and_gauss_newton_reach_the_same_optimum(noisy_fit, optimizer):
    result = jp.fit(MODEL, NOISY, optimizer=optimizer)
    assert (result.optimizer, result.converged) == ("optax", True)
    np.testing.assert_allclose(result.parameters.estimate, noisy_fit.parameters.estimate, rtol=1e-4)


def test_the_fitted_counts_are_the_solution_run_from_the_start(noisy_fit):
    solution = jp.solve(noisy_fit.model, noisy_fit.start, to=2008)
    frame = noisy_fit.to_frame()
    np.testing.assert_allclose(frame.fitted, solution.population[:, 0, :40].ravel())
    error = np.linalg.norm(frame.observed - frame.fitted) / np.linalg.norm(frame.observed)
    assert noisy_fit.relative_error == pytest.approx(error)


def test_two_censuses_in_other_groups_and_between_steps():
    later = population([7.25], [0, 1, 5, 10, 15, 20, 25, 30, 40]).drop(index=2)
    data = jp.Data(pd.concat([population([0]), later]), deaths([1, 4]))
    result = jp.fit(MODEL, data, optimizer="gauss-newton", step=0.5)
    assert result.converged
    np.testing.assert_allclose(result.parameters.estimate, TRUTH, rtol=0.01)


def test_a_frozen_parameter_stays_and_a_redundant_pair_is_named():
    scaled = replace(MODEL, migration=jp.migration.Scaled(jp.migration.Gaussian()))
    model = replace(scaled, mortality=jp.mortality.Gompertz(slope=0.085))
    result = jp.fit(model, NOISY, optimizer="gauss-newton", freeze=["mortality.slope"])
    assert result.model.mortality.slope == 0.085
    assert result.inseparable == (("migration.law.scale", "migration.factor"),)
    assert "cannot separate migration.law.scale and migration.factor" in result.summary()
    errors = result.parameters.standard_error
    assert np.isinf(errors["migration.factor"])
    assert np.isfinite(errors["migration.law.peak"])


def test_counts_of_immigrants_separate_the_scale_from_the_level():
    def recorded(age, year):
        edges = np.array([age.mean() - 5, age.mean() + 5])
        return (
            SCALE
            / 4
            * SPREAD
            * np.sqrt(np.pi / 2)
            * np.diff(erf((edges - PEAK) / SPREAD / 2**0.5))[0]
            / 10
        )

    counts = table(range(8), [0, 10, 20, 30, 40], recorded)
    data = replace(EXACT, immigration=counts.assign(year_end=counts.year + 1))
    model = replace(MODEL, migration=None, immigration=jp.migration.Scaled(jp.migration.Gaussian()))
    result = jp.fit(model, data, optimizer="gauss-newton", likelihood="least-squares")
    assert result.inseparable == ()
    assert float(result.model.immigration.factor) == pytest.approx(4, rel=0.01)


def test_the_poisson_fit_of_zero_and_fractional_counts_is_the_textbook_one():
    counts, years = np.array([3.5, 2.0, 0.0, 1.25, 0.0]), np.arange(1.0, 6)
    rows = [(t, "total", 1.0, np.inf, n) for t, n in zip([0, *years], [5, *counts], strict=True)]
    data = jp.Data(pd.DataFrame(rows, columns=["year", "sex", "age", "age_end", "value"]))
    result = jp.fit(
        jp.Model(mortality=0.1),
        data,
        likelihood="poisson",
        optimizer="gauss-newton",
        start=jp.Population([0, 5.0], 0),
    )

    def minus_log_likelihood(hazard):
        mean, seen = 5 * np.exp(-hazard * np.arange(6)), np.append(5, counts)
        return -(xlogy(seen, mean) - mean - gammaln(seen + 1)).sum()

    best = minimize_scalar(minus_log_likelihood, bounds=(0.01, 2), method="bounded")
    assert float(result.model.mortality.level) == pytest.approx(best.x, rel=1e-3)
    assert result.aic == pytest.approx(2 * best.fun + 2, abs=0.01)


def test_a_fit_by_size_starts_with_nobody_outside_the_classes():
    data = jp.Data(population([0, 1], [10, 20, 40, 60]))
    setup, _ = prepare(jp.Model(mortality=0.1, growth=2.0, birth_size=10), data)
    counts = setup.parameters.start.counts[0]
    assert (len(counts), counts[:10].sum(), counts[60]) == (61, 0, 0)
    assert float(counts.sum()) == pytest.approx(data.population.value[:3].sum())


def test_failure_to_converge_is_never_silent():
    with pytest.warns(jp.ConvergenceWarning, match="ran out of steps"):
        result = jp.fit(MODEL, NOISY, optimizer="gauss-newton", max_steps=1)
    assert (result.converged, result.status, result.steps) == (False, "out_of_steps", 1)
    assert "DID NOT CONVERGE" in result.summary()
    with pytest.warns(jp.ConvergenceWarning, match="not finite"):
        wild = replace(MODEL, migration=jp.migration.Gaussian(np.inf))
        assert jp.fit(wild, NOISY, optimizer="gauss-newton").status == "not_finite"


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((MODEL, NOISY), {"freeze": ["mortality.slop"]}, "No parameter is called 'mortality.slop'"),
        ((MODEL, NOISY), {"likelihood": "normal"}, "got 'normal'"),
        ((MODEL, NOISY), {"optimizer": "adam"}, "got 'adam'"),
        ((NOISY, MODEL), {}, r"got \(Data, Model\)"),
        ((jp.Data(population([0])),), {}, "two dates or more"),
        ((MODEL, NOISY), {"start": jp.Population(np.ones(9), 2000)}, "more cells"),
    ],
)
def test_bad_arguments_are_named(arguments, options, message):
    with pytest.raises(jp.InputError, match=message):
        jp.fit(*arguments, **options)


def test_a_law_fitted_straight_to_a_table_matches_linear_regression():
    age = np.arange(30.0, 90)
    logs = np.log(1e-4) + 0.08 * age + np.random.default_rng(0).normal(0, 0.1, len(age))
    rates = pd.DataFrame(
        {"year": 0, "sex": "total", "age": age, "age_end": age, "value": np.exp(logs)}
    )
    gompertz = jp.fit_law(jp.mortality.Gompertz(), rates, log=True)
    (slope, intercept), covariance = np.polyfit(age, logs, 1, cov=True)
    np.testing.assert_allclose(gompertz.parameters.estimate, [np.exp(intercept), slope], rtol=1e-4)
    assert gompertz.parameters.standard_error["slope"] == pytest.approx(
        covariance[0, 0] ** 0.5, 1e-3
    )

    ranking = jp.compare(
        {"constant": jp.fit_law(jp.mortality.Constant(), rates), "gompertz": gompertz}
    )
    assert list(ranking.index) == ["gompertz", "constant"]
    assert ranking.relative_error["constant"] == pytest.approx(
        np.linalg.norm(rates.value - rates.value.mean()) / np.linalg.norm(rates.value), rel=1e-5
    )
