"""States and the transitions between them, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxpop as jp

STATES = "well", "ill"
ILLNESS = jp.Model(mortality=jp.ByState(well=0.01, ill=0.05), transitions={STATES: 0.02})
VITAL = {
    "mortality": jp.mortality.Gompertz(level=1e-4, slope=0.08),
    "fertility": jp.fertility.Beta(total=2.2, mean_age=29.0, spread=5.5),
}


def people(*shares, states=STATES, sexes=2):
    ages = 1000 * np.exp(-np.arange(91) / 60) * np.ones((sexes, 1))
    return jp.Population(np.multiply.outer(shares, ages), 2000, states=states)


def test_illness_and_death_follow_their_closed_form():
    solution = jp.solve(ILLNESS, start := people(1, 0), 2020, step=0.25, every=1)
    t = np.arange(21)
    exact = np.c_[np.exp(-0.03 * t), np.exp(-0.03 * t) - np.exp(-0.05 * t)]
    np.testing.assert_allclose(solution.population.sum((2, 3)) / start.total, exact, atol=1e-5)
    fell_ill = solution.to_frame("transitions").query("state == 'well'")["value"].sum()
    assert fell_ill / start.total == pytest.approx(2 / 3 * -np.expm1(-0.6), rel=1e-4)
    assert set(solution.to_frame()["state"]) == set(STATES)


def test_the_life_table_of_illness_and_death_has_its_closed_form():
    table = jp.multistate_life_table(ILLNESS).set_index(["age", "state"])
    years = ["ex_well", "ex_ill"]
    np.testing.assert_allclose(table.loc[(40, "well"), years].astype(float), [100 / 3, 40 / 3])
    np.testing.assert_allclose(table.loc[(40, "ill"), years].astype(float), [0, 20], atol=1e-6)
    well, ill = np.exp(-1.2), np.exp(-1.2) - np.exp(-2.0)
    assert table.loc[(40, "all"), "lx"] == pytest.approx(well + ill)
    assert table.loc[(40, "all"), "ex_well"] == pytest.approx(well / (well + ill) * 100 / 3)


def epidemic(transmission, contacts=100.0, age=(0,)):
    infection = jp.Infection(transmission, "I", contacts, age)
    model = jp.Model(transitions={("S", "I"): infection, ("I", "R"): 20.0})
    return model, people(1 - 1e-3, 1e-3, 0, states="SIR", sexes=1)


def test_an_epidemic_reaches_its_final_size():
    model, start = epidemic(0.4)
    start = jp.Population(start.counts[..., :2], 2000, states="SIR")
    end = jp.solve(model, start, 2002, step=1 / 200, every=2).population[-1].sum((1, 2))
    escaped = brentq(lambda s: s - (1 - 1e-3) * np.exp(-2 * (1 - s)), 0, 0.9)
    assert end[0] / start.total == pytest.approx(escaped, rel=1e-3)


def test_contacts_are_by_the_age_of_the_one_who_is_infected():
    infection = jp.Infection(0.5, "I", [[1.0, 2.0], [3.0, 4.0]], [0, 2])
    among = {"S": jnp.array([[9.0, 9, 5]]), "I": jnp.array([[1.0, 1, 5]])}
    np.testing.assert_allclose(infection(np.arange(3) + 0.5, 0, among), [0.55, 0.55, 1.15])


BUSY = jp.Model(
    mortality=jp.ByState(well=VITAL["mortality"], ill=lambda age, time: 0.2 + 0 * age),
    fertility=VITAL["fertility"],
    immigration=jp.ByState(well=5.0, ill=None),
    transitions={
        STATES: jp.Infection(lambda age, time: 0.3 + 0.2 * jnp.sin(time), "ill"),
        ("ill", "well"): lambda age, time: 0.3 * jnp.exp(-age / 50),
    },
    newborns={("ill", "well"): 0.7},
)


def test_it_is_second_order():
    def end(step):
        solution = jp.solve(BUSY, people(0.8, 0.2), 2008, step=step, every=8)
        return np.asarray(solution.population[-1].sum((1, 2)))

    coarse, fine, finest = map(end, (1 / 2, 1 / 4, 1 / 8))
    np.testing.assert_allclose(np.log2((coarse - fine) / (fine - finest)), 2, atol=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_fast_transitions_leave_no_negative_count_and_the_accounts_balance(seed):
    rng, states = np.random.default_rng(seed), "abc"
    routes = {(a, b): 10 ** rng.uniform(-2, 5) for a in states for b in states if a != b}
    model = jp.Model(**VITAL, migration=3.0, transitions=routes, newborns={("a", "c"): 0.5})
    x = jp.solve(model, people(*rng.random(3), states=states), 2005)
    assert min(x.population.min(), x.transitions.min()) >= 0
    moved = x.transitions.sum(axis=1) - x.transitions.sum(axis=2)
    gained = x.births.sum(-1) + (x.net_migration - x.deaths + moved).sum((-2, -1))
    np.testing.assert_allclose(np.diff(x.population.sum((-2, -1)), axis=0), gained, atol=1e-4)


def test_identical_states_add_up_to_one_population():
    rates = VITAL | {"migration": 4.0, "emigration": jp.Crowding(0.01, 1e5)}
    model = jp.Model(**rates, transitions={STATES: 0.1}, newborns={("ill", "well"): 1.0})
    both, start = jp.solve(model, people(0.7, 0.3), 2020), people(1, states=["all"])
    one = jp.solve(jp.Model(**rates), jp.Population(start.counts[0], 2000), 2020)
    np.testing.assert_allclose(both.population.sum(axis=1), one.population, rtol=1e-9)
    np.testing.assert_allclose(both.births[:, 0], one.births, rtol=1e-9)


def test_gradients_ensembles_and_sensitivity_name_the_transitions():
    def ill(model):
        return jp.solve(model, people(1, 0), 2010).population[-1, 1].sum()

    vector, constrain = jp.unconstrained(ILLNESS, freeze="sex_ratio")
    assert constrain.names[-1] == "transitions.well.ill.level"
    nudged = jax.vmap(lambda x: ill(constrain(vector.at[-1].add(x))))(jnp.array([-1e-5, 1e-5]))
    slope = jp.sensitivity(ill, ILLNESS)["elasticity"][constrain.names[-1]]
    assert slope == pytest.approx(np.diff(np.log(nudged))[0] / 2e-5, rel=1e-6)
    runs = jp.ensemble(ill, ILLNESS, {constrain.names[-1]: np.array([0.0, 0.02])})
    np.testing.assert_allclose(runs.values, [0, ill(ILLNESS)])


@pytest.mark.parametrize(
    ("model", "start", "message"),
    [
        (ILLNESS, jp.Population(np.ones(5), 2000), "Give Population its states="),
        (ILLNESS, people(1, 0, states=("well", "sick")), 'names the state "ill"'),
        (ILLNESS, people(1, 0, 0, states=(*STATES, "cured")), 'mortality has no law for "cured"'),
    ],
)
def test_states_that_do_not_match_are_refused(model, start, message):
    with pytest.raises(jp.InputError, match=message):
        jp.solve(model, start, 2001)
