"""Countries that have censuses and surveys, and no registers."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fitting.test_small_places import steady_place, steady_shape

import jaxpop as jp
from jaxpop.cli import main

miscounted = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/made_up_censuses.py"))[
    "miscounted"
]


def first(future, indicator):
    return future.indicators().query("indicator == @indicator").iloc[0]


def un(folder, name, place):
    return pd.read_csv(folder / f"world/un/{name}.csv.gz").query("place == @place")


@pytest.fixture(scope="module")
def truth():
    """A young population with high mortality, by a Leslie matrix of its own, in 1990 and 2000."""
    age = np.arange(101) + 0.5
    hazard = np.outer([1, 1.15], 0.09 * np.exp(-0.9 * age) + 0.002 + 7e-5 * np.exp(0.09 * age))
    births = np.exp(-0.5 * ((age - 28.5) / 7) ** 2) * (age > 14) * (age < 50)
    people, path = 1e5 * np.exp(-hazard.cumsum(axis=1) - 0.028 * age), []
    for _ in range(61):
        path.append(people)
        born = 5.5 * people[0] @ births / births.sum() * np.array([0.49, 0.51])
        people = np.column_stack(
            [born * np.exp(-hazard[:, 0] / 2), (people * np.exp(-hazard))[:, :-1]]
        )
    return np.array(path[-11::10])


@pytest.fixture(scope="module")
def rough(truth):
    return jp.Data(miscounted(truth, (1990.5, 2000.5), np.random.default_rng(0)))


@pytest.fixture(scope="module")
def corrected(rough):
    return jp.fit(rough, census=True)


def test_a_rough_census_is_corrected_and_the_start_is_uncertain(corrected, rough, truth):
    future, true = jp.forecast(corrected, 2010, draws=100), truth[-1, :, :80]
    counted = rough.population.query("year > 2000 and age < 80")["value"].to_numpy().reshape(2, -1)
    assert np.abs(future.start.counts[:, :80] - true).sum() < 0.3 * np.abs(counted - true).sum()
    lower, upper = np.quantile(future.draws[:, 0, :, :80], (0.025, 0.975), axis=0)
    assert np.mean((lower < true) & (true < upper)) > 0.8
    assert (upper / lower).mean() < 1.3
    children = np.asarray(corrected.model.fertility.total).mean()
    assert children == pytest.approx(5.5, rel=0.12)


def test_a_census_fit_is_saved_whole_and_reports_its_heaping(corrected, tmp_path):
    corrected.save(tmp_path)
    futures = [jp.forecast(fit, 2010, draws=25) for fit in (corrected, jp.load(tmp_path))]
    np.testing.assert_allclose(futures[0].draws, futures[1].draws, rtol=1e-6)
    jp.write_report(corrected, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(word in page for word in ("Whipple", "Myers", "Corrected"))


def test_kenyas_raw_censuses(outside_data, tmp_path):
    folder = outside_data / "world/kenya"
    files = {2009: "census2009_age_sex_residence.csv", 2019: "census2019_age_sex_national.csv"}
    flags = [f"--population={folder / name}" for name in files.values()]
    flags += [f"--year={name}:{year}" for year, name in files.items()]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", *flags, "--reference-date=08-24", "--census", f"--out={tmp_path}"])
    assert json.loads((tmp_path / "summary.json").read_text())["warnings"] == []
    future = jp.forecast(jp.load(tmp_path), 2029, draws=100)
    assert first(future, "life_expectancy_female")["lower_95"] < 69
    assert 62 < first(future, "life_expectancy_female")["value"] < 74
    people = np.asarray(future.solution.population[-1])[:, :86]
    assert np.abs(2 * people[:, 1:-1] / (people[:, :-2] + people[:, 2:]) - 1).max() < 0.1


def two_counts(folder, place):
    return jp.Data(un(folder, "population", place).query("year in (1990.5, 2000.5)").iloc[:, 1:])


@pytest.mark.parametrize("place", ["United Arab Emirates", "Burkina Faso", "Japan"])
def test_two_counts_give_the_uns_rates_and_a_sane_century(outside_data, place):
    future = jp.forecast(jp.fit(two_counts(outside_data, place)), 2100, draws=0)
    for indicator, margin in (("total_fertility", 0.7), ("life_expectancy", 6)):
        theirs = un(outside_data, indicator, place).query("1995 < year < 2001")["value"].mean()
        assert first(future, indicator)["value"] == pytest.approx(theirs, abs=margin)
    last = future.indicators().query("year > 2100").set_index("indicator")["value"]
    assert 1.2 < last["total_fertility"] < 3.2
    assert 70 < last["life_expectancy"] < 100
    assert 0.3 < last["total"] / float(future.start.total) < 15


def test_a_precise_survey_outweighs_the_prior_and_a_vague_one_does_not(outside_data):
    data = two_counts(outside_data, "Burkina Faso")

    def deaths_under_5(error):
        survey = pd.DataFrame({"year": [1996], "value": [0.26], "standard_error": [error]})
        table = jp.read(data.population, child_mortality=survey).child_mortality
        fit = jp.fit(replace(data, child_mortality=table))
        hazard = [law(np.arange(5) + 0.5, 1996.5) for law in vars(fit.model.mortality).values()]
        return 1 - np.exp(-np.sum(hazard, axis=1)).mean()

    assert deaths_under_5(0.002) == pytest.approx(0.26, abs=0.004)
    assert 0.12 < deaths_under_5(1.0) < 0.23


def test_burkina_faso_with_the_authors_initial_rates(outside_data):
    folder = outside_data / "world/burkina_faso"

    def periods(name):
        table = pd.read_csv(folder / name).melt("age", var_name="year").astype(float)
        return table.assign(sex="female", year_end=table["year"] + 5, age_end=table["age"] + 5)

    # A row's proportion survives into that age group: from birth, or from the group before.
    survival = periods("survival_proportions.csv").query("age <= 75")
    start = np.maximum(survival["age"] - 2.5, 0)
    mortality = survival.assign(age=start, age_end=survival["age"] + 2.5)
    mortality = mortality.query("age > 5").assign(value=lambda rows: -np.log(rows["value"]) / 5)
    infants = (
        survival.query("age <= 5").groupby(["year", "year_end"], as_index=False)["value"].prod()
    )
    people = jp.read(sorted(folder.glob("*counts.csv")), sex="female").population
    fertility = periods("fertility_rates.csv").query("15 <= age < 50")
    children = infants.assign(value=1 - infants["value"], sex="female", age=0.0, age_end=7.5)
    fit = jp.fit(
        jp.Data(people, mortality=mortality, fertility=fertility, child_mortality=children)
    )
    assert fit.converged
    assert fit.relative_error < 0.02
    theirs = 5 * fertility.groupby("year")["value"].sum()
    own = np.asarray(fit.model.fertility.total).reshape(-1, 5).mean(axis=1)
    np.testing.assert_allclose(own, theirs, rtol=0.12)


@pytest.mark.parametrize("seed", [0, 1, 4])
def test_a_campus_or_an_exodus_that_was_counted_twice_is_fitted_and_stays(seed):
    table = steady_place(steady_shape(seed), 5).population.query("year in (2010, 2020)")
    result = jp.fit(jp.Data(table))
    assert result.relative_error < 0.02
    frame = jp.forecast(result, 2030, draws=0).to_frame()
    now, then = frame.query("year in (2020, 2030)")["value"].to_numpy().reshape(2, 2, -1)
    # One period's migration is carried on in part, as in real towns. On the decade before,
    # cohort changes have a slope of 0.66 in Upper Austria and 0.73 in Norway above 10,000 people,
    # and of 0.45 and 0.70 below.
    lost = 1 / 3 if now.sum() > 10_000 else 1 / 2
    young, aged_in_place = now[:, 2:12], now[:, :10]
    assert np.abs(then[:, 2:12] - young).sum() < lost * np.abs(aged_in_place - young).sum()
