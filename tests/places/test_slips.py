"""One bad place, move or control is named, and bends no other place."""

import warnings

import numpy as np
import pandas as pd
import pytest
from places import county

import jaxpop as jp


def totals(future):
    return np.asarray(future.solution.total)


def fitted(tables, moves=None, **changed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.FitWarning)
        return jp.fit_jointly(county.places(tables | changed), moves=moves)


def times(table, factor, where):
    return table.assign(value=table["value"] * np.where(table.eval(where), factor, 1))


@pytest.fixture(scope="module")
def sound(tables):
    return jp.forecast_places(fitted(tables), 2020, draws=0)


@pytest.mark.parametrize(
    ("kind", "factor", "where"),
    [
        ("births", 10, "place == 'Coast'"),
        ("deaths", 10, "place == 'Coast'"),
        ("deaths", 0.5, "place == 'Coast' and year == 2009"),
        ("population", 1000, "place == 'Coast' and year == 2005"),
    ],
)
def test_a_slip_in_one_place_is_named_and_the_others_stay(tables, sound, kind, factor, where):
    fit = fitted(tables, **{kind: times(tables[kind], factor, where)})
    assert [warning.split(":")[0] for warning in fit.warnings] == ["Coast"]
    for name, future in jp.forecast_places(fit, 2020, draws=0).items():
        np.testing.assert_allclose(totals(future), totals(sound[name]), rtol=0.015)
        births = [float(x.solution.births.sum()) for x in (future, sound[name])]
        assert births[0] == pytest.approx(births[1], rel=0.03)


def test_sums_among_the_places_become_groups(tables, sound, tmp_path):
    people, keys = tables["population"], ["year", "sex", "age", "age_end"]
    west = ["Coast", "Ås", "Vik"]
    sums = [
        people[people["place"].isin(own)]
        .groupby(keys, as_index=False)["value"]
        .sum()
        .assign(place=name)
        for name, own in {"West": west, "County": county.NAMES}.items()
    ]
    fitted(tables, population=pd.concat([people, *sums])).save(tmp_path)
    fit = jp.load(tmp_path)
    assert fit.groups == {"West": west, "County": county.NAMES}
    assert '"West", "County" are sums' in fit.summary()
    np.testing.assert_allclose(
        totals(jp.forecast_places(fit, 2020, draws=0).total), totals(sound.total)
    )


def test_the_fertility_of_a_sum_is_its_births_over_its_women(tables):
    people = times(tables["population"], 0, "place == 'Campus' and sex == 'female'")
    fit = fitted(tables, population=people)
    total = jp.forecast_places(fit, 2020, draws=0).total
    women = np.asarray(total.solution.population[:2, 0]).mean(axis=0)
    children = np.nansum(total.solution.births_by_mother[0] / women)
    reported = total.indicators().query("indicator == 'total_fertility'")["value"]
    assert reported.iloc[0] == pytest.approx(children, rel=0.02)
    assert reported.max() < 2.5
    assert any(x.startswith("Campus") and "but 0 women" in x for x in fit.warnings)


def test_a_group_that_was_not_counted_is_not_called_observed(tables):
    people = tables["population"].query("not (place == 'Coast' and year == 2010 and age == 40)")
    fit = fitted(tables, population=people)
    unknown = fit.to_frame().query("observed.isna()")
    assert unknown[["place", "year", "age"]].drop_duplicates().to_numpy().tolist() == [
        ["Coast", 2010, 40]
    ]
    assert "no count of 2 age groups in 2010" in fit.warnings[0]


