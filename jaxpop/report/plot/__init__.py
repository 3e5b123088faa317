"""Pictures of results. Each function draws on `ax`, or in a new figure, and returns the axes."""

from jaxpop.report.plot.pyramids import animate, pyramid
from jaxpop.report.plot.schedules import rates
from jaxpop.report.plot.surfaces import lexis, residuals

__all__ = ["animate", "lexis", "pyramid", "rates", "residuals"]
