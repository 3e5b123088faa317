import re
from dataclasses import replace
from html import unescape

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.report import answer, scenarios, words
from jaxpop.report.figures import Course, Figure
from jaxpop.report.history import history
from jaxpop.report.plot.tables import complete_totals


def text_of(html):
    """What a reader sees, on one line."""
    html = re.sub(r"<(style|script)\b.*?</\1>", "", html, flags=re.S)
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


def sections(html):
    return re.findall(r'<section id="(\w+)"', html)


def test_it_opens_with_the_answer(report, state):
    html = report.read_text("utf-8")
    last = state.indicators().query("indicator == 'total'").iloc[-1]
    value, low, high = (
        f"{last[name] / 1e6:.2f} million" for name in ("value", "lower_80", "upper_80")
    )
    assert f"to grow from 5.53 million in 2010 to {value} in 2030" in text_of(html)
    assert f"between {low} and {high}" in text_of(html)
    assert "Ageing. The median age rises from 40.5" in text_of(html)
    order = "answer scenarios trends ages rates quality warnings method inputs"
    assert sections(html) == order.split()
    assert f"jaxpop {jp.__version__}" in text_of(html)
    assert 'role="alert"' not in html


def test_it_is_one_modest_file(report):
    html = report.read_text("utf-8")
    links = re.findall(r'(?:href|src)="\s*(.{5})|url\((.)', html)
    assert links
    assert all("".join(link).startswith(("#", "data:")) for link in links)
    assert len(html) < 700_000
    assert [file.name for file in report.parent.iterdir()] == ["report.html"]


def test_the_parts_add_up_to_the_change(denmark_fit, state):
    for course in (
        Course.of_forecast(state, denmark_fit),
        Course.of_fit(denmark_fit, history(denmark_fit)),
    ):
        births, deaths, migrants, change = (part.value for part in course.parts.values())
        assert births - deaths + migrants == pytest.approx(change, rel=1e-8)
        bands = sum(course.at(name).value for name in ("children", "working", "older"))
        assert bands == pytest.approx(course.at("total").value)
    assert deaths == pytest.approx(denmark_fit.data.deaths["value"].sum(), rel=0.005)


def test_a_difference_has_a_range_only_with_shared_draws(state, shifted):
    spread = np.zeros_like(shifted.indicator_draws["total"])
    spread[:, -1] = np.linspace(-500, 500, len(spread))
    draws = shifted.indicator_draws | {"total": shifted.indicator_draws["total"] + spread}
    shifted = replace(shifted, indicator_draws=draws)
    assert scenarios._gap(shifted, state, "total", words.count) == [("+1,000", "+600 to +1,400")]
    assert scenarios._gap(replace(shifted, seed=7), state, "total", words.count) == [("+1,000", "")]


def test_a_scenario_is_put_into_words(shifted):
    assert scenarios.describe(shifted) == [
        "Death rates 15% higher from age 15 to under 60, from 2010 until 2012.",
        "Death rates 30% higher at ages 60 and over, from 2010 until 2012.",
    ]


def test_a_falling_population_is_told_as_such():
    paths = {"total": pd.DataFrame({"year": [2000.5, 2010.5], "value": [5_001.0, 4_999.0]})}
    parts = {"births": 400.0, "deaths": 350.0, "net_migration": -52.0}
    course = Course(paths, {name: Figure(value) for name, value in parts.items()})
    assert answer.size_sentences(course, "It", ahead=False) == [
        "It fell from 5,001 in mid-2000 to 4,999 in mid-2010, a fall of 0.04%."
    ]
    assert answer.change_sentences(course, ahead=False) == [
        "400 births and 350 deaths together added 50 people.",
        "Net migration took away 52.",
    ]


@given(st.floats(-1e14, 1e14))
@example(-0.5)
@example(-0.5001)
def test_a_count_reads_back_to_three_digits(value):
    number, _, unit = words.count(value).replace("−", "-").partition("\xa0")
    size = {"": 1, "million": 1e6, "billion": 1e9, "trillion": 1e12}[unit]
    assert float(number.replace(",", "")) * size == pytest.approx(value, rel=0.0051, abs=0.55)
    assert number != "-0"


