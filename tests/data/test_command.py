"""`jaxpop read`, the shared flags, and the CSV that jaxpop writes."""

import io
import subprocess
import sys
from math import inf, nan

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from jaxpop.cli.inputs import Inputs, data_flags
from jaxpop.cli.read import read
from jaxpop.data import datasets, read_table, write_csv
from jaxpop.errors import InputError


def run(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )


def data_from(*arguments):
    seen = []

    @data_flags
    def command(inputs: Inputs):
        seen.append(inputs.data())

    run(command, *arguments)
    return seen[0]


def test_read_prints_tidy_csv_and_its_notes_apart(write):
    result = run(read, write("Year;Age;Deaths\n2000;0-4;1,5\n2000;5+;2\n"))
    assert result.stdout == "year,sex,age,age_end,value\n2000,total,0,5,1.5\n2000,total,5,inf,2\n"
    assert "Read deaths" in result.stderr


def test_periods_of_other_lengths_show_their_end_and_read_back(write):
    text = run(read, write("year,value\n2000-2005,-7\n"), "--kind", "net-migration").stdout
    assert text == "year,sex,age,age_end,value,year_end\n2000,total,0,inf,-7,2005\n"
    assert run(read, write(text), "--kind", "net-migration").stdout == text


def test_flags_apply_to_all_to_a_kind_or_to_a_file(write):
    first, second = write("age,n\n0,500\n", "a.csv"), write("age,n\n0,600\n", "b.csv")
    data = data_from(
        *("--population", first, "--population", second, "--deaths", write("age,n\n0,7\n")),
        *("--year", "2001", "--year", "a.csv:2000", "--year", f"{second}:2002"),
        *("--units", "population:thousands", "--sex", "female"),
    )
    assert data.population[["year", "value"]].to_numpy().tolist() == [[2000, 5e5], [2002, 6e5]]
    assert data.deaths.iloc[0].tolist() == [2001, "female", 0, inf, 7, 2002]


@pytest.mark.parametrize(
    ("flag", "value", "words"),
    [
        ("--years", "2000-2001", "FIRST:LAST"),
        ("--years", "1990:2001", "outside the data"),
        ("--column", "age", "age=Alder"),
        ("--units", "mistyped.csv:thousands", "mistyped.csv"),
    ],
)
def test_bad_flags(write, flag, value, words):
    with pytest.raises(InputError, match=words):
        data_from("--population", write("year,value\n2000,1\n2001,1\n"), flag, value)


def test_years(write):
    path = write("year,value\n2000.5,1\n2001.5,1\n2002.5,1\n")
    assert data_from("--population", path, "--years", ":2001").population["year"].tolist() == [
        2000.5,
        2001.5,
    ]


def test_the_flags_load_without_pandas_and_reading_without_jax():
    script = (
        "import sys, jaxpop.cli.read; assert 'pandas' not in sys.modules;"
        "import jaxpop.data; assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_written_cells():
    frame = pd.DataFrame(
        {"=name": ["=1+1", "a,b", "@x"], "n": [-2.0, inf, nan], "x": [0.1 + 0.2, 1e-20, 1e20]}
    )
    write_csv(frame, stream := io.StringIO())
    assert (
        stream.getvalue()
        == "'=name,n,x\n'=1+1,-2,0.30000000000000004\n\"a,b\",inf,1e-20\n'@x,,1e+20\n"
    )


def test_a_forecast_reads_back_exactly(tmp_path):
    table = datasets.denmark().between(2000, 2001).population
    table = table.assign(year=table["year"] + 0.5, value=table["value"] / 7)
    write_csv(
        table.assign(lower_80=1.0, upper_80=2.0, place="=A"), path := tmp_path / "forecast.csv"
    )
    assert read_table(path, place="=A").equals(table)


def test_a_failed_write_leaves_the_earlier_file(write):
    class Unprintable:
        def __str__(self):
            raise RuntimeError

    path = write("earlier")
    with pytest.raises(RuntimeError):
        write_csv(pd.DataFrame({"a": [Unprintable()]}), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]
