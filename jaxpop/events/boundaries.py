"""Bringing the history of places to today's boundaries, and noticing where they changed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxpop.checks.counts import DEVIATIONS
from jaxpop.data.dataset import SOURCES, Data
from jaxpop.data.names import find_place, matching
from jaxpop.data.parsing.text import quoted, some
from jaxpop.errors import InputError
from jaxpop.events.tables import Transfer
from jaxpop.observation.rows import SAME_DATE

Places: TypeAlias = Mapping[str, Data | InputError]

# Shares that are rounded may miss 1 by this much.
_ROUNDED = 0.011
# A place jumps if it changes by this share more than it usually does. What some gained and others
# lost are the same people if they are within this factor.
_JUMP, _ALIKE = 0.02, 1.5


def on_todays_boundaries(
    places: Places, transfers: Sequence[Transfer], is_whole: bool = True
) -> tuple[dict[str, Data | InputError], list[Transfer]]:
    """`places` with their earlier rows moved by each transfer; and those, by the places' names.

    Unless the set of places `is_whole`, people may go to places that are not in it.
    """
    found, done = dict(places), []
    # A place may have come and gone between two counts.
    passing = {one.to for one in transfers} & {one.origin for one in transfers}

    def name(text: str, where: str) -> str:
        is_absent = not matching(text, found) and (text in passing or not is_whole)
        return text if is_absent else find_place(text, found, where)

    for year, rows in groupby(transfers, lambda one: one.year):
        rows = [x._replace(origin=name(x.origin, x.where), to=name(x.to, x.where)) for x in rows]
        rows, before = _with_shares(rows, found, year), dict(found)
        origins = {one.origin for one in rows}
        for place in origins | {one.to for one in rows}:
            parts = [(before.get(one.origin), one.share) for one in rows if one.to == place]
            parts += [] if place in origins else [(before.get(place), 1.0)]
            if place in origins and not parts and not _has_people(before.get(place), year, True):
                found.pop(place, None)
            elif place in before or is_whole or place in passing:
                found[place] = _joined(place, parts, before.get(place), year)
        done += [one for one in rows if one.origin != one.to]
    return found, done


def _totals(data: Data) -> pd.Series:
    dates, date = np.unique(data.population["year"].to_numpy(), return_inverse=True)
    return pd.Series(np.bincount(date, np.nan_to_num(data.population["value"].to_numpy())), dates)


def _has_people(data: Data | InputError | None, year: float, since: bool) -> bool:
    if not isinstance(data, Data):
        return data is not None
    totals = _totals(data)
    return bool(totals[(totals.index > year - SAME_DATE) == since].any())


def _with_shares(rows: list[Transfer], places: Places, year: float) -> list[Transfer]:
    """With every share filled in, and a row for what each origin keeps."""
    found = []
    for origin in dict.fromkeys(one.origin for one in rows):
        own = [one for one in rows if one.origin == origin]
        remains = _has_people(places.get(origin), year, True)
        is_open = [math.isnan(one.share) for one in own]
        left = 1 - sum(one.share for one in own if not math.isnan(one.share))
        keeps = remains and all(one.to != origin for one in own)
        if sum(is_open) > 1 or (any(is_open) and keeps):
            raise InputError(
                f"{own[is_open.index(True)].where}: {quoted(origin)} is divided in {year:g}, so "
                "give the share of its people that goes to each place."
            )
        if left < -_ROUNDED or (left > _ROUNDED and not (keeps or any(is_open))):
            raise InputError(
                f"{own[-1].where}: the shares of {quoted(origin)} in {year:g} add up to "
                f"{1 - left:g}, not 1."
            )
        if keeps and left < _ROUNDED / 10:
            raise InputError(
                f"{own[-1].where}: all of {quoted(origin)} goes elsewhere in {year:g}, but it has "
                "people after that. The year is that of the first count on the new boundaries."
            )
        own += [own[0]._replace(to=origin, share=left)] * keeps
        own = [one._replace(share=left) if math.isnan(one.share) else one for one in own]
        found += [one._replace(share=one.share / sum(x.share for x in own)) for one in own]
    return found


def _joined(
    place: str,
    parts: list[tuple[Data | InputError | None, float]],
    later: Data | InputError | None,
    year: float,
) -> Data | InputError:
    """The shares of `parts` before `year`, and the place's own rows from then on."""
    for data in (*(data for data, _ in parts), later):
        if isinstance(data, InputError):
            return InputError(f"It needs another place's counts, which are faulty. {data}")
    own = later if isinstance(later, Data) else None
    earlier = [(x, w) for x, w in parts if isinstance(x, Data) and _has_people(x, year, False)]
    if own is None and not earlier:
        return InputError("It has no counts.")
    tables = {}
    for kind in (*SOURCES, "special"):
        pieces = [(getattr(data, kind), share) for data, share in earlier]
        pieces = [(x, share) for x, share in pieces if x is not None or kind != "special"]
        past = None
        if pieces and all(table is not None for table, _ in pieces):
            try:
                past = _added(pieces, year, kind == "special")
            except InputError as error:
                return InputError(f"The {kind.replace('_', ' ')} of its parts {error}")
        rest = None if own is None else getattr(own, kind)
        rest = None if rest is None else rest.loc[rest["year"] > year - SAME_DATE]
        rows = [table for table in (past, rest) if table is not None and len(table)]
        tables[kind] = pd.concat(rows, ignore_index=True) if rows else None
    return replace(own or earlier[0][0], place=place, **tables)


