"""Each place's people by single age in every year, where the counts have groups or gaps."""

import numpy as np
from jaxtyping import Float

from jaxpop.fitting.joint.panel import Panel
from jaxpop.fitting.optimum import Optimum
from jaxpop.observation.rows import SAME_DATE
from jaxpop.observation.ungrouping import membership

_ROUNDS = 4
_TINY = 1e-9


def yearly_people(
    panel: Panel, whole: Optimum, years: np.ndarray
) -> Float[np.ndarray, "year place sex cell"]:
    """A place's share of the whole is smooth within a group, and between dates along a cohort."""
    shares, counts = membership(panel.groups, whole.setup.grid), panel.filled()
    guides = np.array([whole.people_at(date) for date in panel.dates]) + _TINY
    spreader = _spreader(shares, guides.shape[1])
    people = [_ungrouped(counts[:, at], guide, shares, spreader) for at, guide in enumerate(guides)]
    if len(years) == len(panel.dates) and np.allclose(years, panel.dates, rtol=0, atol=SAME_DATE):
        return np.array(people)

    found, cell = [], np.arange(guides.shape[-1])
    for year in years:
        weights = np.array([np.interp(year, panel.dates, one) for one in np.eye(len(guides))])
        logs = 0.0
        for at in np.flatnonzero(weights > SAME_DATE):
            then = np.clip(np.round(cell + panel.dates[at] - year), 0, cell[-1]).astype(int)
            logs += weights[at] * np.log(people[at] / guides[at] + _TINY**2)[..., then]
        found.append(whole.people_at(year) * np.exp(logs))
    found[-1] = people[-1]
    return np.array(found)


def _spreader(shares: np.ndarray, sexes: int) -> Float[np.ndarray, "group cell"]:
    """From the means of a curve over the groups to the smoothest such curve."""
    identity = np.eye(shares.shape[1] // sexes)
    slope, bend = np.diff(identity, axis=0), np.diff(identity, 2, axis=0)
    roughness = np.kron(np.eye(sexes), bend.T @ bend + 0.03 * slope.T @ slope)
    means = shares / shares.sum(axis=1, keepdims=True)
    return np.linalg.solve(means.T @ means + 1e-4 * roughness, means.T).T


def _ungrouped(
    counts: np.ndarray, guide: np.ndarray, shares: np.ndarray, spreader: np.ndarray
) -> Float[np.ndarray, "place sex cell"]:
    people = np.outer(counts.sum(axis=1) / guide.sum(), guide)
    # Half a person keeps an empty group from dragging its neighbours down.
    floor = 0.5 * (counts.max() > 1) + _TINY
    for _ in range(_ROUNDS if len(shares) < guide.size / 2 else 0):
        people = people * np.exp(np.log((counts + floor) / (people @ shares.T + floor)) @ spreader)
    people = people * ((counts / (people @ shares.T + 1e-300)) @ shares)
    return people.reshape(len(counts), *guide.shape)
