import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpop as jp


@pytest.mark.parametrize(
    ("function", "target", "between", "expected"),
    [
        (jnp.sin, 0.5, (0, 10), np.pi / 6 * np.array([1, 5, 13, 17])),
        (lambda x: (x - 0.3) ** 2, 1e-8, (0, 1), [0.2999, 0.3001]),
        (lambda x: 2 - (x - 0.3) ** 2, 2, (0, 1), [0.3]),
        (jnp.exp, 1, (0, 1), [0]),
        (jnp.exp, 0, (-100, 1), []),
        (jnp.tan, 1, (0, 3), [np.pi / 4]),
        (jnp.floor, 0.5, (0, 2), []),
    ],
    ids=["several", "close pair", "touched", "at an end", "approached", "pole", "jump"],
)
def test_every_root_is_found_and_nothing_else(function, target, between, expected):
    roots = jp.solve_for(function, target, between)
    assert len(roots) == len(expected)
    np.testing.assert_allclose(roots, expected, atol=1e-10)


def test_roots_have_derivatives():
    def root(scale, target):
        return jp.solve_for(lambda x: scale * x**2, target, (0.1, 5), samples=5)[0]

    np.testing.assert_allclose(jax.grad(root, (0, 1))(1.0, 4.0), [-1, 0.25])


def test_bad_input_is_refused():
    with pytest.raises(jp.InputError, match="increasing"):
        jp.solve_for(jnp.sin, 0, (1, 0))
    with pytest.raises(jp.InputError, match="one number"):
        jp.solve_for(lambda x: x * jnp.ones(2), 0, (0, 1))
