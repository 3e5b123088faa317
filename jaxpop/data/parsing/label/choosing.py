"""Which of several headings, or names of series, are those of the numbers that are wanted."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate, pairwise, permutations
from typing import NamedTuple

import numpy as np

from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.advice import Advice, meaning
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.text import key, quotes
from jaxpop.data.parsing.words.headings import SUMMARIES, Heading
from jaxpop.data.parsing.words.vocabulary import BREAKDOWNS, WHOLE, measures_for, words_in

# Either sex is this near half of any count that is not split by age.
_NEAR_HALF = 0.16
_SAME_SUM = 0.005


class Choice(NamedTuple):
    """The headings of one measure, by their indices."""

    measure: str
    plain: list[int]
    """Those that are understood in full."""
    banded: list[int]
    """Those with other words too, such as `Urban` or a place's name."""


def choose(headings: Sequence[Heading], kind: str) -> Choice | None:
    """The best measure for `kind`, with the headings that break it down."""
    general = ("value", "") if kind in SOURCES else ("rate", "value", "")
    measures = [m for m in (*measures_for(kind), *general) if any(h.measure == m for h in headings)]
    # Rates by age say more than the total fertility rate beside them.
    if any(h.age and h.measure in general for h in headings):
        measures = [measure for measure in measures if measure != "tfr"]

    plain = [h.is_said and (not h.rest or key(h.rest) in WHOLE) for h in headings]
    understood = {h.measure for h, is_plain in zip(headings, plain, strict=True) if is_plain}
    if not measures:
        return None
    measure = next((m for m in measures if m in understood), measures[0])
    own = [at for at, heading in enumerate(headings) if heading.measure == measure]
    # As in "Population, Male, Female", where the first is the total of the others.
    slots = {headings[at].slot for at in own if plain[at]}
    owner = owners(headings)
    for at, h in enumerate(headings):
        continues = h.measure in general and (measure in general or owner[at] == measure)
        new = h.measure != measure and h.slot not in slots
        if continues and new and (h.is_labelled or h.total):
            own.append(at)
    own.sort()
    return Choice(measure, [at for at in own if plain[at]], [at for at in own if not plain[at]])


def owners(headings: Sequence[Heading]) -> list[str]:
    """The measure that each heading continues: the last one named before it, or else the first."""
    named = [h.measure * (h.measure not in ("value", *SUMMARIES)) for h in headings]
    return list(accumulate(named, lambda a, b: b or a, initial=next(filter(None, named), "")))[1:]


def as_sexes(labels: Sequence[str], option: str = "labels") -> list[Advice]:
    """The two ways in which two words that are not known may be the sexes."""
    orders = [{a: "male", b: "female"} for a, b in permutations(labels[:3], 2) if len(labels) == 2]
    return [meaning(order, option) for order in orders]


def are_halves(sizes: Collection[float]) -> bool:
    """Whether two sums are as near each other as those of the sexes are."""
    return len(sizes) == 2 and max(sizes) < (0.5 + _NEAR_HALF) * sum(sizes)


def check_hidden_axes(
    grid: Grid, sums: Mapping[str, float], total: float, missing: set[str], alone: dict
) -> None:
    """Refuse to settle on a total, while labels that are not understood may give a `missing` axis.

    `sums` holds the sum of the numbers under each label. The options `alone` ask for the total.
    """
    if grid.stated.documented or not total:
        return
    shares = [size / total for text, size in sums.items() if not set(words_in(text)) & BREAKDOWNS]
    pairs = (a + b for a, b in pairwise(shares) if abs(a - 0.5) < _NEAR_HALF)
    runs = (run for at in range(min(len(shares), 20)) for run in np.cumsum(shares[at:])[2:])
    numbers = {tuple(re.findall(r"\d+", text)) for text in sums if 0 < sums[text] <= total}
    for axis, wholes in (("sex", pairs), ("age", runs)):
        numbered = axis == "age" and len(numbers - {()}) > 2
        if axis in missing and (numbered or any(abs(share - 1) < _SAME_SUM for share in wholes)):
            cause = f"{quotes(sums)} are not understood, and may give the {axis} (--label)."
            raise grid.ask(cause, Advice("the total alone will do", **alone), *as_sexes(list(sums)))
