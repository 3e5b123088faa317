"""Ages, dates and numbers as people type them."""

from math import inf

import pytest

from jaxpop.data.parsing.text import clean
from jaxpop.data.parsing.words.ages import ALL, UNKNOWN, parse_age

AGES = {
    (0, 5): [
        "0-4",
        "0–4",
        "0 - 4",
        "0 to 4 years",
        "00-04",
        "Under 5",
        "Y_LT5",
        "[0,5)",
        "Age 0-4",
    ],
    (0, 1): ["Under 1", "<1", "< 1 year", "Less than 1 year", "Y_LT1", "0 to under 1"],
    (85, inf): ["85+", "85 +", "85 and over", "85 years or older", "Y_GE85", "≥85", "85 y más"],
    (5, 10): ["5-Sep", "9-May", "May-09", "2024-09-05", "2024-05-09", "05/09/2024", "Y5-9"],
    (10, 15): ["Oct-14", "14-Oct", "2014-10-01", "2024-10-14", "10/1/2014", "From 10 to 14 years"],
    (1, 5): ["1-Apr", "4-Jan", "2014-04-01", "2024-01-04"],
    (0, 13): ["12-", "12 and under"],
    (7, None): ["7", "7.0", "7 years", "７"],
    ALL: ["Total", "All ages", "TOTAL"],
    UNKNOWN: ["Not Stated", "NotStated", "UNK", "unspecified"],
}


@pytest.mark.parametrize("group", AGES, ids=str)
def test_age_labels(group):
    assert {label: parse_age(clean(label)) for label in AGES[group]} == dict.fromkeys(
        AGES[group], group
    )


@pytest.mark.parametrize("label", ["", "-5", "9-5", "five", "5-9-12", "6 months", "nan", "<0"])
def test_what_is_not_an_age(label):
    assert parse_age(label) is None


@pytest.mark.parametrize(
    ("starts", "ends"),
    [
        ([0, 1, 5, 10], [1, 5, 10, inf]),
        ([0, 18, 25, 35, 65], [18, 25, 35, 65, inf]),
        ([0, 1, 2, 3, 5, 6, 7], [1, 2, 3, 4, 6, 7, inf]),
        ([0, 5, 10, 20, 25], [5, 10, 15, 25, inf]),
        ([0, 1, 2, 3, 4, 5, 10, 15], [1, 2, 3, 4, 5, 10, 15, inf]),
    ],
)
def test_bare_ages_run_to_the_next_unless_a_row_is_missing(rows, starts, ends):
    table = rows("year,age,value\n" + "".join(f"2000,{age},9\n" for age in starts))
    assert [row[3] for row in table] == ends


def test_bare_ages_may_differ_between_years(rows):
    ages = {2000: range(11), 2010: (0, 5, 10, 15)}
    table = rows("year,age,value\n" + "".join(f"{y},{a},9\n" for y in ages for a in ages[y]))
    assert [row[3] for row in table] == [*range(1, 11), inf, 5, 10, 15, inf]


def test_a_lost_last_row_does_not_open_the_age_before(rows):
    table = rows("year,sex,age,value\n2000,f,0,1\n2000,f,1,1\n2000,f,2,1\n2000,m,0,1\n2000,m,1,1")
    assert [row[3] for row in table] == [1, 2, inf, 1, 2]


def test_a_dash_after_the_last_age_opens_it(rows):
    assert [row[2:4] for row in rows("age,2000\n0-84,9\n85-,1")] == [(0, 85), (85, inf)]
    assert [row[2:4] for row in rows("age,2000\n0-,9\n5-,1")] == [(0, 5), (5, inf)]


@pytest.mark.parametrize(
    "labels",
    [
        ["0-4", "5-9", "10-14", "over 15"],
        ["0-4", "5-9", "10-14", ">14"],
        ["0-5", "5-10", "10-15", "15+"],
        ["0-4", "5-9", "10-14", "15+", "Median age"],
    ],
)
def test_labels_are_read_in_company(rows, labels):
    table = rows("age,2000\n" + "".join(f"{label},9\n" for label in labels))
    assert [row[2:4] for row in table] == [(0, 5), (5, 10), (10, 15), (15, inf)]


def test_the_first_year_of_life(rows):
    assert [row[2:4] for row in rows("age,2000\n0-1,9\n1-4,30")] == [(0, 1), (1, 5)]


