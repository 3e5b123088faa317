"""Pictures of results. Each function draws on `ax`, or in a new figure, and returns the axes."""

from jaxpop.report.plot.diagnostics import backtest, convergence, sensitivity
from jaxpop.report.plot.fans import fan, totals
from jaxpop.report.plot.pyramids import animate, pyramid
from jaxpop.report.plot.schedules import rates
from jaxpop.report.plot.surfaces import lexis, residuals

__all__ = [
    "animate",
    "backtest",
    "convergence",
    "fan",
    "lexis",
    "pyramid",
    "rates",
    "residuals",
    "sensitivity",
    "totals",
]