def test_moves_of_five_years_are_a_fifth_a_year(tables, futures):
    moves = tables["moves"].query("year < 2010")
    moves = moves.groupby(["place", "to", moves["year"] // 5 * 5])["value"].sum().reset_index()
    fit = fitted(tables, moves.assign(year_end=moves["year"] + 5))
    own, yearly = (
        x.moves()["value"].sum() for x in (jp.forecast_places(fit, 2020, draws=0), futures)
    )
    assert own == pytest.approx(yearly, rel=0.01)


@pytest.mark.parametrize(("end", "verb"), [("place", "leave"), ("to", "move to")])
def test_more_movers_than_people_are_refused(tables, end, verb):
    moves = times(tables["moves"], 100, f"{end} == 'Vik' and year == 2007")
    with pytest.raises(jp.InputError, match=f'{verb} "Vik" in 2007'):
        fitted(tables, moves)


def control(*rows, column="place"):
    return pd.DataFrame(rows, columns=[column, "year", "value"])


@pytest.mark.parametrize(
    ("figures", "message"),
    [
        (control(("Campuss", 2020, 33_000), column="municipality"), 'Did you mean "Campus"'),
        (control(("Elsewhere", 2020, 100_000), column="municipality"), "whom it counts"),
        (control(("total", 2020, 250_000), ("City", 2020, 255_000)), "cannot all be met"),
        (control(("Coast", 2015, 25_000), ("Coast", 2020, 25)), "Coast in 2020.*units"),
        (control(("Coast", 2020, 25_000), ("coast", 2020, 26_000)), "two figures"),
    ],
)
def test_a_control_with_a_slip_is_refused(joint, figures, message):
    with pytest.raises(jp.InputError, match=message):
        jp.forecast_places(joint, 2020, draws=0, control=figures)


def test_every_spelling_in_a_control_is_met_and_the_past_is_noted(joint):
    figures = control(("Ås", 2005, 9000), ("Ås", 2015, 11_000), ("ås", 2020, 12_000))
    future = jp.forecast_places(joint, 2020, draws=0, control=figures)["AS"]
    np.testing.assert_allclose(totals(future)[[5, 10]], [11_000, 12_000], rtol=1e-6)
    assert any("2005 are not used" in note for note in future.notes)


def test_a_place_is_found_by_its_name_or_its_code(futures):
    named = jp.PlaceForecasts(
        {"5035 Stjørdal": futures["Vik"], "5001 Trondheim": futures["City"]}, {}
    )
    assert named["Stjørdal"] is named["5035"] is named["5035 Stjørdal"]
    assert ("trondheim" in named, "Oslo" in named, named.get("Oslo")) == (True, False, None)


def test_setting_net_migration_keeps_a_campus_its_students(joint, futures):
    def under(amount):
        change = jp.Change("migration", set=amount, place="Campus")
        return jp.forecast_places(joint, 2020, draws=0, scenario=jp.Scenario(change))[
            "Campus"
        ].solution

    free = futures["Campus"].solution
    own = float(free.net_migration[0].sum())
    np.testing.assert_allclose(under(own).population[1], free.population[1], rtol=1e-9)
    more = under(own + 200)
    np.testing.assert_allclose(more.net_migration.sum(axis=(1, 2)), own + 200, rtol=1e-9)
    added = np.asarray(more.population[1] - free.population[1]).sum(axis=0)
    assert added.min() >= 0
    assert added[90:].sum() < 0.1 * added[67:80].sum() < 0.01 * added.sum()
    np.testing.assert_allclose(under(0).net_migration, 0, atol=1e-9)


def test_the_rivals_are_no_worse_than_a_planners_own_sheet(tables):
    """The sheet has single ages and yearly ratios, pooled over ten years."""
    counts = tables["population"]["value"].to_numpy().reshape(21, len(county.NAMES), 2, -1)
    places = jp.read_places(tables["population"], by="place")
    found = jp.backtest_places(places, 3, origins=[2010], draws=0).by_horizon()
    found = found.query("method == 'ratios_10'")["error"].to_numpy()
    errors = np.zeros((3, len(county.NAMES)))
    for place, own in enumerate(counts.swapaxes(0, 1)):
        people, before, after = own[10], own[:10].sum(axis=0), own[1:11].sum(axis=0)
        for ahead in range(3):
            later = np.zeros(people.shape)
            for sex, age in np.ndindex(2, 100):
                cohort = slice(age, age + 1 if age < 99 else None)
                base = before[sex, cohort].sum()
                later[sex, age + 1] = people[sex, cohort].sum() * (
                    after[sex, age + 1] / base if base else 1
                )
            later[:, 0] = after[:, 0] / after[0, 15:45].sum() * later[0, 15:45].sum()
            missed = np.add.reduceat(later - own[11 + ahead], np.arange(0, 86, 5), axis=1)
            people, errors[ahead, place] = later, np.abs(missed).sum() / own[11 + ahead].sum()
    assert found[0] == pytest.approx(errors[0].mean())
    assert (found <= errors.mean(axis=1) + 1e-12).all()


def test_large_places_whose_migration_turned_between_censuses_converge(outside_data):
    places = jp.read_places(outside_data / "places/japan/population.csv.gz", by="place")
    fit = jp.fit_jointly({name: data.between(1965, 1975) for name, data in places.items()})
    assert fit.converged
    assert fit.deviations()["net_migration"].abs().max() < 0.05


def test_a_campus_county_with_a_short_history_converges(outside_data):
    places = jp.read_places(outside_data / "places/florida/population.csv.gz", by="place")
    with warnings.catch_warnings(action="ignore", category=jp.FitWarning):
        fit = jp.fit_jointly({x: own.between(2000, 2005) for x, own in places.items()}, max_steps=9)
    assert fit.converged
