"""The two promises: programs keep working, and saved fits keep opening.

To pin an addition, run this file as a script. A line of `surface.txt` may gain arguments with
defaults, and is never removed.
"""

import inspect
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import jaxpop as jp
from jaxpop.cli import app
from jaxpop.fitting.saving.writing import FORMAT_VERSION, LAW_FORMAT_VERSION

HERE = Path(__file__).parent
API = runpy.run_path(str(HERE.parents[1] / "docs/make_api.py"))


def surface():
    lines = []
    for _, name, thing in API["public"]():
        lines.append(name + API["signature"](thing))
        if inspect.isclass(thing):
            lines += [f"{name}.{attribute}" for attribute in API["attributes"](thing)]
            members = API["members"](thing).items()
            lines += [f"{name}.{label}{API['signature'](member)}" for label, member in members]
    for name, command in typer.main.get_command(app).commands.items():
        for flag in command.params:
            value = "required" if flag.required else f"default {flag.default}"
            lines.append(f"jaxpop {name} {' '.join(flag.opts)} ({value})")
    return sorted(lines)


def test_names_signatures_and_flags_are_as_pinned():
    assert surface() == (HERE / "surface.txt").read_text("utf-8").splitlines()


def test_all_that_was_released_is_still_there():
    """A signature may gain arguments that have defaults, after those that go by position.

    An argument that was required may gain a default too.
    """
    now = {line.partition("(")[0]: line for line in surface()}
    for line in (HERE / "released.txt").read_text("utf-8").splitlines():
        (name, _, before), after = line.partition("("), now[line.partition("(")[0]]
        old, new = (text.removesuffix(")").split(", ") for text in (before, after[len(name) + 1 :]))
        new = [x.partition("=")[0] if x.partition("=")[0] in old else x for x in new]
        by_position = old[: old.index("*")] if "*" in old else [x for x in old if "**" not in x]
        assert new[: len(by_position)] == by_position and set(old) <= set(new), line
        assert all("=" in x or "*" in x for x in set(new) - set(old)), line


@pytest.mark.parametrize("path", API["FILES"], ids=lambda path: path.name)
def test_the_reference_and_the_stub_are_current(path):
    assert path.read_text("utf-8") == API["FILES"][path](), "run python docs/make_api.py"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("model", ["default", "parametric"])
def test_a_stored_fit_of_each_format_opens_and_gives_the_numbers_it_gave(version, model):
    folder = HERE / "fits" / f"v{version}-{model}"
    result, written = jp.load(folder), pd.read_csv(folder / "totals.csv")
    assert result.converged
    assert result.data.place == "Denmark"
    np.testing.assert_allclose(result.to_frame().groupby("year").fitted.sum(), written.total)
    solved = jp.solve(result.model, result.start, to=written.year.max())
    np.testing.assert_allclose(solved.total, written.total, rtol=1e-10)
    assert np.isfinite(result.parameters.to_numpy()).all()
    future = jp.forecast(result, written.year.max() + 1, draws=0).solution
    assert future.total[1] / future.total[0] == pytest.approx(1.005, abs=0.005)


if __name__ == "__main__":
    (HERE / "surface.txt").write_text("\n".join(surface()) + "\n", "utf-8")


@pytest.mark.parametrize("version", range(1, LAW_FORMAT_VERSION + 1))
def test_a_stored_law_of_each_format_opens_and_gives_the_table_it_gave(version):
    folder = HERE / "laws" / f"v{version}"
    found = jp.life_tables(jp.load(folder), cohort=1940, age=70, draws=0)
    np.testing.assert_allclose(found["ex"], pd.read_csv(folder / "ex.csv")["ex"], rtol=1e-9)
