"""Units in words: `in thousands`, `(10,000 persons)`, `per 1,000`."""

import re

_NAMED = {
    r"(ten|tens of) thousands?|[万萬]人?": 1e4,
    r"hundred thousands?|lakhs?": 1e5,
    r"crores?": 1e7,
    r"millions?|millones|millionen|milhões|milioni|mio\.?|mln|百万人?": 1e6,
    r"thousands?|thous\.?|ths|milliers?|en miles|miles de|milhares|migliaia|tausend|tsd\.?|tusen"
    r"|tusinde?|tusental|duizend(tallen)?|tuhatta|tys\.?|tysiącach|тыс\.?|тысяч|千人|천 ?명": 1e3,
    r"hundreds": 1e2,
}
_POWER = r"(?:1[,. ']?00(?:[,. ']?0)*|10[,. ']000|['‘’]0{2,6}s?|000['’]?s?)"
_PEOPLE = r"(?:persons?|people|personen|personer|personas|personnes|inhabitants|pers\.?|人|명)"
_FIGURES = re.compile(
    rf"[(\[] ?(?:in |en |x ?|× ?|unit: ?)?({_POWER})s? ?{_PEOPLE}? ?[)\]]"
    rf"|(?:\b(?:in|en|x|units?:?) ?|× ?)({_POWER})s?(?![\d,.]?\d)"
    rf"|(?<![\d,.])({_POWER}) ?{_PEOPLE}|^(['‘’]?000s?)$|(?<= )(['‘’]000s?)\b"
)
_NOT_A_UNIT = re.compile(
    r"(nearest|rounded to|per|pour|por|je|pro|over|under|than|least|of) (the |a |one )?$"
)


def find_multiplier(text: str) -> tuple[float, str] | None:
    """The people that 1 stands for, and the text without the words that say so."""
    lower = text.lower().replace("_", " ")
    if len(lower) != len(text):
        text = lower
    found = [(match, 10.0 ** match[0].count("0")) for match in _FIGURES.finditer(lower)]
    for words, size in _NAMED.items():
        whole = rf"(?<![a-zа-я])({words})(?![a-zа-я]| sep)"
        found += [(match, size) for match in re.finditer(whole, lower)]
    for match, size in found:
        before = lower[: match.start()]
        # "Thousand Oaks" is a place.
        named = re.match(r" [A-Z]", text[match.end() :]) and not (
            re.search(r"(\b[ie]n |[(\[:] ?)$", before)
            or re.match(f" (of|{_PEOPLE})", lower[match.end() :])
        )
        counted = _NOT_A_UNIT.search(before) or (size == 1e6 and re.search(r"\d ?$", before))
        if not counted and not (named and match[0].isalpha()):
            return size, f"{text[: match.start()]} {text[match.end() :]}"
    return None


def find_denominator(text: str) -> float | None:
    """The people that a rate is per."""
    text = text.lower().replace("_", " ")
    per = r"\b(?:per|pour|por|je|pro|na) ?"
    if match := re.search(rf"{per}(1(?:[,. ]?0){{2,6}})(?![,. ]?\d)", text):
        return 10.0 ** match[1].count("0")
    return 1e3 if re.search(rf"{per}(thousand|mille|mil)\b|‰", text) else None
