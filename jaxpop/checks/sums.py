"""Finding the places that are sums of others, such as a region beside its towns.

Places are taken from the smallest up. One is a sum if its counts, cell by cell, are those of some
of the places before it. Which ones is suggested by a regression, by the order of the rows or of the
names, and by codes. Two real places differ by Poisson noise at least, and a sum does not.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular

from jaxpop._numerics import NEGLIGIBLE, ROUNDING, SLIGHT
from jaxpop.data.parsing.text import key
from jaxpop.data.parsing.words.vocabulary import is_total

# A sum may differ from its parts by this share: for rounding, or for people of no known place.
_MOST_OFF = 0.03
# Its squared differences, over the Poisson variance, are far less than any real place's.
_MOST_NOISE = 0.1
# Cells enough to tell hundreds of places apart.
_MOST_CELLS = 1200
# With more places than cells, a regression must keep its shares positive. That is slow beyond this.
_MOST_PLACES = 1000
# A total that is never below the sum of the others may lack this share of its parts.
_MOST_LACKING = 0.25


def sums_among(
    names: Sequence[str], counts: Float[np.ndarray, "place cell"]
) -> dict[str, list[str]]:
    """For each place that is a sum, the places in it that are not."""
    counts = counts[:, :: len(counts[0]) // _MOST_CELLS + 1]
    search, found = _Search(names, counts), {}
    for place in np.argsort(search.size, kind="stable"):
        if (parts := search.parts_of(place)) is None:
            search.add(place)
        else:
            found[place] = parts
    # Twins are made-up places, unless one is a region of one town in a table that has regions.
    if all(len(parts) == 1 for parts in found.values()):
        found = {at: x for at, x in found.items() if _stem(names[at]) == _stem(names[x[0]])}
    return {
        names[int(at)]: [names[int(part)] for part in sorted(found[at])] for at in sorted(found)
    }


class _Search:
    """The places so far that are no sums, with an orthonormal basis of their weighted counts."""

    def __init__(self, names: Sequence[str], counts: np.ndarray) -> None:
        self.names, self.counts = names, counts
        codes = [name.partition(" ")[0] for name in names]
        self.codes = np.array([code if code.isdigit() else "" for code in codes])
        # Of two equal places, the one with the shorter code is the region.
        self.size = counts.sum(axis=1) * (1 - NEGLIGIBLE * np.char.str_len(self.codes))
        self.weights = (counts.sum(axis=0) + 1) ** -0.5
        self.orders = np.arange(len(names)), np.argsort(names)
        self.is_plain = np.zeros(len(names), bool)
        # Room is left, so that a place which is no sum stands out of the span.
        room = min(len(names), int(0.9 * counts.shape[1]))
        self.basis, self.factor = np.zeros((room, counts.shape[1])), np.zeros((room, room))
        self.spanned: list[int] = []

    def add(self, place: int) -> None:
        self.is_plain[place], count = True, len(self.spanned)
        if count == len(self.basis):
            return
        own = self.counts[place] * self.weights
        along = self.basis[:count] @ own
        rest = own - along @ self.basis[:count]
        if (length := np.linalg.norm(rest)) > SLIGHT * np.linalg.norm(own):
            self.basis[count], self.factor[: count + 1, count] = rest / length, [*along, length]
            self.spanned.append(place)

    def parts_of(self, place: int) -> np.ndarray | None:
        everyone, size = np.flatnonzero(self.is_plain), self.size[place]
        # A total may also hold places that the table leaves out.
        if is_total(self.names[place]) and len(everyone) > 1 and size >= self.size.max():
            return everyone
        coded = np.flatnonzero(np.char.startswith(self.codes[everyone], self.codes[place] or "-"))
        coded = everyone[coded][self.codes[everyone[coded]] != self.codes[place]]
        if len(coded) and self._adds_up(place, coded, noise=np.inf):
            return coded
        if size >= self.size.max() and len(everyone) > 1:
            lacking = self.counts[place] - self.counts[everyone].sum(axis=0)
            holds = (
                len(everyone) > 2 and lacking.min() >= 0 and lacking.sum() < _MOST_LACKING * size
            )
            if holds or self._adds_up(place, everyone, noise=np.inf, off=_MOST_OFF / 3):
                return everyone
        return next((x for x in self._guesses(place) if self._adds_up(place, x)), None)

    def _guesses(self, place: int) -> Iterator[np.ndarray]:
        if len(self.spanned) == len(self.basis) and len(self.names) <= _MOST_PLACES:
            from scipy.optimize import nnls  # Few tables need it, and it is slow to import.

            plain = np.flatnonzero(self.is_plain)
            weighted = self.counts[[place, *plain]] * self.weights
            with suppress(RuntimeError):
                yield plain[nnls(weighted[1:].T, weighted[0])[0] > 0.5]
        elif count := len(self.spanned):
            along = self.basis[:count] @ (self.counts[place] * self.weights)
            shares = solve_triangular(self.factor[:count, :count], along, check_finite=False)
            yield np.array(self.spanned)[shares > 0.5]
        # A sum usually stands just above or below its parts.
        for order in self.orders:
            at = int(np.argmax(order == place))
            for side in (order[at + 1 :], order[:at][::-1]):
                if len(side := side[self.is_plain[side]]):
                    yield side[: np.abs(self.size[side].cumsum() - self.size[place]).argmin() + 1]

    def _adds_up(
        self, place: int, parts: np.ndarray, noise: float = _MOST_NOISE, off: float = _MOST_OFF
    ) -> bool:
        own, size = self.counts[place], self.size[parts].sum()
        if not abs(size - self.size[place]) <= off * self.size[place]:
            return False
        summed = self.counts[parts].sum(axis=0)
        gaps = own - summed * own.sum() / summed.sum()
        # Places of one shape, as a model makes them, add up in many ways.
        alone = own - self.counts[parts[0]] * own.sum() / self.counts[parts[0]].sum()
        is_telling = (
            len(parts) == 1 or noise == np.inf or alone @ alone > 10 * (gaps @ gaps) + SLIGHT
        )
        if len(parts) == 1 and noise < np.inf:
            return bool(np.allclose(own, summed, rtol=ROUNDING))
        is_near = np.abs(gaps).sum() <= off * own.sum()
        return bool(is_telling and is_near and np.mean(gaps**2 / (own + 1)) <= noise)


def _stem(name: str) -> str:
    """The first word after any code."""
    words = [word for word in name.split() if not word.isdigit()]
    return key(words[0]) if words else name
