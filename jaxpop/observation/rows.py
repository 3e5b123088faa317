"""Tidy tables as plain arrays, and the rows of them that a solution can be compared with."""

from typing import Any, NamedTuple

import numpy as np

from jaxpop.data.dataset import Data
from jaxpop.errors import InputError
from jaxpop.rates.births import BirthSeries, CrudeRate
from jaxpop.rates.model import Model

SAME_DATE = 1e-6
SPARSE_FROM = 2.5
# The years by which a period may reach beyond the counts. Its people there are extrapolated.
_MOST_OUTSIDE = 0.8


class Rows(NamedTuple):
    """The columns of a tidy table. For a population, `year_end` equals `year`."""

    year: np.ndarray
    year_end: np.ndarray
    sex: np.ndarray
    age: np.ndarray
    age_end: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, table: Any) -> "Rows":
        def column(name: str) -> np.ndarray:
            return np.asarray(table[name], dtype=float)

        year_end = column("year_end" if "year_end" in table else "year")
        sex = table["sex"]
        if hasattr(sex, "factorize"):  # Each label of a frame is then spelt out once.
            codes, labels = sex.factorize(use_na_sentinel=False)
            sex = np.asarray(labels, dtype=str).take(codes)
        sex = np.asarray(sex, dtype=str)
        rows = cls(column("year"), year_end, sex, *map(column, ("age", "age_end", "value")))
        return rows.where(~np.isnan(rows.value))

    @property
    def size(self) -> int:
        return len(self.value)

    def where(self, keep: np.ndarray) -> "Rows":
        """The rows of a mask, or of these numbers."""
        keep = np.flatnonzero(keep) if keep.dtype == bool else keep
        return Rows(*(column.take(keep) for column in self))

    def at(self, date: float) -> "Rows":
        return self.where(np.abs(self.year - date) < SAME_DATE)

    def join(self, other: "Rows") -> "Rows":
        return Rows(*map(np.concatenate, zip(self, other, strict=True)))

    def summed(self) -> tuple["Rows", np.ndarray]:
        """Rows with the same keys added up, and how many went into each."""
        rows = self.where(np.lexsort(self[4::-1]))
        is_first = np.ones(self.size, dtype=bool)
        is_first[1:] = np.any([key[1:] != key[:-1] for key in rows[:5]], axis=0)
        group = np.cumsum(is_first) - 1
        totals = np.bincount(group, rows.value).astype(float)
        return rows.where(is_first)._replace(value=totals), np.bincount(group)

    def both_sexes(self) -> "Rows":
        """Totals of the two sexes, wherever both are known."""
        totals, parts = self.where(self.sex == "total"), self.where(self.sex != "total")
        summed, count = parts._replace(sex=np.full(parts.size, "total")).summed()
        return totals.join(summed.where(count == 2))

    def all_ages(self) -> "Rows":
        return self._replace(age=np.zeros(self.size), age_end=np.full(self.size, np.inf)).summed()[
            0
        ]


def sexes_in(population: Rows) -> tuple[str, ...]:
    """The rows that a model of this population has."""
    present = tuple(sex for sex in ("female", "male") if sex in population.sex)
    if len(present) == 1 and "total" in population.sex:
        return ("female", "male")
    return present or ("total",)


def is_sparse(population: Rows) -> bool:
    """Whether the counts are mostly years apart, as those of censuses are."""
    gaps = np.diff(np.unique(population.year))
    return bool(len(gaps)) and bool(np.median(gaps) > SPARSE_FROM)


def span_of(data: Data) -> tuple[float, float]:
    """The first and last dates of the population."""
    dates = np.asarray(data.population["year"], dtype=float)
    if len(dates) == 0 or dates.max() - dates.min() < SAME_DATE:
        found = f"only one, {dates[0]:g}" if len(dates) else "none"
        raise InputError(
            f"A fit needs the population at two dates or more, and the data have {found}. "
            "To run given rates forward from one date, use project."
        )
    return float(dates.min()), float(dates.max())


def comparable(
    data: Data, model: Model, sexes: tuple[str, ...], start: float, end: float | None = None
) -> tuple[dict[str, Rows], list[str]]:
    """The rows that `model` predicts from `start` to the last population; and notes on the rest."""
    end = float(np.max(np.asarray(data.population["year"]))) if end is None else end
    used, notes = {}, []
    for source, table in data.tables().items():
        label = source.replace("_", " ")
        if source == "births" and isinstance(model.births, BirthSeries):
            continue
        if not _predicts(model, source):
            notes.append(f"The {label} counts are not used: the model has no rate for them.")
            continue
        rows = within(Rows.of(table), start, end)
        if rows.size == 0:
            notes.append(f"The {label} counts are not used: none fall within {start:g} to {end:g}.")
            continue
        if source == "births" and isinstance(model.births, CrudeRate):
            rows = rows.all_ages()
        if source != "births" or model.fertility is None:
            rows = for_sexes(rows, sexes)
        if rows.size == 0:
            notes.append(f"The {label} counts are not used: their sexes are not the population's.")
            continue
        used[source] = rows
    return used, notes


def within(rows: Rows, start: float, end: float) -> Rows:
    """The counts from `start` to `end`, and the flows that reach little beyond those dates."""
    inside = (rows.year > start - SAME_DATE) & (rows.year_end < end + SAME_DATE)
    overlap = np.minimum(rows.year_end, end) - np.maximum(rows.year, start)
    outside = rows.year_end - rows.year - overlap
    return rows.where(inside | ((overlap > SAME_DATE) & (outside < _MOST_OUTSIDE)))


def for_sexes(rows: Rows, sexes: tuple[str, ...]) -> Rows:
    if len(sexes) == 2:
        return rows
    if sexes[0] in ("total", "unsexed"):
        return rows.both_sexes()
    return rows.where(rows.sex == sexes[0])


def _predicts(model: Model, source: str) -> bool:
    laws = {
        "population": [model],
        "deaths": [model.mortality],
        "births": [model.fertility, model.births],
        "immigration": [model.immigration],
        "emigration": [model.emigration],
        "net_migration": [
            model.migration,
            model.migration_rate,
            model.immigration,
            model.emigration,
        ],
    }
    return any(law is not None for law in laws[source])
