"""Headings read in one another's company, which shows whether their numbers are ages."""

import re
from collections.abc import Collection, Sequence

from jaxpop.data.parsing.words.age_sequence import may_be_ages, read_ages, unglue
from jaxpop.data.parsing.words.headings import SUMMARIES, Heading, split_heading, telling_words

_LONGEST_BAND = 8
_MOST_FACTORED = 5000


def read_headings(names: Sequence[str], taken: Collection[str] = ()) -> list[Heading]:
    """Headings read in one another's company. The facets `taken` come from elsewhere."""
    headings = _with_others_beside_sexes([split_heading(name) for name in unglue(names)])
    for facet in taken:
        headings = [_demoted(heading, facet) for heading in headings]
    if "age" in taken:
        return headings
    if any(h.age and h.rest and not h.age_apart and h.measure not in SUMMARIES for h in headings):
        headings = _with_worded_ages(headings)
    by_measure: dict[str, list[str]] = {}
    for heading in headings:
        by_measure.setdefault(heading.measure, []).append(heading.age)
    plain = by_measure.get("", []) + by_measure.get("value", [])
    whole = any(h.measure not in ("", *SUMMARIES) and not (h.age or h.rest) for h in headings)

    def are_ages(measure: str, labels: list[str]) -> bool:
        labels = labels + plain * (measure in ("", "value", "population"))
        starts = {age: age.start for age in read_ages(labels).values() if age.is_group}
        # Beside all deaths, those of infants and of the under-fives are no breakdown by age.
        apart = whole and all(age.end and age.end not in starts.values() for age in starts)
        return (measure == "life_expectancy" and all(labels)) or (may_be_ages(labels) and not apart)

    aged = {measure for measure, labels in by_measure.items() if are_ages(measure, labels)}
    return [h if h.measure in aged else _demoted(h, "age") for h in headings]


def _with_others_beside_sexes(headings: list[Heading]) -> list[Heading]:
    """Other and unknown people are of a sex or an age only next to those, not after "Married"."""
    settled, near = [], any(h.sex or h.age for h in headings[1:3])
    for h in headings:
        other = (h.sex == "other" or (h.unknown and not h.sex)) and not h.age
        settled.append(h._replace(sex="", unknown=False, rest="other") if other and not near else h)
        near = near if other or (h.total and not h.sex) else bool(h.sex or h.age)
    return settled


def _demoted(heading: Heading, facet: str) -> Heading:
    if not (label := getattr(heading, facet, "")):
        return heading
    return heading._replace(**{facet: ""}, rest=f"{heading.rest} {label}".strip())


def _with_worded_ages(headings: list[Heading]) -> list[Heading]:
    """Unknown words beside a number are part of the age, unless they tell runs of ages apart."""
    own = [h for h in headings if h.words and h.measure not in SUMMARIES]
    texts = list(dict.fromkeys(h.words for h in own))
    parts = _factored(texts) if len(texts) <= _MOST_FACTORED else {}
    parts = {text: ("", text) for text in texts if re.search(r"\d", text)} | parts
    numbered = list(dict.fromkeys(age for _, age in parts.values() if re.search(r"\d", age)))
    if len(read_ages(numbered)) < 0.8 * len(numbered):
        return headings
    return [
        h._replace(rest=telling_words(parts[h.words][0].split()), age=parts[h.words][1])
        if h.words in parts and h.measure not in SUMMARIES
        else h
        for h in headings
    ]


def _factored(texts: list[str]) -> dict[str, tuple[str, str]]:
    """Texts as a band and an age, if the same ages follow, or come before, several bands."""
    best: dict[str, tuple[str, str]] = {}
    for step in (1, -1):
        ages: dict[tuple[str, ...], dict[tuple[str, ...], str]] = {}
        for text in texts:
            words = tuple(text.split()[::step])
            for cut in range(min(len(words), _LONGEST_BAND + 1)):
                ages.setdefault(words[:cut], {})[words[cut:]] = text
        runs = {frozenset(run) for run in ages.values() if len(run) > 2}
        # Of two ways to cut the same texts, the one that leaves the ages more of their words.
        for run in sorted(runs, key=lambda run: (-len(run), -sum(map(len, run))))[:_LONGEST_BAND]:
            bands = [band for band, own in ages.items() if run <= own.keys()]
            if len(bands) > 1 and len(bands) * len(run) > len(best):
                best = {
                    ages[band][age]: (" ".join(band[::step]), " ".join(age[::step]))
                    for band in bands
                    for age in run
                }
    return best
