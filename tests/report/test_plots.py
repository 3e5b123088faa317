import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import jaxpop as jp
from jaxpop.report.plot.style import Readable


def blank():
    return Figure().add_subplot()


def table(edges, values, year=2020.0, sex="total"):
    columns = {"age": edges[:-1], "age_end": edges[1:], "value": values}
    return pd.DataFrame({"year": year, "sex": sex} | columns)


def signed_area(collection):
    """The area of a filled shape, negative to the left of the axis."""
    area = 0.0
    for path in collection.get_paths():
        x, y = path.vertices.T
        area += abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 * np.sign(x.sum())
    return area


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@settings(max_examples=12)
@given(st.lists(st.tuples(st.sampled_from([0.5, 1, 4, 5, 30]), st.integers(0, 10**9)), min_size=2))
def test_the_area_of_a_pyramid_is_its_people_whatever_the_groups(groups):
    widths, counts = np.array(groups).T
    edges = np.r_[0, np.cumsum(widths[:-1]), np.inf]
    people = pd.concat([table(edges, counts, sex="female"), table(edges, 2 * counts, sex="male")])
    women, men = jp.plot.pyramid(people, ax=blank()).collections
    assert signed_area(women) == pytest.approx(counts.sum(), abs=1e-3)
    assert signed_area(men) == pytest.approx(-2 * counts.sum(), abs=1e-3)


def test_a_missing_group_stays_empty():
    people = table([0, 10, 20, 30], [100.0, 200.0, 300.0]).drop(index=1)
    (shape,) = jp.plot.pyramid(people, ax=blank()).collections
    assert signed_area(shape) == pytest.approx(400)
    mesh = jp.plot.lexis(people, ax=blank()).collections[0].get_array()
    assert mesh.ravel().tolist() == [10, None, 30]


def test_a_total_among_sexes_is_halved():
    both = pd.concat([table([0, 5], [50.0], 2000.0, sex) for sex in ("female", "male")])
    ax = jp.plot.pyramid(pd.concat([both, table([0, 5], [80.0], 2010.0)]), ax=blank())
    assert [signed_area(shape) for shape in ax.collections] == pytest.approx([-40, 40])
    assert labels(ax) == ["2010", "2000"]


def test_a_forecast_pyramid_has_its_bands(state):
    men = state.to_frame().query("year == 2030 and sex == 'male'")
    areas = [-signed_area(shape) for shape in jp.plot.pyramid(state).collections[3:]]
    widths = [(men[f"upper_{level}"] - men[f"lower_{level}"]).sum() for level in (95, 80)]
    assert areas == pytest.approx([men["value"].sum(), *widths])


def test_an_animation_shows_each_date_alone(tmp_path):
    people = pd.concat([table([0, 5, 10], [year - 1990.0, 5], year) for year in (2000, 2010, 2020)])
    ax = blank()
    jp.plot.animate(people, ax=ax).save(tmp_path / "pyramid.gif", writer="pillow", dpi=20)
    assert [signed_area(shape) for shape in ax.collections] == pytest.approx([35])
    assert labels(ax) == ["2020", "2000"]
    assert len(ax.child_axes) == 1


def test_a_lexis_surface_spreads_each_count_over_its_own_group():
    people = pd.concat([table([0, 10], [100.0], 2000.0), table([0, 1, 10], [3.0, 45.0], 2010.0)])
    mesh = jp.plot.lexis(people, ax=blank()).collections[0]
    assert mesh.get_array().tolist() == [[10, 3], [10, 5]]
    assert mesh.get_coordinates()[0, :, 0].tolist() == [1995, 2005, 2015]


def test_residuals_are_those_of_the_fit(denmark_fit):
    rows = denmark_fit.to_frame("deaths").query("year == 2003 and age == 70")["residual"]
    both = jp.plot.residuals(denmark_fit, "deaths", ax=blank()).collections[0].get_array()
    men = jp.plot.residuals(denmark_fit, "deaths", sex="male").collections[0].get_array()
    assert (both[70, 3], men[70, 3]) == pytest.approx((rows.sum() / np.sqrt(2), rows.iloc[1]))
    assert len(jp.plot.residuals(denmark_fit, "births", ax=blank()).patches) == 10


