"""Life tables that stop before their people do."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import jaxpop as jp
from jaxpop.cli import main

LEVEL, SLOPE = 3e-5, 0.095


def survivors(age):
    return np.exp(-LEVEL / SLOPE * np.expm1(SLOPE * age))


def life_table(table, tmp_path, capsys):
    table.to_csv(tmp_path / "table.csv", index=False)
    with pytest.raises(SystemExit):
        main(["lifetable", str(tmp_path / "table.csv")])
    out, said = capsys.readouterr()
    return pd.read_csv(io.StringIO(out)), said


@pytest.mark.parametrize("column", ["mx", "qx"])
@pytest.mark.parametrize(("last", "label"), [(60, "{}-{}"), (60, "{}"), (80, "{}-{}")])
def test_rates_that_stop_early_rise_on(tmp_path, capsys, column, last, label):
    age = np.arange(0, last + 1, 5)
    dying = survivors(age) - survivors(age + 5)
    lived = np.array([quad(survivors, x, x + 5)[0] for x in age])
    values = dying / (lived if column == "mx" else survivors(age))
    table = pd.DataFrame({"age": [label.format(x, x + 4) for x in age], column: values})
    found, said = life_table(table, tmp_path, capsys)
    assert found["ex"][0] == pytest.approx(quad(survivors, 0, 130)[0], abs=0.3)
    assert f"stop at {last + 5}" in said


@pytest.mark.parametrize("width", [1, 5, 10])
def test_the_open_groups_rate_is_the_highest(tmp_path, capsys, width):
    table = pd.DataFrame({"age": width * np.arange(10), "lx": np.arange(100, 0, -10)})
    assert life_table(table, tmp_path, capsys)[0]["mx"].is_monotonic_increasing


def test_other_rates_that_rise_and_stop_gain_no_group():
    rates = pd.DataFrame(
        {"age": ["20-29", "30-39", "40-49", "50-59"], "rate": [0.1, 0.2, 0.3, 0.4]}
    )
    assert float(jp.Derived(rates)(jp.Population(np.ones(101), 2000))) == pytest.approx(10)
