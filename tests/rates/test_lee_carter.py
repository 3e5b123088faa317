"""The Lee–Carter family, against an independent Poisson fit and against known truths."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpop as jp
from jaxpop.cli.model_file import read_model
from jaxpop.rates.mortality import LeeCarter, LiLee

DENMARK = jp.datasets.denmark()
GROUPS = np.array([0, 1, *range(5, 95, 5)], dtype=float)
ENDS = np.append(GROUPS[1:], 95)


def alternating_newton(deaths, exposure):
    """Poisson Lee–Carter for arrays of (year, age), as in Brouhns, Denuit and Vermunt (2002)."""
    a = np.log(deaths.sum(axis=0) / exposure.sum(axis=0))
    b, k = np.full(len(a), 1 / len(a)), np.zeros(len(deaths))

    def expected():
        return exposure * np.exp(a + np.outer(k, b))

    for _ in range(500):
        k += (deaths - expected()) @ b / (expected() @ b**2)
        b += k @ (deaths - expected()) / (k**2 @ expected())
        a += (deaths - expected()).sum(axis=0) / expected().sum(axis=0)
    return a + b * k.mean(), b / b.sum(), (k - k.mean()) * b.sum()


def tidy(values, sex="total", age=GROUPS, age_end=ENDS):
    """A table of counts in the years from 2000, from an array of (year, group)."""
    year, group = (index.ravel() for index in np.indices(values.shape))
    keys = {"year": 2000.0 + year, "year_end": 2001.0 + year, "sex": sex}
    return pd.DataFrame(
        keys | {"age": age[group], "age_end": age_end[group], "value": values.ravel() * 1.0}
    )


def rates(law, ages, years):
    return np.asarray(law(ages[None, :] + 0.5, years[:, None] + 0.5))


def check_against_newton(deaths, population, exposure, start, age):
    """With nothing smoothed, the estimates are those of maximum likelihood."""
    wide = jp.priors.RandomWalk(scale=1e4)
    law = LeeCarter.over(start, start + len(exposure), age=age, prior=wide, smooth=False)
    result = jp.fit_law(law, deaths, exposure=population, likelihood="poisson", freeze="*.scale")
    assert result.converged
    assert not result.notes
    counts = deaths.pivot(index="year", columns="age", values="value").to_numpy()
    a, b, k = alternating_newton(counts, exposure)
    np.testing.assert_allclose(result.law.level, a, atol=1e-3)
    np.testing.assert_allclose(result.law.loading, b, atol=1e-3 * b.mean())
    np.testing.assert_allclose(result.law.index.values, k, atol=1e-3 * k.std())


def test_danish_estimates_are_those_of_an_independent_poisson_fit():
    deaths = DENMARK.deaths.query("sex == 'male' and 1990 <= year < 2010 and 60 <= age < 90")
    people = DENMARK.population.query("sex == 'male' and 1990 <= year <= 2010 and 60 <= age < 90")
    january = people.pivot(index="year", columns="age", values="value").to_numpy()
    exposure = (january[1:] + january[:-1]) / 2
    check_against_newton(deaths, DENMARK.population, exposure, 1990, range(60, 90))


def test_swedish_estimates_are_those_of_an_independent_poisson_fit(outside_data):
    deaths, people = (
        jp.read_table(outside_data / "world" / "hmd" / "SWE" / name, kind=None).query(
            "sex == 'female' and 1970 <= year < 2000 and age < 100"
        )
        for name in ("Deaths_1x1.txt", "Exposures_1x1.txt")
    )
    exposure = people.pivot(index="year", columns="age", values="value").to_numpy()
    check_against_newton(deaths, people, exposure, 1970, range(100))


@pytest.mark.parametrize("people", [200, 30])
def test_a_village_with_ages_where_nobody_died(people):
    age, years = np.arange(100.0), np.arange(2000.0, 2010)
    schedule = 0.005 * (age == 0) + 2e-4 + 3e-5 * np.exp(0.095 * (age + 0.5))
    truth = schedule * np.exp(-0.02 * (years[:, None] - 2005))
    exposure = people * np.exp(-np.cumsum(truth[5])) * np.ones((10, 1))
    counts = np.random.default_rng(0).poisson(truth * exposure)
    assert (counts.sum(axis=0) == 0).sum() > 10
    deaths, exposure = (tidy(values, age=age, age_end=age + 1) for values in (counts, exposure))
    result = jp.fit_law(LeeCarter.over(2000, 2010), deaths, exposure=exposure)
    assert result.converged
    assert not result.notes
    assert result.effective_parameters < 25
    error = np.log(rates(result.law, age, years) / truth)
    assert np.sqrt((error[:, 60:90] ** 2).mean()) < 3 / np.sqrt(people)
    assert np.abs(error).max() < 1.5


def test_a_cohort_effect_is_found_at_its_year_of_birth():
    age, years = np.arange(60.0, 80), np.arange(2000.0, 2015)
    # A year of age in a calendar year is half of each of two years of birth.
    born = years[:, None] - age
    effect = (np.where(born == 1938, 1.2, 1) + np.where(born - 1 == 1938, 1.2, 1)) / 2
    truth = effect * 3e-5 * np.exp(0.095 * age - 0.02 * (years[:, None] - 2005))
    counts = np.random.default_rng(1).poisson(1e6 * truth)
    deaths, exposure = (tidy(v, age=age, age_end=age + 1) for v in (counts, 1e6 + 0 * truth))
    result = jp.fit_law(LeeCarter.over(2000, 2015, age=age, cohort=True), deaths, exposure=exposure)
    assert result.converged
    assert not result.notes
    cohort = result.law.cohort
    assert cohort.origin + len(cohort.values) == 2015
    around = (cohort(1937.5) + cohort(1939.5)) / 2
    assert float(cohort(1938.5) - around) == pytest.approx(np.log(1.2), rel=0.2)
    assert float(result.law.index.prior.drift) / len(age) == pytest.approx(-0.02, abs=0.002)


@pytest.fixture(scope="module")
def two_sexes():
    """Fits with and without a common trend, where men's mortality falls faster than women's."""
    rng, years = np.random.default_rng(2), np.arange(20.0)[:, None]
    usual = 1e-4 * np.exp(0.08 * GROUPS + rng.normal(-0.015, 0.02, (20, 1)).cumsum(axis=0))
    truth = {"female": usual, "male": usual * np.exp(0.5 - 0.01 * years)}
    deaths = pd.concat(tidy(rng.poisson(1e6 * truth[sex]), sex) for sex in ("male", "female"))
    exposure = deaths.assign(value=1e6)
    each = LeeCarter.over(2000, 2020, age=GROUPS)
    laws = LiLee.over(2000, 2020, age=GROUPS), jp.BySex(each, each)
    return truth, *(jp.fit_law(law, deaths, exposure=exposure) for law in laws)


def log_ratio(law, innovations, year):
    """Men's rates over women's at 80, once every series has been extended."""

    def is_series(node):
        return isinstance(node, jp.priors.TimeSeries)

    nodes, structure = jax.tree.flatten(law, is_leaf=is_series)
    rows = iter(innovations)
    law = structure.unflatten(n.extended(next(rows)) if is_series(n) else n for n in nodes)
    return jax.numpy.log(law.male(80.0, year) / law.female(80.0, year))


def test_both_forms_find_the_rates_of_each_sex(two_sexes):
    truth, *results = two_sexes
    for result in results:
        assert result.converged
        assert not result.notes
        for sex, expected in truth.items():
            found = rates(getattr(result.law, sex), GROUPS, np.arange(2000.0, 2020))
            np.testing.assert_allclose(found[:, 10:], expected[:, 10:], rtol=0.02)


def test_sexes_with_a_common_trend_do_not_drift_apart(two_sexes):
    _, common, apart = two_sexes
    innovations = np.random.default_rng(3).normal(size=(400, 2, 1000))
    years = np.array([2519.0, 3019.0])
    together, separate = (
        np.asarray(jax.vmap(lambda rows, law=fit.law: log_ratio(law, rows, years))(innovations))
        for fit in (common, apart)
    )
    np.testing.assert_allclose(together.mean(axis=0), 0.5 - 0.01 * 9.5, atol=0.02)
    assert (together.std(axis=0) < 0.1).all()
    np.testing.assert_allclose(separate.mean(axis=0), 0.5 - 0.01 * (years - 2000), rtol=0.1)


def test_a_joint_fit_to_age_groups_agrees_with_the_staged_one(tmp_path):
    def grouped(table):
        table = table.assign(age=GROUPS[np.searchsorted(GROUPS, table.age, "right") - 1])
        table["age_end"] = table.age.map(dict(zip(GROUPS, [*GROUPS[1:], np.inf], strict=True)))
        return table.groupby([key for key in table if key != "value"], as_index=False).sum()

    data = DENMARK.between(2000, 2010)
    data = replace(data, deaths=grouped(data.deaths))
    law = LiLee.over(2000, 2010, age=GROUPS)
    model = jp.Model(mortality=law, births=data.births, migration=jp.migration.Gaussian())
    joint, staged = jp.fit(model, data), jp.fit_law(law, data.deaths, exposure=data.population)
    assert joint.converged
    assert not joint.inseparable
    joint.save(tmp_path)
    loaded, ages, years = jp.load(tmp_path).model.mortality, GROUPS[12:-1], np.arange(2000.0, 2010)
    for sex in ("female", "male"):
        found, expected = (rates(getattr(one, sex), ages, years) for one in (loaded, staged.law))
        np.testing.assert_allclose(found, expected, rtol=0.1)


def model_from(tmp_path, keys, data=DENMARK):
    path = tmp_path / "model.toml"
    path.write_text(f'[mortality]\nlaw = "lee-carter"\n{keys}', "utf-8")
    model, options = read_model(path, data.between(2000, 2010))
    return model.mortality, options["freeze"]


def test_a_model_file_chooses_the_form(tmp_path):
    pair, frozen = model_from(tmp_path, 'freeze = ["loading"]')
    assert (type(pair.male), pair.male.cohort, frozen) == (LeeCarter, None, ["mortality.*.loading"])
    one, _ = model_from(tmp_path, "by_sex = false\ncohort = true\nsmooth = false")
    assert (one.cohort.origin, len(one.index.values), one.smooth) == (1899, 10, False)
    common, frozen = model_from(tmp_path, 'common_trend = true\nfreeze = ["loading"]')
    assert (type(common), frozen) == (LiLee, ["mortality.loading"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("common_trend = true\nby_sex = false", "by_sex is false"),
        ("cohort = 1", "true or false"),
        ("trend = true", "common_trend"),
    ],
)
def test_a_bad_model_file_is_refused(tmp_path, keys, message):
    with pytest.raises(jp.InputError, match=f"model.toml.*{message}"):
        model_from(tmp_path, keys)


def test_person_years_come_from_the_middle_of_each_period():
    dates = [(2000.0, 100.0), (2010.0, 200.0)]
    people = pd.DataFrame(
        [(y, sex, a, a + 1, n) for y, n in dates for sex in ("female", "male") for a in (0, 1, 2)],
        columns=["year", "sex", "age", "age_end", "value"],
    )
    rows = [(2000, 2004, 0, 2, 30), (2010, 2011, 0, 2, 5), (2000, 2004, 2, 4, 7)]
    deaths = pd.DataFrame(rows, columns=["year", "year_end", "age", "age_end", "value"])
    result = jp.fit_law(jp.mortality.Constant(), deaths.assign(sex="total"), exposure=people)
    assert float(result.law.level) == pytest.approx(30 / (4 * 2 * 2 * 120))
    assert result.notes == ("Left out 2 rows with no exposure for their sex, ages and dates.",)


@pytest.mark.parametrize(
    ("law", "options", "message"),
    [
        (LiLee.over(2000, 2002), {}, "no female rows"),
        (LeeCarter.over(2000, 2002), {"likelihood": "poisson"}, "exposure"),
        (LeeCarter.over(2000, 2002), {"exposure": DENMARK.population, "log": True}, "log"),
    ],
)
def test_fit_law_refuses_what_does_not_go_together(law, options, message):
    with pytest.raises(jp.InputError, match=message):
        jp.fit_law(law, tidy(np.ones((2, 3)), "male"), **options)


def test_deaths_without_a_period_are_not_read_as_of_one_day():
    deaths = DENMARK.deaths.query("sex == 'male'").drop(columns="year_end")
    with pytest.raises(jp.InputError, match="year_end"):
        jp.fit_law(jp.mortality.Constant(), deaths, exposure=DENMARK.population)
