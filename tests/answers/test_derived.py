"""Derived indicators and comparisons, against sums taken by hand."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.forecasting.answers.comparison import verdicts

# At each age from 0 to 99 and at 100+, one woman and two men.
PEOPLE = jp.Population(np.outer([1.0, 2.0], np.ones(101)), 2025)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("age,value|6,0.5|7,1|8,1", 3 * 2.5),
        ("age,value|70,0.1|75,0.2|80,0.5", 3 * (0.5 + 1 + 21 * 0.5)),
        ("age,rate|75-79,0.2|80-84,0.3", 3 * 2.5),
        ("age,age_end,cost|0,20,1200|65,inf,25000", 3 * (20 * 1200 + 36 * 25000)),
        ("age,age_end,value|5.5,7,1", 3 * 1.5),
        ("Age,Enrolment rate (%)|6-10,90|11-15,50", 3 * 7),
        ("age,beds per 1000|65-79,10|80+,100", 3 * (0.15 + 2.1)),
        ("age,Women,Men,Total|15-24,0.5,0.6,0.55|25-64,0.7,0.8,0.75", 33 + 2 * 38),
        ("sex,age,age_end,value|male,50,70,0.5", 2 * 10),
        ("age,2020,2025,2030|15-19,0.1,0.2,0.3|20-24,0.3,0.4,0.5", 3 * 3),
        ("age,2030,2040|15-19,0.1,0.2|20-24,0.3,0.4", 3 * 2),
        ("age,2010,2020|15-19,0.1,0.2|20-24,0.3,0.4", 3 * 3),
    ],
)
def test_a_table_is_read_as_rates_and_other_ages_count_as_zero(write, text, expected):
    assert jp.Derived(write(text))(PEOPLE) == pytest.approx(expected)


def test_reading_options_apply(write):
    name = write("place,age,value|A,6,50|A,7,50|B,6,10|B,7,20")
    rates = jp.Derived(name, place="B", units="percent", last_age="open")
    assert rates(PEOPLE) == pytest.approx(3 * (0.1 + 94 * 0.2))
    assert "--units percent" in " ".join(jp.Derived(name, place="B").notes)


@pytest.mark.parametrize(
    ("band", "expected"), [("6-15", 30), ("6–15", 30), ("80+", 63), ("7", 3), ("female 15-49", 35)]
)
def test_a_band_includes_both_its_ends(band, expected):
    assert jp.Derived(band)(PEOPLE) == expected


@settings(max_examples=15)
@given(st.lists(st.integers(1, 9), min_size=2, max_size=8), st.integers(0, 99))
def test_groups_need_not_match_the_cells(widths, seed):
    random, edges = np.random.default_rng(seed), np.cumsum([3, *widths])
    values, counts = random.uniform(0, 1, len(widths)), random.uniform(0, 99, 21)
    table = pd.DataFrame({"age": edges[:-1], "age_end": edges[1:], "value": values})
    single_years = np.repeat(counts / 5, 5)[3 : edges[-1]]
    found = jp.Derived(table)(jp.Population(counts, 2000, 5.0, "total"))
    assert found == pytest.approx(single_years @ np.repeat(values, widths))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age,value|6,0.5|7,-1", "row 3"),
        ("age,first,second|15-19,0.5,3|20-24,0.6,4", "--column"),
        ("age,value|5-9,0.5|8-12,0.6", "overlaps"),
        ("age,qx|5,0.5|6,0.6", "life table"),
        ("sex,age,value|f,5-9,0.5|m,5-9,0.6", "by sex"),
        ("age,value|5-9,0.5|10-24,0.6", "open group 20+"),
    ],
)
def test_what_cannot_be_counted_is_refused(write, text, words):
    with pytest.raises(jp.InputError, match=r"rates\.csv") as error:
        jp.Derived(write(text))(jp.Population(np.ones(21), 2000, sexes="total"))
    assert words in str(error.value)


@pytest.mark.parametrize("asked", [{"total": "6-15"}, {" ": "6"}, {"a": "15-6"}, {"a": "105+"}])
def test_a_bad_name_or_band_is_refused(future, asked):
    with pytest.raises(jp.InputError):
        future.derive(**asked)


def test_intervals_come_from_whole_draws(future, write):
    name = write("year,age,value|2010,6-15,0.5|2015,6-15,1")
    table = future.derive(pupils=name, all="0+").indicators().set_index(["indicator", "year"])
    pd.testing.assert_frame_equal(table.loc["all"], table.loc["total"])
    rate = np.where(future.time < 2015, 0.5, 1)
    draws = future.draws[..., 6:16].sum(axis=(2, 3)) * rate
    np.testing.assert_allclose(table.loc["pupils", "upper_80"], np.quantile(draws, 0.9, axis=0))
    np.testing.assert_allclose(table.loc["pupils", "value"], jp.Derived(name)(future.solution))
    assert "pupils" not in future.indicator_draws


def test_fewer_births_reach_the_schools_six_years_later(future, fewer_births):
    gap = fewer_births.derive(school="6-15").difference(future).indicators()
    gap = gap.query("indicator == 'school'").set_index("year")
    assert gap.loc[:2016, ["value", "lower_95", "upper_95"]].abs().max(axis=None) < 1e-6
    assert (gap.loc[2018:, "upper_95"] < 0).all()


def test_sensitivity_and_goal_seeking_have_their_closed_forms():
    start, adults = jp.Population(np.ones(31), 2000, sexes="total"), jp.Derived("10-19")
    model = jp.Model(mortality=0.02, births=0.0)

    def output(model):
        return adults(jp.solve(model, start, 2005))[-1]

    assert jax.jit(output)(model) == pytest.approx(10 * np.exp(-0.1))
    assert jp.sensitivity(output, model)["elasticity"].sum() == pytest.approx(-0.1)
    goal = jp.seek(output, model, start, jp.Change("mortality", scale=1), target=8)
    assert goal.amounts[0] == pytest.approx(-np.log(0.8) / 0.1)


def test_a_projection_is_placed_among_the_intervals(future):
    ours = future.indicators().query("indicator == 'total'").set_index("year")
    theirs = {
        2012: ours.value[2012],
        2014: (ours.upper_80 + ours.upper_95)[2014] / 2,
        2016: ours.upper_95[2016] + 1,
        2018: ours.lower_95[2018] - 1,
        2030: 6e6,
    }
    table = future.compare(pd.DataFrame({"year": list(theirs), "population": theirs.values()}))
    assert list(table["indicator"]) == ["total"] * 4
    assert list(table["outside"]) == ["", "above 80", "above 95", "below 95"]
    assert (
        "above the 80% interval in 2014 to 2016; above the 95% interval in 2016"
        in verdicts(table)[0]
    )


def test_a_projection_keeps_its_own_dates_and_groups(future):
    people = future.to_frame().assign(age=lambda table: np.minimum(table.age // 5 * 5, 85))
    people = people.groupby(["year", "sex", "age"], as_index=False)["value"].sum()
    derived = future.derive(fits="5-14", cuts="6-15")
    table = derived.compare(people)
    assert set(table["indicator"]) == {"total", "aged_0_14", "aged_15_64", "aged_65_plus", "fits"}
    np.testing.assert_allclose(table["official"], table["value"])
    assert set(derived.compare(people.query("age < 85"), last_age="closed")["indicator"]) == {
        "aged_0_14",
        "aged_15_64",
        "fits",
    }
    july = future.compare(people, reference_date="07-01").query("indicator == 'total'")
    totals = np.asarray(future.solution.total)
    np.testing.assert_allclose(july["value"], (totals[:-1] + totals[1:]) / 2)
    with pytest.raises(jp.InputError, match="no future date"):
        future.compare(people.query("year == 2010"))
    with pytest.raises(jp.InputError, match="whole population"):
        future.compare(people.query("sex == 'male'"))
