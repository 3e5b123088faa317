import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxpop as jp
from jaxpop.observation.rows import Rows
from jaxpop.observation.ungrouping import ungrouped
from jaxpop.solvers.grid import Grid


def table(edges, value, sexes=("female", "male"), year=2020.0, flow=True):
    frames = [
        pd.DataFrame(
            {"year": year, "sex": sex, "age": edges[:-1], "age_end": edges[1:], "value": value}
        )
        for sex in sexes
    ]
    frame = pd.concat(frames, ignore_index=True)
    return frame.assign(year_end=year + 1) if flow else frame


GROUPS = [0, 1, *range(5, 90, 5), np.inf]
PEOPLE = table(GROUPS, 1000.0, flow=False)
MORTALITY = table([0, np.inf], 0.02)
BARREN = table([15, 50], 0.0, ["female"])


def totals(frame):
    return frame.groupby("year").value.sum()


def test_totals_follow_the_unstructured_closed_form():
    migrants = table([0, np.inf], 500.0, ["total"])
    frame = jp.project(PEOPLE, 2030, mortality=MORTALITY, fertility=BARREN, net_migration=migrants)
    survival = np.exp(-0.02 * np.arange(11))
    np.testing.assert_allclose(totals(frame), 38000 * survival + 25000 * (1 - survival), rtol=1e-5)
    assert list(frame) == ["year", "sex", "age", "age_end", "value"]
    assert frame.query("year == 2030").age_end.tolist() == PEOPLE.age_end.tolist()


def test_each_year_has_its_rates_and_the_last_holds():
    mortality = pd.concat([MORTALITY, table([0, 60, np.inf], 0.05, year=2022.0)])
    frame = jp.project(PEOPLE, 2030, mortality=mortality, fertility=BARREN)
    assert totals(frame)[2030] == pytest.approx(38000 * np.exp(-0.02 * 2 - 0.05 * 8))


@pytest.mark.parametrize("sexes", [("female", "male"), ("total",)])
def test_births_are_fertility_times_women_split_by_the_sex_ratio(sexes):
    people = table([*range(101), np.inf], 100.0, sexes, flow=False)
    rates = {
        "mortality": table([0, np.inf], 0.0, sexes),
        "fertility": table([20, 40], 0.1, ["female"]),
    }
    frame = jp.project(people, 2021, **rates, sex_ratio=1.5)
    expected = [80, 120] if len(sexes) == 2 else [80]
    assert frame.query("year == 2021 and age == 0").value.tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mortality": table([0, np.inf], 0.02, ["female"])}, "mortality is female"),
        ({"mortality": table([0, 85], 0.02)}, "end in an open group"),
        ({"mortality": table(GROUPS, 0.02).drop(index=4)}, "no value at age 15 for female"),
        ({"population": PEOPLE.drop(index=22)}, r"no count at age 10 \(male\)"),
        ({"fertility": table([0, np.inf], 1.8, ["total"])}, "mothers' ages"),
        ({"to": 2019}, "Cannot project from 2020 to 2019"),
        ({"since": 1990}, "no population for 1990"),
        ({"sex_ratio": 105}, "got 105"),
    ],
)
def test_inputs_that_do_not_fit_together_are_refused(change, message):
    inputs = {"population": PEOPLE, "to": 2030, "mortality": MORTALITY, "fertility": BARREN}
    with pytest.raises(jp.InputError, match=message):
        jp.project(**inputs | change)


@settings(max_examples=30)
@given(cuts=st.sets(st.integers(1, 100), max_size=25), seed=st.integers(0, 999))
def test_spreading_groups_over_cells_keeps_every_total(cuts, seed):
    edges, rng = [0, *sorted(cuts)], np.random.default_rng(seed)
    counts = rng.uniform(0, 1e4, len(edges)) * (rng.random(len(edges)) > 0.2)
    rows = Rows.of(table([*edges, np.inf], counts, ["total"], flow=False))
    cells = ungrouped(rows, Grid(("total",), 101, 1.0, 1.0))[0]
    assert cells.min() >= 0
    np.testing.assert_allclose(np.add.reduceat(cells, edges), counts, rtol=1e-10)
