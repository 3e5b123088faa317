"""`write_report`: a fit and its forecast as one HTML file."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import jinja2

from jaxpop._files import staged_file
from jaxpop.inference.result import Fit
from jaxpop.report import plot
from jaxpop.report.panels import panel
from jaxpop.report.plot import tables


def write_report(
    path: str | PathLike[str],
    fit: Fit,
    forecast: Any = None,
    scenarios: Mapping[str, Any] | None = None,
) -> None:
    """Write a report that needs no other file and no network."""
    panels = []
    if len(tables.by_age(fit.to_frame())):
        panels.append(panel("Observed and fitted", plot.pyramid, fit))
    for rate in fit.rates()["rate"].unique():
        panels.append(panel(rate.replace("_", " ").capitalize(), plot.rates, fit, rate))
    for kind in fit.dispersion:
        for sex in tables.sexes(fit.to_frame(kind)):
            panels.append(panel(f"Residuals: {kind}, {sex}", plot.residuals, fit, kind, sex=sex))
    templates = jinja2.Environment(loader=jinja2.PackageLoader("jaxpop.report"), autoescape=True)
    page = templates.get_template("report.html").render(fit=fit, panels=panels)
    with staged_file(path) as scratch:
        scratch.write_text(page, "utf-8")
