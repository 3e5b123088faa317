"""Exceptional years and rebases, made up in Denmark's counts, against the counts without them."""

import runpy
import warnings
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.events import detection
from jaxpop.events.detection import MIGRATION, MORTALITY, lingering
from jaxpop.events.outliers import exceptional_runs
from jaxpop.events.record import Event

DATA = jp.datasets.denmark().between(2000, 2010)
NONE = np.zeros(10, bool)


def times(table, factor, where):
    return table.assign(value=table["value"] * np.where(table.eval(where), factor, 1))


def told(data, *rows):
    return jp.declare(data, events=pd.DataFrame(rows, columns=["event", "year", "year_end"]))


def path(fit, name, years=15):
    table = jp.forecast(fit, 2010 + years, draws=0).indicators()
    return table.loc[table["indicator"] == name, "value"].to_numpy()


def rows_of(fit):
    return fit.events[["event", "year", "year_end"]].fillna(0).to_numpy().tolist()


@pytest.fixture(scope="module")
def plain():
    return jp.fit(DATA)


@pytest.fixture(scope="module")
def struck():
    """A fifth more deaths from 60 in 2008 and 2009. The dead are missing from the later counts."""
    deaths, people = times(DATA.deaths, 1.2, "age >= 60 and year >= 2008"), DATA.population
    dead = (
        (deaths["value"] - DATA.deaths["value"])
        .groupby([deaths[x] for x in ("year", "sex", "age")])
        .sum()
    )
    for year in (2008, 2009):
        for birthday in (0, 1):
            age = people["age"] - people["year"] + year + birthday
            missing = dead[year].reindex(list(zip(people["sex"], age, strict=True))).fillna(0)
            people = people.assign(
                value=people["value"] - missing.to_numpy() / 2 * (people["year"] > year)
            )
    return replace(DATA, deaths=deaths, population=people)


@given(st.integers(1, 8), st.integers(1, 2), st.floats(0.15, 1), st.integers(0, 999))
@settings(max_examples=40, deadline=None, derandomize=True)
def test_a_run_is_found_wherever_it_is(first, years, size, seed):
    values = -0.02 * np.arange(10) + np.random.default_rng(seed).uniform(-0.015, 0.015, 10)
    values[first : first + years] += size
    assert exceptional_runs(values, 0.0, NONE, MORTALITY) == [(first, first + years)]


@pytest.mark.parametrize("kind", [MORTALITY, MIGRATION])
def test_noise_and_a_lasting_step_are_not_exceptional(kind):
    noise = kind.usual * np.random.default_rng(0).normal(size=(300, 10))
    assert np.mean([bool(exceptional_runs(x, 0.0, NONE, kind)) for x in noise]) < 0.02
    stepped = noise + 20 * kind.usual * (np.arange(10) >= 5)
    assert np.mean([bool(exceptional_runs(x, 0.0, NONE, kind)) for x in stepped]) < 0.05


def test_an_excess_goes_on_as_declared_or_as_the_open_lengths_say():
    def shares(end, origin, detected=False):
        return lingering([Event("mortality", 2020, end, "", detected)], "mortality", origin)[:3]

    assert shares(2021, 2021, detected=True) == pytest.approx([2 / 3, 1 / 3, 0])
    assert shares(2023, 2021.5) == pytest.approx([1, 0.5, 0])
    assert not shares(2021, 2021).any()


def test_ordinary_years_have_no_events(plain):
    assert rows_of(plain) == []


def test_a_pandemic_stays_in_the_accounts_and_out_of_the_trend(plain, struck, tmp_path):
    fit = jp.fit(struck)
    assert rows_of(fit) == [["mortality", 2008, 2010]]
    assert "Mortality in 2008–2009 was taken as exceptional" in fit.summary()
    deaths = fit.to_frame("deaths").groupby("year")[["observed", "fitted"]].sum()
    np.testing.assert_allclose(deaths["fitted"], deaths["observed"], rtol=0.01)
    lives, usual = (path(x, "life_expectancy") for x in (fit, plain))
    np.testing.assert_allclose(lives[[3, 15]], usual[[3, 15]], atol=0.3)
    assert lives[0] < usual[0] - 0.5
    fit.save(tmp_path)
    saved = jp.load(tmp_path)
    assert rows_of(saved) == rows_of(fit)
    np.testing.assert_allclose(path(saved, "life_expectancy"), lives)


def test_ordinary_overrules_it(plain, struck):
    fit = jp.fit(told(struck, ("ordinary", 2008, 2010)))
    assert path(fit, "life_expectancy")[3] < path(plain, "life_expectancy")[3] - 0.8


def test_lee_carters_index_runs_through_a_pandemic_by_its_drift(struck):
    law = jp.mortality.LeeCarter.over(2000, 2010, age=[0, 1, *range(5, 100, 5)])
    fit = jp.fit(replace(jp.default_model(struck), mortality=jp.BySex(law, law)), struck)
    index = fit.model.mortality.male.index
    np.testing.assert_allclose(np.diff(index.values)[-2:], index.prior.drift, rtol=0.02)
    assert index.prior.drift < 0


