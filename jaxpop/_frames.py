"""The thin layer that turns arrays into tidy tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxpop.errors import InputError

_LIFE_TABLE = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")
_FLOWS = ("deaths", "immigration", "emigration", "net_migration", "shortfall")


def tidy(
    year: Any, sexes: Sequence[str], age: Any, places: Sequence[str] = (), **columns: Any
) -> pd.DataFrame:
    """Arrays by year, any place, sex and age, as columns of a tidy table. The last age is open."""
    year, age = np.round(np.asarray(year), 9), np.round(np.asarray(age, dtype=float), 9)
    labels = np.array(["total" if sex == "unsexed" else sex for sex in sexes])
    shape = len(year), len(places) or 1, len(labels), len(age)
    at_year, at_place, at_sex, at_age = np.indices(shape).reshape(4, -1)
    keys = {"place": np.array(places, object)[at_place]} if places else {}
    keys |= {
        "year": year[at_year],
        "sex": labels[at_sex],
        "age": age[at_age],
        "age_end": np.append(age[1:], np.inf)[at_age],
    }
    return pd.DataFrame(keys | {name: np.ravel(np.asarray(v)) for name, v in columns.items()})


def solution_frame(solution: Any, kind: str) -> pd.DataFrame:
    if solution.population.ndim != 3 + bool(places := solution.places):
        raise InputError("This solution holds a batch. Pick one member before making a table.")
    time, sexes, age = np.asarray(solution.time), solution.sexes, solution.age
    if kind == "population":
        return tidy(time, sexes, age, places, value=solution.population)
    if kind == "births":
        frame = tidy(time[:-1], sexes, [0], places, value=solution.births)
    elif kind in _FLOWS:
        frame = tidy(time[:-1], sexes, age, places, value=getattr(solution, kind))
    else:
        raise InputError(f"kind is population, births, {', '.join(_FLOWS)}; got {kind!r}.")
    return frame.assign(year_end=np.repeat(np.round(time[1:], 9), len(frame) // len(time[1:])))


def stable_frame(stable: Any) -> pd.DataFrame:
    if stable.shares.ndim != 2:
        raise InputError(
            "This stable population is a batch. Pick one member before making a table."
        )
    columns = {"share": stable.shares, "reproductive_value": stable.reproductive_value}
    return tidy([0.0], stable.sexes, stable.age, **columns).drop(columns="year")


def life_table_frame(table: Any) -> pd.DataFrame:
    if table.mx.ndim != 1:
        raise InputError("This life table holds a batch. Pick one member before making a table.")
    ages = {"age": table.age, "age_end": (*table.age[1:], np.inf)}
    return pd.DataFrame(ages | {name: np.asarray(getattr(table, name)) for name in _LIFE_TABLE})