def _added(pieces: list[tuple[Any, float]], year: float, holds: bool) -> Any:
    """The rows before `year` that all have. If a table `holds`, its nearest year stands in."""
    columns = list(pieces[0][0])
    keys, periods = ["sex", "age", "age_end"], [x for x in ("year", "year_end") if x in columns]
    wide = [
        share
        * table.loc[table["year"] < year - SAME_DATE].pivot(
            index=periods, columns=keys, values="value"
        )
        for table, share in pieces
    ]
    wide = [table for table in wide if len(table) or not holds]
    if not wide:
        return pieces[0][0][:0]
    if any(len(table) and set(table) != set(wide[0]) for table in wide):
        raise InputError("are in different sexes or age groups, and cannot be added up.")
    if holds:
        dates = sorted({date for table in wide for date in table.index})
        wide = [table.reindex(dates).ffill().bfill() for table in wide]
    total: Any = sum(wide[1:], wide[0])
    total = total.stack(keys, future_stack=True).dropna()
    table = total.rename("value").reset_index()[columns]
    return table.sort_values(["year", *keys], ignore_index=True)


def undeclared_changes(
    places: Places, span: tuple[float | None, float | None] | None = None
) -> list[str]:
    """A warning for each date at which places vanish or appear, as others jump by their size."""
    totals = {name: _totals(data) for name, data in places.items() if isinstance(data, Data)}
    if len(totals) < 2:
        return []
    first, last = span or (None, None)
    table = pd.DataFrame(totals).sort_index().loc[first : last and last + 1 - SAME_DATE]
    table = table.where(table > 0).interpolate(limit_area="inside").fillna(0)
    people, names, found = table.to_numpy(), np.array(list(totals), dtype=object), []
    change = np.diff(people, axis=0)
    is_there = (people[1:] > 0) & (people[:-1] > 0)
    change -= is_there * np.ma.median(np.ma.array(change, mask=~is_there), axis=0).filled(0)
    bound = is_there * (_JUMP * people[:-1] + DEVIATIONS * np.sqrt(_JUMP * people[:-1]))
    for at in np.flatnonzero(((change != 0) & ~is_there).any(axis=1)):
        sides = []
        for sign in (-1, 1):
            moved = sign * change[at] * (sign * change[at] > bound[at])
            sides.append((moved, moved * ~is_there[at]))
        for (moved, whole), (others, _) in (sides, sides[::-1]):
            # One place may match it alone, where others jumped by chance in the same year.
            size = whole.sum() or math.nan
            alone = others * (np.abs(np.log((others + 1) / size)) < math.log(_ALIKE))
            others = alone if alone.any() else others
            if (
                others.any()
                and max(size, moved.sum()) / _ALIKE < others.sum() < _ALIKE**2 * moved.sum()
                and size > 0
            ):
                lost, gained = (moved, others) if moved is sides[0][0] else (others, moved)
                found.append(
                    f"In {table.index[at + 1]:g}, {some(map(quoted, names[lost > 0]))} lost "
                    f"{lost.sum():,.0f} people as {some(map(quoted, names[gained > 0]))} gained "
                    f"{gained.sum():,.0f}. If places merged or split, give --boundaries a table "
                    "of from,to,year,share."
                )
                break
    return found
