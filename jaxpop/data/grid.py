"""A table of raw cells. Each distinct cell is stored, and later parsed, once."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxpop.data.text import clean, key, quoted, some
from jaxpop.errors import InputError


@dataclass(eq=False)
class Column:
    """The cell in row `i` is `labels[codes[i]]`."""

    name: str
    codes: np.ndarray
    labels: np.ndarray

    @classmethod
    def of(cls, name: str, cells: pd.Series) -> "Column":
        """From a series of any type. A missing cell becomes empty."""
        codes, labels = pd.factorize(cells.astype(str) if cells.dtype == bool else cells)
        numeric = labels.dtype.kind in "iuf"
        labels = np.asarray(labels, dtype=float if numeric else object)
        if (codes < 0).any():
            codes = np.where(codes < 0, len(labels), codes)
            labels = np.append(labels, np.array([np.nan if numeric else ""], labels.dtype))
        return cls(name, codes.astype(np.min_scalar_type(-len(labels) - 1)), labels)

    @cached_property
    def texts(self) -> list[str]:
        """The labels as clean text."""
        return [clean(label) for label in self.labels.tolist()]

    def set(self, codes: np.ndarray, labels: np.ndarray) -> None:
        """Change the cells in place."""
        self.codes, self.labels = codes, labels
        vars(self).pop("texts", None)

    def text(self, row: int) -> str:
        """The cell in one row, as clean text."""
        return clean(self.labels[self.codes[row]])

    def used(self) -> np.ndarray:
        """The codes that some row has."""
        return np.flatnonzero(np.bincount(self.codes, minlength=len(self.labels)))

    def distinct(self) -> list[str]:
        """The different texts in the column, less the empty one."""
        return [text for text in dict.fromkeys(self.texts[code] for code in self.used()) if text]

    def filled(self) -> np.ndarray:
        """For each row, whether its cell holds anything."""
        if self.labels.dtype != object:
            return ~np.isnan(self.labels)[self.codes]
        return np.fromiter(map(str.strip, map(str, self.labels)), bool, len(self.labels))[
            self.codes
        ]

    def test(self, holds: Callable[[str], Any]) -> np.ndarray:
        """For each row, whether `holds` is true of its text."""
        return np.array([bool(holds(text)) for text in self.texts], bool)[self.codes]

    def mapped(self, change: Callable[[str], object], name: str | None = None) -> "Column":
        """The column with `change` applied to the text of each cell."""
        merged = Column.of("", pd.Series([change(text) for text in self.texts], dtype=object))
        return Column(self.name if name is None else name, merged.codes[self.codes], merged.labels)

    def paired(self, other: "Column") -> tuple[np.ndarray, list[tuple[str, str]]]:
        """Codes for each row, and the distinct pairs of texts in two columns."""
        width = len(other.labels)
        codes, pairs = pd.factorize(self.codes.astype(np.int64) * width + other.codes)
        texts = [(self.texts[pair // width], other.texts[pair % width]) for pair in pairs]
        return codes.astype(np.int32), texts

    def take(self, rows: np.ndarray) -> "Column":
        """Some of the rows, without the labels that only the others had."""
        part = Column(self.name, self.codes[rows], self.labels)
        used = part.used()
        renumber = np.zeros(len(self.labels), self.codes.dtype)
        renumber[used] = np.arange(len(used))
        return Column(self.name, renumber[part.codes], self.labels[used])


@dataclass
class Stated:
    """What a file's publisher, title or name says about it. The user's options override this."""

    publisher: str = ""
    kind: str | None = None
    place: str | None = None
    year: float | None = None
    day: float | None = None
    """The part of the year at which the population is counted."""
    year_ends: float | None = None
    """The part of the year at which a year of flows ends, if not at 31 December."""
    range_starts: float = 0.0
    """The part of the year at which a period such as 1990-1995 starts."""
    sex: str | None = None
    sex_codes: dict[str, str] = field(default_factory=dict)
    units: str | None = None
    decimal: str | None = None
    single_ages: bool = False
    """A bare age is one year wide, whatever its neighbours."""
    timeless: bool = False
    """The counts are the terms of a rate, so need no year."""
    hides_rows: bool = False
    """Small counts are left out, so parts may fall short of their total."""
    parts: list[str] = field(default_factory=list)
    """Columns whose categories add up to the whole."""


@dataclass(eq=False)
class Grid:
    """The cells below a header, and the text around them."""

    name: str
    columns: list[Column]
    rows: np.ndarray
    """The number that each row has in the file."""
    titles: list[str] = field(default_factory=list)
    footnotes: list[str] = field(default_factory=list)
    separator: str | None = None
    stated: Stated = field(default_factory=Stated)
    notes: list[str] = field(default_factory=list)

    def copy(self) -> "Grid":
        """A grid that can be changed without changing this one."""
        other = copy.copy(self)
        other.columns = [copy.copy(column) for column in self.columns]
        other.stated, other.notes = copy.deepcopy(self.stated), list(self.notes)
        return other

    def find(self, *names: str) -> Column | None:
        """The column with the first of these names that the table has, in any letter case."""
        for name in names:
            for same in (str, key):
                for column in self.columns:
                    if same(column.name) == same(name) != "":
                        return column
        return None

    def require(self, name: str, flag: str) -> Column:
        """The column that the option `flag` names."""
        if column := self.find(clean(name)):
            return column
        raise self.error(f"{flag} names the column {quoted(name)}, but there are {self.names()}.")

    def names(self) -> str:
        """The columns' names, for a message."""
        return some((quoted(column.name) for column in self.columns), 20)

    def has(self, *names: str) -> bool:
        """Whether the table has all these columns."""
        return all(self.find(name) for name in names)

    def keep(self, rows: np.ndarray) -> None:
        """Keep the rows marked true."""
        if not rows.all():
            for column in self.columns:
                part = column.take(rows)
                column.set(part.codes, part.labels)
            self.rows = self.rows[rows]

    def drop(self, *names: str) -> None:
        """Leave out these columns, where they are present."""
        unwanted = {key(name) for name in names}
        self.columns = [column for column in self.columns if key(column.name) not in unwanted]

    def replace(self, old: Column, new: Sequence[Column]) -> None:
        """Put other columns in the place of one."""
        at = self.columns.index(old)
        self.columns[at : at + 1] = new

    def error(self, message: str, row: int | None = None) -> InputError:
        """An error that names the file and, given its index, the row."""
        return InputError(
            f"{self.name}{'' if row is None else f', row {self.rows[row]}'}: {message}"
        )
