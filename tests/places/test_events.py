"""Mergers, special populations, rebases and waves among places, against the county without them."""

import numpy as np
import pandas as pd
import pytest
from places import county

import jaxpop as jp
from jaxpop.cli import main

KEYS = ["year", "place", "sex", "age", "age_end"]


@pytest.fixture(scope="module")
def people(tables):
    return tables["population"].query("year <= 2010").astype({"value": float})


def places(people, **known):
    return jp.declare(jp.read_places(people, by="place"), **known)


def futures_of(people, draws=0, **known):
    return jp.forecast(jp.fit_jointly(places(people, **known)), 2025, draws=draws)


def totals(future):
    return np.asarray(future.solution.total)


def merged(people, since, name):
    is_part = people["place"].isin(["Ås", "Vik"]) & (people["year"] >= since)
    people = people.assign(place=people["place"].mask(is_part, name))
    return people.groupby(KEYS, as_index=False).sum()


def prison(people):
    """300 men of 20 to 49 in Ås, from 2007 on."""
    inside = people.eval("place == 'Ås' and sex == 'male' and 20 <= age < 50 and year >= 2007")
    return people.assign(value=people["value"] + 10 * inside), people[inside].assign(value=10)


@pytest.fixture(scope="module")
def sound(people):
    return futures_of(people)


@pytest.mark.parametrize("name", ["Ås", "New"])
def test_a_declared_merger_gives_the_merged_history(people, name):
    rows = pd.DataFrame({"from": [x for x in ("Ås", "Vik") if x != name], "to": name, "year": 2007})
    found, wanted = (
        places(merged(people, 2007, name), boundaries=rows),
        places(merged(people, 0, name)),
    )
    assert found.keys() == wanted.keys()
    pd.testing.assert_frame_equal(found[name].population, wanted[name].population)
    with pytest.warns(jp.FitWarning) as caught:
        jp.fit_jointly(places(merged(people, 2007, name)))
    assert any(
        "Vik" in (x := str(one.message)) and name in x and "--boundaries" in x for one in caught
    )


def test_a_split_keeps_everyone(people):
    rows = pd.DataFrame({"from": "Old", "to": ["Ås", "Vik"], "year": 2007, "share": [0.85, None]})
    table = pd.concat([merged(people, 0, "Old").query("year < 2007"), people.query("year >= 2007")])
    found = places(table, boundaries=rows)
    assert set(found) == set(county.NAMES)
    first = {
        name: data.population.query("year == 2000")["value"].sum() for name, data in found.items()
    }
    assert first["Vik"] / first["Ås"] == pytest.approx(15 / 85)
    assert sum(first.values()) == pytest.approx(people.query("year == 2000")["value"].sum())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Vik,Ås,2007,0.5", "row 2.*add up to 0.5"),
        ("Vik,Ås,2005,1", "row 2.*first count on the new boundaries"),
        ("Vikk,Ås,2007,1", 'row 2.*Did you mean "Vik"'),
        ("Vik,Ås,2007,60", "row 2.*from 0 to 1"),
        ("Vik,Ås,2007,\nVik,City,2007,", "row 2.*give the share"),
    ],
)
def test_faulty_boundaries_are_refused(people, tmp_path, rows, message):
    (tmp_path / "b.csv").write_text(f"from,to,year,share\n{rows}\n", "utf-8")
    with pytest.raises(jp.InputError, match=f"b.csv, {message}"):
        places(merged(people, 2007, "Ås"), boundaries=tmp_path / "b.csv")


def test_prisoners_keep_their_ages_and_follow_their_future(people, sound, tmp_path):
    counts, inmates = prison(people)
    later = pd.DataFrame({"place": "Ås", "year": [2015, 2020], "sex": "total", "value": [300, 450]})
    special = pd.concat([inmates, later.assign(age=0, age_end=np.inf)])
    jp.fit_jointly(places(counts, special=special)).save(tmp_path)
    fit = jp.load(tmp_path)
    assert fit.to_frame()["observed"].sum() == pytest.approx(counts["value"].sum())
    futures = jp.forecast(fit, 2025, draws=4)
    extra = np.asarray(futures["Ås"].solution.population - sound["Ås"].solution.population)
    held = np.interp(futures["Ås"].time, [2015, 2020], [10, 15])
    np.testing.assert_allclose(extra[:, 1, 20:50], np.tile(held[:, None], 30), atol=0.1)
    np.testing.assert_allclose(extra.sum(axis=(1, 2)), 30 * held, atol=2)
    plain = jp.solve(futures.model, futures.start, 2025).population
    np.testing.assert_allclose(plain, futures.solution.population, rtol=1e-9, atol=1e-9)
    for draws in (futures.total.indicator_draws, futures["Ås"].indicator_draws):
        flows = draws["births"] - draws["deaths"] + draws["net_migration"]
        np.testing.assert_allclose(np.diff(draws["total"]), flows[:, :-1], atol=0.05)


