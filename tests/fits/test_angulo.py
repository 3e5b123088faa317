import importlib
from pathlib import Path

import numpy as np
import pytest

import jaxpop as jp


@pytest.fixture(scope="module")
def angulo():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2] / "fits")
        return importlib.import_module("angulo")


@pytest.fixture(scope="module")
def women(angulo, outside_data):
    return angulo.load(outside_data)


@pytest.fixture(scope="module")
def model(angulo, women):
    return jp.Model(angulo.mortality(women, 1990), angulo.FORMS["linear, fixed"][0])


def test_the_errors_of_2000_follow_the_published_pattern(angulo, women, model):
    counted = angulo.census(women, 2000)
    projected = angulo.ten_years(model, angulo.first_women(women, 1990, 0.25))
    percent = 100 * angulo.errors(counted, projected)
    # The paper gives whole percentages, and its counts are the censuses', which these are not.
    for groups, published in (
        (percent[:2], (3, 3)),
        (percent[2:8], (7, 10)),
        (percent[8:15], (3, 4)),
    ):
        assert groups.max() == pytest.approx(published[1], abs=1.2)
        assert groups.min() == pytest.approx(published[0], abs=1.2)
    assert np.abs(percent[15:19]).max() < abs(percent[19]) < abs(percent[20])


def test_the_residual_is_the_published_immigration(angulo, women, model):
    second = jp.Population(angulo.census(women, 2000), 2000, sexes=["female"])
    first = angulo.first_women(women, 1990, 0.25)
    residual = np.asarray(jp.residual_migration(model, first, second))
    assert residual[0, 10:40].sum() == pytest.approx(5.4e6, rel=0.03)


def test_the_order_is_two_up_to_the_maximum_age(angulo, women, model):
    orders = angulo.orders(model, angulo.density(women, 1990, "quadratic", (None, 0)), 0.25)
    np.testing.assert_allclose(list(orders.values()), 2, atol=0.1)


def test_the_data_do_not_fix_the_maximum_age(angulo, women):
    low, middle, high = (angulo.maximum_ages(women, [exponent]) for exponent in (1, 2, 3))
    assert max(low) < min(middle) < 117 < max(middle) < min(high)


def test_a_missing_file_is_named_with_its_publisher(angulo, tmp_path):
    with pytest.raises(jp.InputError, match=r"USA\.Population\.txt.*mortality\.org"):
        angulo.load(tmp_path)
