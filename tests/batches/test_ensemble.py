import numpy as np
import pandas as pd
import pytest
from batches.towns import compilations
from hypothesis import given
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.analysis.running_quantiles import Summary

MODEL = jp.Model(mortality=0.1)
START = jp.Population(np.full(8, 10.0), 2000)
LEVELS = np.linspace(0.01, 0.2, 1001)
EXACT = 80 * np.exp(-LEVELS[:, None] * np.arange(6))


def total(model):
    return jp.solve(model, START, 2005).total


def test_members_follow_the_closed_form():
    runs = jp.ensemble(total, MODEL, {"mortality.level": LEVELS})
    np.testing.assert_allclose(runs.values, EXACT, rtol=1e-13)
    np.testing.assert_allclose(runs.quantile([0.1, 0.5]), np.quantile(EXACT, [0.1, 0.5], axis=0))
    np.testing.assert_allclose(runs.values, EXACT, rtol=1e-13, err_msg="a quantile moved them")
    with compilations() as compiled:
        jp.ensemble(total, MODEL, {"mortality.level": LEVELS[:900]})
    assert compiled == []


def test_a_new_lambda_compiles_nothing_and_an_old_one_is_never_stale():
    vary = {"mortality.level": LEVELS}
    jp.ensemble(total, MODEL, vary)
    with compilations() as compiled:
        jp.ensemble(lambda model: total(model), MODEL, vary)
    assert compiled == []

    def output(model):
        return factor * jp.solve(model, start, 2005).total

    for factor, people in (2.0, 1.0), (2.0, 3.0), (5.0, 3.0):
        start = jp.Population(np.full(8, 10 * people), 2000)
        np.testing.assert_allclose(jp.ensemble(output, MODEL, vary).values, factor * people * EXACT)


@pytest.mark.parametrize("memory", [1e8, 1e3])
def test_a_failed_member_is_flagged_and_left_out(memory):
    levels = LEVELS.copy()
    levels[[0, 500]] = -0.01, np.nan
    runs = jp.ensemble(total, MODEL, {"mortality.level": levels}, memory=memory)
    assert np.flatnonzero(runs.failed).tolist() == [0, 500]
    sound = EXACT[~runs.failed]
    np.testing.assert_allclose(runs.mean, sound.mean(axis=0))
    np.testing.assert_allclose(runs.std, sound.std(axis=0, ddof=1), atol=1e-9)
    np.testing.assert_allclose(runs.quantile(0.9), np.quantile(sound, 0.9, axis=0), rtol=0.01)
    if memory < EXACT.nbytes:
        with pytest.raises(jp.InputError, match="summarised"):
            _ = runs.values
    else:
        assert np.isnan(runs.values[runs.failed]).all()


def test_any_leaf_element_or_wildcard_can_vary():
    tree = {"model": jp.Model(mortality=jp.BySex(0.1, 0.2)), "start": START}
    vary = pd.DataFrame({"model.mortality.*.level": [1.0, 2.0], "start.counts[0,3]": [0.0, 5.0]})
    runs = jp.ensemble(lambda tree: (tree["model"].mortality, tree["start"].total), tree, vary)
    mortality, people = runs.values
    assert mortality.female.level.tolist() == mortality.male.level.tolist() == [1, 2]
    assert people.tolist() == [70, 75]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"mortality.slope": [1]}, "No parameter is called 'mortality.slope'.*mortality.level"),
        ({"mortality": [1]}, "No parameter is called 'mortality'"),
        ({"mortality.level": [1, 2], "sex_ratio": [1]}, "these counts"),
        ({"mortality.level": 1}, "these counts"),
        ({}, "these counts"),
        ({"mortality.level": [[1, 2]]}, r"need shape \(1,\); got \(1, 2\)"),
        ({"mortality.level[2]": [1]}, "has shape"),
        ({"mortality.level": ["a"]}, "not an array of numbers"),
    ],
)
def test_refusals(vary, message):
    with pytest.raises(jp.InputError, match=message):
        jp.ensemble(total, MODEL, vary)


def test_an_unset_parameter_must_be_varied():
    model = jp.Model(mortality=jp.mortality.Gompertz(level=0.1))
    with pytest.raises(jp.InputError, match="slope has no value"):
        jp.ensemble(total, model, {"mortality.level": LEVELS})


@given(st.integers(1, 20_000), st.sampled_from(["rising", "falling", "shuffled"]))
def test_the_sketch_keeps_its_bound_on_rank_in_any_order(count, order):
    ranks = np.arange(float(count))[:: -1 if order == "falling" else 1]
    if order == "shuffled":
        ranks = np.random.default_rng(count).permutation(ranks)
    summary = Summary((), count, memory=1)
    for part in np.array_split(ranks, 7):
        summary.add(part)
    shares = np.array([0.025, 0.1, 0.5, 0.975])
    bound = max(np.log2(count / summary.block) + 1, 0) / (2 * summary.block)
    assert np.abs(summary.quantile(shares) - shares * (count - 1)).max() <= bound * count + 1e-9
    assert summary.mean == pytest.approx((count - 1) / 2)
    assert sum(block.size for block in summary._levels.values()) <= 8 * summary.block
