"""Workbooks on new lawful permanent residents from the US Department of Homeland Security."""

import re

import numpy as np
import pandas as pd

from jaxpop.data.ages import ALL, parse_age
from jaxpop.data.grid import Column, Grid
from jaxpop.data.source import Options
from jaxpop.data.text import key

_SUBJECT = re.compile(r"(?i)permanent resident.*?fiscal years? (\d{4})")


def is_age_table(raw: Grid) -> bool:
    """Whether raw cells are the Yearbook's table by sex and age."""
    top = " ".join(raw.columns[0].text(row) for row in range(min(8, len(raw.rows))))
    return bool(_SUBJECT.search(top) and re.search(r"(?i)by sex, age|by gender, age", top))


def adapt(grid: Grid, kind: str | None, options: Options) -> bool:
    """Profiles and Yearbook tables stack blocks (age, marital status, ...) of the same people."""
    subject = _SUBJECT.search(" ".join(grid.titles))
    if not subject:
        return False
    stated = grid.stated
    stated.publisher = "DHS table of new permanent residents"
    stated.kind, stated.year_ends = "immigration", 0.75
    grid.notes.append("These are grants of status, some to people already in the country.")
    if labels := grid.find("Characteristic"):
        stated.year = float(subject[1])
        labels.name = "age"
        grid.keep(_age_block(labels, grid.rows))
        grid.notes[:] = [note for note in grid.notes if not note.startswith("Skipped")]
    elif [key(column.name) for column in grid.columns[:4]] == ["year", "number"] * 2:
        _stack(grid)
    for column in grid.columns[1:]:
        if "-" in column.texts:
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


def _stack(grid: Grid) -> None:
    """The Yearbook's first table sets its columns of years side by side."""

    def joined(name: str, columns: list[Column]) -> Column:
        cells = np.concatenate([c.labels.astype(object)[c.codes] for c in columns])
        return Column.of(name, pd.Series(cells, dtype=object))

    pairs = len(grid.columns) // 2
    years, numbers = grid.columns[: 2 * pairs : 2], grid.columns[1 : 2 * pairs : 2]
    # Footnote marks follow some years, as in "1976 1".
    grid.columns = [joined("year", years).mapped(lambda text: text[:4]), joined("number", numbers)]
    grid.rows = np.tile(grid.rows, pairs)
    grid.keep(grid.columns[0].test(str.isdigit))
