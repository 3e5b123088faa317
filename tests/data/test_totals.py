"""Nobody is counted twice or lost."""

from math import inf

import pytest

HEAD = "year,age,value\n"


def values(table):
    return [row[4] for row in table]


def test_subtotals_are_dropped(rows):
    table = rows(HEAD + "2000,0,10\n2000,1-4,40\n2000,0-4,50\n2000,5+,70\n2000,Total,120")
    assert values(table) == [10, 40, 70]
    assert "Checked 2 totals" in rows.notes


def test_a_wrong_total(rows, refusal):
    text = HEAD + "2000,0-4,5001\n2000,5+,7000\n2000,Total,{}"
    message = refusal(text.format(15001))
    assert "row 4" in message and "15,001" in message and "12,001" in message
    assert values(rows(text.format(15001), totals="ignore")) == [5001, 7000]
    assert values(rows(text.format(12050))) == [5001, 7000] and "Warning" in rows.notes
    assert values(rows(text.format(12002))) == [5001, 7000] and "Warning" not in rows.notes


def test_a_wrong_total_of_the_sexes(refusal):
    assert "total of the sexes" in refusal("year,female,male,total\n2000,501,502,1503\n")


def test_unknown_ages_are_spread_within_each_sex(rows):
    table = rows("year,age,f,m\n2000,0-4,10,30\n2000,5+,30,10\n2000,Not stated,4,8\n")
    assert values(table) == [11, 33, 36, 12]
    assert "12 of unknown age" in rows.notes


def test_unknown_sex_is_spread_within_each_age(rows):
    table = rows("year,age,f,m,unknown\n2000,0-4,10,30,4\n2000,5+,30,10,\n")
    assert values(table) == [11, 30, 33, 10]


def test_unknown_alone_is_all_ages(rows):
    table = rows(HEAD + "2000,0-4,1\n2000,5+,2\n2001,unknown,7\n")
    assert table[-1] == (2001, "total", 0, inf, 7)


@pytest.mark.parametrize("sign", ["Suppressed", ":", ".", "", "D", "<5", "NA"])
def test_a_suppressed_cell_is_missing(rows, sign):
    table = rows(HEAD + f"2000,0,10\n2000,1,{sign}\n2000,2,30\n2000,Total,44")
    assert [row[2:] for row in table] == [(0, 1, 10), (2, inf, 30)]
    assert "1 missing or suppressed cell" in rows.notes


def test_a_subtotal_stands_in_for_parts_that_are_all_missing(rows):
    table = rows(HEAD + "2000,0-4,5\n2000,5-9,:\n2000,10+,:\n2000,5+,70")
    assert [row[2:] for row in table] == [(0, 5, 5), (5, inf, 70)]


def test_one_sex_and_the_total_imply_the_other(rows):
    assert values(rows("year,total,female\n2000,30,20\n")) == [20, 10]


def test_ages_are_preferred_to_sexes_without_ages(rows):
    text = "year,sex,age,value\n2000,f,all,4\n2000,m,all,6\n2000,both,0-4,3\n2000,both,5+,7"
    assert values(rows(text)) == [3, 7]
