"""Wrappers around each other, against their formulas; and δ, against what was recorded."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

import jaxpop as jp
from jaxpop.observation.operators import observable
from jaxpop.rates.law import evaluate
from jaxpop.rates.migration import Net, Scaled, Uniform

SEXES, AGE, TIME, TOTAL = ("female", "male"), np.arange(3.0), 2004.0, 500.0
START = jp.Population(np.full((2, 11), 1000.0), 2000)
WRAPPERS = {
    "trend": (lambda law: jp.Trend(law, -0.1, 2000), lambda value: value * np.exp(-0.4)),
    "scaled": (lambda law: Scaled(law, 3.0), lambda value: value * 3),
    "crowding": (lambda law: jp.Crowding(law, 1e-4), lambda value: value + 0.05),
    "saturating": (lambda law: jp.Saturating(law, 1000.0), lambda value: value / 1.5),
    "net": (lambda law: Net(law, Scaled(law, 0.25)), lambda value: value * 0.75),
    "by sex": (lambda law: jp.BySex(law, Scaled(law, 2.0)), lambda value: value * np.array([1, 2])),
}


@pytest.mark.parametrize("outer", WRAPPERS)
def test_wrappers_compose_in_any_order(outer):
    for inner in permutations(WRAPPERS, 2):
        law, expected = (lambda age, time: 0.2), np.full(2, 0.2)
        for name in inner:
            wrap, formula = WRAPPERS[name]
            # A trend takes the law inside it at its origin, where another trend has no effect yet.
            law, expected = wrap(law), expected if name == outer == "trend" else formula(expected)
        law, expected = WRAPPERS[outer][0](law), WRAPPERS[outer][1](expected)
        found = evaluate(law, SEXES, AGE, TIME, TOTAL)
        np.testing.assert_allclose(found, expected[:, None] + 0 * AGE, err_msg=str(inner))


@pytest.mark.parametrize("rate", ["mortality", "migration", "fertility"])
def test_a_wrapped_pair_solves_as_a_pair_of_wrapped_laws(rate):
    def wrap(law):
        return jp.Trend(Scaled(jp.Saturating(law, 1e5), 2.0), -0.1, 2000)

    outside, inside = wrap(jp.BySex(0.1, 0.3)), jp.BySex(wrap(0.1), wrap(0.3))
    found, expected = (jp.solve(jp.Model(**{rate: law}), START, 2005) for law in (outside, inside))
    np.testing.assert_allclose(found.population, expected.population, rtol=1e-12)


def test_the_sexes_share_the_parameters_of_a_wrapper():
    truth = jp.Model(jp.Trend(jp.BySex(0.02, 0.05), -0.1, 2000), births=2000)
    data = jp.Data(jp.solve(truth, START, 2005).to_frame())
    unset = jp.mortality.Constant()
    model = replace(truth, mortality=jp.Trend(jp.BySex(unset, unset), 0.0, 2000))
    fit = jp.fit(model, data, optimizer="gauss-newton")
    expected = {"law.female.level": 0.02, "law.male.level": 0.05, "slope[0]": -0.1}
    expected = {f"mortality.{name}": value for name, value in expected.items()}
    assert fit.parameters.estimate.to_dict() == pytest.approx(expected, rel=1e-5)
    future = jp.forecast(fit, to=2008, draws=8).to_frame().query("year == 2008")
    assert future.value.sum() == pytest.approx(
        float(jp.solve(truth, START, 2008).total[-1]), rel=1e-3
    )


def test_a_count_beside_a_pair_is_split_evenly():
    law = Net(jp.BySex(30.0, 10.0), 8.0)
    moved = jp.solve(jp.Model(migration=law), START, 2001).net_migration[0]
    np.testing.assert_allclose(moved, np.array([[26], [6]]) * np.ones(11))
    with pytest.raises(jp.InputError, match="migration_rate is per person"):
        jp.Model(migration_rate=Scaled(law))


def test_a_wrapped_number_may_be_net_emigration():
    solution = jp.solve(jp.Model(migration=Scaled(-5.0, 2.0)), START, 2001)
    assert solution.net_migration[0, :, 1:].sum() == pytest.approx(-100)


def test_a_change_in_total_arrivals_sees_the_density_of_either_sex():
    model = jp.Model(immigration=jp.BySex(jp.Saturating(6.0, 1e4), 3.0))
    changed = jp.Scenario(jp.Change("immigration", set=100.0)).apply(model, START)
    assert float(jp.solve(changed, START, 2001).immigration.sum()) == pytest.approx(100)


def test_a_wrapper_says_what_a_direct_call_lacks():
    with pytest.raises(jp.InputError, match=r"\.female"):
        Scaled(jp.BySex(1.0, 2.0))(AGE, TIME)
    with pytest.raises(jp.InputError, match="total"):
        Scaled(jp.Crowding(1.0, 2.0))(AGE, TIME)


def compared(source, **rates):
    model = jp.Model(**rates)
    solution = jp.solve(model, START, 2002)
    return observable(source, model, solution), solution


def test_delta_leaves_other_migration_as_it_is():
    found, solution = compared(
        "net_migration", migration=Scaled(Uniform(0.0), 4.0), emigration=0.01
    )
    assert found[0].sum() == pytest.approx(-22_000 * (1 - np.exp(-0.01)))
    np.testing.assert_allclose(found, -solution.emigration)


@pytest.mark.parametrize("delta", [4.0, 0.0])
@pytest.mark.parametrize(
    "place",
    [
        lambda delta: Scaled(6.0, delta),
        lambda delta: Scaled(jp.BySex(3.0, 3.0), delta),
        lambda delta: jp.BySex(Scaled(3.0, delta), 3.0),
        lambda delta: jp.Trend(Scaled(6.0, delta), 0.0, 2000),
        lambda delta: Net(Scaled(jp.BySex(4.0, 4.0), delta), 2.0),
    ],
)
def test_recorded_migrants_are_those_of_the_law_without_delta(place, delta):
    found, _ = compared("immigration", immigration=place(delta), emigration=0.01)
    np.testing.assert_allclose(found, 3)
    found, solution = compared(
        "net_migration", migration=place(delta), immigration=2.0, emigration=0.01
    )
    np.testing.assert_allclose(found, 3 + 1 - solution.emigration)


def test_emigrants_who_were_not_there_are_not_recorded():
    found, solution = compared("net_migration", migration=Scaled(-800.0, 4.0))
    assert solution.shortfall.sum() > 0
    np.testing.assert_allclose(found, solution.net_migration / 4, atol=1e-9)


def test_delta_in_a_model_by_size():
    law = Scaled(jp.migration.Gaussian(50.0, 20.0, 8.0), 4.0)
    model = jp.Model(immigration=law, growth=0.7, birth_size=5.0)
    solution = jp.solve(model, jp.Population(100.0 * (np.arange(50) >= 5), 0), 3)
    found = observable("immigration", model, solution)
    np.testing.assert_allclose(found, solution.immigration / 4)
    mixed = replace(model, immigration=None, migration=law, emigration=0.01)
    solution = jp.solve(mixed, jp.Population(100.0 * (np.arange(50) >= 5), 0), 3)
    recorded = observable("net_migration", mixed, solution) + solution.emigration
    np.testing.assert_allclose(recorded.sum(axis=2), found.sum(axis=2), rtol=1e-3)


def test_a_wrapped_pair_is_changed_and_fitted_for_one_sex():
    model = jp.Model(Scaled(jp.BySex(0.01, 0.02), 2.0), births=100)
    changed = jp.Scenario(jp.Change("mortality", scale=3.0, sex="male")).apply(model, START)
    np.testing.assert_allclose(evaluate(changed.mortality, SEXES, 5.0, TIME), [0.02, 0.12])
    women = jp.Population(np.full(11, 1000.0), 2000, sexes="female")
    data = jp.Data(jp.solve(model, women, 2003).to_frame())
    fit = jp.fit(model, data, optimizer="gauss-newton", freeze="mortality.factor")
    assert fit.parameters.estimate.to_dict() == pytest.approx({"mortality.law.female.level": 0.01})
