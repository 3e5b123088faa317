from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop import Change, Scenario
from jaxpop.rates.law import evaluate

START = jp.Population(np.full((2, 86), 3e4), 2020)
FERTILITY = jp.Table([0.04, 0.08], [15, 30], 45)
CLOSED = jp.Model(mortality=0.01, fertility=FERTILITY)
GROSS = replace(CLOSED, immigration=jp.Table([500.0], [20], 40), emigration=0.002)
MIXED = replace(GROSS, migration=jp.BySex(10.0, 30.0), migration_rate=0.001)


def run(model, *changes, start=START):
    return jp.solve(Scenario(changes).apply(model, start), start, start.time + 4)


def yearly(flow):
    return np.asarray(flow).reshape(len(flow), -1).sum(axis=1)


def rate(model, name, age, time):
    ages, times = np.asarray(age, float), np.asarray(time, float)
    return np.asarray(evaluate(getattr(model, name), START.sexes, ages, times))


def test_more_migrants_arrive_in_the_number_years_ages_and_sex_asked_for():
    change = Change("migration", shift=2e4, age=20, age_end=40, sex="male", year=2021, lasting=2)
    model = replace(CLOSED, migration=100.0)
    extra = run(model, change).net_migration - run(model).net_migration
    np.testing.assert_allclose(yearly(extra), [0, 2e4, 2e4, 0], atol=1e-6)
    np.testing.assert_allclose(yearly(extra[:, 1, 20:40]), yearly(extra), atol=1e-6)


def test_setting_net_migration_overrides_every_way_of_migrating():
    scenario = Scenario(Change("migration", set=0))
    amounts = jax.tree.map(lambda _: np.array([0.0, -5e3, 2e4]), scenario)
    runs = jax.vmap(lambda one: jp.solve(one.apply(MIXED, START), START, 2024))(amounts)
    net = runs.net_migration.sum(axis=(2, 3))
    np.testing.assert_allclose(net, np.outer([0, -5e3, 2e4], np.ones(4)), atol=1e-6)
    np.testing.assert_allclose(runs.population[0], run(CLOSED).population, rtol=1e-12)


def test_counts_of_migrants_hold_on_wide_cells_with_the_sexes_together():
    start = jp.Population(np.full(14, 1e5), 2020, width=5, sexes="total")
    model = Scenario(Change("migration", shift=1e3)).apply(CLOSED, start)
    np.testing.assert_allclose(yearly(jp.solve(model, start, 2030).net_migration), 5e3)


def test_immigration_keeps_its_own_ages():
    arrivals = run(GROSS, Change("immigration", shift=-4e3, after=2)).immigration
    np.testing.assert_allclose(yearly(arrivals[:, :, 20:40]), [1e4, 1e4, 6e3, 6e3])


def test_total_fertility_is_reached_and_keeps_its_shape():
    model = Scenario(Change("total_fertility", set=1.2, phase_in=4)).apply(CLOSED, START)
    totals = jp.indicators.total_fertility(model, np.array([2020.0, 2022.0, 2030.0]))
    np.testing.assert_allclose(totals, [1.8, 1.5, 1.2])
    np.testing.assert_allclose(
        rate(model, "fertility", [20, 35], 2030)[0], [0.04 / 1.5, 0.08 / 1.5]
    )


def test_a_series_of_births_follows_changes_in_order():
    fall = Change("fertility", scale=0.8, phase_in=2)
    births = run(jp.Model(births=1000), fall, Change("fertility", scale=0.5, after=3)).births
    np.testing.assert_allclose(yearly(births), [950, 850, 800, 400])


def test_a_change_keeps_dependence_on_density():
    model = jp.Model(mortality=jp.Crowding(0.01, 1e-9), births=jp.CrudeRate(0.02))
    changed = run(model, Change("mortality", scale=2), Change("fertility", scale=0.5))
    direct = jp.Model(mortality=jp.Crowding(0.02, 2e-9), births=jp.CrudeRate(0.01))
    np.testing.assert_allclose(changed.population, run(direct).population, rtol=1e-12)


@settings(max_examples=25)
@given(
    action=st.sampled_from(["scale", "shift", "set"]),
    amount=st.floats(0, 1),
    age=st.integers(0, 80),
    after=st.integers(0, 5),
    sex=st.sampled_from([None, "female", "male"]),
)
def test_a_change_acts_inside_its_window_alone(action, amount, age, after, sex):
    amount = amount - 0.5 if action == "shift" else amount
    window = {"age": age, "age_end": age + 10, "after": after, "lasting": 3, "sex": sex}
    model = Scenario(Change("mortality", **{action: amount}, **window)).apply(CLOSED, START)
    expected = np.full((2, 10, 100), 0.01)
    inside = {"scale": 0.01 * amount, "shift": max(0.01 + amount, 0), "set": amount}[action]
    rows = slice(None) if sex is None else START.sexes.index(sex)
    expected[rows, after : after + 3, age : age + 10] = inside
    actual = rate(model, "mortality", np.arange(100)[None], 2020 + np.arange(10)[:, None])
    np.testing.assert_allclose(actual, expected, atol=1e-15)


