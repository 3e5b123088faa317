"""What a fit says of itself: warnings, key figures, and tables in a notebook."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.checks.counts import leaps
from jaxpop.checks.misfit import misfits
from jaxpop.checks.rates import implausible_rates
from jaxpop.cli.outputs import write_fit
from jaxpop.observation.rows import Rows

DENMARK = jp.datasets.denmark().between(2000, 2010)
ROWS = Rows.of(DENMARK.population)


@given(st.integers(0, 1000), st.sampled_from([3e-5, 1e-3, 1.0]))
def test_poisson_noise_is_no_misfit_but_a_bias_is(seed, share):
    mean = ROWS.value * share
    counts = {"population": ROWS._replace(value=1.0 * np.random.default_rng(seed).poisson(mean))}
    assert misfits(counts, {"population": mean}) == []
    bias = 0.03 + 5 / np.sqrt(mean.sum() / 11)
    assert "misses the population" in misfits(counts, {"population": mean * (1 - bias)})[0]


def test_a_misfit_that_rounds_to_its_bound_does_not_quote_one_figure_twice():
    counts = {"population": ROWS._replace(value=1e4 * ROWS.value)}
    (warning,) = misfits(counts, {"population": counts["population"].value * (1 - 0.0203)})
    assert "by 2.0%, where noise explains a little less." in warning


def test_a_change_of_borders_is_named_but_a_missing_group_or_a_boom_is_not():
    merged = ROWS._replace(value=ROWS.value * np.where(ROWS.year >= 2004, 1.5, 1))
    assert "in 2003 to 8," in leaps(merged)[0]
    assert leaps(ROWS.where((ROWS.year != 2004) | (ROWS.age > 40))) == []
    assert leaps(ROWS._replace(value=ROWS.value * 1.12 ** (ROWS.year - 2000))) == []
    data = replace(DENMARK, population=DENMARK.population.assign(value=merged.value))
    with pytest.warns(jp.FitWarning) as caught:
        jp.fit(data)
    assert any("If borders or coverage changed" in str(one.message) for one in caught)


def test_a_villages_fertility_may_swing_by_chance():
    rates, years = {"total_fertility": np.array([1.5, 2.4, 1.6])}, np.arange(2000.0, 2003)
    assert implausible_rates(rates, years, events=20) == []
    assert "swings from 1.5 to 2.4" in implausible_rates(rates, years, events=20_000)[0]


def test_rates_beyond_the_records_are_named():
    usual = {"life_expectancy_female": np.array([30.0, 88]), "total_fertility": np.array([8, 0.7])}
    assert implausible_rates(usual) == []
    odd = {"life_expectancy_male": np.array([80.0, 97]), "total_fertility": np.array([14.0, 14, 9])}
    men, children = implausible_rates(odd)
    assert "life expectancy of men is 97" in men
    assert "total fertility is 14" in children


def test_a_poor_fit_says_so_everywhere(tmp_path):
    model = jp.Model(mortality=0.01, births=DENMARK.births)
    with pytest.warns(jp.FitWarning) as caught:
        fit = jp.fit(model, jp.Data(DENMARK.population), optimizer="gauss-newton")
    assert fit.converged
    assert [str(warning.message) for warning in caught] == list(fit.warnings)
    assert caught[0].filename == __file__
    assert f"misses the population counts by {fit.relative_error:.1%}" in fit.warnings[0]
    assert "no human population" in fit.warnings[1]
    assert fit.warnings[0] in fit.summary()
    assert fit.warnings[0] in jp.forecast(fit, 2012, draws=0).notes
    write_fit(fit, tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["warnings"] == list(fit.warnings)
    jp.write_report(fit, tmp_path / "report.html")
    assert fit.warnings[0] in (tmp_path / "report.html").read_text().split('id="answer"')[0]


def test_the_default_fit_leads_with_the_figures_of_its_last_year(denmark_fit):
    assert denmark_fit.warnings == ()
    lines = denmark_fit.summary().splitlines()[1:]
    figures = {line[:34].strip(): line[34:].replace(",", "").split(" ± ") for line in lines[:4]}
    estimate, error = ({k: float(v[at]) for k, v in figures.items()} for at in (0, 1))
    # Statistics Denmark gives 81.0 years and 1.84 children for 2009.
    assert estimate["life expectancy of women, 2009"] == pytest.approx(81.0, abs=0.4)
    assert estimate["total fertility, 2009"] == pytest.approx(1.84, abs=0.05)
    moved = float(denmark_fit.solution.net_migration[-1].sum())
    assert estimate["net migration, 2009"] == pytest.approx(moved, abs=1)
    assert 0.01 < error["life expectancy of women, 2009"] < 0.3
    assert "deaths fitted within" in denmark_fit.summary()
    assert "infant" not in denmark_fit.summary()


def test_results_show_as_tables_in_which_a_users_text_stays_text(denmark_fit):
    evil = "<script>alert(1)</script>"
    fit = replace(denmark_fit, data=replace(denmark_fit.data, place=evil, notes=(evil,)))
    future = replace(jp.forecast(denmark_fit, 2020, draws=0), notes=(evil,))
    test = replace(jp.backtest(jp.datasets.denmark(), 1, origins=[2010], draws=0), notes=(evil,))
    shown = "5,534,738", "total fertility", "median age", "ratios_5"
    for result, word in zip((fit.data, fit, future, test), shown, strict=True):
        page = result._repr_html_()
        assert word in page.split("<table>")[1]
        assert "<script>" not in page
        assert "&lt;script&gt;" in page


def test_saving_leaves_a_users_own_file_alone(denmark_fit, tmp_path):
    (tmp_path / "fit.json").write_text("{}")
    with pytest.raises(jp.InputError, match="not part of a saved fit"):
        denmark_fit.save(tmp_path)
    assert (tmp_path / "fit.json").read_text() == "{}"