def test_the_ages_of_a_total_are_estimated(people):
    counts, inmates = prison(people)
    total = inmates.groupby(["place", "year"], as_index=False)["value"].sum()
    own, without = (places(x, special=y)["Ås"] for x, y in ((counts, total), (people, None)))
    fit = jp.fit(own)
    assert float(fit.latest.total) == pytest.approx(
        counts.query("place == 'Ås' and year == 2010")["value"].sum()
    )
    ends = (jp.forecast(x, 2040, draws=0).solution.population[-1] for x in (fit, jp.fit(without)))
    extra = np.subtract(*ends)
    assert extra.sum() == pytest.approx(300, rel=0.2)
    assert extra[1, 18:55].sum() > 0.7 * extra.sum()


def test_special_people_keep_their_ages_in_steps_of_any_length():
    special = np.zeros((2, 2, 60))
    special[:, 1, 20:25] = [[10], [30]]
    start = jp.Population(special[0] + 100, 2000, special=special)
    model = jp.Model(mortality=0.05)
    for step in (1, 0.25):
        found = jp.solve(model, start, 2005, step=step)
        usual = jp.solve(model, jp.Population(0 * special[0] + 100, 2000), 2005, step=step)
        extra = np.asarray(found.population[-1] - usual.population[-1])
        assert extra[1, (found.age >= 20) & (found.age < 25)].sum() == pytest.approx(150)
        assert np.abs(extra).sum() == pytest.approx(150)
        flows = (found.net_migration - found.deaths).sum(axis=(1, 2))
        np.testing.assert_allclose(np.diff(found.total), flows, atol=1e-8)


def test_a_backtest_takes_the_tables_and_knows_no_later_prisoners(tables):
    everyone = tables["population"].query("year <= 2015").astype({"value": float})
    counts, inmates = prison(everyone)
    counts, rows = merged(counts, 2005, "Ås"), {"from": ["Vik"], "to": "Ås", "year": 2005}
    events = pd.DataFrame({"event": ["migration"], "year": [2013]})
    planned = inmates.assign(value=np.where(inmates["year"] > 2010, 0, 10))

    def scored(special):
        own = places(counts, special=special, boundaries=pd.DataFrame(rows), events=events)
        return jp.backtest(own["Ås"], 5, origins=[2010], draws=0).totals.query("method == 'jaxpop'")

    found = scored(inmates)
    np.testing.assert_allclose(found["value"], found["observed"], rtol=0.02)
    pd.testing.assert_frame_equal(found, scored(planned))


def test_a_special_population_is_part_of_the_counts(people):
    special = pd.DataFrame({"place": "Vik", "year": [2010], "value": 9000})
    with pytest.raises(jp.InputError, match="Vik: The special population of 2000 is 9,000"):
        futures_of(people, special=special)


def test_a_rebase_of_all_places_is_found(people, sound):
    counts = people.assign(value=people["value"] * np.where(people["year"] == 2010, 1.02, 1))
    with pytest.warns(jp.FitWarning, match="count of 2010 steps"):
        futures = futures_of(counts)
    for name in county.NAMES[:4]:
        np.testing.assert_allclose(totals(futures[name]), 1.02 * totals(sound[name]), rtol=0.01)


def test_rebases_of_several_places_share_one_warning(people):
    city, coast = (
        people.eval(f"place == '{name}' and year >= {year}")
        for name, year in (("City", 2004), ("Coast", 2008))
    )
    counts = people.assign(value=people["value"] * (1 + 0.05 * city + 0.1 * coast))
    with pytest.warns(jp.FitWarning):
        fit = jp.fit_jointly(places(counts))
    (said,) = [one for one in fit.warnings if "rebase" in one]
    assert all(word in said for word in ("2004", "2008", "So are these steps"))


def test_one_places_declared_wave_recurs_nowhere(people, sound):
    came = people.eval("place == 'City' and year >= 2009 and 0 <= age - year + 2009 < 40") * 100
    events = pd.DataFrame({"event": ["migration"], "year": 2008, "place": "City"})
    futures = futures_of(people.assign(value=people["value"] + came), events=events)
    for own, usual in ((futures.total, sound.total), (futures["City"], sound["City"])):
        moved = np.asarray(own.solution.net_migration - usual.solution.net_migration)
        assert np.abs(moved.sum(axis=(1, 2))[5:]).max() < 8000 / 10


def test_the_command_takes_all_three_for_one_place(people, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    counts, inmates = prison(people)
    merged(counts, 2005, "Ås").to_csv("people.csv", index=False)
    inmates.to_csv("special.csv", index=False)
    (tmp_path / "boundaries.csv").write_text("from,to,year\nVik,Ås,2005\n", "utf-8")
    (tmp_path / "events.csv").write_text("event,year,place\nmigration,2003,\nrebase,2002,City\n")
    flags = [f"--{name}={name}.csv" for name in ("special", "boundaries", "events")]
    with pytest.raises(SystemExit) as stopped:
        main(["fit", "--population=people.csv", "--place=Ås", *flags, "--out=fit"])
    assert (stopped.value.code, "Warning" in capsys.readouterr().out) == (0, False)
    first = pd.read_csv("fit/fitted.csv").query("year == 2000")["observed"].sum()
    assert first == people.query("year == 2000 and place in ('Ås', 'Vik')")["value"].sum()
    assert pd.read_csv("fit/fitted_events.csv")["event"].tolist() == ["migration"]
    report = (tmp_path / "fit/report.html").read_text("utf-8")
    assert all(x in report for x in (">new boundary<", ">exceptional<", "300 people in special"))
