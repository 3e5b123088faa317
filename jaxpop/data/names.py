"""Finding a place by the name that a user typed."""

from collections.abc import Collection
from difflib import get_close_matches

from jaxpop.data.parsing.text import key, quoted, some
from jaxpop.errors import InputError


def matching(name: str, places: Collection[str]) -> list[str]:
    """The place of that name; or else those that have it in another case, or beside a code."""
    if name in places:
        return [name]
    if same := [place for place in places if key(place) == key(name)]:
        return same
    parts = {place: place.partition(" ") for place in places}
    return [
        place
        for place, (code, _, rest) in parts.items()
        if code.isdigit() and (key(rest) == key(name) or code.lstrip("0") == name.lstrip("0"))
    ]


def nearest(name: str, places: Collection[str], likeness: float = 0.6) -> str | None:
    """The place whose name, with or without its code, is most like `name`."""
    spellings = {key(x): place for place in places for x in (place, place.lstrip("0123456789"))}
    return next((spellings[x] for x in get_close_matches(key(name), spellings, 1, likeness)), None)


def find_place(name: str, places: Collection[str], where: str) -> str:
    found = matching(name, places)
    if len(found) > 1:
        raise InputError(f"{where}: {quoted(name)} may be {some(map(quoted, found))}.")
    if not found:
        hint = f" Did you mean {quoted(near)}?" if (near := nearest(name, places)) else ""
        raise InputError(f"{where}: there is no place {quoted(name)} in the fit.{hint}")
    return found[0]
