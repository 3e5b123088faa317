"""What a heading or a series' name says: `popF`, `Male 0-4`, `SP.POP.0004.FE`, `2020 | Urban`."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxpop.data.dataset import SOURCES
from jaxpop.data.parsing.text import key
from jaxpop.data.parsing.words import vocabulary
from jaxpop.data.parsing.words.ages import ALL, parse_age
from jaxpop.data.parsing.words.dates import MONTH, YEAR, day_name, find_date, is_serial, parse_when
from jaxpop.data.parsing.words.multipliers import find_denominator, find_multiplier
from jaxpop.data.parsing.words.vocabulary import MEASURES, OTHER, RATE_OF, ROLES, SEXES, TOTAL

LEVELS = " | "
"""Joins the cells of a header of several rows into a column's name."""
FACETS = ("year", "month", "sex", "age")

SUMMARIES = ("statistic", "rate")
"""Measures that are no counts, and that do not add up."""

_PRECEDENCE = ("", "value", "population", "any other", "rate", "statistic")
_SPECIFIC = _PRECEDENCE.index("any other")
_OVERRULED = (*FACETS, "multiplier", "total", "unknown")
_JOINED = ("rest", "aside", "words")
_LONGEST = 300
_TOKEN = re.compile(
    r"(?:<=|>=|[<>≤≥])?\d+(?:\.\d+(?![\d.]))?|[-+&~〜%]|(?:[^\W\d_]|[\u0e31-\u0e4e])+"
)


class Heading(NamedTuple):
    """The parts of a heading, each as the label that a column of its own would hold."""

    measure: str = ""
    """One of `MEASURES`."""
    year: str = ""
    month: str = ""
    sex: str = ""
    age: str = ""
    rest: str = ""
    """The words that were not understood."""
    aside: str = ""
    """Words in brackets. They matter only if all else is the same."""
    multiplier: float = 0.0
    total: bool = False
    unknown: bool = False
    words: str = ""
    """The age and the rest together, in their order."""
    age_apart: bool = False
    """The age has a level of the header to itself, so the rest is no part of it."""
    day: float | None = None
    """The part of the year, where it names a day but no year."""

    @property
    def slot(self) -> tuple[str | bool, ...]:
        """Equal for two headings that label the same people."""
        return self.year, self.month, self.sex, self.age, self.unknown

    @property
    def is_labelled(self) -> bool:
        """Whether it names a year, a month, a sex or an age."""
        return any(self.slot)

    @property
    def is_said(self) -> bool:
        """Whether any of it is understood."""
        return bool(self.measure or self.is_labelled or self.total)


def facets_in(headings: Sequence[Heading]) -> set[str]:
    """Those of the year, month, sex and age that some heading names."""
    return {facet for facet in FACETS if any(getattr(heading, facet) for heading in headings)}


def telling_words(words: list[str]) -> str:
    """The words that say something, which the names of axes do not."""
    said = (word for word in words if key(word) and key(word) not in vocabulary.FILLERS)
    return " ".join(word for word in said if ROLES.get(key(word)) not in ("year", "sex", "age"))


def year_in(label: str) -> str:
    """The date in a label that may have other words, but no other numbers: `Census 2020`."""
    heading = split_heading(label)
    return "" if re.search(r"\d", heading.words) else heading.year


def sex_in(label: str) -> int | None:
    """The sex in a label that may have other words: `1 Males`, `Hommes+`, `Total - gender`."""
    if (sex := vocabulary.parse_sex(label)) is not None:
        return sex
    heading = split_heading(label)
    if heading.measure not in ("", "value", "population") or heading.rest:
        return None
    if heading.sex:
        return vocabulary.parse_sex(heading.sex)
    return OTHER if heading.unknown else TOTAL if heading.total or heading.measure else None


@functools.lru_cache(maxsize=65536)
def split_heading(name: str) -> Heading:
    """One heading by itself. Where its levels disagree, the lower one holds."""
    if len(name) > _LONGEST:
        return Heading(rest=name)
    merged = Heading()
    name = re.sub(r"SP\.(POP\.[\w.-]+)", lambda code: _world_bank(code[1]), name)
    for level in levels_of(name):
        part = _whole(level, merged.year) or _split_level(level)
        fields = {f: getattr(part, f) or getattr(merged, f) for f in _OVERRULED}
        fields |= {f: f"{getattr(merged, f)} {getattr(part, f)}".strip() for f in _JOINED}
        if part.age and merged.age:
            fields["words"] = f"{merged.rest} {part.words}".strip()
        apart = not part.rest and bool(part.age or merged.age_apart)
        day = merged.day if part.day is None else part.day
        measure = _overall([part.measure, merged.measure])
        merged = Heading(measure, age_apart=apart, day=day, **fields)
    if merged.day is not None and merged.year.isdigit():
        return merged._replace(year=f"{day_name(merged.day)} {merged.year}", day=None)
    return merged


def levels_of(name: str) -> list[str]:
    """The cells of the header that a name was joined from, by jaxpop or by its publisher."""
    return [level.strip() for level in re.split(r" \| |!!|; | ;$|(?<=[A-Z]{3}) - ", name)]


def _overall(measures: Sequence[str]) -> str:
    """The measure of a heading that names several. "Deaths (per 1,000)" are mortality."""
    specific = [measure for measure in measures if _weight(measure) == _SPECIFIC]
    if "rate" in measures and specific and "statistic" not in measures:
        return RATE_OF.get(specific[0], "statistic") if specific[0] in SOURCES else specific[0]
    return max(measures, key=_weight, default="")


def _weight(measure: str) -> int:
    """Which of two measures holds: "population growth" is no population."""
    return _PRECEDENCE.index(measure if measure in _PRECEDENCE else "any other")


