from dataclasses import replace

import numpy as np
import pytest

import jaxpop as jp

DENMARK = jp.datasets.denmark()


def in_five_year_groups(table):
    age = np.minimum(table.age // 5 * 5, 95)
    table = table.assign(age=age, age_end=np.where(age == 95, np.inf, age + 5))
    return table.groupby([name for name in table if name != "value"], as_index=False).value.sum()


def yearly(table):
    return table.groupby("year").value.sum().to_numpy()


def net_migration(result):
    return np.asarray(result.solution.net_migration.sum(axis=(1, 2)))


@pytest.mark.parametrize("first", [1974, 1983, 1992, 2003])
def test_eleven_years_of_denmark_fit_within_a_fifth_of_a_percent(denmark_fit, first):
    result = jp.fit(DENMARK.between(first, first + 10))
    assert result.converged
    assert result.relative_error <= 0.002


def test_net_migration_agrees_with_the_accounts(denmark_fit):
    data = denmark_fit.data
    residual = np.diff(yearly(data.population)) - yearly(data.births) + yearly(data.deaths)
    assert np.abs(net_migration(denmark_fit) - residual).max() < 0.1 * np.abs(residual).mean()


def test_five_year_groups_give_the_same_net_migration(denmark_fit):
    data = denmark_fit.data
    grouped = replace(
        data,
        population=in_five_year_groups(data.population),
        deaths=in_five_year_groups(data.deaths),
    )
    single, coarse = net_migration(denmark_fit), net_migration(jp.fit(grouped))
    assert np.abs(coarse - single).max() < 0.1 * np.abs(single).mean()


def test_a_country_of_300_million_has_the_same_rates(denmark_fit):
    tables = denmark_fit.data.tables()
    result = jp.fit(jp.Data(**{name: t.assign(value=t.value * 55) for name, t in tables.items()}))
    assert result.converged
    np.testing.assert_allclose(net_migration(result) / 55, net_migration(denmark_fit), rtol=0.1)


def test_a_town_of_5000_gives_back_the_rates_that_made_it(denmark_fit):
    """Whole people are born, die and move at random, under Denmark's rates."""
    rng, data, model = np.random.default_rng(0), denmark_fit.data, denmark_fit.model
    ages = np.arange(100.0)
    people = [rng.poisson(data.population.value[:200].to_numpy().reshape(2, 100) * 5000 / 5.33e6)]
    deaths, births = [], []
    for year in range(2000, 2010):
        laws = model.mortality.female, model.mortality.male
        hazard = np.stack([law(ages + 1, year + 0.5) for law in laws])
        dying = rng.binomial(people[-1], 1 - np.exp(-hazard))
        late = rng.binomial(dying[:, :-1], 0.5)
        deaths.append(dying - np.pad(late, ((0, 0), (0, 1))) + np.pad(late, ((0, 0), (1, 0))))
        alive = people[-1] - dying
        moving = np.where(ages < 60, 0.03, 0.0)
        alive = alive - rng.binomial(alive, moving) + rng.poisson(people[0] * moving)
        expected = float(people[-1][0] @ model.fertility(ages + 1, year + 0.5))
        births.append(rng.poisson([expected * 0.487, expected * 0.513]))
        people.append(np.column_stack([births[-1], alive[:, :-2], alive[:, -2:].sum(1)]))
    counts = {"population": people, "deaths": deaths, "births": births}
    tables = {
        name: t.assign(value=np.ravel(counts[name]) * 1.0) for name, t in data.tables().items()
    }

    town = jp.fit(jp.Data(**tables))
    assert town.converged
    assert town.effective_parameters < denmark_fit.effective_parameters
    ratio = town.model.mortality.male(ages[60:90], 2005.0) / model.mortality.male(
        ages[60:90], 2005.0
    )
    assert float(ratio.mean()) == pytest.approx(1, abs=0.25)
    assert float(town.model.fertility.total.mean() / model.fertility.total.mean()) == pytest.approx(
        1, abs=0.15
    )


def test_without_deaths_it_uses_a_prior_and_says_so(denmark_fit):
    result = jp.fit(replace(denmark_fit.data, deaths=None))
    assert result.converged
    assert any("no deaths to fit, so mortality rests" in note for note in result.notes)
    assert not any("mortality rests" in note for note in denmark_fit.notes)
    true_deaths = denmark_fit.data.deaths.value.sum()
    assert float(result.solution.deaths.sum()) == pytest.approx(true_deaths, rel=0.1)


def test_tables_short_enough_to_be_matched_exactly_still_converge():
    data = DENMARK.between(2005, 2010)
    totals = data.population.groupby("year", as_index=False).value.sum()
    residual = np.diff(totals.value) - yearly(data.births) + yearly(data.deaths)
    migrants = totals[:-1].assign(value=residual)
    result = jp.fit(jp.read(totals, data.deaths, data.births, net_migration=migrants))
    assert (result.converged, result.inseparable) == (True, ())
    np.testing.assert_allclose(net_migration(result), residual, rtol=0.03)


def test_the_latest_population_is_the_last_one_observed(denmark_fit):
    last, latest = denmark_fit.data.population.query("year == 2010"), denmark_fit.latest
    counts = np.asarray(latest.counts)
    assert latest.time == 2010
    np.testing.assert_allclose(
        np.column_stack([counts[:, :99], counts[:, 99:].sum(1)]).ravel(), last.value
    )


def test_yearly_totals_of_migrants_are_kept_and_given_a_plausible_age_profile():
    data = DENMARK.between(2005, 2010)
    net = np.diff(yearly(data.population)) - yearly(data.births) + yearly(data.deaths)
    years = data.births.groupby("year", as_index=False).value.sum()
    flows = {
        "immigration": years.assign(value=45_000 + net),
        "emigration": years.assign(value=45e3),
    }
    result = jp.fit(jp.read(data.population, data.deaths, data.births, **flows))
    assert result.converged
    assert result.relative_error < 0.002
    for flow, counts in flows.items():
        moved = np.asarray(getattr(result.solution, flow))
        np.testing.assert_allclose(moved.sum(axis=(1, 2)), counts.value, rtol=0.05)
        assert 18 <= moved.sum(axis=(0, 1)).argmax() <= 35
