import jax
import numpy as np
import pytest

import jaxpop as jp

FIRST = jp.Population(np.full(21, 100.0), 2000)
CLOSED = jp.Model(mortality=0.02, births=100)


def test_the_residual_is_the_surviving_migrants_in_the_groups_of_the_second_census():
    @jax.jit
    def residual():
        moving = jp.Model(mortality=0.02, births=100, migration=jp.Table([30.0], [3], 4))
        later = jp.solve(moving, FIRST, 2005).population[-1, 0]
        second = jp.Population([later[:5].sum(), later[5:10].sum(), later[10:].sum()], 2005, 5)
        return jp.residual_migration(CLOSED, FIRST, second)[0]

    found = np.asarray(residual())
    assert found.sum() == pytest.approx(30 * (1 - np.exp(-0.1)) / 0.02, rel=1e-3)
    assert found[0] == pytest.approx(30 * 1.5, rel=0.02)
    assert found[2] == pytest.approx(0, abs=1e-9)


def test_a_census_between_two_steps_is_interpolated():
    total = 5000 - 2900 * np.exp(-0.02 * 4.3)
    second = jp.Population([0, total], 2004.3)
    residual = jax.jit(jp.residual_migration)(CLOSED, FIRST, second)
    assert abs(residual.sum()) < 1e-4 * total


def test_censuses_that_cannot_be_compared_are_refused():
    with pytest.raises(jp.InputError, match="must follow"):
        jp.residual_migration(CLOSED, FIRST, FIRST)
    with pytest.raises(jp.InputError, match="open from age 20"):
        jax.jit(jp.residual_migration)(CLOSED, FIRST, jp.Population(np.ones(31), 2005))
