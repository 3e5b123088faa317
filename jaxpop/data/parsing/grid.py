"""A table of raw cells. Each distinct cell is stored, and later parsed, once."""

import copy
import re
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxpop.data.parsing.advice import Advice, Refusal
from jaxpop.data.parsing.text import clean, key, quoted, some
from jaxpop.data.parsing.words.dates import parse_day
from jaxpop.data.source import Options, Source


@dataclass(eq=False)
class Column:
    """The cell in row `i` is `labels[codes[i]]`."""

    name: str
    codes: np.ndarray
    labels: np.ndarray
    position: int = 0
    """Its place in the file, from 1; or 0 if it was made from headings or sections."""
    is_alias: bool = False
    """Whether it only repeats a cube's dimension, in codes or in another language."""
    whole: str = ""
    """The label that takes in all the others, whatever its words."""
    parents: Set[str] = frozenset()
    """The labels that are sums of some of the others."""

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

    @classmethod
    def listing(cls, name: str, texts: Sequence[str], index: np.ndarray) -> "Column":
        """The column whose row `i` holds `texts[index[i]]`."""
        short = cls.of(name, pd.Series(texts, dtype=object))
        return cls(name, short.codes[index], short.labels)

    @property
    def letter(self) -> str:
        """As a spreadsheet names it: `A`, ..., `Z`, `AA`."""
        letters, rest = "", self.position
        while rest > 0:
            rest, last = divmod(rest - 1, 26)
            letters = chr(ord("A") + last) + letters
        return letters

    @property
    def shown(self) -> str:
        """What messages call it."""
        return quoted(self.name) if self.name else self.letter

    @cached_property
    def texts(self) -> list[str]:
        """The labels as clean text."""
        return [clean(label) for label in self.labels.tolist()]

    def set(self, codes: np.ndarray, labels: np.ndarray) -> None:
        """Change the cells in place."""
        self.codes, self.labels = codes, labels
        for cached in ("texts", "used"):
            vars(self).pop(cached, None)

    def fill(self, rows: np.ndarray, text: str) -> None:
        """Write one text in the rows marked true."""
        codes = np.where(rows, len(self.labels), self.codes.astype(np.int32))
        self.set(codes, np.append(self.labels.astype(object), text))

    def text(self, row: int) -> str:
        """The cell in one row, as clean text."""
        return clean(self.labels[self.codes[row]])

    @cached_property
    def used(self) -> np.ndarray:
        return pd.unique(self.codes)

    def distinct(self) -> list[str]:
        """The different texts in the column, less the empty one."""
        return list(filter(None, dict.fromkeys(self.texts[code] for code in np.sort(self.used))))

    def in_order(self) -> list[str]:
        """The same, in the order of their first rows."""
        texts = (self.texts[code] for code in self.used)
        return [text for text in dict.fromkeys(texts) if text]

    def sums(self, values: np.ndarray) -> dict[str, float]:
        """The sum of `values` over the rows with each text."""
        sums = dict.fromkeys(self.texts, 0.0)
        each = np.bincount(self.codes, np.nan_to_num(values, posinf=0.0), len(self.labels))
        for text, value in zip(self.texts, each.tolist(), strict=True):
            sums[text] += value
        return sums

    def filled(self) -> np.ndarray:
        """For each row, whether its cell holds anything."""
        if self.labels.dtype != object:
            return ~np.isnan(self.labels)[self.codes]
        filled = np.fromiter(map(str.strip, map(str, self.labels)), bool, len(self.labels))
        return filled[self.codes]

    def test(self, holds: Callable[[str], Any]) -> np.ndarray:
        """For each row, whether `holds` is true of its text."""
        return np.array([bool(holds(text)) for text in self.texts], bool)[self.codes]

    def mapped(self, change: Callable[[str], object], name: str | None = None) -> "Column":
        """The column with `change` applied to the text of each cell."""
        merged = Column.of("", pd.Series([change(text) for text in self.texts], dtype=object))
        return Column(name or self.name, merged.codes[self.codes], merged.labels, self.position)

    def paired(self, other: "Column") -> tuple[np.ndarray, list[tuple[str, str]]]:
        """Codes for each row, and the distinct pairs of texts in two columns."""
        width = len(other.labels)
        codes, pairs = pd.factorize(self.codes.astype(np.int64) * width + other.codes)
        texts = [(self.texts[pair // width], other.texts[pair % width]) for pair in pairs]
        return codes.astype(np.int32), texts

    def take(self, rows: np.ndarray) -> "Column":
        """Some of the rows, without the labels that only the others had."""
        codes = self.codes[rows]
        used = np.flatnonzero(np.bincount(codes, minlength=len(self.labels)))
        renumber = np.zeros(len(self.labels), self.codes.dtype)
        renumber[used] = np.arange(len(used))
        return Column(self.name, renumber[codes], self.labels[used], self.position)


def position_of(reference: str) -> int | None:
    """The place in the file of the column `C`, `3` or `#3`."""
    if re.fullmatch(r"#?[1-9]\d{0,5}", reference):
        return int(reference.lstrip("#"))
    if re.fullmatch(r"[A-Z]{1,3}", reference):
        return sum((ord(c) - ord("A") + 1) * 26**at for at, c in enumerate(reversed(reference)))
    return None


@dataclass
class Stated:
    """What a file's publisher, title or name says about it. The user's options override this."""

    publisher: str = ""
    kind: str | None = None
    kind_assumed: bool = False
    """Nothing says what the numbers are, so they are taken for people."""
    place: str | None = None
    year: str | None = None
    day: float | None = None
    """The part of the year at which the population is counted."""
    year_ends: float | None = None
    """The part of the year at which a year of flows ends, if not at 31 December."""
    range_starts: float = 0.0
    """The part of the year at which a period such as 1990-1995 starts."""
    sex: str | None = None
    sex_codes: dict[str, str] = field(default_factory=dict)
    multiplier: float | None = None
    """The people that 1 stands for."""
    per: float | None = None
    """The people that a rate is per."""
    at_end: bool = False
    """A count for a month or a quarter is taken at its end."""
    exact_ages: bool = False
    """A column gives the end of each age group, as in jaxpop's own files."""
    decimal: str | None = None
    single_ages: bool = False
    """A bare age is one year wide, whatever its neighbours."""
    documented: bool = False
    """The publisher's module knows all the columns, so those left over hide no sexes or ages."""
    overlapping: list[str] = field(default_factory=list)
    """Columns whose categories count some people twice, so must not be added up."""
    estimates: bool = False
    """Whether the rates are data for a fit, which may have standard errors and cover some ages."""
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
    sheet: str = ""
    breaks: list[int] = field(default_factory=list)
    """The numbers of the empty rows and headings that part the body into blocks."""
    headings: list[str] = field(default_factory=list)
    """The names of the columns of values, less their ages."""
    chosen: set[Column] = field(default_factory=set)
    """The columns to which the user gave headings."""
    understood: dict[str, str] = field(default_factory=dict)
    """What is settled so far, which every refusal shows."""
    stated: Stated = field(default_factory=Stated)
    notes: list[str] = field(default_factory=list)
    options: Options = field(default_factory=Options)
    source: Source | None = None
    """Where the cells can be had again, to try advice on them."""

    def copy(self) -> "Grid":
        """A grid that can be changed without changing this one."""
        other = Grid(**{name: copy.copy(part) for name, part in vars(self).items()})
        twins = {column: copy.copy(column) for column in self.columns}
        other.columns = list(twins.values())
        other.chosen = {twins[column] for column in self.chosen if column in twins}
        other.stated = copy.deepcopy(self.stated)
        return other

    def day_given(self, option: str = "reference_date") -> float | None:
        """The part of the year at which an option says that counts are taken, or years end."""
        text = self.options.get(option)
        return None if text is None else parse_day(str(text), "--" + option.replace("_", "-"))

    def find(self, *names: str) -> Column | None:
        """The column with the first of these names that the table has, in any letter case."""
        for name in names:
            for same in (str, key):
                for column in self.columns:
                    if same(column.name) == same(name) != "":
                        return column
        return None

    def pick(self, reference: str) -> Column | None:
        """The column that a user means by a name, a letter or a position."""
        reference = clean(reference)
        named = None if reference.startswith("#") else self.find(reference)
        position = position_of(reference)
        return named or next((c for c in self.columns if c.position == position), None)

    def require(self, reference: str, flag: str) -> Column:
        """The column that the option `flag` names."""
        if column := self.pick(reference):
            return column
        raise self.error(f"{flag} names the column {quoted(reference)}, not among {self.names()}.")

    def reference(self, column: Column) -> str:
        """The shortest way for a user to name a column."""
        plain = re.fullmatch(r"[^=:]{1,40}", column.name)
        choices = (column.name if plain else "", column.letter, f"#{column.position}")
        return next((text for text in choices if text and self.pick(text) is column), column.name)

    def names(self) -> str:
        """The columns' letters and names, for a message."""
        return some((f"{c.letter} {quoted(c.name)}".strip() for c in self.columns), 20)

    def has(self, *names: str) -> bool:
        """Whether the table has all these columns."""
        return all(self.find(name) for name in names)

    def keep(self, rows: np.ndarray) -> None:
        """Keep the rows marked true."""
        if not rows.any():
            raise self.error("no row of data is left to read.")
        if not rows.all():
            for column in self.columns:
                part = column.take(rows)
                column.set(part.codes, part.labels)
            self.rows = self.rows[rows]

    def leave_out(self, rows: np.ndarray, why: str) -> None:
        """Drop the rows marked true and note `why`, unless they are all that there is."""
        if rows.any() and not rows.all():
            self.keep(~rows)
            self.note(why)

    def change(self, name: str, change: Callable[[str], object], rename: str | None = None) -> None:
        """Apply `change` to each cell of a column, if it is present."""
        if column := self.find(name):
            self.replace(column, [column.mapped(change, rename)])

    def drop(self, *names: str) -> None:
        """Leave out these columns, where they are present."""
        unwanted = {key(name) for name in names}
        self.columns = [column for column in self.columns if key(column.name) not in unwanted]

    def replace(self, old: Column, new: Sequence[Column]) -> None:
        """Put other columns in the place of one."""
        at = self.columns.index(old)
        self.columns[at : at + 1] = new

    def error(self, message: str, row: int | None = None, *advice: Advice) -> Refusal:
        """An error that names the file and, given its index, the row."""
        place = self.name if row is None else f"{self.name}, row {self.rows[row]}"
        known = "; ".join(f"{role} {source}" for role, source in self.understood.items())
        return Refusal(f"{place}: {message}", advice, f" (Understood: {known}.)" if known else "")

    def ask(self, message: str, *advice: Advice) -> Refusal:
        """An error in the table as a whole, which options may settle."""
        return self.error(message, None, *advice)

    def note(self, text: str) -> None:
        """Say what was detected or assumed."""
        self.notes.append(text)
