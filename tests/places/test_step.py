"""The step of many places, and the parts of their fit, against conservation and closed forms."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.data.between_places import read_groups, read_moves
from jaxpop.fitting.joint import pooling
from jaxpop.forecasting.backtest.hamilton_perry import rivals
from jaxpop.solvers.places import Deviations, Moves, exchanged

SHAPE, PLACES = (5, 2, 12), ("0301 Oslo", "1103 Stavanger", "Ås")
exchange = jax.jit(exchanged)


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.booleans())
def test_what_leaves_one_place_arrives_in_another(seed, counted):
    random = np.random.default_rng(seed)
    cohorts = 10 ** random.uniform(-1, 5, SHAPE) * (random.uniform(size=SHAPE) > 0.1)
    own = Deviations(np.ones((5, 2)), np.ones(5), random.normal(0, 0.5, SHAPE), np.array(0.1))
    routes = random.uniform(size=(5, 5)) * (1 - np.eye(5)) * (random.uniform(size=(5, 5)) > 0.3)
    moves = Moves(random.uniform(0, 0.8, SHAPE), routes, random.uniform(size=SHAPE))
    net = np.asarray(exchange(cohorts, own, moves if counted else None))
    np.testing.assert_allclose(net.sum(axis=0), 0, atol=1e-9)
    assert (cohorts + net >= 0).all()
    assert np.abs(net).sum() > 0.01 * cohorts.sum()


def test_a_block_gives_the_posterior_of_a_dense_solve():
    random = np.random.default_rng(0)
    design, root = random.normal(size=(20, 7)), random.normal(size=(4, 4))
    prior, mean, expected = root @ root.T + np.eye(4), random.normal(size=20), np.arange(4.0)
    shared = pooling.Shared(design, prior, np.linalg.inv(prior), np.full(20, 0.1), np.array(0.5))
    nothing = np.zeros(2)
    block = pooling.Block(mean, np.full(20, 0.3), np.array(0.7), nothing, nothing, expected, 2.0)
    found, covariance = pooling.eliminate(block, shared)

    whole, centre = np.diag([0, 0, 0, 0, 0.5, 0.5, 0.7]), np.append(expected, np.zeros(3))
    whole[:4, :4] = 2 * prior
    gain = whole @ design.T @ np.linalg.inv(design @ whole @ design.T + 0.5 * np.eye(20))
    np.testing.assert_allclose(found, centre + gain @ (mean - design @ centre), rtol=1e-9)
    np.testing.assert_allclose(covariance, whole - gain @ design @ whole, atol=1e-10)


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
