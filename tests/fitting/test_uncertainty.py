"""Standard errors against simulation; the profile and the posterior against closed forms."""

import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxpop as jp

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "coverage.py"))


@pytest.mark.parametrize("case", ["noise", "individuals", "individuals, five-year groups"])
def test_intervals_cover_the_truth_where_the_curvature_alone_does_not(case):
    shares = STUDY["coverage"](STUDY["CASES"][case], refits=30).mean()
    assert 0.9 <= shares["standard_error"] <= 0.99
    assert shares["curvature"] < 0.9


COUNTS = np.array([6.0, 40.0])


@pytest.fixture(scope="module")
def result():
    """Immigrants at the rate `a` at age 0 and `b` at age 2, counted at ages 0 and 2 a year on.

    Half of them have not yet had a birthday, so the counts are Poisson with means `a/2` and `b/2`.
    """
    rows = {"year": 1.0, "sex": "total", "age": [0.0, 2.0], "age_end": [1.0, 3.0], "value": COUNTS}
    return jp.fit(
        jp.Model(immigration=jp.Table([10.0, 0.0, 70.0], age_end=3)),
        jp.Data(pd.DataFrame(rows)),
        start=jp.Population(np.zeros(5), 0, sexes="total"),
        likelihood="poisson",
        optimizer="gauss-newton",
    )


def poisson_deviance(rate):
    return 2 * (COUNTS[0] * np.log(2 * COUNTS[0] / rate) - COUNTS[0] + rate / 2)


def test_the_profile_is_the_poisson_likelihood_ratio(result):
    curve = jp.profile(result, "immigration.values[0]")
    table = curve.to_frame()
    assert table["converged"].all()
    np.testing.assert_allclose(table["deviance"], poisson_deviance(table["value"]), atol=1e-4)
    ends = [optimize.brentq(lambda x: poisson_deviance(x) - 3.8415, 12, end) for end in (1, 50)]
    np.testing.assert_allclose(curve.interval, ends, rtol=0.01)
    short = jp.profile(result, "immigration.values[0]", [11, 30]).interval
    assert np.isnan(short[0]) and 20 < short[1] < 30


def test_the_profile_fits_the_other_parameters_again():
    """The level and slope of mortality are so correlated that holding the level would show."""
    data = STUDY["as_data"](STUDY["lives"](np.random.default_rng(0)))
    result = jp.fit(STUDY["MODEL"], data, optimizer="gauss-newton")
    estimate, error = result.parameters.loc["mortality.slope"]
    interval = np.array(jp.profile(result, "mortality.slope").interval)
    np.testing.assert_allclose((interval - estimate) / error, [-1.96, 1.96], rtol=0.03)


def test_the_posterior_is_the_gamma_distribution_and_near_laplace(result):
    pytest.importorskip("blackjax")
    sampled = jp.posterior(result, draws=2000)
    table, exact = sampled.parameters, stats.gamma(COUNTS, scale=2)
    assert sampled.converged
    assert (abs(table["mean"] - exact.mean()) < 4 * exact.std() / np.sqrt(table["ess"])).all()
    np.testing.assert_allclose(table["sd"], exact.std(), rtol=0.05)
    np.testing.assert_allclose(table["laplace_sd"], exact.std(), rtol=1e-3)
    np.testing.assert_allclose(table["lower_95"], exact.ppf(0.025), rtol=0.08)
    np.testing.assert_allclose(sampled.to_frame()[table.index].mean(), table["mean"])
    assert not replace(sampled, parameters=table.assign(r_hat=1.05)).converged


def test_the_posterior_says_how_to_install_blackjax(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "blackjax", None)
    with pytest.raises(ImportError, match="pip install blackjax"):
        jp.posterior(result)


def test_bad_questions_are_refused(result):
    with pytest.raises(jp.InputError, match="not one free parameter"):
        jp.profile(result, "immigration.values")
    with pytest.raises(jp.InputError, match="is positive; got the value -1"):
        jp.profile(result, "immigration.values[0]", [-1, 1])
    with pytest.raises(jp.InputError, match="starts from an optimum"):
        jp.profile(replace(result, status="stalled", notes=("",)), "immigration.values[0]")
