import pytest

import jaxpop as jp
from jaxpop.cli import main


@pytest.fixture(scope="session")
def future(denmark_fit):
    return jp.forecast(denmark_fit, 2020, draws=50)


@pytest.fixture(scope="session")
def fewer_births(denmark_fit):
    scenario = jp.Scenario.read("fertility-decline")
    return jp.forecast(denmark_fit, 2020, draws=50, scenario=scenario)


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a file in the working folder, with `|` between its lines."""
    monkeypatch.chdir(tmp_path)

    def write(text, name="rates.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n") + "\n", "utf-8")
        return name

    return write


@pytest.fixture
def run(capsys, write):
    def run(command, *more):
        with pytest.raises(SystemExit) as stopped:
            main([*command.split(), *more])
        return stopped.value.code, *capsys.readouterr()

    return run
