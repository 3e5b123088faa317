"""Exports from CDC WONDER."""

import re

from jaxpop.data.grid import Grid
from jaxpop.data.names import role_of
from jaxpop.data.source import Options
from jaxpop.data.text import key


def adapt(grid: Grid, kind: str | None, options: Options) -> bool:
    """Each grouping has a column of labels and one of codes. A total leaves both empty."""
    names = {key(column.name) for column in grid.columns}
    groupings = [column for column in grid.columns if key(column.name) + "code" in names]
    if not groupings or not {"deaths", "births"} & names:
        return False
    if "notes" not in names and not any("wonder" in note.lower() for note in grid.footnotes):
        return False
    stated = grid.stated
    stated.publisher, stated.day = "CDC WONDER export", 0.5
    stated.single_ages = stated.hides_rows = True
    if kind is None:
        stated.kind = "deaths" if "deaths" in names else "births"
    if kind == "mortality" and (rate := grid.find("Crude Rate")):
        per = re.search(r"Calculate Rates Per: ([\d,]+)", " ".join(grid.footnotes))
        stated.units = f"per-{per[1].replace(',', '') if per else 100000}"
        grid.replace(rate, [rate.mapped(lambda text: text.removesuffix(" (Unreliable)"), "mx")])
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
            stated.parts.append(name)
        grid.replace(column, [column.mapped(lambda text: text or "Total", name)])
    grid.drop("Notes")
    if "Show Suppressed: False" in grid.footnotes and "Show Totals: True" not in grid.footnotes:
        grid.notes.append(
            "Warning: the export hides small counts and has no totals to show how many."
        )
    if kind == "population":
        grid.notes.append("WONDER's populations for 2000 and 2010 are in fact April census counts.")
    if not grid.has("Year"):
        if month := grid.find("Month"):
            year = month.mapped(lambda text: (re.findall(r"\d{4}", text) or [text])[0], "Year")
            grid.columns.append(year)
        for note in grid.footnotes:
            if match := re.fullmatch(r"Year(?:/Month)?: (\d{4})", note):
                stated.year = float(match[1])
    if not grid.has("Sex") and not grid.has("Gender"):
        for note in grid.footnotes:
            if match := re.fullmatch(r"(?:Sex|Gender): (Female|Male)", note):
                stated.sex = match[1]
    return True
