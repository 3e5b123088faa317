"""Assumptions and housing among places."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from places import county

import jaxpop as jp


def table(*rows):
    return pd.DataFrame(rows, columns=["place", "year", "value"])


def values(future):
    return future.indicators().pivot(index="year", columns="indicator", values="value")


ADOPTED = {
    "total_fertility": table((None, 2014, 1.4), ("Campus", 2014, 1.1)),
    "life_expectancy": table(("total", 2015, 83), ("Coast", 2015, 77)),
    "net_migration": table(("total", 2012, 900), ("Ås", 2012, -40)),
}


def test_the_whole_and_places_report_their_figures(joint, futures):
    found = jp.forecast(joint, 2020, draws=6, assume=ADOPTED, fixed=["total_fertility"])
    for name, given in ADOPTED.items():
        for place, year, value in given.to_numpy():
            own = found.get(place, found.total)
            np.testing.assert_allclose(values(own).loc[year:, name], value, rtol=1e-4)
    np.testing.assert_allclose(found["Campus"].indicator_draws["total_fertility"][:, 4:], 1.1, 1e-5)
    for name in ("life_expectancy", "net_migration"):
        assert found.total.indicator_draws[name][:, -1].std() > 0.05
    # The others keep their difference from one another.
    now, free = (values(x["City"]) / values(x["Vik"]) for x in (found, futures))
    np.testing.assert_allclose(now["total_fertility"], free["total_fertility"], rtol=1e-6)
    lives = jp.life_tables(found["Coast"], year=2018, age=0, draws=0)["ex"]
    assert lives.mean() == pytest.approx(77, abs=0.2)
    revised = found.revision(futures).groupby(["place", "year"])["value"].sum()
    for name in county.NAMES:
        gap = values(found[name])["total"] - values(futures[name])["total"]
        np.testing.assert_allclose(revised[name], gap, atol=1e-6)


def test_a_set_total_fertility_is_what_the_total_reports(joint):
    future = jp.forecast(
        joint, 2020, draws=0, scenario=jp.Scenario(jp.Change("total_fertility", set=1.5))
    )
    np.testing.assert_allclose(values(future.total)["total_fertility"], 1.5, rtol=1e-3)


def built(place, homes):
    return table(*((place, year, homes) for year in range(2010, 2021)))


@pytest.fixture(scope="module")
def plans(joint):
    return [
        jp.forecast(joint, 2020, draws=0, assume={"completions": built("Ås", x)}) for x in (0, 100)
    ]


def test_new_homes_bring_families_and_some_come_from_the_neighbours(plans):
    none, some = plans
    gap = np.asarray(some.solution.population[-1] - none.solution.population[-1])
    own = gap[county.NAMES.index("Ås")].sum(axis=0)
    households = (values(some["Ås"]) - values(none["Ås"]))["households"].iloc[-1]
    assert 500 < households < 1000
    assert 1.8 < own.sum() / households < 3.2
    assert own[:45].sum() > 0.6 * own.sum()
    assert 0.1 < 1 - gap.sum() / own.sum() < 0.7
    both = sum(values(some[name])["dwellings_needed"] for name in some)
    np.testing.assert_allclose(values(some.total)["dwellings_needed"], both)


def test_a_stock_gives_what_its_completions_do_and_fixed_homes_are_all_filled(joint, plans):
    base = values(plans[0]["Ås"])["dwellings_needed"].iloc[0]
    stock = table(("Ås", 2010, base), ("Ås", 2021, base + 1100)).rename(
        columns={"value": "dwellings"}
    )
    found = jp.forecast(joint, 2020, draws=0, assume={"dwellings": stock})
    np.testing.assert_allclose(found.solution.population, plans[1].solution.population, atol=1e-6)
    found = jp.forecast(joint, 2020, draws=0, assume={"dwellings": stock}, fixed="dwellings")
    np.testing.assert_allclose(values(found["Ås"])["dwellings_needed"], base + 100 * np.arange(11))


def test_households_are_headship_times_people_and_steer_nothing(joint, futures):
    rates = pd.DataFrame({"age": [0, 20, 65], "value": [0, 0.5, 0.7]})
    found = jp.forecast(joint, 2020, draws=0, assume={"headship": rates})
    people = np.asarray(futures.solution.population).sum(axis=(1, 2))
    wanted = 0.5 * people[:, 20:65].sum(axis=1) + 0.7 * people[:, 65:].sum(axis=1)
    np.testing.assert_allclose(values(found.total)["households"], wanted)


def test_places_past_components_add_up_to_their_counts(joint, tables):
    found = joint.components().set_index(["place", "year"])
    counted = tables["population"].groupby(["place", "year"])["value"].sum()
    np.testing.assert_allclose(found["population_at_start"], counted[found.index])
    np.testing.assert_allclose(
        found["natural_change"] + found["net_migration"], found["change"], atol=1e-6
    )
    campus = joint.components(by_age=True).query("place == 'Campus'")
    assert 18 <= campus.loc[campus["value"].idxmax(), "age"] <= 21


def test_learning_finds_how_far_people_followed_the_homes(joint, monkeypatch):
    monkeypatch.syspath_prepend(folder := Path(__file__).parents[2] / "fits" / "priors")
    script = runpy.run_path(str(folder / "housing.py"))
    homes = table(*(("Ås", year, 150) for year in range(2010, 2020)))
    assumed = script["assumed_for"](joint, script["Given"].of({"completions": homes}))
    state = joint._future(11, None)
    imposed = script["Imposer"](joint, state, None, assumed, []).central(None)
    case = script["Case"]("county", state, imposed, [5, 10], np.ones(1))
    case = case._replace(counted=case.missed([0.9, 0.02, 0.4, 0, 0, 0]) + 1)
    follows, _, from_neighbours = script["central_response"]([case])
    assert (follows, from_neighbours) == pytest.approx((0.9, 0.4), abs=0.1)
