"""Exports from CDC WONDER."""

import re
from itertools import permutations

from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.text import key
from jaxpop.data.parsing.words.vocabulary import role_of


def adapt(grid: Grid, kind: str | None) -> bool:
    """Each grouping has a column of labels and one of codes. A total leaves both empty."""
    names = {key(column.name) for column in grid.columns}
    groupings = [column for column in grid.columns if key(column.name) + "code" in names]
    if not groupings or not {"deaths", "births"} & names:
        return False
    query = "\n".join(grid.footnotes)
    if "notes" not in names and "wonder" not in query.lower():
        return False
    stated = grid.stated
    stated.publisher, stated.day = "CDC WONDER export", 0.5
    stated.single_ages = stated.hides_rows = stated.documented = True
    if kind is None:
        stated.kind = "deaths" if "deaths" in names else "births"
    if kind == "mortality" and (rate := grid.find("Crude Rate")):
        per = re.search(r"Calculate Rates Per: ([\d,]+)", query)
        stated.per = float(per[1].replace(",", "")) if per else 1e5
        grid.replace(rate, [rate.mapped(lambda text: text.removesuffix(" (Unreliable)"), "mx")])
    where = grid.options.get("where") or {}
    chosen = {key(name) for name, value in where.items() if value != "*"}
    for column in groupings:
        name = column.name
        if re.search(r"(?i)\bages?\b", name):
            name = "age"
        elif place := re.search(r"\b(county|state|region)\b", name.lower()):
            name = place[0]
        # The codes mislead: "1" is the group under 1 year in a table of five-year groups.
        if role_of(name) != "place":
            grid.drop(column.name + " Code")
        if role_of(name) is None:
            adds_up = key(name) not in chosen and _leave_disjoint(grid, column)
            (stated.parts if adds_up else stated.overlapping).append(name)
        grid.replace(column, [column.mapped(lambda text: text or "Total", name)])
    grid.drop("Notes")
    _drop_partial_month(grid)
    if "Show Suppressed: False" in grid.footnotes and "Show Totals: True" not in grid.footnotes:
        grid.note("Warning: the export hides small counts and has no totals to show how many.")
    if kind == "population":
        grid.note("WONDER's populations for 2000 and 2010 are in fact April census counts.")
    if not grid.has("Year"):
        if month := grid.find("Month"):
            year = month.mapped(lambda text: (re.findall(r"\d{4}", text) or [text])[0], "Year")
            grid.replace(month, [year, month])
        if match := re.search(r"(?m)^Year(?:/Month)?: (\d{4})$", query):
            stated.year = match[1]
    if not grid.find("Sex", "Gender") and (sex := re.search(r"(?m)^(?:Sex|Gender): (\w+)$", query)):
        stated.sex = sex[1]
    return True


def _drop_partial_month(grid: Grid) -> None:
    """By month, only the last month of a partial year is partial."""
    month, year = grid.find("Month"), grid.find("Year")
    if not month or not (partial := month.test(lambda text: "partial" in text)).any():
        return
    shown = month.text(int(partial.argmax()))
    grid.note(f"Warning: left out {shown}, and the totals that include it.")
    if year:
        partial |= year.test(lambda text: "partial" in text) & month.test("Total".__eq__)
        grid.replace(year, [year.mapped(lambda text: text.partition(" (")[0])])
    grid.keep(~partial)


def _icd_codes(label: str) -> frozenset[int]:
    """The ICD-10 codes, to one decimal, that `Neoplasms (C00-D48)` lists in its last brackets."""
    listed = (re.findall(r"\(([^()]*)\)", label) or [""])[-1]
    codes: set[int] = set()
    for span in listed.split(","):
        if ends := re.findall(r"([A-Z])(\d\d)(?:\.(\d))?", span):
            first, last = (
                1000 * ord(letter) + 10 * int(number) + int(decimal or unsaid)
                for (letter, number, decimal), unsaid in ((ends[0], 0), (ends[-1], 9))
            )
            codes.update(range(first, last + 1))
    return frozenset(codes)


def _leave_disjoint(grid: Grid, column: Column) -> bool:
    """Drop causes that are part of others in the export. Gives whether the rest can be added up."""
    if re.search(r"(?i)\bMCD\b|multiple cause", column.name):
        return False
    if not re.search(r"(?i)cause list", column.name):
        return True
    causes = {label: _icd_codes(label) for label in column.distinct()}
    nested = {a for a, b in permutations(causes, 2) if causes[a] and causes[a] < causes[b]}
    outer = [codes for label, codes in causes.items() if label not in nested]
    if not any(outer) or sum(map(len, outer)) > len(frozenset().union(*outer)):
        return False
    if nested:
        grid.keep(~column.test(nested.__contains__))
        grid.note(f"Left out {len(nested)} of the causes, which are part of others.")
    return True
