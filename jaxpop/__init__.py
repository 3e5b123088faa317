"""Age-structured population models in JAX: solve, fit jointly, and forecast with intervals."""

from importlib import import_module as _import_module
from typing import Any as _Any

from jaxpop._startup import prefer_float64 as _prefer_float64

_prefer_float64()

__version__ = "0.3.0"

_MODULES = {
    "analytic": "solvers.analytic",
    "datasets": "data.datasets",
    "fertility": "rates.fertility",
    "growth": "rates.growth",
    "indicators": "demography.indicators",
    "migration": "rates.migration",
    "mortality": "rates.mortality",
    "plot": "report.plot",
    "priors": "priors",
    "stable": "demography.stable",
}
_NAMES = {
    "errors": ("ConvergenceWarning", "FitWarning", "InputError"),
    "data": ("Data", "Source", "read", "read_places", "read_table", "write_csv"),
    "demography.lifetable": ("LifeTable",),
    "demography.residual": ("residual_migration",),
    "demography.ungroup": ("ungroup",),
    "events.declare": ("declare",),
    "forecasting.backtest.rolling": ("Backtest", "backtest"),
    "fitting.default.model": ("default_model",),
    "analysis.ensemble": ("Ensemble", "ensemble"),
    "fitting.fit": ("fit",),
    "fitting.joint.fit": ("fit_jointly",),
    "fitting.joint.result": ("JointFit",),
    "forecasting.joint.result": ("PlaceForecasts",),
    "forecasting.backtest.places": ("PlacesBacktest", "backtest_places"),
    "fitting.places": ("fit_places",),
    "fitting.uncertainty.refit": ("Refits", "refit"),
    "forecasting.forecast": ("Forecast", "forecast", "forecast_places"),
    "forecasting.mortality": ("MortalityForecast",),
    "forecasting.answers.derived": ("Derived",),
    "forecasting.answers.life_tables": ("life_tables",),
    "fitting.fit_law": ("LawFit", "compare", "fit_law"),
    "processes.settings": ("ForecastSettings",),
    "forecasting.project": ("project",),
    "fitting.load": ("load",),
    "fitting.result": ("Fit",),
    "forecasting.scenarios": ("Change", "Scenario"),
    "forecasting.scenarios.goal": ("Goal", "seek"),
    "analysis.sensitivity": ("rate_sensitivity", "sensitivity"),
    "analysis.sobol": ("sobol",),
    "fitting.uncertainty.profile": ("Profile", "profile"),
    "fitting.uncertainty.posterior": ("Posterior", "posterior"),
    "rates.births": ("BirthSeries", "CrudeRate"),
    "rates.density": ("Crowding", "Saturating"),
    "rates.law": ("BySex", "DensityDependent", "Law", "Penalty", "given", "positive", "real"),
    "rates.model": ("Model",),
    "observation.own": ("Observation",),
    "rates.covariate": ("Covariate",),
    "rates.parameters": ("unconstrained",),
    "rates.states": ("ByState", "Infection", "Interaction"),
    "demography.multistate": ("multistate_life_table",),
    "rates.table": ("Table",),
    "rates.trend": ("Trend",),
    "report": ("write_report",),
    "report.workbook": ("write_workbook",),
    "solvers.leslie": ("Leslie",),
    "solvers.population": ("Population",),
    "solvers.roots": ("solve_for",),
    "solvers.solution": ("Solution",),
    "solvers.solve": ("solve",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = sorted([*_MODULES, *_HOMES])  # pyright: ignore[reportUnsupportedDunderAll]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> _Any:
    if name in _MODULES:
        return _import_module(f"jaxpop.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(_import_module(f"jaxpop.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxpop' has no attribute {name!r}")
