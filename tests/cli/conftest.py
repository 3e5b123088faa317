from typing import NamedTuple

import pytest

from jaxpop.cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def jaxpop(capsys):
    """Run the command line in this process. Keywords become flags, and a list repeats its flag."""

    def run(*arguments, **flags):
        for name, values in flags.items():
            for value in values if isinstance(values, list) else [values]:
                arguments += (f"--{name.replace('_', '-')}", value)
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run
