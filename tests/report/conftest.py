from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot

import jaxpop as jp

AWKWARD = '</script><script>document.title = "run"</script> $x_$ =1+1 東京'


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def awkward():
    """Text that a page or a picture could mistake for markup or a formula."""
    return AWKWARD


@pytest.fixture(scope="session")
def state(denmark_fit):
    return jp.forecast(denmark_fit, 2030, draws=100)


@pytest.fixture(scope="session")
def shifted(state):
    """`outlook` with 1,000 more women in the last cell of every future, as a scenario."""
    extra = np.zeros_like(state._central)
    extra[1:, 0, -1] = 1000
    more = extra.sum(axis=(1, 2))
    return replace(
        state,
        draws=state.draws + extra,
        indicator_draws=state.indicator_draws | {"total": state.indicator_draws["total"] + more},
        scenario=jp.Scenario.read("epidemic"),
        _central=state._central + extra,
        _indicators=state._indicators | {"total": state._indicators["total"] + more},
    )


@pytest.fixture(scope="session")
def report(tmp_path_factory, denmark_fit, state, shifted):
    """The path of a report with every part, in which all of the user's text is awkward."""
    data = replace(denmark_fit.data, place=AWKWARD, notes=(f"{AWKWARD}.csv", f"Warning: {AWKWARD}"))
    path = tmp_path_factory.mktemp("report") / "report.html"
    jp.write_report(replace(denmark_fit, data=data), path, state, {AWKWARD: shifted})
    return path
