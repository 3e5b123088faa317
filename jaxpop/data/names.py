"""Finding a place by the name that a user typed."""

import re
from collections.abc import Callable, Collection
from difflib import get_close_matches

from jaxpop.data.parsing.text import key, quoted, some
from jaxpop.errors import InputError

_CODED = re.compile(r"([A-Z]{0,3}-?\d+)[ :.-]+(\D.*)|(\D.*?) ?[(\[]([A-Z]*\d+)[)\]]")


def _parts(text: str) -> list[str]:
    match = _CODED.fullmatch(text)
    return [key(part).lstrip("0") for part in (match.groups() if match else ()) if part]


def matchers(wanted: str) -> list[Callable[[str], bool]]:
    """The same text; the same but for case and accents; a part of `0180 Lund` or `Kent, Ohio`."""
    word = key(wanted)
    return [
        wanted.__eq__,
        lambda text: key(text) == word != "",
        lambda text: word != "" and word.lstrip("0") in _parts(text),
        lambda text: key(text.partition(",")[0]) == word != "",
    ]


def matching(name: str, places: Collection[str]) -> list[str]:
    """The places that the first of `matchers` to find any finds."""
    return next(filter(None, (list(filter(same, places)) for same in matchers(name))), [])


def nearest(name: str, places: Collection[str]) -> list[str]:
    """The places whose names, with or without their codes, are like `name`."""
    spellings, word = (
        {x: place for place in places for x in (key(place), *_parts(place))},
        key(name),
    )
    initials = [place for place in places if key("".join(filter(str.isupper, place))) == word]
    within = [x for k, x in spellings.items() if word in k or (len(k) > 3 and k in word)]
    close = [spellings[text] for text in get_close_matches(word, spellings, 5, 0.65)]
    return list(dict.fromkeys(initials + close + within))


def find_place(name: str, places: Collection[str], where: str) -> str:
    found = matching(name, places)
    if len(found) > 1:
        raise InputError(f"{where}: {quoted(name)} may be {some(map(quoted, found))}.")
    if not found:
        hint = f" Did you mean {quoted(near[0])}?" if (near := nearest(name, places)) else ""
        raise InputError(f"{where}: there is no place {quoted(name)} in the fit.{hint}")
    return found[0]
