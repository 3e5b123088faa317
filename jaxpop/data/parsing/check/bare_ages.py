"""Where a bare age such as "5" ends, which depends on the other ages of its date and sex."""

import functools
import math

import numpy as np

from jaxpop.data.parsing.check.cells import Cells
from jaxpop.data.parsing.text import some
from jaxpop.data.parsing.words.ages import REST, Age


def settle_ages(cells: Cells, open_last: bool) -> None:
    """Give every age group its end. That may differ from one date, and one sex, to another."""
    if not any(group.end is None or group == REST for group in cells.groups):
        return
    groups = tuple(cells.groups)
    state = cells.spread(np.where(np.isnan(cells.value), 1, 2).astype(np.int8), 0)
    if REST not in groups:
        state = np.minimum(state, 1)
    skipped = np.bincount(cells.group, minlength=len(groups)) == 0
    settled: dict[Age, int] = {}
    known: dict[bytes, np.ndarray] = {}
    index = np.empty(cells.shape, int)
    opened = set()
    for at, by_sex in enumerate(state):
        if (signature := by_sex.tobytes()) not in known:
            known[signature] = np.full(by_sex.shape, -1)
            for sex in np.flatnonzero(by_sex.any(axis=1)):
                own = by_sex[sex] > 0
                # The other sex has the same ages and more, so this one's last rows are missing.
                last = np.flatnonzero(own)[-1]
                short = ((by_sex[:, own] > 0).all(axis=1) & by_sex[:, last + 1 :].any(axis=1)).any()
                short |= skipped[last + 1 :].any()
                ends = _ends(groups, by_sex[sex].tobytes(), open_last and not short)
                found = [settled.setdefault(end, len(settled)) if end else -1 for end in ends]
                known[signature][sex, own] = found
                if groups[last].end is None and (final := ends[-1]) and final.end == math.inf:
                    opened.add(final)
        index[at] = known[signature]
    cells.group = index.ravel()[cells.slots()]
    cells.keep(cells.group >= 0)
    cells.groups = sorted(settled)
    cells.group = np.argsort([settled[group] for group in cells.groups])[cells.group]
    if opened:
        cells.assumed_open = True
        shown = some(f"{group.start:g}+" for group in sorted(opened))
        cells.note(f"Took the last age as open ({shown}); --last-age closed if it is not.")


@functools.lru_cache(maxsize=256)
def _ends(groups: tuple[Age, ...], state: bytes, open_last: bool) -> list[Age | None]:
    """The settled form of each group that is present (state 1 without a value, 2 with one)."""
    present = [group for group, s in zip(groups, state, strict=True) if s]
    usual = [group.start for group in groups if group.start >= 0]
    closed: list[Age | None] = list(_closed(present, usual, open_last))
    if REST in present:
        valued = [g for g, s in zip(closed, filter(None, state), strict=True) if g and s == 2]
        start = max((g.end for g in valued if g.end and 0 < g.end < math.inf), default=None)
        if REST in valued and start:
            closed = [None if g and g.start >= start and g not in valued else g for g in closed]
        closed[present.index(REST)] = Age(start, math.inf) if start and REST in valued else None
    return closed


def _closed(groups: list[Age], usual: list[float], open_last: bool) -> list[Age]:
    """Give an end to each bare age among the groups of one date.

    A bare age runs to the next one, unless rows are evidently missing in between: the table's
    `usual` starts have more, or the groups on both sides are narrower.
    """
    own = sorted({group.start for group in groups if group.start >= 0})
    bare = {group.start for group in groups if group.end is None}
    if not bare:
        return groups
    nearly_usual = len(own) >= 0.75 * sum(start <= own[-1] for start in usual)
    starts = sorted({*own, *(s for s in usual if s < own[-1])}) if nearly_usual else own
    widths = np.diff(starts).tolist()
    # Beside "1-4" or "5-9", a bare age is a single year.
    if any(group.end is not None and 1 < group.end - group.start < math.inf for group in groups):
        widths = [min(width, 1) for width in widths]
    elif len(widths) >= 5 and widths.count(1) > len(widths) / 2:
        last_single = max(i for i, width in enumerate(widths) if width == 1)
        widths = [
            width if i > last_single and starts[i] % 5 == width % 5 == 0 else min(width, 1)
            for i, width in enumerate(widths)
        ]
    for i in range(2, len(widths) - 1):
        if widths[i - 2] == widths[i - 1] == widths[i + 1] == widths[i] / 2:
            widths[i] = widths[i - 1]
    inside = any(g.end is not None and g.start <= starts[-1] < g.end < math.inf for g in groups)
    closed = inside or not open_last or REST in groups
    last = starts[-1] + (widths[-1] if widths else 1) if closed else math.inf
    # The next start itself, where it is the end, so that rounding leaves no sliver between groups.
    ends = {
        start: following if math.isclose(start + width, following) else start + width
        for start, following, width in zip(starts, starts[1:], widths, strict=False)
    } | {starts[-1]: last}
    return [Age(g.start, ends[g.start]) if g.end is None else g for g in groups]
