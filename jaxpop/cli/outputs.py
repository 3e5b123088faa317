"""The files that `fit` and `demo` write."""

import json
import math
from pathlib import Path
from typing import Any

from jaxpop import __version__
from jaxpop.data import write_csv
from jaxpop.fitting.result import Fit

FITTED_COLUMNS = ["year", "sex", "age", "age_end", "observed", "fitted"]


def write_fit(result: Fit, folder: Path) -> None:
    """Write the saved fit, `fitted.csv`, `rates.csv` and `summary.json`."""
    result.save(folder)
    write_csv(result.to_frame().loc[:, FITTED_COLUMNS], folder / "fitted.csv")
    write_csv(result.rates(), folder / "rates.csv")
    write_summary(summary(result), folder)


def write_summary(content: dict[str, Any], folder: Path) -> None:
    text = json.dumps(_finite(content), indent=2, ensure_ascii=False)
    (folder / "summary.json").write_text(text + "\n", "utf-8")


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
