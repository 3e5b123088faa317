"""A solution's events as rates, in a tidy table."""

from typing import Any

import numpy as np
import pandas as pd

from jaxpop._frames import tidy
from jaxpop.rates.model import Model
from jaxpop.solvers.solution import Solution


def rates_frame(model: Model, solution: Solution) -> pd.DataFrame:
    """Events over person-years lived, which are taken as the mean of a step's two ends."""
    time, people, sexes = np.asarray(solution.time), np.asarray(solution.population), solution.sexes
    exposure = (people[:-1] + people[1:]) / 2 * np.diff(time)[:, None, None]
    tables: dict[str, Any] = {"mortality": (solution.deaths, exposure, sexes)}
    if model.fertility is not None:
        share = 1 / (1 + float(model.sex_ratio)) if sexes == ("total",) else 1.0
        mothers = ("unsexed",) if sexes == ("unsexed",) else ("female",)
        births = np.asarray(solution.births_by_mother)[:, None]
        tables["fertility"] = (births, exposure[:, :1] * share, mothers)
    tables["net_migration"] = (solution.net_migration, exposure, sexes)
    for flow in ("immigration", "emigration"):
        if getattr(model, flow) is not None:
            tables[flow] = (getattr(solution, flow), exposure, sexes)

    frames = []
    for name, (events, at_risk, rows) in tables.items():
        rate = np.asarray(events) / np.where(at_risk > 0, at_risk, np.nan)
        frame = tidy(time[:-1], rows, solution.age, value=rate).dropna()
        frame.insert(0, "rate", name)
        frames.append(frame)
    return pd.concat(frames, ignore_index=True)
