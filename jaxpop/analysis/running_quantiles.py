"""Means and quantiles of more members than memory holds."""

import math

import numpy as np
from jaxtyping import Float

_SMALLEST_BLOCK = 128


class Summary:
    """The running mean, variance and quantiles of one array over members.

    Quantiles come from a sketch (Manku, Rajagopalan and Lindsay, 1998). Level `k` holds at most
    one sorted block, whose values each stand for `2ᵏ` members. When a second block arrives, the
    two are merged and every other value moves up. In any order of members, the rank of a quantile
    is off by at most `levels / (2·block)`, and usually by about `1 / block`.
    """

    def __init__(self, shape: tuple[int, ...], members: int, memory: float) -> None:
        self.shape, size = shape, math.prod(shape)
        room = memory / (8 * max(size, 1))
        # Beside the levels, merging and reading take a few blocks of their own.
        blocks = math.log2(max(members / room, 1)) + 10
        self.block = max(int(room / blocks), _SMALLEST_BLOCK)
        self.count, self._mean, self._squares = 0, np.zeros(size), np.zeros(size)
        self._arriving, self._filled = np.empty((self.block, size)), 0
        self._levels: dict[int, np.ndarray] = {}
        self._merges: dict[int, int] = {}

    def add(self, values: Float[np.ndarray, "member ..."]) -> None:
        values = values.reshape(len(values), len(self._mean))
        if not len(values):
            return
        # The update of Chan, Golub and LeVeque (1983), which subtracts no large sums.
        mean, count = values.mean(axis=0), self.count + len(values)
        shift = mean - self._mean
        self._squares += len(values) * (values.var(axis=0) + shift**2 * (self.count / count))
        self._mean += shift * (len(values) / count)
        self.count = count
        while len(values):
            part = values[: self.block - self._filled]
            self._arriving[self._filled : self._filled + len(part)] = part
            self._filled, values = (self._filled + len(part)) % self.block, values[len(part) :]
            if self._filled == 0:
                self._carry(self._arriving.T.copy())

    @property
    def mean(self) -> np.ndarray:
        return (self._mean if self.count else self._mean * np.nan).reshape(self.shape)

    @property
    def std(self) -> np.ndarray:
        freedom = self.count - 1 if self.count > 1 else np.nan
        return np.sqrt(self._squares / freedom).reshape(self.shape)

    def quantile(self, shares: np.ndarray) -> np.ndarray:
        parts = [(1, self._arriving[: self._filled].T)]
        parts += [(2**level, block) for level, block in self._levels.items()]
        weights = np.concatenate([np.full(block.shape[1], weight) for weight, block in parts])
        found = np.full((*shares.shape, len(self._mean)), np.nan)
        for cell in range(len(self._mean) if self.count else 0):
            values = np.concatenate([block[cell] for _, block in parts])
            order = np.argsort(values)
            ranks = np.cumsum(weights[order]) - (weights[order] + 1) / 2
            found[..., cell] = np.interp(shares * (self.count - 1), ranks, values[order])
        return found.reshape(shares.shape + self.shape)

    def _carry(self, block: Float[np.ndarray, "cell block"]) -> None:
        level = 0
        while level in self._levels:
            merged = np.concatenate([self._levels.pop(level), block], axis=1)
            merged.sort(axis=1)
            # Keeping the odd and the even values by turns makes the errors cancel.
            self._merges[level] = turn = self._merges.get(level, level) + 1
            block, level = merged[:, turn % 2 :: 2].copy(), level + 1
        self._levels[level] = block
