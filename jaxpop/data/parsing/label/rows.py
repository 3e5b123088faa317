"""The rows that are wanted: those that the user asks for, and none of other statistics."""

import re
from collections.abc import Mapping

import numpy as np

from jaxpop.data.parsing.advice import wanting
from jaxpop.data.parsing.find.table import SKIP
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.label.melting import BAND
from jaxpop.data.parsing.numbers import is_number
from jaxpop.data.parsing.text import clean, code, key, quoted, quotes
from jaxpop.data.parsing.words.age_sequence import read_ages
from jaxpop.data.parsing.words.ages import ALL, parse_age, within_infancy
from jaxpop.data.parsing.words.dates import parse_when
from jaxpop.data.parsing.words.headings import split_heading
from jaxpop.data.parsing.words.vocabulary import INDICES, is_total, parse_sex


def join_quarters(grid: Grid, labels: dict[str, Column]) -> None:
    """A year and a quarter make one label, `2020Q1`."""
    year, part = labels.get("year"), labels.get("month")
    if not (year and part):
        return
    numbered = key(part.name) == "quarter"
    quarters = part.mapped(lambda text: "".join(re.findall(r"(?i)^[qk ]*([1-4])$", text)))
    if not quarters.distinct() or not (numbered or part.test(re.compile("[QK]").match).any()):
        return
    codes, pairs = year.paired(quarters)
    year.set(codes, np.array([f"{y}Q{q}" if q else f"{y} {part.name}?" for y, q in pairs], object))
    grid.leave_out(part.test(is_total), "Left out the totals of years whose quarters are given.")
    grid.replace(labels.pop("month"), [])


def keep_usual_variant(grid: Grid, where: Mapping[str, str]) -> None:
    if (variant := grid.find("Variant")) and variant not in map(grid.pick, where):
        usual = variant.test(lambda text: text.lower() in ("medium", "median", "estimates"))
        grid.leave_out(~usual, "Kept the medium variant. --where Variant=NAME picks another.")


def keep_where(grid: Grid, where: dict[str, str]) -> list[Column]:
    """Apply and remove the entries of `where` that have a column. Gives those to be added up."""
    summed = []
    for name, value in list(where.items()):
        if not (column := grid.pick(name)):
            continue
        del where[name]
        if value == "*":
            summed.append(column)
            continue
        rows = column.test(lambda text, wanted=value: text.casefold() == wanted.casefold())
        if not rows.any():
            held = column.in_order()
            cause = f"no row has {quoted(value)} in {quoted(name)}. It holds {quotes(held, 20)}."
            raise grid.ask(cause, wanting(held, name))
        grid.keep(rows)
    return summed


def recode(grid: Grid, columns: Mapping[str, Column], meanings: Mapping[str, str]) -> None:
    """Give its meaning to a code that is a number, or to a label that was cut out of a heading.

    `columns` are by role. It goes to the first of them that holds it, and that its meaning fits.
    """
    fits = {"sex": parse_sex, "age": parse_age, "year": parse_when}
    pairs = [(code(clean(old)), clean(new)) for old, new in meanings.items()]
    # Words in the file's cells have their meanings already.
    pairs = [(old, new) for old, new in pairs if is_number(old) or old not in meanings.values()]
    for role in [role for role in (*fits, BAND) if role in columns]:
        column, own = columns[role], {}
        for old, new in pairs:
            dated = role == "age" and (when := parse_when(new)) and when.start > 1000
            fitting = new == SKIP or (fits.get(role, str)(new) is not None and not dated)
            own |= {old: new} if fitting and old in map(code, column.distinct()) else {}
        if own:
            pairs = [pair for pair in pairs if pair[0] not in own]
            recoded = column.mapped(lambda text, own=own: own.get(code(text), text))
            column.set(recoded.codes, recoded.labels)
            grid.keep(~column.test(SKIP.__eq__))


def infants(grid: Grid, ages: Column, counts: bool) -> list[Column]:
    """A column by which infants' months or days add up to age 0, if they make up all of it."""
    spans = {text: span for text in ages.distinct() if (span := within_infancy(text))}
    if not spans:
        return []
    starts, lasts = zip(*spans.values(), strict=True)
    if counts and min(starts) == 0 and len(set(starts)) == len(starts) and max(lasts) >= 11 / 12:
        grid.columns.append(ages.mapped(lambda t: t if t in spans else "Total", "infants' ages"))
        return grid.columns[-1:]
    shown, others = quotes(spans, 3), [t for t in ages.in_order() if t not in spans]
    if not any(age.start == 0 and age != ALL for age in read_ages(others).values()):
        raise grid.error(f"the ages {shown} do not add up to age 0. Give a row for all infants.")
    grid.leave_out(ages.test(spans.__contains__), f"Left out {shown}, which age 0 includes.")
    return []


def skip_statistics(grid: Grid, labels: dict[str, Column], kind: str) -> None:
    """A median age or a sex ratio may stand among the ages or the sexes."""
    others = set(INDICES) - {kind}
    for column in filter(None, map(labels.get, ("age", "sex"))):
        if found := [text for text in column.in_order() if split_heading(text).measure in others]:
            grid.leave_out(column.test(found.__contains__), f"Skipped {quotes(found, 3)}.")