def test_exceptional_years_come_again_in_the_draws(plain):
    deaths = np.log(jp.forecast(plain, 2013, draws=500).indicator_draws["deaths"])
    jumps = (deaths[:, 1:] - deaths[:, :-1] - np.median(np.diff(deaths), axis=0)).ravel()
    # A normal step of this spread would pass 15% once in a million years.
    assert np.subtract(*np.quantile(jumps, [0.84, 0.16])) / 2 < 0.15 / 4.75
    assert 0.003 < np.mean(jumps > 0.15) < 0.03


@pytest.mark.parametrize(("year", "factor"), [(2010, 1.02), (2005, 0.98)])
def test_a_rebase_is_found_and_is_not_migration(plain, year, factor):
    data = replace(DATA, population=times(DATA.population, factor, f"year >= {year}"))
    with pytest.warns(jp.FitWarning, match=f"count of {year} steps.*--events"):
        found = jp.fit(data)
    with warnings.catch_warnings():
        warnings.simplefilter("error", jp.FitWarning)
        fit = jp.fit(jp.declare(data, events=found.events))
    people = DATA.population.query("year == @year")["value"].sum()
    assert fit.events["people"].tolist() == pytest.approx(
        [(factor - 1) * people], abs=0.002 * people
    )
    np.testing.assert_allclose(path(fit, "total", 25), factor * path(plain, "total", 25), rtol=0.01)
    table = fit.to_frame()
    np.testing.assert_allclose(table["observed"], data.population["value"])
    totals = table.groupby("year")[["observed", "fitted"]].sum()
    np.testing.assert_allclose(totals["fitted"], totals["observed"], rtol=0.001)


@pytest.mark.parametrize("is_declared", [True, False])
def test_a_wave_stays_and_does_not_recur(plain, is_declared):
    people, size = DATA.population, 0.03 * float(plain.latest.total)
    ages = np.exp(-0.5 * ((np.arange(120) - 28) / 10) ** 2) + 0.5 * (np.arange(120) < 15)
    for year in (2009, 2010):
        age = (people["age"] - people["year"] + year).astype(int)
        came = size / 2 * ages[age] / ages.sum() * (age >= 0) * (people["year"] >= year)
        people = people.assign(value=people["value"] + came)
    data = replace(DATA, population=people)
    fit = jp.fit(told(data, ("migration", 2008, 2010)) if is_declared else data)
    assert rows_of(fit) == [["migration", 2008, 2010]]
    moved = path(fit, "net_migration") - path(plain, "net_migration")
    assert np.abs(moved[5:]).max() < size / 10
    assert moved[0] / size == pytest.approx(0 if is_declared else 0.5, abs=0.1)
    assert path(fit, "total")[-1] > path(plain, "total")[-1] + size


def test_a_declared_year_of_few_births_is_not_carried_on(plain):
    people = times(DATA.population, 0.75, "year == 2010 and age == 0")
    data = replace(DATA, population=people, births=times(DATA.births, 0.75, "year == 2009"))
    fit = jp.fit(told(data, ("fertility", 2009, None)))
    np.testing.assert_allclose(*(path(x, "total_fertility") for x in (fit, plain)), rtol=0.25 / 5)


def test_the_central_path_has_gradients_through_a_pandemic(struck):
    fit = jp.fit(struck)
    slopes = jax.grad(lambda model: fit.central_path(model, 2015).total[-1])(fit.model)
    last = slopes.mortality.male.exceptional.values
    assert last[0].sum() == 0 > last[1].sum()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("event,year\nmortalty,2003\n", r"events.csv, row 2.*Did you mean mortality"),
        ("event,year,year_end\nmigration,2003,2001\n", r"events.csv, row 2.*after its year"),
        ("event,year\nrebase,2001\nrebase,soon\n", r"events.csv, row 3.*soon"),
        ("kind,year\nrebase,2003\n", r'events.csv.*no column "event"'),
    ],
)
def test_a_faulty_table_of_events_is_refused(tmp_path, text, message):
    (tmp_path / "events.csv").write_text(text)
    with pytest.raises(jp.InputError, match=message):
        jp.declare(DATA, events=tmp_path / "events.csv")


@pytest.mark.parametrize("title", ["", "Our events\n\n"])
@pytest.mark.parametrize("years", [[2003], [2003, 2005]])
def test_no_row_of_events_is_taken_for_the_header(tmp_path, title, years):
    rows = "".join(f"migration,{year},Kings County\n" for year in years)
    (tmp_path / "events.csv").write_text(f"{title}event,year,place\n{rows}")
    data = jp.declare(replace(DATA, place="Kings County"), events=tmp_path / "events.csv")
    assert data.events["year"].tolist() == years


def test_the_script_gives_the_usual_sizes_of_ordinary_years(outside_data, monkeypatch, capsys):
    script = Path(__file__).parents[2] / "fits" / "priors" / "events.py"
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr("sys.argv", [script.name, "--data", str(outside_data)])
    runpy.run_path(str(script), run_name="__main__")
    names = "MORTALITY", "FERTILITY", "MIGRATION", "REBASE"
    wanted = [f"{name}.usual = {getattr(detection, name).usual}" for name in names]
    assert capsys.readouterr().out.splitlines() == wanted
