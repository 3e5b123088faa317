"""The report's part on the quality of ages: indices of heaping, and counted against corrected."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxpop.fitting.result import Fit, optimum
from jaxpop.observation.heaping import heaping_by_date
from jaxpop.report import words
from jaxpop.report.answer import Table
from jaxpop.report.panels import panel
from jaxpop.report.plot import style, tables


def section(fit: Fit) -> dict[str, Any] | None:
    """None unless the fit corrects a census, or its counts call for that."""
    counts, table = optimum(fit).setup.tables["population"], fit.to_frame()
    corrected = "expected" in table
    counted = {one.year: one for one in heaping_by_date(counts)}
    if not (corrected or any(one.is_clear for one in counted.values())):
        return None
    true = {x.year: x for x in heaping_by_date(counts._replace(value=table["fitted"].to_numpy()))}
    totals: Any = table.groupby("year")[["observed", "fitted"]].sum()
    rows = []
    for date, (observed, fitted) in zip(totals.index, totals.to_numpy(), strict=True):
        cells = []
        for indices in (counted, true) if corrected else (counted,):
            one = indices.get(date)
            cells += [words.fixed(one.whipple, 0), words.fixed(one.myers, 1)] if one else ["–"] * 2
        cells += [f"{observed / fitted:.1%}"] * corrected
        rows.append((style.year_label(date), [(cell, "") for cell in cells]))
    header = ["Whipple", "Myers"]
    header += ["Whipple, corrected", "Myers, corrected", "Coverage"] * corrected
    aged = tables.by_age(table)
    panels = [
        panel(f"Ages, {style.year_label(date)}", _draw, tables.rows(aged, aged["year"] == date))
        for date in tables.dates(aged)[-4:]
    ]
    return {"table": Table(header, rows), "panels": panels, "corrected": corrected}


def _draw(table: pd.DataFrame, ax: Axes) -> None:
    ax = style.axes(ax)
    closed = tables.rows(table, np.isfinite(table["age_end"]))
    sums: Any = closed.groupby(["age", "age_end"], as_index=False)[["observed", "fitted"]].sum()
    age, end = tables.column(sums, "age"), tables.column(sums, "age_end")
    bars = ax.bar(
        age, sums["observed"] / (end - age), 0.85 * (end - age), align="edge", color="#B8C2CC"
    )
    entries: list[tuple[Any, str]] = [(bars, "Counted")]
    if "expected" in table:
        (line,) = ax.plot((age + end) / 2, sums["fitted"] / (end - age), color=style.BLUE)
        entries.append((line, "Corrected"))
    ax.set(xlabel=style.age_label(False), ylabel=style.density_label(False))
    style.readable(ax.yaxis)
    style.legend_above(ax, entries)
