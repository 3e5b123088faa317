import io
import textwrap

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from jaxpop.cli.read import read
from jaxpop.data import read_table
from jaxpop.errors import InputError


@pytest.fixture
def write(tmp_path):
    """Save text, less its indentation, or bytes, and give the path."""

    def write(content, name="table.csv"):
        if isinstance(content, str):
            content = textwrap.dedent(content).lstrip("\n").encode()
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


@pytest.fixture
def rows(write):
    """Read text, and give the tidy rows as tuples."""

    def rows(content, kind="population", name="table.csv", **options):
        table = read_table(write(content, name), kind, **options)
        rows.notes = "\n".join(table.attrs["notes"])
        return [
            tuple(round(cell, 9) if isinstance(cell, float) else cell for cell in row)
            for row in table.itertuples(index=False)
        ]

    return rows


@pytest.fixture
def refusal(rows):
    """Read text that must be refused, and give the message."""

    def refusal(*arguments, **options):
        with pytest.raises(InputError) as caught:
            rows(*arguments, **options)
        return str(caught.value)

    return refusal


@pytest.fixture
def command():
    """Run `jaxpop read`, and give the table that it prints."""
    app = typer.Typer()
    app.command()(read)

    def command(*arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return pd.read_csv(io.StringIO(result.stdout))

    return command
