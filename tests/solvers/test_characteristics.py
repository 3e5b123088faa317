import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import jaxpop as jp


def orders(errors):
    return np.log2(np.array(errors[:-1]) / np.array(errors[1:]))


def exact(age, time):
    """A manufactured density. The rates below are worked out from it."""
    return 100 * jnp.exp(-0.04 * age + 0.03 * time) * (2 + jnp.sin(0.3 * age + 0.2 * time))


def hazard(age, time):
    return 0.01 * jnp.exp(0.08 * age) * (1 + 0.3 * jnp.cos(0.5 * time))


def leaving(age, time):
    return 0.02 + 0.001 * age + 0.002 * time


def gaining(age, time):
    return 0.03 * jnp.sin(0.2 * age - 0.3 * time)


def exact_cells(time, width):
    return jp.Population.from_density(lambda age: exact(age, time), time, 32, width).counts[0, :-1]


@pytest.mark.parametrize("speed", [1.0, 0.5])
def test_second_order_with_every_rate_varying_in_age_and_time(speed):
    def arrivals(age, time):
        age, time = jnp.broadcast_arrays(age, time)
        along = (jnp.full_like(age, speed), jnp.ones_like(time))
        density, change = jax.jvp(exact, (age, time), along)
        return change + (hazard(age, time) + leaving(age, time) - gaining(age, time)) * density

    fine = np.arange(0, 8, 1 / 256)
    model = jp.Model(
        mortality=hazard,
        emigration=leaving,
        migration_rate=gaining,
        migration=arrivals,
        births=jp.BirthSeries(speed * exact(0.0, fine + 1 / 512), fine),
        ageing_speed=speed,
    )
    population, deaths = [], []
    for width in (0.5, 0.25, 0.125):
        start = jp.Population.from_density(lambda age: exact(age, 0.0), 0, 32, width)
        solution = jp.solve(model, start, to=8)
        population.append(
            np.abs(solution.population[-1, 0, :-1] - exact_cells(8.0, width)).max() / width
        )
        age, time = np.meshgrid(np.arange(0.005, 32, 0.01), np.arange(0.005, 8, 0.01))
        true_deaths = (hazard(age, time) * exact(age, time)).sum() * 1e-4
        deaths.append(abs(solution.deaths[:, 0, :-1].sum() - true_deaths))
    assert orders(population) == pytest.approx(2, abs=0.1)
    assert orders(deaths) == pytest.approx(2, abs=0.1)


def test_second_order_with_births_from_fertility():
    def fertility(age, time):
        return 0.9 * jnp.exp(-0.5 * age)

    growth = brentq(lambda r: 0.9 / (0.5 + 0.1 + r) - 1, 0, 1)
    model, errors = jp.Model(mortality=0.1, fertility=fertility), []
    for width in (0.25, 0.125, 0.0625):
        start = jp.Population.from_density(lambda a: jnp.exp(-(0.1 + growth) * a), 0, 60, width)
        total = jp.solve(model, start, to=5).total
        errors.append(abs(total[-1] / total[0] - np.exp(5 * growth)))
    assert orders(errors) == pytest.approx(2, abs=0.1)


def test_second_order_with_a_crude_rate_and_crowding():
    model = jp.Model(mortality=jp.Crowding(0.1, 1e-3), births=jp.CrudeRate(0.4))
    logistic = 300 / (1 + (300 / 50 - 1) * np.exp(-0.3 * 6))
    start = jp.Population(np.full(5, 10.0), 0)
    errors = [abs(jp.solve(model, start, 6, step=h).total[-1] - logistic) for h in (0.1, 0.05)]
    assert orders(errors) == pytest.approx(2, abs=0.1)


def busy_model(level=1e-4, scale=40.0, total=1.9):
    return jp.Model(
        mortality=jp.BySex(jp.mortality.Gompertz(level, 0.08), jp.mortality.Gompertz(2e-4, 0.08)),
        fertility=jp.fertility.Beta(total, 30.0, 5.5),
        migration=jp.migration.Gaussian(scale, 30.0, 12.0, decay=0.02, origin=2000),
        immigration=jp.migration.RogersCastro(500.0),
        emigration=0.01,
    )


START = jp.Population(np.linspace([1000, 1050], [50, 20], 91).T, 2000)


@settings(max_examples=25)
@given(
    level=st.floats(0, 1e-2),
    scale=st.floats(-3000, 3000),
    total=st.floats(0, 8),
    seed=st.integers(0, 99),
)
def test_accounts_balance_and_no_count_is_negative(level, scale, total, seed):
    rng = np.random.default_rng(seed)
    start = jp.Population(rng.uniform(0, 1e3, (2, 91)) * (rng.random((2, 91)) > 0.3), 2000)
    solution = jp.solve(busy_model(level, scale, total), start, to=2020)
    events = solution.births.sum(1) + (solution.net_migration - solution.deaths).sum((1, 2))
    assert np.abs(np.diff(solution.total) - events).max() <= 1e-10 * solution.total.max()
    for counts in (solution.population, solution.deaths, solution.emigration, solution.shortfall):
        assert counts.min() >= 0