def test_observed_rates_are_deaths_over_the_mean_population(denmark_fit):
    data, which = denmark_fit.data, "sex == 'female' and age == 80"
    lived = data.population.query(f"{which} and year in (2005, 2006)")["value"].mean()
    died = data.deaths.query(f"{which} and year == 2005")["value"].item()
    fitted, observed = jp.plot.rates(denmark_fit, year=2005, sex="female", ax=blank()).lines
    assert observed.get_xydata()[80] == pytest.approx([80.5, 1000 * died / lived], rel=0.02)
    assert fitted.get_xydata()[80] == pytest.approx([80.5, 1000 * died / lived], rel=0.1)


def test_migration_rates_stop_where_hardly_anyone_is_left(denmark_fit):
    women = jp.plot.rates(denmark_fit, "net_migration", ax=blank()).lines[0]
    people = denmark_fit.data.population
    beyond = people.loc[people["age"] > women.get_xdata()[-1], "value"].sum()
    assert 0.0005 < beyond / people["value"].sum() < 0.0011


def test_totals_are_the_counts_by_year(denmark_fit):
    _, observed = jp.plot.totals(denmark_fit, "births", ax=blank()).lines
    assert observed.get_xydata()[0].tolist() == [2000, 32616 + 34465]


def test_a_fan_holds_the_quantiles_of_the_draws(denmark_fit, state):
    ax = jp.plot.fan(state, fit=denmark_fit, ax=blank())
    totals = state.draws[:, -1].sum(axis=(1, 2))
    for band, shares in zip(ax.collections, ([0.1, 0.9], [0.025, 0.975]), strict=True):
        year, people = band.get_paths()[0].vertices.T
        assert np.unique(people[year == 2030]) == pytest.approx(np.quantile(totals, shares))
    assert labels(ax) == ["Fitted", "Forecast", "80%", "95%"]


@pytest.mark.parametrize("name", ["median_age", "life_expectancy_male", "total_fertility"])
def test_the_past_joins_the_forecast(denmark_fit, state, name):
    past, future = jp.plot.fan(state, name, fit=denmark_fit, ax=blank()).lines
    assert past.get_xydata()[-1, 1] == pytest.approx(future.get_xydata()[0, 1], rel=0.02)


def test_a_backtest_is_drawn_by_horizon_and_by_age():
    cells = pd.DataFrame(
        {"method": method, "origin": 2000.0, "horizon": ahead, "age": age, "observed": 100.0}
        | {"value": 100.0 + miss * ahead * (1 + age / 20)}
        for method, miss in [("jaxpop", 1), ("ratios_5", 2)]
        for ahead in (1, 2)
        for age in (0.0, 20.0)
    ).assign(lower_80=np.nan, upper_80=np.nan, lower_95=np.nan, upper_95=np.nan)
    result = jp.Backtest(cells, cells, True, ())
    ax = jp.plot.backtest(result, ax=blank())
    assert labels(ax) == ["jaxpop", "Cohort ratios, 5 years"]
    assert ax.lines[0].get_ydata() == pytest.approx(np.sqrt(2.5) * np.array([1, 2]))
    by_age = jp.plot.backtest(result, 2, ax=blank()).lines[1]
    assert by_age.get_xydata().ravel() == pytest.approx([0, 4, 20, 8])
    with pytest.raises(jp.InputError, match="horizon is one of 1, 2; got 5"):
        jp.plot.backtest(result, 5)


def test_convergence_measures_the_order():
    steps = np.array([1, 0.5, 0.25])
    ax = jp.plot.convergence(steps, {"a": 3 * steps**2, "b": -steps}, ax=blank())
    assert labels(ax) == ["a: order 2.00", "b: order 1.00"]


