"""The default model on places that are not like a nation."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxpop as jp
from jaxpop.cli import main

AGE = np.arange(86.0)


def steady_shape(seed):
    """Any size, with a peak of students, an exodus, retirees, a prison and roughness, at random."""
    random = np.random.default_rng(seed)
    logs = -((AGE / random.uniform(75, 95)) ** 5) + random.normal(0, 0.3) * AGE / 85
    jump = np.log(random.uniform(2, 6)) if seed % 2 else np.log(random.uniform(0.3, 0.5))
    logs += jump * (AGE >= 18) * np.exp(-np.maximum(AGE - 21, 0) / random.uniform(2, 10))
    logs += random.uniform(0, 1.5) * np.exp(-0.5 * ((AGE - random.uniform(60, 72)) / 7) ** 2)
    logs = logs + random.normal(0, random.uniform(0, 0.05), (2, 86))
    first = random.integers(20, 45)
    logs[1, first : first + 12] += random.uniform(0, 1)
    logs[:, -1] += np.log(random.uniform(3, 7))
    return np.round(np.exp(logs) * 10 ** random.uniform(1.3, 4))


def steady_place(shape, width):
    starts = AGE[::width]
    counts = np.add.reduceat(shape, starts.astype(int), axis=1)
    ages = {"age": starts, "age_end": np.append(starts[1:], np.inf)}
    parts = [
        pd.DataFrame({"year": float(year), "sex": sex, **ages, "value": row})
        for year in range(2010, 2021)
        for sex, row in zip(("female", "male"), counts, strict=True)
    ]
    return jp.Data(pd.concat(parts, ignore_index=True))


def assert_stays(data):
    fit = jp.fit(data)
    assert fit.converged
    assert fit.relative_error < 0.01
    frame = jp.forecast(fit, 2030, draws=0).to_frame()
    now, then = (frame.loc[frame["year"] == year, "value"].to_numpy() for year in (2020, 2030))
    for norm in (1, 2):
        assert np.linalg.norm(then - now, norm) < 0.02 * np.linalg.norm(now, norm)


@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize("seed", range(3))
def test_a_place_that_never_changes_is_fitted_and_stays(seed, width):
    assert_stays(steady_place(steady_shape(seed), width))


@pytest.mark.parametrize("width", [1, 5])
def test_the_campus_town_stays(outside_data, width):
    table = pd.read_csv(outside_data / "places/steady/population.csv.gz")
    shape = table.query("place == 'campus' and year == 2010")["value"].to_numpy(float)
    assert_stays(steady_place(shape.reshape(2, -1), width))


def test_a_retirement_county_from_the_command_line(outside_data, tmp_path):
    counts = outside_data / "places/florida/population.csv.gz"
    flags = ["--place", "Sumter", "--years", "2000:2009", "--out", str(tmp_path)]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "--population", str(counts), *flags])
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["relative_error"] < 0.01
    assert summary["warnings"] == []
    fitted = pd.read_csv(tmp_path / "fitted.csv").query("year == 2009.5")
    assert fitted["fitted"].sum() == pytest.approx(90_643, rel=0.002)


@pytest.mark.parametrize("county", ["Franklin", "Glades"])
def test_a_small_county_with_a_prison_fits_within_two_percent(outside_data, county):
    data = jp.read(outside_data / "places/florida/population.csv.gz", place=county)
    assert jp.fit(data.between(2000, 2009)).relative_error < 0.02


def test_moves_within_a_country_leave_room_for_moves_abroad(outside_data):
    folder = outside_data / "places/iceland"
    moves, keys = pd.read_csv(folder / "moves.csv.gz"), ["year", "sex", "age", "age_end"]
    flows = {
        flow: moves[moves[end] == "Capital"].groupby(keys, as_index=False)["value"].sum()
        for flow, end in (("immigration", "to"), ("emigration", "place"))
    }
    people = jp.read(folder / "population.csv.gz", place="Capital").population
    fit = jp.fit(jp.read(people, **flows).between(2004, 2008))
    assert float(fit.solution.total[-1]) == pytest.approx(float(fit.latest.total), rel=0.003)
    assert any("No deaths were counted" in note for note in jp.forecast(fit, 2010, draws=0).notes)
