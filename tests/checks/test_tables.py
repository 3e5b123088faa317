"""Slips in one population's tables, and in a file of many places, before any fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.checks.counts import orphans, require_one_unit, spikes, without_blips
from jaxpop.checks.flows import checked_flows, unlike_the_others
from jaxpop.checks.rates import implausible_rates
from jaxpop.checks.sums import sums_among
from jaxpop.observation.rows import Rows

DENMARK = jp.datasets.denmark().between(2000, 2010)
TABLES = {name: Rows.of(table) for name, table in DENMARK.tables().items()}
PEOPLE = TABLES["population"]


def scaled(rows, factor, where=True):
    return rows._replace(value=rows.value * np.where(where, factor, 1))


@given(st.integers(0, 1000), st.sampled_from([1e-4, 1e-3, 1e-2]))
def test_a_small_sample_of_sound_tables_passes(seed, share):
    random = np.random.default_rng(seed)
    tables = {n: x._replace(value=1.0 * random.poisson(x.value * share)) for n, x in TABLES.items()}
    require_one_unit(tables["population"])
    assert checked_flows(tables)[1] == spikes(tables["population"]) == []


@pytest.mark.parametrize("factor", [1e-3, 0.1, 10, 1000])
@pytest.mark.parametrize("year", [2000, 2004, 2010])
def test_a_count_in_other_units_is_refused_by_its_date(year, factor):
    for where in (PEOPLE.year == year, (PEOPLE.year == year) & (PEOPLE.sex == "male")):
        with pytest.raises(jp.InputError, match=f"in {year}"):
            require_one_unit(scaled(PEOPLE, factor, where))


@pytest.mark.parametrize("census", [False, True])
def test_a_fit_refuses_a_census_in_thousands(census):
    people = DENMARK.population.query("year in (2000, 2010)")
    people = people.assign(value=people["value"] / np.where(people["year"] == 2010, 1000, 1))
    with pytest.raises(jp.InputError, match=r"in 2010\. Is one of them in other units"):
        jp.fit(jp.Data(people), census=census)


@pytest.mark.parametrize("kind", ["deaths", "births"])
@pytest.mark.parametrize(("year", "factor"), [(2009, 0.5), (2009, 0.83), (2004, 2), (2000, 0.1)])
def test_one_odd_year_of_events_is_named_and_left_out(kind, year, factor):
    rows = scaled(TABLES[kind], factor, TABLES[kind].year == year)
    kept, (warning,) = checked_flows(TABLES | {kind: rows})
    assert f"{kind} in {year}" in warning
    assert ("incomplete" in warning) == (year == 2009)
    assert set(rows.year) - set(kept[kind].year) == {year}


def test_deaths_that_the_population_confirms_are_kept():
    deaths = scaled(TABLES["deaths"], 3, TABLES["deaths"].year == 2004)
    assert checked_flows(TABLES | {"deaths": deaths})[1] != []
    famine = {"population": scaled(PEOPLE, 0.98, PEOPLE.year > 2004), "deaths": deaths}
    assert checked_flows(famine)[1] == []


def test_a_fit_leaves_out_an_incomplete_year_and_remembers_why(denmark_fit, tmp_path):
    deaths = DENMARK.deaths
    half = deaths.assign(value=deaths["value"] * np.where(deaths["year"] == 2009, 0.5, 1))
    with pytest.warns(jp.FitWarning, match="The last year looks incomplete"):
        fit = jp.fit(jp.Data(DENMARK.population, half, DENMARK.births))
    own, right = (jp.life_tables(x, year=2009, age=0, draws=0)["ex"] for x in (fit, denmark_fit))
    np.testing.assert_allclose(own, right, atol=0.5)
    fit.save(tmp_path)
    assert jp.load(tmp_path).warnings == fit.warnings


@pytest.mark.filterwarnings("ignore::jaxpop.FitWarning")
def test_deaths_of_only_some_people_show_among_the_old():
    deaths = DENMARK.deaths.assign(value=DENMARK.deaths["value"] * 0.4)
    fit = jp.fit(jp.Data(DENMARK.population, deaths, DENMARK.births))
    assert any("The people over 80 lose" in warning for warning in fit.warnings)


def test_migrants_must_fit_the_people():
    years = np.arange(2000.0, 2010)
    net = Rows(years, years + 1, np.full(10, "total"), 0 * years, np.inf + years, 0 * years + 1e4)
    for kind, factor in (("net_migration", 100), ("emigration", 1000)):
        assert checked_flows({"population": PEOPLE, kind: net})[1] == []
        wrong = {"population": PEOPLE, kind: scaled(net, factor, years == 2003)}
        assert "in 2003" in checked_flows(wrong)[1][0]


def test_a_place_out_of_proportion_to_the_others_is_named():
    places = dict.fromkeys("abc", TABLES) | {"d": TABLES | {"deaths": scaled(TABLES["deaths"], 2)}}
    assert list(unlike_the_others("deaths", places)) == ["d"]
    assert unlike_the_others("births", places) == {}


def test_slips_within_the_population_are_named():
    kept, (warning,) = without_blips(scaled(PEOPLE, 2, PEOPLE.year == 2005))
    assert (2005 in kept.year, "2005" in warning) == (False, True)
    assert without_blips(scaled(PEOPLE, 2, PEOPLE.year >= 2005))[1] == []
    cell = (PEOPLE.year == 2010) & (PEOPLE.age == 30) & (PEOPLE.sex == "male")
    assert "male aged 30 in 2010" in spikes(scaled(PEOPLE, 10, cell))[0]
    assert "but 0 women" in orphans(scaled(PEOPLE, 0, PEOPLE.sex == "female"))[0]
    assert orphans(PEOPLE) == []


def test_swings_and_men_who_outlive_women_are_named():
    def warnings(women, men):
        lives = {"life_expectancy_female": np.array(women), "life_expectancy_male": np.array(men)}
        return " ".join(implausible_rates(lives, np.arange(2019.0, 2023)))

    men = [76.3, 74.2, 73.5, 74.8]
    assert warnings([81.4, 79.9, 79.3, 80.2], men) == ""
    assert "swings from 79.3 to 85 in 2022" in warnings([81.4, 79.9, 79.3, 85], men)
    assert "swings" in warnings([82, 80, 82, 80], men)
    assert "men outlive women by 4.0 years" in warnings(np.subtract(men, 4), men)


def made_up(random, places, cells):
    return 1.0 * random.poisson(np.outer(10 ** random.uniform(1, 3, places), np.ones(cells)))


@settings(max_examples=25)
@given(st.integers(0, 1000), st.sampled_from([40, 400]), st.sampled_from([1, 1.003]))
def test_sums_are_found_at_any_depth_and_in_any_order(seed, cells, excess):
    random = np.random.default_rng(seed)
    towns = made_up(random, 48, cells)
    names = [f"town {at}" for at in range(len(towns))]
    assert sums_among(names, towns) == {}
    parts = {f"county {at}": range(at, 48, 12) for at in range(12)}
    parts |= {f"region {at}": range(at, 48, 6) for at in range(6)} | {"Land": range(48)}
    counts = np.vstack([towns, *(excess * towns[list(x)].sum(axis=0) for x in parts.values())])
    order = random.permutation(len(counts))
    found = sums_among(np.array([*names, *parts])[order].tolist(), counts[order])
    assert {name: set(own) for name, own in found.items()} == {
        name: {names[at] for at in own} for name, own in parts.items()
    }


def test_names_tell_what_values_cannot():
    towns = made_up(np.random.default_rng(0), 3, 40)
    names = ["0301 Oslo", "1101 Eigersund", "1103 Stavanger"]
    assert sums_among([*names, "03 Oslo"], towns[[0, 1, 2, 0]]) == {"03 Oslo": ["0301 Oslo"]}
    assert sums_among([*names, "Total"], np.vstack([towns, 9 * towns.sum(0)])) == {"Total": names}
    assert sums_among([*names, "Twin"], towns[[0, 1, 2, 0]]) == {}
    assert sums_among(list("abcde"), np.outer([1, 2, 3, 5, 20], towns[0])) == {}


def village(kind, share):
    table = getattr(DENMARK, kind)
    return table.assign(value=1.0 * np.random.default_rng(0).poisson(table["value"] * share))


def test_rows_that_are_left_out_for_being_zero_come_back():
    tables = {kind: village(kind, 1e-4) for kind in ("population", "deaths")}
    some = {kind: table.query("value > 0") for kind, table in tables.items()}
    towns = {
        kind: pd.concat([table.assign(place="Vik"), village(kind, 0.01).assign(place="By")])
        for kind, table in some.items()
    }
    among = jp.read_places(**towns, by="place")["Vik"]
    for kind, table in tables.items():
        np.testing.assert_array_equal(getattr(among, kind)["value"], table["value"])
    alone = jp.read(**some)
    assert alone.population.query("age < 90")["value"].tolist() == (
        tables["population"].query("age < 90")["value"].tolist()
    )
    assert sum("absent rows as zero" in note for note in (*among.notes, *alone.notes)) == 4


def test_true_gaps_and_suppressed_counts_stay_missing():
    suppressed = village("population", 1e-3).query("value > 9")
    gap = village("population", 0.01).query("value > 0 and (age != 40 or year != 2005)")
    assert len(jp.read(suppressed).population) == len(suppressed)
    assert jp.read(gap).population.query("age == 40 and year == 2005").empty