def test_sensitivity_ranks_parameters_and_sums_the_sexes():
    ranked = pd.DataFrame({"elasticity": [0.1, -2.0, 0.5]}, index=["a", "b", "c"])
    ax = jp.plot.sensitivity(ranked, ax=blank())
    assert [text.get_text() for text in ax.get_yticklabels()] == ["b", "c", "a"]
    assert [bar.get_width() for bar in ax.patches] == [-2.0, 0.5, 0.1]

    ends = ("", "_lower", "_upper")
    sobol = pd.DataFrame(
        {f"{o}_order{e}": [v] for o, v in [("first", 0.3), ("total", 0.4)] for e in ends}
    )
    assert [bar.get_width() for bar in jp.plot.sensitivity(sobol, ax=blank()).patches] == [0.3, 0.4]

    cells = pd.concat([table([0, 1, 2], [0, 0], sex=sex) for sex in ("female", "male")])
    cells = cells.assign(rate="mortality", elasticity=[1.0, 2.0, 10.0, -20.0])
    mesh = jp.plot.sensitivity(cells, ax=blank()).collections[0]
    assert (mesh.get_array().ravel().tolist(), mesh.get_clim()) == ([11, -18], (-18, 18))


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_stay_text_and_settings_stay_put(state, awkward):
    names = [awkward, r"_$\unknown$"]
    settings_before, backend = matplotlib.rcParams.copy(), matplotlib.get_backend()
    for ax in (
        jp.plot.fan(dict.fromkeys(names, state)),
        jp.plot.pyramid(dict.fromkeys(names, state.start)),
    ):
        ax.figure.savefig(io.BytesIO(), dpi=20)  # A formula would fail to parse here.
        assert labels(ax)[:2] == names
    ax = jp.plot.sensitivity(pd.DataFrame({"elasticity": [2.0, 1.0]}, index=names))
    ax.figure.savefig(io.BytesIO(), dpi=20)
    assert (matplotlib.rcParams, matplotlib.get_backend()) == (settings_before, backend)


def test_a_title_clears_the_legend(state):
    ax = jp.plot.fan(state)
    title = ax.set_title("A title")
    ax.figure.draw_without_rendering()
    assert title.get_window_extent().y0 >= ax.get_legend().get_window_extent().y1 - 1


@pytest.mark.parametrize(
    ("ticks", "text"),
    [
        ([0, 20_000, 40_000], ["0", "20,000", "40,000"]),
        ([5.5e6, 5.55e6, 5.6e6], ["5.50M", "5.55M", "5.60M"]),
        ([0, 5e8, 1e9], ["0", "0.5bn", "1.0bn"]),
        ([-0.25, 0, 0.25], ["−0.25", "0", "0.25"]),
    ],
)
def test_ticks_are_readable(ticks, text):
    assert Readable().format_ticks(ticks) == text


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit, _: jp.plot.pyramid(fit, 1990), "no population by age for 1990"),
        (lambda fit, _: jp.plot.pyramid(fit.model), "got Model"),
        (lambda *_: jp.plot.pyramid(table([0, np.inf], [5.0])), "totals over all ages"),
        (lambda fit, _: jp.plot.lexis(fit, sex="men"), "female or male here; got 'men'"),
        (lambda fit, _: jp.plot.rates(fit, "emigration"), "has the rates mortality"),
        (lambda fit, _: jp.plot.rates(fit, year=2030), "cover 2000 to 2009"),
        (lambda fit, _: jp.plot.fan(fit), "result of forecast; got Fit"),
        (lambda _, ahead: jp.plot.fan(ahead, "size"), "one of total, median_age"),
        (lambda _, ahead: jp.plot.residuals(ahead), "result of fit; got Forecast"),
        (lambda *_: jp.plot.convergence([1, 2], [0.1]), "one error for each"),
        (lambda fit, _: jp.plot.sensitivity(fit.parameters), "table from sensitivity"),
    ],
)
def test_a_wrong_argument_is_named(denmark_fit, state, draw, message):
    with pytest.raises(jp.InputError, match=message):
        draw(denmark_fit, state)