def test_a_last_row_cut_short_does_not_open_the_age_before(rows):
    assert [row[3] for row in rows("age,sex,2000\n0,f,1\n1,f,1\n2+")] == [1, 2]


def test_last_age(rows):
    text = "year,age,value\n2000,40,30\n2000,45,20\n"
    assert rows(text)[-1][3] == inf
    assert rows(text, "births")[-1][3] == rows(text, last_age="closed")[-1][3] == 50


def test_inclusive_ends(rows):
    table = rows("year,age_from,age_to,value\n2000,0,0,1\n2000,1,4,1\n2000,5,9,1\n2000,10,,1")
    assert [row[2:4] for row in table] == [(0, 1), (1, 5), (5, 10), (10, inf)]


@pytest.mark.parametrize(
    ("label", "year"),
    [
        ("2004", 2004),
        ("2004.5", 2004.5),
        ("2004-07-01", 2004.5),
        ("30 June 2004", 2004.5),
        ("April 1, 2010", 2010.25),
        ("31/12/2010", 2011),
        ("1.7.2004", 2004.5),
        ("2020Q2", 2020.25),
        ("2023 (provisional)", 2023),
    ],
)
def test_dates_of_a_population(rows, label, year):
    assert rows(f"date;population\n{label};5\n")[0][0] == year


def test_day_and_month_in_doubt(refusal):
    assert "01/07/2004" in refusal("date,population\n01/07/2004,5\n")


@pytest.mark.parametrize(
    ("labels", "options", "first"),
    [
        (["2004"], {}, (2004, 2005)),
        (["2004-12-31"], {}, (2004, 2005)),
        (["2004-01-01"], {}, (2004, 2005)),
        (["FY2005"], {}, (2004.75, 2005.75)),
        (["2005"], {"year_ends": "09-30"}, (2004.75, 2005.75)),
        (["2005"], {"reference_date": "07-01"}, (2005, 2006)),
        (["2004/05", "2005/06"], {}, (2004.5, 2005.5)),
        (["1990-1995", "1995-2000"], {}, (1990, 1995)),
        (["1990-1994", "1995-1999"], {}, (1990, 1995)),
        (["1990-1994"], {}, (1990, 1995)),
    ],
)
def test_periods_of_a_flow(rows, labels, options, first):
    row = rows("year,deaths\n" + "".join(f"{label},5\n" for label in labels), "deaths", **options)[
        0
    ]
    assert (row[0], row[-1]) == first


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1.234.567", "2.000"], [1234567, 2000]),
        (["1\u00a0234,5", "2 000"], [1234.5, 2000]),
        (["1'234", "1e3"], [1234, 1000]),
        (["12,34,567", "1,234"], [1234567, 1234]),
        (["0.125", "1.234"], [0.125, 1.234]),
    ],
)
def test_numbers(rows, cells, values):
    table = rows(f"year;value\n2000;{cells[0]}\n2001;{cells[1]}\n")
    assert [row[4] for row in table] == values


def test_a_lone_separator_is_ambiguous(rows, refusal):
    text = "year;value\n2000;1.234\n2001;987\n"
    assert 'row 2: "1.234" is ambiguous' in refusal(text)
    assert "--decimal comma" in refusal(text)
    assert rows(text, decimal="comma")[0][4] == 1234
    assert rows(text, decimal="point")[0][4] == 1.234
    assert rows('year,value\n2000,"1,234"\n')[0][4] == 1234


def test_numbered_sexes_need_their_codes(rows, refusal):
    text = "year,sex,value\n2000,1,10\n2000,2,20\n"
    assert "--sex-codes" in refusal(text)
    assert [row[1::3] for row in rows(text, sex_codes={1: "male", 2: "female"})] == [
        ("female", 20),
        ("male", 10),
    ]


def test_a_row_cut_short_after_an_empty_one_is_no_footnote(rows):
    table = rows("age,sex,2000\n0,f,1\n1,f,1\n3+,f,1\n\n2,f")
    assert [row[2:4] for row in table] == [(0, 1), (1, 2), (3, inf)]


def test_numbers_in_unknown_words_must_join_the_next_age(refusal):
    assert "not an age" in refusal("age,2000\nkati 1 na 2,5\n5-9,1\n10+,1\n")
