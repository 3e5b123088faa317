"""The parameters of a pytree by name, and as one unconstrained vector for an optimiser."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpop._fields import as_floats, is_traced
from jaxpop.errors import InputError


class Leaf(NamedTuple):
    """One array of a pytree: its dotted name, its place among the leaves, and its role."""

    name: str
    position: int
    role: str
    value: Any


def leaves(tree: Any) -> Iterator[Leaf]:
    """The floating-point arrays of `tree`. The role is "real", "positive" or "given"."""
    values, structure = jax.tree.flatten(tree)
    for position, (value, (name, role, _)) in enumerate(
        zip(values, _labels(structure), strict=True)
    ):
        if eqx.is_inexact_array(value):
            yield Leaf(name, position, role, value)


def plain_numbers(tree: Any) -> Iterator[str]:
    """The leaves that look like parameters, but are not arrays of floats."""
    values, structure = jax.tree.flatten(tree)
    for value, (name, role, declared) in zip(values, _labels(structure), strict=True):
        if role == "given" or eqx.is_inexact_array(value):
            continue
        # A whole number is more often a size or an index, unless its field says otherwise.
        is_whole = eqx.is_array_like(value) and np.issubdtype(np.result_type(value), np.integer)
        if isinstance(value, float) or (is_whole and declared in (float, "float")):
            yield name


@lru_cache(maxsize=64)
def _labels(structure: Any) -> list[tuple[str, str, Any]]:
    """The name, role and annotation of each leaf."""
    tree, labels = structure.unflatten(range(structure.num_leaves)), []
    for path, _ in jax.tree.leaves_with_path(tree):
        node, role, annotation = tree, "real", None
        for key in path:
            if isinstance(key, jax.tree_util.GetAttrKey) and dataclasses.is_dataclass(node):
                for field in dataclasses.fields(node):
                    if field.name == key.name:
                        role, annotation = field.metadata.get("role", role), field.type
                node = getattr(node, key.name, None)
            elif isinstance(node, tuple | list) and isinstance(key, jax.tree_util.SequenceKey):
                node = node[key.idx]
            elif isinstance(node, dict) and isinstance(key, jax.tree_util.DictKey):
                node = node[key.key]
            else:
                break
        labels.append((jax.tree_util.keystr(path, simple=True, separator="."), role, annotation))
    return labels


def matches(name: str, pattern: str) -> bool:
    """Whether `pattern` selects `name`: the name itself, a part that holds it, or a wildcard."""
    return name == pattern or fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}.*")


def require_set(tree: Any) -> None:
    """Refuse a model that has unset or negative parameters, unless it is being traced."""
    require_values(*jax.tree.flatten(tree))


def require_values(values: list[Any], structure: Any) -> None:
    """`require_set`, of a tree that is already flat."""
    for value, (name, role, _) in zip(values, _labels(structure), strict=True):
        if is_traced(value) or getattr(getattr(value, "dtype", None), "kind", None) != "f":
            continue
        least = np.asarray(value).min(initial=0)
        if math.isnan(least):
            raise InputError(f"{name} has no value. Give it one.")
        if role == "positive" and least < 0:
            raise InputError(
                f"{name} cannot be negative; got {least:g}. To optimise it freely, use "
                "jaxpop.unconstrained."
            )


class Slot(NamedTuple):
    """Where the free elements of one leaf sit in the vector."""

    name: str
    position: int
    positive: bool
    shape: tuple[int, ...]
    free: tuple[int, ...]

    @property
    def is_whole(self) -> bool:
        return len(self.free) == math.prod(self.shape)


class Transform(eqx.Module):
    """Maps the free parameters of a pytree to a vector and back.

    A positive parameter is stored as its logarithm. One that is exactly zero stays zero.
    `plain` names the Python numbers that are left out although nobody froze them.
    """

    slots: tuple[Slot, ...] = eqx.field(static=True)
    plain: tuple[str, ...] = eqx.field(static=True, default=())

    @classmethod
    def of(cls, tree: Any, freeze: Iterable[str] = ()) -> "Transform":
        """Pack every parameter but those that a pattern in `freeze` selects."""
        patterns = [freeze] if isinstance(freeze, str) else list(freeze)
        unused, slots = set(patterns), []
        parameters = [leaf for leaf in leaves(tree) if leaf.role != "given"]
        for leaf in parameters:
            value = np.asarray(leaf.value)
            free = (value.ravel() != 0) | (leaf.role != "positive")
            for pattern in patterns:
                if matches(leaf.name, pattern):
                    free[:] = False
                elif "[" in pattern and pattern in (names := _names(leaf.name, value.shape)):
                    free[names.index(pattern)] = False
                else:
                    continue
                unused.discard(pattern)
            if free.any():
                index = tuple(np.flatnonzero(free).tolist())
                is_positive = leaf.role == "positive"
                slots.append(Slot(leaf.name, leaf.position, is_positive, value.shape, index))
        plain = {name: {p for p in patterns if matches(name, p)} for name in plain_numbers(tree)}
        if unused := unused.difference(*plain.values()):
            known = ", ".join(leaf.name for leaf in parameters)
            raise InputError(f"No parameter is called {min(unused)!r}. The model has: {known}.")
        return cls(tuple(slots), tuple(name for name, frozen in plain.items() if not frozen))

    @property
    def size(self) -> int:
        return sum(len(slot.free) for slot in self.slots)

    @property
    def names(self) -> list[str]:
        """A name for each element of the vector, such as `fertility.total[3]`."""
        names = ((_names(slot.name, slot.shape), slot.free) for slot in self.slots)
        return [every[index] for every, free in names for index in free]

    @property
    def is_positive(self) -> np.ndarray:
        return np.array([slot.positive for slot in self.slots for _ in slot.free], dtype=bool)

    def pack(self, tree: Any, xp: Any = jnp) -> Float[Array, " parameter"]:
        """With NumPy as `xp`, nothing is compiled."""
        flat = jax.tree.leaves(tree)
        parts = [np.zeros(0)]
        for slot in self.slots:
            values = xp.ravel(xp.asarray(flat[slot.position]))
            values = values if slot.is_whole else values[np.array(slot.free)]
            parts.append(xp.log(values) if slot.positive else values)
        return xp.concatenate(parts)

    def unpack(self, vector: Float[Any, " parameter"], tree: Any, xp: Any = jnp) -> Any:
        """`tree` with its free parameters taken from `vector`."""
        flat, structure = jax.tree.flatten(tree)
        ends = np.cumsum([len(slot.free) for slot in self.slots], dtype=int)
        for slot, values in zip(self.slots, xp.split(vector, ends[:-1]), strict=False):
            values = xp.exp(values) if slot.positive else values
            if not slot.is_whole:
                source = len(values) + np.arange(math.prod(slot.shape))
                source[list(slot.free)] = np.arange(len(values))
                values = xp.append(values, xp.asarray(flat[slot.position]))[source]
            flat[slot.position] = as_floats(values.reshape(slot.shape))
        return jax.tree.unflatten(structure, flat)


class Constrain(eqx.Module):
    """From a vector back to the model that `unconstrained` was given. `names` label the vector."""

    _transform: Transform
    _model: Any

    def __call__(self, vector: Float[Array, " parameter"]) -> Any:
        if jnp.shape(vector) != (size := self._transform.size,):
            raise InputError(
                f"The model has {size} free parameters; got shape {jnp.shape(vector)}."
            )
        return self._transform.unpack(jnp.asarray(vector), self._model)

    @property
    def names(self) -> list[str]:
        return self._transform.names


def unconstrained(
    model: Any, freeze: Iterable[str] = ()
) -> tuple[Float[Array, " parameter"], Constrain]:
    """The free parameters as a vector that may take any values, and the function that undoes it.

    Positive parameters are logarithms, as in a fit's `covariance`. The function is pure, so any
    optimiser or sampler can work through it. Its `names` are those of the vector's elements.

    Args:
        model: a model, a law, or any pytree of them, with its parameters set.
        freeze: parameters to hold, as in `fit`.
    """
    require_set(model)
    transform = Transform.of(model, freeze)
    return transform.pack(model), Constrain(transform, model)


def _names(name: str, shape: tuple[int, ...]) -> list[str]:
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]
