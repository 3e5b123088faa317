import numpy as np
import pytest

import jaxpop as jp

AGE = np.linspace(0, 90, 19)


def test_mico_mortality_is_the_published_form():
    a1, b1, a2, b2, c2, a3, b3, c3 = 7e-3, 0.8, 6e-4, 40.0, 22.0, 0.02, -11.0, 70.0
    published = a1 * np.exp(-AGE / b1) + a2 * np.exp(-((AGE - c2) ** 2) / (2 * b2))
    published += a3 * np.exp(-(AGE - c3) / b3)
    law = jp.mortality.Mico(a3 * np.exp(c3 / b3), -1 / b3, a1, 1 / b1, a2, c2, np.sqrt(b2))
    np.testing.assert_allclose(law(AGE, 0.0), published)


def test_mico_migration_is_the_published_form():
    heights, peaks, variances = np.array([[5.0, 3, 1], [25, 38, 62], [30, 90, 50]])
    pace, ceiling, first, since = 0.3, 900.0, 100.0, np.arange(12.0)[:, None]
    in_age = (
        2 * np.exp(-AGE / 8) + np.exp(-((AGE[:, None] - peaks) ** 2) / (2 * variances)) @ heights
    )
    fading, odds = np.exp(-pace * since), ceiling / first - 1
    published = in_age * pace * ceiling * fading / (1 + odds * fading) ** 2
    crest = pace * ceiling / (4 * odds)
    law = jp.migration.Mico(
        2 * crest, 1 / 8, heights * crest, peaks, variances**0.5, pace, np.log(odds) / pace, 2000
    )
    np.testing.assert_allclose(law(AGE, 2000 + since), published)


def test_a_polynomial_is_in_centuries_of_age():
    assert jp.mortality.Polynomial([1.0, -2.0, 8.0])(50.0, 0.0) == pytest.approx(2)


def test_von_bertalanffy_growth_stops_at_the_limit():
    assert jp.growth.VonBertalanffy(0.2, 50.0)(np.array([10, 50]), 0.0) == pytest.approx([8, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jp.mortality.Polynomial(3), "from the constant term up"),
        (lambda: jp.mortality.Polynomial.of_degree(-1), "got -1"),
        (lambda: jp.migration.Mico(heights=[1.0, 2.0]), "one value for each bell"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(jp.InputError, match=message):
        call()
