"""The fast paths, against the plain ones that they replace."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpop as jp
from jaxpop.fitting.objective.linear_algebra import gram, positive_inverse
from jaxpop.solvers.checkpoints import checkpointed_scan
from jaxpop.solvers.hoisting import hoisted


@pytest.mark.parametrize("size", [5, 131])
def test_products_and_inverses_match_numpy(size):
    rows = np.random.default_rng(0).normal(size=(size, 2 * size))
    matrix = rows @ rows.T
    np.testing.assert_allclose(jax.jit(gram)(rows), matrix, atol=1e-11)
    np.testing.assert_allclose(jax.jit(positive_inverse)(matrix), np.linalg.inv(matrix), atol=1e-13)


def test_hoisting_keeps_values_and_gradients_and_empties_the_loop():
    times = jnp.array([2.0, 5.0])

    def make(slope):
        def step(people, time):
            by_age, by_time = jnp.exp(slope * np.arange(3.0)), jnp.sin(slope * time)
            return people * by_age * by_time + jnp.cos(by_age * time), {"time": time, "one": 1.0}

        return step

    def total(slope, hoist):
        step, rows = hoisted(make(slope), jnp.ones(3), times, 3) if hoist else (make(slope), times)
        people, kept = jax.lax.scan(step, jnp.arange(3.0), rows)
        return people.sum() + kept["time"] @ kept["one"]

    both = jax.jit(jax.value_and_grad(total), static_argnums=1)
    np.testing.assert_allclose(both(0.3, True), both(0.3, False), rtol=1e-14)
    step, rows = hoisted(make(0.3), jnp.ones(3), times, 3)
    loop = str(jax.make_jaxpr(step)(jnp.ones(3), [column[0] for column in rows]))
    assert [name in loop for name in ("exp", "sin", "cos")] == [False, False, True]


@pytest.mark.parametrize("steps", [256, 257])
def test_checkpoints_change_no_value_or_gradient(steps):
    def run(rate, scan):
        step = lambda state, time: (jnp.sin(rate * state + time), state)  # noqa: E731
        last, history = scan(step, 0.5, jnp.linspace(0, 1, steps), steps)
        return last + history @ np.arange(steps)

    both = jax.jit(jax.value_and_grad(run), static_argnums=1)
    np.testing.assert_allclose(both(0.9, checkpointed_scan), both(0.9, jax.lax.scan), rtol=1e-13)


@pytest.mark.parametrize(("sexes", "every", "most"), [(1, None, 1.3e9), (2, 100, 1e8)])
def test_the_memory_planned_for_a_long_fine_gradient(sexes, every, most):
    model = jp.Model(jp.mortality.Gompertz(5e-5, 0.09), births=1.0)
    start = jp.Population(np.ones((sexes, 120 * 64 + 1)), 0, width=1 / 64)
    slope = jax.value_and_grad(lambda model: jp.solve(model, start, 100, every=every).total[-1])
    assert jax.jit(slope).lower(model).compile().memory_analysis().temp_size_in_bytes < most
