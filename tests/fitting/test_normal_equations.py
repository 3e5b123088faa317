"""The algebra of a penalised fit, against dense algebra on JAX's own Jacobian."""

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.fitting.objective import normal_equations, variances
from jaxpop.fitting.objective.cholesky import Cholesky
from jaxpop.fitting.objective.problem import packed
from jaxpop.fitting.result import optimum
from jaxpop.fitting.uncertainty.sandwich import _unabsorbed
from jaxpop.solvers.survival import exp


def test_the_equations_and_the_update_are_those_of_the_dense_jacobian(denmark_fit):
    inside = optimum(denmark_fit)
    problem, chosen = inside.problem, jax.device_get(inside.variances)
    vector = np.asarray(packed(problem))
    equations = normal_equations.NormalEquations(problem, vector, inside.setup.row_order())
    equations.linearise(vector)

    @eqx.filter_jit
    def dense(problem):
        linear = problem.linearise(vector)[0]
        precision = problem.data_precision(linear, chosen) + problem.prior_precision(linear, chosen)
        return (
            precision,
            problem.gradient(linear, chosen),
            variances.update(problem, linear, chosen),
        )

    precision, gradient, updated = jax.device_get(dense(problem))
    scale = np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    np.testing.assert_allclose(equations.precision(chosen) / scale, precision / scale, atol=1e-6)
    np.testing.assert_allclose(equations.gradient(chosen), gradient, atol=1e-6)
    own = np.concatenate(equations.updated(chosen)[0])
    np.testing.assert_allclose(own, np.concatenate(updated), rtol=1e-3)
    # So the fit stopped where the dense rounds would have.
    assert gradient @ np.linalg.solve(precision, gradient) < 0.06
    np.testing.assert_allclose(own, np.concatenate(chosen), rtol=0.05)


@given(st.integers(0, 1000))
def test_skipping_zeros_changes_no_product(seed):
    random = np.random.default_rng(seed)
    jacobian = random.normal(size=(1300, 12)) * (
        np.arange(1300)[:, None] > random.integers(0, 1600, 12)
    )
    rows = np.flatnonzero(random.uniform(size=1300) < 0.9)
    used, product = normal_equations._gram(jacobian, rows)
    whole = np.zeros((12, 12))
    whole[np.ix_(used, used)] = product
    np.testing.assert_allclose(whole, jacobian[rows].T @ jacobian[rows], atol=1e-10)


def test_cholesky_inverts_a_badly_scaled_matrix_and_flags_an_indefinite_one():
    root = np.random.default_rng(0).normal(size=(6, 9)) * 10.0 ** np.arange(-6, 12, 3)[:, None]
    matrix, scale = root @ root.T, np.linalg.norm(root, axis=1)
    lower = Cholesky.of(matrix).into_inverse()
    product = (matrix / scale[:, None]) @ ((lower + np.tril(lower, -1).T) * scale)
    np.testing.assert_allclose(product, np.eye(6), atol=1e-9)
    assert np.isnan(Cholesky.of(np.array([[1.0, 2], [2, 1]])).solve(np.ones(2))).all()


@pytest.mark.parametrize(("size", "error"), [(8, 1e-9), (60, 0.02)])
def test_lanczos_gives_the_inverse_root_of_what_leverage_leaves(size, error):
    random = np.random.default_rng(0)
    axes, values = (
        np.linalg.qr(random.normal(size=(5, size, size)))[0],
        random.normal(size=(5, size)),
    )
    absorbed = 0.8 * random.uniform(size=(5, 1, size)) ** 3
    found = _unabsorbed(lambda x: ((axes * absorbed) @ axes.mT @ x[..., None])[..., 0], values)
    exact = ((axes / np.sqrt(1 - absorbed)) @ axes.mT @ values[..., None])[..., 0]
    assert np.linalg.norm(found - exact) < error * np.linalg.norm(exact)


def test_the_solvers_exponential_is_numpys():
    x = np.concatenate([np.random.default_rng(0).uniform(-s, s, 5000) for s in (1e-6, 1, 700)])
    np.testing.assert_allclose(jax.jit(exp)(x), np.exp(x), rtol=1e-15)
    ends = np.array([-np.inf, -800, 0, 800, np.inf, np.nan])
    np.testing.assert_array_equal(jax.jit(exp)(ends), [0, 0, 1, np.inf, np.inf, np.nan])
    assert jax.hessian(exp)(np.array(0.3)) == pytest.approx(np.exp(0.3), rel=1e-15)


def test_two_centuries_are_refused_at_once(outside_data):
    sweden = jp.read(outside_data / "world/hmd/SWE/Population.txt")
    with pytest.raises(jp.InputError, match="Choose fewer years"):
        jp.fit(sweden.between(1810, 2010))
