"""Life tables of fits and forecasts, and annuities, against closed forms."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import exp1

import jaxpop as jp

LEVEL, SLOPE, DECLINE = 5e-5, 0.09, 0.02


def falling(age, time):
    return LEVEL * jax.numpy.exp(SLOPE * age - DECLINE * (time - 2000))


def gompertz_expectancy(hazard, slope):
    """At an age at which the hazard is `hazard`, and rises at `slope` from then on."""
    return np.exp(hazard / slope) * exp1(hazard / slope) / slope


@pytest.fixture(scope="module")
def known():
    """A fit in which only the births are free, so that mortality is known exactly."""
    start = jp.Population(1000 * np.exp(-0.03 * np.arange(131)), 2000, sexes="total")
    counts = jp.solve(jp.Model(mortality=falling, births=1000.0), start, 2003).to_frame()
    model = jp.Model(mortality=falling, births=jp.CrudeRate(0.02))
    return jp.fit(model, jp.Data(counts), optimizer="gauss-newton")


@pytest.mark.parametrize("interest", [-0.01, 0.0, 0.04])
@pytest.mark.parametrize("age", [np.arange(30), [0, 1, 5, 10, 30]])
def test_annuities_under_a_constant_hazard(age, interest):
    table = jp.LifeTable.from_rates(np.full(len(age), 0.05), age, rule="constant")
    kept = np.exp(-0.05) / (1 + interest)
    np.testing.assert_allclose(table.annuity(interest), 1 / (1 - kept))
    np.testing.assert_allclose(table.annuity(interest, "immediate"), kept / (1 - kept))
    np.testing.assert_allclose(table.annuity(interest, "continuous"), -1 / np.log(kept))


def test_annuities_under_de_moivres_law_and_their_gradient():
    table = jp.LifeTable.from_survivors(100.0 - np.arange(100), open_rate=1e3)
    years = np.arange(35)
    payments = (1 - years / 35) / 1.05**years
    assert table.annuity(0.05)[65] == pytest.approx(payments.sum())
    slope = jax.grad(lambda interest: table.annuity(interest)[65])(0.05)
    assert slope == pytest.approx(-(years * payments).sum() / 1.05)
    np.testing.assert_allclose(table.annuity(0, "continuous"), table.ex)


def test_period_and_cohort_expectancies_are_gompertzs(known):
    ages = np.array([0, 40, 65.25])
    for year in (2001, 2010):
        table = jp.life_tables(known, year=year, age=ages, draws=0)
        expected = gompertz_expectancy(falling(ages, year + 0.5), SLOPE)
        np.testing.assert_allclose(table["ex"], expected, atol=0.01)
    table = jp.life_tables(known, cohort=[1960, 2000], age=ages, interest=0.03, draws=0)
    assert list(table["age"]) == [40, 65.25, 0, 40, 65.25]
    age, slope = table["age"].to_numpy(), SLOPE - DECLINE
    hazard = np.asarray(falling(age, table["cohort"].to_numpy() + 0.5 + age))
    np.testing.assert_allclose(table["ex"], gompertz_expectancy(hazard, slope), atol=0.05)

    def paid(years):
        return np.exp(-hazard[1] * np.expm1(slope * years) / slope) / 1.03**years

    assert table["annuity"][1] == pytest.approx(paid(np.arange(100)).sum(), abs=0.01)
    options = {"age": 65.25, "interest": 0.03, "timing": "continuous", "draws": 0}
    steady = jp.life_tables(known, cohort=[1960, 2000], **options)["annuity"][0]
    assert steady == pytest.approx(quad(paid, 0, 100)[0], abs=0.01)


@pytest.mark.parametrize(("abridge", "first"), [(False, 38), (True, 40)])
def test_a_cohort_starts_where_the_data_do(known, abridge, first):
    table = jp.life_tables(known, cohort=[1962, 2000], abridge=abridge, radix=1, draws=0)
    table = table.query("cohort == 1962")
    assert list(table.iloc[0][["age", "lx"]]) == [first, 1]
    assert table["dx"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"year": 1999}, "start in 2000"),
        ({"cohort": 1800}, "open age"),
        ({"cohort": 1950, "age": 20}, "past those ages"),
        ({"year": 2001, "cohort": 2001}, "not both"),
        ({"interest": 3}, "0.03 for 3%"),
        ({"interest": 0.03, "timing": "weekly"}, "timing"),
        ({"age": -1}, "0 or more"),
        ({"year": "soon"}, "number"),
    ],
)
def test_what_has_no_table_is_refused(known, options, words):
    with pytest.raises(jp.InputError, match=words):
        jp.life_tables(known, draws=0, **options)


def test_the_tables_have_the_forecasts_own_draws(future):
    table = jp.life_tables(future).query("age == 0 and sex == 'male'").set_index("year")
    assert list(table.index) == list(range(2000, 2021))
    indicator = future.indicators().query("indicator == 'life_expectancy_male'")
    np.testing.assert_allclose(
        table.loc[2010:].filter(regex="^ex"), indicator.drop(columns=["year", "indicator"])
    )
    width = table["ex_upper_95"] - table["ex_lower_95"]
    assert 0 < width[2005] < 0.5 < width[2020]


def test_a_scenario_changes_only_later_years(known):
    double = jp.Scenario(jp.Change("mortality", scale=2))
    plain, changed = (
        jp.life_tables(known, year=[2002, 2003], draws=0, scenario=one) for one in (None, double)
    )
    np.testing.assert_allclose(changed["mx"] / plain["mx"], plain["year"] - 2001)
