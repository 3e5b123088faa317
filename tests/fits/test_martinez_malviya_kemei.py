"""The headline figures of three reproductions, from the functions that their scripts call."""

import importlib
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxpop as jp


def script(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2] / "fits")
        return importlib.import_module(name)


martinez, noise, malviya, kemei = map(script, ("martinez", "_martinez_noise", "malviya", "kemei"))


@pytest.fixture(scope="module")
def us(outside_data):
    return martinez.read(outside_data)[0]


@pytest.fixture(scope="module")
def observed(us):
    return martinez.surface(us.between(2004, 2014).population)


def test_the_staged_us_fit_by_the_papers_method(us, observed):
    delta, estimate = martinez.by_quadrature(us, martinez.MORTALITY)
    assert observed.shape == (11, 85)
    assert delta == pytest.approx(0.1718, abs=1e-4)
    assert martinez.error(observed, estimate[:-1]) == pytest.approx(0.0227, abs=1e-5)


def test_six_us_parameters_fitted_jointly_with_optax(us, observed):
    migration = jp.migration.Scaled(martinez.MIGRATION, 0.17)
    model = jp.Model(mortality=martinez.MORTALITY, migration=migration)
    result, adam = martinez.joint(us, model), martinez.joint_by_adam(us, model)
    assert (adam.converged, len(adam.stages), len(adam.loss_history)) == (True, 1, 5001)
    np.testing.assert_allclose(adam.parameters.estimate, result.parameters.estimate, rtol=1e-4)
    assert (result.converged, result.optimizer, len(result.parameters)) == (True, "optax", 6)
    assert martinez.error(observed, martinez.fitted(result)) <= 0.016


def test_the_default_model_on_the_us(us, observed):
    result = jp.fit(us.between(2004, 2014))
    assert result.converged
    assert martinez.error(observed, martinez.fitted(result)) <= 0.0065
    assert 0.8e6 <= martinez.migrants_a_year(result) <= 1.1e6


def test_the_published_migration_is_recovered_from_its_own_counts():
    assert noise.in_symbols(noise.recover().law) == pytest.approx(noise.PUBLISHED, rel=1e-6)


def test_the_noise_study_agrees_with_linear_error_propagation():
    estimates, converged = noise.refit_with_noise()
    assert converged.all()
    assert (estimates.groupby("noise").size() == 100).all()

    height, width, peak, decay = published = np.array(list(noise.PUBLISHED.values()))
    off_peak, since = np.broadcast_arrays(noise.AGE - peak, noise.YEAR - noise.ORIGIN)
    counts = height * np.exp(-width * off_peak**2 - decay * since)
    slopes = [
        counts / height,
        -counts * off_peak**2,
        2 * width * counts * off_peak,
        -counts * since,
    ]
    relative = np.reshape(slopes, (4, -1)) * published[:, None]
    # The mean absolute value of a normal variable is √(2/π) standard deviations.
    per_person = np.sqrt(2 / np.pi * np.diag(np.linalg.inv(relative @ relative.T)))
    found = noise.mean_errors(estimates).div(list(noise.LEVELS), axis=0).mean()
    assert found.to_numpy() == pytest.approx(per_person, rel=0.08)


def test_the_grid_meets_malviyas_closed_form_and_unstructured_total():
    assert max(malviya.errors(malviya.on_a_grid(0.25))) < 1e-5


def test_kemeis_inputs_can_only_shrink_kenya():
    stated, generous = jax.device_get(kemei.from_the_papers_inputs())
    assert jp.indicators.total(stated, 25, 65)[0] == pytest.approx(12_740_215)
    assert stated.total[0] == pytest.approx(38_589_011)
    # Births to everyone, at the higher and at the lower of its two death rates.
    low, high = 38_589_011 * np.exp((0.02639 - np.array([0.0313, 0.02786]) - 0.00019) * 31)
    assert stated.total[-1] < low < generous.total[-1] < high < 36.66e6


def test_kenya_from_the_uns_rates_meets_the_uns_total(outside_data):
    for solution in kemei.from_the_uns_rates(outside_data)[0].values():
        assert solution.time[-1] == 2050.5
        assert solution.total[-1] == pytest.approx(83_593_258, rel=0.005)


@pytest.mark.parametrize(("paper", "publisher"), [(martinez, "census.gov"), (kemei, "knbs.or.ke")])
def test_a_missing_file_is_named_with_its_publisher(paper, publisher, tmp_path):
    with pytest.raises(jp.InputError, match=rf"\.csv is missing.*{publisher}"):
        paper.main(tmp_path, tmp_path)
