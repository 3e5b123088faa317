import os
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted(
    (Path(__file__).parents[1] / "notebooks").glob("*.ipynb"),
    key=lambda path: int(path.stem.split("_")[0]),
)
NEED_DATA = ("8_two_censuses", "10_school_places", "11_through_the_pandemic")

# What each story says in words, checked in its own kernel once it has run.
CLAIMS = {
    "1_counts_to_forecast": [
        "fit.converged",
        "error.mean() < 0.02",
        "18 <= fit.rates().query('rate == \"net_migration\"').nlargest(1, 'value').age.item() < 25",
    ],
    "2_staged_against_joint": [
        "staged.converged and joint.converged",
        "(unseen['Joint'].abs() < unseen['Staged'].abs()).all()",
        "unseen['Staged'].iloc[0] > 0",
        "informed.relative_error < 1.02 * joint.relative_error < staged.relative_error",
    ],
    "3_ensembles_and_sensitivity": [
        "together['mortality.level'].corr(together['mortality.slope']) < -0.9",
        "together['migration.scale'].corr(together['migration.spread']) < -0.5",
        "set(flat.inseparable[0]) == {'migration.law.scale', 'migration.factor'}",
        "elasticities['elasticity'].abs().idxmax() == 'mortality.slope'",
        "runs['shuffled'].std > 2 * runs['together'].std",
    ],
    "4_scenarios_and_goals": [
        "goal.met and goal.amounts[0] > 0",
        "abs(ratio_in_2050(migration.model) - 0.33) < 1e-5",
        "levers.query('rate == \"fertility\" and year >= 2035').elasticity.abs().max() < 1e-12",
    ],
    "5_own_law_and_size": [
        "fit.converged",
        "abs(fit.model.mortality.fishing - 0.5) < 0.01",
        "abs(fit.model.mortality.mesh - 35) < 0.5",
    ],
    "6_leslie_and_stable": [
        "abs(np.log(leslie.growth_rate) / 5 - stable.intrinsic_rate) < 1e-4",
        "abs(later / later.sum() - stable.shares).max() < 1e-4",
        "2 < replacement < 2.1",
    ],
    "7_posterior_to_forecast": [
        "(abs(draws.mean() - fit.parameters.estimate) < 0.5 * draws.std()).all()",
        "abs(totals[:, -1].std() / linear - 1) < 0.25",
    ],
    "8_two_censuses": [
        "fit.converged and not fit.warnings",
        "beside['official'].iloc[0] > beside['value'].iloc[0] + 1e6",
        "beside['lower_95'].iloc[-1] < beside['official'].iloc[-1] < beside['upper_95'].iloc[-1]",
    ],
    "9_a_county_of_places": [
        "0.4 < -gain.drop('1124 Sola').sum() / gain['1124 Sola'] < 0.6",
        "in_2040(main['1124 Sola'], 'pupils') > in_2040(trend['1124 Sola'], 'pupils')",
        "in_2040(variants['low'].total) < in_2040(main.total) < in_2040(variants['high'].total)",
        "abs(causes.sum().sum() - in_2040(revised.total) + in_2040(main.total)) < 1e-3",
    ],
    "10_school_places": [
        "fit.relative_error < 0.01",
        "(pupils['upper_80'] - pupils['lower_80']).iloc[::5].is_monotonic_increasing",
    ],
    "11_through_the_pandemic": [
        "fit.events['event'].tolist() == ['mortality', 'rebase', 'migration']",
        "2.95e6 < future.solution.deaths[0].sum() < 3.2e6 < naive.solution.deaths[0].sum()",
        "not told.warnings",
        "longer.solution.net_migration[0].sum() > future.solution.net_migration[0].sum() + 1e6",
    ],
    "12_an_epidemic": ["np.allclose(np.exp(found.x), [0.022, 52], rtol=0.05)"],
    "13_a_canton_by_nationality": [
        "fit.converged and default.converged",
        "foreign[1] > foreign[0]",
        "np.allclose(usual.total.solution.total, closed.total.solution.total, rtol=1e-4)",
    ],
}


def test_the_notebooks_are_stored_without_outputs():
    assert [path.stem for path in NOTEBOOKS] == list(CLAIMS)
    for path in NOTEBOOKS:
        cells = nbformat.read(path, as_version=4).cells
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells), path


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_its_story_holds(path, tmp_path, request):
    notebook = nbformat.read(path, as_version=4)
    notebook.cells += [nbformat.v4.new_code_cell(f"assert {claim}") for claim in CLAIMS[path.stem]]
    # A kernel draws with the notebook's own backend.
    unset = ("MPLBACKEND", "XLA_FLAGS") if path == NOTEBOOKS[0] else ("MPLBACKEND",)
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    if path.stem in NEED_DATA:
        environment["JAXPOP_DATA"] = str(request.getfixturevalue("outside_data").resolve())
    client = NotebookClient(notebook, timeout=900, startup_timeout=300)
    client.execute(cwd=tmp_path, env=environment)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []
