"""Special populations: students, prisoners or soldiers, who are replaced and so keep their ages."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxpop._numerics import ROUNDING, TINY
from jaxpop.demography.cohorts import older
from jaxpop.errors import InputError
from jaxpop.observation.rows import SAME_DATE, Rows, for_sexes
from jaxpop.observation.ungrouping import membership, rake
from jaxpop.rates.basis import cubic
from jaxpop.solvers.grid import Grid

ByDate = Float[np.ndarray, "date sex cell"]

# The kinds of people in group quarters: the share of men, the middle and the spread of their ages
# above 17, and their share of all in group quarters. They are students in halls, soldiers, and
# younger and older prisoners; the rest live in care homes. The shares are scaled up from the US
# census of 2010, in which 32%, 4%, 28% and 19% were in halls, barracks, prisons and nursing homes.
_KINDS = (
    (0.46, 19.8, 1.5, 0.38),
    (0.88, 21.5, 3.5, 0.05),
    (0.92, 27.0, 7.0, 0.15),
    (0.92, 40.0, 11.0, 0.16),
    (0.0, 34.0, 10.0, 0.03),
)
_ADULT = 18
# The share of people in care doubles in about so many years of age.
_CARE_DOUBLES = 5.0
# Households by age are smooth between these knots, to within this share.
_KNOTS, _ROUGH = (0, 20, 40, 55, 70, 85, 100), 0.08
# A cohort's gain in a year varies by this share.
_YEARLY = 0.02
# An estimate leaves some households at every age. A given figure may pass the count by so much.
_MOST_SHARE, _MOST_EXCESS = 0.95, 1.1
_RAKES = 20


class Special(NamedTuple):
    """The people who are held apart, by single age. Between the dates they change in a line."""

    dates: Float[np.ndarray, " date"]
    people: ByDate

    def at(self, dates: np.ndarray) -> ByDate:
        weights = [np.interp(dates, self.dates, alone) for alone in np.eye(len(self.dates))]
        return np.tensordot(np.transpose(weights), self.people, 1)

    @classmethod
    def of(
        cls, table: object, dates: np.ndarray, counts: ByDate, grid: Grid, notes: list[str]
    ) -> "Special":
        """From a tidy `table`, for a population that has the `counts` at `dates`."""
        rows, oldest = for_sexes(Rows.of(table), grid.sexes), grid.cells - 1.0
        if not rows.size:
            raise InputError("The special population has no rows for the sexes that are counted.")
        ends = np.where(rows.age_end > oldest, np.inf, rows.age_end)
        rows = rows._replace(age=np.minimum(rows.age, oldest), age_end=ends).summed()[0]
        given, date = np.unique(rows.year, return_inverse=True)
        totals, everyone = np.bincount(date, rows.value), cls(dates, counts)
        if is_new := _opened(given[0], totals[0], dates, counts):
            notes.append(f"The special population is taken to be new in {given[0]:g}.")
        elif given[0] > dates[0] + 1:
            notes.append(
                f"The special population before {given[0]:g} is taken to be as it was then. If it "
                "was not there, give 0 for an earlier year."
            )
        is_by_age = np.bincount(date, (rows.age > 0) | np.isfinite(rows.age_end)) > 0
        sizes = np.interp(dates, given, totals, left=0 if is_new else None)
        guide, found = counts[-1] + ROUNDING, {}
        for at in np.flatnonzero(is_by_age):
            own = rows.at(given[at])
            inside = membership(own, grid).any(axis=0).reshape(guide.shape)
            found[at] = rake(everyone.at(given[at : at + 1])[0] + ROUNDING, own, grid) * inside
        if not found:
            guide = _estimated_ages(dates, counts, sizes, grid)
            notes.append("The ages of the special population are estimated from the counts.")
        for at in np.flatnonzero(~is_by_age):
            near = min(np.flatnonzero(is_by_age), key=lambda n, at=at: abs(n - at), default=None)
            own, people = rows.at(given[at]), (guide if near is None else found[near]) + TINY
            most = _MOST_SHARE * everyone.at(given[at : at + 1])[0]
            people = rake(people * totals[at] / people.sum(), own, grid)
            for _ in range(_RAKES * bool(given[at] < dates[-1] + SAME_DATE)):
                people = rake(np.minimum(people, most) + TINY, own, grid)
            found[at] = people
        special = cls(given, np.array([found[at] for at in range(len(given))]))
        if is_new:
            before = dates[dates < given[0] - SAME_DATE][-1]
            special = cls(
                np.append(before, given), np.pad(special.people, ((1, 0), (0, 0), (0, 0)))
            )
        return special._within(dates, counts)

    def _within(self, dates: np.ndarray, counts: ByDate) -> "Special":
        """At the `dates` of the counts, which it may not pass, and then at its own later ones."""
        people, later = self.at(dates), self.dates > dates[-1] + SAME_DATE
        excess = np.maximum(people - counts, 0).sum(axis=(1, 2))
        for at in np.flatnonzero(excess > (_MOST_EXCESS - 1) * people.sum(axis=(1, 2)) + 1):
            raise InputError(
                f"The special population of {dates[at]:g} is {people[at].sum():,.0f}, and "
                f"{excess[at]:,.0f} of them are not in the population at their sex and age. It "
                "must be a part of those counts."
            )
        past = np.minimum(people, counts)
        return Special(np.append(dates, self.dates[later]), np.vstack([past, self.people[later]]))


def _gains(counts: ByDate) -> ByDate:
    """What each cohort gained from one yearly count to the next, beyond its median."""
    gains = counts[1:] - older(counts[:-1])
    gains[..., [0, -1]] = 0
    return gains - np.median(gains, axis=0)


def _opened(date: float, size: float, dates: np.ndarray, counts: ByDate) -> bool:
    """Whether the counts rose by about `size` at `date`, and by far less in the other years."""
    at = int(np.searchsorted(dates, date - SAME_DATE)) - 1
    if not (0 <= at < len(dates) - 1 and len(dates) > 3):
        return False
    gains = _gains(counts).sum(axis=(1, 2))
    return bool(gains[at] > size / 2 > 2 * np.delete(gains, at).std())


def _estimated_ages(
    dates: np.ndarray, counts: ByDate, sizes: np.ndarray, grid: Grid
) -> Float[np.ndarray, "sex cell"]:
    """The mixture of `_KINDS` that best explains the counts, by non-negative least squares.

    The mean counts are a smooth curve for both sexes, plus the special population. And where its
    size changed, cohorts gained in proportion to its ages.
    """
    from scipy.optimize import nnls

    ages, mean, size = grid.ages(), counts.mean(axis=0), sizes.mean() + TINY
    kinds = [
        np.outer(
            [{"female": 1 - men, "male": men}.get(sex, 1.0) for sex in grid.sexes],
            np.exp(-0.5 * ((ages - middle) / spread) ** 2) * (ages >= _ADULT),
        )
        for men, middle, spread, _ in _KINDS
    ]
    kinds = np.array([*kinds, mean * 2 ** (np.minimum(ages, 90) / _CARE_DOUBLES)])
    kinds /= kinds.sum(axis=(1, 2), keepdims=True) + TINY
    usual = np.array([kind[-1] for kind in _KINDS])
    usual, flat = np.append(usual, 1 - usual.sum()), kinds.reshape(len(kinds), -1).T

    # Women outlive men, so the old have a curve for each sex.
    smooth = np.tile(cubic(ages, _KNOTS), (len(mean), 1))
    of_men = np.kron(np.arange(len(mean))[:, None], cubic(ages, _KNOTS)[:, -4:])
    error = (_ROUGH * np.median(mean[:, :65]) + np.sqrt(mean.mean()) + TINY) * np.sqrt(5)
    households = np.column_stack([smooth, of_men])
    rest = (np.eye(mean.size) - households @ np.linalg.pinv(households)) / error
    design, target = [size * rest @ flat], [rest @ mean.ravel()]
    if len(dates) > 3 and np.diff(dates).max() < 1.5:
        growth = np.diff(sizes) - np.median(np.diff(sizes))
        scale = np.linalg.norm(growth) + TINY
        noise = (_YEARLY * mean + np.sqrt(_YEARLY * mean) + 1).ravel()
        design.append(scale * flat / noise[:, None])
        target.append(np.tensordot(growth / scale, _gains(counts), 1).ravel() / noise)
    # Each share has an exponential prior's mean and spread, and they add up to 1.
    spread = np.maximum(usual, usual.mean())
    design += [np.diag(1 / spread), np.full((1, len(usual)), 1e3)]
    target += [usual / spread, [1e3]]
    return np.tensordot(nnls(np.vstack(design), np.concatenate(target))[0], kinds, 1)