def test_a_year_with_a_missing_cell_has_no_total():
    counts = jp.datasets.denmark().between(2000, 2002).population
    gappy = counts.query(
        "not (year == 2000 and age == 40) and not (year == 2001 and sex == 'male')"
    )
    assert complete_totals(gappy).to_dict() == {2002: counts.query("year == 2002")["value"].sum()}


def test_two_censuses_of_women_in_changing_groups_that_did_not_converge(tmp_path):
    rows = [
        (2000.5, [0, 15, 45, np.inf], [300, 500, 200]),
        (2006.7, [0, 5, 20, np.inf], [90, 310, 640]),
    ]
    counts = pd.concat(
        pd.DataFrame(
            {"year": year, "sex": "female", "age": e[:-1], "age_end": e[1:], "value": people}
        )
        for year, e, people in rows
    ).astype({"age": float, "value": float})
    model = jp.Model(jp.mortality.Gompertz(1e-3, 0.05), births=jp.CrudeRate(0.05))
    with pytest.warns(jp.ConvergenceWarning):
        fit = jp.fit(model, jp.Data(counts), optimizer="gauss-newton", max_steps=1)

    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path"}):
        settings = matplotlib.rcParams.copy()
        jp.write_report(fit, tmp_path / "report.html")
        assert matplotlib.rcParams == settings
    html = (tmp_path / "report.html").read_text("utf-8")
    text = text_of(html)
    assert text.index("The fit did not converge") < text.index("As fitted, the female population")
    assert "from 1,000 in mid-2000" in text
    assert "65 and over" not in text
    assert "nan" not in text.lower().split()
    course = Course.of_fit(fit, history(fit))
    births, deaths, migrants, change = (part.value for part in course.parts.values())
    assert (course.dates[-1], births - deaths + migrants) == pytest.approx((2006.7, change))


def test_totals_alone_say_nothing_about_ages(tmp_path, denmark_fit):
    rows = denmark_fit._setup.tables["population"].both_sexes().all_ages()
    fit = replace(
        denmark_fit,
        _setup=denmark_fit._setup._replace(tables={"population": rows}),
        _fitted={"population": rows.value + 100},
        dispersion={"population": 1.0},
    )
    jp.write_report(fit, tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text("utf-8")
    assert "ages" not in sections(html)
    assert not re.search("median age|life expectancy", text_of(html), re.I)
    assert "Population residuals" in text_of(html)


def test_a_fit_that_is_not_finite_gives_no_figures(tmp_path, denmark_fit):
    fit = replace(denmark_fit, status="not_finite", aic=np.nan, relative_error=np.nan)
    jp.write_report(fit, tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text("utf-8")
    assert sections(html) == ["warnings", "method", "inputs"]
    assert "The fit did not converge" in html


def test_many_warnings_do_not_crowd_out_the_answer(tmp_path, denmark_fit):
    doubts = tuple(f"Doubt {n}." for n in range(7))
    fit = replace(denmark_fit, _setup=denmark_fit._setup._replace(warnings=doubts))
    jp.write_report(fit, tmp_path / "report.html")
    top, rest = (tmp_path / "report.html").read_text("utf-8").split("<section", 1)
    listed = re.search(r'<ul class="warnings">(.*?)</ul>', rest, re.S)[1]
    assert [doubt in top for doubt in doubts] == [True] * 2 + [False] * 5
    assert all(doubt in listed for doubt in doubts)
    assert f"See all {listed.count('<li>')} warnings" in top


def test_wrong_arguments_leave_an_earlier_report_whole(tmp_path, denmark_fit, state):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    stranger = replace(state, start=jp.Population([1.0, 2.0], 2010))
    for arguments, message in [
        ((state,), "result of fit; got Forecast"),
        ((denmark_fit, stranger), "not from this fit: it starts with 3 people"),
        ((denmark_fit, state, [state]), "maps names to forecasts; got list"),
        ((denmark_fit, state, {"a": "epidemic"}), '"a" must be the result of forecast'),
        ((denmark_fit, state, {"a": replace(state, time=state.time[:-1])}), "2029, 2030"),
    ]:
        with pytest.raises(jp.InputError, match=message):
            jp.write_report(arguments[0], path, *arguments[1:])
    with pytest.raises(jp.InputError, match="is a folder"):
        jp.write_report(denmark_fit, tmp_path)
    assert path.read_text() == "earlier"
