"""Workbooks on new lawful permanent residents from the US Department of Homeland Security."""

import re

import numpy as np

from jaxpop.data.parsing.find.sections import SECTION
from jaxpop.data.parsing.grid import Column, Grid
from jaxpop.data.parsing.text import key
from jaxpop.data.parsing.words.ages import ALL, parse_age

_SUBJECT = re.compile(r"(?i)permanent resident.*?fiscal years? (\d{4})")
# The first fiscal year to end at each new point of the calendar year. The Yearbook's notes give the
# years of change: 1832, 1850 and 1976 have 15 months, 1843 has 9, and 1868 has 6.
_YEAR_ENDS = {0: 0.75, 1832: 1.0, 1843: 0.75, 1850: 1.0, 1868: 0.5, 1976: 0.75}


def is_age_table(raw: Grid) -> bool:
    """Whether raw cells are the Yearbook's table by sex and age."""
    top = " ".join(raw.columns[0].text(row) for row in range(min(8, len(raw.rows))))
    return bool(_SUBJECT.search(top) and re.search(r"(?i)by sex, age|by gender, age", top))


def adapt(grid: Grid, kind: str | None) -> bool:
    """Profiles and Yearbook tables stack blocks (age, marital status, ...) of the same people."""
    subject = _SUBJECT.search(" ".join(grid.titles))
    if not subject:
        return False
    stated = grid.stated
    stated.publisher = "DHS table of new permanent residents"
    stated.kind, stated.year_ends = "immigration", 0.75
    stated.documented = True
    grid.note("These are grants of status, some to people already in the country.")
    if labels := grid.find("Characteristic"):
        stated.year = subject[1]
        labels.name = "age"
        grid.keep(_age_block(labels, grid.rows))
        grid.notes[:] = [note for note in grid.notes if not note.startswith("Skipped")]
        grid.drop(SECTION)
    elif [key(column.name) for column in grid.columns] == ["year", "number"]:
        _date_fiscal_years(grid)
    for column in grid.columns[1:]:
        grid.replace(column, [column.mapped(lambda text: "0" if text == "-" else text)])
    return True


def _age_block(labels: Column, numbers: np.ndarray) -> np.ndarray:
    """The first total, and the first unbroken run of rows with ages."""
    ages = [parse_age(labels.text(row)) for row in range(len(numbers))]
    keep = np.zeros(len(ages), bool)
    first = next((row for row, age in enumerate(ages) if age and age != ALL), len(ages))
    for row in range(first, len(ages)):
        if ages[row] in (None, ALL) or ages[row] in ages[first:row]:
            break
        keep[row] = True
    if ALL in ages[:first]:
        keep[ages.index(ALL)] = True
    return keep


def _date_fiscal_years(grid: Grid) -> None:
    """Each fiscal year runs from the end of the one before."""

    def end(text: str, back: int) -> str:
        # Footnote marks follow some years, as in "1976 1".
        if not text[:4].isdigit():
            return text
        year = int(text[:4]) - back
        return str(year + _YEAR_ENDS[max(first for first in _YEAR_ENDS if first <= year)])

    years = grid.columns[0]
    starts, ends = years.mapped(lambda t: end(t, 1)), years.mapped(lambda t: end(t, 0), "year_end")
    grid.replace(years, [starts, ends])
    grid.stated.year_ends = 1.0
    grid.note("Fiscal years end on 30 September, but on 30 June from 1868 to 1975.")
