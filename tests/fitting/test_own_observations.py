"""Surveys and indices inside a fit. Where the counts are exact, each is a plain regression."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxpop as jp

START = jp.Population(1e6 * np.exp(-np.arange(8) / 4), 2000)
TRUE = jp.Model(mortality=0.2, fertility=0.25)
SOLUTION = jp.solve(TRUE, START, 2006)
DATA = jp.Data(SOLUTION.to_frame())
PEOPLE = np.asarray(SOLUTION.population[:, 0])


class Catch(eqx.Module):
    catchability: float = jp.positive()

    def __call__(self, solution):
        return self.catchability * solution.population[:, 0]


class Prevalence(eqx.Module):
    among_old: float = jp.positive()

    def __call__(self, solution):
        return self.among_old * solution.population[:, 0, 4:].sum(axis=1) / solution.total


def student(observed, predicted):
    return -2.5 * jnp.log1p((observed - predicted) ** 2 / 40)


def test_each_likelihood_gives_its_own_maximum_and_error(tmp_path):
    rng, old = np.random.default_rng(0), PEOPLE[:, 4:].sum(axis=1) / PEOPLE.sum(axis=1)
    errors = np.linspace(1, 5, PEOPLE.size).reshape(PEOPLE.shape)
    index, survey = rng.normal(1e-4 * PEOPLE, errors), rng.binomial(500, 0.3 * old) / 500
    counts = rng.negative_binomial(5, 5 / (5 + 1e-4 * PEOPLE))
    index[0, 0], first = np.nan, Catch(2e-4)
    observations = {
        "index": jp.Observation(first, index, error=errors),
        "survey": jp.Observation(Prevalence(0.5), survey, "binomial", trials=500),
        "catch": jp.Observation(first, counts, "negative-binomial", size=5),
        "robust": jp.Observation(first, index, student),
    }
    fit = jp.fit(TRUE, DATA, start=START, observations=observations, optimizer="gauss-newton")
    found = fit.parameters.rename(lambda name: name.split(".")[1])
    assert fit.converged

    def best(log_likelihood, most):
        search = {"bounds": (0, most), "options": {"xatol": 1e-12}}
        return minimize_scalar(lambda q: -np.nansum(log_likelihood(q)), **search).x

    wanted = {
        "index": best(lambda q: -(((index - q * PEOPLE) / errors) ** 2), 1e-3),
        "survey": best(lambda q: survey * np.log(q * old) + (1 - survey) * np.log1p(-q * old), 1),
        "catch": best(lambda q: counts * np.log(q) - (counts + 5) * np.log(5 + q * PEOPLE), 1e-3),
        "robust": best(lambda q: student(index, q * PEOPLE), 1e-3),
    }
    np.testing.assert_allclose(found["estimate"][list(wanted)], list(wanted.values()), rtol=1e-3)
    share, name = wanted["survey"] * old, "observations.survey.function.among_old"
    information = (500 * share / (1 - share)).sum()
    assert fit.covariance.loc[name, name] == pytest.approx(1 / information, rel=0.01)

    fit.save(tmp_path)
    again = jp.load(tmp_path, laws=[Catch, Prevalence, student])
    np.testing.assert_allclose(again.to_frame("survey")["fitted"], share, rtol=1e-3)
    assert jp.forecast(again, 2008, draws=5).solution.total[-1] > 0


def test_a_survey_parts_what_the_counts_confound():
    truth = jp.Model(mortality=0.15, emigration=0.05, fertility=0.25)
    deaths = jp.solve(truth, START, 2006).deaths.sum(axis=(1, 2))
    seen = jp.Observation(lambda x: x.deaths.sum(axis=(1, 2)), deaths, error=0.01 * deaths)
    guess = jp.Model(mortality=0.1, emigration=0.1, fertility=0.25)
    counts = jp.solve(truth, START, 2006).to_frame()
    data = jp.Data(counts.assign(value=np.random.default_rng(0).poisson(counts["value"])))
    options = {"start": START, "observations": {"burials": seen}, "optimizer": "gauss-newton"}
    fit = jp.fit(guess, data, **options)
    assert (fit.status, fit.confounded) == ("converged", ())
    assert fit.model.mortality.level == pytest.approx(0.15, rel=0.01)
    with pytest.raises(jp.InputError, match=r'"burials" gives the shape \(3,\)'):
        jp.fit(guess, data.between(2000, 2003), **options)


@pytest.mark.parametrize(
    ("values", "likelihood", "options", "message"),
    [
        ([12, 30], "binomial", {"trials": 100}, "are proportions"),
        ([0.1], "binomial", {}, "needs trials"),
        ([1], "poisson", {"error": 1}, "takes no error"),
        ([1], "normal", {"error": 0}, "must be positive"),
    ],
)
def test_values_that_do_not_suit_the_likelihood_are_refused(values, likelihood, options, message):
    with pytest.raises(jp.InputError, match=message):
        jp.Observation(Catch(1.0), values, likelihood, **options)
