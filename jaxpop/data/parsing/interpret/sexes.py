"""The sex of each row."""

from dataclasses import replace

import numpy as np

from jaxpop.data.parsing.advice import meaning
from jaxpop.data.parsing.grid import Grid
from jaxpop.data.parsing.interpret.axis import Axis
from jaxpop.data.parsing.label.choosing import as_sexes
from jaxpop.data.parsing.label.layout import Layout
from jaxpop.data.parsing.numbers import is_number
from jaxpop.data.parsing.text import clean, code, key, quoted
from jaxpop.data.parsing.words.headings import sex_in
from jaxpop.data.parsing.words.vocabulary import FEMALE, MALE, SEXES, TOTAL, is_total, parse_sex
from jaxpop.errors import InputError

# An initial means something only beside the other: M is "mujeres" after H, "hombres".
_INITIALS = (("h", "m"), ("h", "f"), ("m", "k"), ("m", "z"), ("ma", "fe"))


def sexes(grid: Grid, layout: Layout, numbers: np.ndarray) -> Axis[int]:
    """Sexes, as FEMALE, MALE, TOTAL or OTHER."""
    column = layout.labels.get("sex")
    held = column.in_order() if column else []
    codes: dict[str, int | None] = {}
    for male, female in _INITIALS:
        if {male, female} <= set(map(key, held)) and (female == "f" or "f" not in map(key, held)):
            own = {male: MALE, female: FEMALE}
            codes = {text.casefold(): own[key(text)] for text in held if key(text) in own}
    for label, name in {**grid.stated.sex_codes, **(grid.options.get("sex_codes") or {})}.items():
        codes[code(clean(label)).casefold()] = parse_sex(str(name))
        if parse_sex(str(name)) is None:
            raise InputError(f"--sex-codes: {quoted(name)} is not female, male, total or unknown.")
    default = parse_sex(str(given := grid.options.get("sex") or grid.stated.sex or "total"))
    if default is None or default > TOTAL:
        raise InputError(f"--sex takes female, male or total, not {quoted(given)}.")

    def sense(text: str) -> int | None:
        sex = codes.get(code(text).casefold(), sex_in(text))
        whole = is_total(text) or (column and text == column.whole != "")
        return TOTAL if sex is None and whole else sex

    unknown = [text for text in held if sense(text) is None]
    coded = all(map(is_number, unknown))
    option, unknown = ("sex_codes", sorted(unknown)) if coded else ("labels", unknown)

    def parse(text: str) -> int | str:
        unread = f"{quoted(text)} is not a sex that is known (--label)."
        return sex if (sex := sense(text)) is not None else unread if text else "the sex is empty."

    advice = as_sexes(unknown, option)
    if column and len(unknown) == 3:
        total = unknown.pop(unknown.index(max(unknown, key=column.sums(numbers).__getitem__)))
        advice = [one.then(meaning({total: "total"}, option)) for one in as_sexes(unknown, option)]
    elif len(unknown) == 1:
        free = [SEXES[at] for at in (MALE, FEMALE, TOTAL) if at not in map(sense, held)]
        advice = [meaning({unknown[0]: sex}, option) for sex in (*free, "unknown")]
    return replace(Axis.read(column, None, parse, default), advice=advice)
