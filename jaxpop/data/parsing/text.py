"""Cells as text, cleaned for comparing and quoted for messages."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Iterable

_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—―−", "-") | {"\ufeff": "", "\u200b": ""})
# Raised characters mark footnotes. Normalising would make "10-14¹" into "10-141".
_RAISED = re.compile("[¹²³⁰-ⁿʰ-ʸˡ-ˣᴬ-ᵡᶜᶠ†‡]+[)⁾]?")


def clean(cell: object) -> str:
    """A cell as trimmed text, with plain spaces, dashes and digits."""
    if isinstance(cell, float):
        return "" if cell != cell else str(int(cell)) if cell.is_integer() else repr(float(cell))
    if isinstance(cell, datetime.date):
        return f"{cell.year:04}-{cell.month:02}-{cell.day:02}"
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _RAISED.sub("", text)).translate(_DASHES)
    text = " ".join(text.split())
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def code(text: str) -> str:
    """A whole number as plain digits, however a spreadsheet wrote it: `999.0` gives `999`."""
    try:
        return clean(float(text))
    except ValueError:
        return text


@functools.lru_cache(maxsize=65536)
def key(text: str) -> str:
    """Letters and digits only, without case or accents: `Côte d'Ivoire` gives `cotedivoire`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def quoted(text: object) -> str:
    """Somebody's text, short and printable, for a message."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", clean(text))
    return f'"{text if len(text) <= 60 else text[:57] + "..."}"'


def some(items: Iterable[str], most: int = 8) -> str:
    """The first few of a list, and how many more there are."""
    items = list(items)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def quotes(texts: Iterable[object], most: int = 8) -> str:
    """The same, with each in quotation marks."""
    return some(map(quoted, texts), most)


def figure(value: float) -> str:
    """A number with thousands separators and no needless decimals."""
    return f"{value:,.2f}".rstrip("0").rstrip(".") if abs(value) >= 1 else f"{value:.4g}"


def counted(number: int, noun: str) -> str:
    """`1 row`, `2 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
