"""The places' deaths, births and net migration: checked, and added up for their total."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxpop.checks.flows import checked_flows, expected_events, unlike_the_others
from jaxpop.fitting.joint.panel import Panel
from jaxpop.observation.rows import Rows, within

KINDS = ("deaths", "births", "net_migration")
# A row of the total needs counts from places that have this share of the expected events.
_LEAST_SHARE = 0.5


def checked_tables(
    panel: Panel, places: Mapping[str, Any], notes: list[str]
) -> tuple[Panel, dict[str, dict[str, Rows]]]:
    """The panel with its warnings, and each place's tables less the rows that they warn of."""
    tables, warnings, one = {}, dict(panel.warnings), Rows.of(panel.table(panel.counts[0] * 0 + 1))

    def warn(name: str, messages: list[str]) -> None:
        if messages:
            warnings[name] = " ".join([warnings.get(name, ""), *messages]).strip()

    for name, counts in zip(panel.names, panel.filled(), strict=True):
        own = {"population": one._replace(value=counts.ravel())}
        for kind in KINDS:
            if (table := getattr(places[name], kind)) is not None:
                own[kind] = within(Rows.of(table), panel.dates[0], panel.dates[-1])
        tables[name], doubts = checked_flows({kind: x for kind, x in own.items() if x.size})
        warn(name, doubts)
    for kind in KINDS[:2]:
        for name, doubt in unlike_the_others(kind, tables).items():
            del tables[name][kind]
            warn(name, [doubt])
    given = {
        kind for name in panel.names for kind in places[name].tables() | places[name].estimates()
    }
    if unused := sorted(given - {"population", *KINDS}):
        notes.append(
            f"A joint fit does not use {', '.join(unused).replace('_', ' ')} by place. Give such "
            "tables for the whole, and moves between the places as moves."
        )
    return panel._replace(warnings=warnings), tables


def summed_flows(
    places: Mapping[str, Mapping[str, Rows]], notes: list[str]
) -> dict[str, pd.DataFrame]:
    """The total's flows. A place that lacks a row is taken to have the others' rate there."""
    found = {}
    for kind in KINDS:
        own = {name: tables[kind] for name, tables in places.items() if kind in tables}
        if not own:
            continue
        total, places_in_row = _summed(list(own.values()))
        follows = (total.year == np.roll(total.year, 1)) & (total.sex == np.roll(total.sex, 1))
        follows[0] = False
        ends = np.where(follows, np.roll(total.age_end, 1), 0)
        if (total.age < ends).any() or len(np.unique(total.sex)) == 3:
            # The places' groups differ, so only their totals add up.
            own = {name: _in_all(rows) for name, rows in own.items()}
            total, places_in_row = _summed(list(own.values()))
        share, label = 1.0 * (places_in_row == len(places)), kind.replace("_", " ")
        if not share.all() and kind != "net_migration":
            share = _share_counted(kind, total, own, places)
        if not (usable := share >= _LEAST_SHARE).any():
            notes.append(f"Only some places have {label}, so the whole has none.")
            continue
        if (share[usable] < 1).any():
            notes.append(f"Where a place lacks {label}, the whole's are scaled up to include it.")
        total = total.where(usable)
        table = pd.DataFrame(total._replace(value=total.value / share[usable])._asdict())
        found[kind] = table.loc[:, ["year", "sex", "age", "age_end", "value", "year_end"]]
    return found


def _summed(tables: list[Rows]) -> tuple[Rows, np.ndarray]:
    return Rows(*map(np.concatenate, zip(*tables, strict=True))).summed()


def _in_all(rows: Rows) -> Rows:
    return rows._replace(sex=np.full(rows.size, "total")).all_ages()


def _share_counted(
    kind: str, total: Rows, own: Mapping[str, Rows], places: Mapping[str, Mapping[str, Rows]]
) -> np.ndarray:
    """For each row, the share of its expected events that is in the places which count it."""
    ones = total._replace(value=np.ones(total.size))
    expected = np.array([expected_events(kind, ones, x["population"]) for x in places.values()])
    has = np.array([_summed([ones, *([own[x]] if x in own else [])])[1] > 1 for x in places])
    return np.average(has, axis=0, weights=expected + np.finfo(float).tiny)
