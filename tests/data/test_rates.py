"""Death rates, fertility rates and their units."""

from math import inf, log

import pytest

from jaxpop.data import read, read_table
from jaxpop.errors import InputError


def test_the_last_death_rate_is_open(rows):
    assert rows("age,mx\n0-49,0.001\n50-99,0.03\n", "mortality")[-1][2:5] == (50, inf, 0.03)


def test_rates_per_thousand_are_caught(rows, refusal):
    for kind, text in (
        ("mortality", "age,rate\n0,5.2\n1,0.4\n80,90"),
        ("fertility", "age,rate\n20,52\n25,90"),
    ):
        assert "--units per-1000" in refusal(text, kind)
        assert rows(text, kind, units="per-1000")[-1][4] == 0.09
        assert rows(text.replace("rate", "rate (per 1000)"), kind)[-1][4] == 0.09


def test_probabilities_are_caught_and_converted(rows, refusal):
    text = "age,value\n0,0.01\n5,0.2\n10,1\n"
    assert "--units probability" in refusal(text, "mortality")
    expected = [(0, 5, round(-log(0.99) / 5, 9)), (5, 10, round(-log(0.8) / 5, 9))]
    named = rows(text.replace("value", "qx"), "mortality")
    assert named == rows(text, "mortality", units="probability")
    assert [row[2:5] for row in named[:2]] == expected
    assert named[2][2:4] == (10, inf)


def test_person_years_are_not_survivors(rows, refusal):
    text = "age,Lx,lx\n0,4900,1000\n5,4000,900\n10,2000,450\n"
    assert rows(text, "mortality")[1][4] == round(log(2) / 5, 9)
    assert "cannot rise" in refusal(text.replace("450", "950"), "mortality")


def test_deaths_beside_a_population_give_rates(rows):
    text = "age,Deaths,Population (thousands)\n0-49,10,5\n50+,70,2\nUnknown,8,0\nTotal,88,7\n"
    assert [row[4] for row in rows(text, "mortality")] == [0.0022, 0.0385]


def test_a_life_table_gives_its_rates(rows):
    text = "year,sex,age,age_end,mx,qx,ax,lx,dx,Lx,Tx,ex\n2000,male,0,inf,0.02,1,50,1,1,50,50,50\n"
    assert rows(text, "mortality") == [(2000, "male", 0, inf, 0.02, 2001)]


def test_fitted_rates_read_back_as_rates_only(rows, refusal):
    text = "rate,year,sex,age,age_end,value\n" + "".join(
        f"{rate},2000,female,20,25,0.0{at + 1}\n"
        for at, rate in enumerate(("mortality", "fertility", "net_migration"))
    )
    assert (rows(text, "mortality")[0][4], rows(text, "fertility")[0][4]) == (0.01, 0.02)
    assert "not counts" in refusal(text, "net_migration")


def test_rates_are_not_counts(write):
    deaths = write(
        "year,age,value\n" + "".join(f"2000,{a},0.00{a + 1}5\n" for a in range(9)), "d.csv"
    )
    with pytest.raises(InputError, match="deaths are rates"):
        read(write("year,value\n2000,5000000\n"), deaths)


def test_tables_in_different_units_are_noticed(write):
    data = read(write("year,value\n2000,5000\n"), write("year,value\n2000,52000\n", "d.csv"))
    assert "thousands" in data.notes[-1]


def test_open_groups_of_mothers(rows):
    table = rows("age,asfr\nUnder 20,0.01\n20-24,0.1\n25+,0.02", "fertility")
    assert [row[2:4] for row in table] == [(15, 20), (20, 25), (25, 30)]
    assert rows("age,age_end,value\n0,15,0\n15,inf,0.1", "fertility")[-1][2:4] == (15, inf)
    assert rows("age,asfr\n40-44,0.01\n45-49,0.001", "fertility")[-1][3] == 50


@pytest.mark.parametrize("shares", [(25, 75), (0.25, 0.75)])
def test_level_times_pattern(write, shares):
    level = write("year,tfr\n2000,2\n2001,4\n", "level.csv")
    pattern = write("year,age,value\n2000,20-24,{}\n2000,25-34,{}\n".format(*shares))
    for files in ([level, pattern], [pattern, level]):
        table = read_table(files, "fertility")
        assert table["value"].tolist() == pytest.approx([0.1, 0.15, 0.2, 0.3])
        assert table["year_end"].tolist() == [2001, 2001, 2002, 2002]
    with pytest.raises(InputError, match="age pattern"):
        read_table(level, "fertility")


def test_sex_ratio(rows, refusal):
    assert rows("year,SRB\n2000,105.5\n", "sex_ratio")[0][4] == 1.055
    assert "no ratio" in refusal("year,value\n2000,2.1\n", "sex_ratio")


def test_rates_by_age_are_preferred_to_the_total_fertility_beside_them(rows):
    text = "Fertility (per 1,000 women)\nYear,20-24,25-29,TFR\n2019,50,90,0.7\n"
    assert [row[2:5] for row in rows(text, "fertility")] == [(20, 25, 0.05), (25, 30, 0.09)]