@pytest.mark.parametrize(
    ("name", "changed", "age", "after", "expected"),
    [
        ("epidemic", "mortality", 70, [0.5, 2.5], [0.013, 0.01]),
        ("fertility-decline", "fertility", 35, [5, 50], [0.072, 0.064]),
        ("migration-surge", "migration_rate", 25, [0.5, 3.5], [0.03, 0]),
    ],
)
@pytest.mark.parametrize("year", [1950, 2031.5])
def test_shipped_scenarios_count_from_the_start(name, changed, age, after, expected, year):
    model = Scenario.read(name).apply(CLOSED, jp.Population(START.counts, year))
    np.testing.assert_allclose(rate(model, changed, age, year + np.array(after))[0], expected)


def test_a_file_gives_what_python_gives(tmp_path):
    path = tmp_path / "plan.toml"
    path.write_text('[[change]]\nrate = "migration"\nshift = 20_000\nyear = 2030\nphase_in = 5\n')
    expected = Scenario(Change("migration", shift=2e4, year=2030, phase_in=5), "plan")
    assert Scenario.read(path) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('rate = "mortality"\nscael = 2', 'change 1: a key is one of .* Did you mean "scale"'),
        ('rate = "net_migration"\nset = 0', 'Did you mean "migration"'),
        ("scale = 2", "rate is one of"),
        ('rate = "mortality"', "one of scale, shift and set for mortality; got none"),
        ('rate = "mortality"\nscale = 2\nset = 1', "got scale and set"),
        ('rate = "fertility"\nscale = -0.2', "A fall of 20% is 0.8"),
        ('rate = "fertility"\nscale = "20%"', "one finite number; got '20%'"),
        ('rate = "fertility"\nscale = true', "one finite number"),
        ('rate = "fertility"\nscale = [1, [2]]', "one finite number"),
        ('rate = "fertility"\nset = 1.5', "total_fertility"),
        ('rate = "fertility"\nshift = 0.01', "give age and age_end"),
        ('rate = "mortality"\nset = -1', "cannot be negative"),
        ('rate = "migration_rate"\nshift = 20000', "For people a year"),
        ('rate = "mortality"\nscale = 2\nyear = 2030\nyear_end = 2030', "left unchanged"),
        ('rate = "mortality"\nscale = 2\nyear = 2030\nafter = 1', "not both"),
        ('rate = "mortality"\nscale = 2\nage = [20, 30]', "age must be a number"),
        ('rate = "mortality"\nscale = 2\nsex = "men"', "female, male"),
        ("rate = mortality", "line 2"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, message):
    path = tmp_path / "bad.toml"
    path.write_text(f"[[change]]\n{text}")
    with pytest.raises(jp.InputError, match=f"bad.toml: .*{message}"):
        Scenario.read(path)


def test_a_missing_file_lists_the_shipped_scenarios():
    with pytest.raises(jp.InputError, match="epidemic, fertility-decline, migration-surge"):
        Scenario.read("pandemic")


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (CLOSED, Change("mortality", scale=2, year=2000, year_end=2010), "ends in 2010"),
        (CLOSED, Change("mortality", scale=2, year=5), "use after"),
        (CLOSED, Change("mortality", scale=2, age=90), r"oldest group is 85\+"),
        (CLOSED, Change("immigration", scale=2), "no immigration of its own"),
        (jp.Model(births=10), Change("total_fertility", set=2), "can only be scaled"),
    ],
)
def test_a_change_that_cannot_act_is_refused(model, change, message):
    with pytest.raises(jp.InputError, match=f"change 1: .*{message}"):
        Scenario(change).apply(model, START)


EVEN = jp.Population(np.full(3, 1000.0), 0)
DYING = jp.Model(mortality=0.1)


def survivors(model):
    return jp.solve(model, EVEN, 4).total[-1]


def two_dates(model):
    return jp.solve(model, EVEN, 4).total[2::2]


@pytest.mark.parametrize("between", [(-np.inf, np.inf), (0, 3), (0.5, 1e6)])
def test_seek_finds_the_closed_form(between):
    goal = jp.seek(
        survivors, DYING, EVEN, Change("mortality", scale=1), target=1500, between=between
    )
    assert goal.met
    np.testing.assert_allclose(goal.amounts, np.log(2) / 0.4, rtol=1e-8)
    assert goal.scenario.changes[0].amount == goal.amounts[0]


@pytest.mark.parametrize(
    ("target", "between", "closest"), [(4000, (-9, np.inf), 0), (1500, (0.5, 1.2), 1.2)]
)
def test_seek_reports_the_closest_it_came(target, between, closest):
    change = Change("mortality", scale=1)
    goal = jp.seek(survivors, DYING, EVEN, change, target=target, between=between)
    assert not goal.met
    assert goal.amounts[0] == closest
    assert goal.output == pytest.approx(3000 * np.exp(-0.4 * closest))
    assert "NOT MET" in goal.message and "its limit" in goal.message


def test_seek_meets_several_targets():
    plan = Scenario([Change("migration", set=0, lasting=2), Change("migration", set=0, after=2)])
    goal = jp.seek(two_dates, jp.Model(), EVEN, plan, target=[5000, 5500])
    assert goal.met
    np.testing.assert_allclose(goal.amounts, [1000, 250], rtol=1e-8)
