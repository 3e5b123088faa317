import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxpop as jp

# Killer whales: Caswell (2001), example 5.1.
WHALES = jp.Leslie(
    [0, 0.0043, 0.1132, 0], [0.9775, 0.0736, 0.0452], staying=[0, 0.9111, 0.9534, 0.9804]
)


def dominant(matrix):
    values, vectors = np.linalg.eig(matrix)
    first = np.argmax(values.real)
    return values[first].real, vectors[:, first].real


def test_killer_whales_match_the_published_figures():
    assert WHALES.growth_rate == pytest.approx(1.02544133, abs=1e-8)
    assert WHALES.net_reproduction == pytest.approx(2.01314402, abs=1e-8)
    assert WHALES.generation_time == pytest.approx(np.log(2.01314402) / np.log(1.02544133))
    moduli = np.sort(np.abs(np.linalg.eigvals(WHALES.matrix)))
    assert WHALES.damping_ratio == pytest.approx(moduli[-1] / moduli[-2])
    assert WHALES.elasticities.sum() == pytest.approx(1)


def four(lowest, highest):
    return st.lists(st.floats(lowest, highest), min_size=4, max_size=4)


@settings(max_examples=50)
@given(four(0.01, 30), four(0.05, 0.5), four(0, 0.5))
def test_any_matrix_agrees_with_a_dense_eigen_solver(fertility, survival, staying):
    leslie = jp.Leslie(fertility, survival, staying)
    (growth, right), (_, left) = dominant(leslie.matrix), dominant(leslie.matrix.T)
    assert leslie.growth_rate == pytest.approx(growth, rel=1e-12)
    np.testing.assert_allclose(leslie.stable_ages, right / right.sum(), rtol=1e-7)
    np.testing.assert_allclose(leslie.reproductive_value, left / left[0], rtol=1e-7)


@pytest.mark.parametrize("scale", [0.1, 0.0])
def test_a_class_that_does_not_breed_can_set_the_growth_rate(scale):
    leslie = jp.Leslie(scale * WHALES.fertility, WHALES.survival, WHALES.staying)
    (growth, right), (_, left) = dominant(leslie.matrix), dominant(leslie.matrix.T)
    assert leslie.growth_rate == pytest.approx(growth) == 0.9804
    np.testing.assert_allclose(leslie.stable_ages, right / right.sum(), atol=1e-9)
    np.testing.assert_allclose(leslie.reproductive_value, left / left[0], rtol=1e-8)


def test_sensitivities_are_the_derivatives_of_the_growth_rate():
    matrix, central = np.asarray(WHALES.matrix), np.zeros((4, 4))
    for entry in np.ndindex(4, 4):
        nudge = np.zeros((4, 4))
        nudge[entry] = 1e-6
        central[entry] = (dominant(matrix + nudge)[0] - dominant(matrix - nudge)[0]) / 2e-6
    np.testing.assert_allclose(WHALES.sensitivities, central, atol=1e-7)
    gradient = jax.jit(jax.grad(lambda leslie: leslie.growth_rate))(WHALES)
    np.testing.assert_allclose(gradient.fertility, central[0], atol=1e-7)
    np.testing.assert_allclose(gradient.staying, np.diag(central), atol=1e-7)


def test_second_derivatives_exist_in_a_batch_even_for_a_periodic_matrix():
    def growth(births):
        return jp.Leslie(jnp.array([0, 0, births]), [0.5, 0.25]).growth_rate

    births = np.array([1.0, 8.0, 30.0])
    curvature = jax.jit(jax.vmap(jax.grad(jax.grad(growth))))(births)
    np.testing.assert_allclose(curvature, -(births ** (-5 / 3)) / 9)


def test_a_stationary_population_has_the_mean_age_of_mothers_as_generation_time():
    assert jp.Leslie([0, 1, 2, 0], [0.5] * 4, [0] * 4).generation_time == pytest.approx(2.5)


def test_projection_is_a_power_of_the_matrix():
    expected = np.linalg.matrix_power(WHALES.matrix, 30) @ np.array([10, 60, 110, 70])
    np.testing.assert_allclose(WHALES.project([10, 60, 110, 70], 30)[-1], expected)


@pytest.mark.parametrize(
    "births",
    [{"fertility": jp.fertility.Beta(3.0, 28.0, 6.0)}, {"births": jp.CrudeRate(0.03)}],
    ids=["fertility", "crude"],
)
def test_a_matrix_from_a_model_converges_to_the_continuous_rate_at_second_order(births):
    model = jp.Model(mortality=jp.mortality.Makeham(1e-4, 0.08, 0.005), emigration=0.002, **births)
    exact = jax.jit(lambda: jp.stable.population(model, open_age=100).intrinsic_rate)()
    errors = []
    for width in (2.0, 1.0):
        growth = jax.jit(
            lambda w=width: jp.Leslie.from_model(model, open_age=100, width=w).growth_rate
        )
        errors.append(abs(np.log(growth()) / width - exact))
    assert errors[1] < 1e-5
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jp.Leslie([0, 1, 2], [0.5]), "survival needs one value"),
        (lambda: jp.Leslie([0, -1, 2], [0.5, 0.5]), "fertility at age 1 is -1"),
        (lambda: WHALES.project([1, 2], 3), "4 counts"),
        (lambda: jp.Leslie.from_model(jp.Model(fertility=0.1), width=7), "multiple"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(jp.InputError, match=message):
        call()
