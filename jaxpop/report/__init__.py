"""Pictures, and the report in one HTML file."""

from jaxpop.report.page import write_report

__all__ = ["write_report"]
