"""The thin layer that turns arrays into tidy tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxpop.errors import InputError

_LIFE_TABLE = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")
_FLOWS = ("deaths", "immigration", "emigration", "net_migration", "shortfall")


def groups_of(result: Any) -> dict[str, Sequence[str]]:
    """The name and the labels of the axis that stands before sex, if there is one."""
    return {name: x for name in ("place", "state") if (x := getattr(result, f"{name}s"))}


def behind(column: str, tables: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """All `tables` as one, with their keys in a first `column`."""
    return pd.concat(tables, names=[column]).reset_index(column).reset_index(drop=True)


def tidy(
    year: Any, sexes: Sequence[str], age: Any, groups: Mapping[str, Any] = {}, **columns: Any
) -> pd.DataFrame:
    """Arrays by year, any groups, sex and age, as columns of a tidy table. The last age is open."""
    year, age = np.round(np.asarray(year), 9), np.round(np.asarray(age, dtype=float), 9)
    labels = np.array(["total" if sex == "unsexed" else sex for sex in sexes])
    shape = len(year), *map(len, groups.values()), len(labels), len(age)
    at_year, *at_groups, at_sex, at_age = np.indices(shape).reshape(len(shape), -1)
    keys = {x: np.array(groups[x], object)[at] for x, at in zip(groups, at_groups, strict=True)}
    keys |= {
        "year": year[at_year],
        "sex": labels[at_sex],
        "age": age[at_age],
        "age_end": np.append(age[1:], np.inf)[at_age],
    }
    return pd.DataFrame(keys | {name: np.ravel(np.asarray(v)) for name, v in columns.items()})


def solution_frame(solution: Any, kind: str) -> pd.DataFrame:
    if solution.population.ndim != 3 + len(places := groups_of(solution)):
        raise InputError("This solution holds a batch. Pick one member before making a table.")
    time, sexes, age = np.asarray(solution.time), solution.sexes, solution.age
    if kind == "population":
        return tidy(time, sexes, age, places, value=solution.population)
    if kind == "births":
        frame = tidy(time[:-1], sexes, [0], places, value=solution.births)
    elif kind in _FLOWS:
        frame = tidy(time[:-1], sexes, age, places, value=getattr(solution, kind))
    elif kind == "transitions" and solution.states:
        routes = places | {"to": solution.states}
        frame = tidy(time[:-1], sexes, age, routes, value=solution.transitions)
        frame = frame.query("state != to").reset_index(drop=True)
    else:
        kinds = ", ".join([*_FLOWS, *["transitions"] * bool(solution.states)])
        raise InputError(f"kind is population, births, {kinds}; got {kind!r}.")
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


def multistate_frame(
    sexes: Sequence[str], states: Sequence[str], alive: np.ndarray, left: np.ndarray
) -> pd.DataFrame:
    """Both are by sex, age and state, with all states first. `left` is then by state again."""
    keys = [sexes, np.arange(alive.shape[1], dtype=float), ["all", *states]]
    table = pd.MultiIndex.from_product(keys, names=["sex", "age", "state"]).to_frame(index=False)
    each = {f"ex_{state}": left[..., at].ravel() for at, state in enumerate(states)}
    return table.assign(lx=alive.ravel(), ex=left.sum(axis=-1).ravel(), **each)
