from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import jaxpop as jp

START = jp.Population(np.linspace([900, 1000], [100, 50], 51).T, 2020)
MODEL = jp.Model(
    mortality=jp.mortality.Gompertz(1e-3, 0.08),
    fertility=jp.Table([0.04, 0.08], [15, 30], 45),
    immigration=jp.Table([5.0, 0.0], [20, 40], 50),
)


def people(model):
    return jp.solve(model, START, 2024).total[-1]


@pytest.fixture(scope="module")
def by_parameter():
    return jp.sensitivity(people, MODEL)


@pytest.fixture(scope="module")
def by_rate():
    return jp.rate_sensitivity(people, MODEL, START, 2024)


def test_gradients_match_finite_differences(by_parameter):
    ends = [replace(MODEL, mortality=jp.mortality.Gompertz(1e-3, 0.08 + h)) for h in (1e-6, -1e-6)]
    slope = (people(ends[0]) - people(ends[1])) / 2e-6
    row = by_parameter.loc["mortality.slope"]
    np.testing.assert_allclose(row, [0.08, slope, slope * 0.08 / people(MODEL)], rtol=1e-6)


def test_a_parameter_at_zero_has_a_gradient(by_parameter):
    # Ten ages for four years, less the deaths among them.
    assert 35 < by_parameter.loc["immigration.values[1]", "gradient"] < 40


def test_the_elasticities_of_a_rate_add_up_to_that_of_its_level(by_parameter, by_rate):
    sums = by_rate.groupby("rate")["elasticity"].sum()
    for rate in ("mortality", "fertility", "immigration"):
        level = by_parameter.filter(regex=f"{rate}.(level|values)", axis=0)["elasticity"].sum()
        assert sums[rate] == pytest.approx(level, rel=1e-10)


def test_each_cell_has_the_effect_of_changing_that_cell_alone(by_rate):
    cell = {"age": 29, "age_end": 30, "sex": "female", "year": 2021, "lasting": 1}
    changed = jp.Scenario(jp.Change("migration", shift=1, **cell)).apply(MODEL, START)
    rows = by_rate.set_index(["rate", "year", "sex", "age"])
    gradient = rows.loc[("migration", 2021, "female", 29), "gradient"]
    assert gradient == pytest.approx(float(people(changed) - people(MODEL)), rel=1e-8)
    assert rows.loc[("immigration", 2021, "male", 29), "value"] == 2.5


def test_a_birth_is_worth_its_chance_of_surviving():
    start = jp.Population(np.zeros(6), 0)
    model = jp.Model(mortality=0.01, births=100)
    table = jp.rate_sensitivity(lambda m: jp.solve(m, start, 3).total[-1], model, start, 3)
    births = table[table["rate"] == "births"]
    np.testing.assert_allclose(births["gradient"], np.exp(-0.01 * np.array([2.5, 1.5, 0.5])), 1e-4)
    assert births["elasticity"].sum() == pytest.approx(1)
    assert (births["age_end"] == np.inf).all()


def ishigami(x):
    return jnp.sin(x["a"]) * (1 + 0.1 * x["c"] ** 4) + 7 * jnp.sin(x["b"]) ** 2


POINT = {name: np.zeros(()) for name in "abc"}


def test_sobol_indices_match_the_closed_form_of_the_ishigami_function():
    table = jp.sobol(ishigami, POINT, dict.fromkeys("abc", (-np.pi, np.pi)), samples=4096)
    a, b, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    for kind, parts in (("first_order", [a, b, 0]), ("total_order", [a + joint, b, joint])):
        exact = np.array(parts) / (a + b + joint)
        np.testing.assert_allclose(table[kind], exact, atol=0.02)
        assert ((table[f"{kind}_lower"] < exact) & (exact < table[f"{kind}_upper"])).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jp.sensitivity(MODEL, people), "comes first"),
        (lambda: jp.sensitivity(lambda m: m.fertility.values, MODEL), "one number; got shape"),
        (lambda: jp.sensitivity(lambda x: jnp.log(x["a"]), POINT), "output is -inf"),
        (lambda: jp.rate_sensitivity(people, MODEL, START, 2020), "after the start"),
        (lambda: jp.sobol(ishigami, POINT, {"a": (0, 1), "b": (1, 0)}), "range of b"),
        (lambda: jp.sobol(ishigami, POINT, {"a": (0, 1), "z": (0, 1)}), "called 'z'"),
        (lambda: jp.sobol(ishigami, POINT, {"a": (0, 1)}, samples=1000), "power of two"),
        (
            lambda: jp.sobol(lambda x: x["a"] ** 0.5, POINT, dict.fromkeys("ab", (-1, 1))),
            "at a = -",
        ),
    ],
)
def test_bad_questions_are_refused(call, message):
    with pytest.raises(jp.InputError, match=message):
        call()
