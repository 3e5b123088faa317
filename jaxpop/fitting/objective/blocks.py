"""The priors' Jacobian as diagonal blocks.

A penalty reads only a few of a model's arrays, so the prior precision is block diagonal. Working on
the blocks takes about a tenth of the arithmetic. They are packed into equal sizes, so that one
batched operation serves them all and the program stays quick to compile.
"""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.sparse.csgraph import connected_components

from jaxpop.fitting.objective.penalties import Prior
from jaxpop.rates.parameters import Slot


class Blocks(NamedTuple):
    """The parameters and the terms in each block. An index past the end is padding."""

    parameters: Int[np.ndarray, "block row"]
    terms: Int[np.ndarray, "block column"]
    size: int
    """The number of parameters in all."""

    def of_jacobian(
        self, jacobian: Float[Array, "parameter term"]
    ) -> Float[Array, "block row column"]:
        return _take(jacobian, self.parameters, self.terms)

    def of_matrix(self, matrix: Float[Array, "parameter parameter"]) -> Array:
        return _take(matrix, self.parameters, self.parameters)

    def precisions(self, jacobian: Array, variances: Float[Array, " term"]) -> Array:
        """`J·Jᵀ / variances` for each block of `of_jacobian`."""
        weights = jnp.append(jax.lax.rsqrt(variances), 0.0)[self.terms]
        weighted = jacobian * weights[:, None, :]
        return weighted @ weighted.mT

    def dense(self, blocks: Float[Array, "block row row"]) -> Float[Array, "parameter parameter"]:
        block, row = np.divmod(_places(self.parameters, self.size), self.parameters.shape[1])
        block, row = jnp.asarray(block), jnp.asarray(row)
        return jnp.where(block[:, None] == block[None, :], blocks[block, row][:, row], 0.0)

    def by_term(self, values: Float[Array, "block column"], count: int) -> Float[Array, " term"]:
        return values.ravel()[_places(self.terms, count)]


@lru_cache(maxsize=64)
def blocks_of(priors: tuple[Prior, ...], slots: tuple[Slot, ...]) -> Blocks:
    """Gather the slots that priors tie together, and fill blocks as large as the largest."""
    reads = np.array([[slot.position in prior.reads for prior in priors] for slot in slots], bool)
    reads = reads.reshape(len(slots), len(priors))
    links = np.pad(reads, ((0, len(priors)), (len(slots), 0)))
    label = connected_components(links, directed=False)[1]
    of_parameter = np.repeat(label[: len(slots)], [len(slot.free) for slot in slots])
    of_term = np.repeat(label[len(slots) :], [prior.terms for prior in priors])

    sizes, packed = np.bincount(of_parameter, minlength=label.max() + 1), []
    for group in np.argsort(-sizes, kind="stable"):
        roomy = (one for one in packed if sizes[one].sum() + sizes[group] <= sizes.max())
        if (block := next(roomy, None)) is None:
            packed.append(block := [])
        block.append(group)
    return Blocks(_members(of_parameter, packed), _members(of_term, packed), len(of_parameter))


def _members(labels: np.ndarray, packed: list[list[int]]) -> np.ndarray:
    members = [np.flatnonzero(np.isin(labels, block)) for block in packed]
    width = max(max(map(len, members)), 1)
    return np.stack([np.pad(m, (0, width - len(m)), constant_values=len(labels)) for m in members])


def _places(members: np.ndarray, count: int) -> np.ndarray:
    """Where each of `count` indices stands in the flattened `members`."""
    return np.argsort(members.ravel(), kind="stable")[:count]


def _take(matrix: Array, rows: np.ndarray, columns: np.ndarray) -> Array:
    padded = jnp.pad(matrix, ((0, 1), (0, 1)))
    return jax.vmap(lambda rows, columns: padded[rows][:, columns])(rows, columns)
