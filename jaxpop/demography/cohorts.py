"""How cohorts change from one count to another."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import exprel

from jaxpop._numerics import ROUNDING, TINY

People = Float[np.ndarray, "*batch cell"]

LINGERS = 10
"""The most years of a forecast that an unfinished event can fill."""


def older(people: People, cells: int = 1) -> People:
    """Each cohort, `cells` cells on. The last cell is open, and the first ones are left empty."""
    oldest = people[..., -cells - 1 :].sum(axis=-1, keepdims=True)
    return np.concatenate([0 * people[..., :cells], people[..., : -cells - 1], oldest], axis=-1)


def cohort_change(before: People, after: People, is_count: float) -> tuple[People, People]:
    """The log of the cohort-change ratio `after / before`, and the cohort's exposure.

    The exposure is the logarithmic mean of the two sizes, so their product is what the cohort
    gained. Half a person keeps the logarithm of an empty cohort finite.
    """
    least = is_count / 2 + ROUNDING * after.mean() + TINY
    growth = np.log((after + least) / (before + least))
    return growth, (before + least) * exprel(growth)


def ordinary_weights(is_ordinary: Bool[np.ndarray, " year"]) -> Float[np.ndarray, "year year"]:
    """What stands for each year: itself if it is ordinary, and else a mean of those that are.

    A year's weight in that mean halves with each year of distance. With none ordinary, all stand.
    """
    year = np.arange(len(is_ordinary))
    near = 0.5 ** np.abs(np.subtract.outer(year, year)) * is_ordinary
    stands = (is_ordinary | ~is_ordinary.any())[:, None]
    return np.where(stands, np.eye(len(year)), near / (near.sum(axis=1, keepdims=True) + TINY))


def along_cohorts(
    values: Float[np.ndarray, "known *batch cell"], known: np.ndarray, dates: np.ndarray
) -> Float[np.ndarray, "date *batch cell"]:
    """`values` by single age at the `known` dates, interpolated to `dates` along each cohort."""
    found, last = np.zeros((len(dates), *values.shape[1:])), values.shape[-1] - 1
    for own, date, alone in zip(values, known, np.eye(len(known)), strict=True):
        weights = np.interp(dates, known, alone)
        for at in np.flatnonzero(weights):
            cell, share = np.divmod(np.clip(np.arange(last + 1) + date - dates[at], 0, last), 1)
            younger, elder = (own[..., np.minimum(cell + x, last).astype(int)] for x in (0, 1))
            found[at] += weights[at] * (younger + share * (elder - younger))
    return found
