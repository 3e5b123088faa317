"""The step of many places, and the parts of their fit, against conservation and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.data.between_places import read_groups, read_moves
from jaxpop.fitting.joint.pooling import Prior, _likeliest, _Posterior
from jaxpop.forecasting.backtest.hamilton_perry import rivals
from jaxpop.rates.places import Course, Deviations, Moves, PlacesModel

SHAPE, PLACES = (5, 2, 101), ("0301 Oslo", "1103 Stavanger", "Ås")
WHOLE = jp.Model(
    mortality=jp.mortality.Gompertz(level=1e-4, slope=0.08),
    fertility=jp.fertility.Beta(1.8, 30.0, 5.5),
    migration_rate=0.004,
)


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.booleans())
def test_what_leaves_one_place_arrives_in_another(seed, counted):
    random, names = np.random.default_rng(seed), tuple("abcde")
    people = 10 ** random.uniform(-1, 5, SHAPE) * (random.uniform(size=SHAPE) > 0.1)
    routes = random.uniform(size=(5, 5)) * (1 - np.eye(5)) * (random.uniform(size=(5, 5)) > 0.3)
    moves = Moves(random.uniform(0, 0.8, SHAPE), routes, random.uniform(size=SHAPE))
    course = Course(np.array(2000.0), np.zeros((1, 5)), random.normal(0, 0.5, (1, *SHAPE)))
    own = Deviations(np.zeros((5, 2)), np.zeros(5))
    model = PlacesModel(WHOLE, own, course, moves if counted else None, names=names)
    year = jp.solve(model, jp.Population(people, 2000, places=names), 2001)
    alone = jp.solve(WHOLE, jp.Population(people.sum(axis=0), 2000), 2001)
    # The step is of the second order, and the open cell's migrants are spread over two cohorts.
    np.testing.assert_allclose(
        year.population[1].sum(axis=0)[:, 1:-2], alone.population[1, :, 1:-2], rtol=2e-3
    )
    assert (year.population >= 0).all()
    assert np.abs(year.net_migration).sum() > 0.01 * people.sum()
    change = year.births.sum((0, 2)) + (year.net_migration - year.deaths).sum((0, 2, 3))
    np.testing.assert_allclose(np.diff(year.population.sum((2, 3)), axis=0)[0], change, atol=1e-6)


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.booleans())
def test_with_no_births_or_deaths_the_pool_conserves_every_cohort(seed, counted):
    random, names = np.random.default_rng(seed), tuple("abcde")
    people = 10 ** random.uniform(-1, 5, SHAPE) * (np.arange(101) < 98)
    routes = random.uniform(size=(5, 5)) * (1 - np.eye(5))
    moves = Moves(random.uniform(0, 0.8, SHAPE), routes, random.uniform(size=SHAPE))
    course = Course(np.array(2000.0), np.zeros((1, 5)), random.normal(0, 0.5, (1, *SHAPE)))
    closed, own = jp.Model(mortality=0.0, fertility=0.0), Deviations(np.zeros((5, 2)), np.zeros(5))
    model = PlacesModel(closed, own, course, moves if counted else None, names=names)
    year = jp.solve(model, jp.Population(people, 2000, places=names), 2001)
    assert np.abs(year.net_migration).sum() > 0.01 * people.sum()
    assert abs(year.net_migration.sum()) < 1e-9 * people.sum()
    aged = np.roll(people.sum(axis=0), 1, axis=-1)
    np.testing.assert_allclose(year.population[1].sum(axis=0), aged, rtol=1e-9, atol=1e-6)


def test_a_place_is_shrunk_as_the_conjugate_normal_formula_says():
    random, prior = np.random.default_rng(0), Prior.first(3, 2)
    own, start = random.normal(0, 0.05, (2, *prior.mean.shape))
    roots = random.normal(0, 20, (3, *prior.covariance.shape))
    information = roots @ roots.mT + np.eye(len(prior.covariance))
    prior = prior._replace(mean=prior.mean + 0.01, scale=prior.scale * [[1], [2], [5]])
    gradient = np.einsum("pij,pj->pi", information, start - own)
    found = _Posterior.of(prior, start, gradient, information)
    for at, scale in enumerate((1, 2, 5)):
        between = scale * prior.covariance
        gain = between @ np.linalg.inv(between + np.linalg.inv(information[at]))
        np.testing.assert_allclose(found.mode[at], 0.01 + gain @ (own[at] - 0.01), rtol=1e-9)
        np.testing.assert_allclose(found.covariance[at], between - gain @ between, atol=1e-10)


def test_the_learned_prior_has_the_spread_that_places_were_drawn_with():
    random, places, spread, noise = np.random.default_rng(0), 2000, 0.2, 0.15
    prior, people = Prior.first(places, 1), np.ones((places, 1, 101))
    information = np.zeros((places, *prior.covariance.shape))
    gradient = np.zeros(prior.mean.shape)
    fertility = 0.1 + spread * random.standard_t(6, places) + random.normal(0, noise, places)
    information[:, -1, -1], gradient[:, -1] = noise**-2, -fertility / noise**2
    for _ in range(12):
        posterior = _Posterior.of(prior, 0 * gradient, gradient, information)
        prior = _likeliest(prior, posterior, people)
    assert prior.mean[0, -1] == pytest.approx(0.1, abs=0.02)
    variance = prior.covariance[-1, -1] * prior.scale[:, -1].mean()
    # Student's t with six degrees of freedom has 1.5 times the variance of its scale.
    assert spread**2 < variance < 1.5 * 1.15 * spread**2


def test_ratios_continue_steady_growth_exactly():
    shape = np.random.default_rng(0).uniform(100, 200, (3, 2, 18))
    growth = np.array([0.99, 1.0, 1.02])[:, None, None]
    found = rivals({ago: shape * growth**-ago for ago in (0, 5, 10)}, 10)
    assert len(found) == 6
    for name in ("ratios_5", "ratios_10"):
        np.testing.assert_allclose(found[name][10], shape * growth**10)
    np.testing.assert_allclose(found["mixed_5"][10, 1], shape[1])


def written(tmp_path, text):
    (tmp_path / "table.csv").write_text(text.replace("|", "\n") + "\n", "utf-8")
    return tmp_path / "table.csv"


def test_moves_lose_their_totals_and_name_unknown_places(tmp_path):
    rows = "oslo;1103;2020;female;4,5|Oslo;1103;2020;male;6|Oslo;1103;2020;total;10,5"
    rows += "|Ås;Oslo;2020;total;3|Abroad;Ås;2020;total;9"
    notes = []
    moves = read_moves(written(tmp_path, f"from;to;year;sex;value|{rows}"), PLACES, notes)
    assert moves.groupby("place")["value"].sum().to_dict() == {"0301 Oslo": 10.5, "Ås": 3}
    assert "Abroad" in notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("place,year,value|Ås,2020,1", 'no column "to"'),
        ("place,to,year,value|Ås,Oslo,2020,-1", "no count of people"),
        ("place,to,year,value|Ås,Oslo,2020,1|Ås,Oslo,2020,2", "repeats"),
        ("place,to,year,age,value|Ås,Oslo,2020,0-9,1|Ås,Oslo,2020,5-14,2", "overlap"),
        ("place,to,year,value|Bergen,Voss,2020,1", "no row is of moves"),
    ],
)
def test_bad_moves_are_refused(tmp_path, text, message):
    with pytest.raises(jp.InputError, match=f"table.csv.*{message}"):
        read_moves(written(tmp_path, text), PLACES, [])


@pytest.mark.parametrize(
    "text",
    [
        "place,group|Oslo,East|Ås,East|1103,West",
        "East;Oslo|East;ås|West;Stavanger",
        "Districts,,|Group,Note,Place|East,,Oslo|EAST.,new,Ås|West,,1103",
    ],
)
def test_groups_read_in_either_order_with_or_without_a_header(tmp_path, text):
    found = read_groups(written(tmp_path, text), PLACES)
    assert found == {"East": ["0301 Oslo", "Ås"], "West": ["1103 Stavanger"]}


def test_a_misspelt_member_of_a_group_is_named(tmp_path):
    with pytest.raises(jp.InputError, match=r'row 3.*Did you mean "1103 Stavanger"'):
        read_groups(written(tmp_path, "place,group|Oslo,East|1103 Stavangr,West"), PLACES)