def _whole(text: str, year: str) -> Heading | None:
    """A level that is one label and nothing else."""
    word = key(text)
    if measure := vocabulary.SYMBOLS.get(re.sub(r"[_ ()]", "", text)) or MEASURES.get(word):
        return Heading(measure) if "%" not in text else None
    if (sex := vocabulary.parse_sex(text)) is not None and "%" not in text:
        if word in vocabulary.UNKNOWN_WORDS:
            return Heading(unknown=True)
        return Heading(total=True) if sex == TOTAL else Heading(sex=SEXES[sex].split()[0])
    dated = is_serial(text) or (re.search(YEAR, text) and not re.search(r"[(\[]\D{3}", text))
    if dated and (when := parse_when(text)):
        return Heading(year=text) if when.start >= 1500 else None
    if re.fullmatch(rf"{MONTH}\.?", text.lower()):
        return Heading(month=text)
    if re.fullmatch(r"(?i)q[1-4]", text):
        return Heading(year=year + text) if year.isdigit() else Heading(month=text.upper())
    bare = re.sub(r"^[Xx](?=\d)", "", text)
    if re.search(rf"{YEAR}|^\W*000", text) or not (age := parse_age(bare)) or age.start >= 1000:
        return None
    everyone = age == ALL and not re.search(r"\d", text)
    return Heading(total=True) if everyone else Heading(age=bare, words=bare)


def _split_level(text: str) -> Heading:
    measures, multiplier = [], 0.0
    if find_denominator(text):
        measures.append("rate")
        text = re.sub(r"(?i)\b(per|pour|por|je|pro|na)[ _]?(1[\d,. ]*|thousand)[^)]*|‰", " ", text)
    elif found := find_multiplier(text):
        multiplier, text = found
    year, day, text = find_date(text)
    asides = []
    for inside in re.findall(r"[(\[]([^()\[\]]*)[)\]]", text):
        part = _split_words(inside)
        numerator = "rate" in measures and part.measure in SOURCES
        if part.rest or numerator or (part.age.isdigit() and not re.search(r"\(\D+\d", text)):
            measures += [part.measure] * (part.measure == "statistic")
            asides.append(inside)
            text = text.replace(f"({inside})", " ").replace(f"[{inside}]", " ")
    heading = _split_words(text)
    measure, aside = _overall([heading.measure, *measures]), " ".join(asides)
    return heading._replace(measure=measure, year=year, day=day, aside=aside, multiplier=multiplier)


@functools.lru_cache(maxsize=8192)
def _split_words(text: str) -> Heading:
    text = re.sub(r"(?i)both sexes|males? and females?|men and women|ambos sexos", "both", text)
    tokens = _TOKEN.findall(re.sub(r"(?<=[a-z])(?=[A-Z])| at [Bb]irth\b", " ", text))
    glued = re.fullmatch(r"(.{2,}?)(female|male|total|[fmb])", key(text))
    if len(tokens) == 1 and glued and glued[1] in MEASURES and key(text) not in MEASURES:
        tokens = [glued[1], glued[2]]
    measures, sexes, total, unknown, left = [], set(), False, False, []
    for words, measure in vocabulary.phrases(tokens):
        sex = None if key(words) in ("other", "dk", "u", "w", "t") else vocabulary.parse_sex(words)
        if measure:
            measures.append(measure)
        elif sex == TOTAL:
            total = True
        elif sex == OTHER:
            unknown = True
        elif sex is not None:
            sexes.add(SEXES[sex])
        else:
            left.append(words)
    age, others = _age_among(left)
    rest = telling_words(others).split()
    # "Migration" only qualifies an inflow or an outflow.
    flows = {"immigration", "emigration"} & set(measures)
    measure = _overall(measures := [m for m in measures if m != "net_migration" or not flows])
    if len({m for m in measures if _weight(m) == _SPECIFIC}) > 1:
        measure = "statistic"
    # A population's sex ratio is not that at birth.
    rest += ["population"] * (measure == "sex_ratio" and "population" in measures)
    sex = sexes.pop() if len(sexes) == 1 else ""
    heading = Heading(measure, sex=sex, age=age, total=total or bool(sexes), unknown=unknown)
    return heading._replace(rest=" ".join(rest), words=_joined(left) if rest else age)


def _joined(words: list[str]) -> str:
    """The words with no dash but those of ranges; others only parted them from a sex or a year."""
    text = re.sub(r"(?<=\d) - (?=\d)", "-", " ".join(words)).replace(" +", "+")
    return " ".join(word for word in text.split() if word != "-")


def _world_bank(code: str) -> str:
    """The parts of an indicator's code, such as `POP.0004.FE.5Y`, in words."""
    words = {"FE": "female", "MA": "male", "TO": "total", "TOTL": "total", "IN": ""}
    words |= {"GROW": "growth", "5Y": "percent", "ZS": "percent"}
    code = re.sub(r"\.(\d\d)(\d\d)\b", r".\1-\2", code).replace(".AG", ".")
    return " ".join(words.get(part, part) for part in code.split("."))


def _age_among(words: list[str]) -> tuple[str, list[str]]:
    """The longest run of words that is an age, and the other words."""
    for size in range(min(len(words), 8), 0, -1):
        for at in range(len(words) - size + 1):
            text = " ".join(words[at : at + size]).replace(" - ", "-").replace(" +", "+")
            numbered = re.search(r"\d", text) or key(text) in vocabulary.INFANT_WORDS
            # A dash that ends a run only parts it from the next word.
            age = parse_age(text) if numbered and not text.endswith("-") else None
            if age and age.start < 1000:
                return text, words[:at] + words[at + size :]
    return "", words
