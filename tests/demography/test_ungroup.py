from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxpop as jp

EDGES = np.array([0, 1, 5, 10, 20, 25, 40, 60.0])
SHAPES = ("constant", "linear", "quadratic")
AGE = (np.arange(60 * 64) + 0.5) / 64


@partial(jax.jit, static_argnums=1)
def spread(counts, shape, ends=(None, None)):
    density = jp.ungroup(counts, EDGES[:-1], 60, shape=shape, ends=ends)
    beside = EDGES[:, None] + np.array([-1e-5, 0, 1e-5])
    return density(AGE), density.population(0, 0.5).counts, density(beside)


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=30)
@given(st.lists(st.integers(0, 10**6), min_size=14, max_size=14))
def test_every_group_keeps_its_total_and_nothing_is_negative(shape, counts):
    counts = np.reshape(counts, (2, 7)).astype(float)
    density, cells, _ = map(np.asarray, spread(counts, shape))
    assert density.min() >= -1e-9
    totals = np.add.reduceat(cells, (2 * EDGES[:-1]).astype(int), axis=1)
    np.testing.assert_allclose(totals, counts, atol=1e-8)
    by_quadrature = density.reshape(2, 120, 32).sum(axis=-1) / 64
    np.testing.assert_allclose(cells[:, :-1], by_quadrature, atol=1e-3 * counts.max())


@pytest.mark.parametrize("shape", SHAPES[1:])
def test_a_straight_density_is_recovered(shape):
    counts = np.diff(100 * EDGES - EDGES**2 / 2)
    np.testing.assert_allclose(spread(np.stack([counts] * 2), shape)[0][0], 100 - AGE)


def test_the_spline_meets_its_ends_and_has_a_continuous_slope():
    counts = np.diff(np.sin(EDGES * np.pi / 120)) * 1e4
    *_, beside = spread(counts, "quadratic", (270.0, 0.0))
    np.testing.assert_allclose(beside[[0, -1], 1], [270, 0], atol=1e-9)
    slopes = np.diff(beside[1:-1]) / 1e-5
    np.testing.assert_allclose(slopes[:, 0], slopes[:, 1], atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jp.ungroup([1, 2], [0, 85], np.inf), "finite age above 85"),
        (lambda: jp.ungroup([1, -2], [0, 5], 10), "age 5 is -2"),
        (lambda: jp.ungroup([1, 2], [0, 5], 10, shape="cubic"), "cubic"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(jp.InputError, match=message):
        call()
