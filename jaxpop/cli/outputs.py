"""The files that `fit` and `demo` write. For a joint fit they are the total's, but for these:

DIR/joint.json, joint.npz   the places
DIR/places.csv              each place's outcome and deviations, for a spreadsheet
DIR/fitted.csv              every place's rows, behind a `place` column
DIR/fitted_total.csv        the total's rows
DIR/fitted_groups.csv       the sums that stood among the places, for `--groups`
"""

import json
import math
from pathlib import Path
from typing import Any

import pandas as pd

from jaxpop import __version__
from jaxpop.cli.ownership import COMPONENTS, EVENTS, GROUPS
from jaxpop.data import write_csv
from jaxpop.fitting.joint.result import JointFit
from jaxpop.fitting.result import Fit

FITTED_COLUMNS = ["year", "sex", "age", "age_end", "observed", "fitted"]


def write_fit(result: Fit | JointFit, folder: Path) -> None:
    """Write the saved fit, `fitted.csv`, `rates.csv`, `summary.json`, components and events."""
    result.save(folder)
    whole = result if isinstance(result, Fit) else result.whole
    tables = {"fitted.csv": whole.to_frame().loc[:, FITTED_COLUMNS], "rates.csv": whole.rates()}
    content = summary(whole)
    if isinstance(result, JointFit):
        tables |= {"fitted_total.csv": tables["fitted.csv"], "fitted.csv": result.to_frame()}
        tables["places.csv"] = _outcomes(result)
        if members := [(x, name) for name, places in result.groups.items() for x in places]:
            tables[GROUPS] = pd.DataFrame(members, columns=pd.Index(["place", "group"]))
        own = ("converged", "status", "relative_error", "warnings", "places", "left_out")
        content |= {name: getattr(result, name) for name in own}
        content["notes"] = (*whole.notes, *result.notes)
    if whole._is_human and result.status != "not_finite":
        tables |= dict(zip(COMPONENTS, map(result.components, (False, True)), strict=True))
    if len(result.events):
        tables[EVENTS] = result.events
        content["events"] = list(map(_finite, result.events.to_dict("records")))
    for name, table in tables.items():
        write_csv(table, folder / name)
    text = json.dumps(_finite(content), indent=2, ensure_ascii=False)
    (folder / "summary.json").write_text(text + "\n", "utf-8")


def _outcomes(result: JointFit) -> pd.DataFrame:
    table = result.deviations().assign(status=result.status, converged=result.converged)
    table["message"] = table[result._axis].map(result._misfits.get)
    failed = pd.DataFrame(result.left_out.items(), columns=pd.Index([result._axis, "message"]))
    if len(failed):
        table = pd.concat([table, failed.assign(status="failed", converged=False)])
    first = [result._axis, "status", "converged", "relative_error"]
    return table.loc[:, [*first, *table.columns.drop(first)]]


def summary(result: Fit) -> dict[str, Any]:
    dates = result.data.population["year"].to_numpy()
    return {
        "converged": result.converged,
        "status": result.status,
        "relative_error": result.relative_error,
        "aic": result.aic,
        "effective_parameters": result.effective_parameters,
        "observations": result.observations,
        "steps": result.steps,
        "optimizer": result.optimizer,
        "stages": [_finite(stage._asdict()) for stage in result.stages],
        "place": result.data.place,
        "years": [float(dates.min()), float(dates.max())],
        "warnings": result.warnings,
        "notes": result.notes,
        "confounded": result.confounded,
        "inseparable": result.inseparable,
        "dispersion": result.dispersion,
        "smoothing": result.smoothing,
        "parameters": result.parameters.to_dict("index"),
        "jaxpop_version": __version__,
    }


def _finite(value: Any) -> Any:
    """JSON has no infinity, so a number that is not finite becomes null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
