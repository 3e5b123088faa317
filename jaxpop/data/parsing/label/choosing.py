"""Which of several headings, or names of series, are those of the numbers that are wanted."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate, pairwise, permutations
from typing import NamedTuple

from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.advice import Advice
from jaxpop.data.parsing.text import key, quoted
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

    def is_plain(heading: Heading) -> bool:
        said = heading.measure or heading.is_labelled or heading.total
        return bool(said) and (not heading.rest or key(heading.rest) in WHOLE)

    plainly = (m for m in measures if any(h.measure == m and is_plain(h) for h in headings))
    measure = next(plainly, next(iter(measures), None))
    if measure is None:
        return None
    own = [at for at, heading in enumerate(headings) if heading.measure == measure]
    # As in "Population, Male, Female", where the first is the total of the others.
    slots = {headings[at].slot for at in own if is_plain(headings[at])}
    owner = owners(headings)
    more = [
        at
        for at, heading in enumerate(headings)
        if heading.measure != measure
        and heading.measure in general
        and (heading.is_labelled or heading.total)
        and heading.slot not in slots
        and (measure in general or owner[at] == measure)
    ]
    family = sorted(own + more)
    plain = [at for at in family if is_plain(headings[at])]
    return Choice(measure, plain, [at for at in family if not is_plain(headings[at])])


def owners(headings: Sequence[Heading]) -> list[str]:
    """The measure that each heading continues: the last one named before it, or else the first."""
    named = [h.measure * (h.measure not in ("value", *SUMMARIES)) for h in headings]
    return list(accumulate(named, lambda a, b: b or a, initial=next(filter(None, named), "")))[1:]


def as_sexes(labels: Sequence[str], option: str = "labels") -> list[Advice]:
    """The two ways in which two words that are not known may be the sexes."""
    return [
        Advice(
            f"{quoted(male)} is male and {quoted(female)} is female",
            **{option: {male: "male", female: "female"}},
        )
        for male, female in (permutations(labels) if len(labels) == 2 else ())
    ]


def are_halves(sizes: Collection[float]) -> bool:
    """Whether two sums are as near each other as those of the sexes are."""
    return len(sizes) == 2 and max(sizes) < (0.5 + _NEAR_HALF) * sum(sizes)


def hidden_axis(
    sums: Mapping[str, float], total: float, missing: set[str], name: str = ""
) -> str | None:
    """The axis, of those `missing`, that labels not understood may be: "age", "sex" or neither.

    `sums` holds the sum of the numbers under each label, and `total` that of the rows kept.
    """
    if set(words_in(name)) & BREAKDOWNS or not total:
        return None
    sizes = [size for label, size in sums.items() if not set(words_in(label)) & BREAKDOWNS]
    for first, second in pairwise(sizes):
        halves = abs(first / total - 0.5) < _NEAR_HALF
        if "sex" in missing and halves and abs((first + second) / total - 1) < _SAME_SUM:
            return "sex"
    if "age" not in missing:
        return None
    numbers = {tuple(re.findall(r"\d+", label)) for label in sums if 0 < sums[label] <= total}
    if len(numbers - {()}) > 2:
        return "age"
    for start in range(min(len(sizes), 20)):
        running = 0.0
        for count, size in enumerate(sizes[start:], 1):
            running += size
            if count > 2 and abs(running / total - 1) < _SAME_SUM:
                return "age"
    return None
