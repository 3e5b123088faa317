"""Reading estimates of rates, and the indices of age heaping."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.demography.heaping import myers, whipple
from jaxpop.observation.heaping import notes_on_heaping
from jaxpop.observation.rows import Rows
from jaxpop.priors.learned.mixture import Mixture

AGE = np.arange(100.0)


def read(tmp_path, kind, text):
    (tmp_path / "people.csv").write_text("year,age,value\n2000,0,5\n2000,1+,4\n")
    (tmp_path / "survey.csv").write_text(text.replace("|", "\n") + "\n")
    return getattr(jp.read(tmp_path / "people.csv", **{kind: tmp_path / "survey.csv"}), kind)


@pytest.mark.parametrize(
    ("kind", "text", "values", "errors"),
    [
        ("total_fertility", "year,TFR,SE|2003,4.9,0.12|2008,4.6,", [4.9, 4.6], [0.12, np.nan]),
        ("child_mortality", "year,U5MR,standard_error|2003,115,5", [0.115], [0.005]),
        ("child_mortality", "year,value,standard_error|2003,0.115,0.005", [0.115], [0.005]),
        (
            "life_expectancy",
            "year;sex;e0;se|2009;female;61,5;1,5|2009;male;58;2",
            [61.5, 58],
            [1.5, 2],
        ),
    ],
)
def test_estimates_keep_their_units_and_errors(tmp_path, kind, text, values, errors):
    table = read(tmp_path, kind, text)
    np.testing.assert_allclose(table["value"], values)
    np.testing.assert_allclose(table["standard_error"], errors)


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("total_fertility", "year,value|2003,49", "is no total fertility"),
        ("life_expectancy", "year,value|2003,0.61", "is no life expectancy"),
        ("life_expectancy", "year,value,se|2003,61,-1", "no standard error"),
        ("total_fertility", "year,age,value|2003,15-19,0.1|2003,20-24,0.2", "use --fertility"),
    ],
)
def test_impossible_estimates_are_refused(tmp_path, kind, text, message):
    with pytest.raises(jp.InputError, match=f"survey.csv.*{message}"):
        read(tmp_path, kind, text)


@given(st.floats(0, 0.9))
def test_the_indices_of_a_known_share_who_round_their_age(share):
    counts = 1000 * (1 - share + 5 * share * (AGE % 5 == 0))
    assert whipple(counts) == pytest.approx(100 + 400 * share)
    assert myers(counts) == pytest.approx(80 * share, abs=1e-9)


def test_chance_in_a_village_is_not_called_heaping():
    def notes(counts):
        date = np.full(100, 2000.0)
        return notes_on_heaping(Rows(date, date, np.full(100, "total"), AGE, AGE + 1, 1.0 * counts))

    random = np.random.default_rng(0)
    assert not any(notes(random.poisson(4, 100)) for _ in range(200))
    assert "--census" in notes(random.poisson(1000 + 300 * (AGE % 5 == 0)))[0]


def test_a_mixture_given_some_values_is_its_samples_that_have_them():
    random, means = np.random.default_rng(0), np.array([[0.0, 0.0], [2.0, 5.0]])
    covariances = np.array([[[1, 0.6], [0.6, 1]], [[0.5, -0.3], [-0.3, 2]]])
    parts = zip(means, covariances, (300_000, 700_000), strict=True)
    sample = np.concatenate([random.multivariate_normal(*part) for part in parts])
    near = sample[np.abs(sample[:, 0] - 1) < 0.03, 1]
    found = Mixture(np.array([0.3, 0.7]), means, covariances).given(np.array([1.0]))
    assert (found.mean.item(), found.covariance.item()) == pytest.approx(
        (near.mean(), near.var()), rel=0.05
    )
