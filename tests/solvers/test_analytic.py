import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from solvers.manufactured import exact, model_for, orders

import jaxpop as jp

AGE, TIME = np.linspace(0, 20, 31)[:, None], np.linspace(0, 4, 7)[None, :]


def test_fourth_order_on_both_sides_of_the_first_newborns():
    model = model_for(lambda age, time: 0.8, ageing_speed=0.8)
    initial, births = lambda age: exact(age, 0.0), lambda time: 0.8 * exact(0.0, time)
    errors = [
        np.subtract(
            jp.analytic.density(model, initial, AGE, TIME, births=births, panels=panels),
            np.asarray(exact(AGE, TIME)),
        )
        for panels in (8, 16)
    ]
    for side in (AGE < 0.8 * TIME, AGE >= 0.8 * TIME):
        assert orders([np.abs(error[side]).max() for error in errors]) == pytest.approx(4, abs=0.1)


def test_a_crude_rate_with_arrivals_and_departures_has_its_closed_form():
    speed, born, dying, years = 0.7, 0.05, 0.02, 12.0
    profiles = ((40.0, 0.15), (-10.0, 0.2))  # Migrants a year, and their decline with age.
    arrivals, departures = (
        lambda age, time, count=count, k=k: abs(count) * k * jnp.exp(-k * age)
        for count, k in profiles
    )
    model = jp.Model(
        mortality=dying,
        births=jp.CrudeRate(born),
        migration=jp.migration.Net(arrivals, departures),
        ageing_speed=speed,
    )
    age = np.linspace(0, 30, 16)
    lived = np.minimum(age / speed, years)
    total = (1000 + 30 / 0.03) * np.exp(0.03 * (years - lived)) - 30 / 0.03
    first = np.where(
        lived < years, born * total / speed, 200 * np.exp(-0.2 * (age - speed * years))
    )
    expected = first * np.exp(-dying * lived)
    for count, k in profiles:
        net = k * speed - dying
        expected += count * k * np.exp(-k * age) * np.expm1(net * lived) / net
    found = jp.analytic.density(
        model, lambda age: 200 * jnp.exp(-0.2 * age), age, 2012.0, start=2000.0, panels=30
    )
    np.testing.assert_allclose(found, expected, rtol=2e-5)


@pytest.mark.parametrize(
    "births",
    [
        {"fertility": jp.fertility.Beta(2.5, 28.0, 6.0)},
        {"births": jp.BirthSeries([[90, 60], [95, 70]], [0, 10], ("female", "male"))},
    ],
)
def test_two_sexes_agree_with_the_grid(births):
    def initial(age):
        return jnp.stack([100 * jnp.exp(-((age / 50) ** 2)), 90 * jnp.exp(-((age / 45) ** 2))])

    model = jp.Model(
        mortality=jp.BySex(jp.mortality.Gompertz(1e-4, 0.08), 0.01),
        immigration=jp.migration.Gaussian(2.0, 25.0, 9.0),
        **births,
    )
    start = jax.jit(lambda: jp.Population.from_density(initial, 0, 90, 0.125))()
    solution = jax.device_get(jp.solve(model, start, to=30))
    with jax.numpy_rank_promotion("raise"):
        found = jp.analytic.density(
            model, initial, solution.age[:-1] + 0.0625, 30.0, sexes=solution.sexes, panels=20
        )
    np.testing.assert_allclose(found, solution.population[-1, :, :-1] * 8, rtol=2e-4)


def test_the_density_is_differentiable_in_rates_and_spline_inputs():
    def density(dying, values):
        initial = jp.analytic.CubicSpline([0, 10, 20, 30], values)
        return jp.analytic.density(jp.Model(mortality=dying), initial, 15.0, 5.0)

    by_rate, by_value = jax.jit(jax.grad(density, (0, 1)))(0.1, jnp.array([9.0, 8.0, 6.0, 1.0]))
    assert by_rate == pytest.approx(-5 * 8 * np.exp(-0.5))
    assert by_value == pytest.approx([0, np.exp(-0.5), 0, 0])


@settings(max_examples=20)
@given(st.lists(st.floats(-5, 5), min_size=4, max_size=4))
def test_a_spline_reproduces_any_cubic_and_holds_its_ends(coefficients):
    knots, points = np.array([0, 0.5, 2, 3, 4.5]), np.linspace(-1, 6, 29)
    spline = jp.analytic.CubicSpline(knots, np.polyval(coefficients, knots))
    expected = np.polyval(coefficients, np.clip(points, 0, 4.5))
    np.testing.assert_allclose(spline(points), expected, atol=1e-10)


def test_the_unstructured_total_has_its_closed_form_and_its_limit():
    def total(rate):
        return jp.analytic.total(100.0, 2030, start=2020, birth_rate=rate, migrants=4.0)

    assert total(0.03) == pytest.approx((100 + 4 / 0.03) * np.exp(0.3) - 4 / 0.03)
    assert total(0.0) == pytest.approx(140)
    assert jax.grad(total)(0.0) == pytest.approx(100 * 10 + 4 * 50)


def test_the_unstructured_total_with_rates_that_change():
    def growth(since, until):
        return 0.002 * (until**2 - since**2) - 0.01 * (until - since)

    found = jp.analytic.total(
        100.0, [5.0, 20.0], birth_rate=lambda t: 0.004 * t, death_rate=0.01, migrants=jnp.cos
    )
    for value, end in zip(found, (5, 20), strict=True):
        gained = quad(lambda t, end=end: np.cos(t) * np.exp(growth(t, end)), 0, end)[0]
        assert value == pytest.approx(100 * np.exp(growth(0, end)) + gained, rel=1e-6)


def test_yearly_totals_compound():
    found = jp.analytic.yearly_totals(100, 2, birth_rate=[0.3, 0.6], death_rate=0.1, migrants=5)
    assert found == pytest.approx([100, 125, 192.5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jp.analytic.density(jp.Model(), jnp.exp, 1, 1, panels=5), "even number"),
        (lambda: jp.analytic.density(jp.Model(jp.Crowding(0.1, 1)), jnp.exp, 1, 1), "Use solve"),
        (lambda: jp.analytic.density(jp.Model(growth=2.0), jnp.exp, 1, 1), "Use solve"),
        (lambda: jp.analytic.CubicSpline([0, 2, 1], [1, 2, 3]), "increasing knots"),
        (lambda: jp.analytic.CubicSpline([0, 1, 2], [1, 2]), "each of its 3 knots"),
        (lambda: jp.analytic.yearly_totals(1, 3, migrants=[1, 2]), "each of 3 years"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(jp.InputError, match=message):
        call()
