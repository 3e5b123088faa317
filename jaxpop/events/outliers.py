"""Finding exceptional years in a yearly series, by Bayes factors (after Box and Tiao, 1968).

    y(t) = level + slope·t + σ·(white noise and a random walk) + σ·κ·shock(t)

A shock is zero but in a run of a few years, which gives the series heavy tails. `σ²` has a scaled
inverse χ² prior, so the likelihood of each run is in closed form. Runs are accepted one at a time
while their posterior odds are above 1. A lasting step competes with them, and is not exceptional.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

FEWEST_YEARS = 5
"""With fewer ordinary years, nothing can be told to stand out."""
# The prior on σ counts for this many years.
_FREEDOM = 4.0
# The shares of σ² that are a random walk, and the sizes κ of a shock. All are equally likely.
_WALKS, _SIZES = (0.1, 0.5, 0.9), (6.0, 30.0)
# The correlation between the years of a run; and the variance, over σ², of what is free.
_ALIKE, _FREE = 0.7, 1e6


class Series(NamedTuple):
    """What is known beforehand of a kind of series.

    Attributes:
        usual: σ in a large population.
        odds: that a run begins in any one year.
        longest: the most years in a run. What goes on for longer is a lasting change.
        rises: whether only a rise is exceptional.
    """

    usual: float
    odds: float
    longest: int
    has_trend: bool
    rises: bool = False
    walks: tuple[float, ...] = _WALKS


class _Run(NamedTuple):
    first: int
    end: int
    is_step: bool = False


def exceptional_runs(
    values: Float[np.ndarray, " year"],
    noise: float,
    known: Bool[np.ndarray, " year"],
    kind: Series,
    suspect: Bool[np.ndarray, " year"] | None = None,
) -> list[tuple[int, int]]:
    """The first year of each run, and the one after it.

    `noise` is the Poisson variance of a value. Years that are `known`, or NaN, say nothing. A run
    of years that are all `suspect` has even odds.
    """
    known = known | ~np.isfinite(values)
    if (~known).sum() < FEWEST_YEARS:
        return []
    values = np.where(known, 0.0, values - np.median(values[~known]))
    prior, taken = _FREEDOM * (kind.usual**2 + noise), ()
    while True:
        runs, precision, shocks, inverse, cost, base = _choices(kind, tuple(known), taken)
        weighted = precision @ values
        squares, freedom = prior + weighted @ values, _FREEDOM + (~known).sum() - 1 - kind.has_trend
        pull = np.einsum("ksyr,wy->kswr", shocks, weighted)
        mean = np.einsum("kswrq,kswq->kswr", inverse, pull)
        left = np.maximum(squares - (mean * pull).sum(axis=-1), prior)
        evidence = np.logaddexp.reduce(-cost - freedom / 2 * np.log(left), axis=(1, 2))
        evidence -= np.log(len(_SIZES))
        is_run = np.array([not run.is_step for run in runs], bool)
        is_even = [suspect is not None and suspect[run.first : run.end].all() for run in runs]
        evidence += np.where(is_run & np.array(is_even, bool), 0, np.log(kind.odds))
        evidence -= np.logaddexp.reduce(-base - freedom / 2 * np.log(squares), axis=None)
        if kind.rises:
            falls = np.einsum("kyr,kr->ky", shocks[:, -1], mean[:, -1, 0]) < 0
            evidence[is_run & falls.any(axis=1)] = -np.inf
        if not (len(runs) and evidence.max() > 0):
            return sorted(run[:2] for run in taken if not run.is_step)
        taken += (runs[evidence.argmax()],)


@lru_cache(maxsize=256)
def _choices(kind: Series, known: tuple[bool, ...], taken: tuple[_Run, ...]) -> tuple:
    """The runs and steps that could come next, and what their likelihoods share for any values."""
    count, year = len(known), np.arange(len(known))
    used = np.array(known)
    for run in taken:
        used[max(run.first - 1, 0) : run.end + 1] |= not run.is_step
    # Where nothing comes before a run, it may be the end of an ordinary stretch.
    spans = (
        (at, at + n) for at in range(not kind.rises, count) for n in range(1, kind.longest + 1)
    )
    runs = [_Run(at, end) for at, end in spans if end <= count and not used[at:end].any()]
    if kind.longest > 1:
        runs += [_Run(at, count, True) for at in range(1, count - kind.longest)]
    runs = [run for run in runs if run not in taken]

    def root(run: _Run) -> np.ndarray:
        """Of the covariance of its shocks. The first column is what its years have in common."""
        inside = (year >= run.first) & (year < run.end)
        own = (year[:, None] - run.first == np.arange(kind.longest)) & inside[:, None]
        alike = 1.0 if run.is_step else _ALIKE
        return np.column_stack([np.sqrt(alike) * inside, np.sqrt(1 - alike) * own])

    since = (year - year.mean()) / count
    free = 1 + kind.has_trend * np.outer(since, since) + np.diag(1.0 * np.array(known))
    free = _FREE * free + sum(_SIZES[-1] ** 2 * root(run) @ root(run).T for run in taken)
    walk = np.minimum.outer(year, year)
    covariance = np.array([free + (1 - w) * np.eye(count) + w * walk for w in kind.walks])
    precision, base = np.linalg.inv(covariance), np.linalg.slogdet(covariance)[1] / 2
    shocks = np.array([[size * root(run) for size in _SIZES] for run in runs])
    shocks = shocks.reshape(len(runs), len(_SIZES), count, kind.longest + 1)
    inner = np.eye(kind.longest + 1) + shocks[:, :, None].mT @ precision @ shocks[:, :, None]
    cost = base + np.linalg.slogdet(inner)[1] / 2
    return runs, precision, shocks, np.linalg.inv(inner), cost, base