def test_a_cohort_too_small_for_its_emigrants_reports_the_shortfall():
    model = jp.Model(migration=jp.migration.Counts([0, -100, 0], [0, 2, 4]))
    solution = jp.solve(model, jp.Population([0, 0, 30, 0, 0, 0], 0), to=1)
    assert solution.total[-1] == 0
    assert solution.net_migration.sum() == pytest.approx(-30)
    assert solution.shortfall.sum() == pytest.approx(170)


def test_immigrants_into_an_empty_population_are_kept():
    model = jp.Model(immigration=jp.Table([0, 10, 0], [0, 2, 4]))
    assert jp.solve(model, jp.Population(np.zeros((2, 8)), 0), to=3).total[-1] == pytest.approx(60)


def test_a_negative_number_is_net_emigration():
    start = jp.Population(np.full((2, 8), 10.0), 0)
    solution = jp.solve(jp.Model(migration_rate=jp.BySex(-0.1, 0.2)), start, to=3)
    assert solution.population[-1].sum(1) == pytest.approx(80 * np.exp([-0.3, 0.6]))


def test_the_open_cell_keeps_its_survivors():
    solution = jp.solve(jp.Model(mortality=0.2), jp.Population([5, 7, 11], 0), to=4)
    assert solution.population[-1, 0] == pytest.approx([0, 0, 23 * np.exp(-0.8)])


def test_a_series_of_calendar_years_is_split_across_midyear_steps():
    model = jp.Model(births=jp.BirthSeries([100, 300], [2000, 2001]))
    births = jp.solve(model, jp.Population(np.zeros((2, 3)), 2000.5), to=2002.5).births
    assert births.sum(1) == pytest.approx([200, 300])
    assert births[:, 1] / births[:, 0] == pytest.approx(1.05)


def test_one_sex_agrees_with_the_women_of_two():
    model = jp.Model(mortality=jp.mortality.Gompertz(1e-4, 0.08), fertility=busy_model().fertility)
    women = jp.Population(START.counts[0], 2000, sexes=["female"])
    np.testing.assert_allclose(
        jp.solve(model, women, 2020).population[:, 0], jp.solve(model, START, 2020).population[:, 0]
    )


def test_saving_less_often_changes_nothing():
    each = jp.solve(busy_model(), START, to=2004, step=0.5)
    some = jp.solve(busy_model(), START, to=2004, step=0.5, every=2)
    np.testing.assert_allclose(some.population, each.population[::4])
    np.testing.assert_allclose(some.deaths, each.deaths.reshape(2, 4, 2, -1).sum(1))
    assert each.total[0] == pytest.approx(float(START.total), rel=1e-13)


def final_total(logs):
    return jp.solve(busy_model(*jnp.exp(logs)), START, to=2010).total[-1]


def test_derivatives_agree_with_finite_differences():
    point, shifts = jnp.log(jnp.array([1e-4, 40.0, 1.9])), 1e-4 * np.eye(3)

    def differences(function):
        batch = jax.jit(jax.vmap(function))
        values = batch(point + np.concatenate([shifts, -shifts]))
        return (values[:3] - values[3:]) / 2e-4

    gradient = jax.grad(final_total)
    np.testing.assert_allclose(jax.jit(gradient)(point), differences(final_total), rtol=1e-6)
    np.testing.assert_allclose(
        jax.jit(jax.hessian(final_total))(point), differences(gradient), rtol=1e-6, atol=1e-5
    )


def test_gradients_are_right_at_empty_cohorts_and_zero_hazards():
    model = jp.Model(mortality=0.0, emigration=0.0, migration=jp.migration.Gaussian(0.0, 3, 2))
    start = jp.Population([0.0, 4, 0, 0, 6, 0], 0)
    outcome = jax.grad(lambda m, s: jp.solve(m, s, to=2).total[-1], argnums=(0, 1))
    by_rate, by_count = outcome(model, start)
    assert all(np.isfinite(leaf) for leaf in jax.tree.leaves(by_rate))
    assert by_rate.mortality.level == pytest.approx(-20)
    np.testing.assert_allclose(by_count.counts, 1)


def test_no_implicit_promotion_of_rank_or_type():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert jp.solve(busy_model(), START, to=2001).population.dtype == np.float64


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jp.solve(jp.Model(), START, to=2001.5), "Use 2001 or 2002"),
        (lambda: jp.solve(jp.Model(), START, to=1990), "got 1990"),
        (lambda: jp.solve(jp.Model(), START, 2004, every=1.5), "multiple of the step"),
        (lambda: jp.solve(jp.Model(jp.mortality.Gompertz()), START, 2001), "level has no value"),
        (lambda: jp.solve(jp.Model(mortality=-0.1), START, 2001), "cannot be negative"),
        (lambda: jp.solve(jp.Model(), jp.Population([1, -2], 0), 1), "-2 at age 1"),
        (lambda: jp.Model(fertility=0.1, births=5), "not both"),
        (lambda: jp.Model(mortality=[0.1, 0.2]), "jaxpop.Table"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(jp.InputError, match=message):
        call()
