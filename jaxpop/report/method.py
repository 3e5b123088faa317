"""What went into a report: warnings, laws, inputs and versions."""

import math
import platform
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from jaxpop import __version__
from jaxpop.fitting.external.estimates import RateEstimates
from jaxpop.fitting.result import Fit, optimum
from jaxpop.forecasting.forecast import Forecast
from jaxpop.rates.law import BySex
from jaxpop.rates.model import RATES
from jaxpop.rates.states import ByState, each_route
from jaxpop.report import words
from jaxpop.report.answer import Table
from jaxpop.report.plot import style, tables

_WARNING = "Warning: "
_MOST_PARAMETERS = 30
_LIBRARIES = ("jax", "equinox", "optax", "numpy", "scipy", "pandas", "matplotlib")


def title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def warnings(fit: Fit, forecasts: Iterable[Forecast]) -> list[str]:
    found = [*fit.warnings, *fit.notes]
    if (missing := float(np.asarray(fit.solution.shortfall).sum())) >= 1:
        found.append(
            f"Net emigration asks for {words.count(missing)} more people than their cohorts had."
        )
    for note in fit.data.notes:
        if _WARNING in note:
            text = note.replace(_WARNING, "", 1)
            found.append(text[0].upper() + text[1:] if note.startswith(_WARNING) else text)
    found += [note for forecast in forecasts for note in forecast.notes]
    return list(dict.fromkeys(found))


def reading_notes(fit: Fit) -> list[str]:
    return [note for note in fit.data.notes if _WARNING not in note]


def errors(fit: Fit) -> Table:
    """How closely each source is fitted."""
    rows = []
    for kind in fit._fitted:
        table = fit.to_frame(kind)
        observed, fitted = (tables.column(table, name) for name in ("observed", "fitted"))
        size = float(np.linalg.norm(observed))
        error = float(np.linalg.norm(observed - fitted)) / size if size else math.nan
        far = float((np.abs(tables.column(table, "residual")) > 3).mean())
        cells = f"{len(table):,}", words.percent(error), words.percent(far)
        rows.append((title(kind), [(cell, "") for cell in cells]))
    return Table(["Counts", "Relative error", "Far off"], rows)


def estimates(fit: Fit) -> Table:
    """How closely each table of estimates is fitted."""
    rows, known = [], optimum(fit).setup.parameters.external
    for kind in (source.kind for source in known if isinstance(source, RateEstimates)):
        table = fit.to_frame(kind)
        gap = np.sqrt(np.mean(tables.column(table, "residual") ** 2))
        means = (
            words.significant(tables.column(table, name).mean()) for name in ("observed", "fitted")
        )
        cells = f"{len(table):,}", *means, words.fixed(gap, 1)
        rows.append((title(kind), [(cell, "") for cell in cells]))
    return Table(["Estimates", "Their mean", "The model's", "Gap, in standard errors"], rows)


def inputs(fit: Fit) -> Table:
    rows = []
    for kind, table in (fit.data.tables() | fit.data.estimates()).items():
        if len(table):
            first, last = map(style.year_label, tables.dates(table)[[0, -1]])
            sexes = ", ".join(style.SEX_NAMES[sex] for sex in tables.sexes(table)).capitalize()
            cells = first if first == last else f"{first} to {last}", sexes, _ages(table)
            rows.append((title(kind), [(cell, "") for cell in cells]))
    return Table(["Years", "Sexes", "Ages"], rows)


def _ages(table: pd.DataFrame) -> str:
    table = tables.by_age(table)
    if table.empty:
        return "All together"
    age, end = tables.column(table, "age"), tables.column(table, "age_end")
    top = f"{age[np.isinf(end)].max():g}+" if np.isinf(end).any() else f"under {end.max():g}"
    widths = np.unique(np.round((end - age)[np.isfinite(end)], 6))
    if len(widths) == 0 or np.array_equal(widths, [1]):
        return f"{age.min():g} to {top}"
    sizes = f"{widths[0]:g}" if len(widths) == 1 else f"{widths[0]:g} to {widths[-1]:g}"
    return f"{age.min():g} to {top}, in groups of {sizes}"


def laws(fit: Fit) -> list[tuple[str, str]]:
    def name(law: Any) -> str:
        if isinstance(law, ByState):
            return "; ".join(f"{state}: {name(own)}" for state, own in law.items())
        if not isinstance(law, BySex):
            return type(law).__name__
        female, male = name(law.female), name(law.male)
        return f"{female}, for each sex" if female == male else f"{female} (female), {male} (male)"

    present = {rate: getattr(fit.model, rate) for rate in (*RATES, "births", "growth")}
    present |= {f"from {x} to {y}": law for x, y, law in each_route(fit.model.transitions)}
    return [(title(rate), name(law)) for rate, law in present.items() if law is not None]


def parameters(fit: Fit) -> Table:
    """The estimates, but for the coefficients of a long array."""
    table = fit.parameters
    rows = [
        (str(name), [(words.significant(estimate), ""), (words.significant(error, 2), "")])
        for name, (estimate, error) in zip(table.index, table.to_numpy(), strict=True)
        if len(table) <= _MOST_PARAMETERS or "[" not in str(name)
    ]
    return Table(["Estimate", "Standard error"], rows)


def versions() -> dict[str, str]:
    own = {"jaxpop": __version__, "Python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}
