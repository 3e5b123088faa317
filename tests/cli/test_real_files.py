"""The commands on publishers' files, as they come."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxpop as jp

HMD = ["AUS", "CAN", "CZE", "ESP", "FIN", "ISL", "JPN", "NLD", "POL", "PRT", "SWE", "TWN"]
UN_2050 = {
    "Kenya": 83_593_258,
    "840": 380_846_915,
    "Spain": 44_928_562,
    "Germany": 78_294_616,
    "Japan": 105_123_176,
    "Mexico": 148_946_270,
    "Nigeria": 359_185_558,
    "United Arab Emirates": 15_367_409,
}


def fit(jaxpop, out, **flags):
    outcome = jaxpop("fit", out=out, **flags)
    assert outcome.code == 0, outcome.err
    return json.loads((out / "summary.json").read_text())


@pytest.mark.parametrize("country", HMD)
def test_each_country_of_the_mortality_database_fits(outside_data, country):
    folder = outside_data / "world/hmd" / country
    data = jp.read(*(folder / f"{name}.txt" for name in ("Population", "Deaths_1x1", "Births")))
    result = jp.fit(data.between(2000, 2010))
    assert result.converged
    assert result.relative_error < 0.02


def test_the_us_fits_with_births_by_mothers_age_and_immigrants_in_six_groups(
    jaxpop, outside_data, tmp_path
):
    us = outside_data / "us"
    estimates = "US-EST00INT-ALLDATA.csv", "nc-est2019-agesex-res.csv"
    summary = fit(
        jaxpop,
        tmp_path,
        population=[us / "population" / name for name in estimates],
        deaths=us / "deaths/wonder_mcd_1999-2020_year_singleage_sex.csv",
        births=us / "births/USAbirthsRR.txt",
        immigration=[us / f"immigration/lpr_profile_total_fy{y}.xls" for y in range(2008, 2015)],
        years="2004:2014",
    )
    assert summary["relative_error"] < 0.0065
    result = jp.load(tmp_path)
    assert result.steps < 25

    # The database's own rates, which the fit never saw.
    rates = jp.read_table(us / "births/USAasfrRR.txt", "fertility").query("year == 2013")
    age, published, law = rates.age.to_numpy() + 0.5, rates.value.to_numpy(), result.model.fertility
    assert np.abs(law(age, 2013.5) - published).max() < 0.04 * published.max()
    assert law.mean_age - law.drift == pytest.approx(np.average(age, weights=published), abs=0.15)

    # Six groups say nothing of single ages, so those follow a smooth curve.
    arrivals = np.asarray(result.solution.immigration[6, :, :90])
    assert np.abs(np.diff(np.log(arrivals))).max() < 0.25


def test_greenland_fits_with_immigration_and_emigration_apart(jaxpop, outside_data, tmp_path):
    folder = outside_data / "world/registers/greenland"
    flows = ("deaths", "births", "immigration", "emigration")
    files = {flow: folder / f"reg_{flow}.csv" for flow in flows}
    fit(jaxpop, tmp_path, population=folder / "reg_popn.csv", reference_date="12-31", **files)
    result = jp.load(tmp_path)
    for flow in flows:
        frame = result.to_frame(flow)
        assert frame.fitted.sum() == pytest.approx(frame.observed.sum(), rel=0.03)


def test_burkina_faso_fits_from_censuses_of_women_alone(jaxpop, outside_data, tmp_path):
    censuses = sorted((outside_data / "world/burkina_faso").glob("*counts.csv"))
    assert fit(jaxpop, tmp_path, population=censuses, sex="female")["relative_error"] < 0.02
    # The authors of the data start from a total fertility near 7.
    assert 5 < float(jp.load(tmp_path).model.fertility.total.mean()) < 8


@pytest.mark.parametrize("place", UN_2050)
def test_projection_from_the_rates_of_the_un_gives_its_total(jaxpop, outside_data, tmp_path, place):
    def file(name):
        return next((outside_data / "world/wpp").glob(f"wpp2024_{name}*"))

    outcome = jaxpop(
        "project",
        population=file("population_1july"),
        mortality=file("mx"),
        fertility=[file("indicators"), file("percent_asfr")],
        net_migration=file("net_migration"),
        place=place,
        since=2024,
        to=2050,
        out=tmp_path / "out.csv",
    )
    assert outcome.code == 0, outcome.err
    total = pd.read_csv(tmp_path / "out.csv").query("year == 2050.5").value.sum()
    assert total == pytest.approx(UN_2050[place], rel=0.005)
