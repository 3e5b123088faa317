"""Each prior against the multivariate normal distribution that defines it."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import halfnorm, multivariate_normal, norm

import jaxpop as jp
from jaxpop.priors import Autoregression, DampedTrend, RandomWalk

VALUES = np.random.default_rng(0).normal(size=7).cumsum()
AHEAD = np.arange(1, 13)
PRIORS = [RandomWalk(-0.3, 0.7), Autoregression(0.6, 1.5, 0.7), DampedTrend(0.6, -0.3, 0.7)]


@pytest.fixture(autouse=True)
def strict():
    with jax.numpy_rank_promotion("raise"):
        yield


def stationary(coefficient, mean, scale, years):
    covariance = scale**2 / (1 - coefficient**2) * toeplitz(coefficient ** np.arange(years))
    return multivariate_normal(np.full(years, mean), covariance)


@pytest.mark.parametrize("coefficient", [-0.7, 0.0, 0.95])
def test_densities_are_scipys(coefficient):
    changes = np.diff(VALUES)
    for prior, expected in [
        (RandomWalk(-0.3, 0.7), norm(-0.3, 0.7).logpdf(changes).sum()),
        (Autoregression(coefficient, 2, 0.7), stationary(coefficient, 2, 0.7, 7).logpdf(VALUES)),
        (DampedTrend(coefficient, 2, 0.7), stationary(coefficient, 2, 0.7, 6).logpdf(changes)),
    ]:
        assert prior.log_density(VALUES) == pytest.approx(expected, rel=1e-12)


def test_paths_have_the_known_means_and_variances():
    last, slope, left = VALUES[-1], VALUES[-1] - VALUES[-2], 0.6**AHEAD
    moments = [
        (last - 0.3 * AHEAD, AHEAD),
        (1.5 + left * (last - 1.5), (1 - left**2) / (1 - 0.6**2)),
        (
            last - 0.3 * AHEAD + (slope + 0.3) * 0.6 * (1 - left) / 0.4,
            np.cumsum(((1 - left) / 0.4) ** 2),
        ),
    ]
    for prior, (mean, variance) in zip(PRIORS, moments, strict=True):
        np.testing.assert_allclose(prior.future(VALUES, np.zeros(12)), mean)
        # A path is linear in its innovations, so unit ones give its variance exactly.
        responses = np.asarray(prior.future(VALUES, np.eye(12))) - mean[:, None]
        np.testing.assert_allclose((responses**2).sum(axis=1), 0.7**2 * variance)


@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: type(prior).__name__)
def test_the_future_follows_the_density(prior):
    innovations = np.random.default_rng(1).normal(size=12)
    whole = np.concatenate([VALUES, prior.future(VALUES, innovations)])
    gained = prior.log_density(whole) - prior.log_density(VALUES)
    assert gained == pytest.approx(norm(0, 0.7).logpdf(0.7 * innovations).sum())


@pytest.mark.parametrize("kind", [RandomWalk, Autoregression, DampedTrend])
def test_further_axes_are_independent_series(kind):
    rng = np.random.default_rng(2)
    values, innovations = rng.normal(size=(5, 2, 3)), rng.normal(size=(4, 2, 3))
    first, scale = rng.uniform(-1, 1, 3), rng.uniform(0.5, 2, (2, 1))
    prior, total = kind(first, scale=scale), 0
    paths = eqx.filter_jit(prior.future)(values, innovations)
    for row, column in np.ndindex(2, 3):
        one, series = kind(first[column], scale=scale[row, 0]), values[:, row, column]
        expected = one.future(series, innovations[:, row, column])
        np.testing.assert_allclose(paths[:, row, column], expected)
        total += one.log_density(series)
    assert prior.log_density(values) == pytest.approx(total)


@pytest.mark.parametrize("coefficient", [-40.0, -1.0, 1.0, 1.3])
def test_a_coefficient_out_of_bounds_does_not_explode(coefficient):
    level, trend = Autoregression(coefficient), DampedTrend(coefficient)
    assert np.abs(level.future([0.0, 1.0], np.zeros(12))).max() <= 1
    assert (np.abs(trend.future([0.0, 1.0], np.zeros(12)) - 1) <= AHEAD).all()
    for prior in (level, trend):
        value, slopes = jax.value_and_grad(lambda one: one.log_density(VALUES))(prior)
        assert np.isfinite([value, *jax.tree.leaves(slopes)]).all()


def test_one_value_is_enough():
    np.testing.assert_allclose(DampedTrend(drift=2.0).future([1.0], np.zeros(3)), [3, 5, 7])
    assert DampedTrend().log_density([1.0]) == RandomWalk().log_density([1.0]) == 0


def test_the_prior_of_a_scale_is_half_normal():
    def gap(scale):
        terms, spread, _ = RandomWalk(scale=scale, scale_prior=2.0).penalties()["inverse_scale"]
        return norm(0, spread).logpdf(terms) - halfnorm(0, 2).logpdf(scale) - np.log(scale)

    assert gap(0.1) == pytest.approx(gap(5.0))


@pytest.mark.parametrize(
    ("values", "innovations", "message"),
    [([], [0.0], "one or more years"), ([1.0], 0.0, "each year"), ([[1, 2]], [[0] * 3], "shapes")],
)
def test_bad_shapes_are_named(values, innovations, message):
    with pytest.raises(jp.InputError, match=message):
        RandomWalk().future(jnp.array(values), innovations)
