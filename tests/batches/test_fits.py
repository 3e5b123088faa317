"""Refits and many places, against single fits."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from batches.towns import MODEL, YEARS, compilations, town

import jaxpop as jp
from jaxpop.fitting.result import optimum
from jaxpop.fitting.uncertainty import refit as refit_module
from jaxpop.fitting.uncertainty.refit import Noise


def fit(data):
    return jp.fit(MODEL, data, optimizer="gauss-newton")


@pytest.fixture(scope="module")
def result():
    return fit(town(0.01))


def test_a_second_fit_of_the_same_shape_compiles_nothing(result):
    data = town(0.02, seed=1)
    with compilations() as compiled:
        assert fit(data).converged
        assert compiled == []
        jax.jit(lambda x: x + 1)(1.0)
        assert len(compiled) == 1, "the counter is deaf"


def test_nor_does_the_default_model_on_other_years(denmark_fit):
    jp.fit(denmark_fit.data)  # JAX's caches may have been cleared since the fixture was made.
    data = jp.datasets.denmark().between(2002, 2012)
    with compilations() as compiled:
        assert jp.fit(data).converged
    assert compiled == []


def test_the_spread_of_a_bootstrap_is_the_standard_error(result):
    refits = jp.refit(result, 400)
    assert not refits.failed.any()
    # The bootstrap draws independent errors, which is what the curvature assumes.
    error = np.sqrt(np.diag(optimum(result).covariance)) * result.parameters.estimate
    np.testing.assert_allclose(refits.estimates.std(), error, rtol=0.12)
    assert (abs(refits.estimates.mean() - result.parameters.estimate) < 0.2 * error).all()
    np.testing.assert_allclose(jp.refit(result, 300).estimates, refits.estimates[:300])
    assert not np.allclose(jp.refit(result, 400, seed=1).estimates, refits.estimates)


def test_a_noisy_member_is_the_fit_of_its_noisy_table(result):
    """That fit takes its start from the noisy first year."""
    noisy = Noise.of(result, 0.05)(
        optimum(result).problem, optimum(result).variances, seed=3, member=7
    )
    counts = np.asarray(noisy.observed[0])
    table = result.data.population
    assert np.std(counts / table.value) == pytest.approx(0.05, rel=0.2)
    alone = fit(jp.Data(table.assign(value=counts))).parameters
    refits = jp.refit(result, 400, noise=0.05, seed=3)
    np.testing.assert_allclose(refits.estimates.loc[7], alone.estimate, rtol=1e-3)
    np.testing.assert_allclose(refits.standard_errors.loc[7], alone.standard_error, rtol=1e-3)


def test_small_refits_run_in_a_vmap(result, monkeypatch):
    widths, run = set(), refit_module.in_chunks

    def watched(*arguments, **options):
        for chunk in run(*arguments, **options):
            widths.add(len(chunk.vector))
            yield chunk

    monkeypatch.setattr(refit_module, "in_chunks", watched)
    jp.refit(result, 400)
    assert widths == {4}


def test_refits_that_fail_are_flagged(result):
    refits = jp.refit(result, 400, noise=0.05, max_steps=3)
    assert set(refits.status) == {"converged", "out_of_steps"}
    assert (refits.estimates.isna().all(axis=1) == refits.failed).all()
    frame = refits.to_frame()
    assert list(frame) == ["member", "status", *result.parameters.index]
    assert frame.dropna().member.tolist() == frame.query("status == 'converged'").member.tolist()


@pytest.mark.parametrize("options", [{"members": 0}, {"noise": -1}, {"noise": "x"}, {"seed": -1}])
def test_refit_refuses(result, options):
    with pytest.raises(jp.InputError, match=f"{next(iter(options))} is"):
        jp.refit(result, **options)


@pytest.mark.filterwarnings("ignore:overflow", "ignore:invalid value")
def test_places_match_single_fits_and_failures_stay_apart():
    places = {f"town {n}": town(0.01 * n, seed=n) for n in range(1, 10)}
    places["one date"] = town(0.01, years=YEARS[:1])
    places["unread"] = jp.InputError("a faulty row")
    table = places["town 3"].population
    places["town 3"] = replace(places["town 3"], population=table.assign(value=1e308))
    counted = []
    with pytest.warns(jp.ConvergenceWarning, match="3 of 11 places.*town 3, one date, unread"):
        results = jp.fit_places(places, MODEL, optimizer="gauss-newton", progress=counted.append)
    assert list(results) == list(places)
    assert counted == list(range(1, 12))
    assert "two dates or more" in str(results["one date"])
    assert results["unread"] is places["unread"]
    for name in ("town 1", "town 4", "town 9"):
        alone = fit(places[name])
        np.testing.assert_allclose(results[name].parameters, alone.parameters, rtol=1e-8)
        assert (results[name].steps, results[name].data) == (alone.steps, places[name])
