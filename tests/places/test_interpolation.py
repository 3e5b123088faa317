"""Counts that were filled in between two censuses age by age, against the counts themselves."""

import numpy as np
import pandas as pd
import pytest

import jaxpop as jp
from jaxpop.events.interpolation import mending


def filled_in(people, first, last):
    keys = [x for x in ("place", "sex", "age", "age_end") if x in people]
    wide = people.pivot(index="year", columns=keys, values="value").astype(float)
    wide.loc[first + 1 : last - 1] = np.nan
    return wide.interpolate().stack(keys).rename("value").reset_index()


def found(fit):
    return fit.events.query("event == 'interpolation'")[["year", "year_end"]].to_numpy().tolist()


def ahead(fit):
    return np.asarray(jp.forecast(fit, 2020, draws=0).solution.population[-1])[..., 10:80]


def event(kind, year=2000, year_end=2006):
    return pd.DataFrame({"event": [kind], "year": [year], "year_end": [year_end]})


@pytest.fixture(scope="module")
def people(tables):
    return tables["population"].query("year <= 2010")


@pytest.fixture(scope="module")
def denmark():
    return jp.datasets.denmark().between(2000, 2010).population


def test_it_is_found_among_places_and_the_forecast_is_nearer_to_that_of_the_counts(people):
    def fit(table, **known):
        return jp.fit_jointly(jp.declare(jp.read_places(table, by="place"), **known))

    filled = filled_in(people, 2000, 2006)
    real, seen, unseen = fit(people), fit(filled), fit(filled, events=event("ordinary"))
    assert (found(real), found(seen), found(unseen)) == ([], [[2000, 2006]], [])
    assert np.abs(ahead(seen) - ahead(real)).sum() < np.abs(ahead(unseen) - ahead(real)).sum()


@pytest.mark.filterwarnings("ignore::jaxpop.FitWarning")
def test_one_place_may_be_declared_interpolated_or_exempt(people):
    def city(table, kind=None):
        known = {"events": event(kind).assign(place="City")} if kind else {}
        fit = jp.fit_jointly(jp.declare(jp.read_places(table, by="place"), **known))
        return ahead(fit)[fit.places.index("City")]

    def error(*case):
        return np.abs(city(*case) - real).sum()

    filled, real = filled_in(people, 2000, 2006), city(people)
    alone = pd.concat([filled.query("place == 'City'"), people.query("place != 'City'")])
    assert error(alone, "interpolation") < error(alone)
    # Its interpolated counts are then read as real, which is worse.
    assert error(filled, "ordinary") > error(filled)


def test_it_is_found_in_one_population_and_may_be_declared(denmark, tmp_path):
    def fit(table, **known):
        return jp.fit(jp.declare(jp.read(table), **known))

    filled = filled_in(denmark, 2000, 2006)
    real, seen, unseen = fit(denmark), fit(filled), fit(filled, events=event("ordinary"))
    assert (found(real), found(seen), found(unseen)) == ([], [[2000, 2006]], [])
    assert any("from the other years" in note for note in seen.notes)
    assert np.abs(ahead(seen) - ahead(real)).sum() < np.abs(ahead(unseen) - ahead(real)).sum()
    seen.save(tmp_path)
    np.testing.assert_allclose(ahead(jp.load(tmp_path)), ahead(seen))
    np.testing.assert_allclose(ahead(fit(filled, events=event("interpolation"))), ahead(seen))


def test_a_wave_in_all_the_sound_years_still_gives_their_ages(people):
    places = jp.read_places(filled_in(people, 2000, 2007), by="place")
    fit = jp.fit_jointly(jp.declare(places, events=event("migration", 2007, 2010)))
    real = ahead(jp.fit_jointly(jp.read_places(people, by="place")))
    assert found(fit) == [[2000, 2007]]
    assert np.abs(ahead(fit) - real).sum() < 0.1 * real.sum()


def test_colorados_counts_of_the_1990s_are_found(outside_data):
    places = jp.read_places(outside_data / "places/colorado/population.csv.gz", by="place")
    assert found(jp.fit(places["Denver"].between(1994, 2004))) == [[1994.5, 2000.5]]


@pytest.mark.parametrize("seed", range(5))
def test_mending_keeps_each_years_migrants_and_leaves_sound_years_alone(seed):
    random = np.random.default_rng(seed)
    rate, people = random.normal(0, 0.1, (6, 2, 101)), random.uniform(1, 500, (6, 2, 101))
    is_interpolated = random.permutation(6) < 3
    added = mending(rate, people, is_interpolated)
    np.testing.assert_allclose((added * people).sum(axis=(1, 2)), 0, atol=1e-8)
    assert not added[~is_interpolated].any()
    # What is left between two such years is one smooth curve.
    first, second, _ = (rate + added)[is_interpolated]
    assert np.abs(np.diff(first - second)).max() < 0.01
